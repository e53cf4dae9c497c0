// Finds the rows that a point may violate by reading all of G, with nothing kept from before.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "tallqp/rows/screen.hpp"

namespace tallqp::detail {

/// For `Rows` consecutive rows g, g'x and Σ|gⱼxⱼ|. The last pack overlaps the one before, so
/// `x_tail` has zeros there.
template <int Bytes, int Rows, class T>
TALLQP_KERNEL inline void sum_terms(RowBlock<T> block, Index n, const T* x,
                                    const typename Lanes<T, Bytes>::Pack& x_tail, T* products,
                                    T* sizes) {
  using L = Lanes<T, Bytes>;
  typename L::Pack sums[Rows] = {};
  typename L::Pack magnitudes[Rows] = {};
  const auto add = [&](Index j, const typename L::Pack& factor) TALLQP_KERNEL {
#pragma GCC unroll 4
    for (int r = 0; r < Rows; ++r) {
      typename L::Pack terms;
      L::load(terms, block.row(r) + j);
      terms *= factor;
      sums[r] += terms;
      L::drop_signs(terms);
      magnitudes[r] += terms;
    }
  };
  for (Index j = 0; j + L::count < n; j += L::count) {
    typename L::Pack factor;
    L::load(factor, x + j);
    for (std::size_t at = 0; at < std::size_t{Rows} * Bytes; at += cache_line)
      prefetch_beyond(block.data + Rows * j, at);
    add(j, factor);
  }
  for (std::size_t at = 0; at < std::size_t{Rows} * Bytes; at += cache_line)
    prefetch_beyond(block.data + Rows * (n - L::count), at);
  add(n - L::count, x_tail);
  static_assert(Rows == 4);
  L::sum_four(sums, products);
  L::sum_four(magnitudes, sizes);
}

template <class T>
void sum_terms(RowBlock<T> block, Index count, Index n, const T* x, T* products, T* sizes) {
  vectorised(bytes_of<T>(n), [=](auto width) TALLQP_KERNEL {
    using L = Lanes<T, width.value>;
    constexpr int group = 4;
    Index i = 0;
    if (n >= L::count) {
      typename L::Pack x_tail;
      L::load(x_tail, x + n - L::count);
      for (Index k = 0; k < (L::count - n % L::count) % L::count; ++k) x_tail[k] = 0;
      for (; i + group <= count; i += group) {
        sum_terms<width.value, group>(RowBlock<T>{block.row(i), block.stride}, n, x, x_tail,
                                      products + i, sizes + i);
      }
    }
    for (; i < count; ++i) {
      products[i] = sizes[i] = 0;
      for (Index j = 0; j < n; ++j) {
        products[i] += block.row(i)[j] * x[j];
        sizes[i] += std::abs(block.row(i)[j] * x[j]);
      }
    }
  });
}

/// A bit for each product that is not finite, or not inside its side by more than its error.
template <class T>
std::uint64_t mask_not_within(VectorView<T> sides, Index first, Index count, const T* products,
                              T sign, const T* sizes, T share) {
  if (sides.empty()) return 0;
  return vectorised(0, [=, side = sides.data() + first](auto) TALLQP_KERNEL {
    std::uint64_t mask = 0;
    for (Index i = 0; i < count; ++i) {
      const T slack = sign * (side[i] - products[i]) + 0 * products[i];
      mask |= std::uint64_t{!(slack > share * sizes[i])} << std::uint64_t(i);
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
  const T rounding = T(n + 2) * epsilon<T>;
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
      T sizes[chunk_rows];
      sum_terms(block, count, n, x, products, sizes);
      masks[chunk] =
          mask_not_within(problem.h, first, count, products, T(1), sizes, rounding) |
          mask_not_within(problem.h_lower, first, count, products, T(-1), sizes, rounding);
      for (const Index i : Bits{masks[chunk]}) {
        if (!(sizes[i] < infinity<T>)) require_finite_row(block.row(i), n, first + i);
      }
    }
  });
  found.clear();
  for (Index chunk = 0; chunk < chunks; ++chunk) {
    for (const Index i : Bits{masks[chunk]}) found.push_back({chunk * chunk_rows + i, 0});
  }
}

}  // namespace tallqp::detail
