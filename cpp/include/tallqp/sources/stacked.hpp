// One source of rows above another.
#pragma once

#include <algorithm>
#include <memory>
#include <utility>

#include "tallqp/sources/row_source.hpp"

namespace tallqp::detail {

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

  RowView<T> entries(Index i, RowRoom<T>& room) const override {
    return i < top_->rows() ? top_->entries(i, room) : bottom_->entries(i - top_->rows(), room);
  }

  bool multiplies_itself() const override { return top_->multiplies_itself(); }
  double entries_per_row() const override { return top_->entries_per_row(); }
  bool is_empty(Index row) const override { return row < top_->rows() && top_->is_empty(row); }
  const T* express(const T* x, Buffer<T>& room) const override { return top_->express(x, room); }

  void multiply(Index first, Index count, const T* x, T* products, const T* scale,
                float* squares) const override {
    const Index above = std::clamp<Index>(top_->rows() - first, 0, count);
    if (above > 0) top_->multiply(first, above, x, products, scale, squares);
    if (above < count && bottom_->multiplies_itself()) {
      return bottom_->multiply(first + above - top_->rows(), count - above, x, products + above,
                               scale, squares == nullptr ? nullptr : squares + above);
    }
    Buffer<T> scratch;
    for (Index i = above; i < count; ++i) {
      using Row = Eigen::Map<const Vector<T>>;
      const Row row(bottom_->read(first + i - top_->rows(), 1, scratch).data, this->cols());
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
