// How far an infeasible iterate is from optimal on its working set.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/steps/progress.hpp"
#include "tallqp/steps/stage.hpp"
#include "tallqp/working_set/iterate.hpp"
#include "tallqp/working_set/newton_system.hpp"

namespace tallqp::detail {

template <class T>
struct Residuals {
  Buffer<T> primal;  // c'x + s − violation − limit, for each side.
  Buffer<T> dual;    // −(Px + q + C'z)
  Buffer<T> soft;    // The violation's marginal cost less its two multipliers, for each soft slack.
  Buffer<T> constraint_gradient;  // C'z
  Buffer<T> gradient;

  T objective = 0;
  T mu = 0;
  T primal_norm = 0;
  T dual_norm = 0;
  T dual_size = 0;
  T x_size = 0;
  T objective_size = 0;

  /// The size of the dual residual's terms. With hard rows alone the cost's scale makes that
  /// about 1. A loss's slope may end far below its price, or start far above.
  T unit = 1;
  T floor_share = 1;  // Scales the floors of the sizes above.

  // Relative to the sizes above.
  T primal_error = 0;
  T dual_error = 0;
  T gap = 0;

  T error() const { return std::max({primal_error, dual_error, gap}); }
  bool has_outgrown_floors() const { return unit < negligible_share<T> * floor_share; }
  bool finite() const { return std::isfinite(objective + mu + dual_norm + primal_error); }

  void update(const Model<T>& model, const WorkingSet<T>& set, const Iterate<T>& point) {
    const Index sides = set.sides();
    objective = set.model().evaluate_cost(point.x, gradient);
    set.multiply(point.x, primal);
    primal.array() += point.s.range(0, sides) - set.limits().array();
    x_size = max_abs(point.x);
    soft.resize(set.soft_slacks().size());
    // An outlier's cost is nearly all constant, and would make any gap look small.
    T constant = 0;
    for (Index r = 0; r < soft.size(); ++r) {
      const auto& soft_slack = set.soft_slacks()[r];
      const T violation = point.s[sides + r];
      primal[soft_slack.side] -= violation;
      (soft_slack.budget < 0 ? objective : primal[soft_slack.budget]) +=
          violation * (soft_slack.penalty + soft_slack.curvature * violation / 2);
      if (soft_slack.budget < 0)
        constant += soft_slack.penalty * std::max(violation - horizon<T> * (1 + x_size), T(0));
      soft[r] =
          soft_slack.slope(violation, point.z) - point.z[soft_slack.side] - point.z[sides + r];
      // A dear side's pair has a huge multiplier, whose rounding is no dual residual.
      if (std::abs(soft[r]) < sum_noise<T> * point.z[sides + r]) soft[r] = 0;
    }
    set.multiply_transposed(point.z, constraint_gradient);
    measure_primal(set, point);
    dual = -(gradient.array() + constraint_gradient.array());
    dual_norm = std::max(max_abs(dual), max_abs(soft));
    const T largest_term = std::max({max_abs(gradient.array() - set.model().scaled_q.array()),
                                     max_abs(set.model().scaled_q), max_abs(constraint_gradient),
                                     max_abs(point.z.range(set.first_soft(), sides))});
    constexpr T least_unit = by_precision<T>(1e-60, 1e-8);  // Keeps the weights in range.
    unit = soft.empty() ? 1 : std::max(largest_term, least_unit);
    dual_size = negligible_share<T> * floor_share + largest_term;
    dual_error = dual_norm / dual_size;
    const T total = dot(point.s, point.z);
    mu = total / T(std::max<Index>(set.pairs() - set.equalities() - set.barrier_free_slacks(), 1));
    objective_size = std::abs(objective - constant) + model.cost_floor * floor_share;
    gap = total / objective_size;
  }

  /// A cheap soft side has a huge slack and violation, whose rounding says nothing of x.
  void measure_primal(const WorkingSet<T>& set, const Iterate<T>& point) {
    const T floor = std::clamp(x_size, negligible_share<T>, T(1)) + negligible_share<T> * x_size;
    const Index first = set.first_soft();
    const Index sides = set.sides();
    const auto hard = primal.range(0, first).abs();
    const auto rest =
        (primal.range(first, sides).abs() - std::sqrt(epsilon<T>) * point.s.range(first, sides))
            .max(T(0));
    primal_norm = std::max(max_abs(hard), max_abs(rest));
    primal_error = std::max(max_abs(hard / (floor + set.limits().range(0, first).abs())),
                            max_abs(rest / (floor + set.limits().range(first, sides).abs())));
  }

  Iteration record(const Model<T>& model, T primal_step, T dual_step, Index rows) const {
    return {0,
            Method::mehrotra,
            objective / model.cost_scale,
            primal_error,
            dual_error,
            gap,
            primal_step,
            dual_step,
            rows};
  }

  /// A ray lowers the cost, and leaves a dual residual. `pairs` is the working set's.
  Reading<T> reading(T tol, Index pairs) const {
    const bool may_run_away = objective < 0 && dual_error > few_roundings<T>;
    return {error(), log_progress(tol, pairs), may_run_away ? x_size : 0};
  }

  /// The logarithm of a product that falls while any part of the solve advances. Parts that are
  /// far below the tolerance no longer count.
  T log_progress(T tol, Index pairs) const {
    const T floor = tol * negligible_share<T>;
    return std::log(primal_error + floor) + std::log(dual_norm + floor * dual_size) +
           std::log(mu * T(pairs) + negligible_share<T> * floor * objective_size);
  }
};

}  // namespace tallqp::detail
