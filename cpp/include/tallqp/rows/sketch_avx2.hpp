// The sketch's kernels for x86-64.
#pragma once

#include "tallqp/rows/sketch_portable.hpp"

#ifdef TALLQP_X86
#include <immintrin.h>

namespace tallqp::detail {
// NOLINTBEGIN(portability-simd-intrinsics): byte arithmetic has no portable vector form.

/// Reads a row eight entries at a time as floats, and keeps its product with x in full precision.
template <class T>
struct RowReader;

template <>
struct RowReader<double> {
  __m256d low;
  __m256d high;

  template <bool Masked>
  TALLQP_AVX2 TALLQP_KERNEL __m256 read(const double* row, const double* x, __m256i mask) {
    const __m256d a =
        Masked ? _mm256_maskload_pd(row, _mm256_cvtepi32_epi64(_mm256_castsi256_si128(mask)))
               : _mm256_loadu_pd(row);
    const __m256d b =
        Masked
            ? _mm256_maskload_pd(row + 4, _mm256_cvtepi32_epi64(_mm256_extracti128_si256(mask, 1)))
            : _mm256_loadu_pd(row + 4);
    low = _mm256_fmadd_pd(a, _mm256_loadu_pd(x), low);
    high = _mm256_fmadd_pd(b, _mm256_loadu_pd(x + 4), high);
    return _mm256_set_m128(_mm256_cvtpd_ps(b), _mm256_cvtpd_ps(a));
  }

  TALLQP_AVX2 TALLQP_KERNEL double product() const { return Lanes<double, 32>::sum(low + high); }
};

template <>
struct RowReader<float> {
  __m256 sum;

  template <bool Masked>
  TALLQP_AVX2 TALLQP_KERNEL __m256 read(const float* row, const float* x, __m256i mask) {
    const __m256 entries = Masked ? _mm256_maskload_ps(row, mask) : _mm256_loadu_ps(row);
    sum = _mm256_fmadd_ps(entries, _mm256_loadu_ps(x), sum);
    return entries;
  }

  TALLQP_AVX2 TALLQP_KERNEL float product() const { return Lanes<float, 32>::sum(sum); }
};

TALLQP_AVX2 TALLQP_KERNEL inline void round_to_bytes(const float* scaled, Index n, __m256 factor,
                                                     std::int8_t* bytes) {
  const __m256i order = _mm256_setr_epi32(0, 4, 1, 5, 0, 0, 0, 0);
  for (Index j = 0; j < n; j += sketch_step) {
    const __m256i words =
        _mm256_packs_epi32(_mm256_cvtps_epi32(_mm256_loadu_ps(scaled + j) * factor),
                           _mm256_cvtps_epi32(_mm256_loadu_ps(scaled + j + 8) * factor));
    const __m256i packed = _mm256_permutevar8x32_epi32(_mm256_packs_epi16(words, words), order);
    _mm_storeu_si128(reinterpret_cast<__m128i*>(bytes + j), _mm256_castsi256_si128(packed));
  }
}

template <class T>
TALLQP_AVX2 void survey_avx2(const Survey<T> job) {
  const Index whole = (job.n - 1) / 8 * 8;
  const __m256i mask = _mm256_cmpgt_epi32(_mm256_set1_epi32(static_cast<int>(job.n - whole)),
                                          _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
  const __m256 sign = _mm256_set1_ps(-0.0F);
  for (Index i = 0; i < job.count; ++i) {
    const T* row = job.block.row(i);
    RowReader<T> reader{};
    __m256 squares = _mm256_setzero_ps();
    __m256 largest = _mm256_setzero_ps();
    const auto take = [&](Index j, auto masked) TALLQP_AVX2 TALLQP_KERNEL {
      prefetch_beyond(row + j);
      const __m256 scaled = reader.template read<masked.value>(row + j, job.x + j, mask) *
                            _mm256_loadu_ps(job.column_scale + j);
      _mm256_storeu_ps(job.scratch + j, scaled);
      squares = _mm256_fmadd_ps(scaled, scaled, squares);
      largest = _mm256_max_ps(largest, _mm256_andnot_ps(sign, scaled));
    };
    for (Index j = 0; j < whole; j += 8) take(j, std::false_type{});
    take(whole, std::true_type{});
    job.products[i] = reader.product();
    squares += _mm256_permute2f128_ps(squares, squares, 1);
    squares += _mm256_permute_ps(squares, 0x4e);
    job.squares[i] = _mm256_cvtss_f32(squares + _mm256_permute_ps(squares, 0xb1));
    largest = _mm256_max_ps(largest, _mm256_permute2f128_ps(largest, largest, 1));
    largest = _mm256_max_ps(largest, _mm256_permute_ps(largest, 0x4e));
    largest = _mm256_max_ps(largest, _mm256_permute_ps(largest, 0xb1));
    job.largest[i] = _mm256_cvtss_f32(largest);
    if (job.sketch != nullptr) {
      round_to_bytes(job.scratch, job.n, _mm256_set1_ps(sketch_range) / largest,
                     job.sketch + i * job.n);
    }
  }
}

/// `count` is a multiple of eight.
TALLQP_AVX2 inline void sketch_products_avx2(const std::int8_t* sketch, Index count, Index n,
                                             const std::int16_t* step, std::int32_t* out) {
  for (Index i = 0; i < count; i += 8, sketch += 8 * n) {
    __m256i sums[8] = {};
    for (Index j = 0; j < n; j += sketch_step) {
      const __m256i factor = _mm256_loadu_si256(reinterpret_cast<const __m256i*>(step + j));
      prefetch_beyond(sketch + 8 * j);
      prefetch_beyond(sketch + 8 * j, 64);
#pragma GCC unroll 8
      for (int r = 0; r < 8; ++r) {
        const __m128i bytes = _mm_loadu_si128(reinterpret_cast<const __m128i*>(sketch + r * n + j));
        sums[r] = _mm256_add_epi32(sums[r], _mm256_madd_epi16(_mm256_cvtepi8_epi16(bytes), factor));
      }
    }
    const __m256i a =
        _mm256_hadd_epi32(_mm256_hadd_epi32(sums[0], sums[1]), _mm256_hadd_epi32(sums[2], sums[3]));
    const __m256i b =
        _mm256_hadd_epi32(_mm256_hadd_epi32(sums[4], sums[5]), _mm256_hadd_epi32(sums[6], sums[7]));
    const __m256i total =
        _mm256_add_epi32(_mm256_blend_epi32(a, b, 0xf0), _mm256_permute2x128_si256(a, b, 0x21));
    _mm256_storeu_si256(reinterpret_cast<__m256i*>(out + i), total);
  }
}

// NOLINTEND(portability-simd-intrinsics)
}  // namespace tallqp::detail
#endif
