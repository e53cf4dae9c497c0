// Mehrotra's starting point: least-squares estimates, shifted into the positive orthant.
#pragma once

#include <algorithm>

#include "tallqp/model/typical_distance.hpp"
#include "tallqp/working_set/iterate.hpp"
#include "tallqp/working_set/newton_system.hpp"
#include "tallqp/working_set/soft_centre.hpp"

namespace tallqp::detail {

template <class T>
class StartingPoint {
 public:
  StartingPoint(const Model<T>& model, const WorkingSet<T>& set, NewtonSystem<T>& system,
                T inflation = 1)
      : model_(model), set_(set), system_(system), inflation_(inflation) {}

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
      dual_rhs_.assign(model_.n(), T(0));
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
    // A budget's row leaves its members out, and so says little of its multiplier.
    for (const auto& budget : set_.budgets()) {
      const bool is_hard = budget.side < set_.first_soft();
      point.z[budget.side] = is_hard ? std::max(point.z[budget.side], max_abs(dual_rhs_))
                                     : set_.slope(budget.side, 1, {}) / 2;
    }
    shift(keep_feasible, point);
    if (set_.first_soft() < set_.sides()) centre_soft_sides(point);
    return true;
  }

 private:
  /// Stand-ins for "no limit" get no weight: they would pull x out to their own size. A soft side
  /// pulls on x = 0 about as hard as its price allows, so an outlier does not either.
  bool factor() {
    const Buffer<T>& limits = set_.limits();
    constexpr T firmness = 100;  // Equalities should hold at once, and sides need not.
    constexpr T regularization =
        by_precision<T>(1e-6, 1e-4);  // Keeps x near zero where nothing holds it.
    system_.set_unit(1);
    distances_.clear();
    for (Index j = 0; j < set_.sides(); ++j) {
      distances_.add(j < set_.equalities() ? -std::abs(limits[j]) : limits[j]);
    }
    system_.weights() = (limits.array() < distances_.horizon()).template cast<T>();
    system_.weights().range(0, set_.equalities()) = firmness;
    for (Index j = set_.first_soft(); j < set_.sides(); ++j) {
      const T distance = std::max(std::abs(limits[j]), T(1));
      if (set_.soft_slack_of(j).budget < 0)
        system_.weights()[j] *= set_.slope(j, distance, {}) / distance;
    }
    return system_.factor(regularization);
  }

  void shift(bool keep_feasible, Iterate<T>& point) const {
    const Index first = set_.equalities();
    const auto counts = system_.weights().range(first, set_.first_soft());
    auto s = point.s.range(first, set_.first_soft());
    auto z = point.z.range(first, set_.first_soft());
    if (s.size() == 0) return;
    const T count = std::max(counts.sum(), T(1));
    const bool keep = keep_feasible && s.minCoeff() > 0;
    // The floors matter when an estimate is all zeros, as for a problem without a cost.
    constexpr T floor = by_precision<T>(1e-7, 1e-3);
    constexpr T least_share = 0.01;  // Of the mean.
    if (!keep) s += std::max(-overshoot<T> * s.minCoeff(), T(0));
    z += std::max(-overshoot<T> * z.minCoeff(), T(0));
    if (!keep && (s * counts).sum() < floor * count) s += 1;
    if ((z * counts).sum() < floor * count) z += 1;
    const T product = (s * z * counts).sum();
    const T s_sum = (s * counts).sum();
    const T z_sum = (z * counts).sum();
    if (!keep) s += std::max(product / (2 * z_sum + floor), least_share * s_sum / count + floor);
    z += std::max(product / (2 * s_sum + floor), least_share * z_sum / count + floor);
    if (!keep) s += (inflation_ - 1) * s_sum / count;
    z += (inflation_ - 1) * z_sum / count;
    const T mu = counts.sum() > 0 ? (s * z * counts).sum() / count : 1;
    z = (counts > 0).select(z, mu / s);
  }

  /// μ is each pair's share of what the cost may yet fall by.
  void centre_soft_sides(Iterate<T>& point) const {
    const Index first = set_.first_soft();
    T slopes = 0;
    T costs = 0;
    T count = 0;
    for (Index j = first; j < set_.sides(); ++j) {
      const bool counts = system_.weights()[j] > 0;
      const T distance = (counts ? std::abs(point.s[j]) : 0) + negligible_share<T>;
      const T slope = set_.slope(j, distance, point.z);
      slopes += slope;
      costs += slope * distance;
      count += counts ? 1 : 0;
    }
    auto s = point.s.range(set_.equalities(), first);
    auto z = point.z.range(set_.equalities(), first);
    const T mu = (inflation_ * (costs + std::abs(dot(dual_rhs_, step_.dx))) + (s * z).sum()) /
                 (count + 1 + T(s.size()));
    // A budget's multiplier sets its members' prices, so it stays.
    for (const auto& budget : set_.budgets()) {
      if (budget.side < first)
        point.s[budget.side] = std::max(point.s[budget.side], mu / point.z[budget.side]);
    }
    z = z.max((mu / s).min(slopes / T(set_.sides() - first)));
    s = s.max(mu / z);
    for (const bool members : {false, true}) {
      for (Index j = first; j < set_.sides(); ++j) {
        if ((set_.soft_slack_of(j).budget >= 0) == members)
          centre_soft_side(set_, j, point.s[j], mu, point);
      }
    }
  }

  const Model<T>& model_;
  const WorkingSet<T>& set_;
  NewtonSystem<T>& system_;
  T inflation_;
  TypicalDistance<T> distances_;
  Buffer<T> dual_rhs_;
  NewtonStep<T> step_;
};

}  // namespace tallqp::detail
