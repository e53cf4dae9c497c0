// The infeasible-start predictor-corrector method.
//
// With the tuned rule it iterates on a working set that violated rows join. With the rule "all" it
// is a standard unreduced solver. With another rule it is rMPC (Tits, Absil and Woessner, section
// 4): every row has a slack and a multiplier, and only the working set enters the normal matrix.
#pragma once

#include <algorithm>
#include <optional>

#include "tallqp/steps/predictor_corrector.hpp"
#include "tallqp/steps/starting_point.hpp"
#include "tallqp/steps/warm_start.hpp"
#include "tallqp/working_set/admission.hpp"
#include "tallqp/working_set/rules.hpp"
#include "tallqp/working_set/search.hpp"
#include "tallqp/working_set/twins.hpp"

namespace tallqp::detail {

template <class T>
class Mehrotra {
 public:
  /// `cautious` trades speed for robustness: every row, exact linear algebra, short equal steps.
  explicit Mehrotra(Context<T>& context, bool cautious = false)
      : context_(context),
        model_(context.model),
        cautious_(cautious),
        set_(model_, context.workers),
        system_(model_, set_, context.workers),
        search_(model_, context.scanner, set_, context.workers),
        admission_(model_, set_, system_),
        starting_point_(model_, set_, system_),
        stepper_(model_, set_, system_, residuals_, point_),
        advocate_(context, set_, system_),
        rule_(context.options, model_) {
    constexpr Index least_order_for_float = 32;
    if (cautious) {
      system_.use(Factorization::pivoted);
      starting_point_.inflate(100);
    } else if (std::is_same_v<T, double> && !is_rmpc() && model_.n() >= least_order_for_float) {
      system_.use(Factorization::single);
    }
  }

  /// `guess` is a scaled point, or empty.
  void start(const Buffer<T>& guess) {
    if (uses_pool()) {
      Buffer<Index> sample;
      sample_rows(model_.m(), search_.first_rows(), sample);
      for (Index k = 0; k < sample.size(); ++k) {
        if (k + 4 < sample.size()) context_.scanner.prefetch(sample[k + 4]);
        set_.add(sample[k]);
      }
      if (!guess.empty()) search_.scan(guess, infinity<T>);
      admission_.add(search_.found());
    } else {
      set_.add_every_row();
      if (!is_rmpc()) merge_twins(model_, set_);
    }
    restart(guess);
    first_x_ = point_.x;
  }

  /// Starts from an earlier solution. True if its active set, a little corrected, is the answer.
  /// If it is too far off to help, `run` stalls at once.
  bool resume(const Candidate<T>& solution, const Buffer<Index>& last_pool) {
    for (const Index row : solution.rows) set_.add(row);
    for (const Index row : last_pool) set_.add(row);
    uses_pool() ? set_.rebuild() : set_.add_every_row();
    search_.forgo_shortlist();
    recall(model_, set_, solution, point_);
    context_.judge.latest() = solution;
    const T near = admission_.near_slack(point_, T(1.3));
    if (!set_.holds_every_row()) {
      search_.scan(point_.x, near);
      admission_.add(search_.found());
      recall(model_, set_, solution, point_);
    }
    // Larger active sets change in too many places for corrections to catch up.
    if (model_.n() < 64 && advocate_.offer_polished(point_, 4)) return true;
    residuals_.update(model_, set_, point_);
    if (move_inside(set_, residuals_, near, point_)) begin();
    return false;
  }

  Outcome run() {
    while (healthy_) {
      context_.monitor.begin_iteration();
      if (!find_direction()) break;
      const StepLengths<T> lengths = stepper_.advance(step_share(), cautious_);
      residuals_.update(model_, set_, point_);
      if (!residuals_.finite()) break;
      report(lengths);
      if (const std::optional<Outcome> outcome = review()) return *outcome;
    }
    return Outcome::stalled;
  }

  /// The rows that a next solve should start with.
  void remember_pool(Buffer<Index>& rows) const {
    rows.clear();
    for (Index k = set_.first_row_slot(); k < set_.slots().size() && uses_pool(); ++k) {
      rows.push_back(set_.slots()[k].index);
    }
  }

  bool used_every_row() const { return set_.holds_every_row(); }

 private:
  bool is_rmpc() const { return !cautious_ && uses_published_rule(context_.options); }

  bool uses_pool() const {
    return !cautious_ && uses_tuned_rule(context_.options) && !search_.is_pointless();
  }

  void restart(const Buffer<T>& guess) {
    healthy_ = starting_point_.compute(guess, is_rmpc(), point_);
    if (healthy_) begin();
  }

  void begin() {
    begin_new_pool();
    healthy_ = residuals_.finite();
    if (healthy_) set_.describe(point_.x, point_.z, context_.judge.latest());
    start_size_ = searched_size_ = 1 + residuals_.x_size;
  }

  void begin_new_pool() {
    residuals_.update(model_, set_, point_);
    guard_.reset();
    short_steps_ = 0;
    least_cost_ = infinity<T>;
    offer_below_ = context_.tol();
    shortcut_below_ = T(3e-3);
  }

  bool find_direction() {
    working_set_size_ = set_.rows();
    if (is_rmpc()) return find_rmpc_direction();
    for (bool able = true; able; able = system_.escalate()) {
      if (!stepper_.factor({})) continue;
      stepper_.predict();
      stepper_.correct();
      stepper_.recover_from_short_step();
      stepper_.recentre(correctors());
      const bool accurate = stepper_.refine(context_.tol());
      if (stepper_.is_finite() && (accurate || system_.kind() == Factorization::pivoted)) {
        return true;
      }
    }
    return false;
  }

  bool find_rmpc_direction() {
    Request<T> request = rule_.request(residuals_.error(), residuals_.mu);
    do {
      working_set_size_ = rule_.select(request, set_, point_.s, chosen_);
      if (!stepper_.factor(chosen_)) return false;
    } while (!system_.had_full_rank() && rule_.double_size(request, working_set_size_));
    stepper_.predict();
    stepper_.correct();
    return stepper_.is_finite();
  }

  /// Correctors pay in proportion to a factorisation's cost over a solve's, which grows with n.
  int correctors() const {
    return int(model_.n() >= 16) + int(model_.n() >= 64) + int(model_.n() >= 256);
  }

  T step_share() const {
    if (cautious_) return T(0.9);
    if (is_rmpc()) return T(0.99);
    return std::clamp(1 - residuals_.error(), T(0.98), by_precision<T>(0.9999, 0.999));
  }

  void report(const StepLengths<T>& lengths) {
    short_steps_ = lengths.shorter() < T(0.1) ? short_steps_ + 1 : 0;
    Judge<T>& judge = context_.judge;
    set_.describe(point_.x, point_.z, judge.latest());
    if (set_.holds_every_row()) judge.remember_latest(residuals_.error());
    context_.monitor.end_iteration(
        {0, Method::mehrotra, residuals_.objective / model_.cost_scale, residuals_.primal_error,
         residuals_.dual_error, residuals_.gap, lengths.primal, lengths.dual, working_set_size_},
        judge.latest());
  }

  /// Between steps: renews the working set, and looks for a reason to stop.
  std::optional<Outcome> review() {
    if (advocate_.offer_if_infeasible(point_.x, point_.z, residuals_.force))
      return Outcome::settled;
    const T error = residuals_.error();
    const int patience = cautious_ || is_rmpc() ? 30 : 10;
    if (is_shedding_violations()) {
      guard_.reset();
      short_steps_ = 0;
    }
    const bool jammed = is_jammed() && may_restart();
    const bool stalled =
        jammed || guard_.stalled(residuals_.log_progress(context_.tol(), set_.pairs()), patience);
    const bool converged = error <= offer_below_ || (stalled && error < T(1e-3));
    // The active set shows well before the iterates converge.
    const bool ripe = !is_rmpc() && error < shortcut_below_ && advocate_.is_clear_cut(point_);
    // Rounding in Px can hold x back on a ray, well short of the usual distance.
    const T distance = stalled ? runaway_ / horizon<T> : runaway_;
    const bool running_away = residuals_.x_size > distance * start_size_ &&
                              residuals_.objective < 0 && residuals_.dual_error > few_roundings<T>;
    if (renew_pool(converged || ripe || stalled || running_away, running_away)) return std::nullopt;
    if (running_away) {
      runaway_ = infinity<T>;
      return Outcome::diverged;
    }
    if (converged) {
      offer_below_ = error / 100;
      if (advocate_.offer_optimum(point_, stalled || is_rmpc())) return Outcome::settled;
    } else if (ripe) {
      shortcut_below_ = error / 30;
      if (advocate_.offer_polished(point_, 3)) return Outcome::settled;
    }
    if (stalled && advocate_.offer_infeasibility(point_.z)) return Outcome::settled;
    if (stalled && context_.judge.grant_held_optimum()) return Outcome::settled;
    if (stalled) recover_from_stall();
    return std::nullopt;
  }

  /// Each soft side that x crosses shortens a step, so steps can be short for long while the cost
  /// falls steadily. A restart would only lose that progress.
  bool is_shedding_violations() {
    if (set_.first_soft() == set_.sides() || residuals_.primal_error > T(1e-6)) return false;
    const T cost = residuals_.objective;
    if (!(cost < least_cost_ - T(0.01) * residuals_.objective_size)) return false;
    least_cost_ = cost;
    return true;
  }

  bool is_jammed() const { return short_steps_ >= 5; }
  bool may_restart() const { return !is_rmpc() && restarts_ < 2; }

  void recover_from_stall() {
    guard_.reset();
    // Far from the solution, the likely cause is a start on too small a scale, not rounding.
    const bool far = may_restart() && residuals_.error() > T(0.1);
    healthy_ = far || (!is_rmpc() && system_.escalate());
    if (!may_restart() || (residuals_.error() < T(1e-4) && !is_jammed())) return;
    ++restarts_;
    starting_point_.inflate(30);
    restart(Buffer<T>(point_.x));
  }

  /// Searches G if it is time to, or all of it if that is `urgent`. True if rows joined the working
  /// set.
  bool renew_pool(bool urgent, bool running_away) {
    if (set_.holds_every_row()) return false;
    if (!first_x_.empty()) {
      first_x_.array() -= point_.x.array();
      search_.judge_sketch(norm(first_x_), admission_.near_slack(point_));
      first_x_.clear();
    }
    const bool leapt = residuals_.x_size > 10 * searched_size_;
    if (!search_.search_is_due() && !urgent && !leapt) return false;
    searched_size_ = 1 + residuals_.x_size;
    // At the end only violations matter; before it, rows that are near are likely to be next.
    const T near = admission_.near_slack(point_);
    // Rows that lie along a way out are violated a little for ever, and will not block it.
    const T room = std::min({searched_size_, max_abs(point_.s), T(100)});
    const T noise = running_away
                        ? T(1e-6) * searched_size_
                        : std::max(context_.tol() * T(1e-3) * room, rounding<T> * searched_size_);
    const T wanted = admission_.slack_worth_adding(near, max_abs(residuals_.primal));
    if (urgent) search_.scan(point_.x, std::min(wanted, T(0)) - noise);
    if (urgent || search_.search(point_.x, wanted - noise, residuals_.error() < T(1e-2))) {
      const T violation = search_.worst_violation() / searched_size_;
      context_.judge.remember_latest(std::max(residuals_.error(), violation));
    }
    if (search_.found_any()) admit_found(near);
    return search_.found_any();
  }

  void admit_found(T near) {
    constexpr int usual_rounds = 20;
    const bool escaped = search_.worst_violation() > 100 * start_size_;
    if (count_violated_soft_sides() > 2 * model_.n() + 20) {
      // Each of them has a multiplier, so there are not few rows that matter.
      set_.add_every_row();
      restart({});
    } else if (escaped) {
      // The working set did not hold x in, and nothing of this iterate is worth keeping.
      admission_.add(search_.found());
      restart({});
    } else {
      admission_.admit(search_.found(), near, point_);
      begin_new_pool();
    }
    if (escaped || admission_.rounds() > usual_rounds) search_.hurry();
  }

  Index count_violated_soft_sides() const {
    return (point_.s.range(set_.sides(), set_.pairs()) >
            point_.s.range(set_.first_soft(), set_.sides()))
        .count();
  }

  Context<T>& context_;
  const Model<T>& model_;
  bool cautious_;
  WorkingSet<T> set_;
  NewtonSystem<T> system_;
  Iterate<T> point_;
  Residuals<T> residuals_;
  RowSearch<T> search_;
  Admission<T> admission_;
  StartingPoint<T> starting_point_;
  PredictorCorrector<T> stepper_;
  Advocate<T> advocate_;
  SelectionRule<T> rule_;
  Buffer<T> chosen_;
  Index working_set_size_ = 0;

  StallGuard<T> guard_;
  bool healthy_ = false;
  int restarts_ = 0;
  int short_steps_ = 0;
  T least_cost_ = 0;
  T offer_below_ = 0;
  T shortcut_below_ = 0;
  Buffer<T> first_x_;
  T start_size_ = 1;
  T searched_size_ = 1;
  T runaway_ = by_precision<T>(1e6, 1e3);
};

}  // namespace tallqp::detail
