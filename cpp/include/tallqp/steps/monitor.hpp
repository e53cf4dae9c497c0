// Counts, records and prints iterations, and applies the caller's limits and callback.
#pragma once

#include <array>
#include <cstdio>
#include <functional>
#include <string>
#include <utility>
#include <vector>

#include "tallqp/model/candidate.hpp"
#include "tallqp/options.hpp"
#include "tallqp/support/watch.hpp"

namespace tallqp::detail {

template <class T>
class Monitor {
 public:
  /// Gives the caller's x while an auxiliary problem is being solved.
  using Translation = std::function<VectorView<T>(const Candidate<T>&)>;

  Monitor(const Options<T>& options, const Watch& watch) : options_(options), watch_(watch) {
    history_.reserve(128);
  }

  /// Throws Halt at a limit.
  void begin_iteration() const {
    if (iterations() >= options_.max_iter) throw Halt{Status::iteration_limit};
    watch_.poll();
  }

  /// Throws Halt if the callback says so.
  void end_iteration(Iteration record, const Candidate<T>& point) {
    record.iteration = iterations() + 1;
    record.objective += constant_;
    method_ = record.method;
    record.seconds = watch_.seconds();
    history_.push_back(record);
    if (options_.verbose) print_row(record);
    if (options_.callback &&
        options_.callback(record, translation_ ? translation_(point) : point.x.view())) {
      throw Halt{Status::stopped};
    }
  }

  /// The method that ran last.
  Method method() const { return options_.method == Method::automatic ? method_ : options_.method; }

  /// For a method that finishes without an iteration.
  void credit(Method method) { method_ = method; }

  Index iterations() const { return static_cast<Index>(history_.size()); }
  std::vector<Iteration>& history() { return history_; }
  Translation& translation() { return translation_; }

  /// What the objective of the problem being solved lacks of the caller's.
  double& constant() { return constant_; }

  template <class... Values>
  void say(const char* format, Values... values) const {
    if (!options_.verbose) return;
    std::array<char, 160> line{};
    static_cast<void>(std::snprintf(line.data(), line.size(), format, values...));
    if (options_.print) {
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
  std::vector<Iteration> history_;
  Translation translation_;
  double constant_ = 0;
  Method method_ = Method::mehrotra;
};

}  // namespace tallqp::detail
