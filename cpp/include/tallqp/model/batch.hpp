// Many problems of one shape.
#pragma once

#include <algorithm>
#include <array>
#include <functional>
#include <limits>

#include "tallqp/model/fields.hpp"
#include "tallqp/result.hpp"
#include "tallqp/support/buffer.hpp"

namespace tallqp::detail {

/// What one problem of a batch has of its own.
template <class T>
struct BatchEntry {
  static constexpr std::size_t vectors = row_vectors<T>.size();

  Problem<T> own;
  /// For each of the `row_vectors`, room for one that the caller does not have as it is.
  std::array<Buffer<T>, vectors> room;
  /// The first `factored_rows` of each of its prices count times these, so that many problems can
  /// view one vector.
  std::array<T, vectors> factors = {1, 1, 1, 1, 1, 1, 1};
  Index factored_rows = std::numeric_limits<Index>::max();

  /// Of `row_vectors[k]`, in a problem that has this one's arrays.
  T factor(std::size_t k, Index row) const { return row < factored_rows ? factors[k] : 1; }

  bool has_sides() const { return !own.h.empty() || !own.h_lower.empty(); }

  /// The sizes of the arrays that it has.
  using Shape = std::array<Index, fields<T>.size() + 2>;
  Shape shape() const {
    Shape sizes{Index(own.budgets.size()), Index(own.cones.size()), has_hessian(own),
                has_equalities(own), !own.G.empty()};
    auto next = sizes.rbegin();
    for (const Field<T>& field : fields<T>) {
      if (field.vector) *next++ = (own.*field.vector).size();
    }
    return sizes;
  }

  /// Leaves no factor.
  void multiply_out() {
    for (std::size_t k = first_price; k < vectors; ++k) {
      if (factors[k] == 1) continue;
      VectorView<T>& prices = own.*row_vectors<T>[k];
      room[k] = prices.vector().array();
      room[k].range(0, std::min(factored_rows, prices.size())) *= std::exchange(factors[k], T(1));
      prices = room[k].view();
    }
  }
};

template <class T>
struct Batch {
  Index count = 0;
  Problem<T> shared;
  /// Sets the arrays and factors that problem k has of its own, and leaves the others.
  std::function<void(Index k, BatchEntry<T>&)> fill;
  /// If so, an optimum with soft rows has no violations, and its z has only some rows' multipliers.
  bool lists_multipliers = false;
};

/// Takes problem k's result. If multipliers are listed, these are their rows. Each other row's is
/// the slope of its cost.
template <class T>
using TakeResult = std::function<void(Index k, Result<T>&, const Buffer<Index>* rows)>;

}  // namespace tallqp::detail
