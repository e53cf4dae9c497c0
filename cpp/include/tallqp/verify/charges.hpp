// The budgets' part in a verdict. A budget's multiplier λ is what its members are charged: each is
// a soft row at λ times its price. Its head is a row whose value includes what they spend.
#pragma once

#include "tallqp/model/candidate.hpp"
#include "tallqp/model/model.hpp"

namespace tallqp::detail {

template <class T>
class Charges {
 public:
  /// Takes each λ from the point, as far as its budget allows it.
  Charges(const Model<T>& model, const Candidate<T>& point)
      : model_(model), budgets_(model.budgets.size()), magnitudes_(budgets_.size() * model.n()) {
    for (Index k = 0; k < point.rows.size() && !budgets_.empty(); ++k) {
      const Index row = point.rows[k];
      if (model.is_head(row))
        budgets_[model.budget_of(row)].multiplier = model.limits(row).allowed(point.z[k]);
    }
  }

  /// The λ of a head or a member, and 1 for any other row or for -1.
  T of(Index row) const {
    return model_.stands_alone(row) ? 1 : budgets_[model_.budget_of(row)].multiplier;
  }

  Limits<T> limits(Index row) const {
    Limits<T> limits = row_limits(model_.problem, row);
    if (model_.is_member(row)) limits.above = limits.above.times(of(row));
    return limits;
  }

  /// The sum so far of the value of a row's head, and of the magnitudes of that sum's gradient.
  ExactSum<T>& spent(Index row) { return budgets_[model_.budget_of(row)].spent; }
  T* magnitudes(Index row) { return &magnitudes_[model_.budget_of(row) * model_.n()]; }

 private:
  struct Budget {
    T multiplier = 0;
    ExactSum<T> spent;
  };

  const Model<T>& model_;
  Buffer<Budget> budgets_;
  Buffer<T> magnitudes_;
};

}  // namespace tallqp::detail
