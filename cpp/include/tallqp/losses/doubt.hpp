// How many rows the solution on a sample may have on the wrong side of their kinks.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/losses/level.hpp"

namespace tallqp::detail {

template <class T>
struct Doubt {
  static constexpr T most_share = 0.4;  // Smoothing over more rows says little of their kinks.

  T share = 0;  // Of all rows.
  /// Whether hardly more rows lie on one side of their kinks than on them. Smoothing would then
  /// blur all that matters.
  bool is_like_hard = false;

  /// The number of rows in doubt if the sample, of about this size, were as large as all rows.
  T of_all_rows(Index rows, Index size) const { return share * std::sqrt(T(size) * T(rows)); }
};

/// A row without a kink counts as zero.
template <class T>
T mean_distance(const Level<T>& sample, Index size) {
  T sum = 0;
  for (const Layer<T>& layer : sample.layers) {
    const auto distances = layer.distance.array().abs();
    sum += (distances < std::sqrt(absent_side<T>)).select(distances, T(0)).sum();
  }
  return sum / T(size);
}

/// For a sample of about `size` rows, which was last visited near its solution.
template <class T>
Doubt<T> doubt_of(const Level<T>& sample, Index n, Index size) {
  constexpr T deviations = 2.5;  // They hold 99% of a normal error.
  const Census<T> census = sample.census(T(size) / 4);
  // Rows on their kinks count as a side of their own.
  constexpr T most_rows = 0.98;
  constexpr T close = 0.01;  // Of the usual distance, which few rows are by chance.
  constexpr T many = 0.1;    // Ten times what chance puts there.
  const T usual = census.radius_for(most_rows * T(size));
  const T ties = census.within(close * usual);
  T thinner = T(n) + (ties > many * T(size) ? ties : 0);
  for (const Layer<T>& layer : sample.layers) thinner += T(layer.count_minority());
  // As with a rare class that is not worth a coefficient, whose few rows are all that do not tie.
  const bool nearly_all_tie = usual < many * mean_distance(sample, size);
  return {std::min(deviations * std::sqrt(T(n) * thinner) / T(size), Doubt<T>::most_share),
          thinner < 3 * T(n) && !nearly_all_tie};
}

}  // namespace tallqp::detail
