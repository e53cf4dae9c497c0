// The block of soft sides among which some are members of budgets. A member's multiplier moves with
// its head's, by some share of it. In terms of what is left, the head is an ordinary side, with the
// normal  a + Σ share·c  over its members' normals c.
#pragma once

#include <algorithm>

#include "tallqp/blocks/soft_sides.hpp"

namespace tallqp::detail {

template <class T>
class Budgets final : public SoftSides<T> {
  using Base = SoftSides<T>;
  using Base::set_;

 public:
  using Base::Base;

  /// A head's row leaves its members out, and so says little of its multiplier.
  void estimate(const LeastSquares<T>& found, Iterate<T>& point) const override {
    for (const Index head : set_.heads())
      point.z[head] = head < set_.first_soft() ? std::max(point.z[head], found.gradient_size)
                                               : set_.slope(head, 1, {}) / 2;
  }

  void add_residuals(const Iterate<T>& point, BlockResiduals<T>& residuals) const override {
    Base::add_residuals(point, residuals);
    for_each_member([&](const SoftSlack<T>& member, Index, Index pair) {
      residuals.primal[member.head] += member.linear * point.s[pair];
    });
  }

  /// A head also gives way through each member, whose slack and soft slack are in parallel there.
  void scale(Linearisation<T>& at, Buffer<T>& inverse_weights) override {
    Base::scale(at, inverse_weights);
    couple([&](const SoftSlack<T>& member, Index r) {
      const Index j = member.side;
      const T share = member.linear * this->inverse_curvature_[r] / inverse_weights[j];
      inverse_weights[member.head] += share * member.linear * at.point.s[j] * at.inverse_z[j];
      return share;
    });
  }

  void reduce(const Linearisation<T>& at, Direction<T>& direction) const override {
    Buffer<T>& g = direction.right_side;
    for_each_member([&](const SoftSlack<T>& member, Index r, Index pair) {
      const Index j = member.side;
      g[member.head] += shares_[r] * (g[j] - at.point.s[j] * at.inverse_z[j] *
                                                 Base::own_side(at, direction, r, pair));
    });
    Base::reduce(at, direction);
  }

  void recover(const Linearisation<T>& at, Direction<T>& direction) const override {
    distribute(direction.dz);
    Base::recover(at, direction);
  }

  /// Calls `visit(soft slack, its place, its pair)`.
  template <class Visitor>
  void for_each_member(const Visitor& visit) const {
    if (set_.heads().empty()) return;
    this->for_each([&](const SoftSlack<T>& slack, Index r, Index pair) {
      if (slack.is_member()) visit(slack, r, pair);
    });
  }

  /// Gives the heads those normals, until the set restores them. `share(soft slack, its place)` is
  /// asked of each member.
  template <class Share>
  void couple(const Share& share) {
    set_.restore_normals();
    shares_.resize(set_.heads().empty() ? 0 : set_.soft_slacks().size());
    for_each_member(
        [&](const SoftSlack<T>& member, Index r, Index) { shares_[r] = share(member, r); });
    for (const Index head : set_.heads()) {
      weights_.assign(set_.sides(), T(0));
      weights_[head] = 1;
      distribute(weights_);
      set_.multiply_transposed(weights_, normal_);
      set_.replace_normal(head, normal_);
    }
  }

 private:
  /// From the system's multipliers to the true ones.
  void distribute(Buffer<T>& dz) const {
    for_each_member([&](const SoftSlack<T>& member, Index r, Index) {
      dz[member.side] += shares_[r] * dz[member.head];
    });
  }

  Buffer<T> shares_;
  Buffer<T> weights_;
  Buffer<T> normal_;
};

}  // namespace tallqp::detail
