// Coleman and Liu's scaled problem, with the rows' slack variables eliminated.
//
// Their method has bounds and equalities only, so each row gets a variable r = c'x. With D² =
// diag(d) for the variables and the rows, a step p in x alone has
//
//     the length  p'(d⁻¹ + C'd⁻¹C)p    and the curvature  p'(P + |ĝ|/d + C'(|ĝ|/d)C)p,
//
// so all dense work is in n, and a row without weight costs nothing.
#pragma once

#include <cmath>

#include "tallqp/papers/scaled_null_space.hpp"
#include "tallqp/papers/trust_region.hpp"
#include "tallqp/working_set/working_set.hpp"

namespace tallqp::detail {

/// Vectors here have an entry for each slot of the working set: the variables, then the rows.
template <class T>
class Ellipsoid {
 public:
  Ellipsoid(const Model<T>& model, const WorkingSet<T>& set, Workers& workers, T accuracy)
      : model_(model), set_(set), workers_(workers), n_(model.n()), trust_region_(accuracy) {}

  /// ĝ, the gradient of the Lagrangian. It is negative where a slot is pushed upwards.
  const Buffer<T>& reduced_gradient() const { return reduced_gradient_; }
  /// Of the working set's equalities.
  const Buffer<T>& multipliers() const { return y_; }

  /// Takes d, which is infinite for the rows to leave out, and sets ĝ by least squares (2.33).
  /// `descent` becomes the step of length 1 along −D²ĝ. False if the factorisation fails.
  bool scale_by(const Buffer<T>& d, const Buffer<T>& units, const Buffer<T>& gradient,
                Buffer<T>& descent) {
    inverse_d_ = d.array().inverse();
    stiffness_ = inverse_d_.array() / units.array();
    scratch_ = d.range(0, n_).sqrt();
    space_.factor(
        set_.equalities(), [&](Index j, T* out) { set_.normal(j, out); }, scratch_, workers_);
    space_.reduce(gradient, reduced_);
    step_ = reduced_;
    has_rows_ = (inverse_d_.range(set_.first_row_slot(), d.size()) > 0).any();
    if (has_rows_) {
      metric_.set_zero(n_);
      add_rows(stiffness_, metric_);
      space_.reduce(metric_, Buffer<T>(n_, T(1)), workers_);
      if (!cholesky_.factor_with_doubling(metric_, 0, workers_)) return false;
      cholesky_.solve(step_.data());
    }
    space_.expand(step_, descent);
    descent.array() *= -1;
    estimate_multipliers(gradient, descent);
    const T length = std::sqrt(dot(step_, reduced_));
    descent.array() *= length > 0 ? 1 / length : 0;
    return true;
  }

  /// The minimiser of ψ in the ellipsoid of this radius (2.13).
  void find_newton_step(T radius, Buffer<T>& p) {
    hessian_.set_zero(n_);
    set_.model().add_hessian_to(hessian_);
    T concavity = 0;
    if (!model_.convex) {
      concavity = hessian_.largest_row_sum() / inverse_d_.range(0, n_).minCoeff();
    }
    weights_ = reduced_gradient_.array().abs() * inverse_d_.array();
    if (has_rows_) add_rows(weights_, hessian_);
    scratch_ = reduced_gradient_.range(0, n_).abs();
    space_.reduce(hessian_, scratch_, workers_);
    trust_region_.solve(hessian_, has_rows_ ? &metric_ : nullptr, concavity, reduced_, radius,
                        workers_, step_);
    space_.expand(step_, p);
  }

  /// ψ's second derivative along p. `rise` gets C·p, an entry a side.
  T curvature(const Buffer<T>& p, Buffer<T>& rise) {
    set_.multiply(p, rise);
    set_.model().curve(p, scratch_);
    T sum = dot(p, scratch_);
    for (Index k = 0; k < inverse_d_.size(); ++k) {
      sum +=
          square(k < n_ ? p[k] : upward(k, rise)) * std::abs(reduced_gradient_[k]) * inverse_d_[k];
    }
    return sum;
  }

 private:
  /// From an entry for each side, that of a row in its own direction.
  T upward(Index slot, const Buffer<T>& values) const {
    const auto [upper, lower] = set_.slots()[slot].sides;
    return upper >= 0 ? values[upper] : lower >= 0 ? -values[lower] : 0;
  }

  /// Puts each row's entry on one of its sides. With `signed_entries`, in that side's direction.
  void copy_to_sides(const Buffer<T>& entries, bool signed_entries) {
    on_sides_.assign(set_.sides(), T(0));
    for (Index k = set_.first_row_slot(); k < entries.size(); ++k) {
      const auto [upper, lower] = set_.slots()[k].sides;
      if (upper >= 0) on_sides_[upper] = entries[k];
      if (upper < 0 && lower >= 0) on_sides_[lower] = signed_entries ? -entries[k] : entries[k];
    }
  }

  void add_rows(const Buffer<T>& weights, Symmetric<T>& matrix) {
    const Watch::Phase phase(workers_.watch(), &Profile::assembly);
    copy_to_sides(weights, false);
    phase.count_assembled([&] { return set_.rows_with(on_sides_); });
    set_.weigh(on_sides_, scratch_, rows_);
    gram_.add(rows_, model_.column_scale.data(), matrix, workers_);
  }

  /// From the step −D²ĝ.
  void estimate_multipliers(const Buffer<T>& gradient, const Buffer<T>& step) {
    set_.multiply(step, on_sides_);
    reduced_gradient_.assign(inverse_d_.size(), T(0));
    for (Index k = set_.first_row_slot(); k < inverse_d_.size(); ++k)
      reduced_gradient_[k] = -upward(k, on_sides_) * stiffness_[k];
    copy_to_sides(reduced_gradient_, true);
    set_.multiply_transposed(on_sides_, scratch_);
    scratch_ = gradient.array() - scratch_.array();
    space_.multipliers(scratch_, y_);
    reduced_gradient_.range(0, n_) = scratch_.array();
    for (Index j = 0; j < y_.size(); ++j) {
      set_.normal(j, scratch_.data());
      reduced_gradient_.range(0, n_) += y_[j] * scratch_.array();
    }
  }

  const Model<T>& model_;
  const WorkingSet<T>& set_;
  Workers& workers_;
  Index n_;
  ScaledNullSpace<T> space_;
  TrustRegion<T> trust_region_;
  WeightedGram<T> gram_;
  WeightedRows<T> rows_;
  // In the null space's coordinates.
  Symmetric<T> metric_;
  Symmetric<T> hessian_;
  Cholesky<T> cholesky_;
  Buffer<T> reduced_;  // The gradient.
  Buffer<T> step_;
  bool has_rows_ = false;
  Buffer<T> inverse_d_;
  Buffer<T> stiffness_;
  Buffer<T> reduced_gradient_;
  Buffer<T> y_;
  Buffer<T> weights_;
  Buffer<T> on_sides_;
  Buffer<T> scratch_;
};

}  // namespace tallqp::detail
