// The second-order test that makes a stationary point of a nonconvex problem a local minimum.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/linalg/updated_qr.hpp"
#include "tallqp/verify/candidate.hpp"

namespace tallqp::detail {

/// Whether P has no negative curvature along the directions that keep the equalities, and every
/// constraint with a clear multiplier, as they are. Those include all directions in which the cost
/// does not rise to first order, so for a quadratic cost this is sufficient.
template <class T>
bool curves_upwards(const Model<T>& model, const Candidate<T>& point, T tol, Workers& workers) {
  const Index n = model.n();
  const auto scale = model.column_scale.array();
  const T clear = 10 * tol * model.scaled_cost_size / model.cost_scale;
  const T near = std::sqrt(tol) * (1 + max_abs(point.x.array() / scale));
  UpdatedQr<T> qr;
  qr.reset(n);
  Buffer<T> row(n);
  Buffer<T> normal;
  const auto hold = [&](const T* entries, const Limits<T>& limits, T multiplier) {
    normal = Eigen::Map<const Vector<T>>(entries, n).array() * scale;
    const T length = norm(normal);
    const bool binds = std::abs(multiplier) * length > clear &&
                       limits.slack(dot_row(entries, n, point.x.data())) < near * length;
    if ((limits.fixed() || binds) && qr.project(normal.data()) > 0) qr.append();
    workers.watch().poll();
  };
  for (Index i = 0; i < model.p(); ++i) hold(model.equality_row(i), {0, 0}, 0);
  for (Index k = 0; k < point.rows.size(); ++k) {
    const Index i = point.rows[k];
    hold(model.source().row(i, row.data()), row_limits(model.problem, i), point.z[k]);
  }
  for (Index j = 0; j < n; ++j) {
    row.array() = 0;
    row[j] = 1;
    hold(row.data(), variable_limits(model.problem, j), point.z_box[j]);
  }
  Symmetric<T> reduced;
  qr.restrict_to_free([&](const Buffer<T>& x, Buffer<T>& out) { model.curve(x, out); }, reduced,
                      workers);
  Cholesky<T> cholesky;
  const T noise = std::max(tol, 100 * epsilon<T>) * model.cost_scale * model.hessian.size(scale);
  return reduced.order() == 0 || cholesky.factor(reduced, noise, 0, workers);
}

}  // namespace tallqp::detail
