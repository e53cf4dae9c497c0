// A problem with the arrays that it does not share with the one it came from.
#pragma once

#include <algorithm>
#include <array>
#include <memory>
#include <vector>

#include "tallqp/model/fields.hpp"
#include "tallqp/model/model.hpp"
#include "tallqp/sources/stacked.hpp"
#include "tallqp/support/watch.hpp"

namespace tallqp::detail {

template <class T>
struct OwnedProblem {
  Problem<T> problem;
  Buffer<BudgetRows> budgets;
  Buffer<T> P;
  Buffer<T> q;
  Buffer<T> G;
  Buffer<T> A;
  Buffer<T> b;
  Buffer<T> lb;
  Buffer<T> ub;
  std::array<Buffer<T>, row_vectors<T>.size()> of_rows;  // As in `row_vectors`.
  std::vector<Buffer<T>> cone_sides;

  Index rows() const { return of_rows[0].size(); }

  /// Starts as the problem of a model, but for P.
  void share(const Model<T>& other) {
    problem = other.problem;
    budgets = other.budgets;
  }

  /// `hessian`, if given, stands for P.
  Model<T> model(const Hessian<T>* hessian = nullptr) const {
    Model<T> made(problem, hessian != nullptr ? *hessian : Hessian<T>(problem.P, problem.q.size()));
    made.budgets = budgets;
    return made;
  }

  void push_bounds(const Limits<T>& bounds) {
    lb.push_back(bounds.lower);
    ub.push_back(bounds.upper);
  }

  /// A vector comes into being with the first row that needs it.
  void push_row(Limits<T> limits) {
    if (limits.upper == infinity<T>) limits.above = limits.below;
    if (limits.lower == -infinity<T>) limits.below = limits.above;
    const Index count = rows();
    const auto push = [&](Buffer<T>& values, T value, T usual) {
      if (values.empty() && value == usual) return;
      if (values.empty()) values.assign(count, usual);
      values.push_back(value);
    };
    const auto push_lower = [&](Buffer<T>& values, T value, const Buffer<T>& upper, T usual) {
      if (values.empty() && value == (upper.empty() ? usual : upper[count])) return;
      if (values.empty())
        upper.empty() ? values.assign(count, usual) : values.assign(upper.data(), count);
      values.push_back(value);
    };
    auto& [h, h_lower, linear, quadratic, linear_lower, quadratic_lower, cap] = of_rows;
    h.push_back(limits.upper);
    push(h_lower, limits.lower, -infinity<T>);
    push(linear, limits.above.linear, infinity<T>);
    push(quadratic, limits.above.quadratic, 0);
    push_lower(linear_lower, limits.below.linear, linear, infinity<T>);
    push_lower(quadratic_lower, limits.below.quadratic, quadratic, 0);
    push(cap, std::min(limits.above.cap, limits.below.cap), infinity<T>);
  }

  /// Restates the problem's cones in the move from `origin`, exactly.
  void shift_cones(const Buffer<T>& origin, const Watch& watch) {
    RowRoom<T> room;
    for (Cones<T>& cones : problem.cones) {
      const Index count = count_of(cones);
      const Index r = cones.f.cols();
      if (count == 0) continue;
      Buffer<T>& sides = cone_sides.emplace_back(count * (1 + r));
      for (Index i = 0; i < count; ++i) {
        const Cone<T> cone{&cones, 0, i};
        for (Index j = 0; j <= r; ++j) {
          watch.poll_at(i * (1 + r) + j, origin.size());
          const ExactSum<T> value = exact_dot(cone.row(j, room), origin.data());
          sides[j == 0 ? i : count + i * r + j - 1] =
              -cone.sign(j) * value.minus(cone.sign(j) * cone.side(j));
        }
      }
      cones.d = {sides.data(), count};
      cones.f = {sides.data() + count, count, r, r, 1};
    }
  }

  /// Makes the problem use each array that is here, for n variables.
  void bind(Index n) {
    for (const auto& [own, view] :
         {std::pair{&q, &problem.q}, {&b, &problem.b}, {&lb, &problem.lb}, {&ub, &problem.ub}}) {
      if (!own->empty()) *view = own->view();
    }
    if (!P.empty()) problem.P = row_major_view(P, n);
    if (!G.empty()) problem.G = row_major_view(G, n);
    if (!A.empty()) problem.A = row_major_view(A, n);
    for (std::size_t k = 0; k < of_rows.size() && rows() > 0; ++k)
      problem.*row_vectors<T>[k] = of_rows[k].view();
  }
};

template <class T>
Rows<T> stack(const Rows<T>& top, const Rows<T>& bottom) {
  if (top.empty() != bottom.empty()) return top.empty() ? bottom : top;
  return Rows<T>(share_in_arena<StackedRows<T>>(top.detail_source(), bottom.detail_source()));
}

}  // namespace tallqp::detail
