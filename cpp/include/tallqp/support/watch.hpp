// The clock of a solve, and the place where limits and interrupts stop it.
#pragma once

#include <chrono>
#include <exception>
#include <functional>
#include <limits>
#include <utility>

#include "tallqp/status.hpp"
#include "tallqp/views.hpp"

namespace tallqp::detail {

/// Unwinds a method to the driver, which then reports the best point so far.
struct Halt : std::exception {
  explicit Halt(Status reason) : status(reason) {}

  Status status;
};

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
    armed_ = true;
  }

  /// The last check of a stopped solve has to run to its end.
  void arm(bool armed) { armed_ = armed; }

  double seconds() const { return clock_.seconds(); }

  /// Only the thread that called solve() polls.
  void poll() const {
    if (!armed_) return;
    if (time_limit_ < std::numeric_limits<double>::infinity() && seconds() >= time_limit_)
      throw Halt{Status::time_limit};
    if (interrupted_ && interrupted_()) throw Halt{Status::stopped};
  }

  /// For the `row`-th turn of a loop over rows, most of which are too short to read the clock in.
  void poll_at(Index row) const {
    constexpr Index rows_between_polls = 4096;
    if ((row + 1) % rows_between_polls == 0) poll();
  }

 private:
  Stopwatch clock_;
  double time_limit_ = 0;
  std::function<bool()> interrupted_;
  bool armed_ = false;
};

}  // namespace tallqp::detail
