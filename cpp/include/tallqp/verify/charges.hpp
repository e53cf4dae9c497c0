// A budget's multiplier λ is what its members are charged: each is a soft row at λ times its price.
#pragma once

#include <algorithm>

#include "tallqp/model/candidate.hpp"

namespace tallqp::detail {

template <class T>
class Charges {
 public:
  /// Takes each λ from the point, as far as its budget allows it.
  Charges(const Model<T>& model, const Candidate<T>& point) : model_(model) {
    if (model.budgets.empty()) return;
    multipliers_.assign(model.budgets.size(), T(0));
    for (Index k = 0; k < point.rows.size(); ++k) {
      const Index budget = model.budget_of(point.rows[k]);
      if (budget < 0 || point.rows[k] != model.budgets[budget].head) continue;
      multipliers_[budget] = row_limits(model.problem, point.rows[k]).allowed(point.z[k]);
    }
  }

  /// 1 for the rows of no budget, which is -1.
  T of(Index budget) const { return budget < 0 ? 1 : multipliers_[budget]; }

  Limits<T> limits(Index row) const {
    Limits<T> limits = row_limits(model_.problem, row);
    const Index budget = model_.budget_of(row);
    if (budget >= 0 && row != model_.budgets[budget].head)
      limits.above = limits.above.times(of(budget));
    return limits;
  }

 private:
  const Model<T>& model_;
  Buffer<T> multipliers_;
};

}  // namespace tallqp::detail
