// The problem as the methods see it: in variables x̂ = x / column_scale, with the cost times
// cost_scale. G stays where it is; the working set scales each row that it takes in.
#pragma once

#include <algorithm>
#include <memory>

#include "tallqp/linalg/hessian.hpp"
#include "tallqp/model/cone.hpp"
#include "tallqp/model/sides.hpp"
#include "tallqp/sources/owned.hpp"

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
  Model() = default;
  /// `P` stands for the problem's. A is copied.
  Model(Problem<T> given, Hessian<T> P) : problem(std::move(given)), hessian(std::move(P)) {
    load_equalities();
    for (const Cones<T>& family : problem.cones) {
      cone_ends.push_back(cones() + count_of(family));
      cone_rows += count_of(family) * (1 + family.f.cols());
    }
  }

  Problem<T> problem;
  Hessian<T> hessian;
  bool convex = true;
  /// Whether P and A are dense, and so is the Newton system. If not, nothing may be n×n or m×n.
  bool is_dense = true;
  Buffer<T> equality_rows;  // A, row by row, if it is dense.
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

  /// Cones are numbered through. For each of the problem's `Cones`, the number after its last.
  Buffer<Index> cone_ends;
  Index cone_rows = 0;

  Index cones() const { return cone_ends.empty() ? 0 : cone_ends[cone_ends.size() - 1]; }
  Index first_cone(Index family) const { return family == 0 ? 0 : cone_ends[family - 1]; }
  Cone<T> cone(Index number) const {
    const Index family =
        std::upper_bound(cone_ends.begin(), cone_ends.end(), number) - cone_ends.begin();
    return {&problem.cones[std::size_t(family)], family, number - first_cone(family)};
  }

  /// The budget that a row is a member or the head of, or -1.
  Index budget_of(Index row) const {
    if (budgets.empty() || row < budgets[0].first) return -1;
    const BudgetRows* found = std::partition_point(
        budgets.begin(), budgets.end(), [&](const BudgetRows& rows) { return rows.head < row; });
    return found == budgets.end() || row < found->first ? -1 : found - budgets.begin();
  }

  /// Whether each row is a constraint or a cost by itself.
  bool is_separable() const { return budgets.empty(); }
  bool stands_alone(Index row) const { return budget_of(row) < 0; }

  /// Whether a row counts in the value of a later one, its head, and nowhere else.
  bool is_member(Index row) const { return budget_of(row) >= 0 && !is_head(row); }
  bool is_head(Index row) const { return !stands_alone(row) && row == head_of(row); }
  Index head_of(Index row) const { return budgets[budget_of(row)].head; }

  Buffer<Index> heads() const {
    Buffer<Index> rows;
    for (const BudgetRows& budget : budgets) rows.push_back(budget.head);
    return rows;
  }

  // These take the rows of G and then those of A.

  RowView<T> row(Index i, RowRoom<T>& room) const {
    if (i < m()) return source().entries(i, room);
    return problem.sparse_A.empty() ? RowView<T>{equality_row(i - m()), n()}
                                    : problem.sparse_A.detail_source()->entries(i - m(), room);
  }
  const T* dense_row(Index i, T* room) const {
    if (i < m()) return source().row(i, room);
    return problem.sparse_A.empty() ? equality_row(i - m())
                                    : problem.sparse_A.detail_source()->row(i - m(), room);
  }
  Limits<T> limits(Index i) const {
    return i < m() ? row_limits(problem, i) : Limits<T>{problem.b[i - m()], problem.b[i - m()]};
  }
  /// The part of those that feasibility depends on.
  Limits<T> constraint(Index i) const { return is_member(i) ? limits(i) : limits(i).hard_part(); }

  /// Calls `visit(i, row, value, limits)` for each row but the members, whose costs at x count in
  /// their heads' values, until that returns false. If x `is_ray`, the limits are as from far away.
  template <class Visitor>
  bool for_each_value(const Buffer<T>& x, bool is_ray, const Watch& watch,
                      const Visitor& visit) const {
    RowRoom<T> room;
    ExactSum<T> spent;
    for (Index i = 0; i < m() + p(); ++i) {
      watch.poll_at(i);
      const RowView<T> entries = row(i, room);
      const Limits<T> own = is_ray ? limits(i).recession() : limits(i);
      ExactSum<T> value = exact_dot(entries, x.data());
      if (!std::isfinite(value.size)) entries.require_finite("G", i);
      if (is_member(i)) {
        if (value.minus(own.upper) > 0)
          spent.add({value.minus(own.upper), 0, value.size}, own.above.linear);
        continue;
      }
      if (is_head(i)) value.add(std::exchange(spent, {}));
      if (!visit(i, entries, value, own)) return false;
    }
    return true;
  }

  /// Makes `entries` and `sides` those of the one row that a head is while no member crosses its
  /// kink from x.
  void linearise(Index head, const Buffer<T>& x, const Watch& watch, Buffer<T>& entries,
                 Limits<T>& sides) const {
    RowRoom<T> room;
    entries.resize(n());
    row(head, room).copy_to(entries.data(), n());
    sides = limits(head);
    for (Index i = budgets[budget_of(head)].first; i < head; ++i) {
      watch.poll_at(i, row_length());
      const Limits<T> own = limits(i);
      const RowView<T> member = row(i, room);
      if (!(own.above.soft() && dot_row(member, x.data()) > own.upper)) continue;
      add_row_to(member, own.above.linear, entries.data());
      sides.upper += own.above.linear * own.upper;
    }
  }

  /// Calls `visit(first, last, head)` for the members of each budget, and with -1 for the
  /// stretches of ordinary rows around them.
  template <class Visitor>
  void for_each_stretch(const Visitor& visit) const {
    Index next = 0;
    for (const auto& [first, head] : budgets) {
      if (next < first) visit(next, first, -1);
      visit(first, head, head);
      next = head + 1;
    }
    if (next < m()) visit(next, m(), -1);
  }

  /// Whether the objective has a part from soft rows.
  bool pays_for_rows() const {
    if (budgets.empty() || !has_soft_rows(problem)) return has_soft_rows(problem);
    for (Index i = 0; i < m(); ++i) {
      if (!is_member(i) && limits(i).soft()) return true;
    }
    return false;
  }

  /// Whether a side, or a violation, may be what rounding leaves of a difference of other sides,
  /// and is no more than that of its row's terms at a point of ordinary size. `length` is that of
  /// the scaled row.
  bool is_rounded_zero(T side, T length) const {
    return std::abs(side) <= few_roundings<T> * std::min(length, largest_side);
  }

  /// A row's scaled length. That of a budget's head stands for its members too.
  T length_of(Index row, RowView<T> entries) const {
    T length = scaled_norm(entries, column_scale.data());
    if (!is_head(row)) return length;
    RowRoom<T> room;
    for (Index i = budgets[budget_of(row)].first; i < row; ++i) {
      const Loss<T> price = row_limits(problem, i).above;
      if (!price.soft()) continue;
      // A row of zeros may still cost something.
      const T own = scaled_norm(source().entries(i, room), column_scale.data());
      length += price.linear * (own > 0 ? own : std::abs(problem.h[i]));
    }
    return length;
  }

  Index n() const { return problem.q.size(); }
  Index m() const { return problem.G.rows(); }
  Index p() const { return problem.b.size(); }
  /// Those of G, of A and of the cones.
  Index all_rows() const { return m() + p() + cone_rows; }
  /// What reading a row of G takes.
  Index row_length() const { return is_dense ? n() : 1 + Index(source().entries_per_row()); }
  const RowSource<T>& source() const { return *problem.G.detail_source(); }
  const T* equality_row(Index i) const { return equality_rows.data() + i * n(); }

  /// Copies A, and lets go of the caller's P and A.
  void load_equalities() {
    const std::shared_ptr<const RowSource<T>> sparse = problem.sparse_A.detail_source();
    Buffer<T> entries(problem.A.rows() * n());
    for (Index i = 0; i < problem.A.rows(); ++i) {
      for (Index j = 0; j < n(); ++j) entries[i * n() + j] = problem.A(i, j);
    }
    equality_rows.swap(entries);
    problem.A = row_major_view(equality_rows, n());
    forget_given_hessian();
    if (sparse->rows() == 0 || sparse->is_own()) return;
    problem.sparse_A =
        Rows<T>(copy_nonzeros(*sparse, sparse->entries_per_row() * double(p()), Watch()));
  }

  void forget_given_hessian() {
    problem.P = {};
    problem.sparse_P = {};
  }

  void make_dense() {
    hessian.make_dense();
    if (!problem.sparse_A.empty()) {
      equality_rows.resize(p() * n());
      problem.sparse_A.detail_source()->copy(0, p(), equality_rows.data());
      problem.A = row_major_view(equality_rows, n());
      problem.sparse_A = {};
    }
    is_dense = true;
  }

  void make_sparse() {
    hessian.make_sparse();
    is_dense = false;
  }

  /// The size of the scaled numbers that a method handles at x.
  T extent(const Buffer<T>& x) const {
    return std::max(max_abs(x.array() / column_scale.array()), T(1));
  }

  void unscale(const Buffer<T>& scaled_x, Buffer<T>& x) const {
    x = scaled_x.array() * column_scale.array();
  }

  /// Valid until the next call of this or of `curve`.
  VectorView<T> unscaled(const Buffer<T>& scaled_x) const {
    unscale(scaled_x, scratch);
    return scratch.view();
  }

  /// out = P̂x̂.
  void curve(const Buffer<T>& scaled_x, Buffer<T>& out) const {
    if (hessian.is_zero()) {
      out.assign(n(), T(0));
      return;
    }
    out.resize(n());
    hessian.multiply(unscaled(scaled_x).data(), out.data());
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

template <class T>
bool has_curved_cost(const Hessian<T>& hessian, const Problem<T>& problem) {
  return !hessian.is_zero() || has_curved_losses(problem);
}

}  // namespace tallqp::detail
