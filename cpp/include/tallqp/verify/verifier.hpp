// The one verifier. It works on the caller's unscaled data and over every row; of the scaling it
// uses only the variables' units, and only to be stricter. docs/statuses.md states each test.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/verify/candidate.hpp"

namespace tallqp::detail {

template <class T>
struct Quality {
  T objective = 0;
  T primal = infinity<T>;
  T dual = infinity<T>;
  T gap = infinity<T>;
  bool may_be_saddle = false;

  T worst() const {
    return std::isnan(primal + dual + gap) ? infinity<T> : std::max({primal, dual, gap});
  }
};

template <class T>
class Verifier {
  using Row = Eigen::Map<const Eigen::Array<T, Eigen::Dynamic, 1>>;

 public:
  Verifier(const Model<T>& model, Scanner<T>& scanner, Workers& workers)
      : model_(model), problem_(model.problem), scanner_(scanner), workers_(workers) {}

  /// First moves x inside its bounds and the multipliers inside their ranges.
  Quality<T> measure(Candidate<T>& point) {
    const Index n = model_.n();
    for (Index j = 0; j < n; ++j) {
      const Limits<T> limits = variable_limits(problem_, j);
      point.x[j] = std::min(std::max(point.x[j], limits.lower), limits.upper);
    }
    if (!std::isfinite(point.x.array().sum())) return {};
    Quality<T> quality;
    T soft_cost = 0;
    quality.primal = primal_residual(point.x, soft_cost);

    const DualSums sums = sum_multipliers(point, &point.x);
    curved_.resize(n);
    model_.hessian.multiply(point.x.data(), curved_.data());
    const auto q = problem_.q.vector().array();
    const auto scale = model_.column_scale.array();
    const auto residual =
        curved_.array() + q + from_rows_.array() + from_equalities_.array() + point.z_box.array();
    if (!std::isfinite(residual.sum())) return quality;
    scratch_ = curved_.array()
                   .abs()
                   .max(q.abs())
                   .max(from_rows_.array().abs())
                   .max(from_equalities_.array().abs())
                   .max(point.z_box.array().abs());
    // In the balanced units too, where a small column cannot hide behind a large one.
    quality.dual =
        std::max(max_abs(residual) / (model_.cost_unit + max_abs(scratch_)),
                 max_abs(residual * scale) / (model_.scaled_cost_size / model_.cost_scale +
                                              max_abs(scratch_.array() * scale)));

    const T quadratic = dot(curved_, point.x);
    const T linear = (q * point.x.array()).sum() + soft_cost;
    quality.objective = quadratic / 2 + linear;
    // Residuals of opposite signs can cancel in the gap, but not in the complementarity.
    const T gap = std::max(std::abs(quadratic + linear + sums.support), sums.complementarity);
    quality.gap = gap / (model_.cost_unit + std::abs(quality.objective));
    return quality;
  }

  /// Whether the multipliers of the rows prove that no x is feasible. Sets z_box to fit them, and
  /// scales a proof so that its sides sum to -1.
  bool proves_infeasible(Candidate<T>& ray) {
    for (Index k = 0; k < ray.rows.size(); ++k) {
      if (row_limits(problem_, ray.rows[k]).soft()) ray.z[k] = 0;
    }
    ray.z_box.assign(model_.n(), T(0));
    sum_multipliers(ray, nullptr);
    T leftover = 0;
    for (Index j = 0; j < model_.n(); ++j) {
      const T sum = from_rows_[j] + from_equalities_[j];
      const T side = variable_limits(problem_, j).side(-sum);
      if (std::abs(sum) <= cancellation * magnitudes_[j]) {
        leftover = std::max(leftover, std::abs(sum) * std::max(T(1), model_.column_scale[j]));
      } else if (std::isfinite(side)) {
        ray.z_box[j] = -sum;
      } else {
        return false;
      }
    }
    const DualSums sums = sum_multipliers(ray, nullptr);
    const T margin = -sums.support;
    if (!(margin > cancellation * sums.support_size && leftover <= reach * margin)) return false;
    for (Buffer<T>* block : {&ray.z, &ray.y, &ray.z_box}) block->array() /= margin;
    return true;
  }

  /// Whether the cost falls without limit along `ray`: from any feasible point, or for a nonconvex
  /// P from the point `from`. Scales a proof so that its slope, or else its curvature, is -1.
  bool proves_descent(Buffer<T>& ray, const Buffer<T>& from) {
    const Index n = model_.n();
    for (Index j = 0; j < n; ++j) {
      if (std::isfinite(variable_limits(problem_, j).side(ray[j]))) ray[j] = 0;
    }
    if (!(max_abs(ray) > 0) || !std::isfinite(ray.array().sum())) return false;
    Descent descent{ray, -(problem_.q.vector().array() * ray.array()).sum(),
                    (problem_.q.vector().array() * ray.array()).abs().sum()};
    if (!(from.empty() || model_.convex ? is_flat(descent) : curves_down(descent, from)))
      return false;
    if (!(descent.rate > 0) || !stays_feasible(descent)) return false;
    if (!(descent.rate > reach * descent.size && descent.leftover <= reach * descent.rate))
      return false;
    ray.array() /= descent.rate;
    return true;
  }

  /// The amount by which x violates each row of G.
  void violations(const Buffer<T>& x, Vector<T>& out) {
    out.setZero(model_.m());
    scanner_.all_violated(x.data(), violated_);
    for (const NearRow<T>& found : violated_) {
      const T value = dot_row(scanner_.row(found.row), model_.n(), x.data());
      out[found.row] = -row_limits(problem_, found.row).slack(value);
    }
  }

 private:
  /// A sum counts as zero if it is this small beside its terms: the proof is then exact for data
  /// that differ from the caller's by this much, entry by entry.
  static constexpr T cancellation = by_precision<T>(1e-11, 2e-5);

  /// What is left of such sums must also be this small beside the proof's margin.
  static constexpr T reach = by_precision<T>(1e-7, 1e-3);

  struct DualSums {
    T support = 0;  // Σ multiplier·side, and the dual cost of quadratic penalties.
    T support_size = 0;
    T complementarity = 0;

    void add(T multiplier, T side, T value) {
      support += multiplier * side;
      support_size += std::abs(multiplier * side);
      complementarity += std::max(multiplier * (side - value), T(0));
    }
  };

  struct Descent {
    const Buffer<T>& ray;
    T rate;
    T size;  // Of the rate's terms.
    T leftover = 0;

    /// Whether `value`, the row's product with the ray, is zero but for rounding.
    bool cancels(const T* row, T value) {
      leftover = std::max(leftover, std::abs(value));
      return std::abs(value) <= cancellation * (Row(row, ray.size()) * ray.array()).abs().sum();
    }
  };

  const T* hessian_row(Index i) {
    scratch_.resize(model_.n());
    for (Index j = 0; j < model_.n(); ++j) scratch_[j] = model_.hessian(i, j);
    return scratch_.data();
  }

  bool is_flat(Descent& descent) {
    for (Index i = 0; i < model_.n() && !model_.hessian.is_zero(); ++i) {
      const T* row = hessian_row(i);
      if (!descent.cancels(row, dot_row(row, model_.n(), descent.ray.data()))) return false;
    }
    return true;
  }

  /// Negative curvature suffices; with none, the slope at `from` decides.
  bool curves_down(Descent& descent, const Buffer<T>& from) {
    T curvature = 0;
    T curvature_size = 0;
    for (Index i = 0; i < model_.n(); ++i) {
      const auto terms = Row(hessian_row(i), model_.n()) * descent.ray.array();
      curvature += descent.ray[i] * terms.sum();
      curvature_size += std::abs(descent.ray[i]) * terms.abs().sum();
      descent.rate -= from[i] * terms.sum();
      descent.size += std::abs(from[i]) * terms.abs().sum();
    }
    if (curvature < -reach * curvature_size) {
      descent.rate = std::sqrt(-curvature);
      descent.size = 0;
    }
    return curvature <= 0;
  }

  bool stays_feasible(Descent& descent) {
    const Index n = model_.n();
    for (Index i = 0; i < model_.p(); ++i) {
      const T* row = model_.equality_row(i);
      if (!descent.cancels(row, dot_row(row, n, descent.ray.data()))) return false;
    }
    for (Index i = 0; i < model_.m(); ++i) {
      if (i % 16384 == 16383) workers_.watch().poll();
      const T* row = scanner_.row(i);
      const T value = dot_row(row, n, descent.ray.data());
      const Limits<T> limits = row_limits(problem_, i);
      if (!std::isfinite(limits.side(value))) continue;
      if (limits.soft() && limits.curvature == 0) {
        descent.rate -= limits.penalty * std::abs(value);
      } else if (!descent.cancels(row, value)) {
        return false;
      }
    }
    return true;
  }

  T relative_excess(const T* row, const Limits<T>& limits, const Buffer<T>& x) const {
    const Row entries(row, model_.n());
    const T value = dot_row(row, model_.n(), x.data());
    const T excess = -limits.slack(value);
    if (excess <= 0) return 0;
    const T size = (entries * x.array()).abs().sum() + max_abs(entries * units_.array());
    if (size == 0 && zero_row_holds(limits)) return 0;
    // Huge terms that cancel must not excuse a real violation.
    const T cap =
        100 * (std::abs(value) + max_abs(entries * model_.column_scale.array().max(T(1))));
    return std::isfinite(excess + size) ? excess / std::min(size, cap) : infinity<T>;
  }

  T primal_residual(const Buffer<T>& x, T& soft_cost) {
    const auto scale = model_.column_scale.array();
    units_ = (scale * std::max(max_abs(x.array() / scale), T(1e-3))).min(T(1));
    T worst = 0;
    if (model_.m() > 0) scanner_.all_violated(x.data(), violated_);
    for (const NearRow<T>& found : violated_) {
      const Limits<T> limits = row_limits(problem_, found.row);
      const T* row = scanner_.row(found.row);
      if (limits.soft()) {
        soft_cost += limits.cost(-limits.slack(dot_row(row, model_.n(), x.data())));
      } else {
        worst = std::max(worst, relative_excess(row, limits, x));
      }
    }
    for (Index i = 0; i < model_.p(); ++i) {
      const Limits<T> limits{problem_.b[i], problem_.b[i]};
      worst = std::max(worst, relative_excess(model_.equality_row(i), limits, x));
    }
    return worst;
  }

  /// Forms G'z and A'y. Without a point `x`, also the magnitudes of their terms.
  DualSums sum_multipliers(Candidate<T>& point, const Buffer<T>* x) {
    const Index n = model_.n();
    DualSums sums;
    for (Buffer<T>* sum : {&from_rows_, &from_equalities_, &magnitudes_}) sum->assign(n, T(0));
    const auto add = [&](const T* row, T multiplier, T side, Buffer<T>& sum) {
      add_rows(&row, 1, n, &multiplier, sum.data());
      if (x == nullptr) magnitudes_.array() += (multiplier * Row(row, n)).abs();
      sums.add(multiplier, side, x == nullptr ? side : dot_row(row, n, x->data()));
    };
    for (Index k = 0; k < point.rows.size(); ++k) {
      const Limits<T> limits = row_limits(problem_, point.rows[k]);
      T& z = point.z[k];
      if (!std::isfinite(limits.side(z))) z = 0;
      if (z == 0) continue;
      if (limits.curvature > 0) {
        sums.support += square(std::max(std::abs(z) - limits.penalty, T(0))) / limits.curvature / 2;
      } else {
        z = std::clamp(z, -limits.penalty, limits.penalty);
      }
      add(scanner_.row(point.rows[k]), z, limits.side(z), from_rows_);
    }
    const T of_inequalities = sums.complementarity;
    for (Index i = 0; i < model_.p(); ++i) {
      if (point.y[i] != 0) add(model_.equality_row(i), point.y[i], problem_.b[i], from_equalities_);
    }
    sums.complementarity = of_inequalities;
    for (Index j = 0; j < n; ++j) {
      const T side = variable_limits(problem_, j).side(point.z_box[j]);
      if (!std::isfinite(side)) point.z_box[j] = 0;
      if (point.z_box[j] != 0) sums.add(point.z_box[j], side, x == nullptr ? side : (*x)[j]);
    }
    return sums;
  }

  const Model<T>& model_;
  const Problem<T>& problem_;
  Scanner<T>& scanner_;
  Workers& workers_;
  Buffer<NearRow<T>> violated_;
  Buffer<T> units_;  // The size below which a variable counts as zero, at most 1.
  Buffer<T> curved_;
  Buffer<T> from_rows_;
  Buffer<T> from_equalities_;
  Buffer<T> magnitudes_;
  Buffer<T> scratch_;
};

}  // namespace tallqp::detail
