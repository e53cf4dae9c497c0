// Kernels for a run of short rows that is read once from memory and then used again from the cache.
#pragma once

#include <array>

#include "tallqp/linalg/compensated.hpp"

namespace tallqp::detail {

/// Rows are read this many at a time.
inline constexpr Index run_rows = 64;

template <class T>
struct alignas(cache_line) Run : std::array<T, run_rows> {};

/// For each row, its product with x and the squared norm of row∘scale. Either may be left out.
/// `count` is a multiple of four, and `rows` has `fetch_ahead` more entries, which are only
/// fetched.
inline constexpr Index fetch_ahead = 32;

template <bool Products, bool Squares, class T>
void measure_rows(const T* const* rows, Index count, Index n, const T* x, const T* scale,
                  T* products, T* squares) {
  vectorised(0, [=](auto width) TALLQP_KERNEL {
    using L = Lanes<T, width.value>;
    using Pack = typename L::Pack;
    // A row's last pack overlaps the one before it. A shorter row is padded in a copy.
    const Index last = std::max<Index>(n - L::count, 0);
    const Index overlap = n < L::count ? 0 : (L::count - n % L::count) % L::count;
    Pack x_tail{};
    Pack scale_tail{};
    for (Index j = overlap; j < std::min(L::count, n); ++j) {
      if (Products) x_tail[j] = x[last + j];
      if (Squares) scale_tail[j] = scale[last + j];
    }
    for (Index i = 0; i < count; i += 4) {
      Pack sums[4] = {};
      Pack sizes[4] = {};
      const auto add = [&](int r, const Pack& entries, const Pack& factor, const Pack& weight)
                           TALLQP_KERNEL {
                             if (Products) sums[r] += entries * factor;
                             const Pack scaled = entries * weight;
                             if (Squares) sizes[r] += scaled * scaled;
                           };
      Pack entries{};
      for (Index j = 0; j + L::count < n; j += L::count) {
        Pack factor{};
        Pack weight{};
        if (Products) L::load(factor, x + j);
        if (Squares) L::load(weight, scale + j);
#pragma GCC unroll 4
        for (int r = 0; r < 4; ++r) {
          if (bytes_of<T>(j) % cache_line == 0) __builtin_prefetch(rows[i + fetch_ahead + r] + j);
          L::load(entries, rows[i + r] + j);
          add(r, entries, factor, weight);
        }
      }
#pragma GCC unroll 4
      for (int r = 0; r < 4; ++r) {
        __builtin_prefetch(rows[i + fetch_ahead + r] + n - 1);
        if (n >= L::count) L::load(entries, rows[i + r] + last);
        for (Index j = 0; n < L::count && j < n; ++j) entries[j] = rows[i + r][j];
        add(r, entries, x_tail, scale_tail);
      }
      if (Products) L::sum_four(sums, products + i);
      if (Squares) L::sum_four(sizes, squares + i);
    }
  });
}

/// A short sum of products in each lane, in twice the working precision. It is summed on top of an
/// offset that dwarfs its terms, so that what a fused step drops is found by one more.
template <class L>
struct PreciseSums {
  using Pack = typename L::Pack;
  static constexpr int ways = 4;  // So many sums at a time hide the latency of each.

  Pack high;
  Pack low;
  Pack size;  // The sum of the terms' magnitudes.

  /// `for_each(visit)` calls `visit(way, entries, factors)` for each term.
  template <class Terms>
  TALLQP_KERNEL explicit PreciseSums(const Terms& for_each) {
    Pack sizes[ways] = {};
    for_each([&](int way, const Pack& entries, const Pack& factors) TALLQP_KERNEL {
      Pack term = entries * factors;
      L::drop_signs(term);
      sizes[way] += term;
    });
    size = (sizes[0] + sizes[1]) + (sizes[2] + sizes[3]);
    const Pack offset = 4 * size;
    Pack sums[ways] = {offset, offset, offset, offset};
    Pack lows[ways] = {};
    for_each([&](int way, const Pack& entries, const Pack& factors) TALLQP_KERNEL {
      Pack next;
      Pack dropped;
      fuse(entries, factors, sums[way], next);
      fuse(entries, factors, sums[way] - next, dropped);
      lows[way] += dropped;
      sums[way] = next;
    });
    // This is exact: its terms are whole multiples of one unit, and it is below the offset.
    high = ((sums[0] - offset) + (sums[1] - offset)) + ((sums[2] - offset) + (sums[3] - offset));
    low = (lows[0] + lows[1]) + (lows[2] + lows[3]);
  }

 private:
  TALLQP_KERNEL static void fuse(const Pack& a, const Pack& b, const Pack& c, Pack& out) {
#pragma GCC unroll 16
    for (int k = 0; k < L::count; ++k) out[k] = multiply_add(a[k], b[k], c[k]);
  }
};

/// Adds Σ weights[i]·rows[i] to `total`, in twice the working precision.
template <class T>
void add_rows_exactly(const T* const* rows, Index count, Index n, const T* weights,
                      ExactVector<T>& total) {
  vectorised(bytes_of<T>(n), [=, parts = total.data()](auto width) TALLQP_KERNEL {
    using L = Lanes<T, width.value>;
    using Pack = typename L::Pack;
    for (Index j = 0; j < n; j += L::count) {
      const Index at = std::max<Index>(std::min(j, n - L::count), 0);
      const auto read = [&](Index i, Pack& entries) TALLQP_KERNEL {
        if (n >= L::count) L::load(entries, rows[i] + at);
        for (Index k = 0; n < L::count && k < n; ++k) entries[k] = rows[i][k];
      };
      const PreciseSums<L> sums([&](const auto& visit) TALLQP_KERNEL {
        constexpr int ways = PreciseSums<L>::ways;
        Pack entries{};
        Index i = 0;
        for (; i + ways <= count; i += ways) {
#pragma GCC unroll 4
          for (int way = 0; way < ways; ++way) {
            read(i + way, entries);
            visit(way, entries, weights[i + way] - Pack{});
          }
        }
        for (; i < count; ++i) {
          read(i, entries);
          visit(0, entries, weights[i] - Pack{});
        }
      });
      for (Index k = j - at; k < std::min(L::count, n); ++k) {
        add_exactly(parts[at + k], parts[n + at + k], T(sums.high[k]));
        parts[n + at + k] += sums.low[k];
        parts[2 * n + at + k] += sums.size[k];
      }
    }
  });
}

}  // namespace tallqp::detail
