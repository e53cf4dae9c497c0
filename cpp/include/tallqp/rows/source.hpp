// Access to the rows of G, whatever its layout. Nothing else reads G's memory.
#pragma once

#include <algorithm>
#include <memory>
#include <type_traits>
#include <utility>

#include "tallqp/support/buffer.hpp"
#include "tallqp/support/simd.hpp"
#include "tallqp/views.hpp"

namespace tallqp::detail {

/// Consecutive rows whose entries are contiguous.
template <class T>
struct RowBlock {
  const T* data = nullptr;
  Index stride = 0;

  const T* row(Index i) const { return data + i * stride; }
};

template <class T>
class RowSource {
 public:
  RowSource(Index rows, Index cols) : rows_(rows), cols_(cols) {}
  RowSource(const RowSource&) = delete;
  RowSource& operator=(const RowSource&) = delete;
  RowSource(RowSource&&) = delete;
  RowSource& operator=(RowSource&&) = delete;
  virtual ~RowSource() = default;

  Index rows() const { return rows_; }
  Index cols() const { return cols_; }

  /// The rows where they lie, or a null block if they have to be copied.
  virtual RowBlock<T> in_place(Index first, Index count) const = 0;
  virtual void copy(Index first, Index count, T* out) const = 0;

  /// Whether `multiply` is offered, being far cheaper than reading the rows.
  virtual bool multiplies_itself() const { return false; }
  virtual double entries_per_row() const { return double(cols_); }

  /// x as `multiply` takes it: its own entries first, and after them anything that all rows share.
  virtual const T* express(const T* x, Buffer<T>& /*room*/) const { return x; }

  /// The rows' products with a point and, if `squares` is given, their squared norms under `scale`.
  virtual void multiply(Index /*first*/, Index /*count*/, const T* /*point*/, T* /*products*/,
                        const T* /*scale*/, float* /*squares*/) const {}
  virtual bool is_empty(Index /*row*/) const { return false; }

  /// `scratch` has room for the rows; it is used only if they cannot be read in place.
  RowBlock<T> read(Index first, Index count, T* scratch) const {
    const RowBlock<T> block = in_place(first, count);
    if (block.data != nullptr) return block;
    copy(first, count, scratch);
    return {scratch, cols_};
  }

  const T* row(Index i, T* scratch) const { return read(i, 1, scratch).data; }

 private:
  Index rows_;
  Index cols_;
};

/// A dense matrix of `Stored`, read as rows of `T`.
template <class T, class Stored>
class DenseRows final : public RowSource<T> {
 public:
  explicit DenseRows(MatrixView<Stored> matrix)
      : RowSource<T>(matrix.rows(), matrix.cols()), matrix_(matrix) {}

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
    for (Index i = first + count; i < ahead; i += 64 / Index(sizeof(Stored))) {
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

/// One source above another.
template <class T>
class StackedRows final : public RowSource<T> {
 public:
  StackedRows(std::shared_ptr<const RowSource<T>> top, std::shared_ptr<const RowSource<T>> bottom)
      : RowSource<T>(top->rows() + bottom->rows(), bottom->cols()),
        top_(std::move(top)),
        bottom_(std::move(bottom)) {}

  RowBlock<T> in_place(Index first, Index count) const override {
    if (count == 0) return {};
    if (first >= top_->rows()) return bottom_->in_place(first - top_->rows(), count);
    return first + count <= top_->rows() ? top_->in_place(first, count) : RowBlock<T>{};
  }

  void copy(Index first, Index count, T* out) const override {
    const Index above = std::clamp<Index>(top_->rows() - first, 0, count);
    if (above > 0) top_->copy(first, above, out);
    if (above < count) {
      bottom_->copy(first + above - top_->rows(), count - above, out + above * this->cols());
    }
  }

  bool multiplies_itself() const override { return top_->multiplies_itself(); }
  double entries_per_row() const override { return top_->entries_per_row(); }
  bool is_empty(Index row) const override { return row < top_->rows() && top_->is_empty(row); }
  const T* express(const T* x, Buffer<T>& room) const override { return top_->express(x, room); }

  void multiply(Index first, Index count, const T* x, T* products, const T* scale,
                float* squares) const override {
    const Index above = std::clamp<Index>(top_->rows() - first, 0, count);
    if (above > 0) top_->multiply(first, above, x, products, scale, squares);
    for (Index i = above; i < count; ++i) {
      // Rows are only ever appended from a dense copy, which can be read in place.
      using Row = Eigen::Map<const Vector<T>>;
      const Row row(bottom_->in_place(first + i - top_->rows(), 1).data, this->cols());
      products[i] = row.dot(Row(x, this->cols()));
      if (squares == nullptr) continue;
      squares[i] = static_cast<float>(row.cwiseProduct(Row(scale, this->cols())).squaredNorm());
    }
  }

 private:
  std::shared_ptr<const RowSource<T>> top_;
  std::shared_ptr<const RowSource<T>> bottom_;
};

}  // namespace tallqp::detail
