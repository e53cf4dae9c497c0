// The cost of violating one side by t ≥ 0. Its slope starts at `linear`, and rises to `cap`.
#pragma once

#include <algorithm>

#include "tallqp/support/numbers.hpp"

namespace tallqp::detail {

template <class T>
struct Loss {
  T linear = infinity<T>;  // Infinite for a hard side.
  T quadratic = 0;
  T cap = infinity<T>;  // Finite only above `linear`, and with a quadratic part.

  /// From the caller's three numbers.
  static Loss of(T linear, T quadratic, T max_slope) {
    if (!(linear < absent_side<T> && quadratic < absent_side<T>)) return {};
    if (quadratic == 0 || linear >= max_slope) return {std::min(linear, max_slope)};
    return {linear, quadratic, max_slope < absent_side<T> ? max_slope : infinity<T>};
  }

  bool soft() const { return linear < infinity<T>; }
  bool is_zero() const { return linear == 0 && quadratic == 0; }
  T steepest() const { return quadratic > 0 ? cap : linear; }

  /// The violation at which the slope reaches the cap.
  T knee() const { return cap < infinity<T> ? (cap - linear) / quadratic : cap; }

  T value(T t) const {
    const T curved = std::min(t, knee());
    return curved * (linear + quadratic * curved / 2) + (t > curved ? cap * (t - curved) : 0);
  }
  T slope(T t) const { return std::min(linear + quadratic * t, cap); }
  T curvature(T t) const { return t > 0 && slope(t) < cap ? quadratic : 0; }

  /// For a multiplier z from 0 to `steepest`: the violation that has this slope, and Fenchel's
  /// conjugate.
  T violation_at(T z) const { return z > linear ? (z - linear) / quadratic : 0; }
  T conjugate(T z) const { return quadratic * square(violation_at(z)) / 2; }

  /// value(t) + conjugate(z) − z·t, summed so that nothing cancels. A negative t is a slack, and
  /// `noise` is the rounding of t.
  T fenchel_gap(T z, T t, T noise) const {
    if (!soft()) return z * std::max(std::abs(t) - noise, T(0));
    if (z > linear) noise += rounding<T> * z / quadratic;
    t -= std::clamp(t - violation_at(z), -noise, noise);
    if (t < 0) return conjugate(z) - z * t;
    const T curved = std::min(t, knee());
    // The last bits of z, times the distance to an outlier, would be no small gap.
    const auto short_of = [&](T limit) { return std::max(limit - z - few_roundings<T> * z, T(0)); };
    return short_of(linear) * curved + quadratic * square(curved - violation_at(z)) / 2 +
           (t > curved ? short_of(cap) * (t - curved) : 0);
  }

  Loss times(T factor) const {
    return soft()
               ? Loss{factor * linear, factor * quadratic, cap < infinity<T> ? factor * cap : cap}
               : *this;
  }
};

}  // namespace tallqp::detail
