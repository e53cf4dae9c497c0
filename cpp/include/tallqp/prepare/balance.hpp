// Column scales that make a set of rows as even in their entries as they can be.
#pragma once

#include <cmath>

#include "tallqp/linalg/row_view.hpp"
#include "tallqp/linalg/weighted_gram.hpp"

namespace tallqp::detail {

template <class T>
class ColumnBalance {
 public:
  /// Rows that are not `is_dense` may form long chains, along which exact balance would compound a
  /// small unevenness without limit. Few rounds reach only a few columns away.
  ColumnBalance(Index n, bool is_dense, const Watch& watch)
      : watch_(watch), n_(n), is_dense_(is_dense), targets_(n, T(0)) {}

  /// The row outlives this.
  void add(RowView<T> row, T weight) {
    watch_.poll_at(rows_.size(), row.count);
    const Index count = row.nonzeros();
    if (count < 2) return;  // A single entry says nothing about other columns.
    rows_.push_back(row);
    weights_.push_back(weight);
    filled_ += count;
    const T share = weight / T(count);
    if (count == n_) return void(common_target_ += share);
    row.for_each(
        [&, targets = targets_.data()](Index j, T entry) { targets[j] += entry != 0 ? share : 0; });
  }

  /// The scales' geometric mean is 1.
  void solve(Buffer<T>& scale) {
    const int most_rounds = is_dense_ ? 20 : 8;  // Later ones crawl.
    targets_.array() += std::exchange(common_target_, T(0));
    scale.assign(n_, T(1));
    // Sharing by norms crawls along a pattern of zeros, while logarithms cross any gap at once but
    // are misled by tiny entries. So they give the start, if that is the better one.
    constexpr T dense_share = 0.7;
    const bool dense = T(filled_) >= dense_share * T(n_ * rows_.size());
    // Dense rows such as powers of t look about as even either way; the caller's units win a tie.
    constexpr T tie = 0.3;
    const T margin = dense ? tie * weights_.array().sum() : 0;
    Buffer<T> geometric = even_out_logarithms();
    if (!geometric.empty() && evenness(geometric) > evenness(scale) + margin) scale.swap(geometric);
    for (int round = 0; round < most_rounds && !share_norms(scale); ++round) continue;
    if ((scale.array() != 1).any()) scale.array() /= std::exp(scale.array().log().mean());
  }

 private:
  static constexpr T widest =
      by_precision<T>(1e60, 1e6);  // Squares of scaled entries must not overflow.

  struct Entry {
    int column;
    float exponent;
  };

  template <class Visitor>
  void for_each_row(const Visitor& visit) const {
    for (Index k = 0; k < rows_.size(); ++k) {
      watch_.poll_at(k, rows_[k].count);
      visit(rows_[k]);
    }
  }

  /// Calls `visit(row, inverse of its scaled length, weight)`.
  template <class Visitor>
  void for_each_unit_row(const Buffer<T>& scale, const Visitor& visit) const {
    for (Index k = 0; k < rows_.size(); ++k) {
      watch_.poll_at(k, rows_[k].count);
      const T inverse = 1 / scaled_norm(rows_[k], scale.data());
      if (inverse > 0 && inverse < infinity<T>) {
        visit(rows_[k], inverse, weights_[k]);
      }
    }
  }

  /// The number of entries that carry the rows' norms.
  T evenness(const Buffer<T>& scale) const {
    T total = 0;
    for_each_unit_row(scale, [&](RowView<T> row, T inverse, T weight) {
      T sum = 0;
      row.for_each([&](Index j, T entry) { sum += square(square(entry * scale[j] * inverse)); });
      total -= weight * std::log(sum);
    });
    return total;
  }

  /// One round of Sinkhorn's iteration on the squares. A column's target is what it would hold if
  /// each row's entries were of one size; unlike equal norms, any pattern of zeros allows that.
  /// True if the columns were near their targets already.
  bool share_norms(Buffer<T>& scale) {
    shares_.assign(n_, T(0));
    for_each_unit_row(scale, [shares = shares_.data(), scales = scale.data()](RowView<T> row,
                                                                              T inverse, T weight) {
      row.for_each(
          [=](Index j, T entry) { shares[j] += weight * square(entry * scales[j] * inverse); });
    });
    shares_ = (targets_.array() > 0)
                  .select(targets_.array() / (shares_.array() + T(1 / huge_float)), T(1));
    constexpr T near = 3;  // In squares, less than a power of two can mend.
    if (shares_.array().maxCoeff() < near && near * shares_.array().minCoeff() > 1) return true;
    scale = (scale.array() * shares_.array().sqrt()).max(1 / widest).min(widest);
    return false;
  }

  /// For the exponents of the entries, each changed by its column's `power`: out = the sum down
  /// each column of their excess over their row's mean. Without `with_entries` the exponents count
  /// as 0.
  void sum_excess(const Buffer<T>& powers, bool with_entries, Buffer<T>& out) const {
    out.assign(n_, T(0));
    for (Index k = 0; k < rows_.size(); ++k) {
      watch_.poll_at(k, rows_[k].count);
      const Entry* first = entries_.data() + starts_[k];
      const Entry* last = entries_.data() + starts_[k + 1];
      const auto size = [&](const Entry* e) {
        return powers[e->column] + (with_entries ? T(e->exponent) : 0);
      };
      T mean = 0;
      for (const Entry* e = first; e != last; ++e) mean += size(e);
      mean /= T(last - first);
      const T weight = weights_[k] / T(last - first);
      for (const Entry* e = first; e != last; ++e) out[e->column] += weight * (size(e) - mean);
    }
  }

  /// Whether the rows have no zeros, and no column's entries are typically far from the others'.
  bool is_plainly_even() const {
    constexpr T bits = 3;  // Sinkhorn's rounds mend that much.
    Buffer<T> sums(n_, T(0));
    for_each_row([&](RowView<T> row) {
      row.for_each([&](Index j, T entry) { sums[j] += T(exponent_of(entry)); });
    });
    return sums.array().maxCoeff() - sums.array().minCoeff() <= bits * T(rows_.size());
  }

  /// Curtis and Reid's least squares on the entries' logarithms, by conjugate gradients. Its scales
  /// follow any change of units. Empty if there is plainly nothing to even out.
  Buffer<T> even_out_logarithms() {
    const int most_rounds = is_dense_ ? 200 : 10;  // Each reaches one column further along a chain.
    constexpr T enough = 0.02;                     // Of a bit; errors add up along a chain of rows.
    if (filled_ == n_ * rows_.size() && is_plainly_even()) return {};
    // An entry this far below both its row's largest and its column's is a tail, as of a spline
    // or a bell. It says nothing of units, and its logarithm would outvote those that do.
    const T tail = std::sqrt(epsilon<T>);
    Buffer<T> largest(n_, T(0));
    for_each_row([&](RowView<T> row) {
      row.for_each([&](Index j, T entry) { largest[j] = std::max(largest[j], std::abs(entry)); });
    });
    starts_.assign(1, 0);
    for_each_row([&](RowView<T> row) {
      const T own = row.largest();
      row.for_each([&](Index j, T entry) {
        if (entry != 0 && std::abs(entry) >= tail * std::min(own, largest[j]))
          entries_.push_back(
              {int(j), is_dense_ ? float(exponent_of(entry)) : float(std::log2(std::abs(entry)))});
      });
      starts_.push_back(entries_.size());
    });
    Buffer<T> powers(n_, T(0));
    Buffer<T> direction(n_, T(0));
    Buffer<T> excess;
    Buffer<T> change;
    sum_excess(powers, true, excess);
    const auto mean_excess = excess.array() / targets_.array().max(epsilon<T>);
    T last_size = infinity<T>;
    for (int round = 0; round < most_rounds && max_abs(mean_excess) > enough; ++round) {
      const T size = (excess.array() * mean_excess).sum();
      direction.array() = size / std::exchange(last_size, size) * direction.array() - mean_excess;
      sum_excess(direction, false, change);
      const T step = size / dot(direction, change);
      if (!(step > 0 && step < infinity<T>)) break;
      powers.array() += step * direction.array();
      excess.array() += step * change.array();
    }
    powers = (powers.array() * std::log(T(2))).exp().max(1 / widest).min(widest);
    return powers;
  }

  const Watch& watch_;
  Index n_;
  bool is_dense_;
  Index filled_ = 0;
  Buffer<RowView<T>> rows_;
  Buffer<T> weights_;
  T common_target_ = 0;
  Buffer<Entry> entries_;
  Buffer<Index> starts_;
  Buffer<T> targets_;
  Buffer<T> shares_;
};

}  // namespace tallqp::detail
