// rMPC of Tits, Absil and Woessner (section 4.1): Mehrotra's method in which every side has a slack
// and a multiplier, and only those that a rule chooses enter the normal matrix.
#pragma once

#include "tallqp/papers/rules.hpp"
#include "tallqp/steps/finisher.hpp"
#include "tallqp/steps/predictor_corrector.hpp"
#include "tallqp/steps/starting_point.hpp"

namespace tallqp::detail {

template <class T>
class Rmpc final : public IterativeMethod<T> {
 public:
  Rmpc(Stage<T>& stage, WorkingSet<T>& set, Retry retry)
      : stage_(stage),
        set_(set),
        system_(set, stage.workers),
        stepper_(set, system_, residuals_, point_),
        rule_(stage.options, stage.model, retry),
        progress_(stage.tol(), patience, runaway<T>),
        finisher_(stage, set, system_) {}

  /// A scaled `guess` that is strictly feasible keeps its slacks, as in the paper.
  bool start(const Buffer<T>& guess) override {
    if (!StartingPoint<T>(set_, system_).compute(guess, true, point_)) return false;
    residuals_.update(point_);
    first_mu_ = residuals_.mu;
    progress_.restart(residuals_.x_size);
    if (residuals_.finite()) set_.describe(point_.x, point_.z, stage_.next());
    return residuals_.finite();
  }

  Outcome run() override {
    // With too few rows the multipliers grow without limit, and no run comes back from this much.
    constexpr T most_growth = 1e6;
    while (!rule_.is_spent() && !(residuals_.mu > most_growth * first_mu_)) {
      if (!stage_.monitor.begin_iteration()) return Outcome::halted;
      if (!select_and_factor()) return Outcome::stalled;
      stepper_.predict();  // Steps 1 and 2
      stepper_.correct();  // Step 3
      if (!stepper_.is_finite()) return Outcome::stalled;
      const StepLengths<T> lengths = stepper_.advance(step_share);  // Steps 4 and 5
      residuals_.update(point_);
      if (!residuals_.finite()) return Outcome::stalled;
      set_.describe(point_.x, point_.z, stage_.next());
      stage_.rate_latest(residuals_.error());
      stage_.report(residuals_.record(lengths.primal, lengths.dual, chosen_count_));
      if (finisher_.finds_conflict(point_, residuals_.constraint_gradient)) return Outcome::done;
      const Reading<T> reading = residuals_.reading(stage_.tol());
      if (const auto outcome = finisher_.review(progress_, reading, point_)) return *outcome;
    }
    return finisher_.give_up(point_, residuals_.error());
  }

 private:
  static constexpr T step_share = 0.99;  // The paper's.
  static constexpr int patience = 30;    // A poor choice of rows takes many short steps to mend.

  /// The choice doubles until it gives the normal matrix full rank.
  bool select_and_factor() {
    Request<T> request = rule_.request(residuals_.error(), residuals_.mu);
    do {
      chosen_count_ = rule_.select(request, set_, point_.s, chosen_);
      if (!stepper_.factor(chosen_)) return false;
    } while (!system_.had_full_rank() && rule_.double_size(request, chosen_count_));
    return true;
  }

  Stage<T>& stage_;
  const WorkingSet<T>& set_;
  NewtonSystem<T> system_;
  Iterate<T> point_;
  Residuals<T> residuals_{set_};
  PredictorCorrector<T> stepper_;
  SelectionRule<T> rule_;
  T first_mu_ = 0;
  Buffer<T> chosen_;
  Index chosen_count_ = 0;
  Progress<T> progress_;
  Finisher<T> finisher_;
};

}  // namespace tallqp::detail
