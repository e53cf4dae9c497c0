// P, made exactly symmetric. A zero or diagonal P costs no n×n work, and nor does a sparse one
// until it is made dense.
#pragma once

#include "tallqp/linalg/cholesky.hpp"
#include "tallqp/linalg/compensated.hpp"
#include "tallqp/linalg/compressed_rows.hpp"
#include "tallqp/linalg/row_kernels.hpp"
#include "tallqp/support/finite.hpp"

namespace tallqp::detail {

/// Calls `visit(i, j)` for all i ≤ j < n, by tiles, so that both triangles stay in the cache.
template <class Visitor>
void for_each_pair(Index n, const Visitor& visit) {
  constexpr Index tile = 32;  // It and its mirror image fit in the cache.
  for (Index top = 0; top < n; top += tile) {
    for (Index left = top; left < n; left += tile) {
      for (Index i = top; i < std::min(top + tile, n); ++i) {
        for (Index j = std::max(left, i); j < std::min(left + tile, n); ++j) visit(i, j);
      }
    }
  }
}

template <class T>
class Hessian {
 public:
  Hessian() = default;

  Hessian(MatrixView<T> P, Index n) : diagonal_(n, T(0)) {
    for (Index i = 0; i < P.rows(); ++i) diagonal_[i] = P(i, i);
    Index filled = -count_nonzero(diagonal_.data(), n);
    if (is_contiguous(P)) {
      filled += count_nonzero(P.data(), P.rows() * n);
    } else {
      for (Index i = 0; i < P.rows() && filled <= 0; ++i) {
        for (Index j = 0; j < n; ++j) filled += P(i, j) != 0;
      }
    }
    const bool dense = filled > 0;
    largest_ = max_abs(diagonal_);
    zero_ = !dense && largest_ == 0;
    if (!dense) return;
    entries_.resize(n * n);
    for_each_pair(n, [&](Index i, Index j) {
      entries_[i * n + j] = entries_[j * n + i] = P(i, j) / 2 + P(j, i) / 2;
    });
    largest_ = max_abs(entries_);
  }

  /// From symmetric rows, which are none if there is only the diagonal.
  Hessian(Buffer<T> diagonal, CompressedRows<T> rows)
      : diagonal_(std::move(diagonal)),
        sparse_(std::move(rows)),
        largest_(max_abs(diagonal_)),
        zero_(largest_ == 0 && !is_sparse()) {
    for (Index i = 0; i < sparse_.size(); ++i) largest_ = std::max(largest_, sparse_[i].largest());
  }

  /// Single entries off the diagonal, and `add_to`, need it.
  void make_dense() {
    if (!is_sparse()) return;
    entries_.assign(order() * order(), T(0));
    for (Index i = 0; i < order(); ++i)
      sparse_[i].for_each([&](Index j, T value) { entries_[i * order() + j] = value; });
    sparse_ = CompressedRows<T>(0);
  }

  void make_sparse() {
    if (!is_dense()) return;
    CompressedRows<T> rows(order());
    for (Index i = 0; i < order(); ++i) rows.push_back(row(i));
    sparse_ = std::move(rows);
    entries_ = Buffer<T>();
  }

  bool is_sparse() const { return sparse_.size() > 0; }
  bool is_diagonal() const { return !is_dense() && !is_sparse(); }
  /// Unless P is diagonal.
  RowView<T> row(Index i) const {
    return is_sparse() ? sparse_[i] : RowView<T>{entries_.data() + i * order(), order()};
  }

  Index order() const { return diagonal_.size(); }
  bool is_zero() const { return zero_; }
  bool is_dense() const { return !entries_.empty(); }
  const Buffer<T>& diagonal() const { return diagonal_; }

  T operator()(Index i, Index j) const {
    if (is_dense()) return entries_[i * order() + j];
    return i == j ? diagonal_[i] : 0;
  }

  T largest_entry() const { return largest_; }

  /// The largest entry of DPD, with D = diag(scale).
  template <class Scale>
  T size(const Scale& scale) const {
    T largest = max_abs(diagonal_.array() * scale.square());
    for (Index i = 0; i < order() && is_dense(); ++i) {
      largest = std::max(
          largest, scale[i] * max_abs(entries_.range(i * order(), (i + 1) * order()) * scale));
    }
    for (Index i = 0; i < sparse_.size(); ++i)
      sparse_[i].for_each([&](Index j, T entry) {
        largest = std::max(largest, scale[i] * std::abs(entry) * scale[j]);
      });
    return largest;
  }

  void multiply(const T* x, T* out) const {
    if (is_sparse()) return sparse_.multiply(x, out);
    if (is_dense()) {
      dot_block(entries_.data(), order(), order(), order(), x, out);
    } else {
      for (Index j = 0; j < order(); ++j) out[j] = diagonal_[j] * x[j];
    }
  }

  /// Entry i of Px.
  ExactSum<T> exact_product(Index i, const T* x) const {
    if (!is_diagonal()) return exact_dot(row(i), x);
    ExactSum<T> product;
    if (diagonal_[i] != 0) product.add_product(diagonal_[i], x[i]);
    return product;
  }

  /// out = Px + q.
  void exact_gradient(const T* x, const T* q, ExactVector<T>& out) const {
    const Index n = order();
    out.set_zero(n);
    vectorised(bytes_of<T>(n), [&](auto width) TALLQP_KERNEL {
      using L = Lanes<T, width.value>;
      // By symmetry, a pack of neighbouring entries sums down neighbouring columns.
      for (Index j = 0; j < n && n >= L::count && is_dense(); j += L::count) {
        const Index first = std::min(j, n - L::count);
        typename L::Pack sum[3] = {};
        typename L::Pack entries;
        for (Index i = 0; i < n; ++i) {
          L::load(entries, entries_.data() + i * n + first);
          add_products_exactly<width.value, T>(entries, typename L::Pack{} + x[i], sum[0], sum[1],
                                               sum[2]);
        }
        for (Index k = 0; k < 3; ++k) L::store(out.data() + k * n + first, sum[k]);
      }
      for (Index j = 0; j < n; ++j) {
        ExactSum<T> slope = is_sparse() ? exact_product(j, x) : out[j];
        if (is_diagonal() && diagonal_[j] != 0) slope.add_product(diagonal_[j], x[j]);
        for (Index i = 0; i < n && n < L::count && is_dense(); ++i)
          slope.add_product(entries_[j * n + i], x[i]);
        slope.add(q[j]);
        out.set(j, slope);
      }
    });
  }

  /// matrix += factor·DPD, with D = diag(scale).
  template <class Stored>
  void add_to(Symmetric<Stored>& matrix, T factor, const T* scale) const {
    const Index n = order();
    for (Index i = 0; i < n; ++i) {
      const T left = factor * scale[i];
      Stored* out = matrix.row(i);
      if (!is_dense()) {
        out[i] += static_cast<Stored>(left * diagonal_[i] * scale[i]);
        continue;
      }
      const T* row = entries_.data() + i * n;
      for (Index j = i; j < n; ++j) out[j] += static_cast<Stored>(left * row[j] * scale[j]);
    }
  }

 private:
  Buffer<T> diagonal_;
  Buffer<T> entries_;
  CompressedRows<T> sparse_{0};
  T largest_ = 0;
  bool zero_ = true;
};

}  // namespace tallqp::detail
