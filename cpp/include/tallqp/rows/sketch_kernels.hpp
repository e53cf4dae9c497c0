// Kernels that build and use the sketch: G with scaled columns, rounded to one byte an entry.
#pragma once

#include <cmath>
#include <cstdint>

#include "tallqp/sources/row_source.hpp"
#include "tallqp/support/numbers.hpp"

#ifdef TALLQP_X86
#include <immintrin.h>
#endif

namespace tallqp::detail {

inline constexpr float sketch_range = 127;

/// Kernels work on this many entries at once. They may touch as many bytes after a chunk's
/// sketch, and the vectors beside a row are padded with zeros to a multiple of it.
inline constexpr Index sketch_step = 16;

/// The one pass that reads each row for everything: its product with x, its norm and its sketch.
/// A row that holds NaN or leaves float's range comes out with an implausible sum of squares.
template <class T>
struct Survey {
  RowBlock<T> block;
  Index count;
  Index n;
  const T* x;
  const float* column_scale;
  float* scratch;
  T* products;
  float* squares;
  float* largest;
  std::int8_t* sketch;  // Null if none is wanted.
};

template <class T>
void survey_portable(const Survey<T>& job) {
  using Floats = Eigen::Array<float, Eigen::Dynamic, 1>;
  Eigen::Map<Floats> scaled(job.scratch, job.n);
  for (Index i = 0; i < job.count; ++i) {
    const Eigen::Map<const Vector<T>> row(job.block.row(i), job.n);
    job.products[i] = row.dot(Eigen::Map<const Vector<T>>(job.x, job.n));
    scaled = row.array().template cast<float>() * Eigen::Map<const Floats>(job.column_scale, job.n);
    job.squares[i] = scaled.square().sum();
    job.largest[i] = scaled.abs().maxCoeff();
    const float factor = sketch_range / job.largest[i];
    if (job.sketch == nullptr || !std::isfinite(job.squares[i] + factor)) continue;
    std::int8_t* bytes = job.sketch + i * job.n;
    for (Index j = 0; j < job.n; ++j) {
      // Truncation rounds to nearest once the value is moved to the positive side.
      bytes[j] = static_cast<std::int8_t>(static_cast<int>(job.scratch[j] * factor + 128.5F) - 128);
    }
  }
}

inline void sketch_products_portable(const std::int8_t* sketch, Index count, Index n,
                                     const std::int16_t* step, std::int32_t* out) {
  for (Index i = 0; i < count; ++i, sketch += n) {
    std::int32_t sum = 0;
    for (Index j = 0; j < n; ++j) sum += sketch[j] * step[j];
    out[i] = sum;
  }
}

#ifdef TALLQP_X86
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
#endif

template <class T>
void survey_rows(const Survey<T>& job) {
#ifdef TALLQP_X86
  if (active_simd().load(std::memory_order_relaxed) != Simd::portable) {
    survey_avx2(job);
    return;
  }
#endif
  survey_portable(job);
}

/// out[i] = (row i of the sketch)'step, exactly. The caller keeps the sums within 32 bits.
inline void sketch_products(const std::int8_t* sketch, Index count, Index n,
                            const std::int16_t* step, std::int32_t* out) {
#ifdef TALLQP_X86
  if (active_simd().load(std::memory_order_relaxed) != Simd::portable) {
    sketch_products_avx2(sketch, count, n, step, out);
    return;
  }
#endif
  sketch_products_portable(sketch, count, n, step, out);
}

}  // namespace tallqp::detail
