// The sketch's kernels for 64-bit ARM.
#pragma once

#include "tallqp/linalg/neon_kernels.hpp"
#include "tallqp/rows/sketch_portable.hpp"

#ifdef TALLQP_NEON
// NOLINTBEGIN(portability-simd-intrinsics): byte arithmetic has no portable vector form.
namespace tallqp::detail::neon {

/// Gives four entries as floats, and adds their products with x in full precision.
TALLQP_KERNEL inline float32x4_t read_four(const double* row, const double* x, float64x2_t* sums) {
  const float64x2_t low = load(row);
  const float64x2_t high = load(row + 2);
  sums[0] = fused(sums[0], low, load(x));
  sums[1] = fused(sums[1], high, load(x + 2));
  return vcvt_high_f32_f64(vcvt_f32_f64(low), high);
}
TALLQP_KERNEL inline float32x4_t read_four(const float* row, const float* x, float32x4_t* sums) {
  const float32x4_t entries = load(row);
  sums[0] = fused(sums[0], entries, load(x));
  return entries;
}

TALLQP_KERNEL inline double total(float64x2_t pack) { return vaddvq_f64(pack); }
TALLQP_KERNEL inline float total(float32x4_t pack) { return vaddvq_f32(pack); }

TALLQP_KERNEL inline int8x8_t eight_bytes(const float* scaled, float factor) {
  const int16x4_t low = vqmovn_s32(vcvtnq_s32_f32(load(scaled) * factor));
  return vqmovn_s16(vqmovn_high_s32(low, vcvtnq_s32_f32(load(scaled + 4) * factor)));
}

template <class T>
void survey(const Survey<T> job) {
  const Index whole = job.n / 4 * 4;
  for (Index i = 0; i < job.count; ++i) {
    const T* row = job.block.row(i);
    decltype(load(row)) sums[2] = {};
    float32x4_t squares = vdupq_n_f32(0);
    float32x4_t largest = squares;
    const auto take = [&](const T* entries, Index j) TALLQP_KERNEL {
      const float32x4_t scaled = read_four(entries, job.x + j, sums) * load(job.column_scale + j);
      store(job.scratch + j, scaled);
      squares = fused(squares, scaled, scaled);
      largest = vmaxq_f32(largest, vabsq_f32(scaled));
    };
    prefetch_beyond(row);
    for (Index j = 0; j < whole; j += 4) take(row + j, j);
    if (whole < job.n) {
      T rest[4] = {};  // NEON has no masked load.
      for (Index j = whole; j < job.n; ++j) rest[j - whole] = row[j];
      take(rest, whole);
    }
    job.products[i] = total(sums[0] + sums[1]);
    job.squares[i] = total(squares);
    job.largest[i] = vmaxvq_f32(largest);
    if (job.sketch == nullptr) continue;
    const float factor = sketch_range / job.largest[i];
    for (Index j = 0; j < job.n; j += 8)
      vst1_s8(job.sketch + i * job.n + j, eight_bytes(job.scratch + j, factor));
  }
}

/// `count` is a multiple of four.
inline void sketch_products(const std::int8_t* sketch, Index count, Index n,
                            const std::int16_t* step, std::int32_t* out) {
  for (Index i = 0; i < count; i += 4, sketch += 4 * n) {
    int32x4_t sums[4] = {};
    prefetch_beyond(sketch);
    for (Index j = 0; j < n; j += 8) {
      const int16x8_t factor = vld1q_s16(step + j);
#pragma GCC unroll 4
      for (int r = 0; r < 4; ++r) {
        const int16x8_t words = vmovl_s8(vld1_s8(sketch + r * n + j));
        sums[r] = vmlal_s16(sums[r], vget_low_s16(words), vget_low_s16(factor));
        sums[r] = vmlal_high_s16(sums[r], words, factor);
      }
    }
    vst1q_s32(out + i, vpaddq_s32(vpaddq_s32(sums[0], sums[1]), vpaddq_s32(sums[2], sums[3])));
  }
}

}  // namespace tallqp::detail::neon
// NOLINTEND(portability-simd-intrinsics)
#endif
