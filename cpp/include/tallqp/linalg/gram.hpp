// C += alpha·A'A on the upper triangle, for row-major A and C that share a padded stride.
#pragma once

#include <algorithm>

#include "tallqp/linalg/blas.hpp"
#include "tallqp/linalg/neon_kernels.hpp"
#include "tallqp/support/numbers.hpp"
#include "tallqp/support/simd.hpp"

namespace tallqp::detail {

/// Kernels work on this many rows of C at a time, so its order is padded to a multiple of it.
inline constexpr Index tile_rows = 4;

/// An odd number of cache lines, so that a column's entries do not share a cache set.
template <class T>
constexpr Index padded_stride(Index n) {
  constexpr Index line = 64 / sizeof(T);
  const Index lines = divide_up(n, line);
  return (lines > 4 && lines % 2 == 0 ? lines + 1 : lines) * line;
}

template <int Bytes, int Packs, class T>
TALLQP_KERNEL inline void gram_tile(const T* a, Index depth, Index stride, Index i, Index j,
                                    T alpha, T* c) {
  using L = Lanes<T, Bytes>;
  typename L::Pack sums[tile_rows][Packs] = {};
  typename L::Pack right[Packs];
  for (Index k = 0; k < depth; ++k, a += stride) {
#pragma GCC unroll 4
    for (int p = 0; p < Packs; ++p) L::load(right[p], a + j + p * L::count);
#pragma GCC unroll 4
    for (int r = 0; r < tile_rows; ++r) {
#pragma GCC unroll 4
      for (int p = 0; p < Packs; ++p) sums[r][p] += right[p] * a[i + r];
    }
  }
#pragma GCC unroll 4
  for (int r = 0; r < tile_rows; ++r) {
#pragma GCC unroll 4
    for (int p = 0; p < Packs; ++p) {
      T* target = c + (i + r) * stride + j + p * L::count;
      typename L::Pack old;
      L::load(old, target);
      L::store(target, old + sums[r][p] * alpha);
    }
  }
}

/// Updates rows [first, last) of C, from their diagonal packs to column n. Entries just below the
/// diagonal that share a pack with it are overwritten too.
template <int Bytes, class T>
TALLQP_KERNEL inline void gram_rows_with(const T* a, Index depth, Index stride, Index first,
                                         Index last, Index n, T alpha, T* c) {
  constexpr Index lanes = Lanes<T, Bytes>::count;
  // A strip of A's columns stays in the first-level cache while the rows of C go by.
  for (Index end = round_up(n, lanes); end > first; end -= 3 * lanes) {
    for (Index i = first; i < std::min(last, end); i += tile_rows) {
      const Index packs = divide_up(end - i, lanes);
      if (packs >= 3) {
        gram_tile<Bytes, 3>(a, depth, stride, i, end - 3 * lanes, alpha, c);
      } else if (packs == 2) {
        gram_tile<Bytes, 2>(a, depth, stride, i, end - 2 * lanes, alpha, c);
      } else {
        gram_tile<Bytes, 1>(a, depth, stride, i, end - lanes, alpha, c);
      }
    }
  }
}

template <class T>
void gram_rows(const T* a, Index depth, Index stride, Index first, Index last, Index n, T alpha,
               T* c) {
#ifdef TALLQP_NEON
  if (uses_simd()) return neon::gram_rows(a, depth, stride, first, last, n, alpha, c);
#endif
  vectorised(bytes_of<T>(n), [=](auto width) TALLQP_KERNEL {
    gram_rows_with<width.value>(a, depth, stride, first, last, n, alpha, c);
  });
}

/// Below this order, packing and call overhead make a BLAS slower than the kernel above.
inline constexpr Index least_blas_order = 256;

/// Updates the block of C from row and column `first` to n.
template <class T>
void add_gram(const T* a, Index depth, Index stride, Index first, Index n, T alpha, T* c) {
  if constexpr (blas::linked) {
    if (n - first >= least_blas_order) {
      blas::syrk(n - first, depth, alpha, a + first, c + first * stride + first, stride);
      return;
    }
  }
  gram_rows(a, depth, stride, first, n, n, alpha, c);
}

}  // namespace tallqp::detail
