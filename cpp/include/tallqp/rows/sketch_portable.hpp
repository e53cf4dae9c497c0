// What the sketch's kernels do, in plain code. The others are tested against these.
#pragma once

#include <cmath>
#include <cstdint>

#include "tallqp/sources/row_source.hpp"
#include "tallqp/support/numbers.hpp"

namespace tallqp::detail {

inline constexpr float sketch_range = 127;  // Of a signed byte.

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

}  // namespace tallqp::detail
