// How many rows the stages of a search among losses take, for n variables.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/support/numbers.hpp"

namespace tallqp::detail {

inline Index first_sample(Index n) { return 20 * n + 100; }

/// Balances the steps on the sample against those on the rows that its error leaves in doubt.
inline Index last_sample(Index n, Index rows) {
  constexpr double most_entries = 8e6;  // Bounds the memory of copied rows.
  const double balanced = std::cbrt(4 * double(n) * square(double(rows)));
  return std::max(
      first_sample(n),
      static_cast<Index>(std::min({balanced, double(rows) / 8, most_entries / double(n)})));
}

// The solution for smoothed kinks has about √(n·rows) rows on the wrong side, so a band holds those
// if it is nearly as large as the smoothed zone.
inline Index band_rows(Index n) { return 10 * n + 60; }
inline Index smoothed_rows(Index n) { return 15 * n + 90; }

/// A pass keeps so many times the rows that are in doubt, which then holds nearly all that cross.
inline constexpr Index windows = 4;

template <class T>
T rows_kept_for(T in_doubt, Index n) {
  constexpr Index least_bands = 8;  // A smaller level would save nothing.
  return std::max(T(windows) * in_doubt, T(least_bands * band_rows(n)));
}

}  // namespace tallqp::detail
