// The order in which a row of like problems is begun: the middle, the ends, and then by bisection.
// So most lie between two near ones that are solved, and many can be in hand at once.
#pragma once

#include <algorithm>
#include <deque>
#include <optional>
#include <set>

#include "tallqp/support/numbers.hpp"

namespace tallqp::detail {

class FitOrder {
 public:
  /// There are at least two.
  explicit FitOrder(Index count) {
    const Index middle = count / 2;
    add_gap(middle, middle + 1);
    add_gap(0, 1);
    add_gap(std::max(count - 1, middle + 1), count);
    add_gap(1, middle);
    add_gap(middle + 1, count - 1);
  }

  bool empty() const { return gaps_.empty(); }

  /// Of those that have begun.
  Index unsettled() const { return Index(unsettled_.size()); }

  /// The next to begin. One waits until the nearest that have begun are settled, unless it
  /// `is_well_known(k)` without them.
  template <class Predicate>
  std::optional<Index> next(const Predicate& is_well_known) {
    const auto found = std::find_if(gaps_.begin(), gaps_.end(), [&](const Gap& gap) {
      return unsettled_.count(gap.first - 1) + unsettled_.count(gap.last) == 0 ||
             is_well_known(gap.middle());
    });
    if (found == gaps_.end()) return std::nullopt;
    const Gap gap = *found;
    gaps_.erase(found);
    add_gap(gap.first, gap.middle());
    add_gap(gap.middle() + 1, gap.last);
    unsettled_.insert(gap.middle());
    return gap.middle();
  }

  /// Problem k has a solution, or will get none.
  void settle(Index k) { unsettled_.erase(k); }

 private:
  /// Problems that have not begun.
  struct Gap {
    Index first;
    Index last;

    Index middle() const { return (first + last) / 2; }
  };

  void add_gap(Index first, Index last) {
    if (first < last) gaps_.push_back({first, last});
  }

  std::deque<Gap> gaps_;
  std::set<Index> unsettled_;
};

}  // namespace tallqp::detail
