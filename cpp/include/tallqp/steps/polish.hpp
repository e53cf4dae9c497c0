// Polishing: the exact solution for a guessed active set, with a few corrections of the guess.
#pragma once

#include <algorithm>
#include <cstdint>

#include "tallqp/blocks/budgets.hpp"
#include "tallqp/newton/newton_system.hpp"
#include "tallqp/steps/active_cones.hpp"

namespace tallqp::detail {

template <class T>
class Polisher {
 public:
  Polisher(const WorkingSet<T>& set, NewtonSystem<T>& system)
      : set_(set), system_(system), budgets_(set), cones_(set) {}

  /// Takes the guess from the pairs (s, z) of an interior point. On success `x()` and `z()` meet
  /// the optimality conditions over the working set to `accuracy`. Overwrites the system's factor.
  bool run(const Buffer<T>& x, const Buffer<T>& s, const Buffer<T>& z, T accuracy, int rounds) {
    const Factorization kind = system_.kind();
    if (kind == Factorization::single) system_.escalate();
    guess(x, s, z);
    bool done = false;
    constexpr auto first_changes = [](Index n) { return 8 + n / 4; };  // More never settle.
    constexpr T furthest = 100;  // Sizes of x. Beyond it the point has slid along a ray.
    for (Index most_changes = first_changes(x.size()); rounds > 0 && !done; --rounds) {
      // A wrong guess may send x far away, so every round starts from the interior point.
      x_ = x;
      z_ = z.range(0, set_.sides());
      const auto [residual, changes] = try_guess(s, accuracy);
      done = changes == 0 && residual <= accuracy && max_abs(x_) <= furthest * (1 + max_abs(x));
      if (changes == 0 || changes > most_changes) break;
      most_changes = changes + 2;
    }
    system_.use(kind);
    if (done) settle();
    return done;
  }

  /// How many pairs are too even to tell whether they are active.
  Index count_undecided(const Buffer<T>& s, const Buffer<T>& z) const {
    const T ratio = even_ratio(s, z);
    const auto slacks = s.range(set_.first_inequality(), set_.pairs()) * ratio;
    const auto multipliers = z.range(set_.first_inequality(), set_.pairs());
    constexpr T clear_ratio = 3;  // The next step would hardly reverse it.
    Index count = (slacks.max(multipliers) < clear_ratio * slacks.min(multipliers)).count();
    cones_.for_each_pair(s, z, [&](T slack, T multiplier) {
      count +=
          std::max(slack * ratio, multiplier) < clear_ratio * std::min(slack * ratio, multiplier)
              ? 1
              : 0;
    });
    return count;
  }

  const Buffer<T>& x() const { return x_; }
  const Buffer<T>& z() const { return z_; }

 private:
  enum class State : std::uint8_t { inactive, active, violated, capped, conic };

  /// The ratio z / s at which a pair is as likely active as not, given the scales of the two.
  T even_ratio(const Buffer<T>& s, const Buffer<T>& z) const {
    return std::clamp(max_abs(z.range(set_.equalities(), set_.sides())),
                      negligible_share<T> * system_.unit(), system_.unit()) /
           std::clamp(max_abs(s), square(negligible_share<T>), T(1));
  }

  void guess(const Buffer<T>& x, const Buffer<T>& s, const Buffer<T>& z) {
    states_.assign(set_.sides(), State::active);
    std::fill(states_.begin() + set_.equalities(), states_.begin() + set_.first_inequality(),
              State::conic);
    const Index first = set_.first_inequality();
    const T ratio = even_ratio(s, z);
    cones_.guess(s, z, ratio);
    const T slack_size = std::min(max_abs(s), T(1));
    for (Index j = first; j < set_.first_soft(); ++j) {
      if (z[j] <= ratio * s[j]) states_[j] = State::inactive;
    }
    if (set_.first_soft() < set_.sides()) set_.multiply(x, values_);
    for (Index j = set_.first_soft(); j < set_.sides(); ++j) {
      const auto& soft_slack = set_.soft_slack_of(j);
      // A soft side's multiplier has a scale of its own, which may be far below the others'.
      const T own = std::min(ratio, soft_slack.marginal_cost(slack_size, z) / slack_size);
      const auto is_used = [&](Index pair) { return z[pair] < own * s[pair] && s[pair] > s[j]; };
      if (z[j] <= own * s[j]) states_[j] = State::inactive;
      // The pairs of a side that is too cheap for μ to have reached say nothing of it.
      if (soft_slack.needs_no_barrier() || std::min(s[j], s[set_.partner(j)]) > slack_size) {
        states_[j] = state_at(j, z);
        continue;
      }
      if (is_used(set_.partner(j))) states_[j] = State::violated;
      if (soft_slack.second >= 0 && is_used(set_.sides() + soft_slack.second))
        states_[j] = State::capped;
    }
  }

  /// Of a soft side that is not on its kink, by its value.
  State state_at(Index j, const Buffer<T>& z) const {
    const T past = values_[j] - set_.limits()[j];
    if (!(past > 0)) return State::inactive;
    return set_.soft_slack_of(j).marginal_cost(past, z) > cap_of(j) ? State::capped
                                                                    : State::violated;
  }

  /// Solves for the guess, and corrects it. Returns the residual and the number of corrections.
  /// Cones curve, so while the guess stands their factor is renewed, for as long as that pays.
  std::pair<T, Index> try_guess(const Buffer<T>& s, T accuracy) {
    constexpr int most_factors = 4;  // Each doubles the digits, or more.
    constexpr T least_gain = 4;
    T before = infinity<T>;
    for (int count = 1;; ++count) {
      const T residual = solve_active_set(count == 1 ? s : slacks_, accuracy);
      const Index changes = std::isfinite(residual) ? correct_guess(accuracy) : 0;
      const bool may_gain =
          residual > few_roundings<T> && residual < std::exchange(before, residual) / least_gain;
      if (changes > 0 || !may_gain || count == most_factors || !cones_.has_curvature())
        return {residual, changes};
      slacks_ = set_.limits().array() - values_.array();
    }
  }

  /// The proximal method of multipliers, which copes with dependent rows and flat directions by
  /// staying near the starting point. Returns the relative residual.
  T solve_active_set(const Buffer<T>& s, T accuracy) {
    // Each step gains about as many digits as the factorisation loses to these.
    constexpr T for_cholesky = by_precision<T>(1e-7, 1e-3);
    constexpr T for_lu = by_precision<T>(1e-11, 1e-5);
    const T proximity = system_.kind() == Factorization::pivoted ? for_lu : for_cholesky;
    // A cone's curvature falls with its size, and must not drown in the proximal term.
    const T unit = system_.unit() / (cones_.has_curvature() ? std::max(max_abs(x_), T(1)) : 1);
    follow_idle_budgets();
    Buffer<T>& weights = system_.weights();
    weights.resize(set_.sides());
    for (Index j = 0; j < set_.sides(); ++j) {
      weights[j] = states_[j] == State::active     ? unit / proximity
                   : states_[j] == State::violated ? set_.soft_slack_of(j).quadratic
                                                   : 0;
    }
    cones_.weigh(s, z_, unit / proximity, weights);
    const auto couple = [&] {
      budgets_.couple([&](const SoftSlack<T>& member, Index) {
        return states_[member.side] == State::violated ? member.linear : 0;
      });
      cones_.turn_normals();
    };
    couple();
    const bool factored = system_.factor(proximity * unit);
    set_.restore_normals();
    if (!factored) return infinity<T>;
    constexpr int most_steps = 12;  // Even at a digit each they reach the rounding.
    constexpr T worthwhile = 8;     // The gain that a step must make once the accuracy is met.
    T residual = measure();
    for (int count = 0; count < most_steps && residual > sum_noise<T>; ++count) {
      couple();
      system_.solve(dual_residual_, gaps_, step_);
      set_.restore_normals();
      x_.array() += step_.dx.array();
      cones_.turn_back(step_.dz);
      z_.array() += step_.dz.array();
      const T before = std::exchange(residual, measure());
      // The first step trades one residual for the other, so it need not lower their maximum.
      if (count > 0 && !(residual < before / (residual < accuracy ? worthwhile : 2))) break;
    }
    return residual;
  }

  /// The members of a budget that does not bind hold nothing, wherever they are.
  void follow_idle_budgets() {
    if (!set_.heads().empty()) set_.multiply(x_, values_);
    budgets_.for_each_member([&](const SoftSlack<T>& soft_slack, Index, Index) {
      const Index j = soft_slack.side;
      if (states_[soft_slack.head] == State::inactive)
        states_[j] = values_[j] > set_.limits()[j] ? State::violated : State::inactive;
    });
  }

  T cap_of(Index side) const { return set_.soft_slack_of(side).cap; }

  T measure() {
    set_.multiply(x_, values_);
    gaps_.assign(set_.sides(), T(0));
    primal_size_ = max_abs(x_) + epsilon<T>;
    budgets_.for_each_member([&](const SoftSlack<T>& soft_slack, Index, Index) {
      const Index j = soft_slack.side;
      const T past = values_[j] - set_.limits()[j];
      const bool counts =
          states_[soft_slack.head] == State::inactive ? past > 0 : states_[j] == State::violated;
      if (counts) values_[soft_slack.head] += soft_slack.linear * past;
    });
    for (Index j = 0; j < set_.sides(); ++j) {
      const T slack = set_.limits()[j] - values_[j];
      if (states_[j] == State::active) gaps_[j] = slack;
      if (states_[j] == State::inactive) z_[j] = 0;
      if (states_[j] == State::violated) z_[j] = set_.soft_slack_of(j).marginal_cost(-slack, z_);
      if (states_[j] == State::capped) z_[j] = cap_of(j);
    }
    budgets_.for_each_member([&](const SoftSlack<T>& soft_slack, Index, Index) {
      const Index j = soft_slack.side;
      if (states_[j] == State::violated) z_[j] = soft_slack.marginal_cost(0, z_);
    });
    cones_.measure(values_, z_, gaps_);
    set_.multiply_transposed(z_, dual_residual_);
    set_.model().curve(x_, curved_);
    dual_size_ = std::max({max_abs(curved_), max_abs(set_.model().scaled_q), max_abs(z_),
                           epsilon<T> * system_.unit()});
    dual_residual_.array() =
        -(dual_residual_.array() + curved_.array() + set_.model().scaled_q.array());
    if (!std::isfinite(dual_residual_.array().sum() + values_.array().sum())) return infinity<T>;
    return std::max(max_abs(dual_residual_) / dual_size_, max_abs(gaps_) / primal_size_);
  }

  Index correct_guess(T accuracy) {
    const T noise = std::max(accuracy * exact_share<T>, few_roundings<T>);
    const T primal_noise = noise * primal_size_;
    const T dual_noise = noise * dual_size_;
    Index changes = cones_.correct_guess(values_, z_, primal_noise, dual_noise);
    for (Index j = set_.first_inequality(); j < set_.sides(); ++j) {
      const T slack = set_.limits()[j] - values_[j];
      const bool soft = j >= set_.first_soft();
      const Index head = soft ? set_.soft_slack_of(j).head : -1;
      if (head >= 0 && z_[head] == 0) continue;
      if (soft && states_[j] != State::active && set_.slope(j, std::abs(slack), z_) < dual_noise) {
        states_[j] = state_at(j, z_);
        continue;
      }
      State state = states_[j];
      if (soft && set_.soft_slack_of(j).needs_no_barrier() && state != State::capped) {
        const bool crossed =
            state == State::inactive ? slack < -primal_noise : slack > primal_noise;
        if (crossed || z_[j] > cap_of(j) + dual_noise) state = state_at(j, z_);
      } else if (state == State::active) {
        if (z_[j] < -dual_noise) state = State::inactive;
        if (soft && z_[j] > set_.soft_slack_of(j).marginal_cost(0, z_) + dual_noise)
          state = State::violated;
      } else if (state == State::capped) {
        if (set_.soft_slack_of(j).marginal_cost(-slack, z_) < cap_of(j) - dual_noise)
          state = State::violated;
      } else if (state == State::inactive ? slack < -primal_noise : slack > primal_noise) {
        state = State::active;
      } else if (state == State::violated && z_[j] > cap_of(j) + dual_noise) {
        state = State::capped;
      }
      changes += std::exchange(states_[j], state) != state;
    }
    return changes;
  }

  /// Puts variables exactly on their active bounds and removes negative noise from multipliers.
  void settle() {
    for (Index j = 0; j < set_.sides(); ++j) {
      if (j >= set_.first_inequality()) z_[j] = std::max(z_[j], T(0));
      if (states_[j] != State::active || !set_.is_bound(j)) continue;
      x_[set_.slot_of(j)] = set_.bound(j);
    }
  }

  const WorkingSet<T>& set_;
  NewtonSystem<T>& system_;
  Budgets<T> budgets_;
  ActiveCones<T> cones_;
  Buffer<State> states_;
  Buffer<T> x_;
  Buffer<T> z_;
  Buffer<T> values_;
  Buffer<T> slacks_;
  Buffer<T> gaps_;
  Buffer<T> dual_residual_;
  Buffer<T> curved_;
  NewtonStep<T> step_;
  T primal_size_ = 0;
  T dual_size_ = 0;
};

}  // namespace tallqp::detail
