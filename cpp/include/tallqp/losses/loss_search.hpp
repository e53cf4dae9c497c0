// Constraint reduction for losses. Growing samples give a rough solution, smoothing takes it near
// the true one on all rows, and a band makes it exact. All rows are read in a few passes;
// everything else works on those near their kinks.
#pragma once

#include <algorithm>
#include <cmath>
#include <memory>
#include <utility>

#include "tallqp/losses/band.hpp"
#include "tallqp/losses/narrowing.hpp"
#include "tallqp/losses/sample_search.hpp"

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
        is_warm_(trace != nullptr && !trace->doubt.is_like_hard),
        trace_(is_warm_ ? *trace
                        : *(trace = share_in_arena<LossTrace<T>>(
                                std::move(terms), stage.model.column_scale, last_sample(n_, rows_),
                                stage.workers))),
        ladder_(trace_.ladder),
        estimate_(trace_.estimate),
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
    if (round_ == 0 && !(is_warm_ && SampleSearch<T>(stage_, trace_).predict())) {
      ladder_.forget_all_rows();
      const Proposal<T> rough = SampleSearch<T>(stage_, trace_).solve();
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
    // The second round is mostly for a few rows that the first did not keep.
    const bool smooths = !trace_.doubt.is_like_hard && (round_ != 2 || had_ties_ || !has_smoothed_);
    has_smoothed_ = has_smoothed_ || smooths;
    const T count = stand_on_all_rows(trace_.doubt.share * T(rows_), growth);
    if (!smooths) ladder_.visit(estimate_.x, 0);
    const T width = smooths ? narrow(count, growth) : 0;
    Proposal<T> found =
        band_.solve(growth * std::max(T(band_rows(n_)), trace_.doubt.is_like_hard ? count : 0),
                    width, round_ == 1 ? Standard::guess : Standard::answer, true);
    had_ties_ = !found.point.guide.empty();
    if (found.status != Status::numerical_error) return found;
    // With so few rows beyond their kinks, the sample's solution may have been anywhere.
    if (std::exchange(trace_.doubt.is_like_hard, false)) return propose();
    // With most rows in hand, more would not help.
    return ladder_.lacks_most_rows() ? propose() : found;
  }

  T stand_on_all_rows(T in_doubt, T growth) {
    const T count = ladder_.stand_on_all_rows(in_doubt, growth);
    if (ladder_.levels().empty())
      stage_.monitor.say("reading all rows, to keep about %.0f", double(ladder_.kept_by_a_pass()));
    return count;
  }

  /// From a width that holds `count` rows. Returns the last.
  T narrow(T count, T growth) {
    const auto goal = T(smoothed_rows(n_));
    for (;;) {
      count = std::max(count, goal);
      // With ties x is only good for its own width, and no other would hold fewer rows.
      const T first =
          std::max(ladder_.width_for(estimate_.x, count), std::exchange(trace_.tie_width, T(0)));
      const std::optional<T> width =
          Narrowing<T>(stage_, ladder_, estimate_, goal).run(first, count, ladder_.can_remeasure());
      if (width) return *width;
      stage_.monitor.say("%s", "measuring the rows by how uncertain their values are");
      ladder_.remeasure(estimate_.x);
      count = stand_on_all_rows(trace_.doubt.of_all_rows(rows_, ladder_.sample_size()), growth);
    }
  }

  static Index longest(const ArenaVector<Term<T>>& terms) {
    Index rows = 0;
    for (const Term<T>& term : terms) rows = std::max(rows, term.rows);
    return rows;
  }

  Stage<T>& stage_;
  Index n_;
  Index rows_;  // Of the longest term.
  bool is_warm_;
  LossTrace<T>& trace_;
  Ladder<T>& ladder_;
  Estimate<T>& estimate_;
  Band<T> band_;
  int round_ = 0;
  bool had_ties_ = false;
  bool has_smoothed_ = false;
};

}  // namespace tallqp::detail
