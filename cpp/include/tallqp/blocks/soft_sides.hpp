// The block of the soft sides' violations t ≥ 0, each of which is eliminated into its own side.
#pragma once

#include <algorithm>

#include "tallqp/blocks/orthant.hpp"
#include "tallqp/blocks/soft_centre.hpp"

namespace tallqp::detail {

template <class T>
class SoftSides : public Orthant<T> {
 public:
  using Orthant<T>::Orthant;

  /// A soft side pulls on x = 0 about as hard as its price allows, so an outlier does not draw x
  /// out to its own size.
  void weigh_start(Buffer<T>& weights) const override {
    for (Index j = set_.first_soft(); j < set_.sides(); ++j) {
      const T distance = std::max(std::abs(set_.limits()[j]), T(1));
      if (!set_.soft_slack_of(j).is_member()) weights[j] *= set_.slope(j, distance, {}) / distance;
    }
  }

  /// μ is each pair's share of what the cost may yet fall by. The hard sides follow it.
  void start(const LeastSquares<T>& found, Iterate<T>& point) const override {
    const Index first = set_.first_soft();
    if (first == set_.sides()) return;
    T slopes = 0;
    T costs = 0;
    T count = 0;
    for (Index j = first; j < set_.sides(); ++j) {
      const bool counts = found.weights[j] > 0;
      const T distance = (counts ? std::abs(point.s[j]) : 0) + negligible_share<T>;
      const T slope = set_.slope(j, distance, point.z);
      slopes += slope;
      costs += slope * distance;
      count += counts ? 1 : 0;
    }
    auto s = point.s.range(set_.first_inequality(), first);
    auto z = point.z.range(set_.first_inequality(), first);
    const T mu =
        (found.inflation * (costs + found.fall) + (s * z).sum()) / (count + 1 + T(s.size()));
    // A head's multiplier sets its members' prices, so it stays, and comes before them.
    for (const Index head : set_.heads()) {
      if (head < first) point.s[head] = std::max(point.s[head], mu / point.z[head]);
    }
    z = z.max((mu / s).min(slopes / T(set_.sides() - first)));
    s = s.max(mu / z);
    for (const bool members : {false, true}) {
      for (Index j = first; j < set_.sides(); ++j) {
        if (set_.soft_slack_of(j).is_member() == members)
          centre_soft_side(set_, j, point.s[j], mu, point);
      }
    }
  }

  void add_residuals(const Iterate<T>& point, BlockResiduals<T>& residuals) const override {
    residuals.soft.resize(set_.soft_slacks().size());
    for_each([&](const SoftSlack<T>& slack, Index r, Index pair) {
      const T t = point.s[pair];
      residuals.primal[slack.side] -= t;
      T& dual = residuals.soft[r];
      dual = slack.marginal_cost(t, point.z) - point.z[slack.side] - point.z[pair];
      // A side of high price has a huge multiplier here, whose rounding is no dual residual.
      if (std::abs(dual) < sum_noise<T> * point.z[pair]) dual = 0;
      if (slack.is_member()) return;
      residuals.objective += t * (slack.linear + slack.quadratic * t / 2);
      // An outlier's cost is nearly all constant, and would make any gap look small.
      residuals.constant += slack.linear * std::max(t - horizon<T> * (1 + residuals.x_size), T(0));
    });
  }

  void scale(Linearisation<T>& at, Buffer<T>& inverse_weights) override {
    this->invert(at);
    inverse_curvature_.resize(set_.soft_slacks().size());
    for_each([&](const SoftSlack<T>& slack, Index r, Index pair) {
      if (slack.needs_no_barrier()) at.inverse_s[pair] = at.inverse_z[pair] = 0;
      inverse_curvature_[r] = 1 / (slack.quadratic + at.point.z[pair] * at.inverse_s[pair]);
      inverse_weights[slack.side] += inverse_curvature_[r];
    });
  }

  void reduce(const Linearisation<T>& at, Direction<T>& direction) const override {
    for_each([&](const SoftSlack<T>& slack, Index r, Index pair) {
      direction.right_side[slack.side] += inverse_curvature_[r] * own_side(at, direction, r, pair);
    });
  }

  void recover(const Linearisation<T>& at, Direction<T>& direction) const override {
    Buffer<T>& dz = direction.dz;
    for_each([&](const SoftSlack<T>& slack, Index r, Index pair) {
      const T price_change = slack.is_member() ? slack.linear * dz[slack.head] : 0;
      const T dt = inverse_curvature_[r] *
                   (dz[slack.side] - price_change + own_side(at, direction, r, pair));
      direction.ds[pair] = dt;
      dz[pair] = (direction.target[pair] - at.point.z[pair] * dt) * at.inverse_s[pair];
    });
  }

 protected:
  using Orthant<T>::set_;

  std::pair<Index, Index> pairs() const final { return {set_.sides(), set_.pairs()}; }

  /// Calls `visit(soft slack, its place, its pair)`.
  template <class Visitor>
  void for_each(const Visitor& visit) const {
    const Buffer<SoftSlack<T>>& slacks = set_.soft_slacks();
    for (Index r = 0, first = set_.sides(); r < slacks.size(); ++r) visit(slacks[r], r, first + r);
  }

  /// The right-hand side of a soft slack's own equation.
  static T own_side(const Linearisation<T>& at, const Direction<T>& direction, Index r,
                    Index pair) {
    return direction.target[pair] * at.inverse_s[pair] - at.residuals.soft[r];
  }

  Buffer<T> inverse_curvature_;  // Of each soft slack's cost and barrier.
};

}  // namespace tallqp::detail
