// The infeasible-start predictor-corrector method.
//
// With the tuned rule it iterates on a pool that violated rows join. With the rule "all" it is a
// standard unreduced solver. With another rule it is rMPC (Tits, Absil and Woessner, section 4):
// every row has a slack and a multiplier, and only the working set enters the normal matrix.
#pragma once

#include <algorithm>
#include <optional>

#include "tallqp/methods/exchange.hpp"
#include "tallqp/methods/predictor_corrector.hpp"
#include "tallqp/rows/rules.hpp"

namespace tallqp::detail {

template <class T>
class Mehrotra {
 public:
  /// `cautious` trades speed for robustness: exact linear algebra and shorter, equal steps.
  Mehrotra(Context<T>& context, Rule rule, bool cautious = false)
      : context_(context),
        model_(context.model),
        rule_(rule),
        cautious_(cautious),
        pool_(model_, context.workers),
        system_(model_, pool_, context.workers),
        exchange_(context, pool_, system_),
        starting_point_(model_, pool_, system_),
        stepper_(model_, pool_, system_, residuals_, point_),
        advocate_(context, pool_, system_) {}

  /// `guess` is a scaled point, or empty.
  void start(const Buffer<T>& guess) {
    if (rule_ == Rule::tuned && !exchange_.is_pointless()) {
      exchange_.seed(guess);
    } else {
      for (Index row = 0; row < model_.m(); ++row) {
        if (row % 16384 == 16383) context_.workers.watch().poll();
        pool_.add(row);
      }
      pool_.rebuild();
    }
    if (rule_ != Rule::tuned && rule_ != Rule::all) {
      published_rule_.emplace(context_.options, model_.n(), pool_.sides() - pool_.equalities());
    }
    if (cautious_) {
      system_.use(Factorization::pivoted);
    } else if (std::is_same_v<T, double> && !published_rule_ && model_.n() >= TUNE(SINGLE,32)) {
      system_.use(Factorization::single);
    }
    restart(guess);
  }

  Outcome run() {
    while (healthy_) {
      if (const std::optional<Outcome> outcome = review()) return *outcome;
      if (!healthy_) break;
      context_.monitor.begin_iteration();
      if (!find_direction()) break;
      const StepLengths<T> lengths = stepper_.advance(step_share(), cautious_);
      residuals_.update(model_, pool_, point_);
      if (!residuals_.finite()) break;
      report(lengths);
    }
    healthy_ = false;
    return Outcome::stalled;
  }

  bool used_every_row() const { return pool_.holds_every_row(); }

 private:
  void restart(const Buffer<T>& guess) {
    healthy_ = starting_point_.compute(guess, published_rule_.has_value(), point_);
    if (!healthy_) return;
    residuals_.update(model_, pool_, point_);
    healthy_ = residuals_.finite();
    if (healthy_) context_.judge.latest().assign(model_, pool_, point_.x, point_.z);
    start_size_ = scanned_size_ = 1 + residuals_.x_size;
    stepped_ = false;
    begin_new_pool();
  }

  void begin_new_pool() {
    guard_.reset();
    offer_below_ = context_.tol();
    shortcut_below_ = TUNE(SHORTCUT,1e-4);
  }

  bool find_direction() {
    choose_working_set();
    do {
      if (!stepper_.factor(chosen_)) continue;
      stepper_.predict();
      stepper_.correct();
      if (published_rule_) return stepper_.is_finite();
      stepper_.recover_from_short_step();
      stepper_.recentre(correctors());
      const bool accurate = stepper_.refine(context_.tol());
      if (stepper_.is_finite() && (accurate || system_.kind() == Factorization::pivoted)) {
        return true;
      }
    } while (!published_rule_ && system_.escalate());
    return false;
  }

  void choose_working_set() {
    const Index first = pool_.equalities();
    working_set_size_ = pool_.rows();
    if (!published_rule_) return;
    chosen_.assign(pool_.sides(), T(1));
    working_set_size_ = published_rule_->select(
        published_rule_->request(residuals_.error(), residuals_.mu), point_.s.data() + first,
        pool_.sides() - first, chosen_.data() + first);
  }

  /// Correctors pay in proportion to the factorisation's cost over a solve's, which is about n.
  int correctors() const { return model_.n() < 16 ? TUNE(C0,0) : model_.n() < 64 ? TUNE(C1,1) : model_.n() < 256 ? TUNE(C2,2) : TUNE(C3,3); }

  T step_share() const {
    if (cautious_) return T(0.9);
    if (published_rule_) return T(0.99);
    return std::clamp(1 - residuals_.error(), TUNE(FRAC,0.99), by_precision<T>(TUNE(FMAX,0.9999), 0.999));
  }

  void report(const StepLengths<T>& lengths) {
    stepped_ = true;
    Judge<T>& judge = context_.judge;
    judge.latest().assign(model_, pool_, point_.x, point_.z);
    if (pool_.holds_every_row()) judge.remember_latest(residuals_.error());
    context_.monitor.end_iteration(
        {0, Method::mehrotra, residuals_.objective / model_.cost_scale, residuals_.primal_error,
         residuals_.dual_error, residuals_.gap, lengths.primal, lengths.dual, working_set_size_},
        judge.latest());
  }

  /// Between steps: renews the pool, and looks for a reason to stop.
  std::optional<Outcome> review() {
    if (!stepped_) return std::nullopt;
    stepped_ = false;
    if (advocate_.offer_if_infeasible(point_.x, point_.z, residuals_.force)) return Outcome::settled;
    const bool converged = residuals_.error() <= offer_below_;
    const bool stalled = guard_.stalled(residuals_.log_progress(context_.tol(), pool_.pairs()),
                                        cautious_ || published_rule_ ? 30 : TUNE(PATIENCE,10));
    const bool running_away = residuals_.x_size > runaway_ * start_size_ &&
                              residuals_.objective < 0 && residuals_.dual_error > context_.tol();
    const bool ripe = residuals_.error() < shortcut_below_ && advocate_.is_clear_cut(point_);
    if (renew_pool(converged || ripe || stalled || running_away)) return std::nullopt;
    if (converged || (stalled && residuals_.error() < T(1e-3))) {
      offer_below_ = residuals_.error() / 10;
      if (advocate_.offer_optimum(point_)) return Outcome::settled;
    }
    if (ripe && !converged) {
      // The active set shows well before the iterates converge.
      shortcut_below_ = residuals_.error() * TUNE(SCNEXT,0.01);
      if (advocate_.offer_polished(point_, TUNE(SCROUNDS,2))) return Outcome::settled;
    }
    if (running_away) {
      runaway_ = infinity<T>;
      return Outcome::diverged;
    }
    if (!stalled) return std::nullopt;
    if (advocate_.offer_infeasibility(point_.z)) return Outcome::settled;
    guard_.reset();
    healthy_ = !published_rule_ && system_.escalate();
    if (!published_rule_ && residuals_.error() > TUNE(RESTART,1e-4) && !std::exchange(restarted_, true)) {
      // The start was on too small a scale for this problem. By now x shows the right one.
      restart(Buffer<T>(point_.x));
    }
    return std::nullopt;
  }

  /// Scans G if it is time to. True if rows joined the pool.
  bool renew_pool(bool urgent) {
    if (pool_.holds_every_row()) return false;
    const bool leapt = residuals_.x_size > 10 * scanned_size_;
    if (!exchange_.scan_is_due() && !urgent && !leapt) return false;
    scanned_size_ = 1 + residuals_.x_size;
    // At the end only violations matter; before it, rows that are near are likely to be next.
    const T near = exchange_.near_slack(point_);
    const T noise = context_.tol() * T(1e-3) * std::min(scanned_size_, T(100));
    const T violation = exchange_.search(point_.x, urgent ? -noise : TUNE(NEAR,1) * near - noise);
    context_.judge.remember_latest(std::max(residuals_.error(), violation / scanned_size_));
    if (!exchange_.found_any()) return false;
    if (violation > 100 * start_size_) {
      // The pool did not hold x in, and nothing of this iterate is worth keeping.
      exchange_.add_found();
      restart({});
      return true;
    }
    exchange_.admit(point_, near, true);
    residuals_.update(model_, pool_, point_);
    begin_new_pool();
    return true;
  }

  Context<T>& context_;
  const Model<T>& model_;
  Rule rule_;
  bool cautious_;
  Pool<T> pool_;
  NewtonSystem<T> system_;
  Iterate<T> point_;
  Residuals<T> residuals_;
  Exchange<T> exchange_;
  StartingPoint<T> starting_point_;
  PredictorCorrector<T> stepper_;
  Advocate<T> advocate_;
  std::optional<WorkingSetRule<T>> published_rule_;
  Buffer<T> chosen_;
  Index working_set_size_ = 0;

  StallGuard<T> guard_;
  bool healthy_ = false;
  bool stepped_ = false;
  bool restarted_ = false;
  T offer_below_ = 0;
  T shortcut_below_ = 0;
  T start_size_ = 1;
  T scanned_size_ = 1;
  T runaway_ = by_precision<T>(1e6, 1e3);
};

}  // namespace tallqp::detail
