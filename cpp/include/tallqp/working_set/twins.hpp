// Presolve for an equality written as two opposite rows. Left as they are, the pair has no
// interior, and its multipliers grow without limit and swamp the rest.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/working_set/working_set.hpp"

namespace tallqp::detail {

/// Merges such pairs in a working set that will not change again.
template <class T>
void merge_twins(const Model<T>& model, WorkingSet<T>& set) {
  constexpr T noise = 8 * epsilon<T>;
  // Twins have opposite slacks at any point, so sorting by size at a random one pairs them up.
  Random random;
  Buffer<T> first(model.n());
  for (T& entry : first) entry = T(random.below(1'000'000)) / T(1e6);
  Buffer<T> slacks;
  set.multiply(first, slacks);
  slacks.array() = set.limits().array() - slacks.array();
  Buffer<Index> order;
  for (Index j = set.equalities(); j < set.first_soft(); ++j) {
    const auto& sides = set.slots()[set.slot_of(j)].sides;
    if (set.slot_of(j) >= set.first_row_slot() && (sides[0] < 0) != (sides[1] < 0)) {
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
    const T limit = set.limits()[a];
    if (std::abs(slacks[a] + slacks[b]) > T(1e-4) * std::abs(slacks[a]) ||
        std::abs(limit + set.limits()[b]) > noise * std::abs(limit)) {
      continue;
    }
    set.normal(a, first.data());
    set.normal(b, second.data());
    if (((first.array() + second.array()).abs() > noise * first.array().abs()).any()) continue;
    set.merge(a, b);
    merged = true;
    ++k;
  }
  if (merged) set.rebuild();
}

}  // namespace tallqp::detail
