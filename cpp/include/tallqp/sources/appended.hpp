// Copies of rows that are added to a problem, a few at a time.
#pragma once

#include <memory>

#include "tallqp/sources/dense.hpp"
#include "tallqp/sources/sparse.hpp"

namespace tallqp::detail {

template <class T>
class AppendedRows {
 public:
  void clear() { *this = {}; }

  /// The first call decides whether they are held as lists of their entries. Earlier views are void
  /// afterwards.
  std::shared_ptr<const RowSource<T>> append(const RowSource<T>& more, bool as_lists) {
    const Index n = more.cols();
    if (values_.empty() && starts_.empty() && as_lists) starts_.push_back(0);
    if (starts_.empty()) {
      values_.resize(values_.size() + more.rows() * n);
      more.copy(0, more.rows(), values_.end() - more.rows() * n);
      return std::make_shared<DenseRows<T, T>>(
          MatrixView<T>(values_.data(), values_.size() / n, n, n, 1));
    }
    RowRoom<T> room;
    for (Index i = 0; i < more.rows(); ++i) {
      more.entries(i, room).for_each([&](Index j, T value) {
        if (value == 0) return;
        columns_.push_back(j);
        values_.push_back(value);
      });
      starts_.push_back(values_.size());
    }
    return std::make_shared<SparseRows<T, Index>>(
        SparseView<T, Index>{starts_.size() - 1, n, starts_.data(), columns_.data(),
                             values_.data()},
        true);
  }

 private:
  Buffer<T> values_;
  Buffer<Index> columns_;
  Buffer<Index> starts_;  // Empty if the rows are dense.
};

}  // namespace tallqp::detail
