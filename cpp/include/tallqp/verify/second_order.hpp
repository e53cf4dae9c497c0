// The second-order test that makes a stationary point of a nonconvex problem a local minimum.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/linalg/updated_qr.hpp"
#include "tallqp/model/candidate.hpp"
#include "tallqp/verify/rounding.hpp"

namespace tallqp::detail {

/// Units in which the largest entry of each row of P is about 1, by Ruiz's iteration. In them no
/// large curvature hides a small one.
template <class T>
Buffer<T> curvature_units(const Model<T>& model) {
  constexpr int rounds = 10;  // Each halves the exponent of what is left.
  const Index n = model.n();
  Buffer<T> units = model.column_scale;
  Buffer<T> largest;
  for (int round = 0; round < rounds; ++round) {
    largest.assign(n, T(0));
    for (Index i = 0; i < n; ++i) {
      for (Index j = 0; j < n; ++j) {
        largest[i] = std::max(largest[i], std::abs(model.hessian(i, j)) * units[i] * units[j]);
      }
    }
    largest.array() *= model.cost_scale;
    units = (largest.array() > 0).select(units.array() * largest.array().rsqrt(), units.array());
  }
  return units;
}

/// Whether P has no negative curvature along the directions that keep the equalities, and every
/// constraint with a clear multiplier, as they are. Those include all directions in which the cost
/// does not rise to first order, so for a quadratic cost this is sufficient.
template <class T>
bool curves_upwards(const Model<T>& model, const Candidate<T>& point, T tol, Workers& workers) {
  const Index n = model.n();
  const Buffer<T> units = curvature_units(model);
  UpdatedQr<T> qr;
  qr.reset(n);
  Buffer<T> row(n);
  Buffer<T> normal;
  const auto hold = [&](const T* entries, const Limits<T>& limits, T multiplier) {
    normal = Eigen::Map<const Vector<T>>(entries, n).array() * units.array();
    const ExactSum<T> value = exact_dot(entries, n, point.x.data());
    const T room = beyond_rounding(limits.slack(value.value()), value.size) / norm(normal);
    const T unit_z = std::abs(multiplier) * norm(normal) * model.cost_scale;
    // Curvature is at most about 1 here, so it cannot undo this multiplier over the room that is
    // left.
    constexpr T clearly = 10;
    const bool binds = unit_z > clearly * tol && room < unit_z;
    if (limits.fixed() || binds) qr.try_append(normal.data());
    workers.watch().poll();
  };
  point.for_each_row(
      model, [&](Index i, T z) { hold(model.dense_row(i, row.data()), model.limits(i), z); });
  for (Index j = 0; j < n; ++j) {
    row.array() = 0;
    row[j] = 1;
    hold(row.data(), variable_limits(model.problem, j), point.z_box[j]);
  }
  Symmetric<T> reduced;
  qr.restrict_to_free(
      [&](const Buffer<T>& direction, Buffer<T>& out) {
        row = direction.array() * units.array();
        out.resize(n);
        model.hessian.multiply(row.data(), out.data());
        out.array() *= model.cost_scale * units.array();
      },
      reduced, workers);
  Cholesky<T> cholesky;
  return reduced.order() == 0 ||
         cholesky.factor(reduced, std::max(tol, few_roundings<T>), 0, workers);
}

}  // namespace tallqp::detail
