// One problem through its changes and solves: checks it, sets it up, runs the strategy, reports.
#pragma once

#include <algorithm>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "tallqp/drive/framing.hpp"
#include "tallqp/drive/message.hpp"
#include "tallqp/drive/report.hpp"
#include "tallqp/drive/suitability.hpp"

namespace tallqp::detail {

template <class T>
class Session {
 public:
  Session(const Problem<T>& problem, Options<T> options) : options_(std::move(options)) {
    const Stopwatch clock;
    options_.validate();
    validate_shapes(problem);
    validate_vectors(problem);
    require_acceptable(problem);
    require_finite("A", problem.A);
    instance_ =
        std::make_unique<Instance<T>>(problem, checked_hessian(problem), options_, workers_);
    setup_time_ = clock.seconds();
  }

  /// Its P is empty: the model holds that.
  const Problem<T>& problem() const { return instance_->model.problem; }

  /// Throws if the method cannot take the problem, below `earlier_rows` that it took already.
  void require_acceptable(const Problem<T>& problem, Index earlier_rows = 0) const {
    if (!problem.P.empty() || options_.method != Method::automatic ||
        !DualLp<T>::is_wide(problem, earlier_rows)) {
      require_memory_for_order<T>(problem.q.size());
    }
    require_suitable_method(problem, earlier_rows + problem.G.rows(), options_.method);
    if (has_soft_rows(problem)) crossed_sides(problem);
  }

  /// Takes the arrays that `changes` has. The old ones are read once more.
  void update(const Problem<T>& changes) {
    const Stopwatch clock;
    Model<T>& model = instance_->model;
    const Problem<T> old = model.problem;
    const Problem<T> next = overlay(old, changes);
    if (next.q.size() != model.n()) require_length("q", next.q, model.n(), "variables");
    validate_shapes(next);
    validate_vectors(changes);
    require_finite("A", changes.A);
    require_acceptable(next);
    std::optional<Hessian<T>> hessian;
    bool convex = model.convex;
    if (!changes.P.empty()) {
      hessian = checked_hessian(next);
      convex = check_convexity(*hessian);
    }
    if (!changes.G.empty()) {
      auto fresh = std::make_unique<Instance<T>>(next, hessian ? *hessian : model.hessian, options_,
                                                 workers_);
      // The first pass checks G, and the last solution is the best place for it.
      const Buffer<T> origin(model.n(), T(0));
      fresh->scanner.survey_at((memory_.empty() ? origin : memory_.solution.x).data());
      instance_ = std::move(fresh);
    } else {
      model.problem = next;
      model.problem.P = {};
      if (hessian) model.hessian = std::move(*hessian);
      if (!changes.A.empty()) model.load_equalities();
      scale_cost(model);
      instance_->scanner.follow(old);
    }
    instance_->model.convex = convex;
    curvature_checked_ = curvature_checked_ || hessian.has_value();
    if (next.G.rows() != old.G.rows() || next.A.rows() != old.A.rows()) memory_ = {};
    if (!changes.P.empty() || !changes.G.empty() || !changes.A.empty()) memory_.active_set.reset();
    changed_ = true;
    only_grown_ = false;
    setup_time_ += clock.seconds();
  }

  /// Takes the same problem with rows appended to G.
  void grow(const Problem<T>& grown) {
    const Stopwatch clock;
    const Problem<T> old = std::exchange(instance_->model.problem, grown);
    instance_->scanner.follow_growth(old);
    // Scales from a few rows may not suit many.
    if (grown.G.rows() > 2 * instance_->rows_at_scaling) rescale();
    changed_ = true;
    setup_time_ += clock.seconds();
  }

  Result<T> solve(VectorView<T> x0) {
    const Model<T>& model = instance_->model;
    require_length("x0", x0, model.n(), "variables");
    require_finite("x0", x0);
    // Solving the same problem again starts afresh, so that it gives the same bits.
    const bool reused = std::exchange(solved_before_, true);
    if (reused && !changed_) rescale();
    if (!std::exchange(changed_, false) || !x0.empty()) memory_ = {};

    const ThreadScope scope(workers_, thread_count());
    Watch& watch = workers_.watch();
    watch.start(options_.time_limit - setup_time_, options_.interrupted);
    Judge<T> judge(model, instance_->scanner, workers_, static_cast<T>(options_.tol));
    Monitor<T> monitor(options_, watch);
    monitor.say("tallqp: %td variables, %td rows, %td equalities", model.n(), model.m(), model.p());
    const std::vector<Conflict> crossed = crossed_sides(model.problem);
    const Status status = run(x0, !crossed.empty(), judge, monitor);
    only_grown_ = true;
    memory_.solution = judge.holds_optimum() && judge.verdict() ? judge.answer() : Candidate<T>();

    Result<T> result = make_result(model, instance_->scanner, judge, status);
    result.message = explain(status, judge.quality(), static_cast<T>(options_.tol),
                             options_.method != Method::automatic);
    if (!crossed.empty()) {
      result.certificate = zero_certificate(model);
      result.certificate->conflicts = crossed;
    }
    result.method = monitor.method();
    result.iterations = monitor.iterations();
    result.history = std::move(monitor.history());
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
    ~ThreadScope() {
      workers_.dismiss();
      workers_.allow(1);
      workers_.watch().disarm();
    }

   private:
    Workers& workers_;
  };

  static Problem<T> overlay(Problem<T> problem, const Problem<T>& changes) {
    const auto take = [&](auto... members) {
      ((problem.*members = (changes.*members).empty() ? problem.*members : changes.*members), ...);
    };
    using Data = Problem<T>;
    take(&Data::P, &Data::q, &Data::G, &Data::h, &Data::A, &Data::b, &Data::lb, &Data::ub,
         &Data::h_lower, &Data::penalty, &Data::quadratic_penalty);
    return problem;
  }

  static Hessian<T> checked_hessian(const Problem<T>& problem) {
    require_finite("P", problem.P);
    Hessian<T> hessian(problem.P, problem.q.size());
    if (hessian.is_dense()) require_symmetric(problem.P);
    return hessian;
  }

  /// Throws if P is not convex and the method needs it to be.
  bool check_convexity(const Hessian<T>& hessian) {
    const std::string flaw = find_nonconvexity(hessian, workers_);
    if (!flaw.empty() && options_.method != Method::interior_newton) {
      refuse("P is not positive semidefinite: ", flaw,
             "; method interior-newton finds a local minimum of a nonconvex problem");
    }
    return flaw.empty();
  }

  void rescale() {
    memory_.active_set.reset();
    instance_->rescale(options_);
  }

  int thread_count() const {
    // Even asking how many cores there are would slow a small problem.
    const auto n = double(instance_->model.n());
    if (double(instance_->model.m()) * n + n * n * n / 4 < 7e5) return 1;
    const Index wanted = options_.threads > 0 ? options_.threads : std::min(usable_cores(), 8);
    return static_cast<int>(std::min<Index>(wanted, 256));
  }

  Status run(VectorView<T> x0, bool crossed, Judge<T>& judge, Monitor<T>& monitor) {
    if (!x0.empty()) judge.latest().x = x0.vector().array();
    std::optional<Status> status;
    try {
      // Here rather than in the set-up, so that limits and interrupts apply to it.
      if (!curvature_checked_) instance_->model.convex = check_convexity(instance_->model.hessian);
      curvature_checked_ = true;
      if (!crossed) run_methods(x0, judge, monitor);
    } catch (const Halt& halt) {
      status = halt.status;
    }
    workers_.watch().disarm();
    // A limit may have cut short the attempt to sharpen an optimum.
    if (!judge.verdict() && status != Status::stopped) judge.grant_held_optimum();
    if (judge.verdict()) status = judge.verdict();
    if (crossed) status = Status::infeasible;
    if (!status) return judge.last_word();
    judge.choose_best();
    return *status;
  }

  void run_methods(VectorView<T> x0, Judge<T>& judge, Monitor<T>& monitor) {
    const Model<T>& model = instance_->model;
    Context<T> context{model, options_, instance_->scanner, workers_, monitor, judge};
    if (!memory_.empty()) {
      // New rows that the last solution satisfies, with room to spare, change nothing.
      if (only_grown_ && judge.grant_if_within(Candidate<T>(memory_.solution), T(0.01))) return;
      if (Framing<T>(context, {}, memory_).resume()) return;
      rescale();
    }
    Framing<T>(context, {}, memory_).run(x0);
  }

  Options<T> options_;
  Workers workers_;
  std::unique_ptr<Instance<T>> instance_;
  Memory<T> memory_;
  bool curvature_checked_ = false;
  bool solved_before_ = false;
  bool changed_ = false;
  bool only_grown_ = true;
  double setup_time_ = 0;
};

}  // namespace tallqp::detail
