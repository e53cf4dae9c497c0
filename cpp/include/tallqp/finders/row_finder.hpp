// The interface for finding the rows that a point violates or comes near to.
#pragma once

#include "tallqp/rows/row_set.hpp"

namespace tallqp::detail {

/// Calls `take(place)` for the least `key(place)` in each of so many equal runs of places.
/// Neighbours in G tend to say the same thing, so this thins rows out at little loss.
template <class Key, class Take>
void for_worst_of_runs(Index count, Index runs, const Key& key, const Take& take) {
  for (Index run = 0; run < runs; ++run) {
    Index worst = count * run / runs;
    for (Index k = worst + 1; k < count * (run + 1) / runs; ++k)
      worst = key(k) < key(worst) ? k : worst;
    take(worst);
  }
}

/// The same on a list of what has a `slack`, if that is longer than `quota`.
template <class Item>
void keep_worst_of_runs(Index quota, Buffer<Item>& items) {
  if (items.size() <= quota) return;
  Index kept = 0;
  for_worst_of_runs(
      items.size(), quota, [&](Index k) { return items[k].slack; },
      [&](Index k) { items[kept++] = items[k]; });
  items.resize(quota);
}

template <class T>
class RowFinder : Immovable, public InArena {
 public:
  using Found = Buffer<NearRow<T>>;
  virtual ~RowFinder() = default;

  /// About `quota` of the rows outside `skip` whose slacks at x are below `threshold`. x is in the
  /// model's units. Any finder but a scan may miss them all, so only the verifier has the last
  /// word.
  virtual const Found& find(VectorView<T> x, T threshold, Index quota, const RowSet* skip) = 0;

  /// By the last call.
  const Found& found() const { return found_; }

 protected:
  Found found_;
};

}  // namespace tallqp::detail
