// Solves a batch. A thread keeps its set-up from one problem to the next, if they share G.
#pragma once

#include <array>
#include <functional>
#include <optional>
#include <utility>
#include <vector>

#include "tallqp/drive/all_extensions.hpp"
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
  /// valid until the next call.
  Result<T>& solve(Index k) {
    try {
      Problem<T> own;
      batch_.fill(k, own);
      if (std::exchange(sizes_, sizes_of(own)) == sizes_of(own) && session_ && own.G.empty()) {
        session_->set_up(
            [&](Workspace<T>& workspace) { workspace.update(own, /*unrelated=*/true); });
        session_->solve({}, result_);
        // The scales of an earlier problem may not suit this one.
        if (result_.status != Status::inaccurate && result_.status != Status::numerical_error &&
            result_.status != Status::iteration_limit)
          return result_;
      }
      own = batch_.shared;
      batch_.fill(k, own);
      session_.emplace(own, Options<T>(options_), &all_extensions<T>, Presolving::never)
          .solve({}, result_);
    } catch (const TooLarge&) {
      throw;
    } catch (const InvalidInput& error) {
      session_.reset();
      result_ = {};
      result_.message = error.what();
    }
    return result_;
  }

 private:
  using Sizes = std::array<Index, fields<T>.size() + 2>;

  /// Of the arrays that a problem has of its own. An update would keep any that the next one lacks.
  static Sizes sizes_of(const Problem<T>& own) {
    Sizes sizes{Index(own.budgets.size()), Index(own.cones.size()), has_hessian(own),
                has_equalities(own), !own.G.empty()};
    auto next = sizes.rbegin();
    for (const Field<T>& field : fields<T>) {
      if (field.vector) *next++ = (own.*field.vector).size();
    }
    return sizes;
  }

  const Batch<T>& batch_;
  Options<T> options_;
  std::optional<Session<T>> session_;
  Sizes sizes_{};
  Result<T> result_;
};

/// `take(k, result)` is called on several threads.
template <class T>
void solve_batch(const Batch<T>& batch, const Options<T>& options,
                 const std::function<void(Index, Result<T>&)>& take) {
  constexpr double least_solve = 5e3;  // In nanoseconds, which is also about the entries' cost.
  options.validate();
  if (batch.count == 0) return;
  Problem<T> first = batch.shared;
  batch.fill(0, first);
  const double each =
      least_solve + double(first.q.size()) * double(first.G.rows() + first.q.size());
  share_out(batch.count, each, options.threads, options.interrupted,
            [&](Index begin, Index end, const std::function<bool()>& interrupted, Index threads) {
              Options<T> own = options;
              own.interrupted = interrupted;
              own.threads = threads;
              BatchLane<T> lane(batch, std::move(own));
              constexpr Index between_polls = 16;  // A short solve never polls by itself.
              for (Index k = begin; k < end && (k % between_polls != 0 || !interrupted()); ++k) {
                Result<T>& result = lane.solve(k);
                const bool was_stopped = result.status == Status::stopped;
                take(k, result);
                if (was_stopped) return;
              }
            });
}

/// Each problem is `shared`, with the arrays that its entry of `own` has.
template <class T>
std::vector<Result<T>> solve_each(const Problem<T>& shared, const std::vector<Problem<T>>& own,
                                  const Options<T>& options) {
  if (options.callback || options.custom_rule || options.verbose)
    refuse("a batch runs on several threads, so it takes no callback, custom_rule or verbose");
  Result<T> unreached;
  unreached.status = Status::stopped;
  unreached.message = describe(Status::stopped);
  std::vector<Result<T>> results(own.size(), unreached);
  const auto fill = [&](Index k, Problem<T>& problem) {
    replace_given(problem, own[std::size_t(k)]);
  };
  solve_batch<T>({Index(own.size()), shared, fill}, options,
                 [&](Index k, Result<T>& result) { results[std::size_t(k)] = std::move(result); });
  return results;
}

}  // namespace tallqp::detail
