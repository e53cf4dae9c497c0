// The explicit inverse of a square matrix that gains rows and exchanges columns, as a simplex basis
// does. Each change is a rank-one update.
#pragma once

#include "tallqp/linalg/row_kernels.hpp"
#include "tallqp/support/buffer.hpp"

namespace tallqp::detail {

template <class T>
class BasisInverse {
 public:
  explicit BasisInverse(Index most) : stride_(most) { entries_.reserve(most * most); }

  /// out = B⁻¹b.
  void solve(const Buffer<T>& b, Buffer<T>& out) const {
    out.resize(order_);
    dot_block(entries_.data(), stride_, order_, order_, b.data(), out.data());
  }

  /// The most that an entry of B⁻¹b can change if b does by `errors`.
  T error_of(Index k, const Buffer<T>& errors) const {
    return (entries_.range(k * stride_, k * stride_ + order_).abs() * errors.array()).sum();
  }

  /// Puts in place of column k a column a, given as `solved` = B⁻¹a.
  void replace_column(Index k, const Buffer<T>& solved) {
    row(k) /= solved[k];
    for (Index i = 0; i < order_; ++i) {
      if (i != k && solved[i] != 0) row(i) -= solved[i] * row(k);
    }
  }

  /// B becomes [B a; c' e]. `solved` is B⁻¹a, and `pivot` is e − c'B⁻¹a.
  void border(const Buffer<T>& solved, const Buffer<T>& c, T pivot) {
    const Index last = order_++;
    entries_.resize(order_ * stride_);
    for (Index i = 0; i < last; ++i) row(i)[last] = 0;
    row(last) = 0;
    for (Index i = 0; i < last; ++i) {
      if (c[i] != 0) row(last) -= c[i] / pivot * row(i);
    }
    row(last)[last] = 1 / pivot;
    for (Index i = 0; i < last; ++i) {
      if (solved[i] != 0) row(i) -= solved[i] * row(last);
    }
  }

 private:
  auto row(Index i) { return entries_.range(i * stride_, i * stride_ + order_); }

  Index stride_;
  Index order_ = 0;
  Buffer<T> entries_;
};

}  // namespace tallqp::detail
