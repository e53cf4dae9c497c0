// Numbers of twice the working precision, as unevaluated sums (Dekker, Numer. Math. 18, 1971).
#pragma once

#include "tallqp/linalg/compensated.hpp"
#include "tallqp/support/numbers.hpp"

namespace tallqp::detail {

/// A result is off by about ε² of its operands, which is all that an elimination asks for.
template <class T>
struct Twofold {
  T high;
  T low;

  Twofold() = default;
  TALLQP_KERNEL Twofold(T value) : high(value), low(0) {}
  TALLQP_KERNEL explicit operator T() const { return high; }

  TALLQP_KERNEL Twofold operator-() const { return {-high, -low}; }
  TALLQP_KERNEL Twofold& operator+=(const Twofold& other) {
    low += other.low;
    add_exactly(high, low, other.high);
    return *this = normalised(high, low);
  }
  TALLQP_KERNEL Twofold& operator-=(const Twofold& other) { return *this += -other; }
  TALLQP_KERNEL Twofold operator*(const Twofold& other) const {
    const T product = rounded_product(high, other.high);
    return {product,
            product_error(high, other.high, product) + (high * other.low + low * other.high)};
  }
  /// By one step of Newton's method.
  TALLQP_KERNEL Twofold inverse() const {
    const T first = 1 / high;
    Twofold left = T(1);
    left -= *this * first;
    return normalised(first, first * left.high);
  }

 private:
  TALLQP_KERNEL Twofold(T leading, T rest) : high(leading), low(rest) {}

  TALLQP_KERNEL static Twofold normalised(T leading, T rest) {
    const T sum = leading + rest;
    return {sum, rest - (sum - leading)};
  }
};

/// What code needs to know to serve both plain and twofold numbers.
template <class T>
struct Precision {
  using Plain = T;
  static constexpr T unit = epsilon<T>;
  TALLQP_KERNEL static T inverse(T value) { return 1 / value; }
};

template <class T>
struct Precision<Twofold<T>> {
  using Plain = T;
  static constexpr T unit = 4 * square(epsilon<T>);
  TALLQP_KERNEL static Twofold<T> inverse(const Twofold<T>& value) { return value.inverse(); }
};

}  // namespace tallqp::detail
