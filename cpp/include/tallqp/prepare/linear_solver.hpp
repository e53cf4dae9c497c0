// Chooses between the dense and the sparse Newton system, by the estimated time of an iteration.
#pragma once

#include <algorithm>

#include "tallqp/options.hpp"
#include "tallqp/prepare/dual.hpp"
#include "tallqp/support/timing.hpp"

namespace tallqp::detail {

/// What that time depends on.
struct Shape {
  Index n = 0;
  Index m = 0;
  Index p = 0;
  double entries = 0;          // Of G and A.
  double hessian_entries = 0;  // Of P.
  Index budgets = 0;
  bool has_losses = false;
  bool is_diagonal = true;  // P
  bool is_smooth = false;   // Whether it seems to be a fit that needs no barrier.

  double cone_entries = 0;  // Of the cones that are held, once their rows are turned.
  double cone_rows = 0;

  bool goes_through_dual() const {
    return !has_losses && cone_rows == 0 && TallDual<double>::is_wide(n, m + p) &&
           (hessian_entries == 0 || (is_diagonal && n >= TallDual<double>::least_curved_variables));
  }
  double row_length() const { return entries / double(std::max<Index>(m + p, 1)); }
};

/// With fewer variables a dense iteration takes some tens of microseconds, and dense frames cope
/// with worse data.
inline constexpr Index least_sparse_variables = 128;

/// Up to this many variables, a problem that a quicker way leaves without an answer is worth a
/// dense solve. Tests lower it, since that would hide the faults of that way.
inline Index& most_retried_variables() {
  static Index count = 3000;
  return count;
}

inline constexpr double held_each = 6;  // Hard rows in a working set, for each variable.

/// The fill is not known, but a full factor takes the sparse kernels little longer than the dense
/// ones.
inline double sparse_iteration_time(const Shape& shape) {
  const auto n = double(shape.n);
  const double held =
      double(shape.p) +
      std::min(double(shape.m), shape.has_losses ? infinity<double> : held_each * n);
  const double entries = held * shape.row_length();
  const double pairs = n + (shape.has_losses ? 2 : 1) * held + shape.cone_rows;
  const double of_cones =
      shape.cone_entries *
      (timing::sparse_iteration_entry +
       std::min(timing::summed_term * shape.cone_entries / std::max(shape.cone_rows, 1.0),
                timing::kept_term * shape.cone_entries / n));
  // In the last term, each budget forms its head's normal anew for each factor.
  const double time =
      timing::sparse_equation * pairs + of_cones +
      entries * (timing::sparse_iteration_entry + std::min(timing::summed_term * shape.row_length(),
                                                           timing::kept_term * entries / n)) +
      shape.hessian_entries *
          (timing::sparse_iteration_entry + timing::summed_term * shape.hessian_entries / n) +
      double(shape.budgets) * timing::sparse_entry * (n + 2 * held + entries);
  constexpr double newton_share = 0.1;  // Newton's method takes fewer steps, with one solve each.
  return shape.is_smooth ? newton_share * time : time;
}

inline double dense_iteration_time(const Shape& shape) {
  constexpr double band_each = 30;  // Soft rows for each variable, in a band and its levels.
  constexpr double passes = 1.5;    // Over all soft rows, for each iteration.
  const bool is_dual = shape.goes_through_dual();
  const auto n = double(is_dual ? shape.m + shape.p : shape.n);
  const auto m = double(is_dual ? shape.n : shape.m);
  const bool has_losses = is_dual || shape.has_losses;
  const double rows =
      double(is_dual ? 0 : shape.p) + std::min(m, (has_losses ? band_each : held_each) * n);
  // Only a working set of hard rows skips their zeros.
  const double row = std::min(timing::working_row(n),
                              has_losses || shape.cone_rows > 0
                                  ? infinity<double>
                                  : timing::summed_term / 2 * square(shape.row_length()) +
                                        timing::streamed_entry * n + timing::sparse_equation);
  return timing::cholesky(n) + square(n) +
         std::min(shape.cone_rows, 3 * held_each * n) * timing::working_row(n) +
         rows * (row + double(shape.budgets) * timing::cached_entry * n) +
         (has_losses ? passes * timing::streamed_entry * m * n : 0);
}

template <class T>
bool may_be_sparse(Index n, bool may_be_smooth, const Options<T>& options) {
  const Index least = least_sparse_variables / (may_be_smooth ? 4 : 1);
  return options.linear_solver == LinearSolver::sparse ||
         (options.linear_solver == LinearSolver::automatic && options.has_sparse_form() &&
          n >= least);
}

template <class T>
bool chooses_sparse(const Shape& shape, const Options<T>& options) {
  return may_be_sparse(shape.n, shape.is_smooth, options) &&
         (options.linear_solver == LinearSolver::sparse ||
          sparse_iteration_time(shape) < dense_iteration_time(shape));
}

/// Whether a wide problem whose dual has failed is better off sparse than dense.
template <class T>
bool is_sparse_after_dual(Index n, const Options<T>& options) {
  return may_be_sparse(n, false, options) && n > most_retried_variables();
}

template <class T>
double iteration_time(const Shape& shape, const Options<T>& options) {
  return chooses_sparse(shape, options) ? sparse_iteration_time(shape)
                                        : dense_iteration_time(shape);
}

template <class T>
double estimate_entries(const Rows<T>& rows) {
  if (rows.detail_source()->multiplies_itself())
    return rows.detail_source()->entries_per_row() * double(rows.rows());
  RowRoom<T> room;
  return estimate_entries(rows.rows(),
                          [&](Index i) { return rows.detail_source()->entries(i, room); });
}

template <class T>
bool seems_smooth(const Problem<T>& problem) {
  constexpr Index enough = 16;  // Hard rows, if there are any, tend to come first or last.
  if (!has_curved_losses(problem) || !problem.b.empty() || !problem.budgets.empty() ||
      !problem.cones.empty())
    return false;
  Buffer<Index> rows = sample_rows(problem.G.rows(), enough);
  for (const Index end : {Index(0), problem.G.rows() - 1}) rows.push_back(end);
  for (Index j = 0; j < problem.q.size(); ++j) {
    if (!variable_limits(problem, j).is_smooth()) return false;
  }
  return std::all_of(rows.begin(), rows.end(),
                     [&](Index i) { return row_limits(problem, i).is_smooth(); });
}

/// A turned row has the columns of two rows or more, and a tree of them has a level for each
/// doubling.
template <class T>
void add_cones(const std::vector<Cones<T>>& families, Shape& shape) {
  for (const Cones<T>& cones : families) {
    if (cones.F.empty()) continue;
    const auto r = double(cones.f.cols());
    const double held = std::min(double(count_of(cones)), held_each * double(shape.n));
    const double each = estimate_entries(cones.F) / double(cones.F.rows());
    const double of_c = estimate_entries(cones.c) / double(std::max<Index>(cones.c.rows(), 1));
    shape.cone_rows += held * (1 + r);
    shape.cone_entries +=
        held * std::min(r * each * (2 + std::log2(r)) + 2 * of_c, (1 + r) * double(shape.n));
  }
}

/// `hessian`, if not null, stands for a P that the problem lacks.
template <class T>
Shape shape_of(const Problem<T>& problem, const Hessian<T>* hessian) {
  Shape shape{problem.q.size(), problem.G.rows(), problem.b.size()};
  shape.entries = estimate_entries(problem.G) +
                  estimate_entries(problem.A.empty() ? problem.sparse_A : Rows<T>(problem.A));
  shape.budgets = Index(problem.budgets.size());
  shape.has_losses = has_soft_rows(problem) || shape.budgets > 0;
  shape.is_smooth = seems_smooth(problem);
  add_cones(problem.cones, shape);
  for (const Budget<T>& budget : problem.budgets) {
    shape.m += budget.G.rows();
    shape.entries += estimate_entries(budget.G);
  }
  if (!problem.P.empty() || !problem.sparse_P.empty()) {
    shape.hessian_entries =
        estimate_entries(problem.P.empty() ? problem.sparse_P : Rows<T>(problem.P));
    shape.is_diagonal = shape.hessian_entries <= double(shape.n);
  } else if (hessian != nullptr && !hessian->is_zero()) {
    shape.is_diagonal = hessian->is_diagonal();
    shape.hessian_entries =
        shape.is_diagonal ? double(shape.n)
                          : estimate_entries(shape.n, [&](Index i) { return hessian->row(i); });
  }
  return shape;
}

template <class T>
bool chooses_sparse(const Problem<T>& problem, const Hessian<T>* hessian,
                    const Options<T>& options) {
  return may_be_sparse(problem.q.size(), has_curved_losses(problem), options) &&
         chooses_sparse(shape_of(problem, hessian), options);
}

}  // namespace tallqp::detail
