// A sparse matrix in compressed rows. Scans cost its nonzeros.
#pragma once

#include <algorithm>
#include <utility>

#include "tallqp/errors.hpp"
#include "tallqp/sources/row_source.hpp"

namespace tallqp::detail {

template <class T, class Integer>
class SparseRows final : public RowSource<T> {
 public:
  /// Arrays that are our `own` are sound, and stay so.
  explicit SparseRows(const SparseView<T, Integer>& matrix, bool own = false)
      : RowSource<T>(matrix.rows, matrix.cols),
        matrix_(matrix),
        entries_(matrix.row_starts[matrix.rows]),
        is_own_(own) {
    if (own) return;
    const Integer* starts = matrix.row_starts;
    if (starts[0] < 0 || !std::is_sorted(starts, starts + matrix.rows + 1)) {
      refuse("the row starts of a sparse matrix decrease");
    }
    Integer least = 0;
    Integer largest = 0;
    for (Index k = starts[0]; k < starts[matrix.rows]; ++k) {
      least = std::min(least, matrix.columns[k]);
      largest = std::max(largest, matrix.columns[k]);
    }
    if (least < 0 || largest >= std::max<Index>(matrix.cols, 1)) {
      refuse("a sparse matrix has an entry in column ", least < 0 ? least : largest, " of ",
             matrix.cols);
    }
    if (!is_ascending()) require_distinct_columns();
  }

  RowBlock<T> in_place(Index /*first*/, Index /*count*/) const override { return {}; }

  void copy(Index first, Index count, T* out) const override {
    std::fill_n(out, count * matrix_.cols, T(0));
    for (Index i = first; i < first + count; ++i, out += matrix_.cols) {
      const Index end = start_of(i + 1);
      for (Index k = start_of(i); k < end; ++k) out[column_of(k)] = matrix_.values[k];
    }
  }

  RowView<T> entries(Index i, RowRoom<T>& room) const override {
    const Index first = start_of(i);
    const Index count = std::max<Index>(start_of(i + 1) - first, 0);
    if constexpr (std::is_same_v<Integer, std::int32_t>) {
      if (is_own_) return {matrix_.values + first, count, matrix_.columns + first};
    }
    room.columns.resize(count + 1);
    for (Index k = 0; k < count; ++k)
      room.columns[k] = static_cast<std::int32_t>(column_of(first + k));
    return {matrix_.values + first, count, room.columns.data()};
  }

  bool is_own() const override { return is_own_; }
  bool multiplies_itself() const override { return true; }

  double entries_per_row() const override {
    return double(entries_) / double(std::max<Index>(matrix_.rows, 1));
  }

  void multiply(Index first, Index count, const T* x, T* products, const T* scale,
                float* squares) const override {
    if (squares == nullptr) return multiply(first, count, x, products);
    for (Index i = 0; i < count; ++i) {
      T product = 0;
      T sum = 0;
      const Index end = start_of(first + i + 1);
      for (Index k = start_of(first + i); k < end; ++k) {
        const T value = matrix_.values[k];
        const Index column = column_of(k);
        product += value * x[column];
        const T scaled = value * scale[column];
        sum += scaled * scaled;
      }
      products[i] = product;
      squares[i] = static_cast<float>(sum);
    }
  }

  bool is_empty(Index row) const override {
    return matrix_.row_starts[row] == matrix_.row_starts[row + 1];
  }

 private:
  void multiply(Index first, Index count, const T* x, T* products) const {
    for (Index i = 0, k = start_of(first); i < count; ++i) {
      T product = 0;
      for (const Index end = start_of(first + i + 1); k < end; ++k)
        product += matrix_.values[k] * x[column_of(k)];
      products[i] = product;
    }
  }

  /// Whether the columns rise within each row. It counts the falls, to need no loop for each row.
  bool is_ascending() const {
    const Integer* starts = matrix_.row_starts;
    const Integer* columns = matrix_.columns;
    Index falls = 0;
    for (Index k = starts[0] + 1; k < entries_; ++k) falls += columns[k] <= columns[k - 1] ? 1 : 0;
    for (Index i = 1; i < matrix_.rows; ++i) {
      const Index k = starts[i];
      if (k > starts[i - 1] && k < entries_) falls -= columns[k] <= columns[k - 1] ? 1 : 0;
    }
    return falls == 0;
  }

  void require_distinct_columns() const {
    Buffer<Index> last_row(matrix_.cols, -1);
    for (Index i = 0; i < matrix_.rows; ++i) {
      for (Index k = start_of(i); k < start_of(i + 1); ++k) {
        if (std::exchange(last_row[column_of(k)], i) == i)
          refuse("row ", i, " of a sparse matrix has column ", column_of(k),
                 " twice; sum the entries");
      }
    }
  }

  // The caller can still write to the indices, which must never lead outside an array.
  static Index at_most(Integer index, Index limit) {
    return Index(std::min(static_cast<std::size_t>(index), static_cast<std::size_t>(limit)));
  }

  Index start_of(Index row) const { return at_most(matrix_.row_starts[row], entries_); }
  Index column_of(Index entry) const { return at_most(matrix_.columns[entry], matrix_.cols - 1); }

  SparseView<T, Integer> matrix_;
  Index entries_;
  bool is_own_;
};

}  // namespace tallqp::detail
