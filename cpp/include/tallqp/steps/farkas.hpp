// Turns multipliers that nearly prove infeasibility into a proof, on as few rows as it can.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/linalg/updated_qr.hpp"
#include "tallqp/newton/newton_system.hpp"
#include "tallqp/steps/stage.hpp"

namespace tallqp::detail {

template <class T>
class FarkasSearch {
 public:
  /// `model` is the stage's, perhaps in other units.
  FarkasSearch(Stage<T>& stage, const Model<T>& model, const WorkingSet<T>& set)
      : stage_(stage), set_(set), n_(model.n()), system_(set, stage.workers) {
    system_.ignore_hessian();
  }

  /// `z` has an entry for each side of the working set. True if the judge granted `infeasible`.
  bool run(const Buffer<T>& z) {
    z_ = z.range(0, set_.sides());
    z_.range(set_.first_soft(), set_.sides()) = 0;
    for (Index j = set_.first_inequality(); j < set_.first_soft(); ++j)
      z_[j] = std::max(z_[j], T(0));
    const bool granted = project_and_offer();
    const bool has_cones = max_abs(z_.range(set_.equalities(), set_.first_inequality())) > 0;
    if (!(dot(z_, set_.limits()) < 0) || has_cones) return granted;
    reduce();
    return project_and_offer() || granted;
  }

 private:
  bool offer() {
    const Buffer<T> origin(n_, T(0));
    set_.describe(origin, z_, ray_);
    return stage_.offer_conflict(ray_);
  }

  /// Scales the largest multiplier to 1 and zeroes those that are noise beside it.
  bool normalise() {
    const T largest = max_abs(z_);
    if (!(largest > 0) || !std::isfinite(z_.array().sum())) return false;
    z_.array() /= largest;
    constexpr T noise = by_precision<T>(1e-13, 1e-6);  // What a refined solve leaves for a zero.
    for (T& entry : z_) entry = std::abs(entry) < noise ? 0 : entry;
    return true;
  }

  /// Moves z towards C'z = 0, each entry in proportion to its size, so that signs survive and
  /// entries that nothing can balance shrink away.
  bool project_and_offer() {
    constexpr int most_rounds = 6;  // Each squares what should vanish.
    const Buffer<T> zeros(set_.sides(), T(0));
    bool granted = false;
    for (int round = 0; normalise(); ++round) {
      if (offer()) {
        if (granted || stage_.judge.holds_exact_proof()) return true;
        granted = true;  // One more round makes it exact.
      }
      if (round == most_rounds || !(dot(z_, set_.limits()) < 0)) break;
      constexpr T stiffness = by_precision<T>(1e12, 1e4);  // Makes the next term negligible,
      constexpr T regularization =
          by_precision<T>(1e-8, 1e-3);  // which is for directions without rows.
      system_.weights() = z_.array().abs() * stiffness;
      set_.multiply_transposed(z_, dual_rhs_);
      dual_rhs_.array() *= -1;
      turn_cones(stiffness);
      const bool factored = system_.factor(regularization);
      if (factored) system_.solve(dual_rhs_, zeros, step_);
      if (factored) system_.refine(dual_rhs_, zeros, step_, 0);
      set_.restore_normals();
      if (!factored) break;
      move_cones();
      for (Index j = 0; j < set_.sides(); ++j) {
        if (j >= set_.equalities() && j < set_.first_inequality()) continue;
        const T moved = z_[j] + step_.dz[j];
        const bool cancelled = std::abs(moved) < negligible_share<T> * std::abs(z_[j]);
        z_[j] = cancelled || (j >= set_.equalities() && moved < 0) ? 0 : moved;
      }
    }
    return granted;
  }

  /// A cone's multiplier may turn as freely as it may shrink, and near the boundary only as its
  /// smaller eigenvalue allows.
  void turn_cones(T stiffness) {
    axes_.resize(set_.first_inequality());
    for (const HeldCone& cone : set_.cones()) {
      const Spectrum<T> spectrum(&z_[cone.first], cone.size);
      T* weights = &system_.weights()[cone.first];
      std::copy_n(&z_[cone.first], cone.size, weights);
      const bool is_reversed = find_axes(weights, cone.size, &axes_[cone.first]) < 0;
      std::fill_n(weights, cone.size, stiffness * std::max(spectrum.most, T(0)));
      weights[is_reversed ? 0 : 1] *=
          std::clamp(spectrum.least / (spectrum.most + std::numeric_limits<T>::min()), T(0), T(1));
      set_.turn_normals(cone, &axes_[cone.first]);
    }
  }

  void move_cones() {
    for (const auto& [number, first, size] : set_.cones()) {
      const T before = z_[first];
      turn_from_axes(&axes_[first], size, &step_.dz[first]);
      z_.range(first, first + size) += step_.dz.range(first, first + size);
      const Spectrum<T> moved(&z_[first], size);
      const T most = moved.most < negligible_share<T> * before ? 0 : moved.most;
      moved.compose(&z_[first], size, std::clamp(moved.least, T(0), most), most, &z_[first]);
    }
  }

  /// Moves to a vertex of the proofs, where no side can be left out, by Carathéodory's reduction.
  void reduce() {
    Buffer<Index> order;
    for (Index j = 0; j < set_.sides(); ++j) {
      if (z_[j] != 0) order.push_back(j);
    }
    std::sort(order.begin(), order.end(),
              [&](Index a, Index b) { return std::abs(z_[a]) > std::abs(z_[b]); });
    const T size = (z_.array() * set_.limits().array()).abs().maxCoeff();
    if (!list_variables(order)) return;
    const Index n = variables_.size();
    basis_.reset(n + 1);
    members_.clear();
    Buffer<T> normal(n_);
    Buffer<T> column(n + 1);
    for (const Index side : order) {
      stage_.workers.watch().poll();
      set_.normal(side, normal.data());
      for (Index k = 0; k < n; ++k) column[k] = normal[variables_[k]];
      column[n] = set_.limits()[side] / size;
      if (z_[side] < 0) column.array() *= -1;
      add_to_basis(side, column);
    }
    column.array() = 0;
    column[n] = -1;
    basis_.project(column.data());
    basis_.weights(shares_);
    const Buffer<T> signs = z_;
    z_.array() = 0;
    for (Index k = 0; k < members_.size(); ++k) {
      const Index side = members_[k].side;
      if (shares_[k] > 0 || side < set_.equalities())
        z_[side] = signs[side] < 0 ? -shares_[k] : shares_[k];
    }
  }

  /// Those that the sides involve. False if they are too many of a sparse model's for dense work.
  bool list_variables(const Buffer<Index>& sides) {
    constexpr Index most_variables = 500;  // Nobody reads a longer list of conflicts.
    const bool is_dense = set_.model().is_dense;
    Buffer<bool> is_used(n_, is_dense);
    for (Index k = 0; k < sides.size() && !is_dense; ++k) {
      const Index slot = set_.slot_of(sides[k]);
      slot < n_ ? void(is_used[slot] = true)
                : set_.listed_rows()[slot - n_].for_each([&](Index j, T) { is_used[j] = true; });
    }
    variables_.clear();
    for (Index j = 0; j < n_; ++j) {
      if (is_used[j]) variables_.push_back(j);
    }
    return is_dense || variables_.size() <= most_variables;
  }

  /// A side that depends on the members hands them its weight, until it or one of them has none.
  void add_to_basis(Index side, const Buffer<T>& column) {
    constexpr T least_pivot = by_precision<T>(1e-10, 1e-4);  // The weights keep six digits.
    T weight = std::abs(z_[side]);
    if (basis_.try_append(column.data(), square(least_pivot)))
      return members_.push_back({side, weight});
    basis_.weights(shares_);
    const T noise = least_pivot * std::max(max_abs(shares_), T(1));
    Index leaving = -1;
    T handed = weight;
    for (Index k = 0; k < members_.size(); ++k) {
      if (shares_[k] < -noise && members_[k].weight < -handed * shares_[k]) {
        handed = members_[k].weight / -shares_[k];
        leaving = k;
      }
    }
    for (Index k = 0; k < members_.size(); ++k)
      members_[k].weight = std::max(members_[k].weight + handed * shares_[k], T(0));
    if (leaving < 0) return;
    basis_.remove(leaving);
    members_.erase(leaving);
    if (basis_.try_append(column.data())) members_.push_back({side, weight - handed});
  }

  struct Member {
    Index side;
    T weight;
  };

  Stage<T>& stage_;
  const WorkingSet<T>& set_;
  Index n_;
  NewtonSystem<T> system_;
  Buffer<T> z_;
  Buffer<Reflection<T>> axes_;
  Buffer<T> dual_rhs_;
  NewtonStep<T> step_;
  Candidate<T> ray_;
  Buffer<Index> variables_;
  UpdatedQr<T> basis_;
  Buffer<Member> members_;
  Buffer<T> shares_;
};

}  // namespace tallqp::detail
