// Kernels for a run of rows that is stored by columns. Turning the rows costs more than one
// product with them saves, but many products need no sum across a register.
#pragma once

#include "tallqp/linalg/run_kernels.hpp"

namespace tallqp::detail {

/// `rows` is as for `measure_rows`.
template <class T>
void transpose_run(const T* const* rows, Index n, T* columns) {
  constexpr Index side = 4;  // Of the squares that are turned in registers.
  using L = Lanes<T, side* int(sizeof(T))>;
  using Pack = typename L::Pack;
  for (Index j = 0; n < side && j < n; ++j) {
    for (Index i = 0; i < run_rows; ++i) columns[j * run_rows + i] = rows[i][j];
  }
  if (n < side) return;
  vectorised(0, [=](auto) TALLQP_KERNEL {
    // Copies, which no store can be thought to change.
    const Index length = n;
    T* const out = columns;
    for (Index i = 0; i < run_rows; i += side) {
      const T* const from[side] = {rows[i], rows[i + 1], rows[i + 2], rows[i + 3]};
      for (Index j = 0; j < length; j += side) {
        const Index at = std::min(j, length - side);  // The last square overlaps the one before it.
        Pack square[side];
#pragma GCC unroll 4
        for (Index r = 0; r < side; ++r) L::load(square[r], from[r] + at);
        L::transpose(square);
#pragma GCC unroll 4
        for (Index r = 0; r < side; ++r) L::store(out + (at + r) * run_rows + i, square[r]);
      }
    }
  });
}

/// For each row, its product with x, or with `Squares` the squared norm of row∘x.
template <bool Squares, class T>
void multiply_columns(const T* columns, Index n, const T* x, T* out) {
  vectorised(bytes_of<T>(run_rows), [=](auto width) TALLQP_KERNEL {
    using L = Lanes<T, width.value>;
    constexpr Index packs = std::min<Index>(8, run_rows / L::count);  // They hide the latency.
    for (Index i = 0; i < run_rows; i += packs * L::count) {
      typename L::Pack sums[packs] = {};
      for (Index j = 0; j < n; ++j) {
#pragma GCC unroll 8
        for (Index k = 0; k < packs; ++k) {
          typename L::Pack entries;
          L::load(entries, columns + j * run_rows + i + k * L::count);
          entries *= x[j];
          sums[k] += Squares ? entries * entries : entries;
        }
      }
#pragma GCC unroll 8
      for (Index k = 0; k < packs; ++k) L::store(out + i + k * L::count, sums[k]);
    }
  });
}

/// Σ weights[i]·row i over many runs. Each lane of a register keeps sums of its own.
template <class T>
class LaneSums {
 public:
  explicit LaneSums(Index n) : n_(n), parts_(3 * n * most_lanes, T(0)) {}

  /// With the rounding of one run, and without the terms' magnitudes.
  void add(const T* columns, const T* weights) {
    for_each_column<2>(columns, [weights](auto lanes, const T* column, auto& sums) TALLQP_KERNEL {
      using L = decltype(lanes);
      typename L::Pack entries;
      typename L::Pack factors;
      typename L::Pack halves[2] = {};
#pragma GCC unroll 16
      for (Index k = 0; k < run_rows / L::count; ++k) {
        L::load(entries, column + k * L::count);
        L::load(factors, weights + k * L::count);
        halves[k % 2] += entries * factors;
      }
      add_exactly(sums[0], sums[1], halves[0] + halves[1]);
    });
  }

  /// In twice the working precision.
  void add_precisely(const T* columns, const T* weights) {
    for_each_column<3>(columns, [weights](auto lanes, const T* column, auto& sums) TALLQP_KERNEL {
      using L = decltype(lanes);
      const PreciseSums<L> run([&](const auto& visit) TALLQP_KERNEL {
        constexpr int ways = PreciseSums<L>::ways;
        // Unrolled, it would keep all entries for the second reading, and run out of registers.
#pragma GCC unroll 1
        for (Index i = 0; i < run_rows; i += ways * L::count) {
#pragma GCC unroll 4
          for (int way = 0; way < ways; ++way) {
            typename L::Pack entries;
            typename L::Pack factors;
            L::load(entries, column + i + way * L::count);
            L::load(factors, weights + i + way * L::count);
            visit(way, entries, factors);
          }
        }
      });
      add_exactly(sums[0], sums[1], run.high);
      sums[1] += run.low;
      sums[2] += run.size;
    });
  }

  void add_to(ExactVector<T>& total) const {
    for (Index j = 0; j < n_; ++j) {
      const T* parts = &parts_[3 * j * most_lanes];
      ExactSum<T> sum = total[j];
      for (Index k = 0; k < most_lanes; ++k)
        sum.add({parts[k], parts[most_lanes + k], parts[2 * most_lanes + k]});
      total.set(j, sum);
    }
  }

 private:
  static constexpr Index most_lanes = 64 / Index(sizeof(T));

  /// Calls `visit(lanes, column, sums)`. Those are the first `Parts` of the
  /// column's high part, low part and magnitudes.
  template <Index Parts, class Visitor>
  void for_each_column(const T* columns, const Visitor& visit) {
    vectorised(bytes_of<T>(run_rows), [=, n = n_, first = parts_.data()](auto width) TALLQP_KERNEL {
      using L = Lanes<T, width.value>;
      T* parts = first;
      for (const T *column = columns, *end = columns + n * run_rows; column != end;
           column += run_rows) {
        typename L::Pack sums[Parts];
#pragma GCC unroll 3
        for (Index k = 0; k < Parts; ++k) L::load(sums[k], parts + k * most_lanes);
        visit(L(), column, sums);
#pragma GCC unroll 3
        for (Index k = 0; k < Parts; ++k) L::store(parts + k * most_lanes, sums[k]);
        parts += 3 * most_lanes;
      }
    });
  }

  Index n_;
  Buffer<T> parts_;
};

}  // namespace tallqp::detail
