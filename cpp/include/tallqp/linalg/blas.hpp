// The BLAS seam. With TALLQP_USE_BLAS defined these call a Fortran BLAS with 32-bit integers,
// whose symbols may carry TALLQP_BLAS_PREFIX; otherwise they use Eigen. Matrices are column-major.
#pragma once

#include <Eigen/Core>
#include <cstddef>
#include <type_traits>

#include "tallqp/views.hpp"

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

template <class T>
using Block = Eigen::Map<Eigen::Matrix<T, Eigen::Dynamic, Eigen::Dynamic>, 0, Eigen::OuterStride<>>;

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

/// C -= AB, where A is m×k and B is k×n.
template <class T>
void subtract_product(Index m, Index n, Index k, T* a, T* b, T* c, Index stride) {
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
  const Eigen::OuterStride<> outer(stride);
  Block<T>(c, m, n, outer).noalias() -= Block<T>(a, m, k, outer) * Block<T>(b, k, n, outer);
}

#endif

}  // namespace tallqp::detail::blas
