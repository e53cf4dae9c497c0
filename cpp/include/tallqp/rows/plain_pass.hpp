// Finds the rows that a point may violate by reading all of G, with nothing kept from before.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "tallqp/rows/screen.hpp"

namespace tallqp::detail {

/// The largest |gⱼxⱼ| in any of `count` rows g. It may overlook NaN.
template <class T>
T largest_term(RowBlock<T> block, Index count, Index n, const T* x) {
  return vectorised(0, [=](auto width) TALLQP_KERNEL {
    using L = Lanes<T, width.value>;
    T largest = 0;
    for (Index j = 0; j < n && n < L::count; ++j) {
      for (Index i = 0; i < count; ++i)
        largest = std::max(largest, std::abs(block.row(i)[j] * x[j]));
    }
    for (Index j = 0; j < n && n >= L::count; j += L::count) {
      const Index at = std::min(j, n - L::count);
      typename L::Pack least{};
      typename L::Pack most{};
      typename L::Pack entries;
      for (Index i = 0; i < count; ++i) {
        L::load(entries, block.row(i) + at);
        least = entries < least ? entries : least;
        most = entries > most ? entries : most;
      }
      for (Index k = 0; k < L::count; ++k) {
        largest = std::max(largest, std::max<T>(most[k], -least[k]) * std::abs(x[at + k]));
      }
    }
    return largest;
  });
}

/// A bit for each product that is not finite, or not inside its side by more than `error`.
template <class T>
std::uint64_t mask_not_within(VectorView<T> sides, Index first, Index count, const T* products,
                              T sign, T error) {
  if (sides.empty()) return 0;
  return vectorised(0, [=, side = sides.data() + first](auto) TALLQP_KERNEL {
    std::uint64_t mask = 0;
    for (Index i = 0; i < count; ++i) {
      const T slack = sign * (side[i] - products[i]) + 0 * products[i];
      mask |= std::uint64_t{!(slack > error)} << std::uint64_t(i);
    }
    return mask;
  });
}

/// Lists, in order, the rows whose computed slack at x is no more than a bound on its rounding
/// error. Throws if a row is not finite.
template <class T>
void find_rows_in_doubt(const Problem<T>& problem, const T* x, Workers& workers,
                        Buffer<NearRow<T>>& found) {
  const RowSource<T>& source = *problem.G.detail_source();
  const Index n = source.cols();
  const Index chunks = divide_up(source.rows(), chunk_rows);
  const T rounding = T(n + 2) * T(n) * epsilon<T>;
  Buffer<std::uint64_t> masks(chunks);
  const double cost =
      double(source.rows()) * (timing::streamed_entry * double(n) + timing::streamed_row);
  workers.split(chunks, cost, [&](Index first_chunk, Index last_chunk, int) {
    Buffer<T> scratch;
    for (Index chunk = first_chunk; chunk < last_chunk; ++chunk) {
      const Index first = chunk * chunk_rows;
      const Index count = std::min(chunk_rows, source.rows() - first);
      const RowBlock<T> block = source.read(first, count, scratch);
      T products[chunk_rows];
      dot_block(block.data, block.stride, count, n, x, products);
      const T error = rounding * largest_term(block, count, n, x);
      masks[chunk] = mask_not_within(problem.h, first, count, products, T(1), error) |
                     mask_not_within(problem.h_lower, first, count, products, T(-1), error);
      for (std::uint64_t mask = masks[chunk]; mask != 0; mask &= mask - 1) {
        const Index i = first_of(mask);
        require_finite_row(block.row(i), n, first + i);
      }
    }
  });
  found.clear();
  for (Index chunk = 0; chunk < chunks; ++chunk) {
    for (std::uint64_t mask = masks[chunk]; mask != 0; mask &= mask - 1) {
      found.push_back({chunk * chunk_rows + first_of(mask), 0});
    }
  }
}

}  // namespace tallqp::detail
