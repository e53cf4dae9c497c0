// Checks a problem's budgets, puts them below its G as `BudgetRows` describes, and sorts the result
// out again.
#pragma once

#include <algorithm>
#include <vector>

#include "tallqp/model/owned_problem.hpp"
#include "tallqp/result.hpp"

namespace tallqp::detail {

template <class T>
void validate_budget(const Budget<T>& budget, std::size_t k, Index n) {
  const Index m = budget.G.rows();
  if (m > 0 && budget.G.cols() != n)
    refuse("budgets[", k, "].G has ", budget.G.cols(), " columns, but q has ", n, " entries");
  if (budget.h.size() != m)
    refuse("budgets[", k, "].h has ", budget.h.size(), " entries, but its G has ", m, " rows");
  if (budget.penalty.size() != m)
    refuse("budgets[", k, "].penalty has ", budget.penalty.size(), " entries, but its G has ", m,
           " rows");
  const auto name = [&](const char* part) { return join("budgets[", k, "].", part); };
  require_length(name("a").c_str(), budget.a, n, "variables");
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
  RowRoom<T> room;
  const std::string matrix = name("G");
  for (Index row = 0; row < budget.G.rows(); ++row)
    budget.G.detail_source()->entries(row, room).require_finite(matrix.c_str(), row);
}

/// All but P's and G's, for n variables.
template <class T>
void validate_values(const Problem<T>& problem, Index n) {
  validate_vectors(problem);
  for (std::size_t k = 0; k < problem.budgets.size(); ++k)
    validate_budget(problem.budgets[k], k, n);
  require_finite("A", problem.A);
  require_finite("A", problem.sparse_A);
}

/// The problem is valid. The new one shares its G, those of its budgets, and all that has no rows.
template <class T>
OwnedProblem<T> stack_budgets(const Problem<T>& problem) {
  const Index n = problem.q.size();
  OwnedProblem<T> made;
  made.problem = problem;
  made.problem.budgets.clear();
  made.G.assign(Index(problem.budgets.size()) * n, T(0));
  const auto append = [&](const Rows<T>& rows) {
    if (!rows.empty()) made.problem.G = made.problem.G.empty() ? rows : stack(made.problem.G, rows);
  };
  for (Index i = 0; i < problem.G.rows(); ++i) made.push_row(row_limits(problem, i));
  for (const Budget<T>& budget : problem.budgets) {
    T* a = made.G.data() + made.budgets.size() * n;
    std::copy_n(budget.a.data(), budget.a.size(), a);
    made.budgets.push_back({made.rows(), made.rows() + budget.G.rows()});
    for (Index i = 0; i < budget.G.rows(); ++i) {
      const bool counts = budget.penalty[i] > 0 && budget.h[i] < absent_side<T>;
      made.push_row(counts ? Limits<T>{-infinity<T>, budget.h[i], {}, {budget.penalty[i]}}
                           : Limits<T>{});
    }
    made.push_row({-infinity<T>, budget.limit});
    append(budget.G);
    append(MatrixView<T>(a, 1, n, n, 1));
  }
  const Rows<T> stacked = made.problem.G;
  made.bind(n);
  made.problem.G = stacked;
  return made;
}

/// Moves the budgets' parts out of a stacked vector of multipliers.
template <class T>
void unstack_multipliers(const Buffer<BudgetRows>& budgets, Vector<T>& z, Vector<T>& multipliers,
                         std::vector<Vector<T>>& of_members) {
  multipliers.resize(budgets.size());
  for (Index k = 0; k < budgets.size(); ++k) {
    multipliers[k] = z[budgets[k].head];
    of_members.emplace_back(z.segment(budgets[k].first, budgets[k].head - budgets[k].first));
  }
  z = Vector<T>(z.head(budgets[0].first));
}

/// `given` is the problem that was stacked.
template <class T>
void unstack_result(const Problem<T>& given, const Buffer<BudgetRows>& budgets, Result<T>& result) {
  const Index m = given.G.rows();
  unstack_multipliers(budgets, result.z, result.budget_multipliers, result.budget_z);
  result.budget_values.resize(budgets.size());
  for (Index k = 0; k < budgets.size(); ++k) {
    const Budget<T>& budget = given.budgets[std::size_t(k)];
    T& value = result.budget_values[k];
    value = budget.a.empty() ? 0 : budget.a.vector().dot(result.x);
    if (result.violations.size() > 0)
      value +=
          budget.penalty.vector().dot(result.violations.segment(budgets[k].first, budget.G.rows()));
  }
  result.violations = has_soft_rows(given) && result.violations.size() > 0
                          ? Vector<T>(result.violations.head(m))
                          : Vector<T>();
  if (!result.certificate) return;
  Certificate<T>& proof = *result.certificate;
  unstack_multipliers(budgets, proof.z, proof.budget_multipliers, proof.budget_z);
  const auto is_stacked = [&](const Conflict& conflict) {
    return conflict.side == Side::h && conflict.index >= m;
  };
  proof.conflicts.erase(std::remove_if(proof.conflicts.begin(), proof.conflicts.end(), is_stacked),
                        proof.conflicts.end());
  for (Index k = 0; k < budgets.size(); ++k) {
    if (proof.budget_multipliers[k] != 0) proof.conflicts.push_back({Side::budget, k});
  }
}

}  // namespace tallqp::detail
