// Mehrotra's infeasible-start predictor-corrector (SIAM J. Optim. 2, 1992), with Gondzio's
// centrality correctors (Comput. Optim. Appl. 6, 1996), on a working set that violated rows join.
// Given every row, it is a standard unreduced solver.
#pragma once

#include <algorithm>
#include <optional>

#include "tallqp/steps/finisher.hpp"
#include "tallqp/steps/predictor_corrector.hpp"
#include "tallqp/steps/renewal.hpp"
#include "tallqp/steps/starting_point.hpp"
#include "tallqp/steps/warm_start.hpp"

namespace tallqp::detail {

/// The balance between speed and robustness.
struct MehrotraSettings {
  Factorization factorization;  // The cheapest to try.
  double inflation;             // Of the starting point.
  int patience;
};
inline constexpr MehrotraSettings default_settings{Factorization::single, 1, 10};
inline constexpr MehrotraSettings cautious_settings{Factorization::pivoted, 100, 30};

template <class T>
class Mehrotra final : public IterativeMethod<T> {
 public:
  Mehrotra(Stage<T>& stage, WorkingSet<T>& set, const MehrotraSettings& settings = default_settings)
      : stage_(stage),
        set_(set),
        system_(set, stage.workers, settings.factorization),
        starting_point_(set, system_, T(settings.inflation)),
        stepper_(set, system_, residuals_, point_),
        renewal_(stage, set, system_, renewal_settings()),
        progress_(stage.tol(), settings.patience, runaway<T>),
        finisher_(stage, set, system_, /*reserves=*/2) {
    finisher_.polish_early();
  }

  bool start(const Buffer<T>& guess) override {
    renewal_.seed(guess);
    return restart(guess);
  }

  /// Starts from an earlier solution, whose rows were the first to join the working set. It
  /// may be too far off to help.
  bool resume(const Candidate<T>& solution) {
    recall(stage_.model, set_, solution, point_);
    const T near = renewal_.catch_up(point_);
    recall(stage_.model, set_, solution, point_);
    residuals_.update(point_);
    return move_inside(set_, residuals_, near, point_) && begin();
  }

  Outcome run() override {
    while (has_point_) {
      if (!stage_.monitor.begin_iteration()) return Outcome::halted;
      if (!find_direction()) return Outcome::stalled;
      const StepLengths<T> lengths = stepper_.advance(step_share());
      residuals_.update(point_);
      if (!residuals_.finite()) return Outcome::stalled;
      report(lengths);
      if (finisher_.finds_conflict(point_, residuals_.constraint_gradient)) return Outcome::done;
      if (is_held_back(lengths)) {
        // Two restarts span the multipliers of any chain that fits in memory.
        constexpr T inflation = 1000;
        has_point_ = restart_further_inside(inflation);
        continue;
      }
      const int convergences = finisher_.convergences();
      const std::optional<Outcome> outcome = finisher_.review(
          progress_, reading(lengths), point_, [&](Urgency urgency) { return renew(urgency); });
      if (outcome && !(outcome == Outcome::stalled && recover())) return *outcome;
      if (finisher_.convergences() > convergences && residuals_.has_outgrown_floors()) {
        residuals_.floor_share = residuals_.unit;
        progress_.reset();
        finisher_.reset();
      }
    }
    return Outcome::stalled;
  }

 private:
  static constexpr int most_restarts = 2;  // See `inflation`.

  static RenewalSettings renewal_settings() {
    RenewalSettings flexible;
    flexible.is_flexible = true;
    return flexible;
  }

  bool restart(const Buffer<T>& guess) {
    return starting_point_.compute(guess, false, point_) && begin();
  }

  bool begin() {
    free_violations(set_, point_);
    residuals_.update(point_);
    progress_.restart(residuals_.x_size);
    finisher_.reset();
    if (residuals_.finite()) set_.describe(point_.x, point_.z, stage_.next(), false);
    return residuals_.finite();
  }

  /// With ever more accurate linear algebra, until the direction is good.
  bool find_direction() {
    for (bool able = true; able; able = system_.escalate()) {
      if (!stepper_.factor({})) continue;
      stepper_.predict(least_goal());  // Mehrotra: the affine direction, and the centring parameter
      stepper_.correct();              // Mehrotra: centring and the second-order term
      stepper_.recover_from_short_step();
      stepper_.recentre();  // Gondzio: products s·z pulled into a box around the goal
      const bool accurate = stepper_.refine(wanted_error());
      if (stepper_.is_finite() && (accurate || system_.kind() == Factorization::pivoted))
        return true;
    }
    return false;
  }

  /// A sparse factor does not pivot, and leaves what error it is allowed. So that falls after each
  /// offer that did not end the solve.
  T wanted_error() const {
    constexpr T next_share = 0.01;
    return stage_.model.is_dense ? stage_.tol()
                                 : stage_.tol() * std::pow(next_share, T(finisher_.convergences()));
  }

  /// Where the optimum is flat, each fall of μ frees x along more directions, and it runs into new
  /// rows. So while those keep coming, μ falls no further than the next offer needs.
  T least_goal() {
    if (!renewal_.keeps_changing()) return 0;
    constexpr T first_share = 0.1;  // Of the tolerance.
    constexpr T next_share = 0.01;  // Of that, after each offer that did not end the solve.
    // The verifier measures the gap against typical slacks and prices.
    const T gauge =
        point_.s.array().abs().mean() * point_.z.range(set_.equalities(), set_.pairs()).abs().sum();
    return first_share * std::pow(next_share, T(finisher_.convergences())) * stage_.tol() *
           std::min(residuals_.objective_size, gauge) / T(set_.pairs());
  }

  /// Longer as the error falls, which makes the last steps superlinear.
  T step_share() const {
    constexpr T usual = 0.98;  // Any nearer the boundary, the next step is short.
    return std::clamp(1 - residuals_.error(), usual, nearly_all<T>);
  }

  void report(const StepLengths<T>& lengths) {
    set_.describe(point_.x, point_.z, stage_.next(), false);
    stage_.report(
        residuals_.record(lengths.primal, lengths.dual, set_.rows() + set_.cones().size()));
  }

  Reading<T> reading(const StepLengths<T>& lengths) const {
    Reading<T> now = residuals_.reading(stage_.tol());
    if (restarts_ < most_restarts) now.step = lengths.shorter();
    // Far tails of a loss take many short steps, and only a dense model has the band to spare them.
    if (!stage_.model.is_dense && !residuals_.soft.empty() &&
        residuals_.primal_error < stage_.tol())
      now.cost = residuals_.objective;
    return now;
  }

  bool renew(Urgency urgency) {
    const Change change = renewal_.renew(urgency, residuals_.error(), residuals_.primal_norm,
                                         point_, residuals_.primal);
    finisher_.expect_rows(renewal_.keeps_changing(), renewal_.guide());
    if (change == Change::crowded) has_point_ = restart({});
    if (change == Change::joined) {
      free_violations(set_, point_);
      residuals_.update(point_);
    }
    return change != Change::none;
  }

  /// Near the solution a stall comes from rounding; far from it, from a start on too small a scale.
  bool recover() {
    constexpr T near = 1e-4;  // Errors: the active set shows by this one,
    constexpr T far = 0.1;    // and at this one not a digit is right.

    constexpr T inflation = 30;  // Two restarts span the scales that a frame leaves open.
    const bool may_restart = restarts_ < most_restarts;
    const bool sharper = !(may_restart && residuals_.error() > far) && system_.escalate();
    if (!may_restart || (residuals_.error() < near && !progress_.was_jammed())) return sharper;
    return restart_further_inside(inflation);
  }

  /// Whether multipliers far beyond the start's cut the steps short. The residuals may be small
  /// meanwhile, so no stall shows it.
  bool is_held_back(const StepLengths<T>& lengths) const {
    constexpr T short_step = 0.05;  // Fourteen would only halve the residuals.
    return stepper_.has_outgrown_start() && lengths.shorter() < short_step &&
           restarts_ < most_restarts;
  }

  bool restart_further_inside(T inflation) {
    ++restarts_;
    starting_point_.inflate(inflation);
    return restart(Buffer<T>(point_.x));
  }

  Stage<T>& stage_;
  WorkingSet<T>& set_;
  NewtonSystem<T> system_;
  Iterate<T> point_;
  Residuals<T> residuals_{set_};
  StartingPoint<T> starting_point_;
  PredictorCorrector<T> stepper_;
  Renewal<T> renewal_;
  Progress<T> progress_;
  Finisher<T> finisher_;
  int restarts_ = 0;
  bool has_point_ = true;
};

}  // namespace tallqp::detail
