// Products with the part that rounding drops. MinGW's std::fma rounds more than once, so there that
// part comes from halves of the factors (Dekker, 1971).
#pragma once

#include <cmath>
#include <cstdint>
#include <cstring>

#include "tallqp/support/simd.hpp"

namespace tallqp::detail {

#if defined(__MINGW32__) && defined(__x86_64__)

template <class T>
TALLQP_KERNEL inline T rounded_product(T a, T b) {
  T product = a * b;
  __asm__("" : "+x"(product));
  return product;
}

TALLQP_KERNEL inline float product_error(float a, float b, float product) {
  return float(double(a) * double(b) - double(product));
}

TALLQP_KERNEL inline double product_error(double a, double b, double product) {
  // By a mask, since a compiler may fuse the arithmetic of the usual split.
  const auto leading_half = [](double value) TALLQP_KERNEL {
    constexpr std::uint64_t trailing = (std::uint64_t{1} << 27U) - 1;
    std::uint64_t bits = 0;
    std::memcpy(&bits, &value, sizeof bits);
    bits = (bits + trailing / 2) & ~trailing;
    std::memcpy(&value, &bits, sizeof bits);
    return value;
  };
  const double a1 = leading_half(a);
  const double b1 = leading_half(b);
  return (((a1 * b1 - product) + a1 * (b - b1)) + (a - a1) * b1) + (a - a1) * (b - b1);
}

/// As good as a fused step where c cancels the product, which is where that counts.
template <class T>
TALLQP_KERNEL inline T multiply_add(T a, T b, T c) {
  const T product = rounded_product(a, b);
  return (c + product) + product_error(a, b, product);
}

#else

template <class T>
TALLQP_KERNEL inline T multiply_add(T a, T b, T c) {
  return std::fma(a, b, c);
}

/// a·b, in a form that no compiler merges into a later sum.
template <class T>
TALLQP_KERNEL inline T rounded_product(T a, T b) {
  return std::fma(a, b, T(0));
}

/// a·b − product, exactly.
template <class T>
TALLQP_KERNEL inline T product_error(T a, T b, T product) {
  return std::fma(a, b, -product);
}

#endif

}  // namespace tallqp::detail
