// LU with partial pivoting, for systems that are too ill-conditioned for normal equations.
#pragma once

#include <cmath>
#include <utility>

#include "tallqp/linalg/blas.hpp"
#include "tallqp/support/buffer.hpp"
#include "tallqp/support/watch.hpp"

namespace tallqp::detail {

template <class T>
class PivotedLu {
 public:
  void set_zero(Index n) {
    n_ = n;
    entries_.assign(n * n, T(0));
    pivots_.resize(n);
  }

  T& operator()(Index i, Index j) { return entries_[j * n_ + i]; }

  /// False if the matrix is singular or not finite.
  bool factor(const Watch& watch) {
    const Watch::Phase phase(watch, &Profile::factorisation);
    return factor_columns(0, n_, watch);
  }

  void solve(T* b) {
    Eigen::Map<Eigen::Array<T, Eigen::Dynamic, 1>> x(b, n_);
    for (Index j = 0; j < n_; ++j) std::swap(b[j], b[pivots_[j]]);
    for (Index j = 0; j < n_; ++j) x.tail(n_ - j - 1) -= b[j] * column(j, j + 1, n_);
    for (Index j = n_ - 1; j >= 0; --j) {
      b[j] /= (*this)(j, j);
      x.head(j) -= b[j] * column(j, 0, j);
    }
  }

 private:
  static constexpr Index leaf = 8;  // Columns. Products of narrower blocks gain nothing.

  auto column(Index j, Index first, Index last) {
    return entries_.range(j * n_ + first, j * n_ + last);
  }

  // Halving the columns turns nearly all the work into matrix products.
  bool factor_columns(Index first, Index last, const Watch& watch) {
    if (last - first <= leaf) return factor_leaf(first, last);
    const Index middle = (first + last) / 2;
    if (!factor_columns(first, middle, watch)) return false;
    watch.poll();
    swap_rows(first, middle, middle, last);
    solve_lower(first, middle, middle, last);
    subtract(middle, n_, first, middle, middle, last);
    if (!factor_columns(middle, last, watch)) return false;
    swap_rows(middle, last, first, middle);
    return true;
  }

  bool factor_leaf(Index first, Index last) {
    for (Index j = first; j < last; ++j) {
      Index offset = 0;
      const T largest = column(j, j, n_).abs().maxCoeff(&offset);
      if (!(largest > 0) || !std::isfinite(largest)) return false;
      pivots_[j] = j + offset;
      swap_rows(j, j + 1, first, last);
      column(j, j + 1, n_) *= 1 / (*this)(j, j);
      for (Index k = j + 1; k < last; ++k) {
        column(k, j + 1, n_) -= (*this)(j, k) * column(j, j + 1, n_);
      }
    }
    return true;
  }

  void swap_rows(Index first, Index last, Index left, Index right) {
    for (Index j = left; j < right; ++j) {
      for (Index i = first; i < last; ++i) std::swap((*this)(i, j), (*this)(pivots_[i], j));
    }
  }

  /// Applies the inverse of the unit lower triangle [first, last) to columns [left, right).
  void solve_lower(Index first, Index last, Index left, Index right) {
    if (last - first > leaf) {
      const Index middle = (first + last) / 2;
      solve_lower(first, middle, left, right);
      subtract(middle, last, first, middle, left, right);
      solve_lower(middle, last, left, right);
      return;
    }
    for (Index j = left; j < right; ++j) {
      for (Index k = first; k < last; ++k) {
        for (Index i = k + 1; i < last; ++i) (*this)(i, j) -= (*this)(i, k) * (*this)(k, j);
      }
    }
  }

  void subtract(Index top, Index bottom, Index first, Index last, Index left, Index right) {
    blas::subtract_product(bottom - top, right - left, last - first, &(*this)(top, first),
                           &(*this)(first, left), &(*this)(top, left), n_);
  }

  Buffer<T> entries_;
  Buffer<Index> pivots_;
  Index n_ = 0;
};

}  // namespace tallqp::detail
