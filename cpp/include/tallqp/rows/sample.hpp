// A few rows that stand for the whole problem, and what they say of its columns.
#pragma once

#include <cmath>

#include "tallqp/linalg/weak_directions.hpp"
#include "tallqp/linalg/weighted_gram.hpp"
#include "tallqp/model/model.hpp"
#include "tallqp/model/sampled_rows.hpp"
#include "tallqp/support/finite.hpp"

namespace tallqp::detail {

/// Some rows of G, and all of A, each with the factor that makes it a unit row, or with 1.
template <class T>
class RowSample {
 public:
  RowSample(const Model<T>& model, Index count, const Watch& watch, bool as_unit_rows = true) {
    const Index n = model.n();
    const Buffer<Index> picked = sample_rows(model.m(), count);
    if (!picked.empty() && model.source().in_place(0, model.m()).data == nullptr)
      copies_.resize(picked.size() * n);
    for (Index k = 0; k < picked.size(); ++k) {
      watch.poll_at(k, n);
      const T* row = model.source().row(picked[k], copies_.empty() ? nullptr : &copies_[k * n]);
      require_finite_row(row, n, picked[k]);
      add(model, picked[k], row, as_unit_rows);
    }
    for (Index i = 0; i < model.p(); ++i) {
      watch.poll_at(i, n);
      add(model, model.m() + i, model.equality_row(i), as_unit_rows);
    }
  }

  /// Enough to span n dimensions well, if the rows do.
  static Index usual_count(Index n) { return 2 * n + 24; }

  Index size() const { return limits.size(); }

  WeightedRows<T> rows;
  Buffer<Limits<T>> limits;
  Buffer<Index> places;  // Among the rows of G and then of A.

 private:
  void add(const Model<T>& model, Index place, const T* row, bool as_unit_row) {
    const Limits<T> sides = model.limits(place);
    const T factor = as_unit_row ? 1 / scaled_norm(row, model.column_scale.data(), model.n()) : 1;
    if (as_unit_row && (!(factor < infinity<T>) || sides.slack(0) == infinity<T>)) return;
    rows.push_back(row, factor);
    limits.push_back(sides);
    places.push_back(place);
  }

  Buffer<T> copies_;
};

/// The scales make a typical side about 1 away. Those beyond this stand for "no limit".
template <class T>
inline constexpr T horizon = 1e3;

template <class T>
bool is_near_bound(const Model<T>& model, Index j, T bound) {
  return std::abs(bound) < horizon<T> * model.column_scale[j];
}

template <class T>
bool has_near_bound(const Model<T>& model, Index j) {
  return is_near_bound(model, j, variable_limits(model.problem, j).nearer_side(0));
}

/// Whether a variable's bounds do as much as a row to hold it. Beside enough rows they may not: a
/// fit with nonnegative coefficients can be as badly conditioned as one without.
template <class T>
bool bound_holds(const Model<T>& model, Index j) {
  return variable_limits(model.problem, j).fixed() ||
         (model.m() + model.p() < model.n() && has_near_bound(model, j));
}

/// The length of the row that stands for a variable's bounds, beside unit rows.
template <class T>
T weight_of_bound(const Model<T>& model, Index j, T partial_weight) {
  return bound_holds(model, j) ? 1 : has_near_bound(model, j) ? partial_weight : 0;
}

/// The directions in which the constraints do not hold x, nor the cost's curvature times
/// `cost_weight`.
template <class T>
WeakDirections<T> find_weak_directions(const Model<T>& model, T cost_weight, Workers& workers,
                                       T bound_weight = 0) {
  const Index n = model.n();
  Index held = 0;
  for (Index j = 0; j < n; ++j) held += bound_holds(model, j) ? 1 : 0;
  // The columns of a wide problem depend on each other as a matter of course.
  const bool wide = 2 * (model.m() + model.p()) <= n && !model.hessian.is_dense();
  if (held == n || wide || !model.is_dense) return {};
  Symmetric<T> gram;
  gram.set_zero(n, workers.watch());
  const RowSample<T> sample(model, RowSample<T>::usual_count(n), workers.watch());
  WeightedGram<T>().add(sample.rows, model.column_scale.data(), gram, workers);
  if (cost_weight > 0 && model.convex) {
    model.hessian.add_to(gram, cost_weight, model.column_scale.data());
  }
  for (Index j = 0; j < n; ++j) gram(j, j) += square(weight_of_bound(model, j, bound_weight));
  return {gram, workers};
}

}  // namespace tallqp::detail
