// Column scales that make the terms of the KKT conditions at a point equal. Those from a sample of
// unit rows suit the typical row, and are far off where a few rows that are much longer, or much
// shorter, carry the solution.
#pragma once

#include <cmath>

#include "tallqp/model/candidate.hpp"

namespace tallqp::detail {

/// For each variable, the move against the rows and the curvature that takes as much work as all
/// sides do; infinite if nothing resists. The point has been measured.
template <class T>
Buffer<T> kkt_scales(const Model<T>& model, Candidate<T> point, const Watch& watch) {
  const Index n = model.n();
  Buffer<T> terms(n, T(0));
  T work = 0;
  point.spell_out();
  RowRoom<T> room;
  Index count = 0;
  point.for_each_row(model, [&](Index i, T z) {
    watch.poll_at(count++, model.row_length());
    model.row(i, room).for_each([&](Index j, T entry) { terms[j] += std::abs(z * entry); });
    if (const T side = model.limits(i).side(z); std::isfinite(side)) work += std::abs(z * side);
  });
  point.for_each_cone(model, [&](const Cone<T>& cone, Index first) {
    for (Index i = 0; i < cone.size(); ++i) {
      watch.poll_at(count++, n);
      const T z = point.cone_z[first + i];
      cone.row(i, room).for_each([&](Index j, T entry) { terms[j] += std::abs(z * entry); });
      work += std::abs(z * cone.side(i));
    }
  });
  if (!(work > 0 && std::isfinite(work + terms.array().sum()))) return Buffer<T>(n, infinity<T>);
  terms = work / terms.array().max((work * model.hessian.diagonal().array().abs()).sqrt());
  return terms;
}

/// Scales to solve in again, after a failure at this point. Empty if the model's are not to blame.
template <class T>
Buffer<T> scales_to_retry(const Model<T>& model, const Candidate<T>& point, const Watch& watch) {
  constexpr T bearable_ratio = 1e4;  // Normal equations square it, and have digits left.
  const auto old = model.column_scale.array();
  Buffer<T> scales = kkt_scales(model, point, watch);
  const auto ratios = scales.array() / old;
  const T most = max_abs((ratios < infinity<T>).select(ratios, T(0)));
  if (!(most > bearable_ratio * ratios.minCoeff())) return {};
  scales = (ratios < infinity<T>).select(scales.array(), old);
  return scales;
}

/// Scales to verify a point in. Small terms earn a variable no more room than it has taken.
template <class T>
Buffer<T> scales_to_verify(const Model<T>& model, const Candidate<T>& point, const Watch& watch) {
  Buffer<T> scales = kkt_scales(model, point, watch);
  scales = scales.array().min(model.column_scale.array().max(point.x.array().abs()));
  return scales;
}

}  // namespace tallqp::detail
