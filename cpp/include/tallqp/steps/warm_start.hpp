// A start from the solution of a slightly different problem.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/steps/residuals.hpp"

namespace tallqp::detail {

/// The old solution as a point on the boundary: each pair has a zero, or a negative slack.
template <class T>
void recall(const Model<T>& model, const WorkingSet<T>& set, const Candidate<T>& solution,
            Iterate<T>& point) {
  point.x = solution.x.array() / model.column_scale.array();
  set.scale_multipliers(solution, point.z);
  set.slacks(point.x, point.s);
  point.s.resize(set.pairs());
  point.z.resize(set.pairs());
  for (const auto& [number, first, size] : set.cones()) {
    const T length = tail_norm(&point.s[first], size);
    if (length > 0 && tail_norm(&point.z[first], size) == 0)
      point.z.range(first + 1, first + size) =
          point.s.range(first + 1, first + size) * (-point.z[first] / length);
  }
  for (Index j = set.first_soft(); j < set.sides(); ++j) {
    const auto& soft_slack = set.soft_slack_of(j);
    T violation = std::max(-point.s[j], T(0));
    point.s[j] += violation;
    if (soft_slack.second >= 0) {
      const Index second = set.sides() + soft_slack.second;
      point.s[second] = std::max(violation - soft_slack.knee(), T(0));
      point.z[second] = std::max(soft_slack.cap - point.z[j], T(0));
      violation -= point.s[second];
    }
    point.s[set.partner(j)] = violation;
    point.z[set.partner(j)] =
        std::max(soft_slack.marginal_cost(violation, point.z) - point.z[j], T(0));
  }
}

/// Moves a recalled point inside, onto products s·z that match how far it is from optimal.
/// False if that is so far that a fresh start would be quicker.
template <class T>
bool move_inside(const WorkingSet<T>& set, const Residuals<T>& residuals, T near,
                 Iterate<T>& point) {
  auto s = point.s.range(set.first_inequality(), set.pairs());
  auto z = point.z.range(set.first_inequality(), set.pairs());
  if (set.degree() == 0) return true;
  auto active = T((z > 0).count());
  T total = z.sum();
  T moved = max_abs((z > 0).select(s, s.min(T(0))));
  for (const auto& [number, first, size] : set.cones()) {
    const T slack = Spectrum<T>(&point.s[first], size).least;
    active += point.z[first] > 0 ? 1 : 0;
    total += point.z[first];
    moved = std::max(moved, point.z[first] > 0 ? std::abs(slack) : -slack);
  }
  const T z_unit =
      std::max(total / std::max(active, T(1)), negligible_share<T> * residuals.dual_size);
  const T s_unit = std::max(near, square(negligible_share<T>) * (1 + residuals.x_size));
  constexpr T slack_weight = 0.25;  // Steps mend a violation sooner than a dual residual.
  constexpr T most_change = 5;      // Beyond it the old point is no guide.
  const T change = std::max(slack_weight * moved / s_unit, residuals.dual_norm / z_unit);
  const T root = std::max(change, negligible_share<T>);
  // The multiplier of the pair with product root² whose z − s is this, in those units.
  const auto multiplier = [root](T difference) {
    const T larger = std::abs(difference / 2) + std::hypot(difference / 2, root);
    return difference > 0 ? larger : square(root) / larger;
  };
  for (Index j = 0; j < s.size(); ++j) {
    const T difference = z[j] > 0 ? z[j] / z_unit : -s[j] / s_unit;
    z[j] = z_unit * multiplier(difference);
    s[j] = s_unit * multiplier(-difference);
  }
  for (const auto& [number, first, size] : set.cones()) {
    T* difference = &point.z[first];
    point.z.range(first, first + size) =
        point.z.range(first, first + size) / z_unit - point.s.range(first, first + size) / s_unit;
    const Spectrum<T> both(difference, size);
    both.compose(difference, size, s_unit * multiplier(-both.least),
                 s_unit * multiplier(-both.most), &point.s[first]);
    both.compose(difference, size, z_unit * multiplier(both.least), z_unit * multiplier(both.most),
                 difference);
  }
  return change < most_change;
}

}  // namespace tallqp::detail
