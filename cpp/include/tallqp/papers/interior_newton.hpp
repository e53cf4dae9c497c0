// Coleman and Liu's interior Newton method, for a P that may be indefinite. Each step solves a
// trust-region problem in an ellipsoid that the distances to the working set's sides shape, and
// stops short of every row of G.
#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

#include "tallqp/papers/ellipsoid.hpp"
#include "tallqp/papers/feasible_iterate.hpp"

namespace tallqp::detail {

template <class T>
class InteriorNewton final : public IterativeMethod<T> {
 public:
  InteriorNewton(Stage<T>& stage, WorkingSet<T>& set, Retry retry)
      : stage_(stage),
        options_(stage.options),
        set_(set),
        system_(set, stage.workers),
        state_(stage, set, system_, retry),
        steps_as_dikin_(uses_tuned_rule(options_) || retry.least_rows > 0),
        point_(state_.point),
        ellipsoid_(stage.model, set, stage.workers,
                   uses_tuned_rule(options_) ? rough_radius : exact_share<T>),
        progress_(stage.tol(), patience, infinity<T>),
        finisher_(stage, set, system_) {}

  bool start(const Buffer<T>& guess) override {
    if (!state_.start_inside(guess)) return false;
    if (uses_tuned_rule(options_) && stage_.model.m() > 0) finisher_.polish_early();
    checked_x_ = point_.x;
    objective_ = set_.model().evaluate_cost(point_.x, gradient_);
    set_.describe(point_.x, point_.z, stage_.next());
    return true;
  }

  Outcome run() override {
    for (int count = 1; !state_.is_spent(); ++count) {
      if (!stage_.monitor.begin_iteration()) return Outcome::halted;
      state_.select(error_, mu_, [](T) { return T(0); });
      if (!choose_scaling()) return Outcome::stalled;  // Step 1: (5.2) to (5.6), (2.33), (2.35)
      find_newton_step();                              // Step 2: (2.13)
      advance();                                       // Step 3, by (5.7), and the radius
      if (!std::isfinite(objective_)) return Outcome::stalled;
      report();
      if (const auto outcome =
              finisher_.review(progress_, {error_, std::log(error_), 0, objective_}, point_))
        return *outcome;
      if (flat_steps_ > most_flat_steps && error_ < stage_.tol())
        return finisher_.give_up(point_, error_);
      if (count % steps_in_a_ray == 0 && offer_ray()) return Outcome::done;
    }
    return Outcome::stalled;
  }

 private:
  static constexpr int patience = 100;  // The paper's own limit on iterations.
  // Under the tuned rule.
  static constexpr T rough_radius = 0.1;  // The trust region's own size is no better known.
  // Longer affine-scaling steps need not converge where rows are degenerate (Tsuchiya and
  // Muramatsu, SIAM J. Optim. 5, 1995).
  static constexpr T short_of_rows = T(2) / 3;
  static constexpr int most_flat_steps = 3;  // The paper stops at the first that gains nothing.
  static constexpr int steps_in_a_ray = 10;  // Their sum evens out the zigzag.

  struct Step {
    Buffer<T> p;
    Buffer<T> ds;
    T slope = 0;
    T curvature = 0;
    T length = 0;

    /// ψ(share·p)
    T model(T share) const { return share * (slope + share * curvature / 2); }
    T taken() const { return model(length); }
  };

  /// For each slot v, the distance to its nearer side, or v̂, that to the side which its multiplier
  /// says that it is pushed towards.
  void measure_distances(bool pushed) {
    distances_.resize(set_.slots().size());
    units_.resize(distances_.size());
    const T size = max_abs(point_.x);
    for (Index k = 0; k < distances_.size(); ++k) {
      T nearest = infinity<T>;
      T ahead = infinity<T>;
      for (const Index j : set_.slots()[k].sides) {
        if (j < set_.equalities() || (state_.chosen[j] == 0 && !set_.is_bound(j))) continue;
        nearest = std::min(nearest, point_.s[j]);
        if (point_.z[j] > 0) ahead = point_.s[j];
        // A row that has only just joined is taken to be in the way.
        if (set_.is_new(j) && !set_.is_bound(j)) ahead = std::min(ahead, point_.s[j]);
      }
      if (k < point_.x.size() && nearest == infinity<T>)
        nearest = steps_as_dikin_ ? square(1 + size) : 1;
      distances_[k] = !pushed ? nearest : ahead < infinity<T> ? ahead : std::max(nearest, T(1));
      // In units of its own distance, a row shapes the ellipsoid as in Dikin's, whatever its scale.
      const bool is_row = k >= set_.first_row_slot() && nearest < infinity<T>;
      units_[k] = is_row && steps_as_dikin_ ? nearest : 1;
    }
  }

  /// Interior-Newton2 tries √v̂, and falls back on √v when a side cuts a step very short.
  bool choose_scaling() {
    if (options_.newton_variant == 2 && !std::exchange(needs_safe_scaling_, false)) {
      if (!scale_by_distances(true)) return false;
      if (descent_.taken() <=
          std::min(T(options_.tau3), T(options_.tau5) * theta_) * descent_.model(1))
        return true;
    }
    return scale_by_distances(false);
  }

  /// Sets D, ĝ and the step along −D²ĝ.
  bool scale_by_distances(bool pushed) {
    measure_distances(pushed);
    if (!ellipsoid_.scale_by(distances_, units_, gradient_, descent_.p)) return false;
    descent_.p.array() *= radius_;
    evaluate(descent_);
    if (descent_.curvature > -descent_.slope && descent_.slope < 0) {
      descent_.p.array() *= -descent_.slope / descent_.curvature;
      evaluate(descent_);
    }
    step_back(descent_, T(options_.tau2), false);
    return true;
  }

  void evaluate(Step& step) {
    step.slope = dot(gradient_, step.p);
    step.curvature = ellipsoid_.curvature(step.p, step.ds);
    step.ds.array() *= -1;
    step.ds.range(0, set_.equalities()) = 0;
  }

  /// (2.24) to (2.27). Only a step that may be taken has to look at `all_rows`.
  void step_back(Step& step, T cap, bool all_rows) {
    const T share = std::min(std::max(T(options_.tau1), 1 - theta_),
                             steps_as_dikin_ && set_.rows() > 0 ? short_of_rows : 1 - sum_noise<T>);
    const T max_step =
        all_rows ? state_.max_step(step.p, 0, step.ds, cap / share)
                 : step_to_boundary(state_.inequalities(point_.s), state_.inequalities(step.ds));
    step.length = std::min(cap, share * max_step);
  }

  void find_newton_step() {
    ellipsoid_.find_newton_step(radius_, newton_.p);
    evaluate(newton_);
    take_multipliers();
    measure_distances(true);
    const auto slopes = ellipsoid_.reduced_gradient().array();
    const T first_order = (slopes == 0).select(T(0), distances_.array() * slopes).matrix().norm();
    const T error = first_order + std::abs(newton_.model(1));
    theta_ = error / (1 + error);  // (2.23)
    step_back(newton_, 1, true);
  }

  void take_multipliers() {
    point_.z.range(0, set_.equalities()) = ellipsoid_.multipliers().array();
    for (Index j = set_.equalities(); j < set_.sides(); ++j) {
      const T slope = ellipsoid_.reduced_gradient()[set_.slot_of(j)];
      point_.z[j] = std::max(set_.factor(j) > 0 ? -slope : slope, T(0));
    }
  }

  void advance() {
    constexpr T short_step = 0.5;  // These three are the paper's.
    constexpr T long_step = 0.9;
    constexpr T change = 0.25;
    const auto newton_wins = [&] {
      return newton_.taken() <= T(options_.newton_share) * descent_.taken();
    };
    if (!newton_wins()) step_back(descent_, descent_.length, true);
    const Step& step = newton_wins() ? newton_ : descent_;
    needs_safe_scaling_ =
        newton_.taken() > std::min(T(options_.tau3), T(options_.tau4) * theta_) * descent_.taken();
    length_ = step.length;
    point_.x.array() += length_ * step.p.array();
    point_.s.array() += length_ * step.ds.array();
    state_.inequalities(point_.s) = state_.inequalities(point_.s).max(slack_floor<T>);
    stay_inside_bounds();
    const T before = std::exchange(objective_, set_.model().evaluate_cost(point_.x, gradient_));
    flat_steps_ = before - objective_ <= sum_noise<T> * std::abs(objective_) ? flat_steps_ + 1 : 0;
    if (length_ < short_step) radius_ = std::max((1 - change) * radius_, T(options_.radius_min));
    if (length_ > long_step) radius_ = std::min((1 + change) * radius_, T(options_.radius_max));
  }

  /// A floor on these slacks would let x drift past its bounds, and off the equalities once put
  /// back.
  void stay_inside_bounds() {
    for (Index j = set_.equalities(); j < set_.sides() && set_.is_bound(j); ++j) {
      T& x = point_.x[set_.slot_of(j)];
      const T sign = set_.factor(j) > 0 ? 1 : -1;
      point_.s[j] =
          std::max(sign * (set_.bound(j) - x), epsilon<T> * (std::abs(set_.bound(j)) + epsilon<T>));
      if (sign * (set_.bound(j) - x) < point_.s[j]) x = set_.bound(j) - sign * point_.s[j];
    }
  }

  void report() {
    set_.multiply_transposed(point_.z, scratch_);
    const T dual = max_abs(scratch_.array() + gradient_.array()) / (1 + max_abs(gradient_));
    const T total = dot(point_.s, point_.z);
    const T gap = total / (1 + std::abs(objective_));
    mu_ = total / T(std::max<Index>(state_.working_set_size, 1));
    // At a saddle only ψ shows that there is more to gain.
    error_ = std::max({dual, gap, -newton_.model(1) / (1 + std::abs(objective_))});
    set_.describe(point_.x, point_.z, stage_.next());
    stage_.report({0, Method::interior_newton, objective_ / stage_.model.cost_scale, 0, dual, gap,
                   length_, 1, set_.rows()});
  }

  /// The last steps' sum, less its parts that a side will stop, may be a ray.
  bool offer_ray() {
    Buffer<T> ray;
    ray = point_.x.array() - checked_x_.array();
    checked_x_ = point_.x;
    const T noise = std::sqrt(epsilon<T>) * norm(ray);
    const bool slows = norm(ray) < std::exchange(last_move_, norm(ray)) / 2;
    if (slows || norm(ray) < T(options_.radius_min) || length_ < negligible_share<T>) return false;
    UpdatedQr<T> held;
    held.reset(ray.size());
    scratch_.resize(ray.size());
    Buffer<T> rise;
    for (Index side = 0; side < set_.sides(); ++side) {
      if (side >= set_.equalities()) {
        set_.multiply(ray, rise);
        if (!(rise.array().maxCoeff(&side) > noise)) break;
      }
      stage_.workers.watch().poll();
      set_.normal(side, scratch_.data());
      held.try_append(scratch_.data());
      held.project(ray.data());
      held.free_part(ray);
      if (!(norm(ray) > noise / std::sqrt(std::sqrt(epsilon<T>)))) return false;
      if (side >= set_.equalities()) side = set_.equalities() - 1;
    }
    ray = (ray.array().abs() > noise).select(ray.array() * stage_.model.column_scale.array(), T(0));
    return stage_.offer_ray(ray, /*from_latest=*/true);
  }

  Stage<T>& stage_;
  const Options<T>& options_;
  const WorkingSet<T>& set_;
  NewtonSystem<T> system_;
  FeasibleIterate<T> state_;
  bool steps_as_dikin_;  // Rather than as published.
  Iterate<T>& point_;
  Ellipsoid<T> ellipsoid_;
  Progress<T> progress_;
  Finisher<T> finisher_;
  Buffer<T> gradient_;
  Buffer<T> distances_;
  Buffer<T> units_;
  Buffer<T> scratch_;
  Buffer<T> checked_x_;
  Step newton_;
  Step descent_;
  T objective_ = 0;
  T length_ = 0;
  T last_move_ = infinity<T>;
  T radius_ = 1;
  T error_ = 1;
  T mu_ = 1;
  T theta_ = 1;
  int flat_steps_ = 0;
  bool needs_safe_scaling_ = true;
};

}  // namespace tallqp::detail
