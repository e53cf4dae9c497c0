// The parts of an optimal result that its derivatives depend on.
#pragma once

#include <vector>

#include "tallqp/views.hpp"

namespace tallqp::detail {

template <class T>
struct Optimum {
  VectorView<T> x;
  VectorView<T> z;
  VectorView<T> z_box;
  VectorView<T> budget_multipliers{};
  std::vector<VectorView<T>> budget_z{};
};

}  // namespace tallqp::detail
