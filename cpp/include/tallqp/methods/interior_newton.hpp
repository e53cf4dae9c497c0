// Coleman and Liu's interior Newton method, for a P that may be indefinite. Each step solves a
// trust-region problem in the null space of the equalities, scaled by the distances to the bounds.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/linalg/scaled_null_space.hpp"
#include "tallqp/linalg/trust_region.hpp"
#include "tallqp/steps/finisher.hpp"
#include "tallqp/steps/slack_form.hpp"

namespace tallqp::detail {

template <class T>
class InteriorNewton {
 public:
  /// Each row of G adds a variable and an equality to dense factorisations.
  static constexpr Index most_rows = 1000;

  InteriorNewton(Stage<T>& stage, WorkingSet<T>& set)
      : stage_(stage),
        model_(stage.model),
        options_(stage.options),
        set_(set),
        form_(model_, set),
        system_(model_, set_, stage.workers),
        finisher_(stage, set_, system_) {}

  /// Moves a scaled `guess`, or the origin, inside the bounds and then onto the equalities.
  bool start(const Buffer<T>& guess) {
    x_ = guess;
    if (guess.empty()) x_.assign(model_.n(), T(0));
    form_.extend(x_);
    for (Index j = 0; j < x_.size(); ++j) {
      const T margin = std::min((form_.upper[j] - form_.lower[j]) / 2, T(1));
      if (x_[j] > form_.lower[j] && x_[j] < form_.upper[j]) continue;
      x_[j] = std::min(std::max(x_[j], form_.lower[j] + margin), form_.upper[j] - margin);
    }
    if (!reach_equalities()) return false;
    checked_x_ = x_;
    update_gradient();
    return true;
  }

  Outcome run() {
    for (int count = 1;; ++count) {
      stage_.monitor.begin_iteration();
      choose_scaling();    // Step 1: (5.1) to (5.3)
      find_newton_step();  // Step 2: (2.13) and (2.33)
      advance();           // Step 3: (2.35), and the radius by (5.4) to (5.7)
      report();
      if (const auto outcome = finisher_.act_on(trend(), point_, theta_)) return *outcome;
      if (count % steps_in_a_ray == 0 && offer_ray()) return Outcome::done;
    }
  }

 private:
  static constexpr int steps_in_a_ray = 10;  // Their sum evens out the zigzag.

  struct Step {
    Buffer<T> p;
    T slope = 0;
    T curvature = 0;
    T length = 0;

    /// ψ(share·p)
    T model(T share) const { return share * (slope + share * curvature / 2); }
    T taken() const { return model(length); }
  };

  void factor(const Buffer<T>& scale) {
    space_.factor(form_.sides.size(), [&](Index i) { return form_.row(i); }, scale, stage_.workers);
  }

  T reach(const Buffer<T>& p) const {
    return std::min(step_to_boundary(x_.array() - form_.lower.array(), p.array()),
                    step_to_boundary(form_.upper.array() - x_.array(), -p.array()));
  }

  /// v, the distance to the nearer bound.
  void measure_distances() {
    distances_ = (x_.array() - form_.lower.array()).min(form_.upper.array() - x_.array());
    distances_ = distances_.array().isFinite().select(distances_.array(), T(1));
  }

  /// v̂, the distance to the bound that the gradient pushes towards.
  void measure_pushed_distances() {
    pushed_ = (reduced_gradient_.array() < 0)
                  .select(form_.upper.array() - x_.array(), x_.array() - form_.lower.array());
    pushed_ = pushed_.array().isFinite().select(pushed_.array(), distances_.array().max(T(1)));
  }

  /// Damped affine-scaling steps towards Ex = e. Without an interior they converge to the boundary.
  bool reach_equalities() {
    constexpr int most_steps = 100;
    Buffer<T> missing(form_.sides.size());
    for (int count = 0;; ++count) {
      for (Index i = 0; i < missing.size(); ++i) {
        missing[i] = form_.sides[i] - (form_.row(i) * x_.array()).sum();
      }
      const T error = max_abs(missing) / (1 + max_abs(x_));
      if (!(error > few_roundings<T>) || count == most_steps) return error <= stage_.tol();
      measure_distances();
      factor(distances_);
      space_.correction(missing, newton_.p);
      step_along(newton_.p, std::min(T(1), T(options_.tau1) * reach(newton_.p)));
    }
  }

  /// Rounding must not put x on a bound, where its scale would be zero for good.
  void step_along(const Buffer<T>& p, T length) {
    for (Index j = 0; j < x_.size(); ++j) {
      const auto inside = [](T bound, T sign) {
        return std::isfinite(bound) ? bound + sign * epsilon<T> * (std::abs(bound) + epsilon<T>)
                                    : bound;
      };
      x_[j] = std::min(std::max(x_[j] + length * p[j], inside(form_.lower[j], 1)),
                       inside(form_.upper[j], -1));
    }
  }

  void update_gradient() {
    point_.x = x_.range(0, model_.n());
    objective_ = set_.cost().evaluate(point_.x, gradient_);
    while (gradient_.size() < x_.size()) gradient_.push_back(0);
  }

  void update_reduced_gradient() {
    reduced_gradient_ = gradient_;
    for (Index i = 0; i < w_.size(); ++i) reduced_gradient_.array() += w_[i] * form_.row(i);
    measure_distances();
    measure_pushed_distances();
  }

  /// Interior-Newton2 tries √v̂, and falls back on √v when a bound cuts a step very short.
  void choose_scaling() {
    update_reduced_gradient();
    if (options_.newton_variant == 2 && !std::exchange(needs_safe_scaling_, false)) {
      const T error = (pushed_.array() * reduced_gradient_.array()).matrix().norm();
      scale_by(pushed_);
      const T least = std::min(T(options_.tau3), T(options_.tau5) * error / (1 + error));
      if (descent_.taken() <= least * descent_.model(1)) return;
    }
    scale_by(distances_);
  }

  /// Sets D, w, ĝ and the step along −D²ĝ.
  void scale_by(const Buffer<T>& distances) {
    scale_ = distances.array().sqrt();
    factor(scale_);
    space_.multipliers(gradient_, w_);
    update_reduced_gradient();
    space_.reduce(reduced_gradient_, reduced_);
    const T size = norm(reduced_);
    reduced_step_ = reduced_.array() * (size > 0 ? -radius_ / size : 0);
    space_.expand(reduced_step_, descent_.p);
    evaluate(descent_);
    if (descent_.curvature > -descent_.slope && descent_.slope < 0) {
      descent_.p.array() *= -descent_.slope / descent_.curvature;
      evaluate(descent_);
    }
    step_back(descent_, T(options_.tau2));
  }

  void evaluate(Step& step) {
    form_.curve(step.p, curved_);
    step.slope = dot(reduced_gradient_, step.p);
    step.curvature =
        dot(curved_, step.p) +
        ((step.p.array() / scale_.array()).square() * reduced_gradient_.array().abs()).sum();
  }

  void step_back(Step& step, T cap) const {
    const T share = std::min(std::max(T(options_.tau1), 1 - theta_), 1 - sum_noise<T>);
    step.length = std::min(cap, share * reach(step.p));
  }

  void find_newton_step() {
    space_.qr().restrict_to_free(
        [&](const Buffer<T>& direction, Buffer<T>& out) {
          curved_ = direction.array() * scale_.array();
          form_.curve(curved_, out);
          out = out.array() * scale_.array() + reduced_gradient_.array().abs() * direction.array();
        },
        hessian_, stage_.workers);
    trust_region_.solve(hessian_, reduced_, radius_, stage_.workers, reduced_step_);
    space_.expand(reduced_step_, newton_.p);
    evaluate(newton_);
    error_ =
        (pushed_.array() * reduced_gradient_.array()).matrix().norm() + std::abs(newton_.model(1));
    theta_ = error_ / (1 + error_);
    step_back(newton_, 1);
  }

  void advance() {
    const Step& step =
        newton_.taken() <= T(options_.newton_share) * descent_.taken() ? newton_ : descent_;
    const T least = std::min(T(options_.tau3), T(options_.tau4) * theta_);
    needs_safe_scaling_ = newton_.taken() > least * descent_.taken();
    length_ = step.length;
    step_along(step.p, length_);
    const T before = objective_;
    update_gradient();
    decrease_ = before - objective_;
    constexpr T short_step = 0.5;  // These three are the paper's.
    constexpr T long_step = 0.9;
    constexpr T change = 0.25;
    if (length_ < short_step) radius_ = std::max((1 - change) * radius_, T(options_.radius_min));
    if (length_ > long_step) radius_ = std::min((1 + change) * radius_, T(options_.radius_max));
  }

  void report() {
    space_.multipliers(gradient_, w_);
    update_reduced_gradient();
    form_.to_sides(x_, w_, reduced_gradient_, point_.s, point_.z);
    set_.describe(point_.x, point_.z, stage_.next());
    stage_.report({0, Method::interior_newton, objective_ / model_.cost_scale, 0, theta_,
                   dot(point_.s, point_.z) / (1 + std::abs(objective_)), length_, 1, model_.m()});
  }

  /// By the paper's tests.
  Trend trend() {
    constexpr T share_of_tol = 1e-4;  // Its 1e-12 goes with a default tolerance of 1e-8.
    constexpr T real_step = 0.1;
    constexpr int flat_steps = 10;  // So many short ones count as a real one,
    constexpr int patience = 50;    // and so many as a stall.
    const T small = std::max(stage_.tol() * share_of_tol, rounding<T>);
    const bool flat = decrease_ <= small * (1 + std::abs(objective_));
    idle_ = flat ? idle_ + 1 : 0;
    if (idle_ > patience || !std::isfinite(objective_)) return Trend::stalled;
    const bool converged = theta_ < small || (flat && (length_ > real_step || idle_ > flat_steps));
    return converged ? Trend::converged : Trend::advancing;
  }

  /// The last steps' sum, less its parts that a bound will stop, may be a ray.
  bool offer_ray() {
    Buffer<T> ray;
    Buffer<T> free(x_.size(), T(1));
    ray = x_.array() - checked_x_.array();
    checked_x_ = x_;
    for (T before = -1; free.array().sum() != before;) {
      before = free.array().sum();
      const T noise = std::sqrt(epsilon<T>) * max_abs(ray);
      for (Index j = 0; j < ray.size(); ++j) {
        const T bound = ray[j] > 0 ? form_.upper[j] : form_.lower[j];
        if (std::isfinite(bound) || std::abs(ray[j]) <= noise) free[j] = 0;
      }
      if (max_abs(free) == 0) return false;
      factor(free);
      space_.reduce(ray, reduced_);
      space_.expand(reduced_, ray);
    }
    ray.resize(model_.n());
    ray.array() *= model_.column_scale.array();
    return stage_.offer_ray(ray, /*from_latest=*/true);
  }

  Stage<T>& stage_;
  const Model<T>& model_;
  const Options<T>& options_;
  WorkingSet<T>& set_;
  SlackForm<T> form_;
  NewtonSystem<T> system_;
  Finisher<T> finisher_;
  ScaledNullSpace<T> space_;
  TrustRegion<T> trust_region_;

  Buffer<T> x_;
  Buffer<T> w_;
  Buffer<T> gradient_;
  Buffer<T> reduced_gradient_;  // ĝ = gradient + E'w
  Buffer<T> distances_;
  Buffer<T> pushed_;
  Buffer<T> scale_;
  Buffer<T> reduced_;
  Buffer<T> reduced_step_;
  Buffer<T> curved_;
  Buffer<T> checked_x_;
  Symmetric<T> hessian_;
  Step newton_;
  Step descent_;
  Iterate<T> point_;

  T objective_ = 0;
  T decrease_ = 0;
  T length_ = 0;
  T radius_ = 1;
  T error_ = 0;
  T theta_ = 1;
  bool needs_safe_scaling_ = true;
  int idle_ = 0;
};

}  // namespace tallqp::detail
