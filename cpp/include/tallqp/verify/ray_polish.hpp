// Turns a direction that is nearly a ray into one that is so to the last bit, by making it exactly
// parallel to P, the equalities and each side that it nears.
#pragma once

#include <cmath>

#include "tallqp/linalg/updated_qr.hpp"
#include "tallqp/sparse/gram.hpp"
#include "tallqp/verify/rounding.hpp"
#include "tallqp/verify/tangents.hpp"

namespace tallqp::detail {

template <class T>
class RayPolisher {
 public:
  RayPolisher(const Model<T>& model, Workers& workers)
      : model_(model), workers_(workers), watch_(workers.watch()), n_(model.n()), held_(n_) {}

  /// False if the direction would have to change too much to be called nearly a ray.
  bool run(Buffer<T>& ray) {
    // A pass over G each. Every round takes in all the sides that the last one turned the ray to.
    constexpr int most_rounds = 6;
    for (int round = 0; round < most_rounds; ++round) {
      size_ = max_abs(ray.array() / model_.column_scale.array());
      drifting_ = 0;
      if (!(size_ > 0 && size_ < infinity<T>) || !hold_drifting_sides(ray)) return false;
      if (drifting_ == 0) break;
      model_.is_dense ? project_densely(ray) : project_sparsely(ray);
      // Noise where there should be zeros breaks rows that involve nothing else.
      const auto sizes = (ray.array() / model_.column_scale.array()).abs();
      ray = (sizes > rounding<T> * size_).select(ray.array(), T(0));
    }
    return true;
  }

 private:
  bool hold_drifting_sides(const Buffer<T>& ray) {
    const Index m = model_.m();
    for (Index i = m; i < m + model_.p(); ++i) {
      if (!hold(model_.row(i, room_), {0, 0}, ray)) return false;
    }
    const Hessian<T>& P = model_.hessian;
    for (Index j = 0; j < n_; ++j) {
      const auto column = std::int32_t(j);
      const T one = 1;
      const RowView<T> unit{&one, 1, &column};
      if (P(j, j) != 0 && !hold(P.is_diagonal() ? unit : P.row(j), {0, 0}, ray)) return false;
      if (!hold(unit, variable_limits(model_.problem, j), ray)) return false;
    }
    for (Index i = 0; i < model_.m(); ++i) {
      watch_.poll_at(i);
      Limits<T> limits = row_limits(model_.problem, i);
      if (limits.above.steepest() < infinity<T>) limits.upper = infinity<T>;
      if (limits.below.steepest() < infinity<T>) limits.lower = -infinity<T>;
      if (limits.slack(0) == infinity<T>) continue;
      if (!hold(model_.row(i, room_), limits, ray)) return false;
    }
    return for_each_receding_cone(model_, ray, workers_,
                                  [&](const Cone<T>& cone, Tangents<T>& tangents) {
                                    const T length = length_of(cone, model_.column_scale, room_);
                                    if (tangents.spectrum().most > plainly * length * size_)
                                      return hold(tangents.nearest().shape, {-infinity<T>, 0}, ray);
                                    // The ray runs along the apex.
                                    for (Index j = 0; j < cone.size(); ++j) {
                                      if (!hold(cone.row(j, room_), {0, 0}, ray)) return false;
                                    }
                                    return true;
                                  });
  }

  /// Takes in a row if the ray nears one of its sides. False if it does so plainly.
  bool hold(RowView<T> row, const Limits<T>& limits, const Buffer<T>& ray) {
    const ExactSum<T> product = exact_dot(row, ray.data());
    const T drift = std::abs(product.value());
    if (drift <= epsilon<T> * product.size || !std::isfinite(limits.side(product.value()))) {
      return true;
    }
    const T length = scaled_norm(row, model_.column_scale.data());
    if (!(drift <= plainly * length * size_)) return false;
    // Many rows along a ray are nearly all implied by the first few.
    constexpr Index tried_each = 8;
    if (++drifting_ > tried_each * n_ || (model_.is_dense && !is_independent(row, length)))
      return true;
    held_.push_back(row);
    inverse_lengths_.push_back(1 / length);
    return true;
  }

  bool is_independent(RowView<T> row, T length) {
    watch_.poll();
    if (held_.size() == 0) qr_.reset(n_);
    move_.resize(n_);
    row.copy_to(move_.data(), n_);
    move_.array() *= model_.column_scale.array() / length;
    return qr_.try_append(move_.data());
  }

  /// Those of the held rows, as unit rows.
  Buffer<T> drifts(const Buffer<T>& ray) const {
    Buffer<T> found(held_.size());
    for (Index k = 0; k < held_.size(); ++k)
      found[k] = exact_dot(held_[k], ray.data()).value() * inverse_lengths_[k];
    return found;
  }

  void project_densely(Buffer<T>& ray) {
    for (int step = 0; step < steps && held_.size() > 0; ++step) {
      qr_.shortest_with_products(drifts(ray), move_);
      ray.array() -= move_.array() * model_.column_scale.array();
    }
  }

  /// Dependent rows are all held, with a weight that makes each an equality but for rounding.
  void project_sparsely(Buffer<T>& ray) {
    SparseGram<T> system(n_, held_, nullptr, Buffer<RowRole>(held_.size(), RowRole::kept), watch_);
    const Buffer<T> weights(held_.size(), 1 / epsilon<T>);
    const Buffer<T> ones(n_, T(1));
    if (!system.factor(
            {model_.column_scale.data(), inverse_lengths_.data(), weights.data(), ones.data(), 0}))
      return;
    for (int step = 0; step < steps; ++step) {
      move_.assign(n_, T(0));
      move_.append(drifts(ray).data(), held_.size());
      system.solve(move_);
      ray.array() -= move_.range(0, n_) * model_.column_scale.array();
    }
  }

  /// A cosine that no method's error explains.
  static constexpr T plainly = by_precision<T>(1e-6, 1e-3);

  static constexpr int steps = 2;  // The second refines the first.

  const Model<T>& model_;
  Workers& workers_;
  const Watch& watch_;
  Index n_;
  UpdatedQr<T> qr_;
  CompressedRows<T> held_;
  Buffer<T> inverse_lengths_;
  RowRoom<T> room_;
  Buffer<T> move_;
  T size_ = 0;
  Index drifting_ = 0;
};

}  // namespace tallqp::detail
