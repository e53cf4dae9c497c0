// Finds the groups of equal rows, by hashing. Rows are equal if their entries, sides and prices
// are.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <limits>

#include "tallqp/model/fields.hpp"
#include "tallqp/model/sampled_rows.hpp"
#include "tallqp/rows/run_reader.hpp"
#include "tallqp/support/finite.hpp"

namespace tallqp::detail {

template <class T>
class RowGroups {
 public:
  explicit RowGroups(const Problem<T>& problem) : problem_(problem), n_(problem.G.cols()) {}

  /// Whether a row seems to have so many copies, by the pairs of them in a sample.
  static bool have_copies(const Problem<T>& problem, Index copies) {
    constexpr Index most_rows = 400;  // Their 80,000 pairs show a share of 1e-4.
    constexpr Index least_pairs = 6;  // Fewer may be chance.
    const Index m = problem.G.rows();
    RowGroups groups(problem);
    Buffer<T> scratch(problem.G.cols());
    const Buffer<Index> sample = sample_rows(m, most_rows);
    for (const Index row : sample)
      groups.find(row, problem.G.detail_source()->row(row, scratch.data()));
    const Index pairs = sample.size() - groups.size();
    return pairs >= least_pairs && 2 * pairs * m >= copies * square(sample.size());
  }

  /// Takes a pass. False if too many rows differ after all. Throws if one is not finite.
  bool find_all(const Watch& watch) {
    const Index m = problem_.G.rows();
    const Index most_groups = std::min<Index>(m / 4, std::numeric_limits<std::int32_t>::max());
    RunReader<T> run({&problem_, n_, 0, m});
    of_row.resize(m);
    for (Index first = 0; first < m; first += run_rows) {
      watch.poll_at(first + run_rows - 1);
      run.read(first, m);
      for (Index i = 0; i < run.count(); ++i)
        of_row[first + i] = std::int32_t(find(first + i, run.row(i)));
      if (size() > most_groups) return false;
    }
    for (Index group = 0; group < size(); ++group)
      require_finite_row(entries_of(group), n_, firsts[group]);
    return true;
  }

  Index size() const { return counts.size(); }
  const T* entries_of(Index group) const { return entries.data() + group * n_; }

  Buffer<std::int32_t> of_row;
  // An entry, or a row of them, for each group.
  Buffer<Index> firsts;
  Buffer<Index> counts;
  Buffer<T> entries;

 private:
  std::uint64_t hash(Index row, const T* values) const {
    // Odd multiples of one large number, so that no product waits for another.
    constexpr std::uint64_t golden = 0x9e3779b97f4a7c15U;
    std::uint64_t sum = 0;
    std::uint64_t factor = golden;
    const auto add = [&](T value) {
      std::uint64_t bits = 0;
      std::memcpy(&bits, &value, sizeof value);
      factor = factor * golden + 2;
      sum += (bits ^ (bits >> 37U)) * factor;
    };
    std::for_each(values, values + n_, add);
    for (const auto member : row_vectors<T>) {
      if (!(problem_.*member).empty()) add((problem_.*member)[row]);
    }
    return sum ^ (sum >> 32U);
  }

  bool belongs(Index row, const T* values, Index group) const {
    const auto agrees = [&](auto member) {
      const VectorView<T> all = problem_.*member;
      return all.empty() || all[row] == all[firsts[group]];
    };
    return std::memcmp(values, entries_of(group), bytes_of<T>(n_)) == 0 &&
           std::all_of(row_vectors<T>.begin(), row_vectors<T>.end(), agrees);
  }

  /// The place in the table of the row's group, or the free one where that would be.
  Index& probe(Index row, const T* values) {
    const auto mask = std::uint64_t(table_.size() - 1);
    for (std::uint64_t place = hash(row, values);; ++place) {
      Index& group = table_[Index(place & mask)];
      if (group < 0 || belongs(row, values, group)) return group;
    }
  }

  /// Counts the row in its group, which may be a new one.
  Index find(Index row, const T* values) {
    constexpr Index least_places = 1024;  // Spares the first few doublings.
    if (2 * size() >= table_.size()) {
      table_.assign(std::max(least_places, 2 * table_.size()), -1);
      for (Index group = 0; group < size(); ++group)
        probe(firsts[group], entries_of(group)) = group;
    }
    Index& group = probe(row, values);
    if (group < 0) {
      group = size();
      counts.push_back(0);
      firsts.push_back(row);
      entries.append(values, n_);
    }
    ++counts[group];
    return group;
  }

  const Problem<T>& problem_;
  Index n_;
  Buffer<Index> table_;
};

}  // namespace tallqp::detail
