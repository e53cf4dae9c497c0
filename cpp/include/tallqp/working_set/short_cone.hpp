// A long cone with n + 1 rows in place of its own: [F f] = QR leaves every norm as it is.
#pragma once

#include "tallqp/linalg/cone_algebra.hpp"
#include "tallqp/linalg/updated_qr.hpp"
#include "tallqp/model/cone.hpp"
#include "tallqp/model/sampled_rows.hpp"
#include "tallqp/support/watch.hpp"

namespace tallqp::detail {

template <class T>
class ShortCone {
 public:
  /// Its rows would cost more in a few iterations than their factorisation does.
  static bool pays(const Cone<T>& cone, Index n) { return cone.size() > 2 * (n + 2); }

  ShortCone(const Cone<T>& cone, const Buffer<T>& column_scale, const Watch& watch)
      : cone_(cone),
        n_(column_scale.size()),
        order_(n_ + 1),
        scale_(column_scale),
        upper_(order_ * order_, T(0)),
        columns_(order_ * height, T(0)),
        products_(order_) {
    // Scaled columns have squares that are safe.
    const T unit =
        1 / nearest_power_of_two(std::max(length_of_some_rows(), std::numeric_limits<T>::min()));
    scale_.push_back(1);
    scale_.array() *= unit;
    RowRoom<T> room;
    for (Index first = 1; first < cone.size(); first += height, watch.poll()) {
      columns_.array() = 0;
      for (Index i = 0; i < std::min(height, cone.size() - first); ++i) {
        cone.row(first + i, room).for_each([&](Index j, T entry) {
          columns_[j * height + i] = entry * scale_[j];
        });
        columns_[n_ * height + i] = cone.side(first + i) * unit;
      }
      absorb(upper_);
    }
    if (!std::isfinite(upper_.array().sum())) cone.require_finite();
    regularise();
    for (Index i = 0; i < order_; ++i) upper_.range(i * order_, (i + 1) * order_) /= scale_.array();
  }

  /// The same rows as a `Cone` has.
  Index size() const { return 1 + order_; }
  static T sign(Index j) { return Cone<T>::sign(j); }
  RowView<T> row(Index j, RowRoom<T>& room) const {
    return j == 0 ? cone_.row(0, room) : RowView<T>{tail_row(j - 1), n_};
  }
  T side(Index j) const { return j == 0 ? cone_.side(0) : tail_row(j - 1)[n_]; }

  /// Appends the multipliers of the long cone, Q times its own z. Q is not kept. Near an optimum x
  /// they are mostly along Fx − f, and the semi-normal equations give the rest.
  void lift(const T* z, const Buffer<T>& x, const Watch& watch, Buffer<T>& lifted) const {
    constexpr int most_rounds =
        3;  // Each gains the digits that the square of F's condition leaves.
    lifted.push_back(z[0]);
    const Index first = lifted.size() - 1;
    lifted.resize(first + cone_.size());
    T* u = &lifted[first];
    std::fill_n(u + 1, cone_.size() - 1, T(0));
    Buffer<T> move = x;
    move.push_back(-1);
    move.array() *= share_along(move, z + 1);
    RowRoom<T> room;
    Buffer<T> whole(order_);
    for (int round = 0; round <= most_rounds; ++round) {
      ExactVector<T> missing;
      missing.set_zero(order_);
      for (Index i = 0; i < order_; ++i) missing.add(tail_row(i), z[1 + i]);

      for (Index j = 1; j < cone_.size(); ++j) {
        watch.poll_at(j, n_);
        const RowView<T> entries = cone_.row(j, room);
        u[j] += dot_row(entries, move.data()) + cone_.side(j) * move[n_];
        entries.copy_to(whole.data(), n_);
        whole[n_] = cone_.side(j);
        missing.add(whole.data(), -u[j]);
      }
      bool is_exact = true;
      for (Index k = 0; k < order_; ++k) {
        move[k] = missing[k].value() * scale_[k];
        is_exact = is_exact && std::abs(missing[k].value()) <= epsilon<T> * missing[k].size;
      }
      if (is_exact) break;
      solve(move);
      move.array() *= scale_.array();
    }
  }

 private:
  static constexpr Index height = 128;  // Rows at a time, whose columns stay in the nearest caches.

  const T* tail_row(Index i) const { return upper_.data() + i * order_; }

  T length_of_some_rows() const {
    RowRoom<T> room;
    T length = 0;
    for (const Index j : sample_rows(cone_.size() - 1, height))
      length = std::max({length, scaled_norm(cone_.row(1 + j, room), scale_.data()),
                         std::abs(cone_.side(1 + j))});
    return length > 0 && length < infinity<T> ? length : 1;
  }

  /// Householder's reflections fold the rows in `columns_` into a triangle.
  void absorb(Buffer<T>& triangle) {
    for (Index k = 0; k < order_; ++k) {
      T* column = &columns_[k * height];
      T* own = &triangle[k * order_ + k];
      const Index later = order_ - k - 1;
      dot_block(column, height, later + 1, height, column, products_.data());
      if (!(products_[0] > std::numeric_limits<T>::min())) {
        own[0] += 0 * products_[0];  // A NaN must not be lost.
        continue;
      }
      const T pivot = -std::copysign(std::sqrt(square(own[0]) + products_[0]), own[0]);
      const T head = std::exchange(own[0], pivot) - pivot;
      for (Index j = 1; j <= later; ++j) {
        products_[j] = (head * own[j] + products_[j]) / (pivot * head);
        own[j] += products_[j] * head;
      }
      add_outer(column + height, height, later, height, T(1), products_.data() + 1, column);
    }
  }

  /// Dependent columns leave pivots that are only rounding, which must not be divided by.
  void regularise() {
    constexpr T share =
        by_precision<T>(1e-9, 1e-4);  // Of a column's norm. Its square is below the rounding.
    regular_ = upper_;
    for (Index first = 0; first < order_; first += height) {
      columns_.array() = 0;
      for (Index k = first; k < std::min(first + height, order_); ++k) {
        T squares = 0;
        for (Index i = 0; i <= k; ++i) squares += square(upper_[i * order_ + k]);
        columns_[k * height + k - first] = squares > 0 ? share * std::sqrt(squares) : 1;
      }
      absorb(regular_);
    }
  }

  /// With the scaled [F f]'[F f].
  void solve(Buffer<T>& values) const {
    for (Index k = 0; k < order_; ++k) {
      values[k] /= regular_[k * order_ + k];
      values.range(k + 1, order_) -=
          values[k] * regular_.range(k * order_ + k + 1, (k + 1) * order_);
    }
    for (Index k = order_ - 1; k >= 0; --k) {
      values[k] -=
          (values.range(k + 1, order_) * regular_.range(k * order_ + k + 1, (k + 1) * order_))
              .sum();
      values[k] /= regular_[k * order_ + k];
    }
  }

  /// The multiple of R·v that is nearest to u; zero if R·v has lost half of its digits.
  T share_along(const Buffer<T>& v, const T* u) const {
    Buffer<T> values(order_);
    T size = 0;
    for (Index i = 0; i < order_; ++i) {
      const ExactSum<T> value = plain_dot(tail_row(i), order_, v.data());
      values[i] = value.high;
      size = std::max(size, value.size);
    }
    const T largest = max_abs(values);
    if (!(largest > std::sqrt(epsilon<T>) * size)) return 0;
    values.array() /= largest;
    return cone_dot(values.data(), u, order_) / dot(values, values) / largest;
  }

  Cone<T> cone_;
  Index n_;
  Index order_;
  Buffer<T> scale_;
  Buffer<T> upper_;    // R
  Buffer<T> regular_;  // The same for scaled columns, with a little on the diagonal.
  Buffer<T> columns_;
  Buffer<T> products_;
};

}  // namespace tallqp::detail
