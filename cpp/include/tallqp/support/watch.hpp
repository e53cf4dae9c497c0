// The clock of a solve, and the place where limits and interrupts stop it.
#pragma once

#include <algorithm>
#include <chrono>
#include <exception>
#include <functional>
#include <limits>
#include <utility>

#include "tallqp/status.hpp"
#include "tallqp/support/numbers.hpp"
#include "tallqp/views.hpp"

namespace tallqp::detail {

/// Unwinds a method to the driver, which then reports the best point so far.
struct Halt : std::exception {
  explicit Halt(Status reason) : status(reason) {}

  Status status;
};

inline bool is_limit(Status status) {
  return status == Status::iteration_limit || status == Status::time_limit ||
         status == Status::stopped;
}

class Stopwatch {
  using Clock = std::chrono::steady_clock;

 public:
  double seconds() const { return std::chrono::duration<double>(Clock::now() - started_).count(); }

 private:
  Clock::time_point started_ = Clock::now();
};

class Watch {
 public:
  void start(double time_limit, std::function<bool()> interrupted) {
    clock_ = {};
    time_limit_ = time_limit;
    interrupted_ = std::move(interrupted);
    is_running_ = true;
    was_interrupted_ = false;
    resume();
  }

  /// For the end of a solve: nothing stops what follows.
  void stop() { is_running_ = false; }

  /// For a solve that is over but for the last checks of its points. Those get a moment beyond the
  /// time limit or an interrupt.
  void wind_down() {
    constexpr double grace = 0.15;  // Seconds; half of what a stop is promised to take.
    const double now = seconds();
    deadline_ = std::min(deadline_, (was_interrupted_ ? now : std::max(now, time_limit_)) + grace);
    is_winding_down_ = true;
  }

  /// For a stop that was only the end of a round.
  void resume() {
    deadline_ = unlimited;
    is_winding_down_ = false;
  }

  double seconds() const { return clock_.seconds(); }

  /// Only the thread that called solve() polls.
  void poll() const {
    if (!is_running_) return;
    const double limit = is_winding_down_ ? deadline_ : time_limit_;
    if (limit < unlimited && seconds() >= limit)
      throw Halt{was_interrupted_ ? Status::stopped : Status::time_limit};
    if (is_winding_down_ && was_interrupted_) return;
    if (!interrupted_ || !interrupted_()) return;
    was_interrupted_ = true;
    throw Halt{Status::stopped};
  }

  /// For the `row`-th turn of a loop over rows, most of which are too short to read the clock in.
  void poll_at(Index row) const {
    constexpr Index rows_between_polls = 4096;  // They take far longer than reading the clock.
    if ((row + 1) % rows_between_polls == 0) poll();
  }

  /// The same for rows of this length, which may be long enough.
  void poll_at(Index row, Index length) const {
    constexpr Index entries_between_polls = 524'288;  // A power of two, for a quick remainder.
    constexpr Index overhead = 128;                   // Of a row, in entries.
    length += overhead;
    if ((row + 1) * length % entries_between_polls < length) poll();
  }

 private:
  static constexpr double unlimited = std::numeric_limits<double>::infinity();

  Stopwatch clock_;
  double time_limit_ = 0;
  std::function<bool()> interrupted_;
  double deadline_ = unlimited;
  bool is_running_ = false;
  bool is_winding_down_ = false;
  mutable bool was_interrupted_ = false;
};

}  // namespace tallqp::detail
