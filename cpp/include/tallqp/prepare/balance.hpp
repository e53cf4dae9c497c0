// Column scales that make a set of rows as even in their entries as they can be.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/linalg/weighted_gram.hpp"

namespace tallqp::detail {

template <class T>
class ColumnBalance {
  using Row = Eigen::Map<const Eigen::Array<T, Eigen::Dynamic, 1>>;

 public:
  /// A row's factor is its weight.
  ColumnBalance(const WeightedRows<T>& rows, Index n) : n_(n), dues_(n, T(0)) {
    T common_due = 0;
    for (Index k = 0; k < rows.rows.size(); ++k) {
      const auto filled = (Row(rows.rows[k], n) != 0).template cast<T>();
      const auto count = T(count_nonzero(rows.rows[k], n));
      if (count < 2) continue;  // A single entry says nothing about other columns.
      rows_.push_back(rows.rows[k], rows.factors[k]);
      entries_ += static_cast<Index>(count);
      if (count == T(n)) {
        common_due += rows.factors[k] / count;
      } else {
        dues_.array() += filled * (rows.factors[k] / count);
      }
    }
    dues_.array() += common_due;
  }

  /// The scales' geometric mean is 1.
  void solve(Buffer<T>& scale) {
    constexpr int most_rounds = 20;
    scale.assign(n_, T(1));
    // Sharing by norms crawls along a sparse pattern, while logarithms cross any gap at once but
    // are misled by tiny entries. So they give the start, if that is the better one.
    if (10 * entries_ < 7 * n_ * rows_.rows.size()) {
      Buffer<T> geometric = even_out_logarithms();
      if (evenness(geometric) > evenness(scale)) scale.swap(geometric);
    }
    for (int round = 0; round < most_rounds && !share_norms(scale); ++round) continue;
    if ((scale.array() != 1).any()) scale.array() /= std::exp(scale.array().log().mean());
  }

 private:
  static constexpr T widest = by_precision<T>(1e60, 1e6);

  /// Calls `visit(entries of the unit row, weight)`.
  template <class Visitor>
  void for_each_unit_row(const Buffer<T>& scale, const Visitor& visit) const {
    for (Index k = 0; k < rows_.rows.size(); ++k) {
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

  /// One round of Sinkhorn's iteration on the squares. A column's due is what it would hold if each
  /// row's entries were of one size; unlike equal norms, any pattern of zeros allows that. True if
  /// the columns were near their dues already.
  bool share_norms(Buffer<T>& scale) {
    shares_.assign(n_, T(0));
    for_each_unit_row(scale,
                      [&](const auto& row, T weight) { shares_.array() += weight * row.square(); });
    shares_ = (dues_.array() > 0).select(dues_.array() / (shares_.array() + T(1e-30)), T(1));
    if (shares_.array().maxCoeff() < 3 && 3 * shares_.array().minCoeff() > 1) return true;
    scale = (scale.array() * shares_.array().sqrt()).max(1 / widest).min(widest);
    return false;
  }

  /// Least squares on the entries' logarithms, by alternating between rows and columns.
  Buffer<T> even_out_logarithms() const {
    struct Entry {
      Index column;
      T size;
    };
    Buffer<Entry> entries;
    Buffer<Index> starts(1, 0);
    for (const T* row : rows_.rows) {
      for (Index j = 0; j < n_; ++j) {
        if (row[j] != 0 && std::isfinite(row[j])) entries.push_back({j, T(std::ilogb(row[j]))});
      }
      starts.push_back(entries.size());
    }
    Buffer<T> powers(n_, T(0));
    Buffer<T> excess;
    for (int round = 0; round < 50; ++round) {
      excess.assign(n_, T(0));
      for (Index k = 0; k < rows_.rows.size(); ++k) {
        const auto count = T(starts[k + 1] - starts[k]);
        T mean = 0;
        for (Index e = starts[k]; e < starts[k + 1]; ++e) {
          mean += entries[e].size + powers[entries[e].column];
        }
        mean /= count;
        const T weight = rows_.factors[k] / count;
        for (Index e = starts[k]; e < starts[k + 1]; ++e) {
          excess[entries[e].column] +=
              weight * (entries[e].size + powers[entries[e].column] - mean);
        }
      }
      excess.array() /= dues_.array().max(epsilon<T>);
      powers.array() -= excess.array();
      if (max_abs(excess) < T(0.1)) break;
    }
    powers = (powers.array() * std::log(T(2))).exp().max(1 / widest).min(widest);
    return powers;
  }

  Index n_;
  Index entries_ = 0;
  WeightedRows<T> rows_;
  Buffer<T> dues_;
  Buffer<T> shares_;
};

}  // namespace tallqp::detail
