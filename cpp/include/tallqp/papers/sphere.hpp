// Murty's sphere method. Each iteration centres a ball in the feasible set without raising the
// cost, then takes the better of two descent steps: through the ball's best point, and along the
// line on which the touching constraints stay equally far. The working set holds the rows that a
// ball or a step has met.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/papers/centring.hpp"
#include "tallqp/papers/feasible_iterate.hpp"
#include "tallqp/papers/trust_region.hpp"

namespace tallqp::detail {

template <class T>
class Sphere final : public IterativeMethod<T> {
 public:
  Sphere(Stage<T>& stage, WorkingSet<T>& set)
      : stage_(stage),
        model_(stage.model),
        set_(set),
        system_(set, stage.workers),
        centring_(set, space_, stage.workers.watch(), T(stage.options.touching_tol)),
        progress_(stage.tol(), patience, runaway<T>),
        finisher_(stage, set, system_) {}

  bool start(const Buffer<T>& guess) override {
    if (stage_.options.rule == Rule::all) set_.add_every_row();
    FeasibleIterate<T> state(stage_, set_, system_);
    if (!state.start_inside(guess)) return false;
    const Buffer<T> ones(model_.n(), T(1));
    space_.factor(
        set_.equalities(), [&](Index j, T* out) { set_.normal(j, out); }, ones, stage_.workers);
    hessian_.set_zero(model_.n());
    set_.model().add_hessian_to(hessian_);
    space_.reduce(hessian_, {}, stage_.workers);
    finisher_.polish_early();
    here_.x = state.point.x;
    here_.measure(set_);
    progress_.restart(max_abs(here_.x));
    set_.describe(here_.x, state.point.z, stage_.next());
    return true;
  }

  Outcome run() override {
    while (here_.radius > 0) {
      if (!stage_.monitor.begin_iteration()) return Outcome::halted;
      centre();  // Step 1 (section 2)
      do {
        step_through_ball();    // Step 2.1 (section 3)
        step_along_touching();  // Step 2.2 (section 4)
      } while (meets_new_rows(better(), 0));
      if (!(better().objective < here_.objective)) break;
      step_back(better());  // Step 3
      const Reading<T> reading = report();
      if (const auto outcome = finisher_.review(progress_, reading, estimate_)) return *outcome;
    }
    estimate_at(here_);
    return finisher_.give_up(estimate_, 0);
  }

 private:
  static constexpr int patience = 30;  // Iterations. It converges only linearly.

  Ball<T>& better() { return ball_.objective < touching_.objective ? ball_ : touching_; }

  /// Lets in rows that are nearer than `distance` to a point. True if there were any.
  bool meets_new_rows(const Ball<T>& ball, T distance) {
    const T noise = few_roundings<T> * (1 + max_abs(ball.x));
    if (!set_.admit_below(stage_.finders.scan(), ball.x, distance - noise)) return false;
    centring_.forget();
    here_.measure(set_);
    return true;
  }

  /// Rows that cut the new ball join, and centring goes on from the best point of the way to it.
  void centre() {
    constexpr T cutting = 0.99;  // Of the radius. A row that only grazes the ball changes little.
    for (;;) {
      centring_.run(ball_ = here_, true);
      if (!meets_new_rows(ball_, ball_.radius * cutting)) break;
      direction_ = ball_.x.array() - here_.x.array();
      centring_.move(here_, direction_, 1);
    }
    here_ = ball_;
  }

  /// Moves a point to the best feasible one on its line along the direction, if there is any.
  void search_line(Ball<T>& ball) {
    set_.multiply(direction_, rates_);
    T high = ball.largest_radius() / (norm(direction_) + epsilon<T>);
    T low = -high;
    for (Index j = set_.equalities(); j < set_.sides(); ++j) {
      if (rates_[j] > 0) high = std::min(high, ball.slacks[j] / rates_[j]);
      if (rates_[j] < 0) low = std::max(low, ball.slacks[j] / rates_[j]);
    }
    const T length = std::min(std::max(centring_.best_length(ball, direction_), low), high);
    if (std::isfinite(length)) ball.x.array() += length * direction_.array();
    ball.measure(set_);
    if (!(ball.radius > -T(stage_.options.step_back) * here_.radius / 2))
      ball.objective = infinity<T>;
  }

  void step_through_ball() {
    space_.reduce(here_.gradient, rates_);
    trust_region_.solve(hessian_, nullptr, 0, rates_, here_.radius, stage_.workers, dual_rhs_);
    space_.expand(dual_rhs_, direction_);
    search_line(ball_ = here_);
  }

  /// Of the touching sides only those count that hold the cost back, so they are independent.
  void step_along_touching() {
    constexpr T loosely = 10;  // Centring leaves the touching sides this many tolerances apart.
    touching_.objective = infinity<T>;
    centring_.fit_multipliers(here_, here_.radius * (1 + loosely * T(stage_.options.touching_tol)),
                              z_);
    system_.use(Factorization::pivoted);
    system_.weights() = (z_.array() > 0).template cast<T>() / epsilon<T>;
    system_.weights().range(0, set_.equalities()) = 1 / epsilon<T>;
    if (!system_.factor(few_roundings<T>)) return;
    // The best point at the ball's radius from each side, and how it moves as that shrinks.
    dual_rhs_ = -here_.gradient.array();
    rates_ = here_.slacks.array() - here_.radius;
    rates_.range(0, set_.equalities()) = 0;
    system_.solve(dual_rhs_, rates_, step_);
    touching_.x = here_.x.array() + step_.dx.array();
    touching_.measure(set_);
    dual_rhs_.array() = 0;
    rates_.range(set_.equalities(), set_.sides()) = 1;
    system_.solve(dual_rhs_, rates_, step_);
    direction_ = step_.dx;
    search_line(touching_);
  }

  void estimate_at(const Ball<T>& boundary) {
    estimate_.x = boundary.x;
    estimate_.s = boundary.slacks.array().max(T(0));
    estimate_.s.range(0, set_.equalities()) = 0;
    dual_error_ = centring_.fit_best_multipliers(boundary, here_.radius, estimate_.z);
  }

  /// The point on the boundary is the estimate of the solution. The next lies a little way back.
  void step_back(const Ball<T>& boundary) {
    estimate_at(boundary);
    here_.x =
        boundary.x.array() + T(stage_.options.step_back) * (here_.x.array() - boundary.x.array());
    here_.measure(set_);
  }

  Reading<T> report() {
    const T gap = dot(estimate_.s, estimate_.z) / (1 + std::abs(here_.objective));
    set_.describe(here_.x, estimate_.z, stage_.next());
    stage_.report({0, Method::sphere, here_.objective / model_.cost_scale, 0, dual_error_, gap, 1,
                   1, set_.rows()});
    const T error = std::max(dual_error_, gap);
    return {error, std::log(error), max_abs(here_.x), here_.objective};
  }

  Stage<T>& stage_;
  const Model<T>& model_;
  WorkingSet<T>& set_;
  NewtonSystem<T> system_;
  ScaledNullSpace<T> space_;
  Centring<T> centring_;
  TrustRegion<T> trust_region_;
  Progress<T> progress_;
  Finisher<T> finisher_;
  Symmetric<T> hessian_;  // In the null space.
  Ball<T> here_;
  Ball<T> ball_;
  Ball<T> touching_;
  Iterate<T> estimate_;

  Buffer<T> direction_;
  Buffer<T> rates_;
  Buffer<T> dual_rhs_;
  Buffer<T> z_;
  NewtonStep<T> step_;
  T dual_error_ = 0;
};

}  // namespace tallqp::detail
