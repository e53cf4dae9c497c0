// The problem as the methods see it: in variables x̂ = x / column_scale, with the cost times
// cost_scale. G stays where it is; the working set scales each row that it takes in.
#pragma once

#include <algorithm>

#include "tallqp/linalg/hessian.hpp"
#include "tallqp/model/sides.hpp"
#include "tallqp/support/random.hpp"

namespace tallqp::detail {

template <class T>
MatrixView<T> row_major_view(const Buffer<T>& entries, Index cols) {
  return {entries.data(), entries.size() / cols, cols, cols, 1};
}

/// A budget among the rows of G. Its members are the soft rows [first, head). Their cost is no part
/// of the objective: it adds to the value of the next row, whose upper side is the limit.
struct BudgetRows {
  Index first;
  Index head;
};

template <class T>
struct Model {
  Problem<T> problem;
  Hessian<T> hessian;
  bool convex = true;
  Buffer<T> equality_rows;  // A, row by row.
  Buffer<T> column_scale;
  bool equilibrated = false;
  bool restated = false;  // Its scales come from a frame, not from its own data.
  T curvature = 0;        // The largest entry of P under the column scales.
  T cost_scale = 1;
  Buffer<T> scaled_q;
  T cost_floor = 1;  // What a scaled gap is measured against where the objective is zero.

  /// Of the bounds and a sample of rows, in the caller's units, but for stand-ins for "no limit".
  T largest_side = 0;

  /// In a frame, a scaled violation that is mere rounding in the caller's terms.
  T grain = 0;

  /// How many of G's last rows are the caller's bounds, restated.
  Index bound_rows = 0;

  Buffer<BudgetRows> budgets;

  /// The budget that a row is a member or the head of, or -1.
  Index budget_of(Index row) const {
    if (budgets.empty() || row < budgets[0].first) return -1;
    const BudgetRows* found = std::partition_point(
        budgets.begin(), budgets.end(), [&](const BudgetRows& rows) { return rows.head < row; });
    return found == budgets.end() || row < found->first ? -1 : found - budgets.begin();
  }

  /// Calls `visit(first, last, budget)` for the members of each budget, and with -1 for the
  /// stretches of ordinary rows around them.
  template <class Visitor>
  void for_each_stretch(const Visitor& visit) const {
    Index next = 0;
    for (Index k = 0; k < budgets.size(); next = budgets[k++].head + 1) {
      if (next < budgets[k].first) visit(next, budgets[k].first, -1);
      visit(budgets[k].first, budgets[k].head, k);
    }
    if (next < m()) visit(next, m(), -1);
  }

  /// Whether the objective has a part from soft rows.
  bool pays_for_rows() const {
    if (budgets.empty() || !has_soft_rows(problem)) return has_soft_rows(problem);
    bool pays = false;
    for (const BudgetRows& budget : budgets) pays = pays || row_limits(problem, budget.head).soft();
    for_each_stretch([&](Index first, Index last, Index budget) {
      for (Index i = first; i < last && budget < 0 && !pays; ++i)
        pays = row_limits(problem, i).soft();
    });
    return pays;
  }

  /// Whether a side, or a violation, may be what rounding leaves of a difference of other sides,
  /// and is no more than that of its row's terms at a point of ordinary size. `length` is that of
  /// the scaled row.
  bool is_rounded_zero(T side, T length) const {
    return std::abs(side) <= few_roundings<T> * std::min(length, largest_side);
  }

  /// A row's scaled length. That of a budget's head stands for its members too.
  T length_of(Index row, const T* entries) const {
    T length = scaled_norm(entries, column_scale.data(), n());
    const Index budget = budget_of(row);
    if (budget < 0 || row != budgets[budget].head) return length;
    Buffer<T> room(n());
    for (Index i = budgets[budget].first; i < row; ++i) {
      const Price<T> price = row_limits(problem, i).above;
      if (!price.soft()) continue;
      // A row of zeros may still cost something.
      const T own = scaled_norm(source().row(i, room.data()), column_scale.data(), n());
      length += price.linear * (own > 0 ? own : std::abs(problem.h[i]));
    }
    return length;
  }

  Index n() const { return problem.q.size(); }
  Index m() const { return problem.G.rows(); }
  Index p() const { return problem.A.rows(); }
  const RowSource<T>& source() const { return *problem.G.detail_source(); }
  const T* equality_row(Index i) const { return equality_rows.data() + i * n(); }

  /// Copies A, and lets go of the caller's P and A.
  void load_equalities() {
    Buffer<T> entries(p() * n());
    for (Index i = 0; i < p(); ++i) {
      for (Index j = 0; j < n(); ++j) entries[i * n() + j] = problem.A(i, j);
    }
    equality_rows.swap(entries);
    problem.A = row_major_view(equality_rows, n());
    problem.P = {};
  }

  /// The size of the scaled numbers that a method handles at x.
  T extent(const Buffer<T>& x) const {
    return std::max(max_abs(x.array() / column_scale.array()), T(1));
  }

  void unscale(const Buffer<T>& scaled_x, Buffer<T>& x) const {
    x = scaled_x.array() * column_scale.array();
  }

  /// out = P̂x̂.
  void curve(const Buffer<T>& scaled_x, Buffer<T>& out) const {
    if (hessian.is_zero()) {
      out.assign(n(), T(0));
      return;
    }
    unscale(scaled_x, scratch);
    out.resize(n());
    hessian.multiply(scratch.data(), out.data());
    out.array() *= cost_scale * column_scale.array();
  }

  /// The scaled cost at x̂, and its gradient.
  T evaluate_cost(const Buffer<T>& scaled_x, Buffer<T>& gradient) const {
    curve(scaled_x, gradient);
    const T value = ((gradient.array() / 2 + scaled_q.array()) * scaled_x.array()).sum();
    gradient.array() += scaled_q.array();
    return value;
  }

  /// Adds P̂.
  template <class Stored>
  void add_hessian_to(Symmetric<Stored>& matrix) const {
    hessian.add_to(matrix, cost_scale, column_scale.data());
  }

  mutable Buffer<T> scratch;
};

/// One row from each of `count` equal stretches of G, in order; all rows if there are no more.
/// The jitter keeps the sample from falling into step with a grid that generated G.
inline Buffer<Index> sample_rows(Index m, Index count) {
  Random random;
  count = std::min(count, m);
  Buffer<Index> rows(count);
  if (count == 0) return rows;
  const Index least_length = m / count;
  const Index left_over = m % count;
  for (Index k = 0, first = 0, owed = 0; k < count; ++k) {
    owed += left_over;
    const Index length = least_length + (owed >= count ? 1 : 0);
    owed -= owed >= count ? count : 0;
    rows[k] = first + random.below(length);
    first += length;
  }
  return rows;
}

/// Roughly.
template <class T>
Index count_soft_rows(const Model<T>& model) {
  constexpr Index enough = 256;
  const Buffer<Index> sample = sample_rows(model.m(), enough);
  Index count = 0;
  for (const Index row : sample) count += row_limits(model.problem, row).soft() ? 1 : 0;
  return count * model.m() / std::max<Index>(sample.size(), 1);
}

}  // namespace tallqp::detail
