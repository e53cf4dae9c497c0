// The pseudo-inverse of a few independent columns N that come and go, by Greville's recursion (SIAM
// Review 2, 1960). Unlike a QR factorisation it needs no triangular solves and no rotations, whose
// latency is most of a small step. It keeps fewer digits, so its user has to refine.
#pragma once

#include <algorithm>

#include "tallqp/linalg/tiled_matrix.hpp"

namespace tallqp::detail {

/// Vectors are padded with zeros to whole strips.
template <class T>
class PseudoInverse {
 public:
  static Index room_for(Index n) { return (2 * n + 2) * round_up(n, strip_length); }

  /// For columns of n entries. The `room` is zero, and outlives this.
  void place(Index n, T* room) {
    const Index padded = round_up(n, strip_length);
    n_ = n;
    count_ = 0;
    columns_ = {room, n};
    inverse_ = {room + n * padded, n};
    first_ = room + 2 * n * padded;
    second_ = first_ + padded;
  }

  Index count() const { return count_; }

  void clear() {
    std::fill(inverse_.entries, inverse_.tile(round_up(std::exchange(count_, 0), strip_length)),
              T(0));
  }

  /// Splits c into N·weights and a `rest` that is orthogonal to N. Returns the rest's squared
  /// length, which is zero if that is noise beside c's, `square_length`.
  template <int Bytes>
  TALLQP_KERNEL T split(const T* c, T square_length, T* weights, T* rest) {
    constexpr T cancelled = by_precision<T>(1e-4, 1e-2);  // A second pass then restores the digits.
    constexpr T noise = by_precision<T>(1e-18, 1e-8);
    solve<Bytes>(c, weights);
    if (count_ == n_) return 0;
    subtract<Bytes>(c, weights, rest);
    T left = dot_strips<Bytes>(rest, rest, n_);
    if (left > cancelled * square_length) return left;
    solve<Bytes>(rest, second_);
    subtract<Bytes>(rest, second_, rest);
    add_strips<Bytes>(weights, T(1), second_, count_, weights);
    left = dot_strips<Bytes>(rest, rest, n_);
    return left > noise * square_length ? left : 0;
  }

  /// Appends c, with what `split` gave for it. It spoils the weights.
  template <int Bytes>
  TALLQP_KERNEL void append(const T* c, T* weights, const T* rest, T square_rest) {
    if (count_ % strip_length == 0) std::fill_n(weights + count_, strip_length, T(0));
    weights[count_] = -1;
    for (Index i = 0; i < n_; i += strip_length) copy_strip<Bytes>(c + i, &columns_(i, count_));
    inverse_.template add_outer<Bytes>(++count_, -1 / square_rest, weights, rest);
  }

  /// The last column takes the place of the one that goes.
  template <int Bytes>
  TALLQP_KERNEL void remove(Index place) {
    const Index last = count_ - 1;
    T* leaving = &inverse_(place, 0);
    T* moving = &inverse_(last, 0);
    for (Index j = 0; j < n_; ++j) {
      first_[j] = leaving[j * strip_length];
      leaving[j * strip_length] = moving[j * strip_length];
      moving[j * strip_length] = 0;
    }
    for (Index i = 0; i < n_; i += strip_length)
      copy_strip<Bytes>(&columns_(i, last), &columns_(i, place));
    count_ = last;
    solve<Bytes>(first_, second_);
    inverse_.template add_outer<Bytes>(count_, -1 / dot_strips<Bytes>(first_, first_, n_), second_,
                                       first_);
  }

  /// The least-squares weights of N's columns for c.
  template <int Bytes>
  TALLQP_KERNEL void solve(const T* c, T* weights) const {
    inverse_.template multiply<Bytes>(count_, n_, c, weights);
  }

  /// The shortest x with N'x = products.
  template <int Bytes>
  TALLQP_KERNEL void solve_transposed(const T* products, T* x) const {
    inverse_.template multiply_transposed<Bytes>(count_, products, x);
  }

  /// out = c − N·weights.
  template <int Bytes>
  TALLQP_KERNEL void subtract(const T* c, const T* weights, T* out) const {
    using S = Strip<T, Bytes>;
    for (Index i = 0; i < n_; i += strip_length) {
      S sum;
      sum.add_all(columns_.tile(i), count_, weights);
      sum.for_each([&](const auto& pack, Index at) TALLQP_KERNEL {
        typename S::Pack own;
        S::L::load(own, c + i + at);
        S::L::store(out + i + at, own - pack);
      });
    }
  }

 private:
  template <int Bytes>
  TALLQP_KERNEL static void copy_strip(const T* from, T* to) {
    Strip<T, Bytes> strip;
    strip.load(from);
    strip.store(to);
  }

  Index n_ = 0;
  Index count_ = 0;
  TiledMatrix<T> columns_;
  TiledMatrix<T> inverse_;  // Its rows from `count_` on are zero.
  T* first_ = nullptr;      // Scratch vectors.
  T* second_ = nullptr;
};

}  // namespace tallqp::detail
