// One side's part in the duality gap.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/model/sides.hpp"

namespace tallqp::detail {

/// By how much a side's multiplier z fails to be the slope of its cost, in units of cost: Fenchel's
/// gap. `past` is by how much the row passes that side, and `noise` is its rounding. `other` is the
/// price of the opposite side, which lies `width` away.
template <class T>
T complementarity_gap(const Price<T>& price, const Price<T>& other, T width, T z, T past, T noise) {
  const T past_other_side = std::max(-past - width - noise, T(0));
  const T other_cost = other.soft() ? other.cost(past_other_side) : 0;
  if (!price.soft()) return z * std::max(std::abs(past) - noise, T(0)) + other_cost;
  const T spare = price.linear - z;
  const T fitting = spare < 0 ? -spare / price.quadratic : 0;  // The violation that z stands for.
  if (spare < 0) noise += rounding<T> * z / price.quadratic;
  past -= std::clamp(past - fitting, -noise, noise);
  if (past < 0) return -z * past + price.quadratic * square(fitting) / 2 + other_cost;
  const T beyond_knee = price.cap < infinity<T> ? std::max(past - price.knee(), T(0)) : 0;
  if (beyond_knee > 0) past = price.knee();
  // The last bits of z, times the distance to an outlier, would be no small gap.
  const auto short_of = [&](T slope) { return std::max(slope - z - few_roundings<T> * z, T(0)); };
  return short_of(price.linear) * past + price.quadratic * square(past - fitting) / 2 +
         (beyond_knee > 0 ? short_of(price.cap) * beyond_knee : 0);
}

}  // namespace tallqp::detail
