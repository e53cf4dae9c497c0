// The BLAS seam. With TALLQP_USE_BLAS defined these call a Fortran BLAS with 32-bit integers,
// whose symbols may carry TALLQP_BLAS_PREFIX; otherwise they use our own kernels. Matrices are
// column-major.
#pragma once

#include <cstddef>
#include <type_traits>

#include "tallqp/support/simd.hpp"

#ifdef TALLQP_USE_BLAS
#ifndef TALLQP_BLAS_PREFIX
#define TALLQP_BLAS_PREFIX
#endif
#define TALLQP_QUOTE_(text) #text
#define TALLQP_QUOTE(text) TALLQP_QUOTE_(text)
// An assembler name keeps these declarations from clashing with a BLAS header of the user's.
#define TALLQP_BLAS_SYMBOL(name) \
  __asm__(TALLQP_QUOTE(__USER_LABEL_PREFIX__) TALLQP_QUOTE(TALLQP_BLAS_PREFIX) #name "_")
#endif

namespace tallqp::detail::blas {

/// C -= AB, where A is m×k and B is k×n, by blocks of C that stay in registers.
template <class T>
void subtract_product_by_blocks(Index m, Index n, Index k, const T* a, const T* b, T* c,
                                Index stride) {
  vectorised(bytes_of<T>(m), [=](auto width) TALLQP_KERNEL {
    using L = Lanes<T, width.value>;
    constexpr int columns = 4;
    constexpr Index rows = 2 * L::count;
    const Index whole = m / rows * rows;
    for (Index top = 0; top < whole; top += rows) {
      for (Index left = 0; left < n; left += columns) {
        typename L::Pack sums[columns][2] = {};
        typename L::Pack entries[2];
        for (Index l = 0; l < k; ++l) {
          L::load(entries[0], a + l * stride + top);
          L::load(entries[1], a + l * stride + top + L::count);
#pragma GCC unroll 4
          for (int j = 0; j < columns; ++j) {
            const T factor = b[std::min(left + j, n - 1) * stride + l];
            sums[j][0] += entries[0] * factor;
            sums[j][1] += entries[1] * factor;
          }
        }
#pragma GCC unroll 8
        for (int part = 0; part < 2 * columns; ++part) {
          if (left + part / 2 >= n) break;
          T* out = c + (left + part / 2) * stride + top + part % 2 * L::count;
          L::load(entries[0], out);
          L::store(out, entries[0] - sums[part / 2][part % 2]);
        }
      }
    }
    for (Index j = 0; j < n; ++j) {
      for (Index l = 0; l < k; ++l) {
        for (Index i = whole; i < m; ++i)
          c[j * stride + i] -= a[l * stride + i] * b[j * stride + l];
      }
    }
  });
}

#ifdef TALLQP_USE_BLAS

inline constexpr bool linked = true;

// The trailing arguments are the lengths of Fortran's character strings.
template <class T>
using Syrk = void(const char*, const char*, const int*, const int*, const T*, const T*, const int*,
                  const T*, T*, const int*, std::size_t, std::size_t);
template <class T>
using Gemm = void(const char*, const char*, const int*, const int*, const int*, const T*, const T*,
                  const int*, const T*, const int*, const T*, T*, const int*, std::size_t,
                  std::size_t);

Syrk<float> syrk_float TALLQP_BLAS_SYMBOL(ssyrk);
Syrk<double> syrk_double TALLQP_BLAS_SYMBOL(dsyrk);
Gemm<float> gemm_float TALLQP_BLAS_SYMBOL(sgemm);
Gemm<double> gemm_double TALLQP_BLAS_SYMBOL(dgemm);

template <class T, class Float, class Double>
auto routine(Float for_float, Double for_double) {
  if constexpr (std::is_same_v<T, float>) {
    return for_float;
  } else {
    return for_double;
  }
}

/// OpenBLAS ends the process if it cannot map its workspace. This throws std::bad_alloc instead.
inline void require_workspace() {
  constexpr std::size_t bytes = std::size_t{64} << 20U;  // Twice its need; none is touched.
  thread_local bool has_room = false;
  if (has_room) return;
  void* volatile block = ::operator new(bytes);
  ::operator delete(block);
  has_room = true;
}

/// The lower triangle of the n×n matrix C gains alpha·AA', where A is n×k.
template <class T>
void syrk(Index n, Index k, T alpha, const T* a, T* c, Index stride) {
  require_workspace();
  const int sizes[] = {int(n), int(k), int(stride)};
  const T one = 1;
  routine<T>(syrk_float, syrk_double)("L", "N", &sizes[0], &sizes[1], &alpha, a, &sizes[2], &one, c,
                                      &sizes[2], 1, 1);
}

template <class T>
void subtract_product(Index m, Index n, Index k, T* a, T* b, T* c, Index stride) {
  constexpr Index most_small = 1'000'000;  // Up to these terms, OpenBLAS's kernel calls malloc.
  if (m * n * k <= most_small) return subtract_product_by_blocks(m, n, k, a, b, c, stride);
  require_workspace();
  const int sizes[] = {int(m), int(n), int(k), int(stride)};
  const T one = 1;
  const T minus_one = -1;
  routine<T>(gemm_float, gemm_double)("N", "N", &sizes[0], &sizes[1], &sizes[2], &minus_one, a,
                                      &sizes[3], b, &sizes[3], &one, c, &sizes[3], 1, 1);
}

#else

inline constexpr bool linked = false;

// Declared only: without a BLAS, gram.hpp uses its own kernel at every size.
template <class T>
void syrk(Index n, Index k, T alpha, const T* a, T* c, Index stride);

template <class T>
void subtract_product(Index m, Index n, Index k, T* a, T* b, T* c, Index stride) {
  subtract_product_by_blocks(m, n, k, a, b, c, stride);
}

#endif

}  // namespace tallqp::detail::blas
