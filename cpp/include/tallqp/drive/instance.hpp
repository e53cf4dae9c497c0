// A checked and scaled problem with its scanner: the set-up that solves share.
#pragma once

#include <utility>

#include "tallqp/options.hpp"
#include "tallqp/prepare/restatement.hpp"
#include "tallqp/prepare/scaling.hpp"
#include "tallqp/rows/scanner.hpp"
#include "tallqp/working_set/rules.hpp"

namespace tallqp::detail {

template <class T>
struct Instance {
  /// The problem is valid, and `hessian` is its P.
  Instance(const Problem<T>& problem, Hessian<T> hessian, const Options<T>& options,
           Workers& workers)
      : scanner(model.problem, model.column_scale, workers) {
    model.problem = problem;
    model.hessian = std::move(hessian);
    model.load_equalities();
    rescale(options);
  }

  /// A problem derived from another, whose scales are known.
  Instance(const Problem<T>& problem, Hessian<T> hessian, Buffer<T> column_scale,
           const Options<T>& options, Workers& workers)
      : scanner(model.problem, model.column_scale, workers) {
    model.problem = problem;
    model.hessian = std::move(hessian);
    model.load_equalities();
    model.column_scale = std::move(column_scale);
    model.equilibrated = model.restated = true;
    scale_cost(model);
    scanner.reset(options.screening);
  }

  Instance(const Restatement<T>& restatement, const Options<T>& options, Workers& workers)
      : Instance(restatement.problem(), restatement.hessian(), restatement.column_scale(), options,
                 workers) {
    model.convex = restatement.is_convex();
    model.bound_rows = restatement.bound_rows();
  }

  void rescale(const Options<T>& options) {
    const Method method = options.method;
    const bool is_ours = method == Method::automatic || method == Method::mehrotra ||
                         method == Method::active_set ||
                         (method == Method::cr_mpc && options.rule == Rule::tuned);
    scale_model(model, uses_published_rule(options) || !is_ours);
    scanner.reset(options.screening);
    rows_at_scaling = model.m();
  }

  Model<T> model;
  Scanner<T> scanner;
  Index rows_at_scaling = 0;
};

}  // namespace tallqp::detail
