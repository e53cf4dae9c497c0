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
      T width = 0;
      if (count < infinity<T> && !trace_.doubt.is_like_hard) {
        smoothing_.converge(width = width_for(count), roughly);
      } else {
        found = solve_on_sample(count);
        if (found.status == Status::infeasible) break;
      }
      step == steps ? note_outcome() : note_error(size);
      trace_.tie_width = step == steps && seem_to_tie(width) ? width : 0;
    }
    return found;
  }

  /// For a problem near the trace's last, the solution moves about as the last sample's does, whose
  /// error mostly stays the same. False for any other, which is better off starting afresh.
  bool predict() {
    constexpr T most_widths = 3;  // Of a first step. Further, and few rows keep their sides.
    constexpr T most_change = 2;  // Of the width.
    if (trace_.on_sample.empty()) return false;
    const Buffer<T> solution = std::exchange(estimate_.x, trace_.on_sample);
    ladder_.stand_on_sample(size_, stage_.model.problem.q);
    const T width = width_for(trace_.doubt.share * T(size_));
    if (!(width < most_change * trace_.sample_width && trace_.sample_width < most_change * width))
      return false;
    const Buffer<T> move = smoothing_.look_ahead(2 * width);
    if (move.empty() || !(ladder_.length_of(move) < most_widths * 2 * width) ||
        !smoothing_.converge(2 * width, roughly, most_predicting_steps))
      return false;
    const Buffer<T> before = trace_.on_sample;
    note_outcome();
    estimate_.x.array() += solution.array() - before.array();
    return true;
  }

 private:
  static constexpr T roughly = 0.5;                // In widths. The sample's own error is larger.
  static constexpr int most_predicting_steps = 4;  // A fresh start takes about as many.

  void note_error(Index size) { trace_.doubt = doubt_of(ladder_.levels()[0], n_, size); }

  /// Of the last sample.
  void note_outcome() {
    note_error(size_);
    trace_.on_sample = estimate_.x;
    const T count = trace_.doubt.share * T(size_);
    trace_.sample_width =
        smoothing_.clear_of_rounding(ladder_.levels()[0].census(count).width_for(count));
  }

  /// Whether many of the last sample's rows lie in or near the width, and hardly any just beyond.
  bool seem_to_tie(T width) const {
    constexpr T crowded = 0.9;  // Of the rows within twice the distance. No density comes near it.
    constexpr T many = 0.15;    // Of the sample. Fewer leave a narrower width enough to leave out.
    const Census<T> census = ladder_.levels()[0].census(T(size_));
    return census.within(2 * width) > std::max(crowded * census.within(4 * width), many * T(size_));
  }

  T width_for(T count) {
    ladder_.visit(estimate_.x, 0);
    return smoothing_.clear_of_rounding(ladder_.top().census(count).width_for(count));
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
