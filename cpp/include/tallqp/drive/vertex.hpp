// The option `vertex`: makes the judge's optimum a vertex, if it is not one already.
#pragma once

#include <cmath>
#include <new>

#include "tallqp/linalg/weighted_gram.hpp"
#include "tallqp/steps/crossover.hpp"
#include "tallqp/verify/judge.hpp"

namespace tallqp::detail {

/// Throws unless the cost is linear, or piecewise so.
template <class T>
void require_linear(const Problem<T>& problem, const Hessian<T>& hessian) {
  if (!hessian.is_zero()) refuse("option vertex is for LPs, but P is not zero");
  if (!has_curved_losses(problem)) return;
  for (Index i = 0; i < problem.G.rows(); ++i) {
    const Limits<T> limits = row_limits(problem, i);
    if (limits.above.quadratic > 0 || limits.below.quadratic > 0)
      refuse("option vertex is for LPs, but row ", i, " has a quadratic penalty");
  }
}

/// Whether the equalities, and the listed rows that are on their sides, determine the variables
/// that are off their bounds. This reads no other row, and settles nearly every unique optimum.
template <class T>
bool is_plainly_vertex(const Model<T>& model, const Candidate<T>& point, Workers& workers) {
  constexpr T least_eigenvalue = by_precision<T>(1e-11, 1e-3);  // Far above a Gram's rounding.
  const Index n = model.n();
  Buffer<Index> columns;
  Buffer<T> scale;
  for (Index j = 0; j < n; ++j) {
    if (variable_limits(model.problem, j).slack(point.x[j]) == 0) continue;
    columns.push_back(j);
    scale.push_back(model.column_scale[j]);
  }
  const Index count = columns.size();
  if (count == 0 || count > point.rows.size() + model.p()) return count == 0;
  Buffer<T> entries;
  Buffer<T> scratch(n);
  point.for_each_row(model, [&](Index i, T /*multiplier*/) {
    workers.watch().poll_at(entries.size() / count, n);
    const T* row = model.dense_row(i, scratch.data());
    const ExactSum<T> value = plain_dot(row, n, point.x.data());
    const T slack = value.minus(model.limits(i).nearer_side(value.high));
    if (i < model.m() && !(std::abs(slack) <= few_roundings<T> * value.size)) return;
    for (const Index j : columns) entries.push_back(row[j]);
  });
  WeightedRows<T> rows;
  for (const T* row = entries.begin(); row != entries.end(); row += count) {
    const T length = scaled_norm(row, scale.data(), count);
    if (length > 0) rows.push_back(row, 1 / length);
  }
  if (rows.rows.size() < count) return false;
  Symmetric<T> gram;
  gram.set_zero(count, workers.watch());
  WeightedGram<T>().add(rows, scale.data(), gram, workers);
  Cholesky<T> cholesky;
  return cholesky.factor(gram, -least_eigenvalue, 0, workers);
}

/// False if the optimum stays as it is, and may be no vertex.
template <class T>
bool move_to_vertex(Judge<T>& judge, Workers& workers) {
  try {
    if (is_plainly_vertex(judge.model(), judge.answer(), workers)) return true;
    Candidate<T> point = judge.answer();
    point.spell_out();
    Crossover<T>(judge.model(), workers.watch(), point.x).run();
    return judge.prefer(point);
  } catch (const Halt&) {
    return false;
  } catch (const std::bad_alloc&) {
    return false;
  }
}

}  // namespace tallqp::detail
