// Kernels that build and use the sketch: G with scaled columns, rounded to one byte an entry.
#pragma once

#include "tallqp/rows/sketch_avx2.hpp"
#include "tallqp/rows/sketch_neon.hpp"

namespace tallqp::detail {

template <class T>
void survey_rows(const Survey<T>& job) {
#ifdef TALLQP_X86
  if (uses_simd()) return survey_avx2(job);
#elif defined(TALLQP_NEON)
  if (uses_simd()) return neon::survey(job);
#endif
  survey_portable(job);
}

/// out[i] = (row i of the sketch)'step, exactly. The caller keeps the sums within 32 bits.
inline void sketch_products(const std::int8_t* sketch, Index count, Index n,
                            const std::int16_t* step, std::int32_t* out) {
#ifdef TALLQP_X86
  if (uses_simd()) return sketch_products_avx2(sketch, count, n, step, out);
#elif defined(TALLQP_NEON)
  if (uses_simd()) return neon::sketch_products(sketch, count, n, step, out);
#endif
  sketch_products_portable(sketch, count, n, step, out);
}

}  // namespace tallqp::detail
