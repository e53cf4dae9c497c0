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
  auto s = point.s.range(set.equalities(), set.pairs());
  auto z = point.z.range(set.equalities(), set.pairs());
  if (s.size() == 0) return true;
  const auto active = T((z > 0).count());
  const T z_unit =
      std::max(z.sum() / std::max(active, T(1)), negligible_share<T> * residuals.dual_size);
  const T s_unit = std::max(near, square(negligible_share<T>) * (1 + residuals.x_size));
  const T moved = std::max((z > 0).select(s.abs(), -s).maxCoeff(), T(0));
  constexpr T slack_weight = 0.25;  // Steps mend a violation sooner than a dual residual.
  constexpr T most_change = 5;      // Beyond it the old point is no guide.
  const T change = std::max(slack_weight * moved / s_unit, residuals.dual_norm / z_unit);
  const T root = std::max(change, negligible_share<T>);
  for (Index j = 0; j < s.size(); ++j) {
    // The point with product root² whose difference is the old one, in those units.
    const T difference = (z[j] > 0 ? z[j] / z_unit : -s[j] / s_unit) / 2;
    const T larger = std::abs(difference) + std::hypot(difference, root);
    const T smaller = square(root) / larger;
    z[j] = z_unit * (difference > 0 ? larger : smaller);
    s[j] = s_unit * (difference > 0 ? smaller : larger);
  }
  return change < most_change;
}

}  // namespace tallqp::detail
