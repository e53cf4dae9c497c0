// Checks of the caller's data. G's entries are checked by the first pass that reads them.
#pragma once

#include <algorithm>
#include <iomanip>
#include <vector>

#include "tallqp/errors.hpp"
#include "tallqp/model/sides.hpp"
#include "tallqp/prepare/convexity.hpp"
#include "tallqp/result.hpp"
#include "tallqp/support/finite.hpp"
#include "tallqp/support/machine.hpp"

namespace tallqp::detail {

template <class T>
void require_length(const char* name, VectorView<T> values, Index length, const char* what) {
  if (!values.empty() && values.size() != length) {
    refuse(name, " has ", values.size(), " entries, but there are ", length, " ", what);
  }
}

template <class T>
void require_penalty(const char* name, VectorView<T> penalty) {
  const Index i = first_bad(penalty.data(), penalty.size(), [](T v) { return v >= 0; });
  if (i >= 0) refuse(name, "[", i, "] is ", penalty[i], ", but a penalty must be at least 0");
}

template <class T>
void validate_budget_shapes(const Budget<T>& budget, std::size_t k, Index n) {
  const Index m = budget.G.rows();
  if (m > 0 && budget.G.cols() != n)
    refuse("budgets[", k, "].G has ", budget.G.cols(), " columns, but q has ", n, " entries");
  if (budget.h.size() != m)
    refuse("budgets[", k, "].h has ", budget.h.size(), " entries, but its G has ", m, " rows");
  if (budget.penalty.size() != m)
    refuse("budgets[", k, "].penalty has ", budget.penalty.size(), " entries, but its G has ", m,
           " rows");
  require_length(join("budgets[", k, "].a").c_str(), budget.a, n, "variables");
}

template <class T>
void validate_budget_values(const Budget<T>& budget, std::size_t k) {
  const auto name = [&](const char* part) { return join("budgets[", k, "].", part); };
  require_side(name("h").c_str(), budget.h, T(1));
  require_finite(name("a").c_str(), budget.a);
  const Index i = first_bad(budget.penalty.data(), budget.penalty.size(),
                            [](T v) { return v >= 0 && v < absent_side<T>; });
  if (i >= 0)
    refuse(name("penalty"), "[", i, "] is ", budget.penalty[i],
           ", but it must be finite and at least 0");
  if (!(std::abs(budget.limit) < absent_side<T>))
    refuse(name("limit"), " is ", budget.limit, ", but it must be finite");
  // A later pass would know these rows only by their places below G's.
  Buffer<T> scratch;
  const Index n = budget.G.cols();
  constexpr Index stretch = 256;
  for (Index first = 0; first < budget.G.rows(); first += stretch) {
    const Index count = std::min(stretch, budget.G.rows() - first);
    const RowBlock<T> block = budget.G.detail_source()->read(first, count, scratch);
    if (block.stride == n && first_not_finite(block.data, count * n) < 0) continue;
    for (Index r = 0; r < count; ++r) {
      const Index j = first_not_finite(block.row(r), n);
      if (j >= 0) refuse(name("G"), "[", first + r, ", ", j, "] is ", block.row(r)[j]);
    }
  }
}

template <class T>
void validate_shapes(const Problem<T>& problem) {
  const Index n = problem.q.size();
  if (n == 0) refuse("q is empty: a problem needs at least one variable");
  if (!problem.P.empty() && (problem.P.rows() != n || problem.P.cols() != n)) {
    refuse("P is ", problem.P.rows(), " by ", problem.P.cols(), ", but q has ", n, " entries");
  }
  if (!problem.G.empty() && problem.G.cols() != n) {
    refuse("G has ", problem.G.cols(), " columns, but q has ", n, " entries");
  }
  if (!problem.A.empty() && problem.A.cols() != n) {
    refuse("A has ", problem.A.cols(), " columns, but q has ", n, " entries");
  }
  if (!problem.G.empty() && problem.h.empty() && problem.h_lower.empty()) {
    refuse("G has ", problem.G.rows(), " rows, but h and h_lower are both missing or empty");
  }
  if (!problem.A.empty() && problem.b.empty()) {
    refuse("A has ", problem.A.rows(), " rows, but b is missing or empty");
  }
  for (std::size_t k = 0; k < row_vectors<T>.size(); ++k) {
    require_length(row_vector_names[k], problem.*row_vectors<T>[k], problem.G.rows(), "rows in G");
  }
  if (!problem.max_slope.empty() && !has_soft_rows(problem)) {
    refuse("max_slope caps the cost of soft rows, but no penalty makes any row soft");
  }
  for (std::size_t k = 0; k < problem.budgets.size(); ++k)
    validate_budget_shapes(problem.budgets[k], k, n);
  require_length("b", problem.b, problem.A.rows(), "rows in A");
  require_length("lb", problem.lb, n, "variables");
  require_length("ub", problem.ub, n, "variables");
}

template <class T>
void validate_vectors(const Problem<T>& problem) {
  require_finite("q", problem.q);
  require_finite("b", problem.b);
  require_side("h", problem.h, T(1));
  require_side("h_lower", problem.h_lower, T(-1));
  require_side("ub", problem.ub, T(1));
  require_side("lb", problem.lb, T(-1));
  for (std::size_t k = first_price; k < row_vectors<T>.size(); ++k)
    require_penalty(row_vector_names[k], problem.*row_vectors<T>[k]);
  for (std::size_t k = 0; k < problem.budgets.size(); ++k)
    validate_budget_values(problem.budgets[k], k);
}

/// The normal matrix and its factor in two precisions, and a copy of P.
template <class T>
double bytes_for_order(Index n) {
  return 4 * sizeof(T) * square(double(n));
}

inline bool fits_in_memory(double bytes) {
  constexpr double surely_fits = 1e8;
  return bytes < surely_fits || bytes <= usable_memory();
}

/// Refuses a problem whose dense work would not fit, before any of it is allocated. A wide LP is
/// solved through its dual, which has G and A for its rows. The caller is about to make
/// `more_entries` dense.
template <class T>
void require_memory(Index n, Index m, Index p, bool is_wide_lp, double more_entries = 0) {
  constexpr double dual_copies = 2;  // Its rows, and those of its working set.
  const double copies = double(n) * (double(p) + (is_wide_lp ? dual_copies * double(m + p) : 0));
  const double bytes =
      bytes_for_order<T>(is_wide_lp ? m + p : n) + sizeof(T) * (copies + more_entries);
  if (fits_in_memory(bytes)) return;
  refuse<TooLarge>(std::fixed, std::setprecision(1), "the dense work for ", n, " variables",
                   p > 0 ? join(" and ", p, " equalities") : "", " needs about ", bytes / 1e9,
                   " GB of memory, but only ", usable_memory() / 1e9, " GB is available");
}

/// A lower side above its upper side, as a pair of conflicts; empty if there is none.
template <class T>
std::vector<Conflict> crossed_sides(const Problem<T>& problem) {
  for (Index j = 0; j < std::min(problem.lb.size(), problem.ub.size()); ++j) {
    if (problem.lb[j] > problem.ub[j]) return {{Side::lb, j}, {Side::ub, j}};
  }
  for (Index i = 0; i < std::min(problem.h_lower.size(), problem.h.size()); ++i) {
    if (!(problem.h_lower[i] > problem.h[i])) continue;
    const Limits<T> limits = row_limits(problem, i);
    if (!(limits.lower > limits.upper)) continue;
    if (limits.soft()) refuse("h_lower[", i, "] exceeds h[", i, "] on a soft row");
    return {{Side::h_lower, i}, {Side::h, i}};
  }
  return {};
}

}  // namespace tallqp::detail
