// Constraint generation: after each round of attempts, asks an oracle for rows that cut its outcome
// off. Every status comes from the judge, on all the rows released; this only withholds one, while
// the oracle may have a row against it.
#pragma once

#include <optional>

#include "tallqp/drive/separation.hpp"

namespace tallqp::detail {

template <class T>
class ConstraintGeneration {
 public:
  ConstraintGeneration(OracleRows<T>& rows, Workers& workers, Monitor<T>& monitor, bool may_cut)
      : workers_(workers),
        monitor_(monitor),
        separation_(rows, workers, monitor),
        may_cut_(may_cut) {}

  void open(const Buffer<T>& x) {
    separation_.ask(x.array());
    begin_round(may_cut_);
  }

  /// Whether there has to be another round, after one that ended with `status`.
  bool needs_round(Status status, const Judge<T>& judge) {
    const Vector<T> x = judge.answer().x.array();
    const bool was_cut = monitor_.round_is_over();
    const bool failed = status == Status::inaccurate || status == Status::numerical_error;
    if (!failed && (!judge.verdict() || status == Status::infeasible)) return false;
    workers_.allow(1);  // The oracle may fork.
    monitor_.limit_round(-1);
    // A round without iterations counts as one, so that limits and callbacks still apply.
    if (monitor_.iterations() == iterations_) {
      if (!monitor_.begin_iteration()) monitor_.unwind_if_halted();
      monitor_.end_iteration({0, monitor_.method(), double(judge.quality().objective), 0, 0, 0, 1,
                              1, judge.model().m()},
                             [&](double&) { return VectorView<T>(x); });
      monitor_.unwind_if_halted();
    }
    begin_round(may_cut_);
    if (failed) return may_help(x, was_cut);
    if (status == Status::unbounded) return cuts_off_ray(x, judge.certificate().x.array());
    if (!cuts_off_optimum(x)) return false;
    // The model's scales change as its rows grow.
    if (scale_.empty()) scale_ = judge.model().column_scale;
    const T violation = separation_.worst_violation(x, scale_);
    if (!(violation > least_violation_)) {
      least_violation_ = violation;
      best_point_ = judge.answer();
    }
    return true;
  }

  /// Of the rounds' optima, the one that the oracle had least against. The methods' own points may
  /// look better only because it has not seen them.
  const std::optional<Candidate<T>>& best_point() const { return best_point_; }

  /// Whether the oracle's last replies neither bore out the outcome nor refuted it.
  bool is_inconclusive() const { return is_inconclusive_; }

 private:
  void begin_round(bool cut) {
    is_inconclusive_ = false;
    iterations_ = monitor_.iterations();
    monitor_.limit_round(cut ? patience_ : -1);
  }

  bool cuts_off_optimum(const Vector<T>& x) {
    // A round keeps its x if the new rows hold at it. They were the worst, or there may be more.
    if (x.size() == refuted_.size() && x == refuted_ && separation_.named_the_worst()) return false;
    refuted_ = x;
    return cuts_off(x, x);
  }

  /// Early rounds are often unbounded. Rows that cut the ray are violated far enough along it.
  bool cuts_off_ray(const Vector<T>& x, const Vector<T>& ray) {
    constexpr T nearby = by_precision<T>(1e3, 1e2);  // Sizes of x; rows from here suit it better.
    constexpr T beyond_any_side = by_precision<T>(1e40, 1e28);  // Also of a short row.
    const Vector<T> unit = ray / max_abs(ray);
    return separation_.ask(x + nearby * (1 + max_abs(x)) * unit) || cuts_off(x, x) ||
           cuts_off(x + beyond_any_side * unit, x);
  }

  bool cuts_off(const Vector<T>& x, const Vector<T>& ordinary) {
    const OracleReply reply = separation_.examine(x, ordinary);
    is_inconclusive_ =
        reply != OracleReply::violated && (is_inconclusive_ || reply == OracleReply::inconclusive);
    return reply == OracleReply::violated;
  }

  /// The most violated rows of a curve are all neighbours, and a few such clusters make a problem
  /// far worse conditioned than the whole. So a round that is slow or fails gives way to more
  /// rows, if the oracle has any against its point.
  bool may_help(const Vector<T>& x, bool was_cut) {
    constexpr int most_failures = 10;    // Then the rows are not what is wrong.
    constexpr Index more_patience = 10;  // Some problems are slow with any rows.
    if (was_cut) patience_ += more_patience;
    if (!was_cut && ++failures_ > most_failures) return false;
    const bool refuted = x.allFinite() && separation_.ask(x);
    begin_round(may_cut_ && refuted);
    return refuted || was_cut;
  }

  static constexpr Index first_patience = 60;  // Iterations; twice what a sound round takes.

  Workers& workers_;
  Monitor<T>& monitor_;
  Separation<T> separation_;
  bool may_cut_;
  Vector<T> refuted_;
  Buffer<T> scale_;
  std::optional<Candidate<T>> best_point_;
  T least_violation_ = infinity<T>;
  Index patience_ = first_patience;
  Index iterations_ = 0;  // Before this round.
  int failures_ = 0;
  bool is_inconclusive_ = false;  // About the last claim.
};

}  // namespace tallqp::detail
