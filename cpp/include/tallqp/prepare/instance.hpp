// A problem with its scales and its scanner, which its solves share.
#pragma once

#include <utility>

#include "tallqp/options.hpp"
#include "tallqp/prepare/scaling.hpp"
#include "tallqp/rows/scanner.hpp"

namespace tallqp::detail {

template <class T>
struct Instance : InArena {
  /// Call `rescale` or `scale_by` next, unless the model has its scales.
  Instance(Model<T> given, const Options<T>& options, Workers& workers)
      : model(std::move(given)),
        scanner(model.problem, model.column_scale, workers),
        watch(workers.watch()),
        options_(options) {
    if (!model.column_scale.empty()) scale_by(model.column_scale);
  }

  /// For a problem derived from another, whose scales are known.
  void scale_by(Buffer<T> column_scale) {
    model.column_scale = std::move(column_scale);
    model.equilibrated = model.restated = true;
    scanner.reset(options_.screening);
    scale_cost(model, watch);
  }

  /// Leaves the scales for a solve to find, whose limits then apply. A point can still be measured.
  void postpone_scaling() {
    if (model.column_scale.empty()) model.column_scale.assign(model.n(), T(1));
    scanner.reset(options_.screening);
    rows_at_scaling = -1;
  }

  bool is_scaled() const { return rows_at_scaling >= 0; }

  void rescale() {
    const Method method = options_.method;
    const bool is_ours = method == Method::automatic || method == Method::mehrotra ||
                         method == Method::active_set ||
                         (method == Method::cr_mpc && options_.rule == Rule::tuned);
    try {
      if (model.is_dense) model.make_dense();
      scale_model(model, uses_published_rule(options_) || !is_ours, watch);
    } catch (...) {
      postpone_scaling();
      throw;
    }
    scanner.reset(options_.screening);
    rows_at_scaling = model.m();
  }

  Model<T> model;
  Scanner<T> scanner;
  const Watch& watch;
  Index rows_at_scaling = 0;

 private:
  const Options<T>& options_;
};

template <class T>
int thread_count(const Model<T>& model, const Options<T>& options) {
  constexpr double least_entries = 7e5;  // Even counting the cores would slow a smaller problem.
  const auto n = double(model.n());
  const double factor = model.is_dense ? timing::cholesky(n) / timing::sketched_entry : 0;
  if (double((model.m() + model.cone_rows) * model.row_length()) + factor < least_entries) return 1;
  return threads_for(options.threads);
}

}  // namespace tallqp::detail
