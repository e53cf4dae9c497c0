// CR-MPC: the regularised, constraint-reduced, primal-feasible predictor-corrector method of Laiu
// and Tits. The error is taken over the working set alone, which saves a pass over G. With the
// tuned rule so is the predictor's step length.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/papers/relaxed_iterate.hpp"
#include "tallqp/papers/unit_multipliers.hpp"

namespace tallqp::detail {

template <class T>
class CrMpc final : public IterativeMethod<T> {
 public:
  /// `patience` is how many iterations without progress count as a stall.
  CrMpc(Stage<T>& stage, WorkingSet<T>& set, bool relaxed, int patience, Retry retry)
      : stage_(stage),
        model_(stage.model),
        options_(stage.options),
        set_(set),
        system_(set_, stage.workers),
        own_state_(relaxed ? std::make_unique<RelaxedIterate<T>>(stage, set_, system_)
                           : std::make_unique<FeasibleIterate<T>>(stage, set_, system_, retry)),
        state_(*own_state_),
        point_(state_.point),
        progress_(stage.tol(), patience, far),
        finisher_(stage, set_, system_) {}

  bool start(const Buffer<T>& guess) override {
    if (!state_.start(guess)) return false;
    if (uses_tuned_rule(options_)) finisher_.polish_early();
    objective_ = set_.model().evaluate_cost(point_.x, gradient_);
    const T largest_row = std::sqrt(T(model_.n()));  // Bounds the 1-norm of a unit row.
    error_unit_ = std::max({largest_row, max_abs(set_.model().scaled_q),
                            model_.cost_scale * max_abs(model_.hessian.diagonal().array() *
                                                        model_.column_scale.array().square())});
    mu_ = 1;
    state_.chosen.assign(set_.sides(), T(1));
    error_ = first_error_ = first_error();
    progress_.restart(max_abs(point_.x));
    set_.describe(point_.x, Buffer<T>(set_.sides(), T(0)), stage_.next());
    return true;
  }

  Outcome run() override {
    while (!state_.is_spent()) {
      if (!stage_.monitor.begin_iteration()) return Outcome::halted;
      if (error_ <= stage_.tol()) system_.escalate();  // The verifier wants more digits.
      select_working_set();                            // Step 2
      if (!factor()) return Outcome::stalled;          // Step 3
      predict();                                       // Step 4
      correct();                                       // Steps 5 and 6
      if (!mix()) return Outcome::stalled;             // Step 7
      advance();                                       // Steps 8 and 9
      report();                                        // The error of step 1
      if (finisher_.finds_conflict(estimate_, constraint_gradient_)) return Outcome::done;
      const Reading<T> now = reading();
      const auto renew = [&](Urgency urgency) { return state_.renew(urgency, now.error); };
      if (const auto outcome = finisher_.review(progress_, now, estimate_, renew)) return *outcome;
    }
    return Outcome::stalled;
  }

 private:
  static constexpr T far = 1e4;  // The regularisation slows x on a ray, so a ray is sought early.
  static constexpr T full_step = 0.9;  // A longer one was not blocked.

  struct Direction {
    NewtonStep<T> step;
    Buffer<T> ds;
    T dshift = 0;
    T dshift_multiplier = 0;

    T size() const { return std::hypot(norm(step.dx), dshift); }
  };

  /// The paper's first error has z = 1 on all m rows. Unit rows in no particular direction then
  /// give both of its terms a square of about m, which is good enough for the tuned rule.
  T first_error() {
    Buffer<T> residual = gradient_;
    const T rows = uses_tuned_rule(options_)
                       ? T(model_.m())
                       : add_unit_multipliers(model_, stage_.scanner, stage_.workers.watch(),
                                              point_.x, state_.shift, residual);
    return std::sqrt(dot(residual, residual) + rows + T(set_.sides()) + square(state_.penalty)) /
           error_unit_;
  }

  void select_working_set() {
    const bool first = !std::exchange(started_, true);
    state_.select(error_, mu_,
                  [&](T slack) { return first ? T(1) : clamp_multiplier(mu_ / slack); });
    state_.drop_shift_if_feasible();
    mu_ = duality_measure();
  }

  T clamp_multiplier(T value) const { return std::min(std::max(value, floor_), T(options_.z_max)); }

  T duality_measure() const {
    const T count = T(state_.working_set_size + (state_.penalised() ? 1 : 0));
    const T total = (state_.chosen.array() * point_.s.array() * point_.z.array()).sum();
    return count == 0 ? 0 : (total + state_.shift * state_.shift_multiplier) / count;
  }

  bool factor() {
    regularization_ =
        std::clamp(regularization_factor_ * error_ / first_error_, slack_floor<T>, T(1));
    Buffer<T>& weights = system_.weights();
    weights = state_.chosen.array() * point_.z.array() / point_.s.array();
    weights.range(0, set_.equalities()) = equality_weight<T>;
    if (!system_.factor(regularization_)) return false;
    if (!state_.penalised()) return true;
    // The shift is eliminated by one more solve, for a unit change of it.
    dual_rhs_.assign(model_.n(), T(0));
    primal_rhs_ = state_.shares;
    solve_refined(response_);
    return true;
  }

  void solve_refined(NewtonStep<T>& step) {
    system_.solve(dual_rhs_, primal_rhs_, step);
    // The weights grow as the slacks fall, whatever the dual residual does, and then their rounding
    // can be all that keeps that up.
    const T error = std::min(error_, std::max(complementarity_, stage_.tol()));
    system_.refine_for(error, error_unit_, dual_rhs_, primal_rhs_, step);
  }

  /// Solves for dual_rhs_ and primal_rhs_. The shift's counterparts are its penalty, if that is
  /// `priced`, and the right side of its own bound.
  void solve(bool priced, T shift_rhs, Direction& direction) {
    NewtonStep<T>& step = direction.step;
    solve_refined(step);
    direction.dshift = direction.dshift_multiplier = 0;
    if (state_.penalised()) {
      const T weight = state_.shift_multiplier / state_.shift;
      const T stiffness = std::max(-dot(state_.shares, response_.dz), T(0));
      const T push = shift_rhs + dot(state_.shares, step.dz);
      const T curvature = regularization_ + weight + stiffness;
      if (priced) state_.price_shift(push, curvature);
      if (priced) state_.penalty = std::clamp(state_.penalty, T(1 / huge_float), absent_side<T>);
      const T change = (push - (priced ? state_.penalty : 0)) / curvature;
      step.dx.array() += change * response_.dx.array();
      step.dz.array() += change * response_.dz.array();
      step.rise.array() += change * response_.rise.array();
      direction.dshift = change;
      direction.dshift_multiplier = shift_rhs - weight * change;
    }
    direction.ds = direction.dshift * state_.shares.array() - step.rise.array();
    direction.ds.range(0, set_.equalities()) = 0;
  }

  /// Solves for the new multipliers, which keeps the right-hand side free of the old ones.
  void predict() {
    dual_rhs_ = -gradient_.array();
    primal_rhs_.assign(set_.sides(), T(0));
    set_.equality_gaps(point_.x, point_.z, equality_weight<T>, primal_rhs_);
    solve(true, 0, affine_);
    const T undershoot = std::hypot(state_.inequalities(affine_.step.dz).min(T(0)).matrix().norm(),
                                    std::min(affine_.dshift_multiplier, T(0)));
    const auto nu = T(options_.nu);
    floor_ = std::clamp(std::pow(affine_.size(), nu) + std::pow(undershoot, nu), T(1 / huge_float),
                        std::max(T(options_.z_min), T(1 / huge_float)));
    affine_.step.dz.array() -= state_.chosen.array() * point_.z.array();
    affine_.dshift_multiplier -= state_.shift_multiplier;
  }

  T max_dual_step(const Direction& direction) const {
    const T max_step =
        step_to_boundary(state_.inequalities(point_.z), state_.inequalities(direction.step.dz));
    if (direction.dshift_multiplier >= 0) return max_step;
    return std::min(max_step, state_.shift_multiplier / -direction.dshift_multiplier);
  }

  void correct() {
    T step = std::min(
        {T(1), max_dual_step(affine_),
         step_to_boundary(state_.inequalities(point_.s), state_.inequalities(affine_.ds))});
    if (affine_.dshift < 0) step = std::min(step, state_.shift / -affine_.dshift);
    if (uses_published_rule(options_)) {
      step = state_.max_step(affine_.step.dx, affine_.dshift, affine_.ds, step);
    }
    goal_ = cube(1 - step) * mu_;
    dual_rhs_.array() = 0;
    primal_rhs_ = (affine_.ds.array() * affine_.step.dz.array() - goal_) / point_.z.array();
    primal_rhs_.range(0, set_.equalities()) = 0;
    const T shift_rhs = state_.penalised()
                            ? (goal_ - affine_.dshift * affine_.dshift_multiplier) / state_.shift
                            : 0;
    solve(false, shift_rhs, direction_);
  }

  /// The largest share of the corrector, up to 1, that keeps enough of the predictor's descent.
  T share_for_descent() {
    const Buffer<T>& predictor = affine_.step.dx;
    const Buffer<T>& corrector = direction_.step.dx;
    set_.model().curve(predictor, curved_);
    const T descent = -(dot(gradient_, predictor) + dot(curved_, predictor) / 2 +
                        state_.penalty * affine_.dshift);
    const T spare = std::max((1 - T(options_.omega)) * descent, T(0));
    const T slope =
        dot(gradient_, corrector) + dot(curved_, corrector) + state_.penalty * direction_.dshift;
    set_.model().curve(corrector, curved_);
    const T curvature = std::max(dot(curved_, corrector), T(0));
    if (slope + curvature / 2 <= spare) return 1;
    const T root = std::sqrt(square(slope) + 2 * curvature * spare);
    return slope > 0 ? 2 * spare / (slope + root) : (root - slope) / curvature;
  }

  /// False if the direction is not finite.
  bool mix() {
    const T most = T(options_.tau) * affine_.size();
    T share = state_.working_set_size == 0 ? 0 : share_for_descent();
    if (share * direction_.size() > most) share = most / direction_.size();
    if (share * goal_ > most) share = most / goal_;
    NewtonStep<T>& step = direction_.step;
    step.dx.array() = affine_.step.dx.array() + share * step.dx.array();
    step.dz.array() = affine_.step.dz.array() + share * step.dz.array();
    direction_.ds.array() = affine_.ds.array() + share * direction_.ds.array();
    direction_.dshift = affine_.dshift + share * direction_.dshift;
    direction_.dshift_multiplier = affine_.dshift_multiplier + share * direction_.dshift_multiplier;
    return std::isfinite(direction_.size() + step.dz.array().sum());
  }

  T step_length(T max_step) const {
    const T published = std::max(T(options_.kappa) * max_step, max_step - direction_.size());
    return std::min({T(1), published, nearly_all<T> * max_step});
  }

  void advance() {
    state_.adapt_penalty(affine_.dshift);
    const NewtonStep<T>& step = direction_.step;
    const T far_enough = (1 + negligible_share<T>) / T(options_.kappa);
    primal_step_ =
        step_length(state_.max_step(step.dx, direction_.dshift, direction_.ds, far_enough));
    dual_step_ = step_length(max_dual_step(direction_));
    estimate_.z = state_.chosen.array() * point_.z.array() + step.dz.array();
    state_.inequalities(estimate_.z) = state_.inequalities(estimate_.z).max(T(0));

    point_.x.array() += primal_step_ * step.dx.array();
    point_.s.array() += primal_step_ * direction_.ds.array();
    state_.inequalities(point_.s) = state_.inequalities(point_.s).max(slack_floor<T>);
    point_.z.array() += dual_step_ * step.dz.array();
    const Index first = set_.equalities();
    point_.z.range(0, first) = estimate_.z.range(0, first);
    for (Index j = first; j < set_.sides(); ++j) point_.z[j] = clamp_multiplier(point_.z[j]);
    if (state_.penalised()) {
      state_.shift = std::max(state_.shift + primal_step_ * direction_.dshift, slack_floor<T>);
      state_.shift_multiplier =
          clamp_multiplier(state_.shift_multiplier + dual_step_ * direction_.dshift_multiplier);
    }
    constexpr T easing = 0.3;  // Where nothing blocks, only the regularisation holds x back.
    unblocked_ = primal_step_ > full_step ? unblocked_ + 1 : 0;
    if (unblocked_ > 0 && uses_tuned_rule(options_)) regularization_factor_ *= easing;
    mu_ = duality_measure();
    for (Index j = first; j < set_.sides(); ++j) {
      if (state_.chosen[j] == 0) point_.z[j] = clamp_multiplier(mu_ / point_.s[j]);
    }
    objective_ = set_.model().evaluate_cost(point_.x, gradient_);
  }

  /// E(x, z), with the shift's terms. Leaves C'z in constraint_gradient_.
  T error_of(const Buffer<T>& z) {
    set_.multiply_transposed(z, constraint_gradient_);
    dual_residual_ =
        (gradient_.array() + constraint_gradient_.array()).matrix().norm() / error_unit_;
    T squares = state_.inequalities(point_.s).min(state_.inequalities(z)).square().sum();
    if (state_.penalised()) {
      const T spare = state_.penalty - dot(state_.shares, z);
      squares += square(std::min(state_.shift, spare));
    }
    complementarity_ = std::sqrt(squares) / error_unit_;
    return std::hypot(dual_residual_, complementarity_);
  }

  void report() {
    values_ = state_.chosen.array() * point_.z.array();
    error_ = error_of(values_);
    estimate_error_ = error_of(estimate_.z);
    if (uses_tuned_rule(options_)) error_ = std::min(error_, estimate_error_);
    estimate_.x = point_.x;
    estimate_.s = point_.s;
    set_.describe(point_.x, estimate_.z, stage_.next());
    stage_.report({0, Method::cr_mpc, objective_ / model_.cost_scale, state_.shift, dual_residual_,
                   dot(point_.s, estimate_.z) / (1 + std::abs(objective_)), primal_step_,
                   dual_step_, state_.working_set_size});
  }

  Reading<T> reading() {
    constexpr int most_unblocked = 20;  // More full steps in a row follow a ray, however short.
    const T error = std::min(error_, estimate_error_);

    const T size = unblocked_ > most_unblocked ? std::numeric_limits<T>::max() : max_abs(point_.x);
    return {std::max(error, state_.shift), std::log(error), size,
            objective_ + state_.penalty * state_.shift};
  }

  Stage<T>& stage_;
  const Model<T>& model_;
  const Options<T>& options_;
  WorkingSet<T>& set_;
  NewtonSystem<T> system_;
  std::unique_ptr<FeasibleIterate<T>> own_state_;
  FeasibleIterate<T>& state_;
  Iterate<T>& point_;
  Progress<T> progress_;
  Finisher<T> finisher_;

  Direction affine_;
  Direction direction_;
  NewtonStep<T> response_;
  Iterate<T> estimate_;  // With the multipliers of a full step, which converge sooner.
  Buffer<T> gradient_;
  Buffer<T> dual_rhs_;
  Buffer<T> constraint_gradient_;  // C'z
  Buffer<T> primal_rhs_;
  Buffer<T> values_;
  Buffer<T> curved_;

  T objective_ = 0;
  T mu_ = 0;
  T goal_ = 0;
  T floor_ = 0;
  T regularization_ = 1;
  T error_unit_ = 1;
  T first_error_ = 1;
  T error_ = 1;
  T estimate_error_ = 1;
  T dual_residual_ = 0;
  T complementarity_ = 1;
  T primal_step_ = 0;
  T dual_step_ = 0;

  T regularization_factor_ = 1;
  int unblocked_ = 0;
  bool started_ = false;
};

}  // namespace tallqp::detail
