// The limits of a row or a variable, with absent sides as infinities, and what passing them costs.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "tallqp/model/loss.hpp"
#include "tallqp/problem.hpp"
#include "tallqp/result.hpp"
#include "tallqp/support/numbers.hpp"

namespace tallqp::detail {

template <class T>
struct Limits {
  T lower = -infinity<T>;
  T upper = infinity<T>;
  Loss<T> below{};
  Loss<T> above{};

  /// Whether either side is.
  bool soft() const { return above.soft() || below.soft(); }
  bool fixed() const { return lower == upper && !soft(); }

  /// Whether no value is forbidden or costs anything.
  bool is_void() const {
    return (upper == infinity<T> || above.is_zero()) && (lower == -infinity<T> || below.is_zero());
  }

  /// Whether the cost has a slope everywhere: no side is hard or a kink.
  bool is_smooth() const {
    return (upper == infinity<T> || above.linear == 0) &&
           (lower == -infinity<T> || below.linear == 0);
  }
  /// The distance to the nearer side; negative outside.
  T slack(T value) const { return std::min(upper - value, value - lower); }

  T nearer_side(T value) const {
    return std::abs(upper - value) < std::abs(lower - value) ? upper : lower;
  }

  /// The side that a multiplier of this sign belongs to, and its loss.
  T side(T multiplier) const { return multiplier > 0 ? upper : lower; }
  const Loss<T>& loss(T multiplier) const { return multiplier > 0 ? above : below; }

  /// The nearest multiplier that these limits can have.
  T allowed(T multiplier) const {
    if (!(std::abs(side(multiplier)) < infinity<T>)) return 0;
    return std::clamp(multiplier, -below.steepest(), above.steepest());
  }

  Limits hard_part() const {
    return {below.soft() ? -infinity<T> : lower, above.soft() ? infinity<T> : upper};
  }

  /// As they look from infinitely far away.
  Limits recession() const {
    return {std::isfinite(lower) ? 0 : lower,
            std::isfinite(upper) ? 0 : upper,
            {below.steepest()},
            {above.steepest()}};
  }
  /// A row's part in the duality gap. Its multiplier z belongs to the side of this `sign`, which it
  /// is `past`, give or take `noise`.
  T gap(T z, T sign, T past, T noise) const {
    const T past_other = std::max(-past - (upper - lower) - noise, T(0));
    return loss(sign).fenchel_gap(std::abs(z), past, noise) +
           (loss(-sign).soft() ? loss(-sign).value(past_other) : 0);
  }

  /// The slope of the soft sides' cost, at a value this far past each side.
  T slope(T past_lower, T past_upper) const {
    if (past_upper > 0 && above.soft()) return above.slope(past_upper);
    return past_lower > 0 && below.soft() ? -below.slope(past_lower) : 0;
  }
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
  return problem.penalty.size() + problem.quadratic_penalty.size() + problem.penalty_lower.size() +
             problem.quadratic_penalty_lower.size() >
         0;
}

template <class T>
bool has_curved_losses(const Problem<T>& problem) {
  return problem.quadratic_penalty.size() + problem.quadratic_penalty_lower.size() > 0;
}

/// The linear and the quadratic penalties of the upper sides, or of the lower ones. If both are
/// empty those sides are hard.
template <class T>
std::array<VectorView<T>, 2> penalties_of(const Problem<T>& problem, bool upper) {
  return {upper || problem.penalty_lower.empty() ? problem.penalty : problem.penalty_lower,
          upper || problem.quadratic_penalty_lower.empty() ? problem.quadratic_penalty
                                                           : problem.quadratic_penalty_lower};
}

template <class T>
bool is_lower_price(VectorView<T> Problem<T>::* vector) {
  return vector == &Problem<T>::penalty_lower || vector == &Problem<T>::quadratic_penalty_lower;
}

/// Whether a vector of the rows says anything. The lower sides' prices do so together.
template <class T>
bool has_own_entries(const Problem<T>& problem, VectorView<T> Problem<T>::* vector) {
  return is_lower_price(vector)
             ? problem.penalty_lower.size() + problem.quadratic_penalty_lower.size() > 0
             : !(problem.*vector).empty();
}

/// An entry of such a vector, or what its absence stands for.
template <class T>
T row_entry(const Problem<T>& problem, VectorView<T> Problem<T>::* vector, Index i) {
  using Data = Problem<T>;
  if (!(problem.*vector).empty()) return (problem.*vector)[i];
  if (vector == &Data::h_lower) return -infinity<T>;
  const auto [linear, quadratic] = penalties_of(problem, !is_lower_price(vector));
  if (vector == &Data::h || vector == &Data::max_slope || linear.size() + quadratic.size() == 0)
    return infinity<T>;
  const VectorView<T> prices =
      vector == &Data::penalty || vector == &Data::penalty_lower ? linear : quadratic;
  return prices.empty() ? 0 : prices[i];
}

template <class T>
void price_sides(const Problem<T>& problem, Index i, Limits<T>& limits) {
  const auto loss = [&](bool upper, T& side, T absent) -> Loss<T> {
    const auto [linear, quadratic] = penalties_of(problem, upper);
    if (side == absent || (linear.empty() && quadratic.empty())) return {};
    const Loss<T> found =
        Loss<T>::of(linear.empty() ? 0 : linear[i], quadratic.empty() ? 0 : quadratic[i],
                    problem.max_slope.empty() ? infinity<T> : problem.max_slope[i]);
    if (!found.is_zero()) return found;
    side = absent;  // Free to violate, so no constraint at all.
    return {};
  };
  limits.above = loss(true, limits.upper, infinity<T>);
  limits.below = loss(false, limits.lower, -infinity<T>);
}

template <class T>
Limits<T> row_limits(const Problem<T>& problem, Index i) {
  Limits<T> limits = limits_at(problem.h_lower, problem.h, i);
  if (has_soft_rows(problem)) price_sides(problem, i, limits);
  return limits;
}

template <class T>
Limits<T> variable_limits(const Problem<T>& problem, Index j) {
  return limits_at(problem.lb, problem.ub, j);
}

/// A lower side above its upper side, as a pair of conflicts; empty if there is none.
template <class T>
ArenaVector<Conflict> crossed_sides(const Problem<T>& problem) {
  for (Index j = 0; j < std::min(problem.lb.size(), problem.ub.size()); ++j) {
    if (problem.lb[j] > problem.ub[j]) return {{Side::lb, j}, {Side::ub, j}};
  }
  for (Index i = 0; i < std::min(problem.h_lower.size(), problem.h.size()); ++i) {
    if (!(problem.h_lower[i] > problem.h[i])) continue;
    const Limits<T> limits = row_limits(problem, i);
    if (!(limits.lower > limits.upper)) continue;
    if (limits.soft()) refuse("h_lower[", i, "] exceeds h[", i, "] on a soft row");
    return {{Side::h_lower, i}, {Side::h, i}};
  }
  return {};
}

/// A row of zeros has no scale of its own, so it may miss its side by rounding noise only.
template <class T>
bool zero_row_holds(const Limits<T>& limits) {
  return limits.slack(0) >= -rounding<T>;
}

}  // namespace tallqp::detail
