// The oracle's side of row generation, for a block of rows that is at hand.
#pragma once

#include <algorithm>

#include "tallqp/finders/scan.hpp"
#include "tallqp/verify/rounding.hpp"
#include "tallqp/verify/rows_in_doubt.hpp"

namespace tallqp::detail {

/// Up to about `quota` rows, well spread: those that the point `problem.q` violates beyond
/// rounding, then near ones. Only the first get a negative slack, so that no units let noise
/// outrank them.
template <class T>
Buffer<NearRow<T>> nearest_rows(const Problem<T>& problem, Index quota, Workers& workers) {
  const Index n = problem.q.size();
  const T* x = problem.q.data();
  Buffer<NearRow<T>> nearest;
  if (problem.G.empty()) return nearest;
  const Buffer<T> unscaled(n, T(1));
  Scanner<T> scanner(problem, unscaled, workers);
  scanner.reset(false);
  RowSet taken;
  taken.clear(problem.G.rows());
  Scan<T> scan(scanner);
  Buffer<NearRow<T>> found = scan.find(problem.q, 0, quota, nullptr);
  const auto take_violated = [&] {
    for (const NearRow<T>& near : found) {
      const T* row = scanner.row(near.row);
      const ExactSum<T> value = exact_dot(row, n, x);
      const T excess =
          beyond_rounding(violation_of(value, row_limits(problem, near.row)), value.size);
      if (excess == 0) continue;
      const T length = scanner.norm(near.row, row);
      nearest.push_back({near.row, length > 0 ? -excess / length : near.slack});
    }
  };

  take_violated();
  if (2 * nearest.size() < quota) {
    // So few may be all, and then none must be missed.
    nearest.clear();
    scanner.all_in_doubt(x, found);
    take_violated();
    keep_worst_of_runs(quota, nearest);
  }
  for (const NearRow<T>& near : nearest) taken.insert(near.row);
  if (nearest.size() >= quota) return nearest;
  for (const NearRow<T>& near : scan.find(problem.q, infinity<T>, quota - nearest.size(), &taken))
    nearest.push_back({near.row, std::max(near.slack, T(0))});
  return nearest;
}

}  // namespace tallqp::detail
