// Takes budgets into the Newton system. A member's multiplier moves with its budget's, by some
// share of it. In terms of what is left, the budget is an ordinary side, with the normal
//
//     a + Σ share·c    over its members' normals c.
#pragma once

#include "tallqp/working_set/working_set.hpp"

namespace tallqp::detail {

template <class T>
class Coupling {
 public:
  explicit Coupling(const WorkingSet<T>& set) : set_(set) {}

  /// Gives the budgets those normals, until `release`. `share(soft_slack)` is asked of each member.
  template <class Share>
  void engage(const Share& share) {
    release();
    if (set_.budgets().empty()) return;
    shares_.assign(set_.soft_slacks().size(), T(0));
    for (Index r = 0; r < shares_.size(); ++r) {
      if (set_.soft_slacks()[r].budget >= 0) shares_[r] = share(r);
    }
    for (Index k = 0; k < set_.budgets().size(); ++k) {
      const Index side = set_.budgets()[k].side;
      weights_.assign(set_.sides(), T(0));
      weights_[side] = 1;
      distribute(weights_, 1);
      set_.multiply_transposed(weights_, normal_);
      set_.turn_budget(k, normal_);
    }
  }

  void release() const { set_.restore_budgets(); }

  /// With `sign` 1, from the system's multipliers to the true ones; with -1, back.
  void distribute(Buffer<T>& dz, T sign) const {
    for (Index r = 0; r < shares_.size(); ++r) {
      const auto& soft_slack = set_.soft_slacks()[r];
      if (soft_slack.budget >= 0) dz[soft_slack.side] += sign * shares_[r] * dz[soft_slack.budget];
    }
  }

  T share(Index soft_slack) const { return shares_[soft_slack]; }

 private:
  const WorkingSet<T>& set_;
  Buffer<T> shares_;
  Buffer<T> weights_;
  Buffer<T> normal_;
};

}  // namespace tallqp::detail
