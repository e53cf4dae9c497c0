// Solves the problems of a batch that share G and have many soft rows. They share one sample of the
// rows, and each starts from the solutions of those before it. A few are in hand at a time, so that
// each pass over G finds the near rows of some and verifies the answers of others.
#pragma once

#include <algorithm>
#include <functional>
#include <list>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "tallqp/drive/extensions.hpp"
#include "tallqp/drive/fit.hpp"
#include "tallqp/losses/path_search.hpp"
#include "tallqp/prepare/budgets.hpp"
#include "tallqp/prepare/linear_solver.hpp"

namespace tallqp::detail {

template <class T>
class ManyFits : Immovable {
 public:
  /// `solve_alone(k, seconds)` is for a problem that is not solved here, whatever the reason, after
  /// so much time on it. It is false if the batch has been stopped.
  ManyFits(const Batch<T>& batch, const Options<T>& options, const Extensions<T>& extensions,
           const TakeResult<T>& take, std::function<bool(Index, double)> solve_alone)
      : batch_(batch),
        options_(options),
        extensions_(extensions),
        take_(take),
        solve_alone_(std::move(solve_alone)) {}

  /// False if the problems do not suit, and then nothing has been done.
  bool solve(Index begin, Index end) {
    if (end - begin < 2 || !set_up(begin)) return false;
    // Chains run both ways from each start, since only a start has no neighbour to go by.
    const Index starts = std::clamp<Index>((end - begin) / 4, 1, 2);
    const auto boundary = [&](Index k) { return begin + (end - begin) * k / (2 * starts); };
    for (Index k = 1; k < 2 * starts; k += 2) {
      chains_.push_back({boundary(k), boundary(k + 1), 1});
      chains_.push_back({boundary(k) - 1, boundary(k - 1) - 1, -1});
    }
    try {
      for (fill_chains(); !jobs_.empty(); fill_chains()) make_pass();
    } catch (const Halt&) {  // NOLINT(bugprone-empty-catch): the others count as stopped.
    }
    return true;
  }

 private:
  /// Problems that are solved one after another.
  struct Chain {
    Index next;
    Index end;
    Index step;
    SolutionPath<T> path{};
    bool is_busy = false;
  };

  struct Job {
    Job(ManyFits& all, Index k) : fit(all.batch_, k, all.options_, all.workers_) {}

    Fit<T> fit;
    Chain* chain = nullptr;  // Until it has a solution.
    std::unique_ptr<PathSearch<T>> search;
    std::unique_ptr<Query<T>> audit;  // While its solution waits for that.
  };
  using Place = typename std::list<Job>::iterator;

  bool on_disk() const { return !options_.screening; }

  /// By the first problem, which gives all their scales.
  bool set_up(Index first) {
    if (batch_.shared.G.empty() || options_.method != Method::automatic ||
        !uses_tuned_rule(options_) || options_.vertex || options_.verbose || options_.profile)
      return false;
    Fit<T> fit(batch_, first, options_, workers_);
    if (!has_soft_rows(fit.problem) || !is_separable(fit)) return false;
    // Before any pass over the sides, which a tiny problem would notice.
    if (fit.problem.G.rows() < first_sample(fit.problem.q.size())) return false;
    fit.all_rows(on_disk());
    try {
      validate_shapes(fit.problem);
      validate_values(fit.problem, fit.problem.q.size());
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
      workers_.allow(thread_count(model, options_));
    } catch (const InvalidInput&) {
      return false;
    }
    shape_ = fit.entry.shape();
    constexpr Index typical_rows = 64;
    typical_ = sample_rows(fit.problem.G.rows(), typical_rows + 2 * column_scale_.size());
    return true;
  }

  static bool is_separable(const Fit<T>& fit) {
    return fit.entry.own.G.empty() && fit.problem.budgets.empty() && fit.problem.cones.empty();
  }

  void fill_chains() {
    for (std::size_t k = 0; k < chains_.size(); ++k) {
      Chain& chain = chains_[k];
      const bool adjoins = chain.step < 0;
      const Chain& source = chains_[adjoins ? k - 1 : 0];
      if (k > 0 && chain.path.empty() && !chain.is_busy) {
        if (source.path.empty() && (source.is_busy || source.next != source.end)) continue;
        chain.path.branch_from(source.path, adjoins);
      }
      for (; !chain.is_busy && chain.next != chain.end; chain.next += chain.step) begin_job(chain);
    }
  }

  void begin_job(Chain& chain) {
    constexpr Index most_failures = 2;  // Beyond the successes. The rest would fail too.
    if (failures_ > successes_ + most_failures) return hand_over(chain.next, 0);
    const Stopwatch clock;
    const auto job = jobs_.emplace(jobs_.end(), *this, chain.next);
    job->fit.seconds = clock.seconds();
    job->chain = &chain;
    chain.is_busy = true;
    take_turn(job, [&] {
      Fit<T>& fit = job->fit;
      if (!is_valid(fit) || !fit.set_up(column_scale_, &extensions_)) return false;
      if (!trace_) draw_sample(fit.problem.G);
      job->search = std::make_unique<PathSearch<T>>(fit.stage(), *trace_, chain.path, [this, &fit] {
        trace_->ladder.refresh_sample([&](std::size_t k, Index row) {
          return fit.entry.factor(k, row) * (fit.problem.*row_vectors<T>[k])[row];
        });
      });
      return job->search->start(has_own_sides(fit));
    });
  }

  static bool has_own_sides(const Fit<T>& fit) {
    return !fit.entry.own.h.empty() || !fit.entry.own.h_lower.empty();
  }

  /// False if it is not like the first. Throws if its own values are malformed.
  bool is_valid(const Fit<T>& fit) const {
    const auto& factors = fit.entry.factors;
    if (fit.entry.shape() != shape_ || !is_separable(fit) ||
        !std::all_of(factors.begin(), factors.end(),
                     [](T factor) { return factor >= 0 && factor < infinity<T>; }))
      return false;
    validate_shapes(fit.problem);
    validate_values(fit.entry.own, fit.problem.q.size());
    Problem<T> changed = fit.problem;
    if (!has_own_sides(fit)) changed.h = changed.h_lower = {};
    return crossed_sides(changed).empty();
  }

  void draw_sample(const Rows<T>& G) {
    const auto ask = [this](const Query<T>& query) {
      constexpr int most_passes = 2;  // Of its own. A solve by itself takes no more.
      if (query.pass == Pass::narrow && current_->own_passes++ == most_passes)
        throw Halt{Status::numerical_error};
      return detail::make_pass(current_->all_rows(on_disk()), 0, query, workers_);
    };
    const bool copies = on_disk() || G.detail_source()->in_place(0, G.rows()).data == nullptr;
    trace_ =
        std::make_unique<LossTrace<T>>(ArenaVector<Term<T>>{{G.rows(), -1, ask, copies}},
                                       column_scale_, last_sample(G.cols(), G.rows()), workers_);
  }

  /// Runs a step of a job, on its clock. The job goes on if `step` is true, and if not is solved
  /// alone: that gives it its verdict, or its error.
  template <class Step>
  void take_turn(Place job, const Step& step) {
    Fit<T>& fit = *(current_ = &job->fit);
    workers_.watch().start(options_.time_limit - fit.seconds, options_.interrupted);
    bool goes_on = false;
    try {
      goes_on = step();
    } catch (const Halt& halt) {
      if (halt.status == Status::stopped) throw;
    } catch (const InvalidInput&) {  // NOLINT(bugprone-empty-catch)
    }
    fit.seconds += workers_.watch().seconds();
    if (!goes_on) give_up(job);
  }

  void give_up(Place job) {
    if (job->chain != nullptr) job->chain->is_busy = false;
    const Index index = job->fit.index;
    const double seconds = job->fit.seconds;
    jobs_.erase(job);
    ++failures_;
    hand_over(index, seconds);
  }

  void hand_over(Index index, double seconds) {
    if (!solve_alone_(index, seconds)) throw Halt{Status::stopped};
  }

  void make_pass() {
    ArenaVector<SharedQuery<T>> requests;
    for (const Job& job : jobs_)
      requests.push_back(job.fit.request(job.audit ? *job.audit : job.search->query()));
    workers_.watch().start(infinity<double>, options_.interrupted);
    const Problem<T>& first = jobs_.front().fit.problem;
    ArenaVector<Tier<T>> tiers;
    try {
      tiers = share_pass<T>({&first, first.q.size(), 0, first.G.rows(), nullptr, on_disk()},
                            trace_->ladder.metric(), trace_->ladder.norms(), requests, workers_);
    } catch (const InvalidInput&) {
      while (!jobs_.empty()) give_up(jobs_.begin());
    }
    const double each = workers_.watch().seconds() / double(requests.size());
    auto next = jobs_.begin();
    for (Tier<T>& tier : tiers) {
      const auto job = next++;
      job->fit.seconds += each;
      std::optional<Result<T>> result;
      take_turn(job, [&] {
        return job->audit ? judge(*job, tier, result) : resume(*job, std::move(tier));
      });
      if (!result) continue;
      result->solve_time = job->fit.seconds;
      take_(job->fit.index, *result, batch_.lists_multipliers ? &tier.index : nullptr);
      jobs_.erase(job);
      ++successes_;
    }
  }

  bool resume(Job& job, Tier<T> tier) {
    Proposal<T> found;
    if (job.search->resume(std::move(tier), found)) return true;
    if (found.status != Status::optimal) return false;
    if (job.chain != nullptr) std::exchange(job.chain, nullptr)->is_busy = false;
    job.audit = std::make_unique<Query<T>>(
        job.fit.audit_of(std::move(found.point), typical_, batch_.lists_multipliers));
    return true;
  }

  bool judge(Job& job, const Tier<T>& tier, std::optional<Result<T>>& result) {
    // Where the cost curves, a gap just within the tolerance leaves x half its digits.
    const bool curves =
        !job.fit.stage().model.hessian.is_zero() || has_curved_losses(job.fit.problem);
    result = job.fit.judge(tier, job.search->has_retried() && !curves);
    const std::unique_ptr<Query<T>> audit = std::move(job.audit);
    return result || job.search->retry(audit->point.x);
  }

  const Batch<T>& batch_;
  const Options<T>& options_;
  const Extensions<T>& extensions_;
  const TakeResult<T>& take_;
  std::function<bool(Index, double)> solve_alone_;
  Workers workers_;
  typename BatchEntry<T>::Shape shape_{};
  Buffer<T> column_scale_;
  Buffer<Index> typical_;
  std::unique_ptr<LossTrace<T>> trace_;
  std::vector<Chain> chains_;
  std::list<Job> jobs_;
  Fit<T>* current_ = nullptr;  // Whose turn it is.
  Index successes_ = 0;
  Index failures_ = 0;
};

}  // namespace tallqp::detail
