// The block of the inequalities c'x + s = limit, with s ≥ 0.
#pragma once

#include <algorithm>

#include "tallqp/blocks/orthant.hpp"

namespace tallqp::detail {

template <class T>
class Sides final : public Orthant<T> {
  using Orthant<T>::set_, Orthant<T>::own;

 public:
  using Orthant<T>::Orthant;

  /// Mehrotra's shifts, for the hard sides.
  void start(const LeastSquares<T>& found, Iterate<T>& point) const override {
    const Index first = set_.first_inequality();
    const auto counts = found.weights.range(first, set_.first_soft());
    auto s = point.s.range(first, set_.first_soft());
    auto z = point.z.range(first, set_.first_soft());
    if (s.size() == 0) return;
    const T count = std::max(counts.sum(), T(1));
    const bool keep = found.keeps_feasible && s.minCoeff() > 0;
    // The floors matter when an estimate is all zeros, as for a problem without a cost.
    constexpr T floor = by_precision<T>(1e-7, 1e-3);
    constexpr T least_share = 0.01;  // Of the mean, so that no pair starts on the boundary.
    if (!keep) s += std::max(-overshoot<T> * s.minCoeff(), T(0));
    z += std::max(-overshoot<T> * z.minCoeff(), T(0));
    if (!keep && (s * counts).sum() < floor * count) s += 1;
    if ((z * counts).sum() < floor * count) z += 1;
    const T product = (s * z * counts).sum();
    const T s_sum = (s * counts).sum();
    const T z_sum = (z * counts).sum();
    if (!keep) s += std::max(product / (2 * z_sum + floor), least_share * s_sum / count + floor);
    z += std::max(product / (2 * s_sum + floor), least_share * z_sum / count + floor);
    if (!keep) s += (found.inflation - 1) * s_sum / count;
    z += (found.inflation - 1) * z_sum / count;
    const T mu = counts.sum() > 0 ? (s * z * counts).sum() / count : 1;
    z = (counts > 0).select(z, mu / s);
  }

  void add_residuals(const Iterate<T>& point, BlockResiduals<T>& residuals) const override {
    residuals.primal.array() += point.s.range(0, set_.sides()) - set_.limits().array();
  }

  void scale(Linearisation<T>& at, Buffer<T>& inverse_weights) override {
    this->invert(at);
    own(inverse_weights) += own(at.point.s) * own(at.inverse_z);
  }

  void reduce(const Linearisation<T>& at, Direction<T>& direction) const override {
    own(direction.right_side) -= own(direction.target) * own(at.inverse_z);
  }

  void recover(const Linearisation<T>& at, Direction<T>& direction) const override {
    own(direction.ds) =
        (own(direction.target) - own(at.point.s) * own(direction.dz)) * own(at.inverse_z);
  }

 protected:
  std::pair<Index, Index> pairs() const override { return {set_.first_inequality(), set_.sides()}; }
};

}  // namespace tallqp::detail
