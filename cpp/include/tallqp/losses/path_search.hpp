// A search among losses that starts from the solutions of like problems. It leaves its passes over
// the rows to the caller, who can share them among many searches. That gains nothing where most
// rows tie, or hardly any lie on one side of their kinks, so it gives up there.
#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

#include "tallqp/losses/narrowing.hpp"
#include "tallqp/losses/sample_search.hpp"
#include "tallqp/losses/solution_path.hpp"

namespace tallqp::detail {

template <class T>
class PathSearch {
 public:
  /// `base` has one term, the objective's.
  PathSearch(Stage<T>& stage, const LossTrace<T>& base, const BatchEntry<T>& entry)
      : stage_(stage), n_(stage.model.n()), base_(base), entry_(entry) {}

  const Query<T>& query() const { return point_.aim.query; }
  bool has_retried() const { return growth_ > 1; }
  /// Its solution, once it has one.
  const PathPoint<T>& point() const { return point_; }

  // These are true if the search now waits for the answer to its query.

  /// For the problem that the base was drawn for, which gets its norms.
  bool start_first(LossTrace<T>& base) { return start_on_samples(base); }

  bool start(PathPoint<T> guess) {
    constexpr T alike = 1.4;  // The ratio of two errors that one aim serves.
    LossTrace<T> trace = new_trace();
    point_ = std::move(guess);
    guess_ = point_.x;
    if (is_far(point_.error)) return start_on_samples(trace);
    Aim<T>& aim = point_.aim;
    if (entry_.has_sides() || error_to_allow() > alike * aim.error ||
        aim.error > alike * error_to_allow() ||
        trace.ladder.distance(point_.x, aim.query.point.x) > point_.noise())
      return aim_at(point_.x, trace.ladder);
    aim.query.point.x = point_.x;
    return true;
  }

  /// With more rows, from a point that was not the solution after all.
  bool retry(const Buffer<T>& x) {
    LossTrace<T> trace = new_trace();
    point_.error = 0;  // Only a few rows were wrong.
    return widen(x, trace.ladder);
  }

  /// If it does not wait, `found` is its outcome.
  bool resume(Tier<T> answer, Proposal<T>& found) {
    LossTrace<T> trace = new_trace();
    try {
      return search(std::move(answer), trace, found);
    } catch (const NeedsPass&) {
      return widen(trace.estimate.x, trace.ladder);
    }
  }

 private:
  /// It lasts for one step, so that a search which waits takes little room.
  LossTrace<T> new_trace() const { return {base_, entry_, stage_.workers}; }

  T band_size() const { return point_.band_share * T(band_rows(n_)); }

  /// Of the rows within the last width, which the band then holds.
  T goal() const { return T(0.9) * band_size(); }

  /// Whether the sample's solution would be a better start than a point with this error.
  bool is_far(T error) const { return !(error <= 2 * point_.noise()); }

  /// Beyond noise, a second shared pass costs less than a wider window would.
  T error_to_allow() const {
    constexpr T caution = 1.2;  // One guess in a few is that much worse than expected.
    constexpr T least = 0.25;   // In standard errors. The rarest columns move as far in any case.
    return std::clamp(caution * point_.error, least * point_.standard_error, point_.noise());
  }

  /// Whether a move of this length is likely to take a row across its kink from beyond a window
  /// of so many. The rows' moves are about normal.
  bool leaves(T length, T rows) const {
    const T deviations = point_.aim.query.radius() / length;
    return rows * std::exp(-square(deviations) / 2) > deviations * square(deviations);
  }

  bool search(Tier<T> answer, LossTrace<T>& trace, Proposal<T>& found) {
    constexpr int most_moves = 3;  // More show that the steps are poor.
    const Aim<T>& aim = point_.aim;
    Ladder<T>& ladder = trace.ladder;
    const auto rows = T(answer.size());
    trace.estimate.x = aim.query.point.x;
    ladder.stand_on(aim.query, std::move(answer));
    Narrowing<T> narrowing(stage_, ladder, trace.estimate, goal());
    const Buffer<T> step = narrowing.smoothing().look_ahead(aim.width);
    const T length = step.empty() ? 0 : ladder.length_of(step);
    if (leaves(length, rows)) {
      if (!has_sampled_ && is_far(length)) return start_on_samples(trace);
      if (moves_++ < most_moves) {
        // Only half way, with room for both ends: rows beyond the window may stop the step.
        point_.error = std::min(length / 2, aim.query.radius());
        trace.estimate.x.array() += point_.error / length * step.array();
        return aim_at(trace.estimate.x, ladder, point_.error);
      }
    }
    const T width = narrowing.run(aim.width, aim.count).value_or(0);
    Band<T> band(stage_, ladder, trace.estimate);
    found = band.solve(growth_ * band_size(), width, Standard::answer, true);
    if (found.status == Status::numerical_error) return widen(trace.estimate.x, ladder);
    if (found.status == Status::optimal) note_solution(found.point.x, band.exact_solves(), ladder);
    return false;
  }

  bool widen(const Buffer<T>& x, Ladder<T>& ladder) {
    constexpr T most_growth = 8;  // Beyond it, the fault is not in the number of rows.
    growth_ *= 2;
    return growth_ <= most_growth && point_.aim.query.share < 1 && aim_at(x, ladder);
  }

  void note_solution(const Buffer<T>& x, int bands, const Ladder<T>& ladder) {
    constexpr T forgetting = 0.85;  // After a few good bands, a narrow one is worth another try.
    point_.x = x;
    point_.error = guess_.empty() ? infinity<T> : ladder.distance(guess_, x);
    point_.band_share =
        bands > 1 ? 1 : std::max(forgetting * point_.band_share, point_.least_band_share);
  }

  bool start_on_samples(LossTrace<T>& trace) {
    trace.ladder.forget_all_rows();
    if (!guess_.empty()) trace.on_sample = guess_;
    trace.estimate.x = trace.on_sample;
    if (!SampleSearch<T>(stage_, trace).predict() &&
        SampleSearch<T>(stage_, trace).solve().status != Status::optimal)
      return false;
    if (stage_.is_halted()) return false;
    trace.ladder.remeasure(trace.estimate.x);
    has_sampled_ = true;
    point_.error = infinity<T>;
    return aim_at(trace.estimate.x, trace.ladder);
  }

  bool aim_at(const Buffer<T>& x, Ladder<T>& ladder, T known_error = 0) {
    const Index size = ladder.sample_size();
    const Doubt<T> doubt = doubt_of(ladder.sample_at(x), n_, size);
    if (doubt.is_like_hard) return false;
    const T standard_count = doubt.of_all_rows(ladder.terms()[0].rows, size);
    point_.standard_error = ladder.width_for(x, standard_count);
    Aim<T>& aim = point_.aim;
    aim.error = std::max(error_to_allow(), known_error);
    const T in_doubt = standard_count * aim.error / point_.standard_error;
    aim.count = std::max(ladder.stand_on_all_rows(in_doubt, growth_), goal());
    // Rows that tie at x say nothing of how far off it is.
    aim.width = std::max(ladder.width_for(x, aim.count), aim.error / T(windows));
    aim.query = ladder.query_at(x, std::max(aim.width, T(windows) / 2 * known_error));
    // Only ties fill a window with all rows when far fewer are in doubt.
    return aim.query.share < 1 || T(ladder.terms()[0].rows) < T(windows) * ladder.kept_by_a_pass();
  }

  Stage<T>& stage_;
  Index n_;
  const LossTrace<T>& base_;
  const BatchEntry<T>& entry_;
  PathPoint<T> point_;
  Buffer<T> guess_;
  bool has_sampled_ = false;
  T growth_ = 1;
  int moves_ = 0;
};

}  // namespace tallqp::detail
