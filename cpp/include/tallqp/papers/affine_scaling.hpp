// The primal-feasible, constraint-reduced affine-scaling method of Jung, O'Leary and Tits. On an LP
// with the rule most-active it is the rPDAS of Tits, Absil and Woessner.
//
// A start that is not strictly feasible uses their extended problem: each side may be violated by
// its own t ≥ 0 at a price. t is eliminated, so an iteration still costs O(|Q|n²) and one pass.

#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/papers/rules.hpp"
#include "tallqp/steps/finisher.hpp"

namespace tallqp::detail {

template <class T>
class AffineScaling : public IterativeMethod<T> {
 public:
  AffineScaling(Stage<T>& stage, WorkingSet<T>& set, Retry retry = {})
      : stage_(stage),
        model_(stage.model),
        options_(stage.options),
        set_(set),
        system_(set_, stage.workers),
        finisher_(stage, set_, system_),
        rule_(options_, model_, retry),
        progress_(stage.tol(), patience, runaway<T>),
        violation_progress_(0, violation_patience, infinity<T>) {}

  bool start(const Buffer<T>& guess) override {
    set_.add_every_row();
    point_.x = guess;
    if (guess.empty()) point_.x.assign(model_.n(), T(0));
    project_onto_equalities(set_, system_, point_.x);
    set_.slacks(point_.x, point_.s);
    const Index first = set_.equalities();
    const Index sides = set_.sides();
    const bool inside = (point_.s.range(first, set_.first_soft()) > 0).all();
    first_elastic_ = inside ? set_.first_soft() : first;
    t_ = (-elastic(point_.s)).max(T(0)) + 1;
    elastic(point_.s) += t_.array();
    point_.z.assign(sides, T(1));
    point_.z.range(0, first) = 0;
    elastic(point_.z) = elastic(point_.s);
    u_ = t_;
    price_.assign(t_.size(), T(options_.initial_penalty));
    curvature_.assign(t_.size(), T(0));
    for (Index j = set_.first_soft(); j < sides; ++j) {
      price_[j - first_elastic_] = set_.soft_slack_of(j).linear;
      curvature_[j - first_elastic_] = set_.soft_slack_of(j).quadratic;
    }
    update_gradient();
    set_.describe(point_.x, Buffer<T>(sides, T(0)), stage_.next());
    return true;
  }

  Outcome run() override {
    while (!rule_.is_spent()) {
      if (!stage_.monitor.begin_iteration()) return Outcome::halted;
      weigh_sides();
      if (!select_and_factor()) return Outcome::stalled;  // Step 1, and (2.15) or (3.21)
      if (!find_direction()) return Outcome::stalled;     // Step 2: (2.12) or (3.22)
      advance();                                          // Step 3: (2.18) to (2.23)
      report();
      if (finisher_.finds_conflict(offer_, constraint_gradient_)) return Outcome::done;
      if (const auto outcome = finisher_.review(progress_, reading(), offer_,
                                                [&](Urgency urgency) { return renew(urgency); }))
        return *outcome;
      adapt_prices();
    }
    return Outcome::stalled;
  }

 protected:
  static constexpr int patience = 100;  // Without centring, it may creep along a side for long.
  static constexpr int violation_patience = 25;  // A sufficient price halves t far sooner.

  auto elastic(Buffer<T>& values) const { return values.range(first_elastic_, set_.sides()); }
  auto inequalities(Buffer<T>& values) const {
    return values.range(set_.equalities(), set_.sides());
  }

  /// How many elastic sides are hard ones of the caller's.
  Index loosened() const { return set_.first_soft() - first_elastic_; }

  virtual bool renew(Urgency /*urgency*/) { return false; }

  void update_gradient() {
    objective_ = set_.model().evaluate_cost(point_.x, gradient_) +
                 (t_.array() * (price_.array() + curvature_.array() * t_.array() / 2)).sum();
    const Index count = set_.sides() - set_.equalities() + t_.size();
    mu_ = (dot(point_.s, point_.z) + dot(t_, u_)) / T(std::max<Index>(count, 1));
  }

  void weigh_sides() {
    compliance_ = (curvature_.array() + u_.array() / t_.array()).inverse();
    full_weights_ = point_.s.array() / point_.z.array();
    elastic(full_weights_) += compliance_.array();
    full_weights_.array() = full_weights_.array().inverse();
    full_weights_.range(0, set_.equalities()) = equality_weight<T>;
  }

  /// The working set doubles until it gives the normal matrix full rank.
  virtual bool select_and_factor() {
    Request<T> request = rule_.request(error_, mu_);
    for (;;) {
      working_set_size_ = rule_.select(request, set_, point_.s, chosen_);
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
      if (t_[j - first_elastic_] > point_.s[j]) chosen_[j] = 1;
    }
    working_set_size_ = static_cast<Index>(inequalities(chosen_).sum());
  }

  bool find_direction() {
    const Index first = set_.equalities();
    dual_rhs_ = -gradient_.array();
    primal_rhs_.assign(set_.sides(), T(0));
    if (first > 0) set_.equality_gaps(point_.x, point_.z, equality_weight<T>, primal_rhs_);
    marginal_ = price_.array() + curvature_.array() * t_.array();
    elastic(primal_rhs_) = -compliance_.array() * marginal_.array();
    system_.solve(dual_rhs_, primal_rhs_, step_);
    system_.refine_for(error_, 1, dual_rhs_, primal_rhs_, step_);
    // Two forms of one value. Each cancels badly where its own factor is the large one.
    const auto give = elastic(point_.s) / elastic(point_.z);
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
    const T max_step = std::min(step_to_boundary(inequalities(point_.s), inequalities(ds_)),
                                step_to_boundary(t_.array(), dt_.array()));
    const T published = std::max(T(options_.eta) * max_step, max_step - step_size_);
    length_ = std::min({T(1), published, nearly_all<T> * max_step});

    // The multipliers of a full step. Those of the working set come refined from the system.
    point_.z = (chosen_.array() > 0)
                   .select(step_.dz.array(), -point_.z.array() * ds_.array() / point_.s.array());
    u_ = -u_.array() * dt_.array() / t_.array();
    const T undershoot =
        inequalities(point_.z).min(T(0)).square().sum() + u_.array().min(T(0)).square().sum();
    const T floor =
        std::max(std::min(square(step_size_) + undershoot, highest_floor_), T(1 / huge_float));
    inequalities(point_.z) = inequalities(point_.z).max(floor).min(T(options_.z_max));
    u_ = u_.array().max(floor).min(T(options_.z_max));

    point_.x.array() += length_ * step_.dx.array();
    inequalities(point_.s) =
        (inequalities(point_.s) + length_ * inequalities(ds_)).max(slack_floor<T>);
    t_ = (t_.array() + length_ * dt_.array()).max(slack_floor<T>);
    update_gradient();
  }

  void report() {
    const Index soft = set_.sides() - set_.first_soft();
    offer_.x = point_.x;
    offer_.s = point_.s;
    offer_.z = point_.z.array() * chosen_.array();
    for (Index k = t_.size() - soft; k < t_.size(); ++k) {
      offer_.s.push_back(t_[k]);
      offer_.z.push_back(u_[k]);
    }
    set_.multiply_transposed(offer_.z, constraint_gradient_);
    const T dual =
        max_abs(constraint_gradient_.array() + gradient_.array()) / (1 + max_abs(gradient_));
    const T gap = (dot(offer_.s, offer_.z) + dot(t_, u_)) / (1 + std::abs(objective_));
    error_ = std::max(dual, gap);
    violation_ = max_abs(t_.range(0, loosened()));
    set_.describe(point_.x, offer_.z, stage_.next());
    stage_.report({0, Method::affine_scaling, objective_ / model_.cost_scale, violation_, dual, gap,
                   length_, 1, working_set_size_});
  }

  Reading<T> reading() const { return {error_, std::log(error_), max_abs(point_.x), objective_}; }

  /// A violation that lasts, or that the extended problem's solution has, is priced too low.
  void adapt_prices() {
    constexpr T solved = 1e-3;  // Near enough to tell a violation from the t that μ keeps up.
    constexpr T rise = 10;      // Each needs a run to convergence, so few must do.
    const bool lasting = violation_progress_.observe({1, std::log(violation_)}) == Trend::stalled;
    if ((lasting || error_ < solved) && violation_ > std::min(std::sqrt(mu_) + error_, solved) &&
        max_abs(price_) < absent_side<T>) {
      violation_progress_.reset();
      u_.range(0, loosened()) += (rise - 1) * price_.range(0, loosened());
      price_.range(0, loosened()) *= rise;
    }
  }

  Stage<T>& stage_;
  const Model<T>& model_;
  const Options<T>& options_;
  WorkingSet<T>& set_;
  NewtonSystem<T> system_;
  Finisher<T> finisher_;
  SelectionRule<T> rule_;

  // An entry for each side.
  Buffer<T> ds_;
  Buffer<T> chosen_;
  Buffer<T> full_weights_;
  Buffer<T> primal_rhs_;

  // An entry for each elastic side: its violation t, the multiplier u of t ≥ 0, and t's cost.
  Index first_elastic_ = 0;
  Buffer<T> t_;
  Buffer<T> u_;
  Buffer<T> dt_;
  Buffer<T> price_;
  Buffer<T> curvature_;
  Buffer<T> marginal_;
  Buffer<T> compliance_;

  Iterate<T> point_;
  Buffer<T> gradient_;
  Buffer<T> dual_rhs_;
  Buffer<T> constraint_gradient_;  // C'z
  Buffer<T> sorted_;
  NewtonStep<T> step_;
  Iterate<T> offer_;
  Index working_set_size_ = 0;
  T highest_floor_ = T(options_.z_floor);
  T objective_ = 0;
  T mu_ = 0;
  T error_ = 1;
  T violation_ = 0;
  T step_size_ = 0;
  T length_ = 0;

  Progress<T> progress_;
  Progress<T> violation_progress_;
};

}  // namespace tallqp::detail
