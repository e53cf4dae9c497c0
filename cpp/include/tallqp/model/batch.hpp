// Many problems of one shape.
#pragma once

#include <functional>

#include "tallqp/problem.hpp"

namespace tallqp::detail {

template <class T>
struct Batch {
  Index count = 0;
  Problem<T> shared;
  /// Sets the arrays that problem k has of its own, and leaves the others.
  std::function<void(Index k, Problem<T>&)> fill;
};

}  // namespace tallqp::detail
