// Runs a check under each kernel variant.
#pragma once

#include "tallqp/support/simd.hpp"

namespace testing {

/// Every instruction set that this processor has.
template <class Check>
void for_each_simd(const Check& check) {
  using tallqp::detail::Simd;
  const Simd best = tallqp::detail::best_simd();
  for (const Simd level : {Simd::portable, Simd::neon, Simd::avx2, Simd::avx512}) {
    if (level > best || (level == Simd::neon && best != level)) continue;
    tallqp::detail::active_simd() = level;
    check();
  }
  tallqp::detail::active_simd() = best;
}

/// Every vector width, which the compiler emulates where the processor lacks it.
template <class Check>
void for_each_width(const Check& check) {
  check(tallqp::detail::Width<16>{});
  check(tallqp::detail::Width<32>{});
  check(tallqp::detail::Width<64>{});
}

}  // namespace testing
