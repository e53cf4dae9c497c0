// Rows as lists of their nonzero entries, and the products that a Newton system needs of them.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <functional>

#include "tallqp/linalg/cholesky.hpp"
#include "tallqp/linalg/compensated.hpp"
#include "tallqp/linalg/cone_algebra.hpp"
#include "tallqp/linalg/row_view.hpp"

namespace tallqp::detail {

template <class T>
class CompressedRows {
 public:
  explicit CompressedRows(Index n) : n_(n) {}

  Index size() const { return ends_.size(); }
  Index entries() const { return values_.size(); }

  void push_back(const T* row) {
    Index end = entries();
    values_.resize(end + n_);
    columns_.resize(end + n_);
    for (Index j = 0; j < n_; ++j) {
      values_[end] = row[j];
      columns_[end] = static_cast<std::int32_t>(j);
      end += row[j] != 0 ? 1 : 0;
    }
    values_.resize(end);
    columns_.resize(end);
    ends_.push_back(end);
  }

  /// Its columns are put in order. A dense row loses its zeros.
  void push_back(RowView<T> row) {
    if (row.columns == nullptr) return push_back(row.values);
    const Index first = entries();
    columns_.append(row.columns, row.count);
    values_.append(row.values, row.count);
    if (std::adjacent_find(columns_.begin() + first, columns_.end(), std::greater_equal<>()) !=
        columns_.end())
      sort_from(first);
    end_row();
  }

  /// Takes row i's values, at the columns that it has, from a dense row.
  void overwrite(Index i, const T* row) {
    for (Index e = start(i); e < ends_[i]; ++e) values_[e] = row[columns_[e]];
  }

  /// Of two rows. The first has every column of the second, and nonzeros in no other.
  void reflect(Index first, Index second, Reflection<T> reflection) {
    const std::int32_t* columns = columns_.data();
    const std::int32_t* match = columns + start(first);
    for (Index e = start(second); e < ends_[second]; ++e, ++match) {
      if (*match != columns[e]) match = std::lower_bound(match, columns + ends_[first], columns[e]);
      reflection.apply(values_[match - columns], values_[e]);
    }
  }

  Buffer<T>& values() { return values_; }

  /// To the row that `end_row` closes next.
  void push_entry(Index column, T value) {
    columns_.push_back(static_cast<std::int32_t>(column));
    values_.push_back(value);
  }
  void end_row() { ends_.push_back(entries()); }

  RowView<T> operator[](Index i) const {
    static constexpr std::int32_t no_column = 0;  // Without columns a row would pass for dense.
    return {values_.data() + start(i), ends_[i] - start(i),
            columns_.empty() ? &no_column : columns_.data() + start(i)};
  }

  /// The entries of one row after another.
  RowView<T> all() const { return {values_.data(), entries(), columns_.data()}; }

  void truncate(Index count) {
    ends_.resize(count);
    columns_.resize(start(count));
    values_.resize(start(count));
  }

  /// `kept` lists places in ascending order.
  void retain(const Buffer<Index>& kept) {
    Index end = 0;
    for (Index k = 0; k < kept.size(); ++k) {
      const Index last = ends_[kept[k]];
      for (Index e = start(kept[k]); e < last; ++e, ++end) {
        values_[end] = values_[e];
        columns_[end] = columns_[e];
      }
      ends_[k] = end;  // Read again only if no row has left so far, and then it is unchanged.
    }
    ends_.resize(kept.size());
    values_.resize(end);
    columns_.resize(end);
  }

  void multiply(const T* x, T* out) const {
    for (Index i = 0, e = 0; i < size(); ++i) {
      T sum = 0;
      if (ends_[i] - e >= long_row) sum = sum_in_runs(x, e, ends_[i]);
      for (; e < ends_[i]; ++e) sum += values_[e] * x[columns_[e]];
      out[i] = sum;
    }
  }

  /// out += Σ weights[i]·rows[i], in runs that are added exactly, as `add_many_rows` does it.
  void add_rows(const T* weights, T* out, T* scratch) const {
    const Index run = std::max<Index>(64, n_);
    T* low = scratch + n_;
    std::fill_n(low, n_, T(0));
    for (Index first = 0, e = 0; first < size(); first += run) {
      std::fill_n(scratch, n_, T(0));
      for (Index i = first; i < std::min(first + run, size()); ++i) {
        for (const T weight = weights[i]; e < ends_[i]; ++e)
          scratch[columns_[e]] += weight * values_[e];
      }
      for (Index j = 0; j < n_; ++j) add_exactly(out[j], low[j], scratch[j]);
    }
    for (Index j = 0; j < n_; ++j) out[j] += low[j];
  }

  /// matrix += Σ (factors[i]·rows[i]∘column_scale)(the same)'.
  template <class Stored>
  void add_gram(const T* factors, const T* column_scale, Symmetric<Stored>& matrix,
                const Watch& watch) const {
    scaled_.resize(n_);
    for (Index i = 0; i < size(); ++i) {
      watch.poll_at(i);
      if (factors[i] == 0) continue;
      const Index first = start(i);
      const Index count = ends_[i] - first;
      const std::int32_t* columns = columns_.data() + first;
      for (Index a = 0; a < count; ++a)
        scaled_[a] = factors[i] * values_[first + a] * column_scale[columns[a]];
      for (Index a = 0; a < count; ++a) {
        Stored* target = matrix.row(columns[a]);
        for (Index b = a; b < count; ++b)
          target[columns[b]] += static_cast<Stored>(scaled_[a] * scaled_[b]);
      }
    }
  }

 private:
  /// A column stands twice only if the caller has changed a matrix since it was checked.
  void sort_from(Index first) {
    scaled_.resize(n_);
    for (Index e = first; e < entries(); ++e) scaled_[columns_[e]] = values_[e];
    std::sort(columns_.begin() + first, columns_.end());
    columns_.resize(std::unique(columns_.begin() + first, columns_.end()) - columns_.begin());
    values_.resize(columns_.size());
    for (Index e = first; e < entries(); ++e) values_[e] = scaled_[columns_[e]];
  }

  static constexpr Index long_row = 32;

  /// Advances e by whole runs, whose sums are added exactly: along a long row, plain rounding
  /// errors add up.
  T sum_in_runs(const T* x, Index& e, Index end) const {
    T high = 0;
    T low = 0;
    for (; e + long_row <= end; e += long_row) {
      std::array<T, 4> sums{};  // Apart, so that they need not wait for each other.
      for (Index k = 0; k < long_row; ++k)
        sums[std::size_t(k) % sums.size()] += values_[e + k] * x[columns_[e + k]];
      add_exactly(high, low, (sums[0] + sums[1]) + (sums[2] + sums[3]));
    }
    return high + low;
  }

  Index start(Index i) const { return i == 0 ? 0 : ends_[i - 1]; }

  Index n_;
  Buffer<Index> ends_;
  Buffer<std::int32_t> columns_;
  Buffer<T> values_;
  mutable Buffer<T> scaled_;
};

}  // namespace tallqp::detail
