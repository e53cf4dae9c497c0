// Column scales from the forces at a point. Those from a sample of unit rows suit the typical row,
// and fail where a few rows that are far longer, or far shorter, carry the solution.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/model/candidate.hpp"

namespace tallqp::detail {

/// Scales under which a unit move of any variable does the same work against the rows. Empty if the
/// model's own are near enough to that. The point lists all its multipliers.
template <class T>
Buffer<T> balance_forces(const Model<T>& model, const Candidate<T>& point, const Watch& watch) {
  using Row = Eigen::Map<const Eigen::Array<T, Eigen::Dynamic, 1>>;
  constexpr T bearable_spread = 1e4;  // Normal equations square it, and have digits left.
  constexpr T least_change = 100;     // Less would not turn a failure into a success.
  const Index n = model.n();
  Buffer<T> forces(n, T(0));
  T work = 0;
  const auto add = [&](const T* row, T multiplier, T side) {
    forces.array() += std::abs(multiplier) * Row(row, n).abs();
    if (std::isfinite(side)) work += std::abs(multiplier * side);
  };
  Buffer<T> scratch(n);
  for (Index k = 0; k < point.rows.size(); ++k) {
    watch.poll_at(k);
    const Index i = point.rows[k];
    add(model.source().row(i, scratch.data()), point.z[k],
        row_limits(model.problem, i).side(point.z[k]));
  }
  for (Index i = 0; i < model.p(); ++i) add(model.equality_row(i), point.y[i], model.problem.b[i]);
  if (!(work > 0 && std::isfinite(work + forces.array().sum()))) return {};
  // Curvature does that work too.
  forces = forces.array().max((work * model.hessian.diagonal().array().abs()).sqrt());
  Buffer<T> scale = model.column_scale;
  T least = infinity<T>;
  T most = 0;
  for (Index j = 0; j < n; ++j) {
    if (forces[j] == 0) continue;
    const T change = work / forces[j] / scale[j];
    least = std::min(least, change);
    most = std::max(most, change);
    // The verifier shares these scales, so a variable gets no more room than it has taken.
    const T taken = std::max(scale[j], std::abs(point.x[j]));
    scale[j] = nearest_power_of_two(std::min(scale[j] * change, taken));
  }
  if (!(most > bearable_spread * least)) return {};
  if (!(max_abs((scale.array() / model.column_scale.array()).log()) > std::log(least_change)))
    return {};
  return scale;
}

}  // namespace tallqp::detail
