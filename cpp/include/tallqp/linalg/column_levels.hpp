// The blocked start of a whitening of many columns. A *level* is a set of columns that are nearly
// independent as they are. They stay so, and are projected out of all later ones.
#pragma once

#include <numeric>

#include "tallqp/linalg/blas.hpp"
#include "tallqp/linalg/cholesky.hpp"
#include "tallqp/linalg/row_kernels.hpp"

namespace tallqp::detail {

template <class T>
class ColumnLevels {
 public:
  /// From `count` rows of n entries.
  ColumnLevels(const Buffer<T>& rows, Index count, Index n, const Watch& watch)
      : order(n),
        watch_(watch),
        n_(n),
        count_(count),
        stride_(padded_stride<T>(n)),
        entries_((count + n) * stride_, T(0)) {
    std::iota(order.begin(), order.end(), Index(0));
    for (Index i = 0; i < count; ++i) {
      watch.poll_at(i, n);
      std::copy_n(rows.data() + i * n, n, row(i));
    }
    for (Index j = 0; j < n; ++j) row(count + j)[j] = 1;
  }

  Buffer<Index> order;  // The variable that each column began as.
  Buffer<T> norms;      // Of the columns that are in a level.

  /// The rows, and below them the weight of each variable in each column.
  T* row(Index i) { return entries_.data() + i * stride_; }

  /// Takes the next level. False if no column is left with a norm above `least`.
  bool take_level(T least) {
    const Index first = norms.size();
    if (!choose_pivots(least)) return false;
    reorder(first);
    // The normal equations lose some digits of the projection, which a second one restores.
    for (int round = 0; round < 2 && norms.size() < n_; ++round) project(first, norms.size());
    return true;
  }

 private:
  static constexpr Index panel = 64;  // Rows between updates; they stay in the second-level cache.

  /// Cholesky's method with pivoting, on the Gram matrix of the columns that are left.
  bool choose_pivots(T least) {
    constexpr T weakest = 1.0 / 64;  // Beside the level's strongest column. A solve bears far less.
    const Index first = norms.size();
    const Index top = first / tile_rows * tile_rows;
    Symmetric<T> gram;
    gram.set_zero(n_, watch_);
    for (Index i = 0; i < count_; i += least_blas_order, watch_.poll())
      add_gram(row(i), std::min(least_blas_order, count_ - i), stride_, top, n_, T(1), gram.row(0));
    Buffer<T> squares(n_, T(0));
    for (Index j = first; j < n_; ++j) squares[j] = gram(j, j);
    Buffer<T> left = squares;
    least = std::max(square(least), square(weakest) * max_abs(left));
    pivots_.clear();
    factor_.assign((n_ - first) * stride_, T(0));
    for (Index p = 0, done = 0; left.array().maxCoeff(&p) > least;) {
      const Index k = pivots_.size();
      T* own = &factor_[k * stride_];
      for (Index j = first; j < n_; ++j) own[j] = gram(std::min(j, p), std::max(j, p));
      subtract_rows(
          factor_, done, k, [&](Index i) { return factor_[i * stride_ + p]; }, 0, n_, own);
      const T inverse = 1 / std::sqrt(left[p]);
      for (Index j = first; j < n_; ++j) {
        own[j] *= inverse;
        left[j] -= square(own[j]);
      }
      left[p] = -infinity<T>;
      pivots_.push_back(p);
      norms.push_back(std::sqrt(squares[p]));
      if (k + 1 - done < panel) continue;
      add_gram(&factor_[done * stride_], panel, stride_, top, n_, T(-1), gram.row(0));
      done = k + 1;
      watch_.poll();
    }
    for (Index j = first; j < n_; ++j) {
      if (left[j] > -infinity<T>) pivots_.push_back(j);
    }
    return norms.size() > first;
  }

  /// out −= Σ weight(i)·(row i of the matrix), over the rows [top, bottom) and the columns [first,
  /// last).
  template <class Weight>
  void subtract_rows(const Buffer<T>& matrix, Index top, Index bottom, const Weight& weight,
                     Index first, Index last, T* out) {
    rows_.clear();
    weights_.clear();
    for (Index i = top; i < bottom; ++i) {
      rows_.push_back(matrix.data() + i * stride_ + first);
      weights_.push_back(-weight(i));
    }
    add_rows(rows_.data(), rows_.size(), last - first, weights_.data(), out + first);
  }

  /// Brings the level's columns to the front of those that were left.
  void reorder(Index first) {
    const auto permute = [&](auto* values, auto& room) {
      room.assign(values, n_);
      for (Index k = 0; k < pivots_.size(); ++k) values[first + k] = room[pivots_[k]];
    };
    for (Index i = 0; i < count_ + n_; ++i) {
      watch_.poll_at(i, n_);
      permute(row(i), weights_);
    }
    for (Index k = 0; k < norms.size() - first; ++k) permute(&factor_[k * stride_], weights_);
    Buffer<Index> room;
    permute(order.data(), room);
  }

  /// Takes from the columns after `last` their least-squares fits by the level [first, last).
  void project(Index first, Index last) {
    const Index size = last - first;
    const Index later = n_ - last;
    const auto u = [&](Index i, Index k) { return factor_[i * stride_ + first + k]; };
    Buffer<T> fits(size * stride_, T(0));
    Buffer<T> transposed(size * stride_);
    for (Index top = 0; top < count_; top += panel, watch_.poll()) {
      const Index depth = std::min(panel, count_ - top);
      for (Index k = 0; k < size; ++k) {
        for (Index i = 0; i < depth; ++i) transposed[k * stride_ + i] = -row(top + i)[first + k];
      }
      blas::subtract_product(later, size, depth, row(top) + last, transposed.data(), fits.data(),
                             stride_);
    }
    for (Index k = 0; k < size; ++k) {
      watch_.poll_at(k, size);
      subtract_rows(fits, 0, k, [&](Index i) { return u(i, k); }, 0, later, &fits[k * stride_]);
      fits.range(k * stride_, k * stride_ + later) /= u(k, k);
    }
    for (Index k = size - 1; k >= 0; --k) {
      watch_.poll_at(k, size);
      subtract_rows(
          fits, k + 1, size, [&](Index i) { return u(k, i); }, 0, later, &fits[k * stride_]);
      fits.range(k * stride_, k * stride_ + later) /= u(k, k);
    }
    for (Index top = 0; top < count_ + n_; top += least_blas_order, watch_.poll()) {
      blas::subtract_product(later, std::min(least_blas_order, count_ + n_ - top), size,
                             fits.data(), row(top) + first, row(top) + last, stride_);
    }
  }

  const Watch& watch_;
  Index n_;
  Index count_;
  Index stride_;
  Buffer<T> entries_;
  Buffer<Index> pivots_;  // The level's columns, and then the others that were left.
  Buffer<T> factor_;      // A row for each of the level's columns.
  Buffer<const T*> rows_;
  Buffer<T> weights_;
};

}  // namespace tallqp::detail
