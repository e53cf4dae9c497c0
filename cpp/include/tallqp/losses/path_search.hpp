// A search among losses that starts from the solutions of like problems. It leaves its passes over
// the rows to the caller, who can share them among many searches. That gains nothing where most
// rows tie, or hardly any lie on one side of their kinks, so it gives up there.
#pragma once

#include <algorithm>
#include <cmath>
#include <functional>
#include <utility>

#include "tallqp/losses/narrowing.hpp"
#include "tallqp/losses/sample_search.hpp"
#include "tallqp/losses/solution_path.hpp"

namespace tallqp::detail {

template <class T>
class PathSearch {
 public:
  /// Searches take turns on one trace, whose only term is the objective's. `refresh` gives its
  /// sample this problem's sides and prices. The first solution found goes to the path.
  PathSearch(Stage<T>& stage, LossTrace<T>& trace, SolutionPath<T>& path,
             std::function<void()> refresh)
      : stage_(stage),
        n_(stage.model.n()),
        rows_(trace.ladder.terms()[0].rows),
        trace_(trace),
        ladder_(trace.ladder),
        path_(&path),
        refresh_(std::move(refresh)),
        band_rows_(path.band_share * T(band_rows(n_))) {}

  const Query<T>& query() const { return aim_.query; }
  bool has_retried() const { return growth_ > 1; }

  // These three are true if the search now waits for the answer to its query.

  bool start(bool has_own_sides) {
    if (path_->empty()) return start_on_samples();
    const Buffer<T> x = path_->next();
    if (has_own_sides) {
      refresh_();
      ladder_.stand_on_sample(ladder_.sample_size(), {});
    }
    Aim<T>& last = path_->aim;
    if (has_own_sides || last.kept == 0 ||
        2 * ladder_.distance(x, last.query.point.x) > last.radius()) {
      if (!aim_at(x)) return false;
      last = aim_;
    }
    aim_ = last;
    aim_.query.point.x = x;
    return true;
  }

  /// With more rows, from a point that was not the solution after all.
  bool retry(const Buffer<T>& x) {
    constexpr T most_growth = 4;  // Beyond it, the fault is not in the number of rows.
    growth_ *= 2;
    return growth_ <= most_growth && aim_at(x);
  }

  /// If it does not wait, `found` is its outcome.
  bool resume(Tier<T> answer, Proposal<T>& found) {
    // In radii of the window. A longer step would leave it, and a far longer one is a poor guess.
    constexpr T near = 0.5;
    constexpr T far = 8;
    constexpr int most_moves = 3;  // Each gains a digit. More show that the steps are poor.
    constexpr T most_excess = 6;   // Of the rows in a window or a band. Only ties bring more.
    if (T(answer.size()) > most_excess * growth_ * aim_.kept) return false;
    Estimate<T>& estimate = trace_.estimate;
    estimate.x = aim_.query.point.x;
    ladder_.stand_on_all_rows(aim_.kept, growth_);
    ladder_.stand_on(aim_.query, std::move(answer));
    Narrowing<T> narrowing(stage_, ladder_, estimate, goal(), refresh_);
    const Buffer<T> move = narrowing.smoothing().look_ahead(aim_.width);
    if (const T reach = move.empty() ? 0 : ladder_.length_of(move) / aim_.radius(); reach > near) {
      if (!(reach <= far && moves_++ < most_moves)) return !has_sampled_ && start_on_samples();
      estimate.x.array() += move.array();
      return aim_at(estimate.x);
    }
    const T width = narrowing.run(aim_.width, aim_.count).value_or(0);
    Band<T> band(stage_, ladder_, estimate, most_excess * T(band_rows(n_)));
    found = band.solve(growth_ * band_rows_, width,
                       has_retried() ? Standard::answer : Standard::guess, true);
    if (found.status == Status::optimal && path_ != nullptr)
      extend_path(found.point.x, band.exact_solves() > 1);
    return false;
  }

 private:
  /// Of the rows within the last width, which the band then holds.
  T goal() const { return T(0.9) * band_rows_; }

  void extend_path(const Buffer<T>& x, bool was_band_narrow) {
    constexpr T forgetting = 0.85;  // After a few good bands, a narrow one is worth another try.
    SolutionPath<T>& path = *std::exchange(path_, nullptr);
    path.band_share =
        was_band_narrow ? 1 : std::max(forgetting * path.band_share, path.least_band_share);
    path.add(x, ladder_);
  }

  bool start_on_samples() {
    refresh_();
    ladder_.forget_all_rows();
    const Status status = SampleSearch<T>(stage_, trace_).solve().status;
    if (status != Status::optimal || stage_.is_halted()) return false;
    ladder_.remeasure(trace_.estimate.x);
    has_sampled_ = true;
    moves_ = 0;
    return aim_at(trace_.estimate.x);
  }

  /// The error of x is taken for that of a sample as large as all rows, as it is for the solution
  /// with other weights. Where it is more, another shared pass costs less than a wider window
  /// would.
  bool aim_at(const Buffer<T>& x) {
    const Index size = ladder_.sample_size();
    ladder_.stand_on_all_rows(0, 1);
    const Doubt<T> doubt = doubt_of(ladder_.sample_at(x), n_, size);
    if (doubt.is_like_hard) return false;
    const T count = doubt.of_all_rows(rows_, size);
    aim_.kept = rows_kept_for(count, n_);
    ladder_.stand_on_all_rows(aim_.kept, growth_);
    aim_.count = std::max(std::min(count, ladder_.kept_by_a_pass() / T(windows)), goal());
    aim_.width = ladder_.width_for(x, aim_.count);
    aim_.query = ladder_.query_at(x, aim_.width);
    return true;
  }

  Stage<T>& stage_;
  Index n_;
  Index rows_;
  LossTrace<T>& trace_;
  Ladder<T>& ladder_;
  SolutionPath<T>* path_;  // Null once it has this one's solution.
  std::function<void()> refresh_;
  T band_rows_;
  Aim<T> aim_;
  bool has_sampled_ = false;
  T growth_ = 1;
  int moves_ = 0;
};

}  // namespace tallqp::detail
