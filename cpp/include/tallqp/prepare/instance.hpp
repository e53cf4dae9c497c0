// A problem with its scales and its scanner, which its solves share.
#pragma once

#include <utility>

#include "tallqp/prepare/restatement.hpp"
#include "tallqp/prepare/scaling.hpp"
#include "tallqp/rows/scanner.hpp"

namespace tallqp::detail {

template <class T>
struct Instance {
  /// The problem is valid, and `hessian` is its P. Call `rescale` or `scale_by` next.
  Instance(const Problem<T>& problem, Hessian<T> hessian, Workers& workers)
      : scanner(model.problem, model.column_scale, workers), watch(workers.watch()) {
    model.problem = problem;
    model.hessian = std::move(hessian);
    model.load_equalities();
  }

  Instance(const Restatement<T>& restatement, const Options<T>& options, Workers& workers)
      : Instance(restatement.problem(), restatement.hessian(), workers) {
    model.budgets = restatement.budgets();
    scale_by(restatement.column_scale(), options);
    model.convex = restatement.is_convex();
    model.grain = restatement.grain();
    model.bound_rows = restatement.bound_rows();
  }

  /// For a problem derived from another, whose scales are known.
  void scale_by(Buffer<T> column_scale, const Options<T>& options) {
    model.column_scale = std::move(column_scale);
    model.equilibrated = model.restated = true;
    scanner.reset(options.screening);
    scale_cost(model, watch);
  }

  /// Leaves the scales for a solve to find, whose limits then apply. A point can still be measured.
  void postpone_scaling(const Options<T>& options) {
    if (model.column_scale.empty()) model.column_scale.assign(model.n(), T(1));
    scanner.reset(options.screening);
    rows_at_scaling = -1;
  }

  bool is_scaled() const { return rows_at_scaling >= 0; }

  void rescale(const Options<T>& options) {
    const Method method = options.method;
    const bool is_ours = method == Method::automatic || method == Method::mehrotra ||
                         method == Method::active_set ||
                         (method == Method::cr_mpc && options.rule == Rule::tuned);
    try {
      scale_model(model, uses_published_rule(options) || !is_ours, watch);
    } catch (...) {
      postpone_scaling(options);
      throw;
    }
    scanner.reset(options.screening);
    rows_at_scaling = model.m();
  }

  Model<T> model;
  Scanner<T> scanner;
  const Watch& watch;
  Index rows_at_scaling = 0;
};

template <class T>
int thread_count(const Model<T>& model, const Options<T>& options) {
  constexpr double least_entries = 7e5;  // Even counting the cores would slow a smaller problem.
  const auto n = double(model.n());
  if (double(model.m()) * n + timing::cholesky(n) / timing::sketched_entry < least_entries)
    return 1;
  return threads_for(options.threads);
}

}  // namespace tallqp::detail
