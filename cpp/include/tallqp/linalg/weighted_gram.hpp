// The blocked SYRK over selected rows: M += Σ (w·row∘d)(w·row∘d)'.
#pragma once

#include <algorithm>

#include "tallqp/linalg/cholesky.hpp"
#include "tallqp/linalg/row_kernels.hpp"

namespace tallqp::detail {

/// Rows that lie anywhere in memory, each with a factor.
template <class T>
struct WeightedRows {
  Buffer<const T*> rows;
  Buffer<T> factors;

  void clear() {
    rows.clear();
    factors.clear();
  }

  void push_back(const T* row, T factor) {
    rows.push_back(row);
    factors.push_back(factor);
  }
};

/// Rows are scaled into a small block and multiplied from there, so G itself is never copied.
template <class Stored>
class WeightedGram {
 public:
  template <class T>
  void add(const WeightedRows<T>& selected, const T* column_scale, Symmetric<Stored>& matrix,
           Workers& workers) {
    const Index n = matrix.order();
    const Index count = selected.rows.size();
    // Each part sums into its own matrix, which pays only if it has enough rows.
    constexpr Index least_rows = 64;
    constexpr Index packing = 40;  // Scaling an entry costs as much as this many products.
    const Index parts = std::clamp<Index>(
        count / least_rows, 1,
        workers.lanes_for(double(count * n * (n + packing)) * timing::blocked_term));
    if (static_cast<Index>(parts_.size()) < parts) parts_.resize(static_cast<std::size_t>(parts));
    workers.run(parts, static_cast<int>(parts), [&](Index index, int lane) {
      Part& part = parts_[static_cast<std::size_t>(index)];
      if (index > 0) part.sum.set_zero(n);
      accumulate(selected, count * index / parts, count * (index + 1) / parts, column_scale,
                 part.block, index > 0 ? part.sum : matrix, lane == 0 ? &workers.watch() : nullptr);
    });
    for (Index index = 1; index < parts; ++index) {
      matrix.add(parts_[static_cast<std::size_t>(index)].sum);
    }
  }

 private:
  struct Part {
    Buffer<Stored> block;
    Symmetric<Stored> sum;
  };

  template <class T>
  static void accumulate(const WeightedRows<T>& selected, Index first, Index last,
                         const T* column_scale, Buffer<Stored>& block, Symmetric<Stored>& sum,
                         const Watch* watch) {
    const Index n = sum.order();
    const Index stride = sum.stride();
    // Rows in a block: what the kernel keeps in cache, or a BLAS needs to reach its speed.
    const Index depth = blas::linked && n >= least_blas_order ? least_blas_order : 96;
    // The padding stays zero from here on.
    if (block.size() != depth * stride) block.assign(depth * stride, Stored(0));
    constexpr Index terms_between_polls = 10'000'000;  // About a millisecond.
    Index unpolled = 0;
    for (Index top = first; top < last; top += depth) {
      const Index count = std::min(depth, last - top);
      {
        const SubnormalsAsZero mode;  // Ends before the poll, which may run the caller's code.
        pack_rows(selected.rows.data() + top, count, n, selected.factors.data() + top, column_scale,
                  block.data(), stride);
        add_gram(block.data(), count, stride, 0, n, Stored(1), sum.row(0));
      }
      unpolled += count * n * stride;
      if (watch != nullptr && unpolled > terms_between_polls) {
        watch->poll();
        unpolled = 0;
      }
    }
  }

  ArenaVector<Part> parts_;
};

}  // namespace tallqp::detail
