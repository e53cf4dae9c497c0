// Kernels for a run of short rows that is read once from memory and then used again from the cache.
#pragma once

#include <array>

#include "tallqp/linalg/compensated.hpp"

namespace tallqp::detail {

/// Rows are read this many at a time.
inline constexpr Index run_rows = 64;

template <class T>
struct alignas(cache_line) Run : std::array<T, run_rows> {};

/// out[r] = the sum of packs[r], for four packs. Transposing them takes few shuffles.
template <class L, class T>
TALLQP_KERNEL inline void sum_four(const typename L::Pack* packs, T* out) {
  if constexpr (L::count == 4) {
    using Pack = typename L::Pack;
    const Pack a = packs[0];
    const Pack b = packs[1];
    const Pack c = packs[2];
    const Pack d = packs[3];
    const Pack ab = Pack{a[0], b[0], a[2], b[2]} + Pack{a[1], b[1], a[3], b[3]};
    const Pack cd = Pack{c[0], d[0], c[2], d[2]} + Pack{c[1], d[1], c[3], d[3]};
    L::store(out, Pack{ab[0], ab[1], cd[0], cd[1]} + Pack{ab[2], ab[3], cd[2], cd[3]});
  } else {
    for (int r = 0; r < 4; ++r) out[r] = L::sum(packs[r]);
  }
}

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
      if (Products) sum_four<L>(sums, products + i);
      if (Squares) sum_four<L>(sizes, squares + i);
    }
  });
}

/// Adds Σ weights[i]·rows[i] to `total`, in twice the working precision. Each column is summed on
/// top of an offset that dwarfs its terms, so that what a fused step drops is found by one more.
template <class T>
void add_rows_exactly(const T* const* rows, Index count, Index n, const T* weights,
                      ExactVector<T>& total) {
  vectorised(bytes_of<T>(n), [=, parts = total.data()](auto width) TALLQP_KERNEL {
    using L = Lanes<T, width.value>;
    using Pack = typename L::Pack;
    const auto fused = [](const Pack& a, T b, const Pack& c, Pack& out) TALLQP_KERNEL {
#pragma GCC unroll 16
      for (int k = 0; k < L::count; ++k) out[k] = multiply_add(T(a[k]), b, T(c[k]));
    };
    for (Index j = 0; j < n; j += L::count) {
      const Index at = std::max<Index>(std::min(j, n - L::count), 0);
      const auto read = [&](Index i, Pack& entries) TALLQP_KERNEL {
        if (n >= L::count) L::load(entries, rows[i] + at);
        for (Index k = 0; n < L::count && k < n; ++k) entries[k] = rows[i][k];
      };
      // Four sums at a time hide the latency of each.
      const auto for_each_row = [&](const auto& visit) TALLQP_KERNEL {
        Pack entries{};
        Index i = 0;
        for (; i + 4 <= count; i += 4) {
#pragma GCC unroll 4
          for (int r = 0; r < 4; ++r) {
            read(i + r, entries);
            visit(r, entries, weights[i + r]);
          }
        }
        for (; i < count; ++i) {
          read(i, entries);
          visit(0, entries, weights[i]);
        }
      };
      Pack sizes[4] = {};
      for_each_row([&](int r, const Pack& entries, T weight) TALLQP_KERNEL {
        const Pack term = entries * weight;
        sizes[r] += term > -term ? term : -term;
      });
      const Pack size = (sizes[0] + sizes[1]) + (sizes[2] + sizes[3]);
      const Pack offset = 4 * size;
      Pack sums[4] = {offset, offset, offset, offset};
      Pack lows[4] = {};
      for_each_row([&](int r, const Pack& entries, T weight) TALLQP_KERNEL {
        Pack next;
        Pack dropped;
        fused(entries, weight, sums[r], next);
        fused(entries, weight, sums[r] - next, dropped);
        lows[r] += dropped;
        sums[r] = next;
      });
      Pack high = sums[0] - offset;
      Pack low = (lows[0] + lows[1]) + (lows[2] + lows[3]);
      for (int r = 1; r < 4; ++r) add_exactly(high, low, sums[r] - offset);
      for (Index k = j - at; k < std::min(L::count, n); ++k) {
        add_exactly(parts[at + k], parts[n + at + k], T(high[k]));
        parts[n + at + k] += low[k];
        parts[2 * n + at + k] += size[k];
      }
    }
  });
}

}  // namespace tallqp::detail
