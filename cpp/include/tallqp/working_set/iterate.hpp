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

/// The most of the way to the boundary that a step may go; rounding would take it the rest.
template <class T>
inline constexpr T nearly_all = by_precision<T>(0.9999, 0.999);

/// For a feasible method. It goes on the stored slack: in the normal matrix alone it jams the last
/// steps.
template <class T>
inline constexpr T slack_floor = by_precision<T>(1e-14, 1e-7);

/// Mehrotra's: a start is moved inside by this many times its worst violation.
template <class T>
inline constexpr T overshoot = 1.5;

/// For s·z after rows have joined, in μ. Smaller ones would cut the next step short.
template <class T>
inline constexpr T least_product = 0.2;

/// The largest step along `change` that keeps positive `values` nonnegative; may be infinite.
template <class Values, class Change>
auto step_to_boundary(const Values& values, const Change& change) {
  using T = typename Values::Scalar;
  const T rate = values.size() == 0 ? 0 : -(change / values).minCoeff();
  return rate > 0 ? 1 / rate : infinity<T>;
}

}  // namespace tallqp::detail
