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
  Buffer<T> soft;    // The violation's marginal cost less its two multipliers, for each relief.
  Buffer<T> force;   // C'z
  Buffer<T> gradient;

  T objective = 0;
  T mu = 0;
  T dual_norm = 0;
  T dual_size = 0;
  T x_size = 0;
  T objective_size = 0;

  // Relative to the sizes above.
  T primal_error = 0;
  T dual_error = 0;
  T gap = 0;

  T error() const { return std::max({primal_error, dual_error, gap}); }
  bool finite() const { return std::isfinite(objective + mu + dual_norm + primal_error); }

  void update(const Model<T>& model, const WorkingSet<T>& set, const Iterate<T>& point) {
    const Index sides = set.sides();
    objective = set.cost().evaluate(point.x, gradient);
    set.multiply(point.x, primal);
    primal.array() += point.s.range(0, sides) - set.limits().array();
    soft.resize(set.reliefs().size());
    for (Index r = 0; r < soft.size(); ++r) {
      const auto& relief = set.reliefs()[r];
      const T violation = point.s[sides + r];
      primal[relief.side] -= violation;
      (relief.budget < 0 ? objective : primal[relief.budget]) +=
          violation * (relief.penalty + relief.curvature * violation / 2);
      soft[r] = relief.slope(violation, point.z) - point.z[relief.side] - point.z[sides + r];
    }
    set.multiply_transposed(point.z, force);
    x_size = max_abs(point.x);
    const T primal_floor =
        std::clamp(x_size, negligible_share<T>, T(1)) + negligible_share<T> * x_size;
    primal_error = max_abs(primal.array() / (primal_floor + set.limits().array().abs()));
    dual = -(gradient.array() + force.array());
    dual_norm = std::max(max_abs(dual), max_abs(soft));
    dual_size =
        negligible_share<T> + std::max({max_abs(gradient.array() - set.cost().slope().array()),
                                        max_abs(set.cost().slope()), max_abs(force),
                                        max_abs(point.z.range(set.first_soft(), sides))});
    dual_error = dual_norm / dual_size;
    const T total = dot(point.s, point.z);
    mu = total / T(std::max<Index>(set.pairs() - set.equalities(), 1));
    objective_size = std::abs(objective) + model.cost_floor;
    gap = total / objective_size;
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
