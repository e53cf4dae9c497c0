// Turns a direction that is nearly a ray into one that is so to the last bit, by making it exactly
// parallel to P, the equalities and each side that it nears.
#pragma once

#include <cmath>

#include "tallqp/linalg/updated_qr.hpp"
#include "tallqp/verify/rounding.hpp"

namespace tallqp::detail {

template <class T>
class RayPolisher {
 public:
  RayPolisher(const Model<T>& model, const Watch& watch)
      : model_(model), watch_(watch), n_(model.n()), row_(n_) {}

  /// False if the direction would have to change too much to be called nearly a ray.
  bool run(Buffer<T>& ray) {
    // A pass over G each. Every round takes in all the sides that the last one turned the ray to.
    constexpr int most_rounds = 6;
    for (int round = 0; round < most_rounds; ++round) {
      size_ = max_abs(ray.array() / model_.column_scale.array());
      drifting_ = 0;
      if (!(size_ > 0 && size_ < infinity<T>) || !hold_drifting_sides(ray)) return false;
      if (drifting_ == 0) break;
      for (int step = 0; step < 2; ++step) project(ray);
      // Noise where there should be zeros breaks rows that involve nothing else.
      const auto sizes = (ray.array() / model_.column_scale.array()).abs();
      ray = (sizes > rounding<T> * size_).select(ray.array(), T(0));
    }
    return true;
  }

 private:
  bool hold_drifting_sides(const Buffer<T>& ray) {
    for (Index i = 0; i < model_.p(); ++i) {
      if (!hold(model_.equality_row(i), {0, 0}, ray)) return false;
    }
    for (Index j = 0; j < n_; ++j) {
      if (model_.hessian(j, j) != 0) {
        for (Index k = 0; k < n_; ++k) row_[k] = model_.hessian(j, k);
        if (!hold(row_.data(), {0, 0}, ray)) return false;
      }
      const Limits<T> bounds = variable_limits(model_.problem, j);
      if (ray[j] == 0 || !std::isfinite(bounds.side(ray[j]))) continue;
      row_.array() = 0;
      row_[j] = 1;
      if (!hold(row_.data(), bounds, ray)) return false;
    }
    for (Index i = 0; i < model_.m(); ++i) {
      watch_.poll_at(i);
      Limits<T> limits = row_limits(model_.problem, i);
      if (limits.above.steepest() < infinity<T>) limits.upper = infinity<T>;
      if (limits.below.steepest() < infinity<T>) limits.lower = -infinity<T>;
      if (limits.slack(0) == infinity<T>) continue;
      if (!hold(model_.source().row(i, row_.data()), limits, ray)) return false;
    }
    return true;
  }

  /// Takes in a row if the ray nears one of its sides. False if it does so plainly.
  bool hold(const T* row, const Limits<T>& limits, const Buffer<T>& ray) {
    constexpr T plainly = by_precision<T>(1e-6, 1e-3);  // A cosine that no method's error explains.
    const ExactSum<T> product = exact_dot(row, n_, ray.data());
    const T drift = std::abs(product.value());
    if (drift <= epsilon<T> * product.size || !std::isfinite(limits.side(product.value()))) {
      return true;
    }
    normal_ = Eigen::Map<const Vector<T>>(row, n_).array() * model_.column_scale.array();
    const T length = scaled_norm(row, model_.column_scale.data(), n_);
    if (!(drift <= plainly * length * size_)) return false;
    if (held_.empty()) qr_.reset(n_);
    // Many rows along a ray are nearly all implied by the first few.
    constexpr Index tried_each = 8;
    if (++drifting_ > tried_each * n_) return true;
    watch_.poll();
    normal_.array() /= length;
    if (!qr_.try_append(normal_.data())) return true;
    held_.append(row, n_);
    lengths_.push_back(length);
    return true;
  }

  void project(Buffer<T>& ray) {
    Buffer<T> drifts(lengths_.size());
    for (Index k = 0; k < lengths_.size(); ++k) {
      drifts[k] = exact_dot(held_.data() + k * n_, n_, ray.data()).value() / lengths_[k];
    }
    qr_.shortest_with_products(drifts, normal_);
    ray.array() -= normal_.array() * model_.column_scale.array();
  }

  const Model<T>& model_;
  const Watch& watch_;
  Index n_;
  UpdatedQr<T> qr_;
  Buffer<T> held_;  // Row after row.
  Buffer<T> lengths_;
  Buffer<T> row_;
  Buffer<T> normal_;
  T size_ = 0;
  Index drifting_ = 0;
};

}  // namespace tallqp::detail
