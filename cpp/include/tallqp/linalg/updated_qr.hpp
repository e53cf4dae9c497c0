// A QR factorisation B'N = [R; 0] that follows columns of N as they come and go. The basis B starts
// as any nonsingular matrix and changes only by rotations, so B'PB = I stays true if it was.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/linalg/cholesky.hpp"
#include "tallqp/linalg/row_kernels.hpp"
#include "tallqp/support/buffer.hpp"
#include "tallqp/support/numbers.hpp"

namespace tallqp::detail {

template <class T>
class UpdatedQr {
 public:
  /// No columns, and the identity for a basis.
  void reset(Index n) {
    n_ = n;
    count_ = 0;
    basis_.assign(n * n, T(0));
    triangle_.resize(n * n);
    coordinates_.resize(n);
    vectors_.resize(n);
    for (Index i = 0; i < n; ++i) {
      vectors_[i] = basis(i);
      basis(i)[i] = 1;
    }
  }

  Index count() const { return count_; }

  /// A column of B. Those from `count()` on are orthogonal to N's columns.
  T* basis(Index i) { return basis_.data() + i * n_; }

  /// Takes a vector c for the calls below. Returns the squared length of the part of B'c that N's
  /// columns do not span; zero if that is rounding noise.
  T project(const T* c) {
    dot_rows(vectors_.data(), n_, n_, c, coordinates_.data());
    const T free = coordinates_.range(count_, n_).square().sum();
    return free > square(1000 * epsilon<T>) * dot(coordinates_, coordinates_) ? free : 0;
  }

  /// That part, as a combination of the basis.
  void free_part(Buffer<T>& out) const {
    out.assign(n_, T(0));
    add_rows(vectors_.data() + count_, n_ - count_, n_, coordinates_.data() + count_, out.data());
  }

  auto free_coordinates() { return coordinates_.range(count_, n_); }

  /// The combination x of the basis, with the shortest coefficients, for which N'x = products.
  void shortest_with_products(Buffer<T>& products, Buffer<T>& x) const {
    for (Index k = 0; k < count_; ++k) {
      const T* column = triangle_.data() + k * n_;
      products[k] = (products[k] - dot_row(column, k, products.data())) / column[k];
    }
    x.assign(n_, T(0));
    add_rows(vectors_.data(), count_, n_, products.data(), x.data());
  }

  /// Z'MZ for the free columns Z of the basis, where `multiply(x, out)` sets out = Mx.
  template <class Multiply>
  void restrict_to_free(const Multiply& multiply, Symmetric<T>& reduced, Workers& workers) {
    reduced.set_zero(n_ - count_);
    for (Index i = count_; i < n_; ++i) {
      workers.watch().poll();
      argument_.assign(basis(i), n_);
      multiply(argument_, image_);
      dot_rows(vectors_.data() + i, n_ - i, n_, image_.data(), &reduced(i - count_, i - count_));
    }
  }

  /// The least-squares weights of N's columns for c.
  void weights(Buffer<T>& out) const {
    out = coordinates_.range(0, count_);
    for (Index k = count_ - 1; k >= 0; --k) {
      const T* column = triangle_.data() + k * n_;
      const T weight = out[k] /= column[k];
      for (Index i = 0; i < k; ++i) out[i] -= weight * column[i];
    }
  }

  /// Appends c, whose free part is not zero, by one Householder reflection.
  void append() {
    auto tail = coordinates_.range(count_, n_);
    const T diagonal = std::copysign(std::sqrt(tail.square().sum()), -tail[0]);
    std::copy_n(coordinates_.data(), count_, column(count_));
    column(count_)[count_] = diagonal;
    tail[0] -= diagonal;
    free_part(image_);
    const T factor = 1 / (diagonal * tail[0]);
    for (Index i = count_; i < n_; ++i) {
      basis_.range(i * n_, (i + 1) * n_) += factor * coordinates_[i] * image_.array();
    }
    ++count_;
  }

  /// Removes a column, and restores the triangle by Givens rotations.
  void remove(Index place) {
    --count_;
    std::copy(column(place + 1), column(count_ + 1), column(place));
    for (Index k = place; k < count_; ++k) {
      const T length = std::sqrt(square(column(k)[k]) + square(column(k)[k + 1]));
      const T cosine = column(k)[k] / length;
      const T sine = column(k)[k + 1] / length;
      const auto rotate = [&](T& a, T& b) {
        const T old = a;
        a = cosine * old + sine * b;
        b = cosine * b - sine * old;
      };
      for (Index j = k; j < count_; ++j) rotate(column(j)[k], column(j)[k + 1]);
      T* first = basis(k);
      T* second = basis(k + 1);
      for (Index j = 0; j < n_; ++j) rotate(first[j], second[j]);
    }
  }

 private:
  T* column(Index k) { return triangle_.data() + k * n_; }

  Index n_ = 0;
  Index count_ = 0;
  Buffer<T> basis_;
  Buffer<const T*> vectors_;
  Buffer<T> triangle_;
  Buffer<T> coordinates_;
  Buffer<T> argument_;
  Buffer<T> image_;
};

}  // namespace tallqp::detail
