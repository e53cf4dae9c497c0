// The rough solution that growing samples give, and the share of rows that it leaves in doubt.
#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

#include "tallqp/losses/band.hpp"
#include "tallqp/losses/sizes.hpp"
#include "tallqp/losses/smoothing.hpp"

namespace tallqp::detail {

template <class T>
class SampleSearch {
 public:
  /// The outcome goes to the trace.
  SampleSearch(Stage<T>& stage, LossTrace<T>& trace)
      : stage_(stage),
        n_(stage.model.n()),
        size_(trace.ladder.sample_size()),
        trace_(trace),
        ladder_(trace.ladder),
        estimate_(trace.estimate),
        smoothing_(stage, ladder_, estimate_),
        band_(stage, ladder_, estimate_) {}

  Proposal<T> solve() {
    constexpr double most_growth = 8;  // Beyond it, a sample's error is too large for the next.
    const double ratio = double(size_) / double(first_sample(n_));
    const int steps =
        ratio < 2 ? 0 : static_cast<int>(std::ceil(std::log(ratio) / std::log(most_growth)));
    estimate_.x.assign(n_, T(0));
    Proposal<T> found;
    for (int step = 0; step <= steps && !stage_.is_halted(); ++step) {
      const auto size = static_cast<Index>(
          double(size_) * (steps == 0 ? 1 : std::pow(ratio, double(step - steps) / steps)));
      stage_.monitor.say("solving on a sample of %td rows", size);
      ladder_.stand_on_sample(size, stage_.model.problem.q);
      const T count = found.status == Status::optimal ? trace_.doubt.share * T(size) : infinity<T>;
      if (count == infinity<T> && step > 1) break;
      if (count < infinity<T> && !trace_.doubt.is_like_hard) {
        smooth_on_sample(count);
      } else {
        found = solve_on_sample(count);
        if (found.status == Status::infeasible) break;
      }
      note_error(size);
    }
    trace_.on_sample = estimate_.x;
    return found;
  }

  /// The solution moves about as the last sample's does, whose error mostly stays the same.
  void predict() {
    const Buffer<T> solution = std::exchange(estimate_.x, trace_.on_sample);
    ladder_.stand_on_sample(size_, stage_.model.problem.q);
    smooth_on_sample(std::min(2 * trace_.doubt.share, Doubt<T>::most_share) * T(size_));
    note_error(size_);
    const Buffer<T> before = std::exchange(trace_.on_sample, estimate_.x);
    estimate_.x.array() += solution.array() - before.array();
  }

 private:
  void note_error(Index size) { trace_.doubt = doubt_of(ladder_.levels()[0], n_, size); }

  void smooth_on_sample(T count) {
    constexpr T roughly = 0.5;  // In widths. The sample's own error is larger.
    ladder_.visit(estimate_.x, 0);
    const T width = ladder_.top().census(count).width_for(count);
    smoothing_.converge(smoothing_.clear_of_rounding(width), roughly);
  }

  Proposal<T> solve_on_sample(T count) {
    Proposal<T> found = band_.solve(std::max(T(band_rows(n_)), count), 0, Standard::guess, false);
    ladder_.levels().resize(1);
    ladder_.visit(estimate_.x, 0);
    return found;
  }

  Stage<T>& stage_;
  Index n_;
  Index size_;  // Of the last sample.
  LossTrace<T>& trace_;
  Ladder<T>& ladder_;
  Estimate<T>& estimate_;
  Smoothing<T> smoothing_;
  Band<T> band_;
};

}  // namespace tallqp::detail
