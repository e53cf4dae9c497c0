// Finds the rows that a point may violate by reading all of G, with nothing kept from before.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "tallqp/rows/screen.hpp"

namespace tallqp::detail {

template <class T>
struct NearRow {
  Index row;
  T slack;  // Of the unit row in scaled variables; negative if violated.
};

/// For each of `count` rows g: g'x, and the sum of its terms' magnitudes.
template <class T>
void products_and_sizes(RowBlock<T> block, Index count, Index n, const T* x, T* products,
                        T* sizes) {
  vectorised(0, [=](auto width) TALLQP_KERNEL {
    using L = Lanes<T, width.value>;
    for (Index i = 0; i < count; ++i) {
      const T* row = block.row(i);
      prefetch_beyond(row);
      typename L::Pack sum{};
      typename L::Pack size{};
      Index j = 0;
      for (; j + L::count <= n; j += L::count) {
        typename L::Pack terms;
        typename L::Pack factors;
        L::load(terms, row + j);
        L::load(factors, x + j);
        terms *= factors;
        sum += terms;
        size += terms < -terms ? -terms : terms;
      }
      T product = L::sum(sum);
      T total = L::sum(size);
      for (Index k = 0; k < L::count - 1 && j < n; ++k, ++j) {
        product += row[j] * x[j];
        total += std::abs(row[j] * x[j]);
      }
      products[i] = product;
      sizes[i] = total;
    }
  });
}

/// Lists, in order, the rows whose computed slack at x is no more than its own rounding error.
/// Throws if a row is not finite.
template <class T>
void find_rows_in_doubt(const Problem<T>& problem, const T* x, Workers& workers,
                        Buffer<NearRow<T>>& found) {
  const RowSource<T>& source = *problem.G.detail_source();
  const Index n = source.cols();
  const Index chunks = divide_up(source.rows(), chunk_rows);
  const T rounding = T(n + 2) * epsilon<T>;
  Buffer<std::uint64_t> masks(chunks);
  const double cost = double(source.rows()) * (0.4 * double(n) + 2);
  workers.split(chunks, cost, [&](Index first_chunk, Index last_chunk, int) {
    Buffer<T> scratch;
    for (Index chunk = first_chunk; chunk < last_chunk; ++chunk) {
      const Index first = chunk * chunk_rows;
      const Index count = std::min(chunk_rows, source.rows() - first);
      RowBlock<T> block = source.in_place(first, count);
      if (block.data == nullptr) {
        scratch.resize(chunk_rows * n);
        block = source.read(first, count, scratch.data());
      }
      T products[chunk_rows];
      T sizes[chunk_rows];
      products_and_sizes(block, count, n, x, products, sizes);
      for (Index i = 0; i < count; ++i) {
        const T slack = limits_at(problem.h_lower, problem.h, first + i).slack(products[i]);
        if (slack >= rounding * sizes[i] && sizes[i] < infinity<T>) continue;
        require_finite_row(block.row(i), n, first + i);
        masks[chunk] |= std::uint64_t{1} << std::uint64_t(i);
      }
    }
  });
  found.clear();
  for (Index chunk = 0; chunk < chunks; ++chunk) {
    for (std::uint64_t mask = masks[chunk]; mask != 0; mask &= mask - 1) {
      found.push_back({chunk * chunk_rows + __builtin_ctzll(mask), 0});
    }
  }
}

}  // namespace tallqp::detail
