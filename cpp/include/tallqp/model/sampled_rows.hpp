// Which rows stand for all of G.
#pragma once

#include <algorithm>

#include "tallqp/model/model.hpp"
#include "tallqp/support/random.hpp"

namespace tallqp::detail {

/// One row from each of `count` equal stretches of G, in order; all rows if there are no more.
/// The jitter keeps the sample from falling into step with a grid that generated G.
inline Buffer<Index> sample_rows(Index m, Index count) {
  Random random;
  count = std::min(count, m);
  Buffer<Index> rows(count);
  if (count == 0) return rows;
  const Index least_length = m / count;
  const Index left_over = m % count;
  for (Index k = 0, first = 0, owed = 0; k < count; ++k) {
    owed += left_over;
    const Index length = least_length + (owed >= count ? 1 : 0);
    owed -= owed >= count ? count : 0;
    rows[k] = first + random.below(length);
    first += length;
  }
  return rows;
}

/// The same for cones. A small `Cones` beside a large one may matter as much, so it has its share
/// of half of them whatever its size.
template <class T>
Buffer<Index> sample_cones(const Model<T>& model, Index count) {
  Buffer<Index> numbers;
  const Index families = model.cone_ends.size();
  for (Index family = 0; family < families; ++family) {
    const Index first = model.first_cone(family);
    const Index own = model.cone_ends[family] - first;
    const Index share =
        std::max(divide_up(count * own, std::max<Index>(model.cones(), 1)), count / (2 * families));
    for (const Index place : sample_rows(own, share)) numbers.push_back(first + place);
  }
  return numbers;
}

/// The nonzeros of `count` rows, from a sample of them.
template <class RowAt>
double estimate_entries(Index count, const RowAt& row_at) {
  constexpr Index enough = 64;  // To know a share to a tenth or so.
  const Buffer<Index> sample = sample_rows(count, enough);
  double entries = 0;
  for (const Index i : sample) entries += double(row_at(i).nonzeros());
  return entries * double(count) / double(std::max<Index>(sample.size(), 1));
}

/// Roughly how many rows have limits of which this `holds`.
template <class T, class Predicate>
Index count_rows(const Model<T>& model, const Predicate& holds) {
  constexpr Index enough = 256;  // To know a share to within 3%.
  const Buffer<Index> sample = sample_rows(model.m(), enough);
  Index count = 0;
  for (const Index row : sample) count += holds(row_limits(model.problem, row)) ? 1 : 0;
  return count * model.m() / std::max<Index>(sample.size(), 1);
}

template <class T>
Index count_soft_rows(const Model<T>& model) {
  return count_rows(model, [](const Limits<T>& limits) { return limits.soft(); });
}

}  // namespace tallqp::detail
