// Mehrotra's starting point: least-squares estimates, shifted into the positive orthant.
#pragma once

#include "tallqp/blocks/blocks.hpp"
#include "tallqp/model/typical_distance.hpp"

namespace tallqp::detail {

template <class T>
class StartingPoint {
 public:
  StartingPoint(const WorkingSet<T>& set, NewtonSystem<T>& system, T inflation = 1)
      : set_(set), system_(system), blocks_(set), inflation_(inflation) {}

  /// Later points start this many times further inside. From too small a scale every step is
  /// short, while too large a one costs only a few iterations.
  void inflate(T factor) { inflation_ *= factor; }

  /// A scaled `guess`, if not empty, replaces the estimate of x. With `keep_feasible`, slacks that
  /// are all positive stay as they are. False if the least-squares problem cannot be solved.
  bool compute(const Buffer<T>& guess, bool keep_feasible, Iterate<T>& point) {
    if (!factor()) return false;
    const Buffer<T>& limits = set_.limits();
    point.x = guess;
    if (guess.empty()) {
      dual_rhs_.assign(set_.model().n(), T(0));
      system_.solve(dual_rhs_, limits, step_);
      point.x = step_.dx;
    }
    set_.slacks(point.x, point.s);

    set_.model().evaluate_cost(point.x, dual_rhs_);
    dual_rhs_.array() *= -1;
    point.z.assign(set_.sides(), T(0));
    system_.solve(dual_rhs_, point.z, step_);
    point.z = step_.dz;
    if (!std::isfinite(point.z.array().sum() + point.x.array().sum())) return false;

    point.s.resize(set_.pairs());
    point.z.resize(set_.pairs());
    const LeastSquares<T> found{system_.weights(), max_abs(dual_rhs_),
                                std::abs(dot(dual_rhs_, step_.dx)), inflation_, keep_feasible};
    for (const ConstraintBlock<T>* block : blocks_) block->estimate(found, point);
    for (const ConstraintBlock<T>* block : blocks_) block->start(found, point);
    return true;
  }

 private:
  /// Stand-ins for "no limit" get no weight: they would pull x out to their own size.
  bool factor() {
    const Buffer<T>& limits = set_.limits();
    constexpr T firmness = 100;  // Equalities should hold at once, and sides need not.
    constexpr T regularization =
        by_precision<T>(1e-6, 1e-4);  // Keeps x near zero where nothing holds it.
    system_.set_unit(1);
    distances_.clear();
    for (Index j = 0; j < set_.sides(); ++j) {
      distances_.add(j < set_.equalities()         ? -std::abs(limits[j])
                     : j < set_.first_inequality() ? std::abs(limits[j])
                                                   : limits[j]);
    }
    system_.weights() = (limits.array() < distances_.horizon()).template cast<T>();
    system_.weights().range(0, set_.equalities()) = firmness;
    for (const ConstraintBlock<T>* block : blocks_) block->weigh_start(system_.weights());
    return system_.factor(regularization);
  }

  const WorkingSet<T>& set_;
  NewtonSystem<T>& system_;
  Blocks<T> blocks_;
  T inflation_;
  TypicalDistance<T> distances_;
  Buffer<T> dual_rhs_;
  NewtonStep<T> step_;
};

}  // namespace tallqp::detail
