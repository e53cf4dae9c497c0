// Turns multipliers that nearly prove infeasibility into a proof, on as few rows as it can.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/linalg/basic_solution.hpp"
#include "tallqp/verify/judge.hpp"
#include "tallqp/working_set/newton_system.hpp"

namespace tallqp::detail {

template <class T>
class FarkasSearch {
 public:
  FarkasSearch(const Model<T>& model, const WorkingSet<T>& set, Workers& workers, Judge<T>& judge)
      : model_(model), set_(set), workers_(workers), judge_(judge), system_(model, set, workers) {
    system_.ignore_hessian();
  }

  /// `z` has an entry for each side of the working set. True if the judge granted `infeasible`.
  bool run(const Buffer<T>& z) {
    z_ = z.range(0, set_.sides());
    z_.range(set_.first_soft(), set_.sides()) = 0;
    for (Index j = set_.equalities(); j < set_.first_soft(); ++j) z_[j] = std::max(z_[j], T(0));
    const bool granted = project_and_offer();
    if (!(dot(z_, set_.limits()) < 0)) return granted;
    reduce();
    return project_and_offer() || granted;
  }

 private:
  bool offer() {
    const Buffer<T> origin(model_.n(), T(0));
    set_.describe(origin, z_, ray_);
    return judge_.grant_infeasible(ray_);
  }

  /// Scales the largest multiplier to 1 and zeroes those that are noise beside it.
  bool normalise() {
    const T largest = max_abs(z_);
    if (!(largest > 0) || !std::isfinite(z_.array().sum())) return false;
    z_.array() /= largest;
    for (T& entry : z_) entry = std::abs(entry) < by_precision<T>(1e-13, 1e-6) ? 0 : entry;
    return true;
  }

  /// Moves z towards C'z = 0, each entry in proportion to its size, so that signs survive and
  /// entries that nothing can balance shrink away.
  bool project_and_offer() {
    constexpr int most_rounds = 6;
    const Buffer<T> zeros(set_.sides(), T(0));
    system_.use(Factorization::normal);
    bool granted = false;
    for (int round = 0; normalise(); ++round) {
      if (offer()) {
        if (granted || judge_.holds_exact_proof()) return true;
        granted = true;  // One more round makes it exact.
      }
      if (round == most_rounds || !(dot(z_, set_.limits()) < 0)) break;
      // The large factor puts most sides among the pivoted system's exact equations.
      const T stiffness = by_precision<T>(1e12, 1e4);
      system_.weights() = z_.array().abs() * stiffness;
      if (round == 2) system_.escalate();
      if (!system_.factor(by_precision<T>(1e-8, 1e-3))) break;
      set_.multiply_transposed(z_, force_);
      force_.array() *= -1;
      system_.solve(force_, zeros, step_);
      system_.refine(force_, zeros, step_, 0);
      for (Index j = 0; j < set_.sides(); ++j) {
        const T moved = z_[j] + step_.dz[j];
        const bool cancelled = std::abs(moved) < T(1e-3) * std::abs(z_[j]);
        z_[j] = cancelled || (j >= set_.equalities() && moved < 0) ? 0 : moved;
      }
    }
    return granted;
  }

  /// Moves to a vertex of the proofs, where no side can be left out.
  void reduce() {
    const Index n = model_.n();
    Buffer<Index> order;
    for (Index j = 0; j < set_.sides(); ++j) {
      if (z_[j] != 0) order.push_back(j);
    }
    std::sort(order.begin(), order.end(),
              [&](Index a, Index b) { return std::abs(z_[a]) > std::abs(z_[b]); });
    const T size = (z_.array() * set_.limits().array()).abs().maxCoeff();
    BasicSolution<T> basis(n + 1);
    Buffer<T> column(n + 1);
    for (const Index side : order) {
      workers_.watch().poll();
      set_.normal(side, column.data());
      column[n] = set_.limits()[side] / size;
      if (z_[side] < 0) column.array() *= -1;
      basis.add(side, column.data(), std::abs(z_[side]));
    }
    const Buffer<T> signs = z_;
    z_.array() = 0;
    basis.for_each_member(-1, [&](Index side, T weight) {
      if (weight > 0 || side < set_.equalities()) z_[side] = signs[side] < 0 ? -weight : weight;
    });
  }

  const Model<T>& model_;
  const WorkingSet<T>& set_;
  Workers& workers_;
  Judge<T>& judge_;
  NewtonSystem<T> system_;
  Buffer<T> z_;
  Buffer<T> force_;
  NewtonStep<T> step_;
  Candidate<T> ray_;
};

/// The same search from multipliers in the caller's units.
template <class T>
bool offer_farkas_ray(const Model<T>& model, Workers& workers, Judge<T>& judge,
                      const Candidate<T>& ray) {
  WorkingSet<T> set(model, workers);
  for (const Index row : ray.rows) set.add(row);
  set.rebuild();
  Buffer<T> z;
  set.scale_multipliers(ray, z);
  return FarkasSearch<T>(model, set, workers, judge).run(z);
}

}  // namespace tallqp::detail
