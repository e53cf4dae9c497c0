// Row generation: solve on the rows so far, ask the oracle about the answer, add what is new.
#pragma once

#include <algorithm>
#include <optional>
#include <string_view>
#include <unordered_map>
#include <utility>

#include "tallqp/row_batch.hpp"
#include "tallqp/solver.hpp"

namespace tallqp::detail {

template <class T>
class RowGeneration {
 public:
  RowGeneration(const Problem<T>& problem, const RowOracle<T>& oracle, const Options<T>& options)
      : oracle_(oracle),
        options_(options),
        n_(problem.q.size()),
        monitor_(options, watch_),
        solver_(problem, round_options()) {
    options.validate();
    if (!problem.G.empty())
      refuse("with an oracle G must be empty; let the oracle return its rows");
  }

  OracleResult<T> run(VectorView<T> x0) {
    require_length("x0", x0, n_, "variables");
    require_finite("x0", x0);
    watch_.start(options_.time_limit, options_.interrupted);
    ask(x0.empty() ? Vector<T>::Zero(n_) : Vector<T>(x0.vector()));
    solve(x0);
    while (!halt_ && (found_optimum() ? challenge_optimum() : challenge_ray())) continue;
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
      const bool refuted = last.allFinite() && ask(last);
      if (halt_ || (failed && !refuted)) return;
      cut = may_cut && refuted;
    }
  }

  void solve_once(VectorView<T> x0) {
    static_cast<Result<T>&>(result_) = solver_.solve(x0);
    if (result_.iterations > 0) return;
    // A round without iterations counts as one, so that limits and callbacks still apply.
    latest_.x = result_.x.array();
    halts([&] {
      monitor_.begin_iteration();
      monitor_.end_iteration({0, result_.method, double(result_.objective), 0, 0, 0, 1, 1, rows()},
                             latest_);
    });
  }

  /// Whether another round is needed. A solver keeps its x if the new rows hold at it.
  bool challenge_optimum() {
    const Vector<T> x = result_.x;
    if (!ask(x)) return false;
    solve();
    return !found_optimum() || result_.x != x;
  }

  /// Early rounds are often unbounded. Rows that cut the ray are violated far enough along it.
  bool challenge_ray() {
    if (result_.status != Status::unbounded || !result_.certificate) return false;
    const Vector<T> x = result_.x;
    const Vector<T> ray =
        result_.certificate->x * ((1 + max_abs(x)) / max_abs(result_.certificate->x));
    bool cut = false;
    for (const T distance : {by_precision<T>(1e3, 1e2), by_precision<T>(1e12, 1e5), T(0)}) {
      if (!cut && !halt_) cut = ask(x + distance * ray);
    }
    if (cut) solve();
    return cut;
  }

  Index rows() const { return sides_.size(); }

  /// Adds the new rows that the oracle gives for x. True if x violates one that no solve has seen.
  bool ask(const Vector<T>& x) {
    if (halts([&] { watch_.poll(); })) return false;
    batch_.G.clear();
    batch_.h.clear();
    oracle_(x, batch_);
    ++result_.rounds;
    if (batch_.incomplete) halt_ = Status::time_limit;
    const auto count = static_cast<Index>(batch_.h.size());
    if (static_cast<Index>(batch_.G.size()) != count * n_) {
      refuse("the oracle gave ", batch_.G.size(), " entries for ", count, " rows of ", n_);
    }
    require_finite("the oracle's G", MatrixView<T>(batch_.G.data(), count, n_, n_, 1));
    require_side("the oracle's h", VectorView<T>(batch_.h), T(1));
    const Index before = rows();
    for (Index i = 0; i < count; ++i) {
      keep_if_new(batch_.G.data() + i * n_, batch_.h[std::size_t(i)], returned_ + i);
    }
    returned_ += count;
    monitor_.say("round %td: %td new rows, %td in all", result_.rounds, rows() - before, rows());
    if (rows() > before) {
      Problem<T> more;
      more.G = MatrixView<T>(entries_.data() + before * n_, rows() - before, n_, n_, 1);
      more.h = VectorView<T>(sides_.data() + before, rows() - before);
      solver_.add_rows(more);
    }
    for (Index i = result_.z.size(); i < rows(); ++i) {
      const auto terms = entries_.range(i * n_, (i + 1) * n_) * x.array();
      if (terms.sum() - sides_[i] > 100 * epsilon<T> * terms.abs().sum()) return true;
    }
    return false;
  }

  void keep_if_new(const T* row, T side, Index origin) {
    const std::size_t key =
        std::hash<std::string_view>()({reinterpret_cast<const char*>(row), bytes_of<T>(n_)});
    const auto [first, last] = known_.equal_range(key);
    const bool known = std::any_of(first, last, [&](const auto& entry) {
      return sides_[entry.second] <= side &&
             std::equal(row, row + n_, entries_.data() + entry.second * n_);
    });
    if (known) return;
    known_.emplace(key, rows());
    for (Index j = 0; j < n_; ++j) entries_.push_back(row[j]);
    sides_.push_back(side);
    result_.origins.push_back(origin);
  }

  OracleResult<T> finish() {
    // A proof of infeasibility needs no word from the oracle. Every other claim does.
    if (halt_ && result_.status != Status::infeasible) {
      result_.status = *halt_;
      result_.certificate.reset();
    }
    if (result_.status == Status::inaccurate) result_.status = Status::numerical_error;
    const Index solved = result_.z.size();
    result_.G = Eigen::Map<const Matrix<T>>(entries_.data(), solved, n_);
    result_.h = sides_.range(0, solved).matrix();
    result_.origins.resize(std::size_t(solved));
    result_.iterations = monitor_.iterations();
    result_.history = std::move(monitor_.history());
    result_.setup_time = 0;
    result_.solve_time = watch_.seconds();
    monitor_.say("%s after %td rounds and %.3g s", name(result_.status), result_.rounds,
                 result_.solve_time);
    return std::move(result_);
  }

  const RowOracle<T>& oracle_;
  const Options<T>& options_;
  Index n_;
  Watch watch_;
  Monitor<T> monitor_;
  std::optional<Status> halt_;
  Candidate<T> latest_;
  Solver<T> solver_;
  OracleResult<T> result_;
  Index patience_ = 60;
  Index iterations_left_ = -1;
  int failures_ = 0;

  RowBatch<T> batch_;
  Index returned_ = 0;
  Buffer<T> entries_;
  Buffer<T> sides_;
  std::unordered_multimap<std::size_t, Index> known_;
};

}  // namespace tallqp::detail
