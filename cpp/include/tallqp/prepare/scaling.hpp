// Equilibration from a sample of rows, so that it costs no pass over G.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/prepare/model.hpp"
#include "tallqp/rows/screen.hpp"

namespace tallqp::detail {

/// The typical size of the distances that matter. Positive distances that dwarf both the
/// violations and the nearest side are stand-ins for "no limit", and are left out.
template <class T>
class TypicalDistance {
 public:
  void add(T distance) {
    if (distance != 0 && std::isfinite(distance)) distances_.push_back(distance);
  }

  /// Distances above this are stand-ins.
  T horizon() const {
    T nearest = infinity<T>;
    T violation = 0;
    for (const T distance : distances_) {
      nearest = std::min(nearest, std::abs(distance));
      violation = std::max(violation, -distance);
    }
    return T(1e6) * std::max({violation, nearest, T(1)});
  }

  /// Zero if there are none.
  T median() {
    const T limit = horizon();
    Index count = 0;
    for (const T distance : distances_) {
      if (distance < limit) distances_[count++] = std::abs(distance);
    }
    distances_.clear();
    return count == 0 ? 0 : order_statistic(distances_.data(), count, count / 2);
  }

  void clear() { distances_.clear(); }

 private:
  Buffer<T> distances_;
};

template <class T>
class Equilibration {
  using Row = Eigen::Map<const Eigen::Array<T, Eigen::Dynamic, 1>>;

 public:
  explicit Equilibration(Model<T>& model) : model_(model), n_(model.n()) {
    sample_rows(model.m(), model.m() <= 8 * n_ ? model.m() : std::min<Index>(2 * n_ + 24, 400),
                sample_);
    for (Index k = 0; k < sample_.size(); ++k) {
      const T* row = model.source().in_place(sample_[k], 1).data;
      if (row == nullptr) {
        copies_.resize(sample_.size() * n_);
        row = model.source().row(sample_[k], copies_.data() + k * n_);
      }
      rows_.push_back(row);
    }
    for (Index i = 0; i < model.p(); ++i) rows_.push_back(model.equality_row(i));
    // The root of P's diagonal changes with the variables' units just as a row does.
    curvature_ = model.hessian.diagonal().array().abs().sqrt();
    if (!model.hessian.is_zero()) rows_.push_back(curvature_.data());
  }

  /// Balances the columns' 2-norms over unit rows, then makes typical distances about 1.
  void scale_columns() {
    constexpr int most_rounds = 12;
    Buffer<T>& scale = model_.column_scale;
    scale.assign(n_, T(1));
    for (int round = 0; round < most_rounds && !balance(); ++round) continue;
    const T length = typical_length();
    for (T& entry : scale) {
      entry = nearest_power_of_two(std::clamp(entry * length, 1 / widest, widest));
    }
  }

  /// A soft row's penalty is part of the cost, so it counts towards the cost's size.
  T typical_penalty() const {
    T largest = 0;
    for (Index k = 0; k < sample_.size(); ++k) {
      const Limits<T> limits = row_limits(model_.problem, sample_[k]);
      if (!limits.soft()) continue;
      const T length = scaled_norm(rows_[k], model_.column_scale.data(), n_);
      largest = std::max(largest, length * (limits.penalty + length * limits.curvature));
    }
    return largest;
  }

 private:
  static constexpr T widest = by_precision<T>(1e16, 1e10);
  static constexpr T widest_ratio = by_precision<T>(1e9, 1e6);

  /// True if the columns were in balance already.
  bool balance() {
    Buffer<T>& scale = model_.column_scale;
    squares_.assign(n_, T(0));
    for (Index k = 0; k < rows_.size(); ++k) {
      const T length = scaled_norm(rows_[k], scale.data(), n_);
      if (!std::isfinite(length) && k < sample_.size()) require_finite_row(rows_[k], n_, sample_[k]);
      if (length > T(1e-30) * epsilon<T> && std::isfinite(length)) {
        squares_.array() += (Row(rows_[k], n_) * scale.array() * (1 / length)).square();
      }
    }
    T log_sum = 0;
    Index seen = 0;
    for (const T sum : squares_) {
      log_sum += sum > 0 ? std::log(sum) : 0;
      seen += sum > 0;
    }
    const T target = std::exp(log_sum / T(std::max<Index>(seen, 1)));
    const auto is_even = [&](T sum) { return sum == 0 || (sum < 4 * target && target < 4 * sum); };
    if (std::all_of(squares_.begin(), squares_.end(), is_even)) return true;
    for (Index j = 0; j < n_; ++j) {
      if (squares_[j] == 0) continue;
      scale[j] = std::clamp(scale[j] * std::sqrt(target / squares_[j]), 1 / widest_ratio,
                            widest_ratio);
    }
    return false;
  }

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
          scaled_norm(rows_[k], scale.data(), n_));
    }
    for (Index j = 0; j < n_; ++j) add(variable_limits(problem, j), scale[j]);
    T length = distances.median();
    // Where curvature stops x long before a side does, that is the length that matters.
    const T slope = max_abs(problem.q.vector().array() * scale.array());
    const T curvature = square(max_abs(curvature_.array() * scale.array()));
    if (slope > 0 && curvature > 0 && (length == 0 || length > T(1e6) * slope / curvature) &&
        origin_is_feasible()) {
      length = slope / curvature;
    }
    return length > 0 ? length : 1;
  }

  bool origin_is_feasible() const {
    bool feasible = max_abs(model_.problem.b.vector()) == 0;
    for (const Index i : sample_) feasible = feasible && row_limits(model_.problem, i).slack(0) >= 0;
    for (Index j = 0; j < n_; ++j) {
      feasible = feasible && variable_limits(model_.problem, j).slack(0) >= 0;
    }
    return feasible;
  }

  Model<T>& model_;
  Index n_;
  Buffer<Index> sample_;
  Buffer<const T*> rows_;
  Buffer<T> copies_;
  Buffer<T> curvature_;
  Buffer<T> squares_;
};

/// Sets the cost's scale for the model's column scales. Without `equilibrate` it stays 1.
template <class T>
void scale_cost(Model<T>& model, bool equilibrate) {
  const auto scale = model.column_scale.array();
  const auto q = model.problem.q.vector().array();
  const auto diagonal = model.hessian.diagonal().array();
  const T penalty = has_soft_rows(model.problem) ? Equilibration<T>(model).typical_penalty() : 0;
  const T size = std::max({max_abs(q * scale), max_abs(diagonal * scale.square()), penalty});
  const bool usable = size > 1 / std::numeric_limits<T>::max() && size < infinity<T>;
  model.cost_scale = equilibrate && usable ? nearest_power_of_two(1 / size) : 1;
  model.scaled_q = q * scale * model.cost_scale;
  const T unscaled = std::max({max_abs(q), max_abs(diagonal), penalty});
  model.cost_unit = unscaled > 0 ? std::min(unscaled, T(1)) : 1;
}

/// The published rules' thresholds assume unit rows and nothing else, so they skip this.
template <class T>
void scale_model(Model<T>& model, bool equilibrate) {
  if (equilibrate) {
    Equilibration<T>(model).scale_columns();
  } else {
    model.column_scale.assign(model.n(), T(1));
  }
  scale_cost(model, equilibrate);
}

}  // namespace tallqp::detail
