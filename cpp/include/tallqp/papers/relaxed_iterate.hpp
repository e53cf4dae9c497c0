// The state of cr-mpc under the tuned rule, from a point that is not strictly feasible. It runs on
// some rows alone, as `mehrotra` does, and the shift takes up the violations of those that join.
#pragma once

#include "tallqp/papers/feasible_iterate.hpp"
#include "tallqp/steps/renewal.hpp"
#include "tallqp/steps/starting_point.hpp"

namespace tallqp::detail {

/// Whether a feasible method should start so, from a scaled `guess`.
template <class T>
bool needs_relaxed_start(Stage<T>& stage, const Buffer<T>& guess) {
  if (!uses_tuned_rule(stage.options) || has_soft_rows(stage.model.problem)) return false;
  if (guess.empty()) return true;
  WorkingSet<T> set(stage.model, stage.workers);
  NewtonSystem<T> system(set, stage.workers);
  FeasibleIterate<T> trial(stage, set, system);
  return trial.start(guess) && trial.penalised();
}

template <class T>
class RelaxedIterate final : public FeasibleIterate<T> {
  using Base = FeasibleIterate<T>;
  using Base::set_, Base::system_, Base::fresh_, Base::point, Base::shift, Base::shares,
      Base::shift_multiplier, Base::penalty;

 public:
  using Base::Base;

  bool start(const Buffer<T>& guess) override {
    renewal_.seed(guess);
    if (!StartingPoint<T>(set_, system_).compute(guess, false, point)) return false;
    project_onto_equalities(set_, system_, point.x);
    absorb_residuals();
    system_.prefer_float();
    return true;
  }

  bool renew(Urgency urgency, T error) override {
    if (renewal_.renew(urgency, error, shift, point) == Change::none) return false;
    absorb_residuals();
    return true;
  }

  void select(T /*error*/, T /*mu*/, const std::function<T(T)>& /*centred*/) override {
    this->chosen.assign(set_.sides(), T(1));
    this->working_set_size = set_.sides() - set_.equalities();
  }

  void price_shift(T push, T curvature) override {
    constexpr T aim = 0.99;  // A full step is to take this share off the shift.
    penalty = std::max(penalty, push + aim * shift * curvature);
  }

  void adapt_penalty(T /*dshift*/) override {}

 protected:
  T step_to_other_rows(const Buffer<T>& /*dx*/, T /*dshift*/, T limit) override { return limit; }

 private:
  // One shift undoes violations more slowly than free slacks do.
  static constexpr RenewalSettings settings{1, 5};

  /// Makes the iterate's slacks true ones, by shifting each side as far as that takes.
  void absorb_residuals() {
    set_.slacks(point.x, fresh_);
    point.s = point.s.array().max(fresh_.array());
    shares = point.s.array() - fresh_.array();
    shift = max_abs(shares);
    shift_multiplier = penalty = 0;
    if (!(shift > 0)) return;
    shares.array() /= shift;
    penalty = shift_multiplier =
        dot(point.s, point.z) / T(set_.sides() - set_.equalities()) / shift;
  }

  Renewal<T> renewal_{this->stage_, set_, system_, settings};
};

}  // namespace tallqp::detail
