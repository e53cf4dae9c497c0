// The option `vertex`: makes the judge's optimum a vertex, if it is not one already.
#pragma once

#include <cmath>
#include <new>

#include "tallqp/linalg/weighted_gram.hpp"
#include "tallqp/prepare/auxiliary.hpp"
#include "tallqp/prepare/optimal_face.hpp"
#include "tallqp/steps/binding_rows.hpp"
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

/// Of the Gram matrix of unit rows that determine x; far above its rounding.
template <class T>
inline constexpr T least_eigenvalue = by_precision<T>(1e-11, 1e-3);

/// Whether the equalities, and the listed rows that are on their sides, determine the variables
/// that are off their bounds. This reads no other row, and settles nearly every unique optimum.
template <class T>
bool is_plainly_vertex(const Model<T>& model, const Candidate<T>& point, Workers& workers) {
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
  return cholesky.factor(gram, -least_eigenvalue<T>, 0, workers);
}

template <class T>
bool solve_on_face(Judge<T>& judge, Scanner<T>& scanner, const Options<T>& options,
                   Workers& workers) {
  const Model<T>& model = judge.model();
  if (BindingRows<T>(model, judge.answer().x, workers.watch()).determine_x(least_eigenvalue<T>))
    return true;
  Candidate<T> point = judge.answer();
  point.spell_out();
  const OptimalFace<T> face(model, point, workers.watch());
  const Options<T> quiet;
  Monitor<T> monitor(quiet, workers.watch());
  Stage<T> stage(model, scanner, options, workers, monitor, judge);
  Auxiliary<T> auxiliary(stage, face, Standard::answer, options.tol);
  point.x = auxiliary.solve({}).answer().x;
  if (stage.is_halted()) return false;
  BindingRows<T>::put_on_near_bounds(model, point.x);
  BindingRows<T> binding(model, point.x, workers.watch());
  const bool is_vertex = binding.determine_x(least_eigenvalue<T>);
  if (is_vertex) binding.refine(point.x);
  return judge.prefer(point) && is_vertex;
}

/// False if the optimum may be no vertex.
template <class T>
bool move_to_vertex(Judge<T>& judge, Scanner<T>& scanner, const Options<T>& options,
                    Workers& workers) {
  try {
    if (!judge.model().is_dense) return solve_on_face(judge, scanner, options, workers);
    if (is_plainly_vertex(judge.model(), judge.answer(), workers)) return true;
    Candidate<T> point = judge.answer();
    point.spell_out();
    Crossover<T>(judge.model(), workers.watch(), point.x).run();
    return judge.prefer(point);
  } catch (const TooLarge&) {
    return false;
  } catch (const Halt&) {
    return false;
  } catch (const std::bad_alloc&) {
    return false;
  }
}

}  // namespace tallqp::detail
