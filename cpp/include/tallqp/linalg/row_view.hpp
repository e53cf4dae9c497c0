// A row that is dense, or a list of its nonzero entries.
#pragma once

#include <cmath>
#include <cstdint>

#include "tallqp/linalg/compensated.hpp"
#include "tallqp/support/finite.hpp"

namespace tallqp::detail {

template <class T>
struct RowView {
  const T* values;
  Index count;
  const std::int32_t* columns = nullptr;  // Null for a dense row.

  /// Calls `visit(column, value)`.
  template <class Visitor>
  TALLQP_KERNEL void for_each(const Visitor& visit) const {
    if (columns == nullptr) {
      for (Index j = 0; j < count; ++j) visit(j, values[j]);
    } else {
      for (Index k = 0; k < count; ++k) visit(Index{columns[k]}, values[k]);
    }
  }

  Index nonzeros() const { return count_nonzero(values, count); }
  T largest() const { return max_abs(Eigen::Map<const Vector<T>>(values, count)); }

  /// Writes all n entries.
  void copy_to(T* out, Index n) const {
    if (columns != nullptr) std::fill_n(out, n, T(0));
    for_each([out](Index j, T value) { out[j] = value; });
  }

  /// Throws if an entry is not finite. It is row i of the matrix of this name.
  void require_finite(const char* name, Index i) const {
    const Index k = first_not_finite(values, count);
    if (k >= 0) refuse(name, "[", i, ", ", columns ? columns[k] : k, "] is ", values[k]);
  }
};

/// For a row that cannot be read where it lies.
template <class T>
struct RowRoom {
  Buffer<T> values;
  Buffer<std::int32_t> columns;
};

template <class T>
ExactSum<T> exact_dot(RowView<T> row, const T* x) {
  if (row.columns == nullptr) return exact_dot(row.values, row.count, x);
  return vectorised(0, [=](auto) TALLQP_KERNEL {
    ExactSum<T> sum;
    for (Index k = 0; k < row.count; ++k) sum.add_product(row.values[k], x[row.columns[k]]);
    return sum;
  });
}

template <class T>
ExactSum<T> plain_dot(RowView<T> row, const T* x) {
  if (row.columns == nullptr) return plain_dot(row.values, row.count, x);
  ExactSum<T> sum;
  row.for_each([&](Index j, T value) {
    sum.high += value * x[j];
    sum.size += std::abs(value * x[j]);
  });
  return sum;
}

template <class T>
T dot_row(RowView<T> row, const T* x) {
  if (row.columns == nullptr) return dot_row(row.values, row.count, x);
  T sum = 0;
  row.for_each([&](Index j, T value) { sum += value * x[j]; });
  return sum;
}

/// out += weight·row.
template <class T>
void add_row_to(RowView<T> row, T weight, T* out) {
  if (row.columns == nullptr) return add_rows(&row.values, 1, row.count, &weight, out);
  row.for_each([&](Index j, T value) { out[j] += weight * value; });
}

template <class T>
void add_row_exactly(RowView<T> row, T weight, ExactVector<T>& total) {
  if (row.columns == nullptr) return total.add(row.values, weight);
  vectorised(0, [&](auto) TALLQP_KERNEL {
    for (Index k = 0; k < row.count; ++k) {
      ExactSum<T> sum = total[row.columns[k]];
      sum.add_product(row.values[k], weight);
      total.set(row.columns[k], sum);
    }
  });
}

template <class T>
T scaled_norm(RowView<T> row, const T* scale) {
  if (row.columns == nullptr) return scaled_norm(row.values, scale, row.count);
  T squares = 0;
  row.for_each([&](Index j, T value) { squares += square(value * scale[j]); });
  if (std::isnormal(squares)) return std::sqrt(squares);
  T length = 0;
  row.for_each([&](Index j, T value) { length = std::hypot(length, value * scale[j]); });
  return length;
}

}  // namespace tallqp::detail
