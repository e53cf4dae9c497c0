// The limits of a row or a variable, with absent sides as infinities.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/problem.hpp"
#include "tallqp/support/numbers.hpp"

namespace tallqp::detail {

template <class T>
struct Limits {
  T lower = -infinity<T>;
  T upper = infinity<T>;
  T penalty = infinity<T>;
  T curvature = 0;

  bool soft() const { return penalty < infinity<T>; }
  bool fixed() const { return lower == upper && !soft(); }

  /// The distance to the nearer side; negative outside.
  T slack(T value) const { return std::min(upper - value, value - lower); }

  T nearer_side(T value) const {
    return std::abs(upper - value) < std::abs(lower - value) ? upper : lower;
  }

  /// The side that a multiplier of this sign belongs to.
  T side(T multiplier) const { return multiplier > 0 ? upper : lower; }

  /// The nearest multiplier that these limits can have.
  T allowed(T multiplier) const {
    if (!(std::abs(side(multiplier)) < infinity<T>)) return 0;
    return curvature > 0 ? multiplier : std::clamp(multiplier, -penalty, penalty);
  }

  T slope(T violation) const { return penalty + curvature * violation; }
  T cost(T violation) const { return violation * (penalty + curvature * violation / 2); }
};

template <class T>
Limits<T> limits_at(VectorView<T> lower, VectorView<T> upper, Index i) {
  Limits<T> limits;
  if (!lower.empty() && lower[i] > -absent_side<T>) limits.lower = lower[i];
  if (!upper.empty() && upper[i] < absent_side<T>) limits.upper = upper[i];
  return limits;
}

template <class T>
bool has_soft_rows(const Problem<T>& problem) {
  return !problem.penalty.empty() || !problem.quadratic_penalty.empty();
}

template <class T>
Limits<T> row_limits(const Problem<T>& problem, Index i) {
  Limits<T> limits = limits_at(problem.h_lower, problem.h, i);
  if (!has_soft_rows(problem)) return limits;
  const T linear = problem.penalty.empty() ? 0 : problem.penalty[i];
  const T quadratic = problem.quadratic_penalty.empty() ? 0 : problem.quadratic_penalty[i];
  if (linear == 0 && quadratic == 0) return {};  // Free to violate, so no constraint at all.
  if (linear < absent_side<T> && quadratic < absent_side<T>) {
    limits.penalty = linear;
    limits.curvature = quadratic;
  }
  return limits;
}

template <class T>
Limits<T> variable_limits(const Problem<T>& problem, Index j) {
  return limits_at(problem.lb, problem.ub, j);
}

/// A row of zeros has no scale of its own, so it may miss its side by rounding noise only.
template <class T>
bool zero_row_holds(const Limits<T>& limits) {
  return limits.slack(0) >= -rounding<T>;
}

}  // namespace tallqp::detail
