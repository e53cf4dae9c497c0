// The linear system of an iteration, over the pool's sides C with weights W ≥ 0:
//
//     (P + ρI)·dx + C'dz = f          C·dx − W⁻¹dz = g
//
// A side of weight zero has dz = 0 and costs nothing in the normal matrix.
#pragma once

#include <algorithm>
#include <cstdint>
#include <type_traits>

#include "tallqp/linalg/lu.hpp"
#include "tallqp/rows/pool.hpp"

namespace tallqp::detail {

/// From the cheapest to the most accurate.
enum class Factorization : std::uint8_t {
  single,   // The normal matrix P + ρI + C'WC and its Cholesky factor, in float.
  normal,   // The same in the working precision.
  pivoted,  // Heavy rows stay as equations, since they would swamp the rest of the normal matrix.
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
  NewtonSystem(const Model<T>& model, const Pool<T>& pool, Workers& workers)
      : model_(model), pool_(pool), workers_(workers) {}

  Factorization kind() const { return kind_; }
  void use(Factorization kind) { kind_ = kind; }

  /// Moves to the next more accurate factorisation, if there is one.
  bool escalate() {
    if (kind_ == Factorization::pivoted) return false;
    kind_ = kind_ == Factorization::single ? Factorization::normal : Factorization::pivoted;
    return true;
  }

  /// Leaves P out, for systems that concern the constraints alone.
  void ignore_hessian() { with_hessian_ = false; }

  /// One entry a side, to be set before `factor`.
  Buffer<T>& weights() { return weights_; }
  const Buffer<T>& weights() const { return weights_; }

  bool factor(T regularization) { return factor(regularization, weights_); }

  /// Builds the matrix from `reduced` weights but keeps `weights()` for right-hand sides.
  bool factor(T regularization, const Buffer<T>& reduced) {
    regularization_ = regularization;
    heavy_.clear();
    if (kind_ == Factorization::single) {
      assemble(reduced, single_);
      if (single_.cholesky.factor(single_.matrix, 0, 0, workers_)) return true;
      escalate();
    }
    if (kind_ == Factorization::pivoted) return factor_pivoted();
    assemble(reduced, normal_);
    return normal_.cholesky.factor_with_doubling(normal_.matrix, 0, workers_);
  }

  /// Whether the last Cholesky factorisation succeeded only with a larger diagonal.
  bool was_shifted() const { return kind_ == Factorization::normal && normal_.cholesky.bump() > 0; }

  void solve(const Buffer<T>& f, const Buffer<T>& g, NewtonStep<T>& step) {
    step.dz = weights_.array() * g.array();
    for (const Index side : heavy_) step.dz[side] = 0;
    pool_.multiply_transposed(step.dz, step.dx);
    step.dx.array() += f.array();
    heavy_values_.resize(heavy_.size());
    for (Index k = 0; k < heavy_.size(); ++k) heavy_values_[k] = g[heavy_[k]];
    back_substitute(step);
    step.dz = weights_.array() * (step.rise.array() - g.array());
    for (Index k = 0; k < heavy_.size(); ++k) step.dz[heavy_[k]] = heavy_values_[k];
  }

  /// Iterative refinement until the first equation's residual is at most `target` or stops
  /// falling. Returns that residual.
  T refine(const Buffer<T>& f, const Buffer<T>& g, NewtonStep<T>& step, T target) {
    constexpr int most_rounds = 6;
    T error = residual(f, g, step);
    for (int round = 0; round < most_rounds && error > target; ++round) {
      trial_.dx = residual_;
      back_substitute(trial_);
      trial_.dz = weights_.array() * trial_.rise.array();
      for (Index k = 0; k < heavy_.size(); ++k) trial_.dz[heavy_[k]] = heavy_values_[k];
      trial_.dx.array() += step.dx.array();
      trial_.dz.array() += step.dz.array();
      trial_.rise.array() += step.rise.array();
      std::swap(trial_, step);
      const T refined = residual(f, g, step);
      if (!(refined < error)) {
        std::swap(trial_, step);
        break;
      }
      if (refined > std::exchange(error, refined) / 3) break;
    }
    return error;
  }

  /// For each side, an estimate of c'M⁻¹c from a few random probes. Times its weight, that is the
  /// side's leverage: how much of M along c it supplies. False if there is no Cholesky factor.
  bool estimate_widths(Buffer<T>& widths, Random& random) {
    constexpr int probes = 3;
    if (kind_ == Factorization::pivoted) return false;
    widths.assign(pool_.sides(), T(0));
    for (int probe = 0; probe < probes; ++probe) {
      trial_.dx.resize(model_.n());
      for (T& entry : trial_.dx) entry = T(random.sign());
      with_cholesky([&](auto& cholesky) { cholesky.solve_upper(trial_.dx.data()); });
      pool_.multiply(trial_.dx, trial_.rise);
      widths.array() += trial_.rise.array().square() / T(probes);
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

  template <class Action>
  void with_cholesky(const Action& action) {
    if (kind_ == Factorization::single) {
      action(single_.cholesky);
    } else {
      action(normal_.cholesky);
    }
  }

  template <class Stored>
  void assemble(const Buffer<T>& weights, Normal<Stored>& normal) {
    pool_.weigh(weights, diagonal_, selected_);
    normal.matrix.set_zero(model_.n());
    normal.gram.add(selected_, model_.column_scale.data(), normal.matrix, workers_);
    if (with_hessian_) {
      model_.hessian.add_to(normal.matrix, model_.cost_scale, model_.column_scale.data());
    }
    for (Index j = 0; j < model_.n(); ++j) {
      normal.matrix(j, j) += static_cast<Stored>(diagonal_[j] + regularization_);
    }
  }

  void choose_heavy_sides() {
    for (Index j = 0; j < pool_.sides(); ++j) {
      if (!pool_.is_bound(j) && weights_[j] > 1) heavy_.push_back(j);
    }
    const Index most = 3 * model_.n() / 2 + 16;
    if (heavy_.size() <= most) return;
    std::nth_element(heavy_.begin(), heavy_.begin() + most, heavy_.end(),
                     [&](Index a, Index b) { return weights_[a] > weights_[b]; });
    heavy_.resize(most);
  }

  bool factor_pivoted() {
    const Index n = model_.n();
    choose_heavy_sides();
    light_weights_ = weights_;
    for (const Index side : heavy_) light_weights_[side] = 0;
    assemble(light_weights_, normal_);
    lu_.set_zero(n + heavy_.size());
    for (Index i = 0; i < n; ++i) {
      // Light rows leave rounding noise in the block, which must not make it singular.
      normal_.matrix(i, i) *= 1 + 4 * epsilon<T>;
      for (Index j = i; j < n; ++j) lu_(i, j) = lu_(j, i) = normal_.matrix(i, j);
    }
    for (Index k = 0; k < heavy_.size(); ++k) {
      pool_.normal(heavy_[k], &lu_(0, n + k));
      for (Index j = 0; j < n; ++j) lu_(n + k, j) = lu_(j, n + k);
      lu_(n + k, n + k) = -1 / weights_[heavy_[k]];
    }
    return lu_.factor(workers_.watch());
  }

  /// Turns the right-hand sides in step.dx and heavy_values_ into solutions, and sets the rise.
  void back_substitute(NewtonStep<T>& step) {
    const Index n = model_.n();
    if (kind_ == Factorization::pivoted) {
      step.dx.resize(n + heavy_.size());
      std::copy(heavy_values_.begin(), heavy_values_.end(), step.dx.begin() + n);
      lu_.solve(step.dx.data());
      std::copy(step.dx.begin() + n, step.dx.end(), heavy_values_.begin());
      step.dx.resize(n);
    } else {
      with_cholesky([&](auto& cholesky) { cholesky.solve(step.dx.data()); });
    }
    pool_.multiply(step.dx, step.rise);
  }

  /// Leaves the residuals in residual_ and heavy_values_. Light sides hold by construction.
  T residual(const Buffer<T>& f, const Buffer<T>& g, const NewtonStep<T>& step) {
    pool_.multiply_transposed(step.dz, residual_);
    residual_.array() = f.array() - residual_.array() - regularization_ * step.dx.array();
    if (with_hessian_ && !model_.hessian.is_zero()) {
      model_.curve(step.dx, curved_);
      residual_.array() -= curved_.array();
    }
    for (Index k = 0; k < heavy_.size(); ++k) {
      const Index j = heavy_[k];
      heavy_values_[k] = g[j] - step.rise[j] + step.dz[j] / weights_[j];
    }
    const bool finite = std::isfinite(residual_.array().sum());
    return finite ? std::max(max_abs(residual_), max_abs(heavy_values_)) : infinity<T>;
  }

  const Model<T>& model_;
  const Pool<T>& pool_;
  Workers& workers_;
  Factorization kind_ = Factorization::normal;
  bool with_hessian_ = true;
  T regularization_ = 0;
  Buffer<T> weights_;

  Normal<float> single_;
  Normal<T> normal_;
  PivotedLu<T> lu_;
  Buffer<Index> heavy_;
  Buffer<T> heavy_values_;
  Buffer<T> light_weights_;

  Buffer<T> diagonal_;
  Buffer<T> curved_;
  Buffer<T> residual_;
  WeightedRows<T> selected_;
  NewtonStep<T> trial_;
};

}  // namespace tallqp::detail
