// An interior point on a working set.
#pragma once

#include "tallqp/support/buffer.hpp"
#include "tallqp/support/numbers.hpp"

namespace tallqp::detail {

/// A scaled point, and a slack and a multiplier for each pair of the working set.
template <class T>
struct Iterate {
  Buffer<T> x;
  Buffer<T> s;
  Buffer<T> z;
};

/// The largest step along `change` that keeps positive `values` nonnegative; may be infinite.
template <class Values, class Change>
auto step_to_boundary(const Values& values, const Change& change) {
  using T = typename Values::Scalar;
  const T rate = values.size() == 0 ? 0 : -(change / values).minCoeff();
  return rate > 0 ? 1 / rate : infinity<T>;
}

}  // namespace tallqp::detail
