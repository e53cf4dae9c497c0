// Equilibration from a sample of rows, so that it costs no pass over G.
#pragma once

#include <algorithm>

#include "tallqp/model/typical_distance.hpp"
#include "tallqp/prepare/balance.hpp"
#include "tallqp/rows/sample.hpp"

namespace tallqp::detail {

template <class T>
class Equilibration {
 public:
  Equilibration(Model<T>& model, const Watch& watch)
      : model_(model),
        watch_(watch),
        n_(model.n()),
        sample_(model, sample_size(model), watch, false) {}

  /// Balances the columns, then makes typical distances about 1.
  void scale_columns() {
    // These two change with the variables' units just as a row does.
    curvature_ = model_.hessian.diagonal().array().abs().sqrt();
    // A negative entry so far below the others may be noise, which says nothing of units.
    const T small = std::sqrt(std::sqrt(epsilon<T>)) * max_abs(curvature_);
    curvature_ = (model_.hessian.diagonal().array() < 0 && curvature_.array() < small)
                     .select(T(0), curvature_.array());
    Buffer<T> narrowness(n_);
    for (Index j = 0; j < n_; ++j) {
      const Limits<T> bounds = variable_limits(model_.problem, j);
      const T width = bounds.upper - bounds.lower;
      constexpr T plausible = 1e9;  // Other widths stand for "fixed" or "free".
      narrowness[j] = width > 1 / plausible && width < plausible ? 1 / width : 0;
    }
    ColumnBalance<T> balance(n_, model_.is_dense, watch_);
    for (Index k = 0; k < sample_.size(); ++k) balance.add(sample_[k], 1);
    // These weigh a half and a quarter for each variable that they speak of.
    balance.add({curvature_.data(), n_}, T((curvature_.array() != 0).count()) / 2);
    balance.add({narrowness.data(), n_}, T((narrowness.array() != 0).count()) / 4);
    balance.solve(model_.column_scale);
    const T length = typical_length();
    for (T& entry : model_.column_scale) {
      entry = nearest_power_of_two(std::clamp(entry * length, 1 / widest, widest));
    }
    if (!model_.is_separable()) scale_allowances();
  }

  T largest_side() const {
    TypicalDistance<T> sides;
    const auto add = [&](const Limits<T>& limits) {
      sides.add(limits.upper, limits.above.soft());
      sides.add(-limits.lower, limits.below.soft());
    };
    for (const Limits<T>& limits : sample_.limits) add(limits);
    for (Index j = 0; j < n_; ++j) add(variable_limits(model_.problem, j));
    return sides.largest();
  }

  /// A soft row's penalty is part of the cost, so it counts towards the cost's size.
  T typical_penalty() const {
    T largest = 0;
    for (Index k = 0; k < sample_.size(); ++k) {
      const Limits<T> limits = sample_.limits[k];
      if (!limits.soft() || model_.is_member(sample_.places[k]) ||
          model_.is_head(sample_.places[k]))
        continue;
      const T length = scaled_norm(sample_[k], model_.column_scale.data());
      for (const Loss<T>& price : {limits.above, limits.below}) {
        if (price.soft()) largest = std::max(largest, length * price.slope(length));
      }
    }
    return largest;
  }

 private:
  // The squares of these scales have to be finite.
  static constexpr T widest = by_precision<T>(1e100, 1e10);

  static Index sample_size(const Model<T>& model) {
    constexpr Index most = 400;  // Enough for any column's typical entry.
    if (!model.is_dense) return RowSample<T>::usual_count(2 * model.n());
    const Index usual = RowSample<T>::usual_count(model.n());
    return model.m() <= 4 * model.n() ? model.m() : std::min(usual, most);
  }

  /// A variable that is only in heads stands for what their members may spend, and is as large as
  /// their sum.
  void scale_allowances() {
    Buffer<T> seen = curvature_;
    for (Index k = 0; k < sample_.size(); ++k) {
      if (!model_.is_head(sample_.places[k]))
        sample_[k].for_each([&](Index j, T entry) { seen[j] += std::abs(entry); });
    }
    RowRoom<T> room;
    Buffer<T> scale = model_.column_scale;
    for (const Index i : model_.heads()) {
      const RowView<T> head = model_.row(i, room);
      T length = 0;
      head.for_each([&](Index j, T entry) {
        if (entry == 0 || seen[j] != 0) return;
        if (length == 0) length = model_.length_of(i, head);
        const T wanted = std::min(length / std::abs(entry), widest);
        if (wanted > scale[j]) scale[j] = nearest_power_of_two(wanted);
      });
    }
    model_.column_scale = std::move(scale);
  }

  T typical_length() const {
    const Problem<T>& problem = model_.problem;
    const Buffer<T>& scale = model_.column_scale;
    TypicalDistance<T> distances;
    const auto add = [&](const Limits<T>& limits, T length) {
      distances.add(limits.upper / length, limits.above.steepest() < infinity<T>);
      distances.add(-limits.lower / length, limits.below.steepest() < infinity<T>);
    };
    for (Index k = 0; k < sample_.size(); ++k) {
      watch_.poll_at(k, sample_[k].count);
      add(sample_.limits[k], scaled_norm(sample_[k], scale.data()));
    }
    for (Index j = 0; j < n_; ++j) add(variable_limits(problem, j), scale[j]);
    if (const T length = distances.median(); length > 0) return length;
    // Without sides to go by, it is how far curvature lets x move.
    const T slope = max_abs(problem.q.vector().array() * scale.array());
    const T curvature = square(max_abs(curvature_.array() * scale.array()));
    return slope > 0 && curvature > 0 && slope / curvature > 0 ? slope / curvature : 1;
  }

  Model<T>& model_;
  const Watch& watch_;
  Index n_;
  RowSample<T> sample_;
  Buffer<T> curvature_;
};

/// Sets the cost's scale for the model's column scales. With `same_curvature`, neither they nor P
/// have changed since the last call.
template <class T>
void scale_cost(Model<T>& model, const Watch& watch, bool same_curvature = false) {
  const auto scale = model.column_scale.array();
  if (!same_curvature) model.curvature = model.hessian.size(scale);
  const auto q = model.problem.q.vector().array();
  const T penalty =
      has_soft_rows(model.problem) ? Equilibration<T>(model, watch).typical_penalty() : 0;
  const T size = std::max({max_abs(q * scale), model.curvature, penalty});
  const bool usable = size > 1 / std::numeric_limits<T>::max() && size < infinity<T>;
  const bool wanted =
      model.equilibrated || size * negligible_share<T> > 1 || size < negligible_share<T>;
  model.cost_scale = wanted && usable ? nearest_power_of_two(1 / size) : 1;
  model.scaled_q = q * scale * model.cost_scale;
  const T unscaled = std::max({max_abs(q), model.hessian.largest_entry(), penalty});
  constexpr T least = 1e-4;  // A gap far below the cost's data is beyond the arithmetic.
  model.cost_floor =
      std::clamp(model.cost_scale * (unscaled > 0 ? std::min(unscaled, T(1)) : 1), least, T(1));
}

/// The published rules' thresholds assume unit rows and nothing else. With `only_if_needed`, a
/// problem that is fairly scaled already is left as it is.
template <class T>
void scale_model(Model<T>& model, bool only_if_needed, const Watch& watch) {
  Equilibration<T> equilibration(model, watch);
  equilibration.scale_columns();
  model.largest_side = equilibration.largest_side();
  const auto scale = model.column_scale.array();
  constexpr T fair = 64;  // The papers' own problems are within this.
  model.equilibrated = !only_if_needed || scale.maxCoeff() > fair || fair * scale.minCoeff() < 1;
  if (!model.equilibrated) model.column_scale.assign(model.n(), T(1));
  scale_cost(model, watch);
}

}  // namespace tallqp::detail
