// Constraint reduction for losses. Growing samples give a rough solution, smoothing takes it near
// the true one on all rows, and a band makes it exact. All rows are read in a few passes;
// everything else works on those near their kinks.
#pragma once

#include <algorithm>
#include <cmath>
#include <memory>
#include <utility>

#include "tallqp/losses/band.hpp"
#include "tallqp/losses/smoothing.hpp"

namespace tallqp::detail {

template <class T>
class LossSearch {
 public:
  /// Below this many rows a band would be no small part of them.
  static Index least_rows(Index n) { return 3 * first_sample(n); }

  /// Every band holds all the cones, so they may be no more than a sample.
  static Index most_cone_rows(Index n) { return first_sample(n); }

  /// The terms of a model whose rows are all at hand.
  static ArenaVector<Term<T>> terms_of(const Model<T>& model, Workers& workers, bool on_disk) {
    ArenaVector<Term<T>> terms;
    model.for_each_stretch([&](Index first, Index last, Index head) {
      const RowRange<T> range{&model.problem, model.n(), first, last, nullptr, on_disk};
      const bool copies =
          on_disk || (first < last && model.source().in_place(first, last - first).data == nullptr);
      terms.push_back({last - first, head, nullptr, copies, range, &workers});
    });
    return terms;
  }

  /// Goes on from the `trace` of a solve of a like problem if there is one, and leaves its own
  /// there. One with hardly any rows beyond their kinks says nothing of the next.
  LossSearch(Stage<T>& stage, ArenaVector<Term<T>> terms, std::shared_ptr<LossTrace<T>>& trace)
      : stage_(stage),
        n_(stage.model.n()),
        rows_(longest(terms)),
        is_warm_(trace != nullptr && !trace->is_like_hard),
        trace_(is_warm_ ? *trace
                        : *(trace = share_in_arena<LossTrace<T>>(std::move(terms),
                                                                 stage.model.column_scale,
                                                                 last_sample(), stage.workers))),
        ladder_(trace_.ladder),
        estimate_(trace_.estimate),
        share_(trace_.share),
        smoothing_(stage, ladder_, estimate_),
        band_(stage, ladder_, estimate_) {}

  /// Proposes until a judge is content, or there is nothing more to try. `offer(proposal)` returns
  /// the judge that has seen it, or null to end the search.
  template <class Offer>
  void run(const Offer& offer) {
    // An optimum that only just passes gets one more round.
    for (bool held = false;;) {
      Proposal<T> found = propose();
      const Judge<T>* judge = found.status == Status::numerical_error ? nullptr : offer(found);
      if (!judge || judge->verdict() || judge->holds_clear_optimum()) return;
      if (std::exchange(held, judge->holds_optimum()) && !found.is_unproved) return;
    }
  }

 private:
  /// Each call after the first means that the judge refused the last. Ends in `numerical_error`.
  Proposal<T> propose() {
    constexpr int most_rounds = 6;  // Each doubles the rows in hand.
    // So many deviations of the last sample's solution hold nearly all rows that cross.
    constexpr T windows = 4;
    constexpr T least_bands = 8;  // A smaller level would save nothing.
    if (round_ == 0 && is_warm_) predict();
    if (round_ == 0 && !is_warm_) {
      const Proposal<T> rough = solve_on_samples();
      trace_.on_sample = estimate_.x;
      if (rough.status != Status::optimal && !stage_.is_halted()) {
        round_ = most_rounds;
        return rough;
      }
    }
    // A band of most rows costs as much as a solve on all, and has no frames to fall back on.
    if (stage_.is_halted() || round_ == most_rounds ||
        (round_ > 1 && 2 * band_.most_rows() > rows_))
      return {};
    const T growth = T(1U << unsigned(round_++));
    ladder_.stand_on_all_rows(std::max(windows * share_ * T(rows_), least_bands * band_rows()),
                              growth);
    if (ladder_.levels().empty())
      stage_.monitor.say("reading all rows, to keep about %.0f", double(ladder_.kept_by_a_pass()));
    const T count = std::min(share_ * T(rows_), ladder_.kept_by_a_pass() / windows);
    // The second round is mostly for a few rows that the first did not keep.
    const bool smooths = !trace_.is_like_hard && (round_ != 2 || had_ties_ || !has_smoothed_);
    has_smoothed_ = has_smoothed_ || smooths;
    if (!smooths) ladder_.visit(estimate_.x, 0);
    const T width =
        smooths ? smoothing_.descend(std::max(count, smoothed_rows()), smoothed_rows()) : 0;
    Proposal<T> found = band_.solve(growth * std::max(band_rows(), trace_.is_like_hard ? count : 0),
                                    width, round_ == 1 ? Standard::guess : Standard::answer, true);
    had_ties_ = !found.point.guide.empty();
    if (found.status != Status::numerical_error) return found;
    // With so few rows beyond their kinks, the sample's solution may have been anywhere.
    if (std::exchange(trace_.is_like_hard, false)) return propose();
    // With most rows in hand, more would not help.
    return ladder_.lacks_most_rows() ? propose() : found;
  }

  static constexpr T most_share = 0.4;  // Smoothing over more rows says little of their kinks.

  // In rows for each variable. The solution for smoothed kinks has about √(n·rows) rows on the
  // wrong side, so a band holds those if it is nearly as large as the smoothed zone.
  static Index first_sample(Index n) { return 20 * n + 100; }
  T band_rows() const { return T(10 * n_ + 60); }
  T smoothed_rows() const { return T(15 * n_ + 90); }

  static Index longest(const ArenaVector<Term<T>>& terms) {
    Index rows = 0;
    for (const Term<T>& term : terms) rows = std::max(rows, term.rows);
    return rows;
  }

  /// Balances the steps on the sample against those on the rows that its error leaves in doubt.
  Index last_sample() const {
    constexpr double most_entries = 8e6;  // Bounds the memory of copied rows.
    const double balanced = std::cbrt(4 * double(n_) * square(double(rows_)));
    return std::max(
        first_sample(n_),
        static_cast<Index>(std::min({balanced, double(rows_) / 8, most_entries / double(n_)})));
  }

  /// Finds the share of rows whose side the solution on a sample of this size may have wrong.
  void note_error(Index size) {
    constexpr T deviations = 2.5;  // They hold 99% of a normal error.
    const Census<T> census = ladder_.levels()[0].census(T(size) / 4);
    // Rows on their kinks count as a side of their own.
    constexpr T most_rows = 0.98;
    constexpr T close = 0.01;  // Of the usual distance, which few rows are by chance.
    constexpr T many = 0.1;    // Ten times what chance puts there.
    const T ties = census.within(close * census.radius_for(most_rows * T(size)));
    T thinner = T(n_) + (ties > many * T(size) ? ties : 0);
    for (const Layer<T>& layer : ladder_.levels()[0].layers) thinner += T(layer.count_minority());
    trace_.is_like_hard = thinner < 3 * T(n_);
    share_ = std::min(deviations * std::sqrt(T(n_) * thinner) / T(size), most_share);
  }

  /// The solution moves about as the last sample's does, whose error mostly stays the same.
  void predict() {
    const Buffer<T> solution = std::exchange(estimate_.x, trace_.on_sample);
    ladder_.stand_on_sample(last_sample(), stage_.model.problem.q);
    smooth_on_sample(std::min(2 * share_, most_share) * T(last_sample()));
    note_error(last_sample());
    const Buffer<T> before = std::exchange(trace_.on_sample, estimate_.x);
    estimate_.x.array() += solution.array() - before.array();
  }

  void smooth_on_sample(T count) {
    constexpr T roughly = 0.5;  // In widths. The sample's own error is larger.
    ladder_.visit(estimate_.x, 0);
    const T width = ladder_.top().census(count).width_for(count);
    smoothing_.converge(smoothing_.clear_of_rounding(width), roughly);
  }

  Proposal<T> solve_on_sample(T count) {
    Proposal<T> found = band_.solve(std::max(band_rows(), count), 0, Standard::guess, false);
    ladder_.levels().resize(1);
    ladder_.visit(estimate_.x, 0);
    return found;
  }

  Proposal<T> solve_on_samples() {
    constexpr double most_growth = 8;  // Beyond it, a sample's error is too large for the next.
    const double ratio = double(last_sample()) / double(first_sample(n_));
    const int steps =
        ratio < 2 ? 0 : static_cast<int>(std::ceil(std::log(ratio) / std::log(most_growth)));
    estimate_.x.assign(n_, T(0));
    Proposal<T> found;
    for (int step = 0; step <= steps && !stage_.is_halted(); ++step) {
      const auto size = static_cast<Index>(
          double(last_sample()) * (steps == 0 ? 1 : std::pow(ratio, double(step - steps) / steps)));
      stage_.monitor.say("solving on a sample of %td rows", size);
      ladder_.stand_on_sample(size, stage_.model.problem.q);
      const T count = found.status == Status::optimal ? share_ * T(size) : infinity<T>;
      if (count == infinity<T> && step > 1) break;
      if (count < infinity<T> && !trace_.is_like_hard) {
        smooth_on_sample(count);
      } else {
        found = solve_on_sample(count);
        if (found.status == Status::infeasible) break;
      }
      note_error(size);
    }
    return found;
  }

  Stage<T>& stage_;
  Index n_;
  Index rows_;  // Of the longest term.
  bool is_warm_;
  LossTrace<T>& trace_;
  Ladder<T>& ladder_;
  Estimate<T>& estimate_;
  T& share_;
  Smoothing<T> smoothing_;
  Band<T> band_;
  int round_ = 0;
  bool had_ties_ = false;
  bool has_smoothed_ = false;
};

}  // namespace tallqp::detail
