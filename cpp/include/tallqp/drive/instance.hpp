// A checked and scaled problem with its scanner: the set-up that solves share.
#pragma once

#include "tallqp/options.hpp"
#include "tallqp/prepare/scaling.hpp"
#include "tallqp/prepare/validate.hpp"
#include "tallqp/rows/scanner.hpp"

namespace tallqp::detail {

template <class T>
class Instance {
 public:
  explicit Instance(Workers& workers) : scanner(model.problem, model.column_scale, workers) {}

  /// The problem's shapes and vectors are valid.
  void load(const Problem<T>& problem, const Options<T>& options) {
    model.problem = problem;
    model.hessian.assign(problem.P, model.n());
    model.load_equalities();
    rescale(options);
  }

  void rescale(const Options<T>& options) {
    scale_model(model, options.rule != Rule::tuned && (options.rule != Rule::all || options.method == Method::cr_mpc));
    scanner.reset(options.screening);
  }

  Model<T> model;
  Scanner<T> scanner;
};

}  // namespace tallqp::detail
