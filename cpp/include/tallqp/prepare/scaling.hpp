// Equilibration from a sample of rows, so that it costs no pass over G.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/model/model.hpp"
#include "tallqp/model/typical_distance.hpp"
#include "tallqp/prepare/balance.hpp"
#include "tallqp/rows/screen.hpp"

namespace tallqp::detail {

template <class T>
class Equilibration {
 public:
  explicit Equilibration(Model<T>& model) : model_(model), n_(model.n()) {
    const Index enough = std::min<Index>(2 * n_ + 24, 400);
    sample_rows(model.m(), model.m() <= 4 * n_ ? model.m() : enough, sample_);
    for (Index k = 0; k < sample_.size(); ++k) {
      const T* row = model.source().in_place(sample_[k], 1).data;
      if (row == nullptr) {
        copies_.resize(sample_.size() * n_);
        row = model.source().row(sample_[k], copies_.data() + k * n_);
      }
      require_finite_row(row, n_, sample_[k]);
      rows_.push_back(row, 1);
    }
    for (Index i = 0; i < model.p(); ++i) rows_.push_back(model.equality_row(i), 1);
  }

  /// Balances the columns, then makes typical distances about 1.
  void scale_columns() {
    // These two change with the variables' units just as a row does.
    curvature_ = model_.hessian.diagonal().array().abs().sqrt();
    Buffer<T> narrowness(n_);
    for (Index j = 0; j < n_; ++j) {
      const Limits<T> bounds = variable_limits(model_.problem, j);
      const T width = bounds.upper - bounds.lower;
      narrowness[j] = width > T(1e-9) && width < T(1e9) ? 1 / width : 0;
    }
    rows_.push_back(curvature_.data(), T(0.5) * T((curvature_.array() != 0).count()));
    rows_.push_back(narrowness.data(), T(0.25) * T((narrowness.array() != 0).count()));
    ColumnBalance<T>(rows_, n_).solve(model_.column_scale);
    const T length = typical_length();
    for (T& entry : model_.column_scale) {
      entry = nearest_power_of_two(std::clamp(entry * length, 1 / widest, widest));
    }
  }

  /// A soft row's penalty is part of the cost, so it counts towards the cost's size.
  T typical_penalty() const {
    T largest = 0;
    for (Index k = 0; k < sample_.size(); ++k) {
      const Limits<T> limits = row_limits(model_.problem, sample_[k]);
      if (!limits.soft()) continue;
      const T length = scaled_norm(rows_.rows[k], model_.column_scale.data(), n_);
      largest = std::max(largest, length * (limits.penalty + length * limits.curvature));
    }
    return largest;
  }

 private:
  // The squares of these scales have to be finite.
  static constexpr T widest = by_precision<T>(1e100, 1e10);

  T typical_length() const {
    const Problem<T>& problem = model_.problem;
    const Buffer<T>& scale = model_.column_scale;
    TypicalDistance<T> distances;
    const auto add = [&](const Limits<T>& limits, T length) {
      distances.add(limits.upper / length);
      distances.add(-limits.lower / length);
    };
    for (Index k = 0; k < sample_.size() + model_.p(); ++k) {
      const Index i = k - sample_.size();
      add(i < 0 ? row_limits(problem, sample_[k]) : Limits<T>{problem.b[i], problem.b[i]},
          scaled_norm(rows_.rows[k], scale.data(), n_));
    }
    for (Index j = 0; j < n_; ++j) add(variable_limits(problem, j), scale[j]);
    T length = distances.median();
    // Where curvature stops x long before a side does, that is the length that matters.
    const T slope = max_abs(problem.q.vector().array() * scale.array());
    const T curvature = square(max_abs(curvature_.array() * scale.array()));
    if (slope > 0 && curvature > 0) {
      const T free_length = slope / curvature;
      if (length == 0 || (length > T(1e6) * free_length && origin_is_feasible())) {
        length = free_length;
      } else if (length < 1000 * epsilon<T>) {
        length = std::clamp(free_length, length, T(1));  // The sides may be nothing but noise.
      }
    }
    return length > 0 ? length : 1;
  }

  bool origin_is_feasible() const {
    bool feasible = max_abs(model_.problem.b.vector()) == 0;
    for (const Index i : sample_)
      feasible = feasible && row_limits(model_.problem, i).slack(0) >= 0;
    for (Index j = 0; j < n_; ++j) {
      feasible = feasible && variable_limits(model_.problem, j).slack(0) >= 0;
    }
    return feasible;
  }

  Model<T>& model_;
  Index n_;
  Buffer<Index> sample_;
  WeightedRows<T> rows_;
  Buffer<T> copies_;
  Buffer<T> curvature_;
};

/// Sets the cost's scale for the model's column scales.
template <class T>
void scale_cost(Model<T>& model) {
  const auto scale = model.column_scale.array();
  const auto q = model.problem.q.vector().array();
  const T penalty = has_soft_rows(model.problem) ? Equilibration<T>(model).typical_penalty() : 0;
  const T size = std::max({max_abs(q * scale), model.hessian.size(scale), penalty});
  const bool usable = size > 1 / std::numeric_limits<T>::max() && size < infinity<T>;
  const bool wanted = model.equilibrated || size > 1024 || 1024 * size < 1;
  model.cost_scale = wanted && usable ? nearest_power_of_two(1 / size) : 1;
  model.scaled_q = q * scale * model.cost_scale;
  const T unscaled =
      std::max({max_abs(q), model.hessian.size(Vector<T>::Ones(model.n()).array()), penalty});
  model.scaled_cost_size = usable ? size * model.cost_scale : 1;
  model.cost_unit = unscaled > 0 ? std::min(unscaled, T(1)) : 1;
}

/// The published rules' thresholds assume unit rows and nothing else. With `only_if_needed`, a
/// problem that is fairly scaled already is left as it is.
template <class T>
void scale_model(Model<T>& model, bool only_if_needed) {
  Equilibration<T>(model).scale_columns();
  const auto scale = model.column_scale.array();
  model.equilibrated = !only_if_needed || scale.maxCoeff() > 64 || 64 * scale.minCoeff() < 1;
  if (!model.equilibrated) model.column_scale.assign(model.n(), T(1));
  scale_cost(model);
}

}  // namespace tallqp::detail
