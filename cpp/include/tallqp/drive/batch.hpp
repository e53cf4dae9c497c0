// Solves a batch. A thread keeps its set-up from one problem to the next, if they share G.
#pragma once

#include <array>
#include <functional>
#include <mutex>
#include <optional>
#include <utility>
#include <vector>

#include "tallqp/drive/all_extensions.hpp"
#include "tallqp/drive/listed_multipliers.hpp"
#include "tallqp/drive/many_fits.hpp"
#include "tallqp/drive/merged_fits.hpp"
#include "tallqp/drive/session.hpp"
#include "tallqp/model/batch.hpp"
#include "tallqp/support/stretches.hpp"

namespace tallqp::detail {

template <class T>
class BatchLane {
 public:
  BatchLane(const Batch<T>& batch, Options<T> options)
      : batch_(batch), options_(std::move(options)) {}

  /// A problem that is refused gets `numerical_error`, the reason, and an empty x. The result is
  /// valid until the next call. The time that was `spent` on it counts as its set-up.
  Result<T>& solve(Index k, double spent = 0) {
    try {
      // An update reads the last problem's arrays once more.
      BatchEntry<T>& entry = entries_[turn_ ^= 1U];
      entry.own = {};
      batch_.fill(k, entry);
      entry.multiply_out();
      // It would also keep any that this one lacks.
      if (std::exchange(shape_, entry.shape()) == entry.shape() && session_ &&
          entry.own.G.empty()) {
        session_->set_up(
            [&](Workspace<T>& workspace) { workspace.update(entry.own, /*unrelated=*/true); });
        session_->add_setup_time(spent);
        session_->solve({}, result_);
        // The scales of an earlier problem may not suit this one.
        if (result_.status != Status::inaccurate && result_.status != Status::numerical_error &&
            result_.status != Status::iteration_limit)
          return result_;
      }
      session_.emplace(problem(), Options<T>(options_), &all_extensions<T>, Presolving::never);
      session_->add_setup_time(spent);
      session_->solve({}, result_);
    } catch (const TooLarge&) {
      throw;
    } catch (const InvalidInput& error) {
      session_.reset();
      result_ = {};
      result_.message = error.what();
    }
    return result_;
  }

  /// The one that was last solved.
  Problem<T> problem() const {
    Problem<T> whole = batch_.shared;
    replace_given(whole, entries_[turn_].own);
    return whole;
  }

 private:
  const Batch<T>& batch_;
  Options<T> options_;
  std::optional<Session<T>> session_;
  std::array<BatchEntry<T>, 2> entries_;
  unsigned turn_ = 0;
  typename BatchEntry<T>::Shape shape_{};
  Result<T> result_;
};

/// Solves problems by themselves, on one thread: `problem_at(place)` from `begin` to `end`.
template <class T, class Places>
void solve_stretch(const Batch<T>& batch, Index begin, Index end, const Places& problem_at,
                   const Options<T>& options, const TakeResult<T>& take) {
  constexpr Index between_polls = 16;  // A short solve never polls by itself.
  BatchLane<T> lane(batch, options);
  for (Index place = begin; place < end; ++place) {
    if (place % between_polls == 0 && options.interrupted()) return;
    const Leftover next = problem_at(place);
    Result<T>& result = lane.solve(next.index, next.seconds);
    const bool was_stopped = result.status == Status::stopped;
    const bool lists =
        batch.lists_multipliers && result.status == Status::optimal && result.violations.size() > 0;
    const Buffer<Index> rows = lists ? list_multipliers(lane.problem(), result) : Buffer<Index>();
    take(next.index, result, lists ? &rows : nullptr);
    if (was_stopped) return;
  }
}

/// Solves those that are `left`, or else all, each by itself.
template <class T>
void solve_apart(const Batch<T>& batch, const std::optional<std::vector<Leftover>>& left,
                 const Options<T>& options, const TakeResult<T>& take) {
  constexpr double least_solve = 5e3;  // In nanoseconds, which is also about the entries' cost.
  const auto problem_at = [&](Index place) {
    return left ? (*left)[std::size_t(place)] : Leftover{place, 0};
  };
  BatchEntry<T> first;
  first.own = batch.shared;
  batch.fill(0, first);
  const auto n = double(first.own.q.size());
  share_out(left ? Index(left->size()) : batch.count,
            least_solve + n * (double(first.own.G.rows()) + n), options.threads,
            options.interrupted,
            [&](Index begin, Index end, const std::function<bool()>& interrupted, Index threads) {
              Options<T> own = options;
              own.interrupted = interrupted;
              own.threads = threads;
              solve_stretch(batch, begin, end, problem_at, own, take);
            });
}

/// Whether problems may be solved together. A named method or rule is to run as it is.
template <class T>
bool may_share_work(const Batch<T>& batch, const Options<T>& options) {
  return batch.count > 1 && options.method == Method::automatic && uses_tuned_rule(options) &&
         !options.vertex && !options.verbose && !options.profile && !batch.shared.G.empty() &&
         batch.shared.G.rows() >= LossSearch<T>::least_rows(batch.shared.G.cols());
}

template <class T>
void solve_unmerged(const Batch<T>& batch, const Options<T>& options, const TakeResult<T>& take) {
  solve_apart(batch,
              may_share_work(batch, options)
                  ? ManyFits<T>(batch, options, all_extensions<T>, take).solve()
                  : std::nullopt,
              options, take);
}

/// False if the problems do not suit, and then nothing has been done.
template <class T>
bool solve_merged(const Batch<T>& batch, const Options<T>& given, const TakeResult<T>& take) {
  // It remembers an interrupt for the later stages.
  SharedInterrupt interrupt(given.interrupted);
  Options<T> options = given;
  options.interrupted = interrupt.poll();
  MergedFits<T> fits(batch);
  Watch watch;
  watch.start(infinity<double>, options.interrupted);
  try {
    if (!fits.merge(options, watch)) return false;
  } catch (const Halt&) {
    return true;  // They count as stopped.
  }
  // Any other outcome names rows, or may rest on them.
  std::vector<Leftover> left;
  std::mutex mutex;
  const auto lift = [&](Index k, Result<T>& result, const Buffer<Index>* /*listed*/) {
    if (result.status == Status::optimal) {
      const Buffer<Index> rows = fits.lift(k, result);
      return take(k, result, batch.lists_multipliers ? &rows : nullptr);
    }
    const std::scoped_lock lock(mutex);
    left.push_back({k, result.setup_time + result.solve_time});
  };
  solve_unmerged<T>(fits.merged(), options, lift);
  solve_apart<T>(batch, std::move(left), options, take);
  return true;
}

/// `take` is called on several threads.
template <class T>
void solve_batch(const Batch<T>& batch, const Options<T>& options, const TakeResult<T>& take) {
  options.validate();
  if (batch.count == 0) return;
  if (!may_share_work(batch, options) || !solve_merged(batch, options, take))
    solve_unmerged(batch, options, take);
}

/// Each problem is `shared`, with the arrays that its entry of `own` has.
template <class T>
std::vector<Result<T>> solve_each(const Problem<T>& shared, const std::vector<Problem<T>>& own,
                                  const Options<T>& options, RowResults rows) {
  if (options.callback || options.custom_rule || options.verbose)
    refuse("a batch runs on several threads, so it takes no callback, custom_rule or verbose");
  Result<T> unreached;
  unreached.status = Status::stopped;
  unreached.message = describe(Status::stopped);
  std::vector<Result<T>> results(own.size(), unreached);
  const auto fill = [&](Index k, BatchEntry<T>& entry) {
    replace_given(entry.own, own[std::size_t(k)]);
  };
  const auto take = [&](Index k, Result<T>& result, const Buffer<Index>* /*listed*/) {
    if (rows == RowResults::omitted) result.z = result.violations = Vector<T>();
    results[std::size_t(k)] = std::move(result);
  };
  solve_batch<T>({Index(own.size()), shared, fill, rows == RowResults::omitted}, options, take);
  return results;
}

}  // namespace tallqp::detail
