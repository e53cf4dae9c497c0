// Presolve for an equality written as two opposite rows. Left as they are, the pair has no
// interior, and its multipliers grow without limit and swamp the rest.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/rows/pool.hpp"

namespace tallqp::detail {

/// Merges such pairs in a pool that will not change again.
template <class T>
void merge_twins(const Model<T>& model, Pool<T>& pool) {
  constexpr T noise = 8 * epsilon<T>;
  // Twins have opposite slacks at any point, so sorting by size at a random one pairs them up.
  Random random;
  Buffer<T> first(model.n());
  for (T& entry : first) entry = T(random.below(1'000'000)) / T(1e6);
  Buffer<T> slacks;
  pool.multiply(first, slacks);
  slacks.array() = pool.limits().array() - slacks.array();
  Buffer<Index> order;
  for (Index j = pool.equalities(); j < pool.first_soft(); ++j) {
    const auto& sides = pool.slots()[pool.slot_of(j)].sides;
    if (pool.slot_of(j) >= pool.first_row_slot() && (sides[0] < 0) != (sides[1] < 0)) {
      order.push_back(j);
    }
  }
  std::sort(order.begin(), order.end(),
            [&](Index a, Index b) { return std::abs(slacks[a]) < std::abs(slacks[b]); });

  Buffer<T> second(model.n());
  bool merged = false;
  for (Index k = 0; k + 1 < order.size(); ++k) {
    const Index a = order[k];
    const Index b = order[k + 1];
    const T limit = pool.limits()[a];
    if (std::abs(slacks[a] + slacks[b]) > T(1e-4) * std::abs(slacks[a]) ||
        std::abs(limit + pool.limits()[b]) > noise * std::abs(limit)) {
      continue;
    }
    pool.normal(a, first.data());
    pool.normal(b, second.data());
    if (((first.array() + second.array()).abs() > noise * first.array().abs()).any()) continue;
    pool.merge(a, b);
    merged = true;
    ++k;
  }
  if (merged) pool.rebuild();
}

}  // namespace tallqp::detail
