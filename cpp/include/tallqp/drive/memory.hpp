// What a solve leaves for the next.
#pragma once

#include <memory>

#include "tallqp/methods/active_set.hpp"
#include "tallqp/prepare/frame.hpp"

namespace tallqp::detail {

template <class T>
struct LossTrace;

template <class T>
struct Memory {
  Candidate<T> solution;
  Buffer<Index> rows;   // The last working set,
  Buffer<Index> cones;  // with its cones.
  Frame<T> frame;       // The one that the solution was found in.

  /// The method that found the solution, until P, A, G or the scales change.
  std::unique_ptr<ActiveSet<T>> active_set;

  /// Until G changes. It refers to the model. A shared pointer needs no definition of it.
  std::shared_ptr<LossTrace<T>> losses;

  bool empty() const { return solution.x.empty(); }
};

}  // namespace tallqp::detail
