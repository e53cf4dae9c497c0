// A small generator with a fixed seed, so that a solve gives the same bits on every run.
#pragma once

#include <cstdint>
#include <limits>

#include "tallqp/views.hpp"

namespace tallqp::detail {

/// SplitMix64.
class Random {
 public:
  std::uint64_t bits() {
    std::uint64_t value = state_ += 0x9e3779b97f4a7c15ULL;
    value = (value ^ (value >> 30U)) * 0xbf58476d1ce4e5b9ULL;
    value = (value ^ (value >> 27U)) * 0x94d049bb133111ebULL;
    return value ^ (value >> 31U);
  }

  Index below(Index limit) {
    return static_cast<Index>(bits() % static_cast<std::uint64_t>(limit));
  }

  /// From about −1 to 1.
  float uniform() { return float(std::int16_t(bits())) / std::numeric_limits<std::int16_t>::max(); }

  int sign() { return static_cast<int>(bits() & 2U) - 1; }

 private:
  std::uint64_t state_ = 0;
};

}  // namespace tallqp::detail
