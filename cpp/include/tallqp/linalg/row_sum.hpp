// A sum of rows, which costs only their entries if they are sparse.
#pragma once

#include <algorithm>

#include "tallqp/linalg/row_view.hpp"
#include "tallqp/support/buffer.hpp"

namespace tallqp::detail {

template <class T>
class RowSum {
 public:
  RowSum(Index n, bool is_dense)
      : is_dense_(is_dense), sums_(n, T(0)), is_used_(is_dense ? 0 : n, false) {}

  /// Adds `term(entry)` for each entry. A sparse sum has that column from now on, even as a zero.
  template <class Term>
  void add(RowView<T> row, const Term& term) {
    if (is_dense_)
      return row.for_each([&, sums = sums_.data()](Index j, T entry) { sums[j] += term(entry); });
    row.for_each([&](Index j, T entry) {
      if (entry == 0) return;
      if (!std::exchange(is_used_[j], true)) columns_.push_back(std::int32_t(j));
      sums_[j] += term(entry);
    });
  }

  /// Returns the sum, which is valid until the next call of this, and starts a new one.
  RowView<T> take() {
    if (is_dense_) {
      taken_.values.swap(sums_);
      sums_.assign(taken_.values.size(), T(0));
      return {taken_.values.data(), sums_.size()};
    }
    std::sort(columns_.begin(), columns_.end());
    taken_.values.clear();
    for (const Index j : columns_) {
      taken_.values.push_back(std::exchange(sums_[j], T(0)));
      is_used_[j] = false;
    }
    columns_.push_back(0);  // Without columns a row would pass for dense.
    taken_.columns.swap(columns_);
    columns_.clear();
    return {taken_.values.data(), taken_.values.size(), taken_.columns.data()};
  }

 private:
  bool is_dense_;
  Buffer<T> sums_;
  Buffer<bool> is_used_;
  Buffer<std::int32_t> columns_;
  RowRoom<T> taken_;
};

}  // namespace tallqp::detail
