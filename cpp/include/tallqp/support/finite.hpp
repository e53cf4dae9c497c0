// Refusals of NaN and infinity that name the array and the index.
#pragma once

#include <cmath>

#include "tallqp/support/numbers.hpp"
#include "tallqp/support/simd.hpp"

namespace tallqp::detail {

/// The first index at which `is_good` fails, or -1.
template <class T, class Predicate>
Index first_bad(const T* values, Index count, Predicate is_good) {
  if (count == 0) return -1;
  // Counting has no early exit, so the usual case vectorises.
  const Index good = vectorised(bytes_of<T>(count), [=](auto) TALLQP_KERNEL {
    Index total = 0;
    for (Index i = 0; i < count; ++i) total += is_good(values[i]) ? 1 : 0;
    return total;
  });
  return good == count ? -1 : std::find_if_not(values, values + count, is_good) - values;
}

template <class T>
Index first_not_finite(const T* values, Index count) {
  return first_bad(values, count, [](T value) { return std::abs(value) < infinity<T>; });
}

template <class T>
void require_finite(const char* name, VectorView<T> values) {
  const Index i = first_not_finite(values.data(), values.size());
  if (i >= 0) refuse(name, "[", i, "] is ", values[i]);
}

/// In either order.
template <class T>
bool is_contiguous(MatrixView<T> matrix) {
  return (matrix.col_stride() == 1 && matrix.row_stride() == matrix.cols()) ||
         (matrix.row_stride() == 1 && matrix.col_stride() == matrix.rows());
}

template <class T>
void require_finite(const char* name, MatrixView<T> matrix) {
  if (is_contiguous(matrix) && first_not_finite(matrix.data(), matrix.rows() * matrix.cols()) < 0)
    return;
  for (Index i = 0; i < matrix.rows(); ++i) {
    if (matrix.col_stride() == 1 &&
        first_not_finite(matrix.data() + i * matrix.row_stride(), matrix.cols()) < 0) {
      continue;
    }
    for (Index j = 0; j < matrix.cols(); ++j) {
      if (!std::isfinite(matrix(i, j))) refuse(name, "[", i, ", ", j, "] is ", matrix(i, j));
    }
  }
}

template <class T>
void require_length(const char* name, VectorView<T> values, Index length, const char* what) {
  if (!values.empty() && values.size() != length) {
    refuse(name, " has ", values.size(), " entries, but there are ", length, " ", what);
  }
}

/// `sign` is 1 for an upper side and -1 for a lower one.
template <class T>
void require_side(const char* name, VectorView<T> side, T sign) {
  const Index i =
      first_bad(side.data(), side.size(), [=](T v) { return sign * v > -absent_side<T>; });
  if (i < 0) return;
  if (std::isnan(side[i])) refuse(name, "[", i, "] is ", side[i]);
  refuse(name, "[", i, "] is ", side[i], ", which nothing can satisfy; an absent ",
         sign > 0 ? "upper side is +inf" : "lower side is -inf");
}

/// Throws if the row holds NaN or an infinity.
template <class T>
void require_finite_row(const T* row, Index n, Index index) {
  if (std::isfinite(Eigen::Map<const Vector<T>>(row, n).sum())) return;
  for (Index j = 0; j < n; ++j) {
    if (!std::isfinite(row[j])) refuse("G[", index, ", ", j, "] is ", row[j]);
  }
}

}  // namespace tallqp::detail
