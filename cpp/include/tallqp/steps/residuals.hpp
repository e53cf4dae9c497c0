// How far an infeasible iterate is from optimal on its working set.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/blocks/blocks.hpp"
#include "tallqp/steps/progress.hpp"

namespace tallqp::detail {

template <class T>
class Residuals : public BlockResiduals<T> {
  using Base = BlockResiduals<T>;

 public:
  using Base::primal, Base::soft, Base::objective, Base::x_size;

  explicit Residuals(const WorkingSet<T>& set) : set_(set), blocks_(set) {}

  Buffer<T> dual;                 // −(Px + q + C'z)
  Buffer<T> constraint_gradient;  // C'z
  Buffer<T> gradient;
  T mu = 0;
  T primal_norm = 0;
  T dual_norm = 0;
  T dual_size = 0;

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

  void update(const Iterate<T>& point) {
    const Model<T>& model = set_.model();
    objective = model.evaluate_cost(point.x, gradient);
    this->constant = 0;
    x_size = max_abs(point.x);
    set_.multiply(point.x, primal);
    for (const ConstraintBlock<T>* block : blocks_) block->add_residuals(point, *this);
    set_.multiply_transposed(point.z, constraint_gradient);
    measure_primal(point);
    dual = -(gradient.array() + constraint_gradient.array());
    dual_norm = std::max(max_abs(dual), max_abs(soft));
    const T largest_term = std::max({max_abs(gradient.array() - model.scaled_q.array()),
                                     max_abs(model.scaled_q), max_abs(constraint_gradient),
                                     max_abs(point.z.range(set_.first_soft(), set_.sides()))});
    constexpr T least_unit = by_precision<T>(1e-60, 1e-8);  // Keeps the weights in range.
    unit = soft.empty() ? 1 : std::max(largest_term, least_unit);
    dual_size = negligible_share<T> * floor_share + largest_term;
    dual_error = dual_norm / dual_size;
    const T total = dot(point.s, point.z);
    mu = total / T(std::max<Index>(set_.degree() - set_.barrier_free_slacks(), 1));
    objective_size = std::abs(objective - this->constant) + model.cost_floor * floor_share;
    gap = total / objective_size;
  }

  Iteration record(T primal_step, T dual_step, Index rows) const {
    return {0,
            Method::mehrotra,
            objective / set_.model().cost_scale,
            primal_error,
            dual_error,
            gap,
            primal_step,
            dual_step,
            rows};
  }

  /// A ray lowers the cost, and leaves a dual residual.
  Reading<T> reading(T tol) const {
    const bool may_run_away = objective < 0 && dual_error > few_roundings<T>;
    return {error(), log_progress(tol), may_run_away ? x_size : 0};
  }

  /// The logarithm of a product that falls while any part of the solve advances. Parts that are
  /// far below the tolerance no longer count.
  T log_progress(T tol) const {
    const T floor = tol * negligible_share<T>;
    return std::log(primal_error + floor) + std::log(dual_norm + floor * dual_size) +
           std::log(mu * T(set_.pairs()) + negligible_share<T> * floor * objective_size);
  }

 private:
  /// A cheap soft side has a huge slack and violation, whose rounding says nothing of x.
  void measure_primal(const Iterate<T>& point) {
    const T floor = std::clamp(x_size, negligible_share<T>, T(1)) + negligible_share<T> * x_size;
    const Index first = set_.first_soft();
    const Index sides = set_.sides();
    const auto hard = primal.range(0, first).abs();
    const auto rest =
        (primal.range(first, sides).abs() - std::sqrt(epsilon<T>) * point.s.range(first, sides))
            .max(T(0));
    primal_norm = std::max(max_abs(hard), max_abs(rest));
    primal_error = std::max(max_abs(hard / (floor + set_.limits().range(0, first).abs())),
                            max_abs(rest / (floor + set_.limits().range(first, sides).abs())));
  }

  const WorkingSet<T>& set_;
  Blocks<T> blocks_;
};

}  // namespace tallqp::detail
