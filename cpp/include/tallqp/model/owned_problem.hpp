// What it takes to derive one problem from another.
#pragma once

#include <memory>

#include "tallqp/model/model.hpp"
#include "tallqp/sources/stacked.hpp"

namespace tallqp::detail {

/// A problem with the arrays that it does not share with the one it came from.
template <class T>
struct OwnedProblem {
  Problem<T> problem;
  Buffer<T> P;
  Buffer<T> q;
  Buffer<T> G;
  Buffer<T> h;
  Buffer<T> h_lower;
  Buffer<T> A;
  Buffer<T> b;
  Buffer<T> lb;
  Buffer<T> ub;
  Buffer<T> penalty;
  Buffer<T> quadratic_penalty;

  void push_row(const Limits<T>& limits) {
    h_lower.push_back(limits.lower);
    h.push_back(limits.upper);
    penalty.push_back(limits.penalty);
  }

  /// Makes the problem use the rows' limits that were pushed.
  void bind_rows() {
    const bool any_soft = (penalty.array() < infinity<T>).any();
    problem.h = h.view();
    problem.h_lower = h_lower.view();
    problem.penalty = any_soft ? penalty.view() : VectorView<T>();
    problem.quadratic_penalty = {};
  }
};

template <class T>
Rows<T> stack(const Rows<T>& top, const Rows<T>& bottom) {
  return Rows<T>(std::make_shared<StackedRows<T>>(top.detail_source(), bottom.detail_source()));
}

}  // namespace tallqp::detail
