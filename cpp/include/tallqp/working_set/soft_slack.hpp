// The variable t ≥ 0 for the violation of a soft side, with its loss in scaled units.
#pragma once

#include "tallqp/model/loss.hpp"
#include "tallqp/support/buffer.hpp"

namespace tallqp::detail {

/// t costs the loss without its cap. A side with a cap gets a second slack at that price.
template <class T>
struct SoftSlack : Loss<T> {
  Index side = 0;
  Index second = -1;
  Index head = -1;  // For a member, the side whose value its cost counts in.

  bool is_member() const { return head >= 0; }

  /// Without a linear price no optimum has t < 0. A barrier there would only make every side that
  /// holds degenerate, so a method may leave it out: the pair's multiplier is then zero.
  bool needs_no_barrier() const { return this->linear == 0 && !is_member(); }

  /// The derivative in t of its part of the Lagrangian, for the multipliers z.
  T marginal_cost(T t, const Buffer<T>& z) const {
    return is_member() ? this->linear * z[head] : this->linear + this->quadratic * t;
  }
};

}  // namespace tallqp::detail
