// Column scales that make a set of rows as even in their entries as they can be.
#pragma once

#include <cmath>

#include "tallqp/linalg/weighted_gram.hpp"

namespace tallqp::detail {

template <class T>
class ColumnBalance {
  using Row = Eigen::Map<const Eigen::Array<T, Eigen::Dynamic, 1>>;

 public:
  /// A row's factor is its weight.
  ColumnBalance(const WeightedRows<T>& rows, Index n, const Watch& watch)
      : watch_(watch), n_(n), targets_(n, T(0)) {
    T common_target = 0;
    for (Index k = 0; k < rows.rows.size(); ++k) {
      watch.poll_at(k, n);
      const auto filled = (Row(rows.rows[k], n) != 0).template cast<T>();
      const auto count = T(count_nonzero(rows.rows[k], n));
      if (count < 2) continue;  // A single entry says nothing about other columns.
      rows_.push_back(rows.rows[k], rows.factors[k]);
      filled_ += static_cast<Index>(count);
      if (count == T(n)) {
        common_target += rows.factors[k] / count;
      } else {
        targets_.array() += filled * (rows.factors[k] / count);
      }
    }
    targets_.array() += common_target;
  }

  /// The scales' geometric mean is 1.
  void solve(Buffer<T>& scale) {
    constexpr int most_rounds = 20;  // Later ones crawl.
    scale.assign(n_, T(1));
    // Sharing by norms crawls along a pattern of zeros, while logarithms cross any gap at once but
    // are misled by tiny entries. So they give the start, if that is the better one.
    constexpr T dense_share = 0.7;
    const bool dense = T(filled_) >= dense_share * T(n_ * rows_.rows.size());
    // Dense rows such as powers of t look about as even either way; the caller's units win a tie.
    constexpr T tie = 0.3;
    const T margin = dense ? tie * rows_.factors.array().sum() : 0;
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
    int exponent;
  };

  template <class Visitor>
  void for_each_row(const Visitor& visit) const {
    for (Index k = 0; k < rows_.rows.size(); ++k) {
      watch_.poll_at(k, n_);
      visit(rows_.rows[k]);
    }
  }

  /// Calls `visit(entries of the unit row, weight)`.
  template <class Visitor>
  void for_each_unit_row(const Buffer<T>& scale, const Visitor& visit) const {
    for (Index k = 0; k < rows_.rows.size(); ++k) {
      watch_.poll_at(k, n_);
      const T inverse = 1 / scaled_norm(rows_.rows[k], scale.data(), n_);
      if (inverse > 0 && inverse < infinity<T>) {
        visit(Row(rows_.rows[k], n_) * scale.array() * inverse, rows_.factors[k]);
      }
    }
  }

  /// The number of entries that carry the rows' norms.
  T evenness(const Buffer<T>& scale) const {
    T total = 0;
    for_each_unit_row(scale, [&](const auto& row, T weight) {
      total -= weight * std::log(row.square().square().sum());
    });
    return total;
  }

  /// One round of Sinkhorn's iteration on the squares. A column's target is what it would hold if
  /// each row's entries were of one size; unlike equal norms, any pattern of zeros allows that.
  /// True if the columns were near their targets already.
  bool share_norms(Buffer<T>& scale) {
    shares_.assign(n_, T(0));
    for_each_unit_row(scale,
                      [&](const auto& row, T weight) { shares_.array() += weight * row.square(); });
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
    for (Index k = 0; k < rows_.rows.size(); ++k) {
      watch_.poll_at(k, n_);
      const Entry* first = entries_.data() + starts_[k];
      const Entry* last = entries_.data() + starts_[k + 1];
      const auto size = [&](const Entry* e) {
        return powers[e->column] + (with_entries ? T(e->exponent) : 0);
      };
      T mean = 0;
      for (const Entry* e = first; e != last; ++e) mean += size(e);
      mean /= T(last - first);
      const T weight = rows_.factors[k] / T(last - first);
      for (const Entry* e = first; e != last; ++e) out[e->column] += weight * (size(e) - mean);
    }
  }

  /// Whether the rows have no zeros, and no column's entries are typically far from the others'.
  bool is_plainly_even() const {
    constexpr T bits = 3;  // Sinkhorn's rounds mend that much.
    Buffer<T> sums(n_, T(0));
    for_each_row([&](const T* row) {
      for (Index j = 0; j < n_; ++j) sums[j] += T(exponent_of(row[j]));
    });
    return sums.array().maxCoeff() - sums.array().minCoeff() <= bits * T(rows_.rows.size());
  }

  /// Curtis and Reid's least squares on the entries' logarithms, by conjugate gradients. Its scales
  /// follow any change of units. Empty if there is plainly nothing to even out.
  Buffer<T> even_out_logarithms() {
    constexpr int most_rounds = 200;  // Each reaches one column further along a chain.
    constexpr T enough = 0.02;        // Of a bit; errors add up along a chain of rows.
    if (filled_ == n_ * rows_.rows.size() && is_plainly_even()) return {};
    // An entry this far below both its row's largest and its column's is a tail, as of a spline
    // or a bell. It says nothing of units, and its logarithm would outvote those that do.
    const T tail = std::sqrt(epsilon<T>);
    Buffer<T> largest(n_, T(0));
    for_each_row([&](const T* row) { largest.array() = largest.array().max(Row(row, n_).abs()); });
    starts_.assign(1, 0);
    for_each_row([&](const T* row) {
      const T own = max_abs(Row(row, n_));
      for (Index j = 0; j < n_; ++j) {
        if (row[j] != 0 && std::abs(row[j]) >= tail * std::min(own, largest[j]))
          entries_.push_back({int(j), exponent_of(row[j])});
      }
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
  Index filled_ = 0;
  WeightedRows<T> rows_;
  Buffer<Entry> entries_;
  Buffer<Index> starts_;
  Buffer<T> targets_;
  Buffer<T> shares_;
};

}  // namespace tallqp::detail
