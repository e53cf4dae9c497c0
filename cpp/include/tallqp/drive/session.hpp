// One problem through its changes and solves: checks it, sets it up, runs the attempts, reports.
#pragma once

#include <algorithm>
#include <memory>
#include <optional>
#include <utility>

#include "tallqp/derivatives/differentiation.hpp"
#include "tallqp/drive/constraint_generation.hpp"
#include "tallqp/drive/message.hpp"
#include "tallqp/drive/report.hpp"
#include "tallqp/drive/rounded_conflict.hpp"
#include "tallqp/drive/vertex.hpp"
#include "tallqp/prepare/budgets.hpp"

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
    start_over(problem, checked_hessian(problem));
    setup_time_ = clock.seconds();
  }

  /// Its P is empty: the model holds that.
  const Problem<T>& problem() const { return stacked_ ? unstacked_ : instance_->model.problem; }

  /// Throws if the method cannot take the problem, below `earlier_rows` that it took already.
  void require_acceptable(const Problem<T>& problem, Index earlier_rows = 0) const {
    const Method method = options_.method;
    require_memory<T>(problem.q.size(), earlier_rows + problem.G.rows(), problem.A.rows(),
                      problem.P.empty() && method == Method::automatic &&
                          DualLp<T>::is_wide(problem, earlier_rows));
    if (options_.vertex) require_linear(problem);
    const bool is_general = method == Method::automatic || method == Method::mehrotra;
    if (!problem.budgets.empty() && (!is_general || uses_published_rule(options_))) {
      refuse("budgets need method auto or mehrotra, with rule tuned or all");
    }
    if (!has_soft_rows(problem)) return;
    if (method == Method::affine_scaling && !problem.max_slope.empty())
      refuse("method affine-scaling takes no max_slope; use auto or mehrotra");
    if (!is_general && method != Method::affine_scaling) {
      refuse("method ", name(method), " takes no soft rows; use auto, mehrotra or affine-scaling");
    }
    crossed_sides(problem);
  }

  /// They may differ from the old ones only in the limits, `tol`, the threads and the output.
  void set_options(Options<T> options) {
    options.validate();
    options_ = std::move(options);
  }

  /// Takes the arrays that `changes` has. The old ones are read once more.
  void update(const Problem<T>& changes) {
    const Stopwatch clock;
    Model<T>& model = instance_->model;
    const Problem<T> old = problem();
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
      if (!instance_->is_scaled()) instance_->rescale(options_);
      convex = check_convexity(*hessian);
    }
    if (!changes.G.empty() || !next.budgets.empty()) {
      // The first pass checks G, and the last solution is the best place for it.
      const Buffer<T> origin(model.n(), T(0));
      start_over(
          next, hessian ? *hessian : model.hessian,
          changes.G.empty() ? nullptr : (memory_.empty() ? origin : memory_.solution.x).data());
    } else {
      model.problem = next;
      model.problem.P = {};
      if (hessian) model.hessian = std::move(*hessian);
      if (!changes.A.empty()) model.load_equalities();
      if (instance_->is_scaled()) scale_cost(model, workers_.watch(), !hessian);
      instance_->scanner.follow(old);
      if (memory_.losses && !memory_.losses->follow(old, next)) memory_.losses.reset();
    }
    instance_->model.convex = convex;
    curvature_checked_ = curvature_checked_ || hessian.has_value();
    if (next.G.rows() != old.G.rows() || next.A.rows() != old.A.rows()) memory_ = {};
    if (!changes.P.empty() || !changes.G.empty() || !changes.A.empty()) memory_.active_set.reset();
    changed_ = true;
    only_grown_ = false;
    setup_time_ += clock.seconds();
  }

  /// The same for a problem that has nothing to learn from the last solution.
  void replace(const Problem<T>& changes) {
    update(changes);
    is_unrelated_ = true;
  }

  /// The point and the multipliers of the last solve, apart from the result that the caller may
  /// have changed. Throws unless it found an optimum, and nothing has changed since.
  Result<T> optimum() const {
    if (changed_ || memory_.empty())
      refuse("gradients need a solve that found an optimum, and no change since");
    const Model<T>& model = instance_->model;
    Candidate<T> point = memory_.solution;
    if (point.implies_slopes) {
      Workers workers;
      Scanner<T> scanner(model.problem, model.column_scale, workers);
      scanner.reset(false);
      Optimality<T>::measure(model, scanner, workers, Standard::answer, point);
    }
    Result<T> result;
    take_point(point, model.m(), result);
    if (stacked_) unstack_result(unstacked_, model.budgets, result);
    return result;
  }

  /// `at` is the `optimum`.
  Gradients<T> gradients(const Result<T>& at, VectorView<T> dx) const {
    Optimum<T> parts{
        at.x, at.z, at.z_box, at.budget_multipliers, {at.budget_z.begin(), at.budget_z.end()}};
    return Differentiation<T>(problem(), instance_->model.hessian, std::move(parts))
        .gradients({dx});
  }

  /// Takes the same problem with rows appended to G.
  void grow(const Problem<T>& grown) {
    const Stopwatch clock;
    if (stacked_) {
      start_over(grown, instance_->model.hessian);
    } else {
      instance_->scanner.follow_growth(std::exchange(instance_->model.problem, grown));
    }
    memory_.losses.reset();
    // Scales from a few rows may not suit many.
    if (grown.G.rows() > 2 * instance_->rows_at_scaling) forget_scales();
    changed_ = true;
    setup_time_ += clock.seconds();
  }

  /// `oracle` is the source of G, if that names its rows on demand.
  Result<T> solve(VectorView<T> x0, OracleRows<T>* oracle = nullptr) {
    const Model<T>& model = instance_->model;
    if (oracle && options_.vertex) refuse("option vertex needs G itself, not rows on demand");
    require_length("x0", x0, model.n(), "variables");
    require_finite("x0", x0);
    const double setup_time = std::exchange(setup_time_, 0);
    const Scope scope(workers_);
    workers_.watch().start(options_.time_limit - setup_time, options_.interrupted);
    Monitor<T> monitor(options_, workers_.watch());
    monitor.say("tallqp: %td variables, %td rows, %td equalities", model.n(), model.m(), model.p());
    std::optional<ConstraintGeneration<T>> generation;
    if (oracle)
      generation.emplace(*oracle, workers_, monitor, options_.method == Method::automatic);

    Candidate<T> start;
    start.set_zero(model);
    if (!x0.empty()) start.x = x0.vector().array();
    start.implies_slopes = has_soft_rows(model.problem);
    std::optional<Judge<T>> judge;
    Status status = Status::numerical_error;
    try {
      if (generation) generation->open(start.x);
      // Stored rows take one round. Those of an oracle take one more each time it names a violated
      // row.
      do {
        if (oracle) release_rows(*oracle);
        judge.emplace(model, instance_->scanner, workers_, tol());
        status = settle(start, std::exchange(x0, {}), *judge, monitor);
      } while (generation && generation->needs_round(status, *judge));
    } catch (const Halt& halt) {
      status = halt.status;
    }
    if (generation && is_limit(status) && generation->best_point()) {
      release_rows(*oracle);
      judge.reset();
      start = *generation->best_point();
    }
    if (!judge) judge.emplace(model, instance_->scanner, workers_, tol());
    const bool is_vertex =
        options_.vertex && status == Status::optimal && move_to_vertex(*judge, workers_);
    if (is_vertex) memory_.solution = judge->answer();
    status = conclude(status, start, *judge);
    Result<T> result = make_result(instance_->scanner, *judge, status, monitor);
    result.message = explain(status, judge->quality(), tol(), options_.method != Method::automatic);
    if (options_.vertex && status == Status::optimal && !is_vertex) result.message = no_vertex;
    if (generation) generation->qualify(result);
    if (stacked_) unstack_result(unstacked_, model.budgets, result);
    result.setup_time = setup_time;
    result.solve_time = workers_.watch().seconds();
    setup_time_ = 0;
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

  T tol() const { return static_cast<T>(options_.tol); }

  static bool is_limit(Status status) {
    return status == Status::iteration_limit || status == Status::time_limit ||
           status == Status::stopped;
  }

  /// Leaves the judge with the point to report. Without a verdict that is no worse than the start.
  Status conclude(Status status, Candidate<T>& start, Judge<T>& judge) {
    workers_.watch().wind_down();
    try {
      if (Candidate<T> point = start; !judge.verdict() || judge.answer().x.empty())
        judge.consider(point);
    } catch (const Halt&) {
      if (judge.answer().x.empty()) judge.keep_unmeasured(start);
    }
    workers_.watch().stop();
    if (status == Status::infeasible) return status;
    judge.settle_for_best();
    return status == Status::inaccurate ? judge.last_word() : status;
  }

  /// One round of attempts, on the rows at hand. `start` is x0, or else zero.
  Status settle(const Candidate<T>& start, VectorView<T> x0, Judge<T>& judge, Monitor<T>& monitor) {
    Model<T>& model = instance_->model;
    // Solving the same problem again starts afresh, so that it gives the same bits.
    if (std::exchange(solved_before_, true) && !changed_) forget_scales();
    if (!std::exchange(changed_, false) || !x0.empty()) memory_ = {};
    workers_.allow(thread_count(model, options_));
    Stage<T> stage(model, instance_->scanner, options_, workers_, monitor, judge);
    if (!x0.empty()) stage.next() = start;
    std::optional<Status> status;
    try {
      // Here rather than in the set-up, so that limits and interrupts apply to them.
      if (!instance_->is_scaled()) instance_->rescale(options_);
      if (!curvature_checked_) model.convex = check_convexity(model.hessian);
      curvature_checked_ = true;
      if (!crossed_sides(model.problem).empty()) {
        if (!reconsider_crossing(stage)) status = Status::infeasible;
      } else if (std::exchange(is_unrelated_, false) ? !restart(stage)
                                                     : memory_.empty() || !resume(stage)) {
        Attempts<T>(stage, {}, memory_).run(x0.empty() ? Buffer<T>() : start.x);
      }
      if (judge.verdict() == Status::infeasible) reconsider_conflict(stage);
    } catch (const Halt& halt) {
      status = halt.status;
    }
    if (!status || !is_limit(*status)) workers_.watch().resume();
    // A limit may have cut short the attempt to sharpen an optimum.
    if (status != Status::stopped && status != Status::infeasible) judge.grant_optimum();
    only_grown_ = true;
    last_violation_ = judge.quality().primal;
    memory_.solution = judge.holds_optimum() && judge.verdict() ? judge.answer() : Candidate<T>();
    return status && !judge.verdict() ? *status : judge.last_word();
  }

  bool resume(Stage<T>& stage) {
    // New rows that the last solution satisfies, with room to spare, change nothing. No room can be
    // asked for if the last solve itself left none.
    const T strictly = tol() / 100;
    if (only_grown_ && !memory_.solution.implies_slopes) {
      Candidate<T> last = memory_.solution;
      if (stage.judge.grant_if_within(last, last_violation_ > strictly ? tol() : strictly))
        return true;
    }
    if (Attempts<T>(stage, {}, memory_).resume()) return true;
    forget_scales();
    instance_->rescale(options_);
    return false;
  }

  bool restart(Stage<T>& stage) {
    if (memory_.active_set && memory_.frame.is_plain() && memory_.active_set->restart(stage))
      return true;
    memory_ = {};
    return false;
  }

  void release_rows(OracleRows<T>& oracle) {
    const Index known = oracle.rows();
    Problem<T> grown = problem();
    grown.h = oracle.release();
    require_acceptable(grown);
    if (oracle.rows() > known) grow(grown);
  }

  static Problem<T> overlay(Problem<T> problem, const Problem<T>& changes) {
    const auto take = [&](auto... members) {
      ((problem.*members = (changes.*members).empty() ? problem.*members : changes.*members), ...);
    };
    using Data = Problem<T>;
    take(&Data::P, &Data::q, &Data::G, &Data::A, &Data::b, &Data::lb, &Data::ub, &Data::budgets);
    for (const auto member : row_vectors<T>) take(member);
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
    const std::string flaw = find_nonconvexity(hessian, instance_->model.column_scale, workers_);
    if (!flaw.empty() && options_.method != Method::interior_newton) {
      refuse("P is not positive semidefinite: ", flaw,
             "; method interior-newton finds a local minimum of a nonconvex problem");
    }
    return flaw.empty();
  }

  /// With `checked_at`, takes the first pass over G there. If that throws, nothing has changed.
  void start_over(const Problem<T>& problem, Hessian<T> hessian, const T* checked_at = nullptr) {
    auto stacked = problem.budgets.empty()
                       ? nullptr
                       : std::make_unique<OwnedProblem<T>>(stack_budgets(problem));
    auto instance = std::make_unique<Instance<T>>(stacked ? stacked->problem : problem,
                                                  std::move(hessian), workers_);
    if (stacked) instance->model.budgets = stacked->budgets;
    checked_at == nullptr ? instance->postpone_scaling(options_) : instance->rescale(options_);
    if (checked_at != nullptr) instance->scanner.survey_at(checked_at);
    if (stacked) {
      unstacked_ = problem;
      unstacked_.P = {};
      unstacked_.A = instance->model.problem.A;
      memory_ = {};
    }
    memory_.losses.reset();
    stacked_ = std::move(stacked);
    instance_ = std::move(instance);
  }

  void forget_scales() {
    memory_.active_set.reset();
    instance_->postpone_scaling(options_);
  }

  Options<T> options_;
  Workers workers_;
  std::unique_ptr<Instance<T>> instance_;
  std::unique_ptr<OwnedProblem<T>> stacked_;  // The model's problem, if the caller's has budgets.
  Problem<T> unstacked_;
  Memory<T> memory_;
  bool curvature_checked_ = false;
  bool solved_before_ = false;
  bool changed_ = false;
  bool is_unrelated_ = false;
  bool only_grown_ = true;
  T last_violation_ = 0;
  double setup_time_ = 0;
};

}  // namespace tallqp::detail
