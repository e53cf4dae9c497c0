// The caller's side of the solves of one problem: the options, the clock, the threads and the
// result.
#pragma once

#include <optional>
#include <utility>

#include "tallqp/drive/workspace.hpp"

namespace tallqp::detail {

template <class T>
class Session {
 public:
  Session(const Problem<T>& problem, Options<T>&& options, const Extensions<T>* extensions,
          Presolving presolving = Presolving::where_promising)
      : options_(validated(std::move(options))),
        workspace_(problem, options_, workers_, extensions, presolving),
        setup_time_(since_creation_.seconds()) {}

  const Options<T>& options() const { return options_; }
  Workers& workers() { return workers_; }
  Workspace<T>& workspace() { return workspace_; }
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

  /// For work on the next solve that was done elsewhere.
  void add_setup_time(double seconds) { setup_time_ += seconds; }

  /// A step may run on for `leeway` seconds past a limit before an exception unwinds it.
  void solve(VectorView<T> x0, Result<T>& result, double leeway = 0) {
    run(x0, result, leeway, [&](Monitor<T>& monitor, std::optional<Judge<T>>& judge) {
      Judge<T>& only = workspace_.start_judge(judge);
      return workspace_.conclude(
          workspace_.settle(x0, only, monitor), [&] { return workspace_.start_at(x0); }, only);
    });
  }

  Result<T> solve(VectorView<T> x0) {
    Result<T> result;
    solve(x0, result);
    return result;
  }

  /// Gives a result the memory that any later solve into it needs.
  void make_room(Result<T>& result) {
    workspace_.make_room(result);
    result.history.reserve(std::size_t(std::min(options_.max_iter, Options<T>().max_iter)));
  }

  /// What all solves share. `search(monitor, judge)` starts the judge, leaves it with the point to
  /// report, and returns the status.
  template <class Search>
  void run(VectorView<T> x0, Result<T>& result, double leeway, const Search& search) {
    const Model<T>& model = workspace_.model();
    require_length("x0", x0, model.n(), "variables");
    require_finite("x0", x0);
    const double setup_time = std::exchange(setup_time_, 0);
    std::optional<Profile> profile;
    const Scope scope(workers_);
    workers_.watch().start(options_.time_limit - setup_time, options_.interrupted, leeway,
                           options_.profile ? &profile.emplace() : nullptr);
    Monitor<T> monitor(options_, workers_.watch());
    monitor.say("tallqp: %td variables, %td rows, %td equalities", model.n(), model.m(), model.p());
    if (model.cones() > 0) monitor.say("and %td cones", model.cones());
    std::optional<Judge<T>> judge;
    const Status status = search(monitor, judge);
    workers_.watch().stop();
    workspace_.report(*judge, status, result);  // NOLINT(bugprone-unchecked-optional-access)
    monitor.describe(result);
    result.setup_time = setup_time;
    result.profile = profile;
    monitor.say("%s after %td iterations and %.3g s, objective %.10g", name(result.status),
                result.iterations, result.setup_time + result.solve_time, double(result.objective));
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

  static Options<T>&& validated(Options<T>&& options) {
    options.validate();
    return std::move(options);
  }

  Stopwatch since_creation_;
  Options<T> options_;
  Workers workers_;
  Workspace<T> workspace_;
  double setup_time_;
};

}  // namespace tallqp::detail
