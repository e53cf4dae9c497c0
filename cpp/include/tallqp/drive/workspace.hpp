// One problem through its changes: checks it, sets it up, runs the attempts, and keeps what the
// next solve can use.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "tallqp/derivatives/differentiation.hpp"
#include "tallqp/drive/attempts.hpp"
#include "tallqp/drive/message.hpp"
#include "tallqp/drive/report.hpp"
#include "tallqp/drive/rounded_conflict.hpp"
#include "tallqp/drive/small_problem.hpp"
#include "tallqp/prepare/budgets.hpp"
#include "tallqp/prepare/convexity.hpp"
#include "tallqp/prepare/linear_solver.hpp"

namespace tallqp::detail {

template <class T>
class Workspace : Immovable {
 public:
  /// The options are valid. They and the workers outlive this. `extensions` may be null.
  Workspace(const Problem<T>& problem, const Options<T>& options, Workers& workers,
            const Extensions<T>* extensions, Presolving presolving)
      : options_(options), workers_(workers), extensions_(extensions), presolving_(presolving) {
    if (!extensions && (options.vertex || asks_for_published_method(options)))
      refuse("option vertex and the papers' methods and rules need tallqp.hpp, not core.hpp");
    validate(problem, problem);
    start_over(problem, checked_hessian(problem));
    if (options.vertex) extensions_->require_linear(problem, model().hessian);
  }

  /// Its P is empty: the model holds that.
  const Problem<T>& problem() const { return stacked_ ? unstacked_ : model().problem; }
  const Model<T>& model() const { return instance_->model; }

  /// Throws if the method cannot take the problem, below `earlier_rows` that it took already.
  void require_acceptable(const Problem<T>& problem, Index earlier_rows = 0) const {
    if (earlier_rows > 0 ? model().is_dense : !may_presolve(problem) && !is_sparse(problem))
      require_memory_for(problem, earlier_rows);
    if (options_.vertex) extensions_->require_linear(problem, {});
    if (!problem.budgets.empty() && !is_general(options_))
      refuse("budgets need method auto or mehrotra, with rule tuned or all");
    if (!problem.cones.empty() && !is_general(options_))
      refuse("cones need method auto or mehrotra, with rule tuned or all");
    if (!problem.cones.empty() && options_.vertex)
      refuse("option vertex is for an LP, but the problem has cones");
    if (!has_soft_rows(problem)) return;
    const Method method = options_.method;
    if (method == Method::affine_scaling && !problem.max_slope.empty())
      refuse("method affine-scaling takes no max_slope; use auto or mehrotra");
    if (method != Method::automatic && method != Method::mehrotra &&
        method != Method::affine_scaling)
      refuse("method ", name(method), " takes no soft rows; use auto, mehrotra or affine-scaling");
    crossed_sides(problem);
  }

  /// Takes the arrays that `changes` has. The old ones are read once more. An `unrelated` problem
  /// has nothing to learn from the last solution.
  void update(const Problem<T>& changes, bool unrelated = false) {
    Model<T>& model = instance_->model;
    const Problem<T> old = problem();
    const Problem<T> next = overlay(old, changes);
    if (next.q.size() != model.n()) require_length("q", next.q, model.n(), "variables");
    validate(next, changes);
    require_finite_cones(changes);
    std::optional<Hessian<T>> hessian;
    bool convex = model.convex;
    if (has_hessian(changes)) hessian = checked_hessian(next);
    if (hessian && options_.vertex) extensions_->require_linear(next, *hessian);
    const bool is_set_up = model.is_dense || !may_presolve(next);
    if (hessian && is_set_up) {
      chooses_sparse(overlay(next, {}), &*hessian, options_) ? hessian->make_sparse()
                                                             : hessian->make_dense();
      // Units matter only where the diagonal may be noise.
      if (!instance_->is_scaled() && !(hessian->diagonal().array() > 0).all()) instance_->rescale();
      convex = check_convexity(*hessian);
    }
    is_curvature_checked_ = hessian ? is_set_up : is_curvature_checked_;
    if (!changes.G.empty() || !next.budgets.empty() || !changes.cones.empty()) {
      // The first pass checks G, and the last solution is the best place for it.
      const Buffer<T> origin(model.n(), T(0));
      start_over(
          next, hessian ? *hessian : model.hessian,
          changes.G.empty() ? nullptr : (memory_.empty() ? origin : memory_.solution.x).data());
    } else {
      model.problem = next;
      if (hessian) model.hessian = std::move(*hessian);
      has_equalities(changes) ? model.load_equalities() : model.forget_given_hessian();
      if (model.is_dense) store(is_sparse(problem()));
      if (instance_->is_scaled()) scale_cost(model, workers_.watch(), !hessian);
      instance_->scanner.follow(old);
      if (memory_.losses && !extensions_->follow(*memory_.losses, old, next))
        memory_.losses.reset();
    }
    instance_->model.convex = convex;
    if (next.G.rows() != old.G.rows() || next.b.size() != old.b.size() ||
        !have_same_shapes(next.cones, old.cones))
      memory_ = {};
    if (hessian || !changes.G.empty() || has_equalities(changes)) {
      memory_.active_set.reset();
      small_qp_.forget();
      has_presolve_failed_ = false;
    }
    is_changed_ = true;
    is_only_grown_ = false;
    is_unrelated_ = unrelated;
  }

  /// Takes the same problem with rows appended to G.
  void grow(const Problem<T>& grown) {
    if (stacked_) {
      start_over(grown, model().hessian);
    } else {
      instance_->scanner.follow_growth(std::exchange(instance_->model.problem, grown));
    }
    array_ = {};
    small_qp_.forget();
    memory_.losses.reset();
    // Scales from a few rows may not suit many.
    if (grown.G.rows() > 2 * instance_->rows_at_scaling) forget_scales();
    is_changed_ = true;
  }

  /// Where its variables stand in the caller's problem, for messages.
  void place_variables(const Buffer<Index>& places) { places_ = places; }

  Judge<T>& start_judge(std::optional<Judge<T>>& judge) {
    return judge.emplace(model(), instance_->scanner, workers_, tol());
  }

  /// At x0, or else at zero.
  Candidate<T> start_at(VectorView<T> x0) const {
    Candidate<T> start;
    start.set_zero(model());
    if (!x0.empty()) start.x = x0.vector().array();
    start.implies_slopes = has_soft_rows(model().problem);
    return start;
  }

  /// One round of attempts, on the rows at hand. A problem that is `derived` from another has a
  /// `parent`.
  Status settle(VectorView<T> x0, Judge<T>& judge, Monitor<T>& monitor, Stage<T>* parent = nullptr,
                const DerivedProblem<T>* derived = nullptr) {
    // Solving the same problem again starts afresh, so that it gives the same bits.
    if (std::exchange(was_solved_, true) && !is_changed_) {
      if (!array_.empty()) instance_->model.problem.G = std::exchange(array_, {});
      forget_scales();
    }
    if (!std::exchange(is_changed_, false) || !x0.empty()) memory_ = {};
    workers_.allow(thread_count(model(), options_));
    std::optional<Status> status;
    try {
      if (parent != nullptr || !try_small_qp(judge, monitor)) {
        Stage<T> stage(model(), instance_->scanner, options_, workers_, monitor, judge);
        stage.extensions = extensions_;
        if (parent != nullptr) stage.derive_from(*parent, *derived);
        if (!x0.empty()) stage.next() = start_at(x0);
        if (!try_presolve(stage, x0)) try_as_given(stage, x0);
      }
    } catch (const Halt& halt) {
      status = halt.status;
    }
    if (const std::optional<Status> halt = monitor.take_halt()) status = halt;
    if (!status || !is_limit(*status)) workers_.watch().resume();
    // A limit may have cut short the attempt to sharpen an optimum.
    if (status != Status::stopped) judge.grant_optimum();
    is_only_grown_ = true;
    last_violation_ = judge.quality().primal;
    judge.holds_optimum() && judge.verdict() ? memory_.solution = judge.answer()
                                             : memory_.solution = {};
    return status && !judge.verdict() ? *status : judge.last_word();
  }

  /// Leaves the judge with the point to report. Without a verdict that is no worse than the one
  /// that `start()` gives.
  template <class Start>
  Status conclude(Status status, const Start& start, Judge<T>& judge) {
    is_vertex_ = options_.vertex && status == Status::optimal &&
                 (is_presolved_
                      ? presolver_->found_vertex()
                      : extensions_->move_to_vertex(judge, instance_->scanner, options_, workers_));
    if (is_vertex_) memory_.solution = judge.answer();
    workers_.watch().wind_down();
    try {
      if (!judge.verdict() || judge.answer().x.empty()) {
        Candidate<T> point = start();
        judge.consider(point);
      }
    } catch (const Halt&) {  // NOLINT(bugprone-empty-catch): the judge has kept some point.
    }
    judge.settle_for_best();
    return status == Status::inaccurate ? judge.last_word() : status;
  }
  bool is_vertex() const { return is_vertex_; }

  /// All but what the monitor and the clock know.
  void report(const Judge<T>& judge, Status status, Result<T>& result) {
    write_result(instance_->scanner, judge, status, result, spare_certificate_);
    explain(status, judge.quality(), tol(), options_, result.message);
    if (options_.vertex && status == Status::optimal && !is_vertex_) result.message = no_vertex;
    if (stacked_) unstack_result(unstacked_, model().budgets, result);
  }

  /// Gives a result the memory that any later report to it needs.
  void make_room(Result<T>& result) {
    const Model<T>& own = model();
    Certificate<T>& certificate = result.certificate ? *result.certificate : spare_certificate_;
    if (!result.certificate && (certificate.x.size() == 0 || certificate.z.size() != own.m()))
      clear_certificate(own, certificate);
    certificate.conflicts.reserve(std::size_t(own.m() + own.p() + 2 * own.n()));
    result.message.reserve(longest_message);
  }

  /// That of the last solve's presolved problem, if it had one. It can be taken once.
  std::optional<Result<T>> presolved_result() {
    return presolver_ ? presolver_->tall_result() : std::nullopt;
  }

  /// The point and the multipliers of the last solve, apart from the result that the caller may
  /// have changed. Throws unless it found an optimum, and nothing has changed since.
  Result<T> optimum() const {
    if (!problem().cones.empty()) refuse("a problem with cones has no gradients");
    if (is_changed_ || memory_.empty())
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
    const bool is_dense = !is_sparse(problem());
    if (is_dense) require_memory_for(problem());
    Model<T> model(problem(), instance_->model.hessian);
    is_dense ? model.make_dense() : model.make_sparse();
    Optimum<T> parts{
        at.x, at.z, at.z_box, at.budget_multipliers, {at.budget_z.begin(), at.budget_z.end()}};
    return Differentiation<T>(model, std::move(parts)).gradients({dx});
  }

 private:
  T tol() const { return static_cast<T>(options_.tol); }

  bool may_presolve(const Problem<T>& problem) const {
    return extensions_ && problem.budgets.empty() &&
           extensions_->may_presolve(problem, options_, presolving_);
  }

  bool is_sparse(const Problem<T>& problem) const {
    return chooses_sparse(problem, instance_ ? &model().hessian : nullptr, options_);
  }

  /// Each form has its own scales, frames and band.
  void store(bool sparse) {
    Model<T>& model = instance_->model;
    if (model.is_dense == sparse) {
      forget_scales();
      memory_.frame = {};
      memory_.losses.reset();
    }
    if (!model.is_dense && !sparse) require_memory_for(problem());
    sparse ? model.make_sparse() : model.make_dense();
  }

  /// Each iteration on a sparse system scans G, which should cost only its nonzeros.
  void drop_zeros() {
    Rows<T>& G = instance_->model.problem.G;
    const RowSource<T>& source = *G.detail_source();
    const double entries = estimate_entries(G);
    if (!source.is_array() || is_full(entries, G.rows(), G.cols())) return;
    array_ = std::exchange(G, Rows<T>(copy_nonzeros(source, entries, workers_.watch())));
    forget_scales();
  }

  /// Of the values, only those in `changes` are new.
  void validate(const Problem<T>& problem, const Problem<T>& changes) const {
    validate_shapes(problem);
    require_acceptable(problem);
    validate_values(changes, problem.q.size());
  }

  void require_memory_for(const Problem<T>& problem, Index earlier_rows = 0) const {
    const Index n = problem.q.size();
    const Index m = earlier_rows + problem.G.rows();
    if (bytes_for_order<T>(n + problem.b.size()) < surely_fitting_bytes) return;
    Shape shape = shape_of(problem, instance_ ? &model().hessian : nullptr);
    shape.m = m;
    require_memory<T>(n, m, shape.p,
                      options_.method == Method::automatic && shape.goes_through_dual());
  }

  // These two are true if no other attempt should follow.

  bool try_small_qp(Judge<T>& judge, Monitor<T>& monitor) {
    if (!is_small_qp(model(), options_) || !crossed_sides(model().problem).empty() ||
        !small_qp_.factor(model()))
      return false;
    is_curvature_checked_ = true;
    is_presolved_ = false;
    using Start = typename SmallQp<T>::Start;
    const Start start = is_unrelated_     ? Start::in_batch
                        : memory_.empty() ? Start::cold
                                          : Start::warm;
    return solve_small_qp(small_qp_, start, *instance_, judge, monitor, workers_.watch());
  }

  bool try_presolve(Stage<T>& stage, VectorView<T> x0) {
    is_presolved_ = false;
    // A few steps from the last solution take less than a presolve does.
    const bool follows = !memory_.empty() && presolving_ != Presolving::always &&
                         ActiveSet<T>::can_follow(model()) && !is_sparse(problem());
    if (has_presolve_failed_ || follows || !may_presolve(problem())) return false;
    is_presolved_ = true;
    memory_.active_set.reset();
    memory_.rows.clear();
    if (!presolver_) presolver_ = extensions_->presolver(presolving_);
    if (presolver_->run(stage, *instance_, x0, !memory_.empty())) return true;
    is_presolved_ = false;
    has_presolve_failed_ = !presolver_->has_solved();
    return false;
  }

  void try_as_given(Stage<T>& stage, VectorView<T> x0) {
    const bool sparse = is_sparse(problem());
    try_stored(sparse, stage, x0);
    if (stage.is_over() || options_.linear_solver != LinearSolver::automatic) return;
    // Only dense frames can mend columns that nearly depend on each other.
    const Index n = model().n();
    const bool tries_other =
        sparse
            ? n <= most_retried_variables() && fits_in_memory(bytes_for_order<T>(n + model().p()))
            : TallDual<T>::is_worthwhile(model()) && is_sparse_after_dual(n, options_);
    if (!tries_other) return;
    memory_ = {};
    stage.shortfall.reset();
    stage.may_reframe = true;
    try_stored(!sparse, stage, x0);
  }

  void try_stored(bool sparse, Stage<T>& stage, VectorView<T> x0) {
    stage.monitor.say("the Newton system is %s", sparse ? "sparse" : "dense");
    // Here rather than in the constructor, so that limits and interrupts apply to the set-up.
    store(sparse);
    if (sparse) drop_zeros();
    if (!instance_->is_scaled()) instance_->rescale();
    if (!is_curvature_checked_) instance_->model.convex = check_convexity(model().hessian);
    is_curvature_checked_ = true;
    if (!crossed_sides(model().problem).empty())
      return void(reconsider_crossing(stage) || stage.judge.grant_crossed());
    if (std::exchange(is_unrelated_, false) ? !restart(stage) : memory_.empty() || !resume(stage))
      Attempts<T>(stage, {}, memory_).run(x0.empty() ? Buffer<T>() : start_at(x0).x);
    if (stage.judge.verdict() == Status::infeasible && !stage.is_halted())
      reconsider_conflict(stage);
  }

  bool resume(Stage<T>& stage) {
    // New rows that the last solution satisfies, with room to spare, change nothing. No room can be
    // asked for if the last solve itself left none.
    const T strictly = tol() / 100;
    if (is_only_grown_ && !memory_.solution.implies_slopes) {
      Candidate<T> last = memory_.solution;
      if (stage.judge.grant_if_within(last, last_violation_ > strictly ? tol() : strictly))
        return true;
    }
    if (Attempts<T>(stage, {}, memory_).resume()) return true;
    forget_scales();
    instance_->rescale();
    return false;
  }

  bool restart(Stage<T>& stage) {
    if (memory_.active_set && memory_.frame.is_plain() &&
        (memory_.active_set->restart(stage) || stage.is_halted()))
      return true;
    memory_ = {};
    return false;
  }

  /// Its P is that of `changes`, or none.
  static Problem<T> overlay(Problem<T> problem, const Problem<T>& changes) {
    problem.P = {};
    problem.sparse_P = {};
    replace_given(problem, changes);
    return problem;
  }

  /// Throws if P is not convex and the method needs it to be.
  bool check_convexity(const Hessian<T>& hessian) {
    const std::string flaw = find_nonconvexity(hessian, model().column_scale, places_, workers_);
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
    auto instance = std::make_unique<Instance<T>>(
        Model<T>(stacked ? stacked->problem : problem, std::move(hessian)), options_, workers_);
    if (stacked) instance->model.budgets = stacked->budgets;
    Model<T>& made = instance->model;
    made.is_dense = false;
    if (!may_presolve(problem)) {
      const bool sparse = stacked ? chooses_sparse(overlay(problem, {}), &made.hessian, options_)
                                  : chooses_sparse(made.problem, &made.hessian, options_);
      sparse ? made.make_sparse() : made.make_dense();
    }
    instance->postpone_scaling();
    if (checked_at != nullptr && is_small_qp(made, options_)) {
      require_finite("G", problem.G);
    } else if (checked_at != nullptr) {
      if (made.is_dense) instance->rescale();
      instance->scanner.survey_at(checked_at);
    }
    if (stacked) {
      unstacked_ = overlay(problem, {});
      unstacked_.A = instance->model.problem.A;
      unstacked_.sparse_A = instance->model.problem.sparse_A;
      memory_ = {};
    }
    memory_.losses.reset();
    small_qp_.forget();
    array_ = {};
    stacked_ = std::move(stacked);
    instance_ = std::move(instance);
  }

  void forget_scales() {
    memory_.active_set.reset();
    instance_->postpone_scaling();
  }

  const Options<T>& options_;
  Workers& workers_;
  const Extensions<T>* extensions_;
  Presolving presolving_;
  std::unique_ptr<Instance<T>> instance_;
  std::unique_ptr<OwnedProblem<T>> stacked_;  // The model's problem, if the caller's has budgets.
  Problem<T> unstacked_;
  Rows<T> array_;  // The caller's G, while the model has only its nonzeros.
  Memory<T> memory_;
  SmallQp<T> small_qp_;
  std::unique_ptr<Presolver<T>> presolver_;
  Certificate<T> spare_certificate_;
  Buffer<Index> places_;
  bool is_curvature_checked_ = false;
  bool has_presolve_failed_ = false;  // For these matrices.
  // Since the last solve.
  bool is_changed_ = false;
  bool is_unrelated_ = false;
  bool is_only_grown_ = true;
  // Of the last solve.
  bool was_solved_ = false;
  bool is_presolved_ = false;
  bool is_vertex_ = false;
  T last_violation_ = 0;
};

}  // namespace tallqp::detail
