// The primal-feasible, constraint-reduced affine-scaling method of Jung, O'Leary and Tits. On an LP
// with the rule most-active it is the rPDAS of Tits, Absil and Woessner.
//
// A start that is not strictly feasible uses their extended problem: each side may be violated by
// its own t ≥ 0 at a price. t is eliminated, so an iteration still costs O(|Q|n²) and one pass.
#pragma once

#include <algorithm>
#include <cmath>
#include <optional>

#include "tallqp/steps/context.hpp"
#include "tallqp/working_set/rules.hpp"

namespace tallqp::detail {

template <class T>
class AffineScaling {
 public:
  explicit AffineScaling(Context<T>& context)
      : context_(context),
        model_(context.model),
        options_(context.options),
        set_(model_, context.workers),
        system_(model_, set_, context.workers),
        advocate_(context, set_, system_),
        rule_(options_, model_) {}

  void start(const Buffer<T>& guess) {
    set_.add_every_row();
    x_ = guess;
    if (guess.empty()) x_.assign(model_.n(), T(0));
    project_onto_equalities(set_, system_, x_);
    set_.slacks(x_, s_);
    const Index first = set_.equalities();
    const Index sides = set_.sides();
    const bool inside = (s_.range(first, set_.first_soft()) > 0).all();
    first_elastic_ = inside ? set_.first_soft() : first;
    t_ = (-elastic(s_)).max(T(0)) + 1;
    elastic(s_) += t_.array();
    z_.assign(sides, T(1));
    z_.range(0, first) = 0;
    elastic(z_) = elastic(s_);
    u_ = t_;
    price_.assign(t_.size(), T(options_.initial_penalty));
    curvature_.assign(t_.size(), T(0));
    for (Index j = set_.first_soft(); j < sides; ++j) {
      price_[j - first_elastic_] = set_.penalty(j);
      curvature_[j - first_elastic_] = set_.curvature(j);
    }
    update_gradient();
    set_.describe(x_, Buffer<T>(sides, T(0)), context_.judge.latest());
  }

  Outcome run() {
    for (;;) {
      context_.monitor.begin_iteration();
      if (!select_and_factor() || !find_direction()) return Outcome::stalled;
      advance();
      report();
      if (const std::optional<Outcome> outcome = review()) return *outcome;
    }
  }

 private:
  static constexpr T slack_floor = by_precision<T>(1e-14, 1e-7);
  static constexpr T equality_weight = by_precision<T>(1e10, 1e4);

  auto elastic(Buffer<T>& values) const { return values.range(first_elastic_, set_.sides()); }
  auto inequalities(Buffer<T>& values) const {
    return values.range(set_.equalities(), set_.sides());
  }

  /// How many elastic sides are hard ones of the caller's.
  Index relaxed() const { return set_.first_soft() - first_elastic_; }

  void update_gradient() {
    model_.curve(x_, gradient_);
    objective_ = ((gradient_.array() / 2 + model_.scaled_q.array()) * x_.array()).sum() +
                 (t_.array() * (price_.array() + curvature_.array() * t_.array() / 2)).sum();
    gradient_.array() += model_.scaled_q.array();
    const Index count = set_.sides() - set_.equalities() + t_.size();
    mu_ = (dot(s_, z_) + dot(t_, u_)) / T(std::max<Index>(count, 1));
  }

  /// The working set doubles until it gives the normal matrix full rank.
  bool select_and_factor() {
    compliance_ = (curvature_.array() + u_.array() / t_.array()).inverse();
    full_weights_ = s_.array() / z_.array();
    elastic(full_weights_) += compliance_.array();
    full_weights_.array() = full_weights_.array().inverse();
    full_weights_.range(0, set_.equalities()) = equality_weight;
    Request<T> request = rule_.request(error_, mu_);
    for (;;) {
      working_set_size_ = rule_.select(request, set_, s_, chosen_);
      if (!t_.empty()) add_heaviest_and_violated();
      system_.weights() = full_weights_.array() * chosen_.array();
      if (!system_.factor(0)) return false;
      if (system_.had_full_rank() || !rule_.double_size(request, working_set_size_)) return true;
    }
  }

  /// In the extended problem a small slack may go with a large t, and so with little weight.
  void add_heaviest_and_violated() {
    sorted_ = -inequalities(full_weights_);
    const Index rank = std::clamp<Index>(working_set_size_, 1, sorted_.size()) - 1;
    const T heavy = -order_statistic(sorted_.data(), sorted_.size(), rank);
    chosen_.array() = (full_weights_.array() > heavy).select(T(1), chosen_.array());
    // The paper's analysis has every t end at zero; those of soft rows need not.
    for (Index j = set_.first_soft(); j < set_.sides(); ++j) {
      if (t_[j - first_elastic_] > s_[j]) chosen_[j] = 1;
    }
    working_set_size_ = static_cast<Index>(inequalities(chosen_).sum());
  }

  bool find_direction() {
    const Index first = set_.equalities();
    force_ = -gradient_.array();
    right_side_.assign(set_.sides(), T(0));
    if (first > 0) set_.equality_gaps(x_, z_, equality_weight, right_side_);
    marginal_ = price_.array() + curvature_.array() * t_.array();
    elastic(right_side_) = -compliance_.array() * marginal_.array();
    system_.solve(force_, right_side_, step_);
    if (error_ < T(1e-4)) system_.refine(force_, right_side_, step_, T(0.01) * error_);
    // Two forms of one value. Each cancels badly where its own factor is the large one.
    const auto give = elastic(s_) / elastic(z_);
    dt_ = (elastic(chosen_) > 0 && compliance_.array() > give)
              .select(elastic(step_.rise) - give * elastic(step_.dz),
                      compliance_.array() * (elastic(step_.dz) - marginal_.array()));
    ds_ = -step_.rise.array();
    ds_.range(0, first) = 0;
    elastic(ds_) += dt_.array();
    step_size_ = std::hypot(norm(step_.dx), norm(dt_));
    return std::isfinite(step_size_);
  }

  void advance() {
    const T reach = std::min(step_to_boundary(inequalities(s_), inequalities(ds_)),
                             step_to_boundary(t_.array(), dt_.array()));
    const T published = std::max(T(options_.eta) * reach, reach - step_size_);
    length_ = std::min({T(1), published, by_precision<T>(0.9999, 0.999) * reach});

    // The multipliers of a full step. Those of the working set come refined from the system.
    z_ = (chosen_.array() > 0).select(step_.dz.array(), -z_.array() * ds_.array() / s_.array());
    u_ = -u_.array() * dt_.array() / t_.array();
    const T undershoot =
        inequalities(z_).min(T(0)).square().sum() + u_.array().min(T(0)).square().sum();
    const T floor =
        std::max(std::min(square(step_size_) + undershoot, T(options_.z_floor)), T(1e-30));
    inequalities(z_) = inequalities(z_).max(floor).min(T(options_.z_max));
    u_ = u_.array().max(floor).min(T(options_.z_max));

    x_.array() += length_ * step_.dx.array();
    inequalities(s_) = (inequalities(s_) + length_ * inequalities(ds_)).max(slack_floor);
    t_ = (t_.array() + length_ * dt_.array()).max(slack_floor);
    update_gradient();
  }

  void report() {
    const Index soft = set_.sides() - set_.first_soft();
    point_.x = x_;
    point_.s = s_;
    point_.z = z_.array() * chosen_.array();
    for (Index k = t_.size() - soft; k < t_.size(); ++k) {
      point_.s.push_back(t_[k]);
      point_.z.push_back(u_[k]);
    }
    set_.multiply_transposed(point_.z, force_);
    const T dual = max_abs(force_.array() + gradient_.array()) / (1 + max_abs(gradient_));
    const T gap = (dot(point_.s, point_.z) + dot(t_, u_)) / (1 + std::abs(objective_));
    error_ = std::max(dual, gap);
    violation_ = max_abs(t_.range(0, relaxed()));
    Candidate<T>& latest = context_.judge.latest();
    set_.describe(x_, point_.z, latest);
    context_.monitor.end_iteration({0, Method::affine_scaling, objective_ / model_.cost_scale,
                                    violation_, dual, gap, length_, 1, working_set_size_},
                                   latest);
  }

  std::optional<Outcome> review() {
    if (advocate_.offer_if_infeasible(x_, point_.z, force_)) return Outcome::settled;
    if (objective_ < last_objective_ - T(1e-7) * std::abs(objective_)) guard_.reset();
    last_objective_ = objective_;
    const bool stalled = guard_.stalled(std::log(error_), 100);
    if (error_ <= std::min(offer_below_, context_.tol()) || stalled) {
      offer_below_ = error_ / 10;
      if (advocate_.offer_optimum(point_, true)) return Outcome::settled;
      if (stalled) return Outcome::stalled;
    }
    // A violation that lasts, or that the extended problem's solution has, is priced too low.
    const bool lasting = violation_guard_.stalled(std::log(violation_), 25);
    if ((lasting || error_ < T(1e-3)) && violation_ > std::min(std::sqrt(mu_) + error_, T(1e-3)) &&
        max_abs(price_) < T(1e20)) {
      violation_guard_.reset();
      u_.range(0, relaxed()) += 9 * price_.range(0, relaxed());
      price_.range(0, relaxed()) *= 10;
    }
    const bool ran_far = max_abs(x_) > T(1e6);
    if (ran_far && !std::exchange(warned_, true)) return Outcome::diverged;
    return std::nullopt;
  }

  Context<T>& context_;
  const Model<T>& model_;
  const Options<T>& options_;
  WorkingSet<T> set_;
  NewtonSystem<T> system_;
  Advocate<T> advocate_;
  SelectionRule<T> rule_;

  // An entry for each side.
  Buffer<T> s_;
  Buffer<T> z_;
  Buffer<T> ds_;
  Buffer<T> chosen_;
  Buffer<T> full_weights_;
  Buffer<T> right_side_;

  // An entry for each elastic side: its violation t, the multiplier u of t ≥ 0, and t's cost.
  Index first_elastic_ = 0;
  Buffer<T> t_;
  Buffer<T> u_;
  Buffer<T> dt_;
  Buffer<T> price_;
  Buffer<T> curvature_;
  Buffer<T> marginal_;
  Buffer<T> compliance_;

  Buffer<T> x_;
  Buffer<T> gradient_;
  Buffer<T> force_;
  Buffer<T> sorted_;
  NewtonStep<T> step_;
  Iterate<T> point_;
  Index working_set_size_ = 0;
  T objective_ = 0;
  T mu_ = 0;
  T error_ = 1;
  T violation_ = 0;
  T step_size_ = 0;
  T length_ = 0;

  StallGuard<T> guard_;
  StallGuard<T> violation_guard_;
  T last_objective_ = infinity<T>;
  T offer_below_ = infinity<T>;
  bool warned_ = false;
};

}  // namespace tallqp::detail
