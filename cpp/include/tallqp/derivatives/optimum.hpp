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

/// The derivatives of a function of the solution. An empty vector stands for zeros.
template <class T>
struct Cotangent {
  VectorView<T> x;
  VectorView<T> z{};
  VectorView<T> y{};
  VectorView<T> z_box{};
};

}  // namespace tallqp::detail
