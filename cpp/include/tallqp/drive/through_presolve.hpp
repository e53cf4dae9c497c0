// The first attempt at a sparse problem: solves the tall one inside it, and lifts the outcome.
#pragma once

#include <memory>
#include <optional>
#include <utility>

#include "tallqp/drive/workspace.hpp"
#include "tallqp/presolve/tall_problem.hpp"
#include "tallqp/presolve/without_norms.hpp"

namespace tallqp::detail {

/// It keeps the last tall problem, so that the next can start from its solution.
template <class T>
class ThroughPresolve final : public Presolver<T> {
 public:
  explicit ThroughPresolve(Presolving mode) : mode_(mode) {}

  static bool suits(const Problem<T>& problem, const Options<T>& options, Presolving mode) {
    if (mode != Presolving::where_promising) return mode == Presolving::always;
    const Index m = problem.G.rows();
    const Index p = problem.b.size();
    return is_promising(problem) && m + p <= Tableau::most_links * problem.q.size() &&
           options.method == Method::automatic && is_general(options) && !has_soft_rows(problem) &&
           is_mostly_zeros(m >= p              ? problem.G
                           : problem.A.empty() ? problem.sparse_A
                                               : Rows<T>(problem.A));
  }

  bool run(Stage<T>& stage, Instance<T>& instance, VectorView<T> x0, bool is_warm) override {
    if (!is_warm) workspace_.reset();
    judge_.reset();
    const Index n = stage.model.n();
    if (stage.model.cones() > 0) {
      require_finite_cones(stage.model.problem);  // While they have their own places.
      auto plain = std::make_unique<WithoutNorms>(stage.model, stage.workers.watch());
      if (plain->is_gain() && solve(stage, instance, std::move(plain), x0)) return true;
    }
    const bool is_sparse = chooses_sparse(stage.model.problem, &stage.model.hessian, stage.options);
    bool goes_on = is_promising(stage.model.problem) &&
                   (mode_ == Presolving::always || !is_sparse ||
                    has_shared_variables(stage.model, stage.workers.watch()));
    for (bool guesses = true; goes_on; guesses = false) {
      auto tall = std::make_unique<TallProblem>(
          stage.model, AllowedReductions{true, is_general(stage.options), guesses},
          stage.options.vertex, stage.workers);
      if (!is_gain(*tall, stage, is_sparse)) break;
      goes_on = tall->has_guessed();
      if (solve(stage, instance, std::move(tall), x0) ||
          (!goes_on && !is_sparse && n > most_retried_variables()))
        return true;
    }
    if (mode_ == Presolving::always)
      solve(stage, instance,
            std::make_unique<TallProblem>(stage.model, AllowedReductions{false, false, false},
                                          stage.options.vertex, stage.workers),
            x0);
    return mode_ == Presolving::always;
  }

  bool has_solved() const override { return judge_.has_value(); }
  bool found_vertex() const override { return workspace_->is_vertex(); }
  std::optional<Result<T>> tall_result() override {
    if (!judge_) return std::nullopt;
    std::optional<Result<T>> further =
        tall_->is_final() ? std::nullopt : workspace_->presolved_result();
    if (!further) workspace_->report(*judge_, status_, further.emplace());
    return further;
  }

 private:
  static bool is_promising(const Problem<T>& problem) {
    constexpr Index least_variables = 64;  // Fewer are solved in the time that a presolve takes.
    constexpr Index most_each =
        8;  // A sample has a row for every few of its variables; more make a wide problem.
    const Index n = problem.q.size();
    return n >= least_variables && n <= most_each * (problem.G.rows() + problem.b.size());
  }

  /// Whether variables that are in many rows have a fair share of the entries, as those of a fit
  /// do. A sparse model without such has nothing tall inside, and its presolve would take as long
  /// as its solve.
  static bool has_shared_variables(const Model<T>& model, const Watch& watch) {
    constexpr Index share = 4;  // A sample has three entries of its own, or so, for each such.
    Buffer<Index> counts(model.n(), 0);
    RowRoom<T> room;
    for (Index i = 0; i < model.m() + model.p(); ++i) {
      watch.poll_at(i, model.row_length());
      model.row(i, room).for_each([&](Index j, T entry) { counts[j] += entry != 0 ? 1 : 0; });
    }
    return share * (counts.array() > Tableau::most_links).select(counts.array(), 0).sum() >=
           counts.array().sum();
  }

  /// A sparse model may lose variables and yet be filled in.
  static bool is_gain(const TallProblem& tall, const Stage<T>& stage, bool is_sparse) {
    constexpr double most_kept = 0.75;  // With more, soft rows cost about what the presolve saves.
    if (double(tall.n()) > most_kept * double(stage.model.n())) return false;
    return !is_sparse ||
           iteration_time(tall.shape(), stage.options) <
               sparse_iteration_time(shape_of(stage.model.problem, &stage.model.hessian));
  }

  static bool is_mostly_zeros(const Rows<T>& rows) {
    constexpr Index enough = 16;  // To tell a quarter from a half.
    if (rows.detail_source()->multiplies_itself()) return true;
    const Buffer<Index> sample = sample_rows(rows.rows(), enough);
    Buffer<T> room;
    Index entries = 0;
    for (const Index i : sample)
      entries += count_nonzero(rows.detail_source()->read(i, 1, room).data, rows.cols());
    return !is_full(double(entries), sample.size(), rows.cols());
  }

  /// True if the stage is then settled.
  bool solve(Stage<T>& stage, Instance<T>& instance, std::unique_ptr<PresolvedProblem> next,
             VectorView<T> x0) {
    stage.monitor.say("presolve: %td of %td variables are left", next->n(), stage.model.n());
    next->build(stage.options);
    judge_.reset();
    const std::optional<Problem<T>> changes =
        workspace_ ? next->changes_from(*tall_) : std::nullopt;
    changes ? workspace_->update(*changes)
            : void(workspace_ = std::make_unique<Workspace<T>>(
                       next->problem(), stage.options, stage.workers, stage.extensions,
                       next->is_final() ? Presolving::never : mode_));
    tall_ = std::move(next);
    workspace_->place_variables(tall_->kept());
    const Model<T>& model = workspace_->model();
    const Index first = stage.monitor.iterations();
    const Buffer<T> start = tall_->restrict(x0);
    Judge<T>& judge = workspace_->start_judge(judge_);
    status_ = workspace_->settle(start.view(), judge, stage.monitor, &stage, tall_.get());
    status_ =
        workspace_->conclude(status_, [&] { return workspace_->start_at(start.view()); }, judge);
    if (!is_limit(status_)) stage.workers.watch().resume();
    instance.model.column_scale = tall_->lift_scales(model.column_scale);
    instance.model.largest_side = model.largest_side;
    instance.model.convex = model.convex;
    instance.postpone_scaling();
    stage.judge.confirm(judge, *tall_, tall_->kept());
    tall_->forget_trail();
    stage.monitor.add_to_objectives(first,
                                    stage.judge.quality().objective - judge.quality().objective);
    if (is_limit(status_)) throw Halt{status_};
    if (stage.is_settled() || stage.judge.grant_optimum()) return true;
    stage.monitor.say("%s", "presolve: no answer that holds on the problem as given");
    return false;
  }

  Presolving mode_;
  std::unique_ptr<PresolvedProblem> tall_;
  std::unique_ptr<Workspace<T>> workspace_;
  std::optional<Judge<T>> judge_;
  Status status_ = Status::numerical_error;
};

}  // namespace tallqp::detail
