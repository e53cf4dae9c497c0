// Counts, records and prints iterations, and applies the caller's limits and callback.
#pragma once

#include <array>
#include <cstdio>
#include <optional>
#include <utility>

#include "tallqp/options.hpp"
#include "tallqp/support/buffer.hpp"
#include "tallqp/support/watch.hpp"

namespace tallqp::detail {

template <class T>
class Monitor {
 public:
  Monitor(const Options<T>& options, const Watch& watch) : options_(options), watch_(watch) {
    constexpr Index usual_most = 128;  // So that iterations do not allocate.
    history_.reserve(usual_most);
  }

  /// False at a limit. The solve is then `halted`, and everything on the way up returns at once.
  [[nodiscard]] bool begin_iteration() {
    if (halt_) return false;
    halt_ = iterations() >= options_.max_iter ? Status::iteration_limit
            : round_is_over()                 ? Status::numerical_error
                                              : watch_.limit_reached();
    return !halt_;
  }

  bool is_halted() const { return halt_.has_value(); }
  /// For the driver, which may go on to another round.
  std::optional<Status> take_halt() { return std::exchange(halt_, std::nullopt); }

  /// For code whose limits come as exceptions in any case, as those of remote rows do.
  void unwind_if_halted() {
    if (const std::optional<Status> halt = take_halt()) throw Halt{*halt};
  }

  /// Makes the methods give up after this many more iterations; -1 is no limit.
  void limit_round(Index count) { round_end_ = count < 0 ? -1 : iterations() + count; }
  bool round_is_over() const { return iterations() == round_end_; }

  /// The callback may halt the solve. `point(objective)` gives the caller's x, if that is
  /// needed, and may correct its objective.
  template <class Point>
  void end_iteration(Iteration record, const Point& point) {
    record.iteration = iterations() + 1;
    method_ = record.method;
    record.seconds = watch_.seconds();
    history_.push_back(record);
    if (options_.verbose) print_row(record);
    if (!options_.callback) return;
    const VectorView<T> x = point(record.objective);
    const Arena::Use callers_code;
    if (options_.callback(record, x)) halt_ = Status::stopped;
  }

  /// The method that ran last.
  Method method() const { return options_.method == Method::automatic ? method_ : options_.method; }

  /// For a published algorithm that has failed, and is run again in a safer form.
  void note_retry() { has_retried_ = true; }

  /// For a method that finishes without an iteration.
  void credit(Method method) { method_ = method; }

  /// For the iterations from `first` on, on a problem whose objective lacked this constant.
  void add_to_objectives(Index first, double constant) {
    for (Index k = first; k < iterations() && std::isfinite(constant); ++k)
      history_[k].objective += constant;
  }
  Index iterations() const { return history_.size(); }
  void describe(Result<T>& result) const {
    result.method = method();
    if (has_retried_ && result.status == Status::optimal)
      result.message =
          "The solution is optimal, as verified on every row, but the algorithm failed as "
          "published, and was run again with more rows or shorter steps.";
    result.iterations = iterations();
    result.history.assign(history_.begin(), history_.end());
    result.solve_time = watch_.seconds();
  }
  template <class... Values>
  void say(const char* format, Values... values) const {
    if (!options_.verbose) return;
    constexpr std::size_t longest_line = 160;
    std::array<char, longest_line> line{};
    static_cast<void>(std::snprintf(line.data(), line.size(), format, values...));
    if (options_.print) {
      const Arena::Use callers_code;
      options_.print(line.data());
    } else {
      std::puts(line.data());
    }
  }

 private:
  void print_row(const Iteration& it) const {
    if (it.iteration == 1 || it.method != history_[history_.size() - 2].method) {
      say("%s", name(it.method));
      say("%5s %15s %9s %9s %9s %6s %6s %9s %9s", "iter", "objective", "primal", "dual", "gap",
          "step", "dstep", "rows", "seconds");
    }
    say("%5td %15.8e %9.2e %9.2e %9.2e %6.3f %6.3f %9td %9.2e", it.iteration, it.objective,
        it.primal_residual, it.dual_residual, it.duality_gap, it.primal_step, it.dual_step,
        it.working_set_size, it.seconds);
  }

  const Options<T>& options_;
  const Watch& watch_;
  Buffer<Iteration> history_;
  Index round_end_ = -1;
  std::optional<Status> halt_;
  bool has_retried_ = false;
  Method method_ = Method::mehrotra;
};

}  // namespace tallqp::detail
