// The linear system of an iteration, over the working set's sides C with weights W ≥ 0:
//
//     (P + ρI)·dx + C'dz = f          C·dx − W⁻¹dz = g
//
// A side of weight zero has dz = 0 and costs nothing. This chooses the `KktSolver`, and refines.
#pragma once

#include <algorithm>
#include <cstdint>
#include <memory>
#include <type_traits>

#include "tallqp/newton/pivoted_kkt.hpp"
#include "tallqp/newton/sparse_kkt.hpp"

namespace tallqp::detail {

/// From the cheapest to the most accurate.
enum class Factorization : std::uint8_t {
  single,   // The normal matrix P + ρI + C'WC and its Cholesky factor, in float.
  normal,   // The same in the working precision.
  pivoted,  // LU of the system in which every row of large weight is heavy. A sparse one has twice
            // the digits instead.
};

template <class T>
struct NewtonStep {
  Buffer<T> dx;
  Buffer<T> dz;
  Buffer<T> rise;  // C·dx
};

template <class T>
class NewtonSystem {
 public:
  NewtonSystem(const WorkingSet<T>& set, Workers& workers,
               Factorization kind = Factorization::normal)
      : model_(set.model()), set_(set), kkt_{set, workers}, kind_(kind) {
    if (kind == Factorization::single) prefer_float();
  }

  Factorization kind() const { return kind_; }
  void use(Factorization kind) { kind_ = kind; }

  void prefer_float() {
    constexpr Index least_order = 32;  // Below it the normal matrix is not the cost.
    const bool pays = std::is_same_v<T, double> && model_.is_dense && model_.n() >= least_order;
    kind_ = pays ? Factorization::single : Factorization::normal;
  }

  /// Moves to the next more accurate factorisation, if there is one.
  bool escalate() {
    if (kind_ == Factorization::pivoted) return false;
    kind_ = kind_ == Factorization::single ? Factorization::normal : Factorization::pivoted;
    return true;
  }

  T unit() const { return kkt_.unit; }
  void set_unit(T unit) { kkt_.unit = unit; }

  /// Leaves P out, for systems that concern the constraints alone.
  void ignore_hessian() { kkt_.with_hessian = false; }

  /// One entry a side, to be set before `factor`.
  Buffer<T>& weights() { return kkt_.weights; }

  /// `chosen`, if not empty, is 0 for the sides to leave out of the matrix, though not out of
  /// right-hand sides, and 1 for the rest.
  bool factor(T regularization, const Buffer<T>& chosen = {}) {
    TALLQP_ASSERT(kkt_.weights.size() == set_.sides() && !(regularization < 0));
    kkt_.regularization = regularization;
    reserve_for_refinement();
    if (std::exchange(too_coarse_, false)) escalate();
    return solver().factor(kkt_, chosen) ||
           (kind_ == Factorization::single && escalate() && solver().factor(kkt_, chosen));
  }

  bool had_full_rank() { return solver().had_full_rank(kkt_); }

  void solve(const Buffer<T>& f, const Buffer<T>& g, NewtonStep<T>& step) {
    const Index n = model_.n();
    TALLQP_ASSERT(f.size() == n && g.size() == set_.sides());
    const auto light = kkt_.light_weights().array();
    step.dz = light * g.array();
    set_.multiply_transposed(step.dz, step.dx);
    step.dx.array() += f.array();
    for (const Index side : kkt_.heavy) step.dx.push_back(g[side]);
    solver().solve(kkt_, step.dx.data());
    const T* heavy_part = step.dx.data() + n;
    step.dx.resize(n);
    set_.multiply(step.dx, step.rise);
    step.dz = light * (step.rise.array() - g.array());
    for (const Index side : kkt_.heavy) step.dz[side] += *heavy_part++;
  }

  /// Iterative refinement until the first equation's residual is at most `target` or stops
  /// falling. Returns that residual.
  T refine(const Buffer<T>& f, const Buffer<T>& g, NewtonStep<T>& step, T target) {
    constexpr int most_rounds = 6;  // More cost as much as a better factorisation.
    constexpr T least_gain = 3;     // A round that gains less has met the rounding.
    T error = residual(f, g, step);
    for (int round = 0; round < most_rounds && error > target; ++round) {
      solve(residual_, heavy_residual_, trial_);
      trial_.dx.array() += step.dx.array();
      trial_.dz.array() += step.dz.array();
      trial_.rise.array() += step.rise.array();
      std::swap(trial_, step);
      const T refined = residual(f, g, step);
      if (!(refined < error)) {
        std::swap(trial_, step);
        break;
      }
      if (refined > std::exchange(error, refined) / least_gain) break;
    }
    return error;
  }

  /// For a method whose error is `error` times `unit`. Early on, only equalities need refinement.
  /// If it fails, the next factorisation is a more accurate one.
  void refine_for(T error, T unit, const Buffer<T>& f, const Buffer<T>& g, NewtonStep<T>& step) {
    constexpr T margin = 100;  // So that rounding does not keep the error from falling.
    if (!(error < negligible_share<T>) && set_.equalities() == 0) return;
    const T target = std::min(error, T(1)) * unit / margin;
    if (refine(f, g, step, target) > std::sqrt(margin) * target) too_coarse_ = true;
  }

  /// Draws a direction whose covariance is the inverse of the normal matrix M, so that the mean
  /// square of c'probe estimates c'M⁻¹c. False if the factorisation cannot.
  bool draw_probe(Random& random, Buffer<T>& probe) {
    probe.resize(model_.n());
    for (T& entry : probe) entry = T(random.sign());
    return solver().shape_probe(probe.data());
  }

 private:
  KktSolver<T>& solver() {
    if (!model_.is_dense) {
      const bool is_twofold = kind_ == Factorization::pivoted;
      if (!sparse_ || sparse_->is_twofold() != is_twofold)
        sparse_ = std::make_unique<SparseKkt<T>>(kkt_, is_twofold);
      return *sparse_;
    }
    const std::array<KktSolver<T>*, 3> by_kind = {&single_, &normal_, &pivoted_};
    return *by_kind[std::size_t(kind_)];
  }

  /// Refinement is first needed late in a solve, when the loop should no longer allocate.
  void reserve_for_refinement() {
    for (Buffer<T>* buffer : {&residual_, &curved_, &trial_.dx}) buffer->resize(model_.n());
    for (Buffer<T>* buffer : {&heavy_residual_, &trial_.dz, &trial_.rise}) {
      buffer->resize(set_.sides());
    }
  }

  /// Leaves the residuals in residual_ and heavy_residual_. Light sides hold by construction.
  T residual(const Buffer<T>& f, const Buffer<T>& g, const NewtonStep<T>& step) {
    set_.multiply_transposed(step.dz, residual_);
    residual_.array() = f.array() - residual_.array() - kkt_.regularization * step.dx.array();
    if (kkt_.with_hessian && !model_.hessian.is_zero()) {
      model_.curve(step.dx, curved_);
      residual_.array() -= curved_.array();
    }
    heavy_residual_.assign(set_.sides(), T(0));
    for (const Index j : kkt_.heavy)
      heavy_residual_[j] = g[j] - step.rise[j] + step.dz[j] / kkt_.weights[j];
    const bool finite = std::isfinite(residual_.array().sum());
    return finite ? std::max(max_abs(residual_), unit() * max_abs(heavy_residual_)) : infinity<T>;
  }

  const Model<T>& model_;
  const WorkingSet<T>& set_;
  KktMatrix<T> kkt_;
  Factorization kind_;
  bool too_coarse_ = false;

  NormalEquations<T, float> single_;
  NormalEquations<T, T> normal_;
  PivotedKkt<T> pivoted_{normal_.normal};

  std::unique_ptr<SparseKkt<T>> sparse_;
  Buffer<T> heavy_residual_;
  Buffer<T> curved_;
  Buffer<T> residual_;
  NewtonStep<T> trial_;
};

/// The weight that makes a side an equality to nearly half the digits, which refinement doubles.
template <class T>
inline constexpr T equality_weight = by_precision<T>(1e10, 1e4);

/// Moves a scaled x to the nearest point that meets the working set's equalities.
template <class T>
void project_onto_equalities(const WorkingSet<T>& set, NewtonSystem<T>& system, Buffer<T>& x) {
  if (set.equalities() == 0) return;
  system.weights().assign(set.sides(), T(0));
  system.weights().range(0, set.equalities()) = equality_weight<T>;
  if (!system.factor(1)) return;
  const Buffer<T> zeros(set.sides(), T(0));
  const Buffer<T> dual_rhs(x.size(), T(0));
  Buffer<T> gaps(set.sides(), T(0));
  NewtonStep<T> step;
  for (int round = 0; round < 2; ++round) {
    set.equality_gaps(x, zeros, equality_weight<T>, gaps);
    system.solve(dual_rhs, gaps, step);
    x.array() += step.dx.array();
  }
}

}  // namespace tallqp::detail
