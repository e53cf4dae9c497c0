// A Gram matrix that rows are added to one at a time.
#pragma once

#include <cmath>
#include <utility>

#include "tallqp/linalg/cholesky.hpp"
#include "tallqp/linalg/row_view.hpp"

namespace tallqp::detail {

/// Σ weight·row·row' in the caller's units. It takes no room until it has a row.
template <class T>
class RowGram {
 public:
  bool empty() const { return sum_.order() == 0; }

  void add(const T* row, Index n, T weight) {
    if (block_.empty()) {
      if (empty()) sum_.set_zero(n);
      block_.assign(depth * sum_.stride(), T(0));
    }
    Eigen::Map<Vector<T>>(block_.data() + count_ * sum_.stride(), n) =
        std::sqrt(weight) * Eigen::Map<const Vector<T>>(row, n);
    if (++count_ == depth) flush();
  }

  void add(RowView<T> row, Index n, T weight) {
    constexpr Index sparse_gain = 8;  // A listed entry costs about this many of a full row.
    if (empty()) sum_.set_zero(n);
    if (sparse_gain * row.count >= n) {
      dense_.assign(n, T(0));
      row.for_each([&](Index j, T value) { dense_[j] = value; });
      return add(dense_.data(), n, weight);
    }
    row.for_each([&](Index i, T left) {
      row.for_each([&](Index j, T right) {
        if (i <= j) sum_(i, j) += weight * left * right;
      });
    });
  }

  void add(const Symmetric<T>& other, T factor = 1) {
    if (other.order() == 0) return;
    if (empty()) sum_.set_zero(other.order());
    sum_.add(other, factor);
  }

  /// Of order zero if there is no row.
  const Symmetric<T>& sum() {
    flush();
    return sum_;
  }

 private:
  static constexpr Index depth = 96;  // As many rows as the kernel keeps in cache.

  void flush() {
    if (count_ > 0)
      add_gram(block_.data(), std::exchange(count_, 0), sum_.stride(), 0, sum_.order(), T(1),
               sum_.row(0));
  }

  Symmetric<T> sum_;
  Buffer<T> block_;
  Buffer<T> dense_;
  Index count_ = 0;
};

}  // namespace tallqp::detail
