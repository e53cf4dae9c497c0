// A QR factorisation B'N = [R; 0] that follows columns of N as they come and go. The basis B starts
// as any nonsingular matrix and changes only by rotations, so B'MB = I stays true if it was.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/linalg/cholesky.hpp"
#include "tallqp/linalg/row_kernels.hpp"
#include "tallqp/support/buffer.hpp"
#include "tallqp/support/numbers.hpp"

namespace tallqp::detail {

/// A Givens rotation of two padded rows, over the packs that cover [first, last).
template <int Bytes, class T>
TALLQP_KERNEL inline void rotate_with(T* upper, T* lower, Index first, Index last, T cosine,
                                      T sine) {
  using L = Lanes<T, Bytes>;
  for (Index j = first / L::count * L::count; j < last; j += L::count) {
    typename L::Pack a;
    typename L::Pack b;
    L::load(a, upper + j);
    L::load(b, lower + j);
    L::store(upper + j, a * cosine + b * sine);
    L::store(lower + j, b * cosine - a * sine);
  }
}

/// rows[i] += factor·weights[i]·v, for consecutive padded rows and a padded v.
template <class T>
void add_outer(T* rows, Index stride, Index count, Index n, T factor, const T* weights,
               const T* v) {
  vectorised(bytes_of<T>(n), [=](auto width) TALLQP_KERNEL {
    using L = Lanes<T, width.value>;
    for (Index i = 0; i < count; ++i) {
      const T weight = factor * weights[i];
      T* row = rows + i * stride;
      for (Index j = 0; j < n; j += L::count) {
        typename L::Pack entries;
        typename L::Pack change;
        L::load(entries, row + j);
        L::load(change, v + j);
        L::store(row + j, entries + change * weight);
      }
    }
  });
}

template <class T>
class UpdatedQr {
 public:
  /// No columns, and the identity for a basis.
  void reset(Index n) {
    n_ = n;
    stride_ = padded_stride<T>(n);
    count_ = 0;
    basis_.assign(n * stride_, T(0));
    triangle_.assign(round_up(n, tile_rows) * stride_, T(0));
    for (Buffer<T>* padded : {&inverse_pivots_, &coordinates_, &image_}) {
      padded->assign(stride_, T(0));
    }
    vectors_.resize(n);
    for (Index i = 0; i < n; ++i) {
      vectors_[i] = basis(i);
      basis(i)[i] = 1;
    }
  }

  /// No columns, and a basis with B'MB = I, from the Cholesky factor of M.
  void reset(const Cholesky<T>& cholesky, const Watch& watch) {
    reset(cholesky.order());
    for (Index i = 0; i < n_; ++i) {
      if (i > least_blas_order) watch.poll();
      for (Index k = 0; k < i; ++k) image_[k] = -cholesky(k, i);
      add_rows(vectors_.data(), i, i, image_.data(), basis(i));
      basis_.range(i * stride_, i * stride_ + i + 1) *= 1 / cholesky(i, i);
    }
  }

  /// Multiplies the basis by a factor.
  void rescale(T factor) {
    basis_.array() *= factor;
    triangle_.array() *= factor;
    inverse_pivots_.array() /= factor;
  }

  Index count() const { return count_; }

  /// A column of B. Those from `count()` on are orthogonal to N's columns.
  T* basis(Index i) { return basis_.data() + i * stride_; }

  /// Takes a vector c for the calls below, and returns its `freedom`.
  T project(const T* c) {
    dot_rows(vectors_.data(), n_, n_, c, coordinates_.data());
    constexpr T drift = 1000 * epsilon<T>;  // Of the basis from orthogonal, after many updates.
    noise_ = square(drift) * dot(coordinates_, coordinates_);
    return freedom();
  }

  /// The squared length of the part of B'c that N's columns do not span; zero if that is noise.
  T freedom() const {
    const T free = coordinates_.range(count_, n_).square().sum();
    return free > noise_ ? free : 0;
  }

  /// That part, as a combination of the basis.
  void free_part(Buffer<T>& out) const {
    out.assign(n_, T(0));
    add_rows(vectors_.data() + count_, n_ - count_, n_, coordinates_.data() + count_, out.data());
  }

  auto free_coordinates() { return coordinates_.range(count_, n_); }

  /// The combination x of the basis, with the shortest coefficients, for which N'x = products.
  void shortest_with_products(const Buffer<T>& products, Buffer<T>& x) {
    solve_transposed(products);
    x.assign(n_, T(0));
    add_rows(vectors_.data(), count_, n_, image_.data(), x.data());
  }

  /// The least-squares weights of N's columns for c.
  void weights(Buffer<T>& out) const { solve(coordinates_.data(), out); }

  /// The same for c + Mx, with the x of `shortest_with_products`.
  void weights_with_products(const Buffer<T>& products, Buffer<T>& out) {
    solve_transposed(products);
    image_.range(0, count_) += coordinates_.range(0, count_);
    solve(image_.data(), out);
  }

  /// Z'MZ for the free columns Z of the basis, where `multiply(x, out)` sets out = Mx.
  template <class Multiply>
  void restrict_to_free(const Multiply& multiply, Symmetric<T>& reduced, Workers& workers) {
    reduced.set_zero(n_ - count_);
    Buffer<T> product;
    for (Index i = count_; i < n_; ++i) {
      workers.watch().poll();
      scratch_.assign(basis(i), n_);
      multiply(scratch_, product);
      dot_rows(vectors_.data() + i, n_ - i, n_, product.data(), &reduced(i - count_, i - count_));
    }
  }

  /// Takes a vector, and appends it if its freedom is above `least`.
  bool try_append(const T* c, T least = 0) {
    if (!(project(c) > least)) return false;
    free_part(scratch_);
    append(scratch_);
    return true;
  }

  /// Appends c, for a caller who has its free part. It takes one Householder reflection.
  void append(const Buffer<T>& free) {
    auto tail = free_coordinates();
    const T diagonal = std::copysign(std::sqrt(tail.square().sum()), -tail[0]);
    for (Index i = 0; i < count_; ++i) row(i)[count_] = coordinates_[i];
    row(count_)[count_] = diagonal;
    inverse_pivots_[count_] = 1 / diagonal;
    tail[0] -= diagonal;
    image_.range(0, n_) =
        free.array() - diagonal * basis_.range(count_ * stride_, count_ * stride_ + n_);
    image_.range(n_, stride_) = 0;
    add_outer(basis(count_), stride_, n_ - count_, n_, 1 / (diagonal * tail[0]), tail.data(),
              image_.data());
    ++count_;
  }

  /// Removes a column, and restores the triangle by Givens rotations. c stays taken.
  void remove(Index place) {
    for (Index i = 0; i < count_; ++i) {
      const Index first = std::max(place + 1, i);
      std::copy(row(i) + first, row(i) + count_, row(i) + first - 1);
      row(i)[count_ - 1] = 0;
    }
    inverse_pivots_[--count_] = 0;
    vectorised(bytes_of<T>(n_), [&](auto width) TALLQP_KERNEL {
      for (Index k = place; k < count_; ++k) {
        const T inverse = 1 / std::sqrt(square(row(k)[k]) + square(row(k + 1)[k]));
        const T cosine = row(k)[k] * inverse;
        const T sine = row(k + 1)[k] * inverse;
        inverse_pivots_[k] = inverse;
        rotate_with<width.value>(row(k), row(k + 1), k, count_, cosine, sine);
        row(k + 1)[k] = 0;
        rotate_with<width.value>(basis(k), basis(k + 1), 0, n_, cosine, sine);
        const T upper = coordinates_[k];
        coordinates_[k] = cosine * upper + sine * coordinates_[k + 1];
        coordinates_[k + 1] = cosine * coordinates_[k + 1] - sine * upper;
      }
    });
  }

 private:
  T* row(Index i) { return triangle_.data() + i * stride_; }

  /// out = R⁻¹y, for a padded y.
  void solve(const T* y, Buffer<T>& out) const {
    out.assign(stride_, T(0));
    vectorised(bytes_of<T>(count_), [&](auto width) TALLQP_KERNEL {
      backward_with<width.value>(triangle_.data(), stride_, round_up(count_, tile_rows),
                                 inverse_pivots_.data(), y, out.data());
    });
    out.resize(count_);
  }

  /// image_ = R'⁻¹b.
  void solve_transposed(const Buffer<T>& b) {
    scratch_.assign(stride_, T(0));
    scratch_.range(0, count_) = b.array();
    vectorised(bytes_of<T>(count_), [&](auto width) TALLQP_KERNEL {
      forward_with<width.value>(triangle_.data(), stride_, round_up(count_, tile_rows),
                                inverse_pivots_.data(), scratch_.data(), image_.data());
    });
  }

  Index n_ = 0;
  Index stride_ = 0;
  Index count_ = 0;
  Buffer<T> basis_;
  Buffer<const T*> vectors_;
  Buffer<T> triangle_;  // Row by row, and zero outside R.
  Buffer<T> inverse_pivots_;
  Buffer<T> coordinates_;
  T noise_ = 0;
  Buffer<T> image_;
  Buffer<T> scratch_;
};

}  // namespace tallqp::detail
