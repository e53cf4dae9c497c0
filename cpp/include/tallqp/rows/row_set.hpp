// Sets and lists of rows of G.
#pragma once

#include <algorithm>
#include <cstdint>

#include "tallqp/support/buffer.hpp"
#include "tallqp/support/numbers.hpp"

namespace tallqp::detail {

/// Rows are screened in chunks of this many.
inline constexpr Index chunk_rows = 64;

// Of a mask with a bit for each row of a chunk.
inline Index count_of(std::uint64_t mask) { return mask == 0 ? 0 : __builtin_popcountll(mask); }
inline Index first_of(std::uint64_t mask) { return __builtin_ctzll(mask); }

/// The places of a mask's bits, for a range-based loop.
struct Bits {
  std::uint64_t mask;

  Bits begin() const { return *this; }
  static Bits end() { return {0}; }
  bool operator!=(Bits other) const { return mask != other.mask; }
  void operator++() { mask &= mask - 1; }
  Index operator*() const { return first_of(mask); }
};

/// A set of rows of G, one bit each.
class RowSet {
  static_assert(chunk_rows == 64);

 public:
  template <class Predicate>
  static RowSet where(Index rows, const Predicate& holds) {
    RowSet set;
    for (Index first = 0; first < rows; first += chunk_rows) {
      std::uint64_t word = 0;
      for (Index i = std::min(first + chunk_rows, rows); i-- > first;)
        word = 2 * word + std::uint64_t{holds(i)};
      set.words_.push_back(word);
    }
    return set;
  }

  void clear(Index rows) { words_.assign(divide_up(rows, chunk_rows), 0); }
  void insert(Index row) { words_[row / chunk_rows] |= bit(row); }
  void erase(Index row) { words_[row / chunk_rows] &= ~bit(row); }
  bool contains(Index row) const { return (words_[row / chunk_rows] & bit(row)) != 0; }
  std::uint64_t chunk(Index index) const { return words_[index]; }

 private:
  static std::uint64_t bit(Index row) {
    return std::uint64_t{1} << std::uint64_t(row % chunk_rows);
  }

  Buffer<std::uint64_t> words_;
};

/// Sorts a list that ends with a long sorted stretch, as that of many tied rows does.
inline void sort_rows(Buffer<Index>& rows) {
  Index* sorted = rows.end();
  while (sorted != rows.begin() && (sorted == rows.end() || sorted[-1] <= sorted[0])) --sorted;
  if (sorted == rows.begin()) return;
  std::sort(rows.begin(), sorted);
  Buffer<Index> merged(rows.size());
  std::merge(rows.begin(), sorted, sorted, rows.end(), merged.begin());
  rows.swap(merged);
}

template <class T>
struct NearRow {
  Index row;
  T slack;  // Of the unit row in scaled variables; negative if violated.
};

template <class T>
T worst_violation(const Buffer<NearRow<T>>& rows) {
  T worst = 0;
  for (const NearRow<T>& near : rows) worst = std::max(worst, -near.slack);
  return worst;
}

template <class T>
bool is_nearer(const NearRow<T>& a, const NearRow<T>& b) {
  return a.slack < b.slack;
}

}  // namespace tallqp::detail
