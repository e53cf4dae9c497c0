// Mehrotra's starting point: least-squares estimates, shifted into the positive orthant.
#pragma once

#include <algorithm>

#include "tallqp/model/typical_distance.hpp"
#include "tallqp/working_set/iterate.hpp"
#include "tallqp/working_set/newton_system.hpp"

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
      force_.assign(model_.n(), T(0));
      system_.solve(force_, limits, step_);
      point.x = step_.dx;
    }
    set_.slacks(point.x, point.s);

    set_.cost().evaluate(point.x, force_);
    force_.array() *= -1;
    point.z.assign(set_.sides(), T(0));
    system_.solve(force_, point.z, step_);
    point.z = step_.dz;
    if (!std::isfinite(point.z.array().sum() + point.x.array().sum())) return false;

    point.s.resize(set_.pairs());
    point.z.resize(set_.pairs());
    shift(keep_feasible, point);
    centre_soft_sides(point);
    return true;
  }

 private:
  /// Stand-ins for "no limit" get no weight: they would drag x out to their own size.
  bool factor() {
    const Buffer<T>& limits = set_.limits();
    constexpr T firmness = 100;  // Equalities should hold at once, and sides need not.
    constexpr T regularization =
        by_precision<T>(1e-6, 1e-4);  // Keeps x near zero where nothing holds it.
    distances_.clear();
    for (Index j = 0; j < set_.sides(); ++j) {
      distances_.add(j < set_.equalities() ? -std::abs(limits[j]) : limits[j]);
    }
    system_.weights() = (limits.array() < distances_.horizon()).template cast<T>();
    system_.weights().range(0, set_.equalities()) = firmness;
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

  /// A soft side is feasible at any x, so it can start exactly on the central path.
  void centre_soft_sides(Iterate<T>& point) const {
    const auto slacks = point.s.range(set_.first_soft(), set_.sides());
    const auto counts = system_.weights().range(set_.first_soft(), set_.sides());
    const T margin =
        inflation_ * ((slacks.abs() * counts).sum() / (counts.sum() + 1) + negligible_share<T>);
    // A member's price depends on its budget's multiplier.
    for (const bool members : {false, true}) {
      for (Index j = set_.first_soft(); j < set_.sides(); ++j) {
        if ((set_.relief_of(j).budget >= 0) == members) centre_side(j, margin, point);
      }
    }
  }

  void centre_side(Index j, T margin, Iterate<T>& point) const {
    const auto& relief = set_.relief_of(j);
    const T half = point.s[j] / 2;
    const T larger = margin + std::abs(half) + std::hypot(half, margin);
    const T smaller = margin * larger / (larger - margin);
    point.s[j] = half > 0 ? larger : smaller;
    T violation = half > 0 ? smaller : larger;
    T mu = margin * relief.slope(violation, point.z);
    if (relief.second >= 0) {
      const T cap = set_.reliefs()[relief.second].penalty;
      const Index second = set_.sides() + relief.second;
      mu = std::min(mu, margin * cap);
      point.s[second] =
          std::max(violation / 2, violation - margin - (cap - relief.penalty) / relief.curvature);
      point.z[second] = mu / point.s[second];
      violation -= point.s[second];
    }
    point.s[set_.partner(j)] = violation;
    point.z[j] = mu / point.s[j];
    point.z[set_.partner(j)] = mu / violation;
  }

  const Model<T>& model_;
  const WorkingSet<T>& set_;
  NewtonSystem<T>& system_;
  T inflation_;
  TypicalDistance<T> distances_;
  Buffer<T> force_;
  NewtonStep<T> step_;
};

}  // namespace tallqp::detail
