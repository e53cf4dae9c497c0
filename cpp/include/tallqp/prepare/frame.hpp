// Chooses the origin, the length and the basis that a problem is best solved in.
#pragma once

#include <algorithm>
#include <cmath>
#include <memory>

#include "tallqp/linalg/whitening.hpp"
#include "tallqp/options.hpp"
#include "tallqp/rows/sample.hpp"

namespace tallqp::detail {

/// x = origin + length·T·u, where T is the whitening or else the model's column scales.
template <class T>
struct Frame {
  Buffer<T> origin;  // Empty for zero.
  T length = 1;
  std::shared_ptr<const Whitening<T>> whitening;

  bool is_plain() const { return origin.empty() && !whitening; }
};

/// Appends rows R with R'R equal to the scaled P, by Cholesky's method with pivoting.
template <class T>
void append_root_of_hessian(const Model<T>& model, const Watch& watch, Buffer<T>& rows) {
  const Index n = model.n();
  const Index first = rows.size();
  const auto scale = model.column_scale.array();
  Buffer<T> left;
  left = model.cost_scale * model.hessian.diagonal().array() * scale.square();
  Buffer<T> noise;
  noise = T(n) * rounding<T> * left.array();
  Buffer<T> row(n);
  for (Index j = 0; (left.array() - noise.array()).maxCoeff(&j) > 0;) {
    watch.poll();
    for (Index k = 0; k < n; ++k) row[k] = model.hessian(j, k) * scale[k];
    row.array() *= model.cost_scale * scale[j];
    for (Index at = first; at < rows.size() && model.hessian.is_dense(); at += n) {
      row.array() -= rows[at + j] * rows.range(at, at + n);
    }
    row = (left.array() > 0).select(row.array() / std::sqrt(left[j]), T(0));
    left.array() -= row.array().square();
    left[j] = 0;
    for (const T entry : row) rows.push_back(entry);
  }
}

/// How much more weakly the rows may hold one direction than another. Normal equations square that,
/// and a ball fills little of a set that is stretched so.
template <class T>
T bearable_gain_for(const Options<T>& options) {
  const bool uses_balls = options.method == Method::sphere && options.rule == Rule::tuned;
  return uses_balls ? by_precision<T>(1e3, 30) : by_precision<T>(3e4, 30);
}

/// Whether some column is all but zero in most of these unit rows, as a dummy or a spline is.
template <class T>
bool has_local_column(const T* rows, Index count, Index n) {
  using Row = Eigen::Map<const Eigen::Array<T, Eigen::Dynamic, 1>>;
  Buffer<T> blanks(n, T(0));
  for (Index k = 0; k < count; ++k)
    blanks.array() += (Row(rows + k * n, n).abs() < std::sqrt(epsilon<T>)).template cast<T>();
  return 2 * max_abs(blanks) > T(count);
}

/// A direction may be weak or null only because the sample missed the few rows that hold it, as
/// with a rare level or the last of some splines. Appends the unit rows of G that have most along
/// each such direction. False if there are none.
template <class T>
bool append_missed_rows(const Model<T>& model, const Whitening<T>& whitening, const Watch& watch,
                        Buffer<T>& rows) {
  constexpr T outstanding = 30;  // Times the usual entry. A solve bears rows within it.
  const Index n = model.n();
  const auto scale = model.column_scale.array();
  // One product with a random mix of the directions tells which rows are worth transforming.
  Random random;
  Buffer<T> entries(n);
  for (Index k = 0; k < n; ++k) entries[k] = T(random.uniform() + 1) / whitening.usual_entry(k);
  Buffer<T> mix(n);
  for (Index j = 0; j < n; ++j) mix[j] = dot_row(whitening.row(j), n, entries.data());
  Buffer<T> scratch(n);
  Buffer<T> most(n, outstanding);
  Buffer<Index> holders(n, -1);
  for (Index i = 0; i < model.m(); ++i) {
    watch.poll_at(i, n);
    const T* row = model.source().row(i, scratch.data());
    const T length = scaled_norm(row, scale.data(), n);
    if (!(std::abs(dot_row(row, n, mix.data())) > outstanding * length)) continue;
    whitening.transform_roughly(row, entries.data());
    for (Index k = 0; k < n; ++k) {
      const T share = std::abs(entries[k]) / (whitening.usual_entry(k) * length);
      if (!(share > most[k])) continue;
      most[k] = share;
      holders[k] = i;
    }
  }
  const Index before = rows.size();
  for (const Index i : holders) {
    if (i < 0) continue;
    const T* row = model.source().row(i, scratch.data());
    const T length = scaled_norm(row, scale.data(), n);
    for (Index j = 0; j < n; ++j) rows.push_back(row[j] * scale[j] / length);
  }
  return rows.size() > before;
}

/// The point that comes closest to lying on all sides and to having no gradient, by least squares.
template <class T>
class Centre {
 public:
  Centre(const Model<T>& model, WeakDirections<T>& system, bool with_cost, const Watch& watch)
      : model_(model), watch_(watch), sample_(model, RowSample<T>::usual_count(model.n()), watch) {
    // Along a direction that nothing holds, a gradient sends x anywhere.
    constexpr T furthest = 16;
    with_gradient_ = with_cost && !model.hessian.is_zero() && model.convex;
    descend(system);
    if (!with_gradient_ || max_abs(x_.array() / model.column_scale.array()) < furthest) return;
    with_gradient_ = false;
    descend(system);
    with_gradient_ = true;
    deviation_ = measure();
  }

  const Buffer<T>& x() const { return x_; }

  /// The typical distance to the sides from zero, and from x.
  T level() const { return level_; }
  T deviation() const { return deviation_; }

 private:
  /// The factor is rounded and may hold more than these terms, so steps go on while they pay.
  void descend(WeakDirections<T>& system) {
    constexpr T least_gain = 0.7;  // A step that gains less has met the deviation itself.
    x_.assign(model_.n(), T(0));
    level_ = deviation_ = measure();
    for (T before = infinity<T>; deviation_ < least_gain * before && system.solve(step_);) {
      x_.array() += step_.array() * model_.column_scale.array();
      before = std::exchange(deviation_, measure());
    }
  }

  /// Leaves the right-hand side of the next step in step_.
  T measure() {
    const Index n = model_.n();
    T squares = 0;
    Index count = 0;
    const auto miss = [&](const Limits<T>& limits, T value, T factor) {
      const T width = (limits.upper - limits.lower) * factor;
      const bool narrow = width < horizon<T>;
      const T target = narrow ? limits.upper / 2 + limits.lower / 2 : limits.nearer_side(value);
      const T distance = (target - value) * factor;
      if (!(std::abs(distance) < horizon<T>)) return T(0);
      squares += square(distance) + (narrow ? square(width / 2) : 0);
      ++count;
      return distance;
    };
    values_.resize(sample_.size());
    dot_rows(sample_.rows.rows.data(), sample_.size(), n, x_.data(), values_.data());
    for (Index k = 0; k < sample_.size(); ++k) {
      watch_.poll_at(k, n);
      const T factor = sample_.rows.factors[k];
      values_[k] = factor * miss(sample_.limits[k], values_[k], factor);
    }
    step_.assign(n, T(0));
    add_rows(sample_.rows.rows.data(), sample_.size(), n, values_.data(), step_.data());
    step_.array() *= model_.column_scale.array();
    for (Index j = 0; j < n; ++j) {
      if (!bound_holds(model_, j)) continue;
      step_[j] += miss(variable_limits(model_.problem, j), x_[j], 1 / model_.column_scale[j]);
    }
    const T deviation = std::sqrt(squares / T(std::max<Index>(count, 1)));
    if (!with_gradient_) return deviation;
    values_.resize(n);
    model_.hessian.multiply(x_.data(), values_.data());
    values_ = (values_.array() + model_.problem.q.vector().array()) * model_.cost_scale *
              model_.column_scale.array();
    step_.array() -= values_.array();
    return std::max(deviation, max_abs(values_));
  }

  const Model<T>& model_;
  const Watch& watch_;
  RowSample<T> sample_;
  Buffer<T> x_;
  bool with_gradient_ = false;
  Buffer<T> step_;
  Buffer<T> values_;
  T level_ = 0;
  T deviation_ = 0;
};

/// How well the bounds hold the weakest directions, beside a unit row. They have to block both
/// ways, and they leave x the room of the sides' level where a row leaves that of their deviation.
template <class T>
T weigh_bounds(const Model<T>& model, WeakDirections<T>& weak, const Watch& watch) {
  const Buffer<T>& direction = weak.weakest();
  T forwards = 0;
  T backwards = 0;
  for (Index j = 0; j < model.n(); ++j) {
    const Limits<T> bounds = variable_limits(model.problem, j);
    const auto blocks = [&](T move) {
      return is_near_bound(model, j, bounds.side(move)) ? std::abs(move) : 0;
    };
    forwards = std::max(forwards, blocks(direction[j]));
    backwards = std::max(backwards, blocks(-direction[j]));
  }
  if (forwards == 0 || backwards == 0) return 0;
  const Centre<T> centre(model, weak, false, watch);
  const T room = centre.deviation() < centre.level() ? centre.deviation() / centre.level() : 1;
  return room * std::min(forwards, backwards) / max_abs(direction);
}

/// Null if the columns are independent enough as they are.
template <class T>
std::shared_ptr<const Whitening<T>> choose_whitening(const Model<T>& model, WeakDirections<T>& weak,
                                                     T bearable_gain, Workers& workers) {
  if (!model.convex || weak.gain() < bearable_gain) return nullptr;
  const T bound_weight = weigh_bounds(model, weak, workers.watch());
  if (bound_weight * bearable_gain > 1 &&
      find_weak_directions(model, model.cost_scale, workers, bound_weight).gain() < bearable_gain)
    return nullptr;
  const Index n = model.n();
  constexpr Index more = 3;  // Rows left out of the sample must come out well conditioned too.
  const RowSample<T> sample(model, more * RowSample<T>::usual_count(n), workers.watch());
  Buffer<T> rows(sample.size() * n);
  pack_rows(sample.rows.rows.data(), sample.size(), n, sample.rows.factors.data(),
            model.column_scale.data(), rows.data(), n);
  append_root_of_hessian(model, workers.watch(), rows);
  for (Index j = 0; j < n; ++j) {
    for (Index k = 0; k < n && bound_holds(model, j); ++k) rows.push_back(k == j ? 1 : 0);
  }
  // One row may stand out along many directions, and hide others.
  const int most_rounds = has_local_column(rows.data(), sample.size(), n) ? 4 : 1;
  for (int round = 1;; ++round) {
    auto whitening =
        share_in_arena<Whitening<T>>(rows, rows.size() / n, model.column_scale, workers.watch());
    if (whitening->gain() < bearable_gain) return nullptr;
    if (round == most_rounds || !append_missed_rows(model, *whitening, workers.watch(), rows))
      return whitening;
  }
}

/// If the sides all pass close to one point, beside their distance from zero, makes that point the
/// origin and their deviation from it the length. Targets such as timestamps do that.
template <class T>
void choose_origin(const Model<T>& model, WeakDirections<T>& weak, Frame<T>& frame,
                   const Watch& watch) {
  // A level up to this many times the deviation leaves enough digits.
  constexpr T bearable_level = by_precision<T>(1e6, 100);
  const auto has_level = [&](const Centre<T>& found) {
    return found.deviation() * bearable_level < found.level();
  };
  std::optional<Centre<T>> found(std::in_place, model, weak, true, watch);
  // A whitening magnifies any level that is left in, so then the sides alone may name the point.
  if (!has_level(*found) && frame.whitening) found.emplace(model, weak, false, watch);
  const Centre<T>& centre = *found;
  if (!has_level(centre)) return;
  // Sides that meet exactly form a cone, which has no length of its own. Only a whitening needs
  // one, a short one: x may drift that far along the directions that it magnifies.
  const bool cone = centre.deviation() < few_roundings<T> * centre.level();
  if (cone && !frame.whitening) return;
  frame.origin = centre.x();
  frame.length = cone ? std::sqrt(epsilon<T>) * centre.level() : centre.deviation();
}

}  // namespace tallqp::detail
