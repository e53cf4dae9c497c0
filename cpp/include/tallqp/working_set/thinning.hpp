// Thins many violated rows out to those that are worth taking: the worst of each run of them, since
// neighbours in G tend to say the same thing.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <limits>

#include "tallqp/rows/scanner.hpp"

namespace tallqp::detail {

/// Thins the rows to `quota`, by keeping the worst of each equal run.
template <class T>
void keep_worst_of_runs(Index quota, Buffer<NearRow<T>>& found) {
  const Index count = found.size();
  if (count <= quota) return;
  for (Index run = 0; run < quota; ++run) {
    found[run] = *std::min_element(found.begin() + count * run / quota,
                                   found.begin() + count * (run + 1) / quota, is_nearer<T>);
  }
  found.resize(quota);
}

/// An integer that orders as the float does.
inline std::int64_t sort_key(float value) {
  std::int32_t bits = 0;
  std::memcpy(&bits, &value, sizeof bits);
  return bits < 0 ? std::int64_t{std::numeric_limits<std::int32_t>::min()} - bits : bits;
}

/// Ranks by the bounds alone. False if they turn out too loose for that.
template <class T>
bool pick_by_bounds(Scanner<T>& scanner, Index quota, Buffer<NearRow<T>>& found) {
  const Index run_length = divide_up(scanner.suspects(), quota);
  typename Scanner<T>::Bounds bounds;
  NearRow<T> best{-1, infinity<T>};
  Index best_chunk = -1;  // Set while the best row is known only by its chunk.
  Index seen = 0;
  const auto close_run = [&] {
    if (best_chunk >= 0) {
      typename Scanner<T>::Bounds other;
      scanner.examine(best_chunk, other);
      best.row =
          best_chunk * chunk_rows + (std::min_element(other.begin(), other.end()) - other.begin());
    }
    if (best.row >= 0) found.push_back(best);
    best = {-1, infinity<T>};
    best_chunk = -1;
    seen = std::max<Index>(seen - run_length, 0);
  };
  found.clear();
  for (Index chunk = 0; chunk < scanner.summaries().size(); ++chunk) {
    const auto summary = scanner.summaries()[chunk];
    const Index count = count_of(summary.suspects);
    if (count == 0) continue;
    if (count <= run_length) {
      if (summary.least < best.slack) {
        best.slack = summary.least;
        best_chunk = chunk;
      }
      seen += count;
      if (seen >= run_length) close_run();
      continue;
    }
    scanner.examine(chunk, bounds);
    for (std::uint64_t mask = summary.suspects; mask != 0;) {
      // Bound and row in one integer, so that the minimum needs no branch.
      std::int64_t least = std::numeric_limits<std::int64_t>::max();
      for (; mask != 0 && seen < run_length; mask &= mask - 1, ++seen) {
        least = std::min(
            least, sort_key(bounds[std::size_t(first_of(mask))]) * chunk_rows + first_of(mask));
      }
      const auto i = static_cast<Index>(static_cast<std::uint64_t>(least) % chunk_rows);
      if (least != std::numeric_limits<std::int64_t>::max() &&
          bounds[std::size_t(i)] < best.slack) {
        best = {chunk * chunk_rows + i, bounds[std::size_t(i)]};
        best_chunk = -1;
      }
      if (seen >= run_length) close_run();
    }
  }
  close_run();
  const Index picked = found.size();
  return 2 * scanner.confirm(found) > picked;
}

/// Up to about `quota` rows whose slack at x is below `threshold`, less those in `skip`. Finds none
/// only if there is none.
template <class T>
void thin_rows_below(Scanner<T>& scanner, const T* x, std::common_type_t<T> threshold, Index quota,
                     const RowSet* skip, Buffer<NearRow<T>>& found) {
  const auto picks = [&] {
    return scanner.suspects() > 2 * quota && pick_by_bounds(scanner, quota, found);
  };
  scanner.summarise(x, threshold, skip);
  if (picks() || (scanner.suspects() > 2 * quota && scanner.sharpen() && picks())) return;
  scanner.evaluate_suspects(found);
  keep_worst_of_runs(quota, found);
}

}  // namespace tallqp::detail
