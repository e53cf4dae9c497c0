// A few rows that stand for the whole problem, and what they say of its columns.
#pragma once

#include <cmath>

#include "tallqp/linalg/weak_directions.hpp"
#include "tallqp/linalg/weighted_gram.hpp"
#include "tallqp/model/candidate.hpp"
#include "tallqp/model/model.hpp"
#include "tallqp/model/sampled_rows.hpp"
#include "tallqp/sparse/gram.hpp"
#include "tallqp/support/finite.hpp"

namespace tallqp::detail {

/// Some rows of G, all of A, and some of the cones, each with the factor that makes it a unit row,
/// or with 1.
template <class T>
class RowSample {
 public:
  RowSample(const Model<T>& model, Index count, const Watch& watch, bool as_unit_rows = true)
      : RowSample(model, sample_rows(model.m(), count), watch, as_unit_rows) {}

  /// `picked` is in order.
  RowSample(const Model<T>& model, const Buffer<Index>& picked, const Watch& watch,
            bool as_unit_rows = true)
      : listed(model.n()), model_(model), as_unit_rows_(as_unit_rows) {
    model.is_dense ? point_to(picked, watch) : list(picked, watch);
    if (model.cones() > 0) add_cones(watch);
  }

  /// Enough to span n dimensions well, if the rows do.
  static Index usual_count(Index n) { return 2 * n + 24; }

  Index size() const { return limits.size(); }
  RowView<T> operator[](Index k) const {
    return model_.is_dense ? RowView<T>{rows.rows[k], model_.n()} : listed[k];
  }

  /// For a dense model, whose rows may still be mostly zeros.
  void add_gram_to(Symmetric<T>& gram, Workers& workers) const {
    const auto n = double(model_.n());
    const double saved = timing::blocked_term * square(n) - timing::sparse_entry * n;
    const auto length = [&] {
      return estimate_entries(size(), [&](Index k) { return (*this)[k]; }) / double(size() + 1);
    };
    const T* scale = model_.column_scale.data();
    if (saved < 0 || saved < timing::summed_term * square(length()))
      return WeightedGram<T>().add(rows, scale, gram, workers);
    CompressedRows<T> nonzeros(model_.n());
    for (const T* row : rows.rows) nonzeros.push_back(row);
    nonzeros.add_gram(rows.factors.data(), scale, gram, workers.watch());
  }

  WeightedRows<T> rows;      // A sparse model's have only their factors here,
  CompressedRows<T> listed;  // and their entries here.
  Buffer<Limits<T>> limits;
  Buffer<Index> places;  // Among the rows of G and then of A; -1 for a cone's.

 private:
  void point_to(const Buffer<Index>& picked, const Watch& watch) {
    const Index n = model_.n();
    if (!picked.empty() && model_.source().in_place(0, model_.m()).data == nullptr)
      copies_.resize(picked.size() * n);
    for (Index k = 0; k < picked.size(); ++k) {
      watch.poll_at(k, n);
      const T* row = model_.source().row(picked[k], copies_.empty() ? nullptr : &copies_[k * n]);
      require_finite_row(row, n, picked[k]);
      add(picked[k], {row, n});
    }
    for (Index i = 0; i < model_.p(); ++i) {
      watch.poll_at(i, n);
      add(model_.m() + i, {model_.equality_row(i), n});
    }
  }

  /// Sparse rows may miss a column altogether, so further ones are taken for such columns.
  void list(const Buffer<Index>& picked, const Watch& watch) {
    constexpr Index least_entries = 2;  // One may be the tail of a spline.
    Buffer<Index> entries(model_.n(), 0);
    RowRoom<T> room;
    const auto take = [&](Index i, RowView<T> row) {
      row.require_finite("G", i);
      if (add(i, row)) row.for_each([&](Index j, T value) { entries[j] += value != 0 ? 1 : 0; });
    };
    for (Index k = 0; k < picked.size() + model_.p(); ++k) {
      watch.poll_at(k, model_.row_length());
      const Index i = k < picked.size() ? picked[k] : model_.m() + k - picked.size();
      take(i, model_.row(i, room));
    }
    if (entries.array().minCoeff() >= least_entries) return;
    for (Index i = 0, k = 0; i < model_.m(); ++i) {
      watch.poll_at(i, model_.row_length());
      if (k < picked.size() && picked[k] == i) {
        ++k;
        continue;
      }
      const RowView<T> row = model_.row(i, room);
      bool is_needed = false;
      row.for_each(
          [&](Index j, T value) { is_needed |= entries[j] < least_entries && value != 0; });
      if (is_needed) take(i, row);
    }
  }

  /// Unit rows are the cones' own, as equations for the apex. Otherwise a cone is one row, of the
  /// norms of its columns, since its rows can only be scaled together.
  void add_cones(const Watch& watch) {
    const Index n = model_.n();
    const Index wanted = model_.is_dense ? usual_count(n) : usual_count(4 * n);
    constexpr Index least_rows = 16;  // Of one cone among many. Shorter ones are taken whole.
    RowSum<T> sum(n, model_.is_dense);
    RowRoom<T> room;
    const auto take = [&](RowView<T> row, const Limits<T>& sides) {
      if (model_.is_dense) cone_rows_.emplace_back().assign(row.values, n);
      add(-1, model_.is_dense ? RowView<T>{cone_rows_.back().data(), n} : row, sides);
    };
    for (const Index number : sample_cones(model_, as_unit_rows_ ? wanted / 2 : wanted)) {
      watch.poll_at(number, n);
      const Cone<T> cone = model_.cone(number);
      const Index r = cone.size() - 1;
      Buffer<Index> picked =
          sample_rows(r, std::max(divide_up(wanted, count_of(*cone.given)), least_rows));
      const T share = T(r) / T(picked.size());
      picked.push_back(-1);
      T sides = 0;
      T largest = std::numeric_limits<T>::min();
      for (Index& j : picked) largest = std::max(largest, cone.row(++j, room).largest());
      for (const Index j : picked) {
        const RowView<T> row = cone.row(j, room);
        const T side = cone.sign(j) * cone.side(j);
        if (!std::isfinite(side) || first_not_finite(row.values, row.count) >= 0)
          cone.require_finite();
        const T weight = j == 0 ? 1 : share;
        sides = std::hypot(sides, std::sqrt(weight) * side);
        sum.add(row,
                [&](T entry) { return as_unit_rows_ ? entry : weight * square(entry / largest); });
        if (as_unit_rows_) take(sum.take(), {side, side});
      }
      if (as_unit_rows_) continue;
      const RowView<T> squares = sum.take();
      room.values =
          largest * Eigen::Map<const Vector<T>>(squares.values, squares.count).array().sqrt();
      take({room.values.data(), squares.count, squares.columns}, {-infinity<T>, sides});
    }
  }

  bool add(Index place, RowView<T> row) { return add(place, row, model_.limits(place)); }

  bool add(Index place, RowView<T> row, const Limits<T>& sides) {
    const T factor = as_unit_rows_ ? 1 / scaled_norm(row, model_.column_scale.data()) : 1;
    if (as_unit_rows_ && (!(factor < infinity<T>) || sides.slack(0) == infinity<T>)) return false;
    rows.push_back(model_.is_dense ? row.values : nullptr, factor);
    if (!model_.is_dense) listed.push_back(row);
    limits.push_back(sides);
    places.push_back(place);
    return true;
  }

  const Model<T>& model_;
  bool as_unit_rows_;
  Buffer<T> copies_;
  ArenaVector<Buffer<T>> cone_rows_;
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
         (model.all_rows() < model.n() && has_near_bound(model, j));
}

/// The length of the row that stands for a variable's bounds, beside unit rows.
template <class T>
T weight_of_bound(const Model<T>& model, Index j, T partial_weight) {
  return bound_holds(model, j) ? 1 : has_near_bound(model, j) ? partial_weight : 0;
}

/// Whether it is no use to look for weak directions: bounds hold every variable, or the problem is
/// wide, and its columns depend on each other as a matter of course.
template <class T>
bool has_no_weak_directions(const Model<T>& model) {
  Index held = 0;
  for (Index j = 0; j < model.n(); ++j) held += bound_holds(model, j) ? 1 : 0;
  return held == model.n() || (2 * model.all_rows() <= model.n() && model.hessian.is_diagonal());
}

/// The directions in which the constraints of a dense model do not hold x, nor the cost's curvature
/// times `cost_weight`.
template <class T>
WeakDirections<T> find_weak_directions(const Model<T>& model, T cost_weight, Workers& workers,
                                       T bound_weight = 0) {
  if (has_no_weak_directions(model)) return {};
  const Index n = model.n();
  Symmetric<T> gram;
  gram.set_zero(n, workers.watch());
  const RowSample<T> sample(model, RowSample<T>::usual_count(n), workers.watch());
  sample.add_gram_to(gram, workers);
  if (cost_weight > 0 && model.convex) {
    model.hessian.add_to(gram, cost_weight, model.column_scale.data());
  }
  for (Index j = 0; j < n; ++j) gram(j, j) += square(weight_of_bound(model, j, bound_weight));
  return {gram, workers};
}

/// The rows that stand for a sparse G beside a point. Of a tall one they are the point's own: any
/// others might fill a factor in far more than its method had to bear, and fewer only make
/// directions weaker.
template <class T>
Buffer<Index> rows_that_hold(const Model<T>& model, const Candidate<T>& point) {
  constexpr Index each = 4;  // Rows for a variable: enough to link nearly all.
  const Index count = each * model.n();
  if (model.m() <= 2 * count || point.implies_slopes) return sample_rows(model.m(), count);
  Buffer<Index> rows = sample_rows(point.rows.size(), 2 * count);
  for (Index& row : rows) row = point.rows[row];
  std::sort(rows.begin(), rows.end());
  return rows;
}

/// Multiplies by the inverse of such a Gram matrix, for a sparse model.
template <class T>
void solve_with_sparse_gram(const Model<T>& model, const Candidate<T>& point, T cost_weight,
                            const Watch& watch, Buffer<T>& values) {
  constexpr T firm = 0.01;  // Such a diagonal by itself overstates a move ten times at most.
  if (has_no_weak_directions(model)) return;
  const Index n = model.n();
  Buffer<T> diagonal(n);
  for (Index j = 0; j < n; ++j) diagonal[j] = weight_of_bound(model, j, T(0));
  const auto own = diagonal.array() + cost_weight * model.hessian.diagonal().array() *
                                          model.column_scale.array().square();
  if (model.hessian.is_diagonal() && own.minCoeff() > firm)
    return void(values.array() /= own.max(T(1)));

  const RowSample<T> sample(model, rows_that_hold(model, point), watch);
  Buffer<T> squares;
  squares = own;
  for (Index k = 0; k < sample.size(); ++k)
    sample[k].for_each([&](Index j, T entry) {
      squares[j] += square(sample.rows.factors[k] * entry * model.column_scale[j]);
    });
  diagonal = (squares.array() == 0)
                 .select(T(1), diagonal.array() + epsilon<T> * squares.array().max(T(1)));
  SparseGram<T> gram(n, sample.listed, &model.hessian,
                     Buffer<RowRole>(sample.size(), RowRole::summed), watch);
  const Buffer<T> ones(sample.size(), T(1));
  if (gram.factor({model.column_scale.data(), sample.rows.factors.data(), ones.data(),
                   diagonal.data(), cost_weight}))
    gram.solve(values);
}

}  // namespace tallqp::detail
