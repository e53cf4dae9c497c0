// SYRK and the products of rows for 64-bit ARM. The portable kernels compile to NEON too, but they
// cannot use its products by one lane or its pairwise sums, and leave half of its registers idle.
#pragma once

#include <algorithm>

#include "tallqp/support/numbers.hpp"
#include "tallqp/support/simd.hpp"

#ifdef TALLQP_NEON
#include <arm_neon.h>

// NOLINTBEGIN(portability-simd-intrinsics)
namespace tallqp::detail::neon {

TALLQP_KERNEL inline float64x2_t load(const double* from) { return vld1q_f64(from); }
TALLQP_KERNEL inline float32x4_t load(const float* from) { return vld1q_f32(from); }
TALLQP_KERNEL inline void store(double* to, float64x2_t pack) { vst1q_f64(to, pack); }
TALLQP_KERNEL inline void store(float* to, float32x4_t pack) { vst1q_f32(to, pack); }

/// sum + a·b
TALLQP_KERNEL inline float64x2_t fused(float64x2_t sum, float64x2_t a, float64x2_t b) {
  return vfmaq_f64(sum, a, b);
}
TALLQP_KERNEL inline float32x4_t fused(float32x4_t sum, float32x4_t a, float32x4_t b) {
  return vfmaq_f32(sum, a, b);
}

/// sums[r] += pack·factors[r], for four factors.
TALLQP_KERNEL inline void add_four(float64x2_t* sums, float64x2_t pack, const double* factors) {
  const float64x2_t low = load(factors);
  const float64x2_t high = load(factors + 2);
  sums[0] = vfmaq_laneq_f64(sums[0], pack, low, 0);
  sums[1] = vfmaq_laneq_f64(sums[1], pack, low, 1);
  sums[2] = vfmaq_laneq_f64(sums[2], pack, high, 0);
  sums[3] = vfmaq_laneq_f64(sums[3], pack, high, 1);
}
TALLQP_KERNEL inline void add_four(float32x4_t* sums, float32x4_t pack, const float* factors) {
  const float32x4_t all = load(factors);
  sums[0] = vfmaq_laneq_f32(sums[0], pack, all, 0);
  sums[1] = vfmaq_laneq_f32(sums[1], pack, all, 1);
  sums[2] = vfmaq_laneq_f32(sums[2], pack, all, 2);
  sums[3] = vfmaq_laneq_f32(sums[3], pack, all, 3);
}

/// out[r] = the sum of packs[r]'s lanes, for four packs.
TALLQP_KERNEL inline void store_four_sums(double* out, const float64x2_t* packs) {
  store(out, vpaddq_f64(packs[0], packs[1]));
  store(out + 2, vpaddq_f64(packs[2], packs[3]));
}
TALLQP_KERNEL inline void store_four_sums(float* out, const float32x4_t* packs) {
  store(out, vpaddq_f32(vpaddq_f32(packs[0], packs[1]), vpaddq_f32(packs[2], packs[3])));
}

template <class T>
inline constexpr Index lanes = 16 / Index(sizeof(T));

/// Four rows of C from row i, and `Packs` packs from column j.
template <int Packs, class T>
TALLQP_KERNEL inline void gram_tile(const T* a, Index depth, Index stride, Index i, Index j,
                                    T alpha, T* c) {
  decltype(load(a)) sums[Packs][4] = {};
  for (Index k = 0; k < depth; ++k, a += stride) {
#pragma GCC unroll 6
    for (int p = 0; p < Packs; ++p) add_four(sums[p], load(a + j + p * lanes<T>), a + i);
  }
#pragma GCC unroll 6
  for (int p = 0; p < Packs; ++p) {
#pragma GCC unroll 4
    for (int r = 0; r < 4; ++r) {
      T* target = c + (i + r) * stride + j + p * lanes<T>;
      store(target, load(target) + sums[p][r] * alpha);
    }
  }
}

/// As `gram_rows_with`. A tile's sums take 24 of the 32 registers.
template <class T>
void gram_rows(const T* a, Index depth, Index stride, Index first, Index last, Index n, T alpha,
               T* c) {
  constexpr int wide = 6;
  for (Index end = round_up(n, lanes<T>); end > first; end -= wide * lanes<T>) {
    for (Index i = first; i < std::min(last, end); i += 4) {
      Index packs = divide_up(end - i, lanes<T>);
      if (packs >= wide) {
        gram_tile<wide>(a, depth, stride, i, end - wide * lanes<T>, alpha, c);
        continue;
      }
      for (; packs >= 2; packs -= 2)
        gram_tile<2>(a, depth, stride, i, end - packs * lanes<T>, alpha, c);
      if (packs == 1) gram_tile<1>(a, depth, stride, i, end - lanes<T>, alpha, c);
    }
  }
}

/// out[i] = rows[i]'x, eight rows at a time. Returns how many rows it did.
template <class T>
Index dot_rows(const T* const* rows, Index count, Index n, const T* x, T* out) {
  constexpr int group = 8;
  const Index whole = n / lanes<T> * lanes<T>;
  Index i = 0;
  for (; i + group <= count; i += group) {
    decltype(load(x)) sums[group] = {};
    for (int r = 0; r < group && i + group + r < count; ++r)
      __builtin_prefetch(rows[i + group + r]);
    for (Index j = 0; j < whole; j += lanes<T>) {
      const auto factor = load(x + j);
#pragma GCC unroll 8
      for (int r = 0; r < group; ++r) sums[r] = fused(sums[r], load(rows[i + r] + j), factor);
    }
    store_four_sums(out + i, sums);
    store_four_sums(out + i + 4, sums + 4);
    for (Index j = whole; j < n; ++j) {
      for (int r = 0; r < group; ++r) out[i + r] += rows[i + r][j] * x[j];
    }
  }
  return i;
}

}  // namespace tallqp::detail::neon
// NOLINTEND(portability-simd-intrinsics)
#endif
