// The blocks of a working set, in order. A new kind of constraint is listed here.
#pragma once

#include <array>

#include "tallqp/blocks/budgets.hpp"
#include "tallqp/blocks/sides.hpp"

namespace tallqp::detail {

template <class T>
class Blocks {
 public:
  explicit Blocks(const WorkingSet<T>& set)
      : sides_(set),
        soft_sides_(set),
        budgets_(set),
        list_{&sides_, set.model().is_separable() ? &soft_sides_ : &budgets_} {}

  auto begin() const { return list_.begin(); }
  auto end() const { return list_.end(); }

 private:
  Sides<T> sides_;
  SoftSides<T> soft_sides_;
  Budgets<T> budgets_;
  std::array<ConstraintBlock<T>*, 2> list_;
};

}  // namespace tallqp::detail
