// The tests of a proof of infeasibility or of unboundedness. docs/statuses.md states them.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "tallqp/model/candidate.hpp"
#include "tallqp/verify/charges.hpp"
#include "tallqp/verify/rounding.hpp"
#include "tallqp/verify/tangents.hpp"

namespace tallqp::detail {

/// A sum that should vanish may be this share of its terms: the proof is then exact for data that
/// differ from the caller's by this much, entry by entry.
template <class T>
inline constexpr T cancellation = by_precision<T>(1e-11, 2e-5);

/// What such sums leave beyond rounding may be this share of the proof's margin.
template <class T>
inline constexpr T leftover_share = by_precision<T>(1e-7, 1e-3);

enum class Proof : std::uint8_t { none, sufficient, exact };

/// Whether the multipliers of the rows prove that no x is feasible. Sets z_box to fit them, and
/// scales a proof so that its sides sum to -1. A conflict that rounding at the point `near` could
/// explain is none.
template <class T>
Proof prove_infeasible(const Model<T>& model, Workers& workers, const Buffer<T>& near,
                       Candidate<T>& ray) {
  const Problem<T>& problem = model.problem;
  const Index n = model.n();
  ExactVector<T> combination;
  combination.set_zero(n);
  ExactSum<T> support;
  const Charges<T> charges(model, ray);
  RowRoom<T> room;
  const auto add = [&](Index i, T multiplier, const Limits<T>& limits) {
    if (multiplier == 0) return;
    add_row_exactly(model.row(i, room), multiplier, combination);
    support.add_product(multiplier, limits.side(multiplier));
  };
  for (Index k = 0; k < ray.rows.size(); ++k) {
    const Index i = ray.rows[k];
    const Limits<T> limits = model.is_member(i) ? charges.limits(i) : model.constraint(i);
    add(i, ray.z[k] = limits.allowed(ray.z[k]), limits);
  }
  for (Index i = 0; i < model.p(); ++i) add(model.m() + i, ray.y[i], model.limits(model.m() + i));
  move_into_cones(model, ray);
  ray.for_each_cone(model, [&](const Cone<T>& cone, Index first) {
    add_cone_exactly(cone, &ray.cone_z[first], workers.watch(), combination);
    for (Index j = 0; j < cone.size(); ++j)
      support.add_product(ray.cone_z[first + j], cone.side(j));
  });
  ray.z_box.assign(n, T(0));
  T leftover = 0;
  T ordinary = 0;  // The size of the rows' terms at a point of ordinary size.
  T nearby = 0;
  for (Index j = 0; j < n; ++j) {
    const ExactSum<T> entry = combination[j];
    const T side = variable_limits(problem, j).side(-entry.value());
    if (std::abs(entry.value()) <= cancellation<T> * entry.size) {
      leftover = std::max(
          leftover, beyond_rounding(std::abs(entry.value()), entry.size) * model.column_scale[j]);
      ordinary += entry.size * model.column_scale[j];
      nearby += entry.size * std::abs(near[j]);
    } else if (std::isfinite(side)) {
      ray.z_box[j] = -entry.value();
      support.add_product(ray.z_box[j], side);
      combination.set(j, {0, 0, entry.size});
    } else {
      return Proof::none;
    }
  }
  // `near` may be only roughly where the sides meet, or may have run away.
  const T most = std::max(ordinary, support.size) * cancellation<T> / rounding<T>;
  constexpr T roughly = 8;  // Allows for the first, and `most` for the second.
  const T size = std::clamp(roughly * nearby, support.size, most);
  const T margin = beyond_rounding(-support.value(), size);
  if (leftover > 0) {
    leftover =
        std::max(leftover, effect_along_weak_directions(model, ray, combination, T(0), workers));
  }
  if (!(margin > 0 && leftover <= leftover_share<T> * margin)) return Proof::none;
  for (Buffer<T>* block : {&ray.z, &ray.y, &ray.z_box, &ray.cone_z})
    block->array() /= -support.value();
  return leftover == 0 ? Proof::exact : Proof::sufficient;
}

/// One test of a ray.
template <class T>
class Descent {
 public:
  /// Whether the cost falls without limit along `ray`: from any feasible point, or for a nonconvex
  /// P from the point `from`. Scales a proof so that its slope, or else its curvature, is -1.
  static bool proves(const Model<T>& model, Workers& workers, Buffer<T>& ray, const Buffer<T>& from,
                     const Buffer<T>& near) {
    for (Index j = 0; j < model.n(); ++j) {
      if (std::isfinite(variable_limits(model.problem, j).side(ray[j]))) ray[j] = 0;
    }
    if (!(max_abs(ray) > 0) || !std::isfinite(ray.array().sum())) return false;
    Descent test(model, ray, near);
    if (!(from.empty() || model.convex ? test.is_flat() : test.curves_down(from))) return false;
    if (!(test.rate() > 0) || !test.stays_feasible(workers.watch()) ||
        !test.stays_in_cones(workers) || !test.is_clear())
      return false;
    ray.array() /= test.rate();
    return true;
  }

 private:
  Descent(const Model<T>& model, const Buffer<T>& ray, const Buffer<T>& near)
      : model_(model), n_(model.n()), ray_(ray), scratch_(n_) {
    const VectorView<T> q = model.problem.q;
    slope_ = exact_dot(q.data(), n_, ray.data());
    // A far origin makes q large, but not the gradient near the sides.
    model.hessian.multiply(near.data(), scratch_.data());
    const auto scale = model.column_scale.array();
    steepest_ = std::min(max_abs(q.vector().array() * scale),
                         max_abs((scratch_.array() + q.vector().array()) * scale));
    if (!(steepest_ > 0)) steepest_ = max_abs(q.vector().array() * scale);
  }

  T rate() const { return -slope_.value(); }

  /// Whether the row's product with the ray is zero but for rounding.
  bool cancels(RowView<T> row, const ExactSum<T>& product, Index place = -1) {
    const T drift = std::abs(product.value());
    if (drift == 0) return true;
    const T length = model_.length_of(place, row);
    drift_ = std::max(drift_, drift / length);
    leftover_ = std::max(leftover_, beyond_rounding(drift, product.size) / length);
    return drift <= cancellation<T> * product.size;
  }

  bool is_flat() {
    for (Index i = 0; i < n_ && !model_.hessian.is_zero(); ++i) {
      const ExactSum<T> product = model_.hessian.exact_product(i, ray_.data());
      if (model_.hessian.is_diagonal() ? product.value() != 0
                                       : !cancels(model_.hessian.row(i), product))
        return false;
    }
    return true;
  }

  /// Negative curvature suffices; with none, the slope at `from` decides.
  bool curves_down(const Buffer<T>& from) {
    T curvature = 0;
    T size = 0;
    for (Index i = 0; i < n_; ++i) {
      const ExactSum<T> product = model_.hessian.exact_product(i, ray_.data());
      curvature += ray_[i] * product.value();
      size += std::abs(ray_[i]) * product.size;
      slope_.add_product(from[i], product.value());
      steepest_ =
          std::max(steepest_, std::abs(model_.hessian.exact_product(i, from.data()).value()) *
                                  model_.column_scale[i]);
    }
    if (curvature < -leftover_share<T> * size) {
      slope_ = {-std::sqrt(-curvature)};
      steepest_ = std::sqrt(model_.hessian.size(model_.column_scale.array()));
    }
    return curvature <= 0;
  }

  bool stays_feasible(const Watch& watch) {
    return model_.for_each_value(
        ray_, true, watch,
        [&](Index i, RowView<T> row, const ExactSum<T>& product, const Limits<T>& limits) {
          if (!std::isfinite(limits.side(product.value()))) return true;
          const Loss<T>& price = limits.loss(product.value());
          if (price.soft()) slope_.add_product(price.linear, std::abs(product.value()));
          return price.soft() || cancels(row, product, i);
        });
  }

  bool stays_in_cones(Workers& workers) {
    return for_each_receding_cone(
        model_, ray_, workers, [&](const Cone<T>&, Tangents<T>& tangents) {
          const auto tangent = tangents.nearest();
          return tangent.value.value() <= 0 || cancels(tangent.shape, tangent.value);
        });
  }

  /// Whether the cost falls far faster than the rows drift. A huge part of the ray that no row sees
  /// makes every sum cancel, so even what rounding explains has to be small beside the fall.
  bool is_clear() const {
    // Computing q can leave a slope of tens of roundings along a flat direction.
    constexpr T least_roundings = by_precision<T>(64, 16);
    const T useful_length = rate() / steepest_;
    return rate() > least_roundings * rounding<T> * slope_.size &&
           leftover_ <= leftover_share<T> * useful_length &&
           drift_ <= std::sqrt(leftover_share<T>) * useful_length;
  }

  const Model<T>& model_;
  Index n_;
  const Buffer<T>& ray_;
  Buffer<T> scratch_;
  ExactSum<T> slope_;
  T steepest_ = 0;  // The largest entry of the scaled gradient.
  T drift_ = 0;     // The most by which a unit row nears its side.
  T leftover_ = 0;  // The same, beyond rounding.
};

}  // namespace tallqp::detail
