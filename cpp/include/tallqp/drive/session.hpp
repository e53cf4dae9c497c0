// The caller's side of the solves of one problem: the options, the clock, the threads, an oracle's
// rounds, and the result.
#pragma once

#include <optional>
#include <utility>

#include "tallqp/drive/constraint_generation.hpp"
#include "tallqp/drive/workspace.hpp"

namespace tallqp::detail {

template <class T>
class Session {
 public:
  Session(const Problem<T>& problem, Options<T> options,
          Presolving presolving = Presolving::where_promising)
      : options_(validated(std::move(options))),
        workspace_(problem, options_, workers_, presolving),
        setup_time_(since_creation_.seconds()) {}

  const Workspace<T>& workspace() const { return workspace_; }
  std::optional<Result<T>> presolved_result() { return workspace_.presolved_result(); }

  /// They may differ from the old ones only in the limits, `tol`, the threads and the output.
  void set_options(Options<T> options) { options_ = validated(std::move(options)); }

  /// Calls `change(workspace)`, whose time counts as the next solve's set-up.
  template <class Change>
  void set_up(const Change& change) {
    const Stopwatch clock;
    change(workspace_);
    setup_time_ += clock.seconds();
  }

  /// `oracle` is the source of G, if that names its rows on demand.
  Result<T> solve(VectorView<T> x0, OracleRows<T>* oracle = nullptr) {
    const Model<T>& model = workspace_.model();
    if (oracle && options_.vertex) refuse("option vertex needs G itself, not rows on demand");
    require_length("x0", x0, model.n(), "variables");
    require_finite("x0", x0);
    const double setup_time = std::exchange(setup_time_, 0);
    const Scope scope(workers_);
    workers_.watch().start(options_.time_limit - setup_time, options_.interrupted);
    Monitor<T> monitor(options_, workers_.watch());
    monitor.say("tallqp: %td variables, %td rows, %td equalities", model.n(), model.m(), model.p());
    if (model.cones() > 0) monitor.say("and %td cones", model.cones());
    std::optional<ConstraintGeneration<T>> generation;
    if (oracle)
      generation.emplace(*oracle, workers_, monitor, options_.method == Method::automatic);
    Candidate<T> start = workspace_.start_at(x0);
    std::optional<Judge<T>> judge;
    Status status = Status::numerical_error;
    try {
      if (generation) generation->open(start.x);
      // Stored rows take one round. Those of an oracle take one more each time it names a violated
      // row.
      for (bool again = true; again;) {
        if (oracle) release_rows(*oracle);
        Judge<T>& of_round = workspace_.start_judge(judge);
        status = workspace_.settle(std::exchange(x0, {}), of_round, monitor);
        again = generation && generation->needs_round(status, of_round);
      }
    } catch (const Halt& halt) {
      status = halt.status;
    }
    if (generation && is_limit(status) && generation->best_point()) {
      release_rows(*oracle);
      judge.reset();
      start = *generation->best_point();
    }
    Judge<T>& last = judge ? *judge : workspace_.start_judge(judge);
    status = workspace_.conclude(status, std::move(start), last);
    workers_.watch().stop();
    Result<T> result = workspace_.report(last, status);
    monitor.describe(result);
    if (generation) generation->qualify(result);
    result.setup_time = setup_time;
    monitor.say("%s after %td iterations and %.3g s, objective %.10g", name(result.status),
                result.iterations, result.setup_time + result.solve_time, double(result.objective));
    return result;
  }

 private:
  /// No thread outlives a solve, however it ends.
  struct Scope : Immovable {
    explicit Scope(Workers& used) : workers(used) {}
    ~Scope() {
      workers.allow(1);
      workers.watch().stop();
    }
    Workers& workers;
  };

  static Options<T> validated(Options<T> options) {
    options.validate();
    return options;
  }

  void release_rows(OracleRows<T>& oracle) {
    const Index known = oracle.rows();
    Problem<T> grown = workspace_.problem();
    grown.h = oracle.release();
    workspace_.require_acceptable(grown);
    if (oracle.rows() > known) workspace_.grow(grown);
  }

  Stopwatch since_creation_;
  Options<T> options_;
  Workers workers_;
  Workspace<T> workspace_;
  double setup_time_;
};

}  // namespace tallqp::detail
