// Solves the problems of a batch that share G and have many soft rows. They share one sample of the
// rows, and most start between the solutions of their neighbours. Several are in hand at a time, so
// that each pass over G finds the near rows of some and verifies the answers of others. Threads
// share the rows of a pass, and then the problems.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "tallqp/drive/extensions.hpp"
#include "tallqp/drive/fit.hpp"
#include "tallqp/drive/fit_order.hpp"
#include "tallqp/losses/path_search.hpp"
#include "tallqp/prepare/budgets.hpp"
#include "tallqp/prepare/linear_solver.hpp"
#include "tallqp/support/interrupt.hpp"

namespace tallqp::detail {

/// A problem that is left to be solved by itself, which gives it its verdict or its error.
struct Leftover {
  Index index;
  double seconds;  // Spent on it so far.
};

template <class T>
class ManyFits : Immovable {
 public:
  /// There are at least two problems.
  ManyFits(const Batch<T>& batch, const Options<T>& options, const Extensions<T>& extensions,
           const TakeResult<T>& take)
      : batch_(batch),
        options_(options),
        extensions_(extensions),
        take_(take),
        interrupt_(options.interrupted),
        order_(batch.count) {}

  /// Returns the problems that are left, in order. None if they do not suit, and then nothing has
  /// been done.
  std::optional<std::vector<Leftover>> solve() {
    if (!set_up()) return std::nullopt;
    try {
      while (!order_.empty() || !jobs_.empty()) {
        begin_jobs();
        if (!jobs_.empty()) make_pass();
      }
    } catch (const Halt&) {
      interrupt_.rethrow();
      left_.clear();  // They count as stopped.
    }
    std::sort(left_.begin(), left_.end(), [](auto a, auto b) { return a.index < b.index; });
    return std::move(left_);
  }

 private:
  enum class State : std::uint8_t { searching, auditing, solved, failed };

  struct Job {
    Index index = 0;
    State state = State::searching;
    std::unique_ptr<Fit<T>> fit;
    std::unique_ptr<PathSearch<T>> search;
    Query<T> audit;
  };

  bool on_disk() const { return !options_.screening; }

  /// By the first problem, which gives all their scales.
  bool set_up() {
    Fit<T> fit(batch_, 0, options_);
    if (!has_soft_rows(fit.problem) || !has_shared_rows_only(fit)) return false;
    fit.all_rows(on_disk());
    try {
      validate_shapes(fit.problem);
      validate_values(fit.problem, fit.problem.q.size());
      batch_.fill(0, first_);
      validate_values(first_.own, fit.problem.q.size());
      if (!crossed_sides(fit.problem).empty()) return false;
      Model<T> model(fit.problem, checked_hessian(fit.problem));
      if (!extensions_.has_many_losses(model) ||
          chooses_sparse(fit.problem, &model.hessian, options_))
        return false;
      model.make_dense();
      scale_model(model, false, workers_.watch());
      // Merged, so few rows are left that nothing is gained by sharing.
      if (extensions_.has_many_duplicates(model)) return false;
      column_scale_ = model.column_scale;
    } catch (const InvalidInput&) {
      return false;
    }
    workers_.allow(threads_for(options_.threads));
    constexpr Index typical_rows = 64;
    typical_ = sample_rows(fit.problem.G.rows(), typical_rows + 2 * column_scale_.size());
    return true;
  }

  static bool has_shared_rows_only(const Fit<T>& fit) {
    return fit.entry.own.G.empty() && fit.problem.budgets.empty() && fit.problem.cones.empty();
  }

  /// False if it is not like the first. Throws if its own values are malformed.
  bool is_valid(const Fit<T>& fit) const {
    const auto& factors = fit.entry.factors;
    if (fit.entry.shape() != first_.shape() || !has_shared_rows_only(fit) ||
        !std::all_of(factors.begin(), factors.end(),
                     [](T factor) { return factor >= 0 && factor < infinity<T>; }))
      return false;
    validate_shapes(fit.problem);
    Problem<T> unchecked = fit.entry.own;
    for (const auto member : row_vectors<T>) {
      if ((unchecked.*member).data() == (first_.own.*member).data()) unchecked.*member = {};
    }
    validate_values(unchecked, fit.problem.q.size());
    Problem<T> changed = fit.problem;
    if (!fit.entry.has_sides()) changed.h = changed.h_lower = {};
    return crossed_sides(changed).empty();
  }

  void begin_jobs() {
    constexpr Index most_failures = 2;  // Beyond the successes. The rest would fail too.
    // Enough to repay a pass, and to keep every thread busy.
    const Index most_searches = std::max(8, 4 * workers_.threads());
    const auto is_well_known = [&](Index k) {
      const PathPoint<T> guess = base_ ? path_.guess(k, base_->ladder) : PathPoint<T>();
      return guess.error <= guess.noise();
    };
    const std::size_t first = jobs_.size();
    while (order_.unsettled() < most_searches) {
      const std::optional<Index> k = order_.next(is_well_known);
      if (!k) break;
      if (Index(left_.size()) > successes_ + most_failures) {
        order_.settle(*k);
        left_.push_back({*k, 0});
        continue;
      }
      jobs_.push_back(std::make_unique<Job>());
      jobs_.back()->index = *k;
      if (!base_) return begin_first_job();
    }
    // Only this thread may measure by the base.
    std::vector<PathPoint<T>> guesses;
    for (std::size_t place = first; place < jobs_.size(); ++place) {
      guesses.push_back(path_.guess(jobs_[place]->index, base_->ladder));
    }
    take_turns(first, [&](Job& job, std::size_t place) {
      if (!prepare(job)) return false;
      job.search = std::make_unique<PathSearch<T>>(job.fit->stage(), *base_, job.fit->entry);
      return job.search->start(std::move(guesses[place - first]));
    });
  }

  /// It draws the sample, and finds the norms of the rows.
  void begin_first_job() {
    take_turns(0, [&](Job& job, std::size_t) {
      if (!prepare(job)) return false;
      Fit<T>& fit = *job.fit;
      workers_.watch().start(options_.time_limit, interrupt_.poll());
      // Only this search asks it: the others leave their passes to `make_pass`.
      const auto ask = [this, rows = fit.all_rows(on_disk())](const Query<T>& query) {
        return detail::make_pass(rows, 0, query, workers_);
      };
      const Rows<T>& G = fit.problem.G;
      const bool copies = on_disk() || G.detail_source()->in_place(0, G.rows()).data == nullptr;
      base_ =
          std::make_unique<LossTrace<T>>(ArenaVector<Term<T>>{{G.rows(), -1, ask, copies}},
                                         column_scale_, last_sample(G.cols(), G.rows()), workers_);
      job.search = std::make_unique<PathSearch<T>>(fit.stage(), *base_, fit.entry);
      return job.search->start_first(*base_);
    });
    if (jobs_.empty())
      base_.reset();
    else
      begin_jobs();
  }

  bool prepare(Job& job) {
    const bool is_known_convex = base_ && !has_hessian(job.fit->entry.own);
    return is_valid(*job.fit) && job.fit->set_up(column_scale_, &extensions_, is_known_convex);
  }

  void make_pass() {
    // The long turns come first, so that the threads end together.
    std::stable_partition(jobs_.begin(), jobs_.end(),
                          [](const auto& job) { return job->state == State::searching; });
    ArenaVector<SharedQuery<T>> requests;
    for (const auto& job : jobs_)
      requests.push_back(
          job->fit->request(job->state == State::auditing ? job->audit : job->search->query()));
    workers_.watch().start(infinity<double>, interrupt_.poll());
    const Problem<T>& first = jobs_[0]->fit->problem;
    ArenaVector<ArenaVector<Tier<T>>> answers;
    try {
      answers = share_pass<T>({&first, first.q.size(), 0, first.G.rows(), nullptr, on_disk()},
                              base_->ladder.metric(), base_->ladder.norms(), requests, workers_);
    } catch (const InvalidInput&) {  // NOLINT(bugprone-empty-catch): each will name it.
    }
    const double each = workers_.watch().seconds() / double(requests.size());
    for (const auto& job : jobs_) job->fit->seconds += each;
    take_turns(0, [&](Job& job, std::size_t place) {
      if (answers.empty()) return false;
      Tier<T> tier = join_tiers(std::move(answers[place]));
      return job.state == State::auditing ? judge(job, tier) : resume(job, std::move(tier));
    });
  }

  bool resume(Job& job, Tier<T> tier) {
    Proposal<T> found;
    if (job.search->resume(std::move(tier), found)) return true;
    if (found.status != Status::optimal) return false;
    job.audit = job.fit->audit_of(std::move(found.point), typical_, batch_.lists_multipliers);
    job.state = State::auditing;
    return true;
  }

  bool judge(Job& job, const Tier<T>& tier) {
    Fit<T>& fit = *job.fit;
    // Where the cost curves, a gap just within the tolerance leaves x half its digits.
    const bool curves = has_curved_cost(fit.stage().model.hessian, fit.problem);
    std::optional<Result<T>> result = fit.judge(tier, job.search->has_retried() && !curves);
    job.state = result ? State::solved : State::searching;
    if (!result) return job.search->retry(job.audit.point.x);
    result->solve_time = fit.seconds + fit.workers.watch().seconds();
    take_(job.index, *result, batch_.lists_multipliers ? &tier.index : nullptr);
    return true;
  }

  /// Runs `step(job, place)` for the jobs from `first` on, each on its own clock. One fails if that
  /// is false.
  template <class Step>
  void take_turns(std::size_t first, const Step& step) {
    workers_.watch().start(infinity<double>, interrupt_.poll());
    std::atomic<std::size_t> next{first};
    workers_.run(Index(jobs_.size() - first), workers_.threads(), [&](Index, int) {
      const std::size_t place = next++;
      Job& job = *jobs_[place];
      const Stopwatch clock;
      if (!job.fit) job.fit = std::make_unique<Fit<T>>(batch_, job.index, options_);
      job.fit->workers.watch().start(options_.time_limit - job.fit->seconds, interrupt_.poll());
      try {
        if (!step(job, place)) job.state = State::failed;
      } catch (const Halt& halt) {
        if (halt.status == Status::stopped) throw;
        job.state = State::failed;
      } catch (const InvalidInput&) {
        job.state = State::failed;
      }
      job.fit->seconds += clock.seconds();
    });
    note_outcomes();
  }

  void note_outcomes() {
    for (std::unique_ptr<Job>& job : jobs_) {
      if (job->state == State::searching) continue;
      order_.settle(job->index);
      if (job->state == State::auditing) path_.add(job->index, job->search->point());
      if (job->state == State::failed) left_.push_back({job->index, job->fit->seconds});
      if (job->state == State::solved) ++successes_;
      if (job->state != State::auditing) job.reset();
    }
    jobs_.erase(std::remove(jobs_.begin(), jobs_.end(), nullptr), jobs_.end());
  }

  const Batch<T>& batch_;
  const Options<T>& options_;
  const Extensions<T>& extensions_;
  const TakeResult<T>& take_;
  SharedInterrupt interrupt_;
  Workers workers_;
  BatchEntry<T> first_;  // Others may view its vectors, which are checked once.
  Buffer<T> column_scale_;
  Buffer<Index> typical_;
  std::unique_ptr<LossTrace<T>> base_;
  FitOrder order_;
  SolutionPath<T> path_;
  std::vector<std::unique_ptr<Job>> jobs_;
  std::vector<Leftover> left_;
  Index successes_ = 0;
};

}  // namespace tallqp::detail
