// Rows that own their entries.
#pragma once

#include <algorithm>
#include <memory>
#include <numeric>

#include "tallqp/sources/dense.hpp"
#include "tallqp/sources/sparse.hpp"
#include "tallqp/support/watch.hpp"

namespace tallqp::detail {

/// Whether a dense matrix is the quicker form, at no more than three times the memory.
inline bool is_full(double entries, Index rows, Index cols) {
  return 4 * entries >= double(rows) * double(cols);
}

template <class T>
struct OwnedRows {
  Buffer<T> values;
  Buffer<std::int32_t> columns;
  Buffer<std::int32_t> starts;  // Empty if the rows are dense.
  std::shared_ptr<RowSource<T>> source;

  static std::shared_ptr<const RowSource<T>> share(OwnedRows arrays, Index m, Index n) {
    if (arrays.columns.size() > std::numeric_limits<std::int32_t>::max())
      refuse<TooLarge>("a sparse matrix has too many entries to copy");
    arrays.columns.reserve(1);  // Without columns a row would pass for dense.
    const auto own = share_in_arena<OwnedRows>(std::move(arrays));
    if (own->starts.empty()) {
      own->source = share_in_arena<DenseRows<T, T>>(MatrixView<T>(own->values.data(), m, n, n, 1));
    } else {
      own->source = share_in_arena<SparseRows<T, std::int32_t>>(
          SparseView<T, std::int32_t>{m, n, own->starts.data(), own->columns.data(),
                                      own->values.data()},
          true);
    }
    return {own, own->source.get()};
  }
};

/// Copies m rows of n columns, which have at most `entries` nonzeros, into the quicker form.
/// `for_each_entry(i, visit)` calls `visit(column, value)`.
template <class T, class ForEach>
std::shared_ptr<const RowSource<T>> copy_rows(Index m, Index n, double entries, const Watch& watch,
                                              const ForEach& for_each_entry) {
  OwnedRows<T> own;
  const bool dense = is_full(entries, m, n);
  dense ? own.values.resize(m * n) : own.starts.push_back(0);
  for (Index i = 0; i < m; ++i) {
    watch.poll_at(i);
    if (dense) {
      own.values.range(i * n, (i + 1) * n) = 0;
      for_each_entry(i, [out = own.values.data() + i * n](Index j, T value) { out[j] = value; });
      continue;
    }
    for_each_entry(i, [&](Index j, T value) {
      own.columns.push_back(std::int32_t(j));
      own.values.push_back(value);
    });
    own.starts.push_back(std::int32_t(own.values.size()));
  }
  return OwnedRows<T>::share(std::move(own), m, n);
}

template <class T>
std::shared_ptr<const RowSource<T>> copy_nonzeros(const RowSource<T>& source, double entries,
                                                  const Watch& watch) {
  RowRoom<T> room;
  return copy_rows<T>(source.rows(), source.cols(), entries, watch,
                      [&](Index i, const auto& visit) {
                        source.entries(i, room).for_each([&](Index j, T value) {
                          if (value != 0) visit(j, value);
                        });
                      });
}

/// The rows of a matrix whose compressed columns are the rows of `transpose`, which is sound.
template <class T, class Integer>
std::shared_ptr<const RowSource<T>> copy_transposed(const SparseView<T, Integer>& transpose) {
  // Long neighbours advance together by tiles of rows, so that what they write stays in the cache.
  constexpr Index tile = 512;
  constexpr Index together = 64;
  const auto [n, m, starts, rows, values] = transpose;
  OwnedRows<T> own;
  own.values.resize(starts[n]);
  own.columns.resize(starts[n]);
  own.starts.assign(m + 2, 0);
  std::int32_t* places = own.starts.data() + 1;
  for (Index k = starts[0]; k < starts[n]; ++k) ++places[rows[k] + 1];
  std::partial_sum(places, places + m, places);
  Buffer<Integer> next;
  next.assign(starts, n);
  for (Index first = 0, last = 0; first < n; first = last) {
    last = std::min(first + together, n);
    const Index height = starts[last] - starts[first] > m ? tile : m;
    for (Index top = height; top - height < m; top += height) {
      for (Index j = first, k = 0; j < last; next[j++] = Integer(k)) {
        for (k = next[j]; k < starts[j + 1] && rows[k] < top; ++k) {
          own.columns[places[rows[k]]] = std::int32_t(j);
          own.values[places[rows[k]]++] = values[k];
        }
      }
    }
  }
  return OwnedRows<T>::share(std::move(own), m, n);
}

}  // namespace tallqp::detail
