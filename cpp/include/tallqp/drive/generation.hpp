// Row generation: solve on the rows so far, ask the oracle about the answer, add what is new.
//
// Every status comes from a solve on all the rows that the oracle has named. This loop only
// withholds one, for as long as the oracle may have a row against it.
#pragma once

#include <algorithm>
#include <optional>
#include <utility>

#include "tallqp/drive/interview.hpp"

namespace tallqp::detail {

template <class T>
class RowGeneration {
 public:
  RowGeneration(const Problem<T>& problem, const RowOracle<T>& oracle, const Options<T>& options)
      : options_(options),
        n_(problem.q.size()),
        monitor_(options, watch_),
        solver_(problem, round_options()),
        interview_(oracle, n_, watch_, [this](Index added) {
          monitor_.say("round %td: %td new rows, %td in all", interview_.rounds(), added,
                       interview_.known().rows());
        }) {
    options.validate();
    if (!problem.G.empty())
      refuse("with an oracle G must be empty; let the oracle return its rows");
  }

  OracleResult<T> run(VectorView<T> x0) {
    require_length("x0", x0, n_, "variables");
    require_finite("x0", x0);
    watch_.start(options_.time_limit, options_.interrupted);
    halts([&] { interview_.ask(x0.empty() ? Vector<T>::Zero(n_) : Vector<T>(x0.vector())); });
    solve(x0);
    halts([&] {
      for (bool open = true; open && !halt_;) {
        open = found_optimum() ? challenge_optimum() : challenge_ray();
      }
    });
    return finish();
  }

 private:
  /// The rounds' solves report to this object's monitor, which applies the caller's limits.
  Options<T> round_options() {
    Options<T> options = options_;
    options.verbose = false;
    options.max_iter = std::max<Index>(options.max_iter, 1);
    options.interrupted = [this] { return halts([&] { watch_.poll(); }); };
    options.callback = [this](const Iteration& record, VectorView<T> x) {
      latest_.x = x.vector().array();
      const bool halted = halts([&] {
        monitor_.begin_iteration();
        monitor_.end_iteration(record, latest_);
      });
      return halted || --iterations_left_ == 0;
    };
    return options;
  }

  template <class Action>
  bool halts(const Action& action) {
    try {
      if (!halt_) action();
    } catch (const Halt& halt) {
      halt_ = halt.status;
    }
    return halt_.has_value();
  }

  bool found_optimum() const {
    return result_.status == Status::optimal || result_.status == Status::local_optimum;
  }

  /// The most violated rows of a curve are all neighbours, and a few such clusters make a problem
  /// far worse conditioned than the whole. So a solve that drags on or fails gives way to more
  /// rows, if the oracle has any against its last point.
  void solve(VectorView<T> x0 = {}) {
    constexpr int most_failures = 10;
    const bool may_cut = options_.method == Method::automatic;
    for (bool cut = may_cut;; x0 = {}) {
      iterations_left_ = cut ? patience_ : -1;
      solve_once(x0);
      const bool was_cut = result_.status == Status::stopped;
      const bool failed =
          result_.status == Status::inaccurate || result_.status == Status::numerical_error;
      const bool may_retry = was_cut || (failed && ++failures_ <= most_failures);
      if (halt_ || !may_retry) return;
      // Some problems are slow with any rows, and a continuum always has more.
      if (was_cut) patience_ += 10;
      const Vector<T> last = latest_.x.array().matrix();
      bool refuted = false;
      if (halts([&] { refuted = last.allFinite() && interview_.ask(last); }) ||
          (failed && !refuted))
        return;
      cut = may_cut && refuted;
    }
  }

  void solve_once(VectorView<T> x0) {
    evasive_ = false;
    const Index added = result_.z.size();
    Problem<T> more;
    more.G = interview_.known().matrix(added, interview_.known().rows());
    more.h = interview_.known().sides(added, interview_.known().rows());
    if (!more.G.empty()) solver_.add_rows(more);
    static_cast<Result<T>&>(result_) = solver_.solve(x0);
    interview_.mark_judged();
    if (result_.iterations > 0) return;
    // A round without iterations counts as one, so that limits and callbacks still apply.
    latest_.x = result_.x.array();
    halts([&] {
      monitor_.begin_iteration();
      monitor_.end_iteration(
          {0, result_.method, double(result_.objective), 0, 0, 0, 1, 1, interview_.known().rows()},
          latest_);
    });
  }

  /// These two return whether another round is needed.
  bool challenge_optimum() {
    const Vector<T> x = result_.x;
    if (!objects_at(x)) return false;
    solve();
    // A solver keeps its x if the new rows hold at it. They were the worst, or there may be more.
    return !(found_optimum() && result_.x == x && interview_.named_the_worst());
  }

  /// Early rounds are often unbounded. Rows that cut the ray are violated far enough along it: the
  /// last distance is beyond any side, and the nearer ones bring rows that suit x better.
  bool challenge_ray() {
    if (result_.status != Status::unbounded || !result_.certificate) return false;
    const Vector<T> x = result_.x;
    const Vector<T> ray =
        result_.certificate->x * ((1 + max_abs(x)) / max_abs(result_.certificate->x));
    const T beyond_any_side = by_precision<T>(1e40, 1e28) / (1 + max_abs(x));
    const bool cut = interview_.ask(x + by_precision<T>(1e3, 1e2) * ray) || objects_at(x) ||
                     objects_at(x + beyond_any_side * ray);
    if (cut) solve();
    return cut;
  }

  bool objects_at(const Vector<T>& x) {
    const Testimony testimony = interview_.examine(x, result_.x);
    evasive_ = evasive_ || testimony == Testimony::is_evasive;
    return testimony == Testimony::objects;
  }

  OracleResult<T> finish() {
    // A proof of infeasibility needs no word from the oracle. Every other claim does.
    if (result_.status == Status::inaccurate && !halt_)
      withhold(Status::numerical_error, result_.message);
    if (halt_ && result_.status != Status::infeasible) {
      withhold(*halt_, describe(*halt_));
    } else if (evasive_ && result_.status != Status::infeasible) {
      withhold(
          Status::numerical_error,
          "The oracle only repeats rows that hold but for rounding, and others may hide behind "
          "them; let it return the most violated rows, or give equalities as A and b.");
    }
    const Index solved = result_.z.size();
    result_.G =
        Eigen::Map<const Matrix<T>>(interview_.known().matrix(0, solved).data(), solved, n_);
    result_.h = interview_.known().sides(0, solved).vector();
    result_.origins.assign(interview_.known().origins().begin(),
                           interview_.known().origins().begin() + solved);
    result_.rounds = interview_.rounds();
    result_.iterations = monitor_.iterations();
    result_.history = std::move(monitor_.history());
    result_.setup_time = 0;
    result_.solve_time = watch_.seconds();
    monitor_.say("%s after %td rounds and %.3g s", name(result_.status), result_.rounds,
                 result_.solve_time);
    return std::move(result_);
  }

  void withhold(Status status, std::string message) {
    result_.status = status;
    result_.message = std::move(message);
    result_.certificate.reset();
  }

  const Options<T>& options_;
  Index n_;
  Watch watch_;
  Monitor<T> monitor_;
  std::optional<Status> halt_;
  Candidate<T> latest_;
  Solver<T> solver_;
  Interview<T> interview_;
  OracleResult<T> result_;
  Index patience_ = 60;
  Index iterations_left_ = -1;
  int failures_ = 0;
  bool evasive_ = false;  // About the last claim.
};

}  // namespace tallqp::detail
