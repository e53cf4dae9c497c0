// The linear system of an iteration, over the working set's sides C with weights W ≥ 0:
//
//     (P + ρI)·dx + C'dz = f          C·dx − W⁻¹dz = g
//
// A side of weight zero has dz = 0 and costs nothing in the normal matrix. A "heavy" side keeps
// its own equation, since its weight would swamp the rest of that matrix.
#pragma once

#include <algorithm>
#include <cstdint>
#include <type_traits>

#include "tallqp/linalg/lu.hpp"
#include "tallqp/linalg/schur.hpp"
#include "tallqp/support/random.hpp"
#include "tallqp/working_set/working_set.hpp"

namespace tallqp::detail {

/// From the cheapest to the most accurate.
enum class Factorization : std::uint8_t {
  single,   // The normal matrix P + ρI + C'WC and its Cholesky factor, in float.
  normal,   // The same in the working precision.
  pivoted,  // LU of the system in which every row of large weight is heavy.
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
  NewtonSystem(const Model<T>& model, const WorkingSet<T>& set, Workers& workers,
               Factorization kind = Factorization::normal)
      : model_(model), set_(set), workers_(workers), kind_(kind) {
    if (kind == Factorization::single) prefer_float();
  }

  Factorization kind() const { return kind_; }
  void use(Factorization kind) { kind_ = kind; }

  void prefer_float() {
    constexpr Index least_order = 32;  // Below it the normal matrix is not the cost.
    const bool pays = std::is_same_v<T, double> && model_.n() >= least_order;
    kind_ = pays ? Factorization::single : Factorization::normal;
  }

  /// Moves to the next more accurate factorisation, if there is one.
  bool escalate() {
    if (kind_ == Factorization::pivoted) return false;
    kind_ = kind_ == Factorization::single ? Factorization::normal : Factorization::pivoted;
    return true;
  }

  /// The weight that counts as ordinary: that of a multiplier of the usual size over a unit length.
  T unit() const { return unit_; }
  void set_unit(T unit) { unit_ = unit; }

  /// Leaves P out, for systems that concern the constraints alone.
  void ignore_hessian() { with_hessian_ = false; }

  /// One entry a side, to be set before `factor`.
  Buffer<T>& weights() { return weights_; }
  const Buffer<T>& weights() const { return weights_; }

  /// `chosen`, if not empty, is 0 for the sides to leave out of the matrix, though not out of
  /// right-hand sides, and 1 for the rest.
  bool factor(T regularization, const Buffer<T>& chosen = {}) {
    TALLQP_ASSERT(weights_.size() == set_.sides() && !(regularization < 0));
    regularization_ = regularization;
    reserve_for_refinement();
    if (std::exchange(too_coarse_, false)) escalate();
    if (kind_ == Factorization::single) {
      if (split_off_equalities() && factor_single(chosen)) return true;
      escalate();
    }
    if (kind_ == Factorization::pivoted) return factor_pivoted();
    split_off_equalities();
    assemble(chosen, normal_);
    return normal_.cholesky.factor_with_doubling(normal_.matrix, 0, workers_) && factor_schur();
  }

  /// False if a pivot of the last normal matrix owed its sign to a shift or the regularisation.
  bool had_full_rank() const {
    return normal_.cholesky.bump() == 0 && normal_.cholesky.least_pivot() > 2 * regularization_;
  }

  void solve(const Buffer<T>& f, const Buffer<T>& g, NewtonStep<T>& step) {
    const Index n = model_.n();
    TALLQP_ASSERT(f.size() == n && g.size() == set_.sides());
    const auto light =
        heavy_.empty() ? std::as_const(weights_).array() : std::as_const(light_).array();
    step.dz = light * g.array();
    set_.multiply_transposed(step.dz, step.dx);
    step.dx.array() += f.array();
    step.dx.resize(n + heavy_.size());
    T* heavy_part = step.dx.data() + n;
    for (Index k = 0; k < heavy_.size(); ++k) heavy_part[k] = g[heavy_[k]];
    if (kind_ == Factorization::pivoted) {
      step.dx.range(0, n) /= unit_;
      lu_.solve(step.dx.data());
      step.dx.range(n, step.dx.size()) *= unit_;
    } else {
      solve_normal(step.dx.data());
      if (!heavy_.empty()) schur_.finish(step.dx.data(), heavy_part);
    }
    step.dx.resize(n);
    set_.multiply(step.dx, step.rise);
    step.dz = light * (step.rise.array() - g.array());
    for (Index k = 0; k < heavy_.size(); ++k) step.dz[heavy_[k]] += heavy_part[k];
  }

  /// Iterative refinement until the first equation's residual is at most `target` or stops
  /// falling. Returns that residual.
  T refine(const Buffer<T>& f, const Buffer<T>& g, NewtonStep<T>& step, T target) {
    constexpr int most_rounds = 6;
    constexpr T least_gain = 3;  // A round that gains less has met the rounding.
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

  /// Draws a direction whose covariance is M⁻¹. The mean square of c'probe estimates c'M⁻¹c.
  /// False if there is no Cholesky factor.
  bool draw_probe(Random& random, Buffer<T>& probe) {
    if (kind_ == Factorization::pivoted) return false;
    probe.resize(model_.n());
    for (T& entry : probe) entry = T(random.sign());
    if (kind_ == Factorization::single) {
      single_.cholesky.solve_upper(probe.data());
    } else {
      normal_.cholesky.solve_upper(probe.data());
    }
    return true;
  }

 private:
  template <class Stored>
  struct Normal {
    WeightedGram<Stored> gram;
    Symmetric<Stored> matrix;
    Cholesky<Stored> cholesky;
  };

  void solve_normal(T* b) {
    if (kind_ == Factorization::single) {
      single_.cholesky.solve(b);
    } else {
      normal_.cholesky.solve(b);
    }
  }

  /// Makes the equalities heavy if there are few. They keep an ordinary weight in the normal
  /// matrix as well, which may be singular without them. False if there are too many.
  bool split_off_equalities() {
    heavy_.clear();
    const Index count = set_.equalities();
    constexpr auto few = [](Index n) { return 4 + n / 8; };  // Each takes a solve to factor.
    if (count > few(model_.n())) return false;
    if (count == 0) return true;
    const T ordinary = std::max(weights_.range(count, set_.sides()).sum() / T(model_.n()), unit_);
    light_ = weights_;
    for (Index j = 0; j < count; ++j) {
      if (weights_[j] <= 2 * ordinary) continue;
      heavy_.push_back(j);
      light_[j] = ordinary;
    }
    return true;
  }

  bool factor_schur() {
    if (heavy_.empty()) return true;
    schur_.resize(heavy_.size(), model_.n());
    for (Index k = 0; k < heavy_.size(); ++k) {
      set_.normal(heavy_[k], schur_.row(k));
      schur_.compliance(k) = 1 / (weights_[heavy_[k]] - light_[heavy_[k]]);
    }
    return schur_.factor([&](T* b) { solve_normal(b); }, workers_);
  }

  bool factor_single(const Buffer<T>& chosen) {
    assemble(chosen, single_);
    // Weak directions drown in float's rounding well before the factorisation fails.
    constexpr T least_share = 3e-5;
    return single_.cholesky.factor(single_.matrix, 0, 0, workers_) &&
           single_.cholesky.least_pivot_share(single_.matrix) > least_share && factor_schur();
  }

  template <class Stored>
  void assemble(const Buffer<T>& chosen, Normal<Stored>& normal) {
    const Buffer<T>& light = heavy_.empty() ? weights_ : light_;
    if (!chosen.empty()) reduced_ = light.array() * chosen.array();
    normal.matrix.set_zero(model_.n(), workers_.watch());
    set_.weigh(chosen.empty() ? light : reduced_, diagonal_, normal.gram, normal.matrix);
    if (with_hessian_) set_.model().add_hessian_to(normal.matrix);
    for (Index j = 0; j < model_.n(); ++j) {
      normal.matrix(j, j) += static_cast<Stored>(diagonal_[j] + regularization_);
    }
  }

  void choose_heavy_sides() {
    heavy_.clear();
    for (Index j = 0; j < set_.sides(); ++j) {
      if (!set_.is_bound(j) && weights_[j] > unit_) heavy_.push_back(j);
    }
    constexpr auto enough = [](Index n) { return 3 * n / 2 + 16; };  // For a vertex and its doubts.
    const Index most = enough(model_.n());
    if (heavy_.size() <= most) return;
    std::nth_element(heavy_.begin(), heavy_.begin() + most, heavy_.end(),
                     [&](Index a, Index b) { return weights_[a] > weights_[b]; });
    // The rest go into the normal matrix, whose rounding must leave its weak directions visible.
    // At a degenerate point they mostly repeat the heavy ones, so a lower weight loses little.
    constexpr T half_the_digits = by_precision<T>(1e8, 1e4);
    const T bearable = half_the_digits / T(heavy_.size() - most);
    for (Index k = most; k < heavy_.size(); ++k) {
      weights_[heavy_[k]] = std::min(weights_[heavy_[k]], unit_ * std::max(bearable, T(1)));
    }
    heavy_.resize(most);
  }

  bool factor_pivoted() {
    const Index n = model_.n();
    choose_heavy_sides();
    light_ = weights_;
    for (const Index side : heavy_) light_[side] = 0;
    assemble({}, normal_);
    lu_.set_zero(n + heavy_.size());
    for (Index i = 0; i < n; ++i) {
      // Light rows leave rounding noise in the block, which must not make it singular.
      normal_.matrix(i, i) *= 1 + rounding<T>;
      for (Index j = i; j < n; ++j) lu_(i, j) = lu_(j, i) = normal_.matrix(i, j) / unit_;
    }
    for (Index k = 0; k < heavy_.size(); ++k) {
      set_.normal(heavy_[k], &lu_(0, n + k));
      for (Index j = 0; j < n; ++j) lu_(n + k, j) = lu_(j, n + k);
      lu_(n + k, n + k) = -unit_ / weights_[heavy_[k]];
    }
    return lu_.factor(workers_.watch());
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
    residual_.array() = f.array() - residual_.array() - regularization_ * step.dx.array();
    if (with_hessian_ && !set_.model().hessian.is_zero()) {
      set_.model().curve(step.dx, curved_);
      residual_.array() -= curved_.array();
    }
    heavy_residual_.assign(set_.sides(), T(0));
    for (const Index j : heavy_) {
      heavy_residual_[j] = g[j] - step.rise[j] + step.dz[j] / weights_[j];
    }
    const bool finite = std::isfinite(residual_.array().sum());
    return finite ? std::max(max_abs(residual_), unit_ * max_abs(heavy_residual_)) : infinity<T>;
  }

  const Model<T>& model_;
  const WorkingSet<T>& set_;
  Workers& workers_;
  Factorization kind_;
  bool too_coarse_ = false;
  bool with_hessian_ = true;
  T regularization_ = 0;
  T unit_ = 1;
  Buffer<T> weights_;

  Normal<float> single_;
  Normal<T> normal_;
  PivotedLu<T> lu_;
  Buffer<Index> heavy_;
  SchurComplement<T> schur_;
  Buffer<T> light_;  // The weights in the normal matrix, if any side is heavy.
  Buffer<T> reduced_;
  Buffer<T> heavy_residual_;

  Buffer<T> diagonal_;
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
