// Constraints that conflict by so little that the data's own rounding may be the cause, and the
// nearest ones that do not.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

#include "tallqp/linalg/compensated.hpp"
#include "tallqp/model/candidate.hpp"
#include "tallqp/model/owned_problem.hpp"
#include "tallqp/verify/rounding.hpp"

namespace tallqp::detail {

/// What a few roundings to float32 leave of a sum, beside a slack somewhat smaller than its terms.
template <class T>
inline constexpr T float32_tolerance = 1e-6;

/// Whether a number fills the digits of a float32 and no more, as 0.2f does. One that is a short
/// decimal, such as 1000000.5, is taken to be exact.
template <class T>
bool looks_like_float32(T number) {
  constexpr int spare_bits = 7;         // All but one in 128 rounded numbers leave fewer unused.
  constexpr double long_decimal = 1e9;  // No more digits are needed to write any float32.
  if (!(std::abs(number) < absent_side<T>) || number == 0 || T(float(number)) != number)
    return false;
  int exponent = 0;
  const double fraction = std::frexp(std::abs(double(number)), &exponent);
  int bits = std::numeric_limits<float>::digits;
  while (std::fmod(std::ldexp(fraction, bits), 2) == 0) --bits;
  return bits > std::numeric_limits<float>::digits - spare_bits && bits > exponent &&
         std::abs(double(number)) * std::pow(10, bits - exponent) >= 10 * long_decimal;
}

/// Sums up a conflict: sides times multipliers that come to −1 while the rows cancel.
template <class T>
class ConflictSize {
 public:
  ConflictSize(const Model<T>& model, const Candidate<T>& proof) : model_(model) {
    Buffer<T> scratch(model.n());
    for (Index k = 0; k < proof.rows.size(); ++k) {
      const Index i = proof.rows[k];
      add_row(proof.z[k], row_limits(model.problem, i).side(proof.z[k]),
              model.source().row(i, scratch.data()));
    }
    for (Index i = 0; i < model.p(); ++i)
      add_row(proof.y[i], model.problem.b[i], model.equality_row(i));
    for (Index j = 0; j < model.n(); ++j) {
      add(proof.z_box[j], variable_limits(model.problem, j).side(proof.z_box[j]),
          model.column_scale[j]);
    }
  }

  /// The caller's tolerance, or that of float32 if such numbers take part.
  T tolerance(T tol) const { return is_float32_ ? std::max(tol, float32_tolerance<T>) : tol; }

  /// False if no point can come within that tolerance of all the sides.
  bool may_be_within(T tol) const { return tolerance(tol) * size_ >= 1; }

 private:
  void add(T multiplier, T side, T length) {
    if (multiplier == 0) return;
    size_ += std::abs(multiplier) * (std::abs(side) + length);
    is_float32_ = is_float32_ || looks_like_float32(side);
  }

  void add_row(T multiplier, T side, const T* row) {
    if (multiplier == 0) return;
    add(multiplier, side, scaled_norm(row, model_.column_scale.data(), model_.n()));
    is_float32_ = is_float32_ || std::any_of(row, row + model_.n(), looks_like_float32<T>);
  }

  const Model<T>& model_;
  T size_ = 0;
  bool is_float32_ = false;
};

/// A model whose sides and bounds can be moved.
template <class T>
class MovedSides : Immovable {
 public:
  explicit MovedSides(const Model<T>& given) : model_(given), scratch_(given.n()) {
    const auto own = [&](VectorView<T>& view, Buffer<T>& copy) {
      copy.assign(view.data(), view.size());
      view = copy.view();
    };
    own(model_.problem.h, h_);
    own(model_.problem.h_lower, h_lower_);
    own(model_.problem.b, b_);
    own(model_.problem.lb, lb_);
  }

  const Model<T>& model() const { return model_; }

  /// Lowers each lower side that lies above its upper side. Returns the tolerance that this takes:
  /// `tol`, that of float32, or zero if neither will do.
  T uncross(T tol) {
    T needed = tol;
    const auto mend = [&](T& lower, T upper, T length) {
      const bool is_float32 = looks_like_float32(lower) || looks_like_float32(upper);
      const T own = is_float32 ? std::max(tol, float32_tolerance<T>) : tol;
      const T size = std::abs(lower) + std::abs(upper);
      const T allowed = std::max(own * std::min(size, length), few_roundings<T> * (size + length));
      needed = std::max(needed, own);
      return std::exchange(lower, upper) - upper <= allowed;
    };
    const Problem<T>& problem = model_.problem;
    for (Index j = 0; j < model_.n(); ++j) {
      const Limits<T> bounds = variable_limits(problem, j);
      if (bounds.lower > bounds.upper && !mend(lb_[j], bounds.upper, model_.column_scale[j]))
        return 0;
    }
    for (Index i = 0; i < model_.m() && !h_lower_.empty(); ++i) {
      const Limits<T> limits = row_limits(problem, i);
      if (limits.lower > limits.upper &&
          !mend(h_lower_[i], limits.upper, model_.length_of(i, row(i))))
        return 0;
    }
    return needed;
  }

  /// Moves the hard sides that x violates, until it lies on them.
  void admit(const Buffer<T>& x, const Watch& watch) {
    for (Index i = 0; i < model_.p(); ++i)
      b_[i] = exact_dot(model_.equality_row(i), model_.n(), x.data()).value();
    T spent = 0;  // By the members of a budget, which its head follows.
    for (Index i = 0; i < model_.m(); ++i) {
      watch.poll_at(i);
      const Limits<T> limits = row_limits(model_.problem, i);
      const Index budget = model_.budget_of(i);
      T value = exact_dot(row(i), model_.n(), x.data()).value();
      if (budget >= 0 && i == model_.budgets[budget].head) {
        value += std::exchange(spent, T(0));
      } else if (budget >= 0 && value > limits.upper) {
        spent += limits.above.cost(value - limits.upper);
      }
      const Limits<T> hard = limits.hard_part();
      if (value > hard.upper || limits.fixed()) h_[i] = value;
      if (value < hard.lower || limits.fixed()) h_lower_[i] = value;
    }
  }

 private:
  const T* row(Index i) { return model_.source().row(i, scratch_.data()); }

  Model<T> model_;
  Buffer<T> h_;
  Buffer<T> h_lower_;
  Buffer<T> b_;
  Buffer<T> lb_;
  Buffer<T> scratch_;
};

}  // namespace tallqp::detail
