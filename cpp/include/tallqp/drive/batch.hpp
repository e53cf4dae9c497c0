// Solves a batch. A thread keeps its set-up from one problem to the next, if they share G.
#pragma once

#include <functional>
#include <optional>
#include <utility>

#include "tallqp/drive/session.hpp"
#include "tallqp/model/batch.hpp"
#include "tallqp/support/stretches.hpp"

namespace tallqp::detail {

template <class T>
class BatchLane {
 public:
  BatchLane(const Batch<T>& batch, Options<T> options)
      : batch_(batch), options_(std::move(options)) {}

  /// A problem that is refused gets `numerical_error`, the reason, and an empty x.
  Result<T> solve(Index k) {
    try {
      Problem<T> own;
      batch_.fill(k, own);
      if (session_ && own.G.empty()) {
        session_->set_up(
            [&](Workspace<T>& workspace) { workspace.update(own, /*unrelated=*/true); });
        Result<T> result = session_->solve({});
        // The scales of an earlier problem may not suit this one.
        if (result.status != Status::inaccurate && result.status != Status::numerical_error &&
            result.status != Status::iteration_limit)
          return result;
      }
      own = batch_.shared;
      batch_.fill(k, own);
      return session_.emplace(own, options_, Presolving::never).solve({});
    } catch (const TooLarge&) {
      throw;
    } catch (const InvalidInput& error) {
      session_.reset();
      Result<T> refusal;
      refusal.message = error.what();
      return refusal;
    }
  }

 private:
  const Batch<T>& batch_;
  Options<T> options_;
  std::optional<Session<T>> session_;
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
                Result<T> result = lane.solve(k);
                take(k, result);
                if (result.status == Status::stopped) return;
              }
            });
}

}  // namespace tallqp::detail
