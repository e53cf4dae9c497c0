// The length and the prices that tolerances are shares of, in the model's balanced units.
//
// They come from differences at the point, never from the size of x, of a side or of the objective,
// so a new origin or a constant in the cost cannot enlarge them.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/model/candidate.hpp"
#include "tallqp/model/sampled_rows.hpp"
#include "tallqp/rows/row_set.hpp"
#include "tallqp/verify/tangents.hpp"

namespace tallqp::detail {

template <class T>
T lower_median(Buffer<T>& values) {
  return order_statistic(values.data(), values.size(), (values.size() - 1) / 2);
}

/// A length or a price is never below this share of the numbers that it is a difference of. At the
/// default tolerance that grants no more than their rounding.
template <class T>
inline constexpr T finest_gauge = by_precision<T>(1e-7, 5e-3);

/// A slack within this many roundings of zero belongs to a side that x lies on.
template <class T>
inline constexpr T touching_roundings = 1e3;

/// Appends, for a sample of the cones, the slack of each that does not bind to `distances`, and the
/// width of each other to `widths`. `unit_z` is for the listed cones.
template <class T>
void measure_room_in_cones(const Model<T>& model, const Candidate<T>& point, const T* unit_z,
                           T least_z, Index count, const Watch& watch, Buffer<T>& distances,
                           Buffer<T>& widths) {
  Buffer<Index> binding;
  for (Index k = 0; k < point.cones.size(); ++k) {
    if (unit_z[k] > least_z) binding.push_back(point.cones[k]);
  }
  std::sort(binding.begin(), binding.end());
  Tangents<T> tangents(model, watch);
  for (const Index number : sample_cones(model, count)) {
    tangents.place(model.cone(number), point.x.data());
    const auto tangent = tangents.nearest();
    const T length = scaled_norm(tangent.shape, model.column_scale.data());
    const T noise = touching_roundings<T> * rounding<T> * (tangent.value.size + length);
    const Spectrum<T> slacks = tangents.spectrum();
    const bool binds =
        slacks.least <= noise || std::binary_search(binding.begin(), binding.end(), number);
    const T room = binds ? slacks.most : slacks.least;
    if (room > noise && room / length < infinity<T>)
      (binds ? widths : distances).push_back(room / length);
  }
}

/// The typical distance from x to a side that does not bind; zero if all bind, and infinite if
/// there are only equalities.
/// `unit_z` has, for each listed inequality as a unit row, how far its multiplier is inside its
/// range. Soft sides that seem to bind may be ties, or inliers that x has yet to tell apart. They
/// are taken for ties up to the `stretch` of a curved cost, which no outlier can enlarge.
template <class T>
T typical_room(const Model<T>& model, const Candidate<T>& point, const Buffer<T>& unit_z, T stretch,
               const Watch& watch) {
  // Interior points leave every side some multiplier. Below this share of the largest it is none.
  constexpr T binding_share = 1e-4;
  constexpr Index enough_rows = 64;  // Only an order of magnitude is wanted.
  const Index n = model.n();
  const auto scale = model.column_scale.array();
  T least_z = max_abs(unit_z);
  for (Index j = 0; j < n; ++j) {
    if (variable_limits(model.problem, j).fixed()) continue;
    least_z = std::max(least_z, std::abs(point.z_box[j]) * scale[j]);
  }
  least_z *= binding_share;
  RowSet binding;
  binding.clear(model.m());
  for (Index k = 0; k < point.rows.size(); ++k) {
    if (unit_z[k] > least_z) binding.insert(point.rows[k]);
  }
  Buffer<T> distances;
  Buffer<T> untied;
  bool has_sides = false;
  const auto add = [&](const Limits<T>& limits, const ExactSum<T>& value, T length, bool binds) {
    has_sides = has_sides || (!limits.fixed() && limits.slack(0) < infinity<T>);
    // Until x is on a soft side, only the point's own multipliers say that it binds.
    const bool is_kink = limits.soft() && limits.nearer_side(value.value()) != 0;
    const T slack =
        binds && !is_kink ? limits.upper - limits.lower : std::abs(limits.slack(value.value()));
    const T size = value.size + (is_kink ? 0 : length);
    const bool clear = slack > touching_roundings<T> * rounding<T> * size && !limits.fixed();
    if (!clear || !(slack / length < infinity<T>)) return;
    distances.push_back(slack / length);
    if (!(binds && is_kink)) untied.push_back(slack / length);
  };
  const Buffer<Index> sample = sample_rows(model.m(), std::max(n, enough_rows));
  RowRoom<T> room;
  for (const Index i : sample) {
    const RowView<T> row = model.row(i, room);
    add(model.limits(i), plain_dot(row, point.x.data()), scaled_norm(row, scale.data()),
        binding.contains(i));
  }
  for (Index j = 0; j < n; ++j) {
    add(variable_limits(model.problem, j), {point.x[j], 0, std::abs(point.x[j])}, scale[j],
        std::abs(point.z_box[j]) * scale[j] > least_z);
  }
  if (model.cones() > 0) {
    Buffer<T> widths;
    measure_room_in_cones(model, point, unit_z.data() + point.rows.size(), least_z, enough_rows,
                          watch, distances, widths);
    if (distances.empty()) distances.swap(widths);
  } else if (!has_sides && sample.size() == model.m()) {
    return infinity<T>;
  }
  const auto median = [](Buffer<T>& values) { return values.empty() ? 0 : lower_median(values); };
  return std::max(median(distances), std::min(median(untied), stretch));
}

/// `room` may be that of sides which only stand for "no limit". So it counts only up to the size of
/// the rows' `sides` that are in play, or if those are zero, up to the size of x.
template <class T>
T gauge_length(T room, T sides, T x_size) {
  const T extent = std::max(x_size, T(1));
  if (room == 0) return finest_gauge<T> * extent;
  return std::max(std::min(room, sides > 0 ? sides : extent),
                  finest_gauge<T> * std::min(room, extent));
}

/// Replaces each variable's `own` cost, which is negative if it has none, by the price that its
/// dual residuals are measured against: the least of that, the typical own cost, and the largest
/// KKT term that inequalities put on any variable. So one large cost excuses no other variable.
/// `curvature_term` is the most that the gradient changes over the gauge's length.
template <class T>
void gauge_prices(T largest_inequality_term, T curvature_term, const Buffer<T>& term_sizes,
                  Buffer<T>& own) {
  Buffer<T> costs;
  for (const T cost : own) {
    if (cost >= 0) costs.push_back(cost);
  }
  const T typical =
      std::max(costs.empty() ? T(0) : std::min(largest_inequality_term, lower_median(costs)),
               finest_gauge<T> * std::max(max_abs(term_sizes), curvature_term));
  // A cost that is no more than the rounding of a typical one may be a computed zero.
  const auto least = finest_gauge<T> * term_sizes.array().max(typical);
  own = (own.array() < 0).select(typical, own.array().max(least).min(typical));
}

}  // namespace tallqp::detail
