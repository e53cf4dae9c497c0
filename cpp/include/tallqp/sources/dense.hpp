// A dense G with any strides, in memory or mapped from a file.
#pragma once

#include <algorithm>
#include <type_traits>

#include "tallqp/sources/row_source.hpp"
#include "tallqp/support/simd.hpp"

namespace tallqp::detail {

/// A dense matrix of `Stored`, read as rows of `T`.
template <class T, class Stored>
class DenseRows final : public RowSource<T> {
 public:
  explicit DenseRows(MatrixView<Stored> matrix)
      : RowSource<T>(matrix.rows(), matrix.cols()), matrix_(matrix) {}

  bool is_array() const override { return true; }

  RowBlock<T> in_place(Index first, Index /*count*/) const override {
    if constexpr (std::is_same_v<T, Stored>) {
      if (matrix_.col_stride() == 1 || matrix_.cols() == 1)
        return {start_of(first), matrix_.row_stride()};
    }
    return {};
  }

  void copy(Index first, Index count, T* out) const override {
    const Index n = matrix_.cols();
    if (matrix_.col_stride() == 1) {
      vectorised(bytes_of<T>(n), [&](auto) TALLQP_KERNEL {
        for (Index i = 0; i < count; ++i) {
          const Stored* row = start_of(first + i);
          for (Index j = 0; j < n; ++j) out[i * n + j] = static_cast<T>(row[j]);
        }
      });
      return;
    }
    Index j = 0;
    for (; j + 4 <= n; j += 4) transpose<4>(first, count, j, out);
    for (; j < n; ++j) transpose<1>(first, count, j, out);
  }

 private:
  const Stored* start_of(Index row) const { return matrix_.data() + row * matrix_.row_stride(); }

  template <int Columns>
  void transpose(Index first, Index count, Index j, T* out) const {
    const MatrixView<Stored> matrix = matrix_;
    // There are too many columns for the hardware to follow, so fetch the next block by hand.
    const Index ahead = count > 1 ? std::min(first + 2 * count, matrix.rows()) : 0;
    for (Index i = first + count; i < ahead; i += Index(cache_line / sizeof(Stored))) {
      for (int k = 0; k < Columns; ++k) {
        __builtin_prefetch(start_of(i) + (j + k) * matrix.col_stride());
      }
    }
    for (Index i = 0; i < count; ++i) {
      for (int k = 0; k < Columns; ++k) {
        out[i * matrix.cols() + j + k] = static_cast<T>(matrix(first + i, j + k));
      }
    }
  }

  MatrixView<Stored> matrix_;
};

}  // namespace tallqp::detail
