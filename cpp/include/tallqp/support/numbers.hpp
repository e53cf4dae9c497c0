// Constants and small arithmetic helpers.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <limits>
#include <type_traits>

#include "tallqp/support/contract.hpp"
#include "tallqp/views.hpp"

#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || __FINITE_MATH_ONLY__ + 0 > 0
#error tallqp cannot be compiled with -ffast-math, -Ofast, -ffinite-math-only or \
-fassociative-math: they remove its checks for NaN and infinity, and undo the exact sums that \
verify an answer. Add -fno-fast-math for the files that include it.
#endif

namespace tallqp::detail {

inline constexpr std::size_t cache_line = 64;

template <class T>
inline constexpr T infinity = std::numeric_limits<T>::infinity();

template <class T>
inline constexpr T epsilon = std::numeric_limits<T>::epsilon();

/// Sums in the verifier are exact, so this share of their terms' magnitudes need only cover the
/// last bits of the answer and of the data.
template <class T>
inline constexpr T rounding = 4 * epsilon<T>;

/// What a plain sum of products leaves, beside its largest terms.
template <class T>
inline constexpr T sum_noise = 16 * epsilon<T>;

/// What solving a well-conditioned system leaves.
template <class T>
inline constexpr T few_roundings = 64 * epsilon<T>;

/// A part below this share of another does not count beside it.
template <class T>
inline constexpr T negligible_share = 1e-3;

/// An active set is sought to this share of the tolerance, so that small components come out right.
template <class T>
inline constexpr T exact_share = 1e-5;

/// Squares, and reciprocals of them, are safe in float between the reciprocal of this and this.
inline constexpr float huge_float = 1e30F;

/// A side of this magnitude or more is absent.
template <class T>
inline constexpr T absent_side = T(1e20);

/// A tuning constant whose value depends on the working precision.
template <class T>
constexpr T by_precision(double for_double, double for_float) {
  return static_cast<T>(std::is_same_v<T, float> ? for_float : for_double);
}

constexpr Index divide_up(Index value, Index divisor) { return (value + divisor - 1) / divisor; }
constexpr Index round_up(Index value, Index step) { return divide_up(value, step) * step; }

template <class T>
constexpr T square(T value) {
  return value * value;
}

template <class T>
constexpr T cube(T value) {
  return value * value * value;
}

/// The largest magnitude, or zero if there are no entries.
template <class Derived>
typename Derived::Scalar max_abs(const Eigen::DenseBase<Derived>& values) {
  return values.size() == 0 ? 0 : values.derived().array().abs().maxCoeff();
}

/// std::ilogb without its special cases, which is many times quicker.
template <class T>
int exponent_of(T value) {
  constexpr int bias = std::numeric_limits<T>::max_exponent - 1;
  std::conditional_t<sizeof(T) == 4, std::uint32_t, std::uint64_t> bits = 0;
  std::memcpy(&bits, &value, sizeof bits);
  return static_cast<int>((bits << 1U) >> unsigned(std::numeric_limits<T>::digits)) - bias;
}

/// Scaling by a power of two is exact.
template <class T>
T nearest_power_of_two(T value) {
  using Bits = std::conditional_t<sizeof(T) == 4, std::uint32_t, std::uint64_t>;
  value *= std::sqrt(T(2));
  if (!std::isnormal(value)) return std::ldexp(T(1), std::ilogb(value));
  Bits bits = 0;
  std::memcpy(&bits, &value, sizeof bits);
  bits &= (~Bits{0} << unsigned(std::numeric_limits<T>::digits)) >> 1U;
  std::memcpy(&value, &bits, sizeof bits);
  return value;
}

/// The value that would stand at `rank` after sorting. Reorders the range.
template <class T>
T order_statistic(T* values, Index count, Index rank) {
  TALLQP_ASSERT(0 <= rank && rank < count);
  std::nth_element(values, values + rank, values + count);
  return values[rank];
}

}  // namespace tallqp::detail
