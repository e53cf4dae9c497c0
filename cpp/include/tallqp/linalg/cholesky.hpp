// M = U'U for a padded row-major matrix, with a diagonal shift that doubles until it succeeds.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/linalg/gram.hpp"
#include "tallqp/support/buffer.hpp"
#include "tallqp/support/workers.hpp"

namespace tallqp::detail {

/// The upper triangle of a symmetric matrix, with zero padding for the kernels.
template <class T>
class Symmetric {
 public:
  void set_zero(Index n) { entries_.assign(lay_out(n), T(0)); }

  /// The same for a matrix that may be so large that touching its memory takes seconds.
  void set_zero(Index n, const Watch& watch) {
    fill(n, watch, [&](Index first, Index last) { entries_.range(first, last) = 0; });
  }

  void copy(const Symmetric& other, const Watch& watch) {
    fill(other.n_, watch, [&](Index first, Index last) {
      std::copy(other.entries_.begin() + first, other.entries_.begin() + last,
                entries_.begin() + first);
    });
  }

  Index order() const { return n_; }
  Index stride() const { return stride_; }
  T* row(Index i) { return entries_.data() + i * stride_; }
  const T* row(Index i) const { return entries_.data() + i * stride_; }
  T& operator()(Index i, Index j) { return row(i)[j]; }
  T operator()(Index i, Index j) const { return row(i)[j]; }
  void add(const Symmetric& other, T factor = 1) {
    entries_.array() += factor * other.entries_.array();
  }

  void multiply(const Buffer<T>& x, Buffer<T>& out) const {
    out.assign(n_, T(0));
    for (Index i = 0; i < n_; ++i) {
      const auto right = entries_.range(i * stride_ + i + 1, i * stride_ + n_);
      out[i] += (*this)(i, i) * x[i] + (right * x.range(i + 1, n_)).sum();
      out.range(i + 1, n_) += x[i] * right;
    }
  }

  /// Makes it DMD, with D = diag(scale).
  void scale_by(const Buffer<T>& scale) {
    for (Index i = 0; i < n_; ++i)
      entries_.range(i * stride_ + i, i * stride_ + n_) *= scale[i] * scale.range(i, n_);
  }

  /// It bounds every eigenvalue's magnitude.
  T largest_row_sum() const {
    Buffer<T> sums(n_, T(0));
    for (Index i = 0; i < n_; ++i) {
      const auto right = entries_.range(i * stride_ + i + 1, i * stride_ + n_).abs();
      sums[i] += std::abs((*this)(i, i)) + right.sum();
      sums.range(i + 1, n_) += right;
    }
    return max_abs(sums);
  }

 private:
  /// Returns the number of entries.
  Index lay_out(Index n) {
    n_ = n;
    stride_ = padded_stride<T>(n);
    return round_up(n, tile_rows) * stride_;
  }

  template <class Write>
  void fill(Index n, const Watch& watch, const Write& write) {
    entries_.clear();
    entries_.resize(lay_out(n));
    for (Index i = 0; i * stride_ < entries_.size(); i += tile_rows) {
      watch.poll_at(i / tile_rows, tile_rows * stride_);
      write(i * stride_, (i + tile_rows) * stride_);
    }
  }

  Buffer<T> entries_;
  Index n_ = 0;
  Index stride_ = 0;
};

/// Factors the diagonal tile at row i and finishes its rows. False at a pivot that is not positive.
template <int Bytes, class T>
TALLQP_KERNEL inline bool factor_tile_with(T* u, Index stride, Index i, Index n, T* inverse_pivot) {
  using L = Lanes<T, Bytes>;
  T* rows = u + i * stride;
  T tile[tile_rows][tile_rows] = {};
  T inverse[tile_rows];
#pragma GCC unroll 4
  for (int r = 0; r < tile_rows; ++r) {
#pragma GCC unroll 4
    for (int c = r; c < tile_rows; ++c) {
      T entry = rows[r * stride + i + c];
      for (int k = 0; k < r; ++k) entry -= tile[k][r] * tile[k][c];
      if (c == r) {
        if (!(entry > 0 && entry < infinity<T>)) return false;
        inverse[r] = 1 / std::sqrt(entry);
      } else {
        tile[r][c] = entry * inverse[r];
      }
    }
    inverse_pivot[i + r] = inverse[r];
  }
  const Index start = i / L::count * L::count;
  for (Index j = start; j < n; j += L::count) {
    typename L::Pack done[tile_rows];
#pragma GCC unroll 4
    for (int r = 0; r < tile_rows; ++r) {
      L::load(done[r], rows + r * stride + j);
      for (int k = 0; k < r; ++k) done[r] -= done[k] * tile[k][r];
      done[r] *= inverse[r];
      L::store(rows + r * stride + j, done[r]);
    }
  }
  // The solves read whole packs, so what lies left of the diagonal has to be harmless.
  for (int r = 0; r < tile_rows; ++r) {
    for (Index j = start; j < i + r; ++j) rows[r * stride + j] = 0;
  }
  return true;
}

template <int Bytes, class T>
TALLQP_KERNEL inline bool factor_panel_with(T* u, Index stride, Index first, Index last, Index n,
                                            T* inverse_pivot) {
  for (Index i = first; i < last; i += tile_rows) {
    if (i > first) {
      gram_rows_with<Bytes>(u + first * stride, i - first, stride, i, i + tile_rows, n, T(-1), u);
    }
    if (!factor_tile_with<Bytes>(u, stride, i, n, inverse_pivot)) return false;
  }
  return true;
}

/// Solves U'y = b, spoiling b.
template <int Bytes, class T>
TALLQP_KERNEL inline void forward_with(const T* u, Index stride, Index n, const T* inverse_pivot,
                                       T* b, T* y) {
  using L = Lanes<T, Bytes>;
  for (Index i = 0; i < n; i += tile_rows) {
    const T* rows = u + i * stride;
    T solved[tile_rows];
#pragma GCC unroll 4
    for (int r = 0; r < tile_rows; ++r) {
      T entry = b[i + r];
      for (int k = 0; k < r; ++k) entry -= rows[k * stride + i + r] * solved[k];
      y[i + r] = solved[r] = entry * inverse_pivot[i + r];
    }
    for (Index j = (i + tile_rows) / L::count * L::count; j < n; j += L::count) {
      typename L::Pack rest;
      typename L::Pack entries;
      L::load(rest, b + j);
#pragma GCC unroll 4
      for (int r = 0; r < tile_rows; ++r) {
        L::load(entries, rows + r * stride + j);
        rest -= entries * solved[r];
      }
      L::store(b + j, rest);
    }
  }
}

/// Solves Ux = y, for an x that starts as zeros.
template <int Bytes, class T>
TALLQP_KERNEL inline void backward_with(const T* u, Index stride, Index n, const T* inverse_pivot,
                                        const T* y, T* x) {
  using L = Lanes<T, Bytes>;
  const Index last_pack = round_up(n, L::count) - L::count;
  for (Index i = n - tile_rows; i >= 0; i -= tile_rows) {
    const T* rows = u + i * stride;
    typename L::Pack sums[tile_rows] = {};
    // From the right, so that only the last step waits for the entries just solved.
    for (Index j = last_pack; j + L::count > i + tile_rows; j -= L::count) {
      typename L::Pack known;
      typename L::Pack entries;
      L::load(known, x + j);
#pragma GCC unroll 4
      for (int r = 0; r < tile_rows; ++r) {
        L::load(entries, rows + r * stride + j);
        sums[r] += entries * known;
      }
    }
    T solved[tile_rows];
#pragma GCC unroll 4
    for (int r = tile_rows - 1; r >= 0; --r) {
      T entry = y[i + r] - L::sum(sums[r]);
      for (int k = tile_rows - 1; k > r; --k) entry -= rows[r * stride + i + k] * solved[k];
      x[i + r] = solved[r] = entry * inverse_pivot[i + r];
    }
  }
}

template <class T>
class Cholesky {
 public:
  /// Factors M + shift·I + bump·diag(M). False if that is not positive definite.
  bool factor(const Symmetric<T>& matrix, T shift, T bump, Workers& workers) {
    const Watch::Phase phase(workers.watch(), &Profile::factorisation);
    u_.copy(matrix, workers.watch());
    const Index n = matrix.order();
    padded_ = round_up(n, tile_rows);
    for (Index i = 0; i < n; ++i) u_(i, i) += shift + bump * std::abs(u_(i, i));
    for (Index i = n; i < padded_; ++i) u_(i, i) = 1;
    inverse_pivot_.assign(padded_, T(0));
    constexpr Index cached_rows = 64;  // A panel stays in the first-level cache.
    const Index panel = padded_ <= 2 * cached_rows ? padded_ : cached_rows;
    for (Index first = 0; first < padded_; first += panel) {
      const Index last = std::min(first + panel, padded_);
      if (!factor_panel(first, last)) return false;
      if (last < padded_) update_trailing(first, last, workers);
    }
    return true;
  }

  /// Factors M + shift·I. If that fails, the diagonal grows by a relative amount that starts at
  /// the rounding level and doubles. False if no shift helps, as when M holds NaN.
  bool factor_with_doubling(const Symmetric<T>& matrix, T shift, Workers& workers) {
    // A bump that was needed last time is likely to be needed again.
    constexpr T most = 4;  // As a bump, and as the factor by which the last one is relaxed.
    bump_ = bump_ > sum_noise<T> ? bump_ / most : 0;
    for (; bump_ < most; bump_ = std::max(2 * bump_, 2 * rounding<T>)) {
      if (factor(matrix, shift + bump_ * epsilon<T>, bump_, workers)) return true;
      workers.watch().poll();
    }
    bump_ = 0;
    return false;
  }

  Index order() const { return u_.order(); }

  /// An entry of U, on or above the diagonal.
  T operator()(Index i, Index j) const { return u_(i, j); }

  /// After a failure, the row whose pivot was not positive.
  Index failed_row() const {
    return std::find(inverse_pivot_.begin(), inverse_pivot_.end(), T(0)) - inverse_pivot_.begin();
  }

  T least_pivot() const { return 1 / square(max_abs(inverse_pivot_.range(0, u_.order()))); }

  /// The least share of a diagonal entry of `matrix` that survived as its pivot.
  T least_pivot_share(const Symmetric<T>& matrix) const {
    T loss = 1;
    for (Index i = 0; i < matrix.order(); ++i) {
      loss = std::max(loss, matrix(i, i) * square(inverse_pivot_[i]));
    }
    return 1 / loss;
  }

  /// The relative growth of the diagonal that the last factorisation needed.
  T bump() const { return bump_; }

  /// Overwrites b with M⁻¹b.
  template <class Scalar>
  void solve(Scalar* b) {
    load(b, first_);
    second_.resize(u_.stride());
    const T* u = u_.row(0);
    const T* inverse = inverse_pivot_.data();
    vectorised(bytes_of<T>(padded_),
               [u, inverse, stride = u_.stride(), n = padded_, from = first_.data(),
                to = second_.data()](auto width)
                   TALLQP_KERNEL { forward_with<width.value>(u, stride, n, inverse, from, to); });
    finish(b);
  }

  /// Overwrites b with U⁻¹b. For random signs b, the result has covariance M⁻¹.
  template <class Scalar>
  void solve_upper(Scalar* b) {
    load(b, second_);
    finish(b);
  }

 private:
  bool factor_panel(Index first, Index last) {
    return vectorised(bytes_of<T>(padded_),
                      [=, u = u_.row(0), stride = u_.stride(), n = padded_,
                       inverse = inverse_pivot_.data()](auto width) TALLQP_KERNEL {
                        return factor_panel_with<width.value>(u, stride, first, last, n, inverse);
                      });
  }

  void update_trailing(Index first, Index last, Workers& workers) {
    const Index depth = last - first;
    const int lanes =
        workers.lanes_for(double(depth * square(padded_ - last)) * timing::blocked_term);
    if (lanes == 1) {
      add_gram(u_.row(first), depth, u_.stride(), last, padded_, T(-1), u_.row(0));
      workers.watch().poll();
      return;
    }
    constexpr Index band = 48;  // Rows of a task: a multiple of every kernel's.
    workers.run(divide_up(padded_ - last, band), lanes, [&](Index task, int) {
      const Index top = last + task * band;
      gram_rows(u_.row(first), depth, u_.stride(), top, std::min(top + band, padded_), padded_,
                T(-1), u_.row(0));
    });
  }

  template <class Scalar>
  void load(const Scalar* b, Buffer<T>& to) const {
    to.assign(u_.stride(), T(0));
    for (Index i = 0; i < u_.order(); ++i) to[i] = static_cast<T>(b[i]);
  }

  template <class Scalar>
  void finish(Scalar* b) {
    first_.assign(u_.stride(), T(0));
    const T* u = u_.row(0);
    const T* inverse = inverse_pivot_.data();
    vectorised(bytes_of<T>(padded_),
               [u, inverse, stride = u_.stride(), n = padded_, from = second_.data(),
                to = first_.data()](auto width)
                   TALLQP_KERNEL { backward_with<width.value>(u, stride, n, inverse, from, to); });
    std::copy_n(first_.data(), u_.order(), b);
  }

  Symmetric<T> u_;
  Buffer<T> inverse_pivot_;
  Buffer<T> first_;
  Buffer<T> second_;
  Index padded_ = 0;
  T bump_ = 0;
};

}  // namespace tallqp::detail
