// How much memory a Solver sets aside, so that its later solves need not ask the system for any.
#pragma once

#include "tallqp/model/model.hpp"

namespace tallqp::detail {

/// Zero for a problem whose solves use the heap in any case, or take so long that this cannot show.
template <class T>
std::size_t bytes_to_reserve(const Model<T>& model) {
  if (!model.is_dense || !model.is_separable() || model.cones() > 0) return 0;
  // The worst is a proof in another frame, by a method on every row. Each problem on that way has
  // its own copies, vectors and factors, and blocks are rounded up and never merged. The counts are
  // generous, since pages that are never written to cost nothing.
  constexpr Index copies = 12;
  constexpr Index vectors = 1000;
  constexpr Index factors = 200;
  constexpr Index least = 200'000;
  constexpr std::size_t most_bytes = std::size_t{1} << 30U;
  const Index n = model.n();
  const Index rows = model.m() + model.p() + n;
  const std::size_t bytes = bytes_of<T>(least + rows * (copies * n + vectors) + factors * n * n);
  return bytes <= most_bytes ? bytes : 0;
}

}  // namespace tallqp::detail
