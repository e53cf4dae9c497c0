// One problem through its solves: checks it, sets it up, runs the strategy and reports.
#pragma once

#include <algorithm>
#include <optional>
#include <utility>
#include <vector>

#include "tallqp/drive/report.hpp"
#include "tallqp/drive/strategy.hpp"

namespace tallqp::detail {

template <class T>
class Session {
 public:
  Session(const Problem<T>& problem, Options<T> options)
      : options_(std::move(options)), instance_(workers_) {
    options_.validate();
    replace(problem);
  }

  const Problem<T>& problem() const { return instance_.model.problem; }
  Options<T>& options() { return options_; }

  /// Starts afresh on another problem. If it is refused, the old one stays.
  void replace(const Problem<T>& problem) {
    Watch clock;
    clock.start(0, {});
    validate_shapes(problem);
    validate_vectors(problem);
    if (!problem.P.empty()) require_memory_for_order<T>(problem.q.size());
    require_finite("P", problem.P);
    require_finite("A", problem.A);
    require_symmetric(problem.P);
    if (has_soft_rows(problem) && options_.method == Method::cr_mpc) {
      refuse("method cr-mpc takes no soft rows; use auto or mehrotra");
    }
    crossed_ = crossed_sides(problem);
    instance_.load(problem, options_);
    convexity_checked_ = false;
    setup_time_ = clock.seconds();
  }

  Result<T> solve(VectorView<T> x0) {
    const Model<T>& model = instance_.model;
    require_length("x0", x0, model.n(), "variables");
    require_finite("x0", x0);
    const ThreadScope scope(workers_, thread_count());
    Watch& watch = workers_.watch();
    watch.start(options_.time_limit - setup_time_, options_.interrupted);
    Judge<T> judge(model, instance_.scanner, workers_, static_cast<T>(options_.tol));
    Monitor<T> monitor(options_, watch);
    monitor.say("tallqp: %td variables, %td rows, %td equalities", model.n(), model.m(), model.p());
    const Status status = run(x0, judge, monitor);

    Result<T> result = make_result(model, judge, status);
    if (!crossed_.empty()) {
      result.certificate = zero_certificate(model);
      result.certificate->conflicts = crossed_;
    }
    result.iterations = monitor.iterations();
    result.history = std::move(monitor.history());
    result.method = result.history.empty() || options_.method != Method::automatic
                        ? options_.method
                        : result.history.back().method;
    result.setup_time = std::exchange(setup_time_, 0);
    result.solve_time = watch.seconds();
    monitor.say("%s after %td iterations and %.3g s, objective %.10g", name(status),
                result.iterations, result.setup_time + result.solve_time, double(result.objective));
    return result;
  }

 private:
  /// No thread outlives a solve, however it ends.
  class ThreadScope {
   public:
    ThreadScope(Workers& workers, int threads) : workers_(workers) { workers.allow(threads); }
    ThreadScope(const ThreadScope&) = delete;
    ThreadScope& operator=(const ThreadScope&) = delete;
    ThreadScope(ThreadScope&&) = delete;
    ThreadScope& operator=(ThreadScope&&) = delete;
    ~ThreadScope() { workers_.dismiss(); }

   private:
    Workers& workers_;
  };

  int thread_count() const {
    // Starting a thread costs as much as solving a small problem.
    const auto n = double(instance_.model.n());
    if (double(instance_.model.m()) * n + n * n * n / 4 < 1.5e6) return 1;
    const Index wanted = options_.threads > 0 ? options_.threads : std::min(usable_cores(), 8);
    return static_cast<int>(std::min<Index>(wanted, 256));
  }

  Status run(VectorView<T> x0, Judge<T>& judge, Monitor<T>& monitor) {
    const Model<T>& model = instance_.model;
    Buffer<T> guess;
    if (!x0.empty()) {
      judge.latest().x = x0.vector().array();
      guess = x0.vector().array() / model.column_scale.array();
    }
    std::optional<Status> status;
    try {
      if (!convexity_checked_) require_convex(model.hessian, workers_);
      convexity_checked_ = true;
      Context<T> context{model, options_, instance_.scanner, workers_, monitor, judge};
      if (crossed_.empty()) Strategy<T>(context, {}).run(guess);
    } catch (const Halt& halt) {
      status = halt.status;
    }
    workers_.watch().disarm();
    if (judge.verdict()) status = judge.verdict();
    if (!crossed_.empty()) status = Status::infeasible;
    if (!status) return judge.last_word();
    judge.choose_best();
    return *status;
  }

  Options<T> options_;
  Workers workers_;
  Instance<T> instance_;
  std::vector<Conflict> crossed_;
  bool convexity_checked_ = false;
  double setup_time_ = 0;
};

}  // namespace tallqp::detail
