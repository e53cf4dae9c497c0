// The blocks of a working set, in order. A new kind of constraint is listed here.
#pragma once

#include <array>

#include "tallqp/blocks/budgets.hpp"
#include "tallqp/blocks/cones.hpp"
#include "tallqp/blocks/sides.hpp"

namespace tallqp::detail {

template <class T>
class Blocks {
 public:
  explicit Blocks(const WorkingSet<T>& set)
      : sides_(set),
        soft_sides_(set),
        budgets_(set),
        cones_(set),
        list_{&sides_, set.model().is_separable() ? &soft_sides_ : &budgets_, &cones_},
        has_cones_(set.model().cones() > 0) {}

  auto begin() const { return list_.begin(); }
  auto end() const { return list_.end() - (has_cones_ ? 0 : 1); }

 private:
  Sides<T> sides_;
  SoftSides<T> soft_sides_;
  Budgets<T> budgets_;
  ConeBlock<T> cones_;
  std::array<ConstraintBlock<T>*, 3> list_;
  bool has_cones_;
};

}  // namespace tallqp::detail
