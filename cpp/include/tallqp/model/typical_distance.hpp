// Tells the distances that matter from those that stand for "no limit".
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/support/buffer.hpp"
#include "tallqp/support/numbers.hpp"

namespace tallqp::detail {

/// A distance of this many times another only stands for "no limit".
template <class T>
inline constexpr T stand_in = 1e6;

/// The typical size of the distances that matter. Positive distances that dwarf both the
/// violations and the nearest side are stand-ins for "no limit", and are left out.
template <class T>
class TypicalDistance {
 public:
  /// A side that x can pass at a bounded price may be an outlier, so it is no sign of how far x
  /// has to go.
  void add(T distance, bool may_be_outlier = false) {
    if (may_be_outlier) distance = std::abs(distance);
    if (distance != 0 && std::isfinite(distance)) distances_.push_back(distance);
  }

  /// Distances above this are stand-ins.
  T horizon() const {
    T nearest = infinity<T>;
    T violation = 0;
    for (const T distance : distances_) {
      nearest = std::min(nearest, std::abs(distance));
      violation = std::max(violation, -distance);
    }
    return stand_in<T> * std::max({violation, nearest, T(1)});
  }

  /// Of those that are no stand-ins.
  T largest() const {
    const T limit = horizon();
    T found = 0;
    for (const T distance : distances_) {
      if (distance < limit) found = std::max(found, std::abs(distance));
    }
    return found;
  }

  /// Zero if there are none. Rounding noise in sides that should be zero is left out too.
  T median() {
    constexpr T noise = 1e-9;  // Beside the largest.
    const T limit = horizon();
    const T least = noise * largest();
    Index count = 0;
    for (const T distance : distances_) {
      if (distance < limit && std::abs(distance) > least) {
        distances_[count++] = std::abs(distance);
      }
    }
    distances_.clear();
    return count == 0 ? 0 : order_statistic(distances_.data(), count, count / 2);
  }

  void clear() { distances_.clear(); }

 private:
  Buffer<T> distances_;
};

}  // namespace tallqp::detail
