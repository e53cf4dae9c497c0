// The rows of G in whitened variables, without a copy: G·T, and below it some rows of T itself,
// which is what bounds become. A row is transformed when it is read; a pass multiplies G by T·u.
#pragma once

#include <algorithm>
#include <memory>
#include <utility>

#include "tallqp/linalg/whitening.hpp"
#include "tallqp/sources/row_source.hpp"

namespace tallqp::detail {

template <class T>
class WhitenedRows final : public RowSource<T> {
 public:
  /// `whitening` outlives this.
  WhitenedRows(std::shared_ptr<const RowSource<T>> rows, const Whitening<T>& whitening,
               Buffer<Index> bounded, Index n)
      : RowSource<T>(rows->rows() + bounded.size(), n),
        rows_(std::move(rows)),
        whitening_(whitening),
        bounded_(std::move(bounded)) {}

  RowBlock<T> in_place(Index /*first*/, Index /*count*/) const override { return {}; }

  void copy(Index first, Index count, T* out) const override {
    for_each_original(first, count, [&](Index i, const T* row) {
      whitening_.transform(row, out + i * this->cols());
    });
  }

  const T* rough_row(Index i, T* scratch) const override {
    for_each_original(i, 1,
                      [&](Index, const T* row) { whitening_.transform_roughly(row, scratch); });
    return scratch;
  }

  bool multiplies_itself() const override { return true; }
  double entries_per_row() const override { return double(this->cols()); }

  /// u, then T·u as a rounded part and the rest.
  const T* express(const T* u, Buffer<T>& room) const override {
    const Index n = this->cols();
    room.assign(u, n);
    room.resize(3 * n);
    for (Index j = 0; j < n; ++j) {
      const ExactSum<T> x = exact_dot(whitening_.row(j), n, u);
      room[n + j] = x.value();
      room[2 * n + j] = x.minus(x.value());
    }
    return room.data();
  }

  void multiply(Index first, Index count, const T* point, T* products, const T* scale,
                float* squares) const override {
    const Index n = this->cols();
    Buffer<T> whitened(squares == nullptr ? 0 : n);
    for_each_original(first, count, [&](Index i, const T* row) {
      for (std::size_t at = 0; at < bytes_of<T>(n); at += cache_line) prefetch_beyond(row, at);
      products[i] = exact_dot(row, n, point + n).value() + dot_row(row, n, point + 2 * n);
      if (squares == nullptr) return;
      whitening_.transform_roughly(row, whitened.data());
      squares[i] = static_cast<float>(square(scaled_norm(whitened.data(), scale, n)));
    });
  }

 private:
  /// Calls `visit(place, row)` with the rows as they are in the caller's variables.
  template <class Visitor>
  void for_each_original(Index first, Index count, const Visitor& visit) const {
    const Index n = this->cols();
    const Index of_g = std::clamp<Index>(rows_->rows() - first, 0, count);
    Buffer<T> scratch;
    const RowBlock<T> block = of_g > 0 ? rows_->read(first, of_g, scratch) : RowBlock<T>{};
    for (Index i = 0; i < of_g; ++i) visit(i, block.row(i));
    for (Index i = of_g; i < count; ++i) {
      scratch.assign(n, T(0));
      scratch[bounded_[first + i - rows_->rows()]] = 1;
      visit(i, scratch.data());
    }
  }

  std::shared_ptr<const RowSource<T>> rows_;
  const Whitening<T>& whitening_;
  Buffer<Index> bounded_;
};

}  // namespace tallqp::detail
