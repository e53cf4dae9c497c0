// The clock of a solve, and the place where limits and interrupts stop it.
#pragma once

#include <algorithm>
#include <chrono>
#include <exception>
#include <functional>
#include <limits>
#include <optional>
#include <utility>

#include "tallqp/result.hpp"
#include "tallqp/support/arena.hpp"
#include "tallqp/views.hpp"

namespace tallqp::detail {

/// Unwinds a step that a limit cannot wait for, up to the driver, which then reports the best point
/// so far. Between iterations a limit needs no exception: see `Monitor`.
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
  struct Unstarted {};

  Stopwatch() { restart(); }
  explicit Stopwatch(Unstarted /*tag*/) {}

  void restart() { started_ = Clock::now(); }
  double seconds() const { return std::chrono::duration<double>(Clock::now() - started_).count(); }

 private:
  Clock::time_point started_;
};

class Watch {
 public:
  /// Adds its lifetime to a part of the profile, unless it lies within another.
  class Phase : Immovable {
   public:
    Phase(const Watch& watch, double Profile::* part) : watch_(watch) {
      if (watch.profile_ == nullptr) return;
      profile_ = std::exchange(watch.profile_, nullptr);
      seconds_ = &(profile_->*part);
      *seconds_ -= watch.seconds();
    }
    ~Phase() {
      if (profile_ == nullptr) return;
      *seconds_ += watch_.seconds();
      watch_.profile_ = profile_;
    }

    template <class Count>
    void count_assembled(const Count& rows) const {
      if (profile_ != nullptr) profile_->assembled_rows += rows();
    }

   private:
    const Watch& watch_;
    Profile* profile_ = nullptr;
    double* seconds_ = nullptr;
  };

  /// `poll` lets a step run on for `leeway` seconds past a limit.
  void start(double time_limit, const std::function<bool()>& interrupted, double leeway = 0,
             Profile* profile = nullptr) {
    clock_.restart();
    time_limit_ = time_limit;
    interrupted_ = interrupted;
    interrupted_at_ = unlimited;
    leeway_ = leeway;
    profile_ = profile;
    is_running_ = true;
    resume();
  }

  /// For the end of a solve: nothing stops what follows.
  void stop() {
    is_running_ = false;
    profile_ = nullptr;
  }

  /// For a solve that is over but for the last checks of its points. Those get a moment beyond the
  /// time limit or an interrupt.
  void wind_down() {
    if (!std::exchange(is_winding_down_, true) && due() < unlimited) winding_since_ = seconds();
  }
  bool is_winding_down() const { return is_winding_down_; }

  /// Whether the time limit is so far past that a check which can be left out should be.
  bool is_overdue() const {
    constexpr double bearable = 1.1;  // A short limit is a deadline; a long one can spare a check.
    return is_winding_down_ && time_limit_ < unlimited && seconds() > bearable * time_limit_;
  }

  /// For a stop that was only the end of a round.
  void resume() {
    is_winding_down_ = false;
    winding_since_ = 0;
  }

  double seconds() const { return clock_.seconds(); }

  /// The time limit or an interrupt, if one has come. Only the thread that called solve() asks.
  std::optional<Status> limit_reached() const {
    if (!is_running_) return std::nullopt;
    if (interrupted_ && interrupted_at_ == unlimited) {
      const Arena::Use callers_code;
      if (interrupted_()) interrupted_at_ = seconds();
    }
    if (interrupted_at_ < unlimited) return Status::stopped;
    if (time_limit_ < unlimited && seconds() >= time_limit_) return Status::time_limit;
    return std::nullopt;
  }

  /// Within a step. Throws Halt if a limit cannot wait for its end.
  void poll() const {
    if (due() < unlimited || interrupted_) unwind_if_overdue();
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

  double due() const { return std::min(time_limit_, interrupted_at_); }

  [[gnu::noinline]] void unwind_if_overdue() const {
    constexpr double grace = 0.15;  // Seconds; half of what a stop is promised to take.
    const std::optional<Status> limit = limit_reached();
    if (limit &&
        seconds() >= std::max(due(), winding_since_) + (is_winding_down_ ? grace : leeway_))
      throw Halt{*limit};
  }

  Stopwatch clock_{Stopwatch::Unstarted()};
  double time_limit_ = unlimited;
  std::function<bool()> interrupted_;
  mutable double interrupted_at_ = unlimited;
  double leeway_ = 0;
  double winding_since_ = 0;
  mutable Profile* profile_ = nullptr;  // Null within a phase, too.
  bool is_running_ = false;
  bool is_winding_down_ = false;
};

}  // namespace tallqp::detail
