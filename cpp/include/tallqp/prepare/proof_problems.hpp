// Problems whose solutions prove that another is infeasible or unbounded.
#pragma once

#include <cstdint>

#include "tallqp/model/owned_problem.hpp"

namespace tallqp::detail {

/// The hard constraints without a cost: any solution is a feasible point.
template <class T>
OwnedProblem<T> feasibility_problem(const Model<T>& model) {
  OwnedProblem<T> made;
  made.problem = model.problem;
  made.budgets = model.budgets;
  made.q.assign(model.n(), T(0));
  made.problem.q = made.q.view();
  if (!has_soft_rows(model.problem)) return made;
  for (Index i = 0; i < model.m(); ++i) {
    const Limits<T> limits = row_limits(model.problem, i);
    made.push_row(model.budget_of(i) < 0 ? limits.hard_part() : limits);
  }
  made.bind_rows();
  return made;
}

/// A proof needs its active set exactly, whatever accuracy the caller wants of a solution.
template <class T>
inline constexpr double proof_tol = by_precision<T>(1e-11, 1e-5);

enum class Violations : std::uint8_t {
  of_unit_rows,
  beside_own_sides,  // As the verifier counts them: a small side allows only a small violation.
};

/// The least sum of the rows' violations, with A's rows below G's. It has an interior however
/// degenerate the constraints are, and if its value is positive its multipliers are a Farkas ray.
template <class T>
OwnedProblem<T> least_violation_problem(const Model<T>& model,
                                        Violations measure = Violations::of_unit_rows) {
  OwnedProblem<T> made;
  made.q.assign(model.n(), T(0));
  made.problem.q = made.q.view();
  made.budgets = model.budgets;
  made.problem.lb = model.problem.lb;
  made.problem.ub = model.problem.ub;
  made.problem.G = stack(model.problem.G, Rows<T>(model.problem.A));
  Buffer<T> scratch(model.n());
  for (Index i = 0; i < made.problem.G.rows(); ++i) {
    const T side = i < model.m() ? 0 : model.problem.b[i - model.m()];
    Limits<T> limits = i < model.m() ? row_limits(model.problem, i) : Limits<T>{side, side};
    const Index budget = model.budget_of(i);
    if (budget < 0 || i == model.budgets[budget].head) {
      T length = model.length_of(i, made.problem.G.detail_source()->row(i, scratch.data()));
      limits = limits.hard_part();
      const T own = std::abs(limits.nearer_side(0));
      if (measure == Violations::beside_own_sides && !model.is_rounded_zero(own, length))
        length = std::min(length, own);
      limits.above = limits.below = {std::min(length > 0 ? 1 / length : 1, absent_side<T> / 2)};
    }
    made.push_row(limits);
  }
  made.bind_rows();
  return made;
}

/// The projection of the steepest descent onto the directions along which x can go for ever
/// without curvature. It is zero unless the cost falls along one.
template <class T>
OwnedProblem<T> descent_problem(const Model<T>& model) {
  const Index n = model.n();
  const auto cone = [](Limits<T> limits) {
    limits.lower = std::isfinite(limits.lower) ? 0 : limits.lower;
    limits.upper = std::isfinite(limits.upper) ? 0 : limits.upper;
    limits.above = {limits.above.steepest()};
    limits.below = {limits.below.steepest()};
    return limits;
  };
  OwnedProblem<T> made;
  made.P.assign(n * n, T(0));
  made.budgets = model.budgets;
  made.A = model.equality_rows;
  const T slope = max_abs(model.problem.q.vector().array() * model.column_scale.array());
  for (Index j = 0; j < n; ++j) {
    made.P[j * n + j] = slope / square(model.column_scale[j]);
    const Limits<T> limits = cone(variable_limits(model.problem, j));
    made.lb.push_back(limits.lower);
    made.ub.push_back(limits.upper);
    const bool curved = model.hessian(j, j) != 0 || !model.convex;
    for (Index k = 0; k < n && curved; ++k) made.A.push_back(model.hessian(j, k));
  }
  made.b.assign(made.A.size() / n, T(0));
  for (Index i = 0; i < model.m(); ++i) made.push_row(cone(row_limits(model.problem, i)));
  made.problem.P = row_major_view(made.P, n);
  made.problem.q = model.problem.q;
  made.problem.G = model.problem.G;
  made.problem.A = row_major_view(made.A, n);
  made.problem.b = made.b.view();
  made.problem.lb = made.lb.view();
  made.problem.ub = made.ub.view();
  made.bind_rows();
  return made;
}

}  // namespace tallqp::detail
