// A sparse symmetric matrix, and the graph of its entries.
#pragma once

#include <cstdint>
#include <limits>
#include <numeric>

#include "tallqp/errors.hpp"
#include "tallqp/support/buffer.hpp"
#include "tallqp/support/machine.hpp"

namespace tallqp::detail {

/// A row and column of a sparse matrix.
using Node = std::int32_t;

/// Lists of items, one after another.
template <class Item>
class Lists {
 public:
  struct List {
    const Item* first;
    const Item* last;
    const Item* begin() const { return first; }
    const Item* end() const { return last; }
    Index size() const { return last - first; }
  };

  Index size() const { return starts.size() - 1; }
  List operator[](Index k) const {
    return {items.data() + starts[k], items.data() + starts[k + 1]};
  }

  void clear() {
    starts.assign(1, 0);
    items.clear();
  }
  /// Closes the list of the items that were appended since the last call.
  void end_list() { starts.push_back(items.size()); }

  /// `produce(add)` is called twice, and calls `add(list, item)` for each item. A list keeps the
  /// order of those calls.
  template <class Produce>
  void collect(Index count, const Produce& produce) {
    starts.assign(count + 2, 0);
    Index* next = starts.data() + 1;
    produce([next](Index list, const Item&) { ++next[list + 1]; });
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    items.resize(starts.back());
    produce([next, out = items.data()](Index list, const Item& item) { out[next[list]++] = item; });
    starts.pop_back();
  }

  Buffer<Index> starts{1, 0};
  Buffer<Item> items;
};

/// The places of the entries off the diagonal. Of two mirror images, either is listed, and only
/// one.
using Pattern = Lists<Node>;

/// The first `positives` nodes have positive pivots in any order of elimination, and the others
/// negative ones: the matrix is quasi-definite (Vanderbei, SIAM J. Optim. 5, 1995).
template <class T>
struct SparseSymmetric {
  Pattern pattern;
  Buffer<T> values;  // One for each item of the pattern.
  Buffer<T> diagonal;
  Index positives = 0;
};

/// The entries of a triangle of this order.
constexpr double triangle(double order) { return order * (order + 1) / 2; }

/// Whether a growing factor still fits. It asks the system once at most.
class FactorRoom {
 public:
  bool holds(double entries) {
    if (entries * entry_bytes > surely_fitting_bytes && bytes_ == 0) bytes_ = usable_memory();
    return bytes_ == 0 || entries * entry_bytes <= bytes_;
  }

  /// Throws unless it holds them.
  void require(Index order, double entries) {
    if (holds(entries)) return;
    refuse<TooLarge>("the sparse factor of a Newton system of ", order,
                     " equations needs at least ", Words("%.1f", entries * entry_bytes / 1e9),
                     " GB of memory, but only ", Words("%.1f", bytes_ / 1e9), " GB is available");
  }

 private:
  // A double, and its share of the indices and the padding.
  static constexpr double entry_bytes = 10;
  double bytes_ = 0;
};

}  // namespace tallqp::detail
