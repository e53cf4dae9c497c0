// A change of variables x = Tu under which the columns of some rows become orthonormal.
#pragma once

#include <algorithm>
#include <cmath>
#include <numeric>

#include "tallqp/linalg/column_levels.hpp"
#include "tallqp/linalg/compensated.hpp"
#include "tallqp/linalg/updated_qr.hpp"

namespace tallqp::detail {

template <class T>
class Whitening {
 public:
  /// From `count` unit rows in the variables x / scale, by Gram-Schmidt with pivoting, after levels
  /// of columns if they are many. A direction that the rows see only as rounding noise is null: it
  /// comes last, and is not magnified.
  Whitening(const Buffer<T>& rows, Index count, const Buffer<T>& scale, const Watch& watch)
      : n_(scale.size()),
        stride_(padded_stride<T>(n_)),
        scale_(scale),
        entries_(n_ * stride_, T(0)) {
    constexpr Index most_unblocked = 128;  // So many columns stay in the second-level cache.
    ColumnLevels<T> levels(rows, count, n_, watch);
    bool has_more = true;
    while (has_more && n_ - rank_ > most_unblocked) {
      has_more = levels.take_level(noise * strongest_);
      for (const Index first = rank_; rank_ < levels.norms.size();) {
        const T gain = take_column(levels.norms[rank_], first);
        for (Index j = 0; j < n_; ++j)
          entries_[j * stride_ + rank_ - 1] = scale[j] * levels.row(count + j)[rank_ - 1] * gain;
      }
    }
    order_ = levels.order;
    orthogonalise(levels, count, watch);
  }

  /// The largest factor by which a direction was magnified.
  T gain() const { return gain_; }

  /// The most that a unit row has along a direction if it is like those given.
  T usual_entry(Index k) const { return k < rank_ ? strongest_ : null_noise_[k - rank_]; }

  /// A row of T.
  const T* row(Index j) const { return entries_.data() + j * stride_; }

  /// out = T'row, rounded once. `dropped`, if given, gets what that rounding left out.
  void transform(const T* row, T* out, T* dropped = nullptr) const {
    transform_from(dropped == nullptr ? plain_ : 0, row, out, dropped);
    drop_noise(row, out, dropped);
  }

  /// The same in plain arithmetic, which is enough to measure a row by.
  void transform_roughly(const T* row, T* out) const {
    transform_from(stride_, row, out, nullptr);
    drop_noise(row, out);
  }

  /// Zeroes what a transformed row has along null directions, if that is only the rounding of its
  /// `terms`. Nothing then moves x along them, and no later scaling can take the noise for data.
  void drop_noise(const T* terms, T* out, T* dropped = nullptr) const {
    const T size = rank_ < n_ ? scaled_norm(terms, scale_.data(), n_) : 0;
    for (Index k = rank_; k < n_; ++k) {
      if (std::abs(out[k]) > usual_entry(k) * size) continue;
      out[k] = 0;
      if (dropped != nullptr) dropped[k] = 0;
    }
  }

 private:
  /// Beside the strongest direction, rounding of the data alone can make one of this strength.
  static constexpr T noise = 64 * epsilon<T>;

  /// x may drift this far where the cost is flat, and its rounding must not spoil the rows then.
  static constexpr T most_gain = by_precision<T>(1e10, 1e3);

  /// Columns of T that magnify less lose too few digits to be worth compensating.
  static constexpr T harmless_gain = 16;

  /// Counts the next column, which has this norm and is made of its own variable and the first
  /// `parts`. Returns its gain.
  T take_column(T norm, Index parts) {
    strongest_ = std::max(strongest_, norm);
    const T gain = nearest_power_of_two(std::min(strongest_ / norm, most_gain));
    gain_ = std::max(gain_, gain);
    parts_.push_back(parts);
    ++rank_;
    if (gain_ < harmless_gain) plain_ = rank_;
    return gain;
  }

  /// Gram-Schmidt on the columns that are in no level.
  void orthogonalise(ColumnLevels<T>& levels, Index count, const Watch& watch) {
    // Each column of the rows is followed by the combination of variables that it stands for.
    const Index first = rank_;
    const Index left = n_ - first;
    const Index height = padded_stride<T>(count);
    const Index length = height + stride_;
    Buffer<T> columns(left * length, T(0));
    for (Index i = 0; i < count + n_; ++i) {
      watch.poll_at(i, left);
      for (Index k = 0; k < left; ++k)
        columns[k * length + (i < count ? i : height + i - count)] = levels.row(i)[first + k];
    }
    Buffer<T> gains(left, T(1));
    Buffer<T> products(left);
    for (Index k = 0; k < left; ++k) {
      watch.poll();
      T* pivot = columns.data() + k * length;
      for (Index j = k; j < left; ++j) {
        const T* column = columns.data() + j * length;
        products[j] = dot_row(column, height, column);
      }
      const Index best = std::max_element(products.begin() + k, products.end()) - products.begin();
      const T norm = std::sqrt(products[best]);
      if (!(norm > noise * strongest_)) break;
      if (best != k) std::swap_ranges(pivot, pivot + length, columns.data() + best * length);
      std::swap(order_[first + k], order_[first + best]);
      gains[k] = take_column(norm, first + k);
      dot_block(pivot + length, length, left - k - 1, height, pivot, products.data());
      add_outer(pivot + length, length, left - k - 1, length, -1 / square(norm), products.data(),
                pivot);
    }
    for (Index k = 0; k < left; ++k) {
      const T* combination = columns.data() + k * length + height;
      for (Index j = 0; j < n_; ++j)
        entries_[j * stride_ + first + k] = scale_[j] * combination[j] * gains[k];
      if (first + k < rank_) continue;
      null_noise_.push_back(noise * std::sqrt(dot_row(combination, n_, combination)));
      parts_.push_back(rank_);
    }
  }

  void transform_from(Index first_exact, const T* row, T* out, T* dropped) const {
    vectorised(bytes_of<T>(n_), [&](auto width) TALLQP_KERNEL {
      constexpr Index lanes = Lanes<T, width.value>::count;
      // Several packs at a time, so that no sum waits for the one before it.
      Index k = 0;
      for (; k < n_ && k + 4 * lanes <= std::min(first_exact, stride_); k += 4 * lanes)
        transform_packs<width.value, 4, false>(k, row, out, dropped);
      for (; k < n_ && k + lanes <= first_exact; k += lanes)
        transform_packs<width.value, 1, false>(k, row, out, dropped);
      for (; k + lanes < n_; k += 2 * lanes)
        transform_packs<width.value, 2, true>(k, row, out, dropped);
      if (k < n_) transform_packs<width.value, 1, true>(k, row, out, dropped);
    });
  }

  template <int Bytes, int Packs, bool Exact>
  TALLQP_KERNEL void transform_packs(Index first, const T* row, T* out, T* dropped) const {
    using L = Lanes<T, Bytes>;
    using Pack = typename L::Pack;
    const Index end = std::min(first + Packs * L::count, n_);
    Pack high[Packs] = {};
    Pack low[Packs] = {};
    Pack size{};
    // In the pivots' order T is upper triangular, and within a level it is diagonal.
    for (Index place = 0; place < end; ++place) {
      if (place == parts_[end - 1]) place = std::max(place, first);
      const Index j = order_[place];
      const Pack factor = row[j] - Pack{};
#pragma GCC unroll 4
      for (int p = 0; p < Packs; ++p) {
        Pack entries;
        L::load(entries, entries_.data() + j * stride_ + first + p * L::count);
        if constexpr (Exact) {
          add_products_exactly<Bytes, T>(entries, factor, high[p], low[p], size);
        } else {
          high[p] += entries * factor;
        }
      }
    }
    T sums[Packs * L::count];
    T rests[Packs * L::count];
#pragma GCC unroll 4
    for (int p = 0; p < Packs; ++p) {
      const Pack sum = high[p] + low[p];
      L::store(sums + p * L::count, sum);
      L::store(rests + p * L::count, (high[p] - sum) + low[p]);
    }
    for (Index c = first; c < end; ++c) out[c] = sums[c - first];
    for (Index c = first; c < end && dropped != nullptr; ++c) dropped[c] = rests[c - first];
  }

  Index n_;
  Index stride_;
  Buffer<Index> order_;
  Buffer<T> scale_;
  Buffer<T> entries_;
  // For each column: it is made of its own variable, and so many of the first.
  Buffer<Index> parts_;
  Buffer<T> null_noise_;
  Index rank_ = 0;
  T strongest_ = 0;
  Index plain_ = 0;
  T gain_ = 1;
};

}  // namespace tallqp::detail
