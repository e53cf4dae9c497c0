// The finder that looks at all of G, through the screen's bounds where it can.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <limits>

#include "tallqp/finders/row_finder.hpp"
#include "tallqp/rows/scanner.hpp"

namespace tallqp::detail {

/// An integer that orders as the float does.
inline std::int64_t sort_key(float value) {
  std::int32_t bits = 0;
  std::memcpy(&bits, &value, sizeof bits);
  return bits < 0 ? std::int64_t{std::numeric_limits<std::int32_t>::min()} - bits : bits;
}

/// Takes the worst of each run by the bounds alone, without a list of all suspects. False if they
/// turn out too loose for that.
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

/// It finds none only if there is none.
template <class T>
class Scan final : public RowFinder<T> {
 public:
  explicit Scan(Scanner<T>& scanner) : scanner_(scanner) {}

  const Buffer<NearRow<T>>& find(VectorView<T> x, T threshold, Index quota,
                                 const RowSet* skip) override {
    const Watch::Phase phase(scanner_.watch(), &Profile::scans);
    Buffer<NearRow<T>>& found = this->found_;
    const auto has_many = [&] { return scanner_.suspects() > 2 * quota; };
    const auto picks = [&] { return has_many() && pick_by_bounds(scanner_, quota, found); };
    scanner_.summarise(x.data(), threshold, skip);
    if (picks() || (has_many() && scanner_.sharpen() && picks())) return found;
    scanner_.evaluate_suspects(found);
    keep_worst_of_runs(quota, found);
    return found;
  }

 private:
  Scanner<T>& scanner_;
};

}  // namespace tallqp::detail
