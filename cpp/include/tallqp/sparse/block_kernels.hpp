// The dense work on the blocks of a supernodal factor. A block lies column after column.
#pragma once

#include <algorithm>
#include <type_traits>
#include <utility>

#include "tallqp/linalg/gram.hpp"
#include "tallqp/linalg/twofold.hpp"
#include "tallqp/sparse/pattern.hpp"
#include "tallqp/support/simd.hpp"

namespace tallqp::detail {

/// target −= source·left', on and below the diagonal. Row k of the source is row `places[k]` of the
/// target, and the first `columns` of them are its columns too.
template <class T>
struct BlockUpdate {
  const T* source;
  Index source_stride;
  Index depth;
  Index rows;
  Index columns;
  const T* left;  // By groups of `tile_rows` columns, each a run of `depth` such groups of entries.
  const Node* places;
  T* target;
  Index target_stride;
  T* spare;  // As long as a column of the target.
};

template <class Body, int... Places>
TALLQP_KERNEL inline void unrolled(const Body& body,
                                   std::integer_sequence<int, Places...> /*all*/) {
  (body(Places), ...);
}

/// A loop whose packs stay in registers, where GCC would turn a plain one into a copy of memory.
template <int Count, class Body>
TALLQP_KERNEL inline void unrolled(const Body& body) {
  unrolled(body, std::make_integer_sequence<int, Count>());
}

/// It reads up to a pack past the end of the source. Some entries above the diagonal change too.
template <int Bytes, int Packs, class T>
TALLQP_KERNEL inline void update_strip(const BlockUpdate<T>& u, Index top) {
  using L = Lanes<T, Bytes>;
  const Node* places = u.places + top;
  const Index rows = std::min(u.rows - top, Packs * L::count);
  bool is_run[Packs];
  for (int p = 0; p < Packs; ++p) {
    const Index last = (p + 1) * L::count - 1;
    is_run[p] = last < rows && places[last] - places[p * L::count] == L::count - 1;
  }
  const T* left = u.left;
  for (Index c = 0; c < std::min(u.columns, top + rows); c += tile_rows) {
    typename L::Pack sums[tile_rows][Packs];
    unrolled<tile_rows * Packs>(
        [&](int k) TALLQP_KERNEL { sums[k / Packs][k % Packs] = typename L::Pack{}; });
    const T* column = u.source + top;
    for (Index k = 0; k < u.depth; ++k, column += u.source_stride, left += tile_rows) {
      typename L::Pack right[Packs];
      unrolled<Packs>([&](int p) TALLQP_KERNEL { L::load(right[p], column + p * L::count); });
      unrolled<tile_rows * Packs>([&](int i) TALLQP_KERNEL {
        sums[i / Packs][i % Packs] += right[i % Packs] * left[i / Packs];
      });
    }
    // Columns past the last have sums of no meaning, which go where they do no harm.
    T* targets[tile_rows];
    unrolled<tile_rows>([&](int r) TALLQP_KERNEL {
      targets[r] = c + r < u.columns ? u.target + u.places[c + r] * u.target_stride : u.spare;
    });
    unrolled<Packs>([&](int p) TALLQP_KERNEL {
      const Node* own = places + p * L::count;
      if (is_run[p]) {
        return unrolled<tile_rows>([&, place = own[0]](int r) TALLQP_KERNEL {
          typename L::Pack old;
          L::load(old, targets[r] + place);
          L::store(targets[r] + place, old - sums[r][p]);
        });
      }
      T products[tile_rows][L::count];
      unrolled<tile_rows>([&](int r) TALLQP_KERNEL { L::store(products[r], sums[r][p]); });
      for (Index i = 0; i < std::min(L::count, rows - p * L::count); ++i)
        unrolled<tile_rows>([&, place = own[i]](int r)
                                TALLQP_KERNEL { targets[r][place] -= products[r][i]; });
    });
  }
}

template <int Bytes, class T>
TALLQP_KERNEL inline void update_block(const BlockUpdate<T>& u) {
  constexpr Index lanes = Lanes<T, Bytes>::count;
  Index top = 0;
  for (; top + 2 * lanes < u.rows; top += 3 * lanes) update_strip<Bytes, 3>(u, top);
  if (top + lanes < u.rows) return update_strip<Bytes, 2>(u, top);
  if (top < u.rows) update_strip<Bytes, 1>(u, top);
}

/// A tile's columns go side by side, so that the compiler can pack them.
template <int Bytes, class T>
TALLQP_KERNEL inline void update_block(const BlockUpdate<Twofold<T>>& u) {
  for (Index c = 0; c < u.columns; c += tile_rows) {
    const Twofold<T>* left = u.left + c * u.depth;
    for (Index i = c; i < u.rows; ++i) {
      T high[tile_rows] = {};
      T low[tile_rows] = {};
      for (Index k = 0; k < u.depth; ++k) {
        const Twofold<T> entry = u.source[k * u.source_stride + i];
        for (int r = 0; r < tile_rows; ++r) {
          const Twofold<T> product = entry * left[k * tile_rows + r];
          add_exactly(high[r], low[r], product.high);
          low[r] += product.low;
        }
      }
      for (Index r = 0; r < std::min(tile_rows, u.columns - c); ++r) {
        Twofold<T> sum = high[r];
        sum.low = low[r];
        u.target[u.places[c + r] * u.target_stride + u.places[i]] -= sum;
      }
    }
  }
}

/// x −= L·x for a block's columns, on its rows' entries of x, which lie side by side.
template <int Bytes, class T>
TALLQP_KERNEL inline void forward_block(const T* block, Index width, Index height,
                                        T* __restrict x) {
  Index c = 0;
  for (; c + tile_rows <= width; c += tile_rows) {
    const T* columns = block + c * height;
    T solved[tile_rows];
    for (int r = 0; r < tile_rows; ++r) {
      for (int k = 0; k < r; ++k) x[c + r] -= columns[k * height + c + r] * solved[k];
      solved[r] = x[c + r];
    }
    for (Index i = c + tile_rows; i < height; ++i) {
      T entry = x[i];
      for (int r = 0; r < tile_rows; ++r) entry -= columns[r * height + i] * solved[r];
      x[i] = entry;
    }
  }
  for (; c < width; ++c) {
    const T solved = x[c];
    for (Index i = c + 1; i < height; ++i) x[i] -= block[c * height + i] * solved;
  }
}

/// The transpose of that, for `Count` columns.
template <int Bytes, int Count, class T>
TALLQP_KERNEL inline void backward_columns(const T* block, Index first, Index height, T* x) {
  using L = Lanes<T, Bytes>;
  const T* columns = block + first * height;
  typename L::Pack sums[Count] = {};
  Index end = height;
  for (; end - L::count >= first + Count; end -= L::count) {
    typename L::Pack known;
    typename L::Pack entries;
    L::load(known, x + end - L::count);
    for (int r = 0; r < Count; ++r) {
      L::load(entries, columns + r * height + end - L::count);
      sums[r] += entries * known;
    }
  }
  for (int r = Count - 1; r >= 0; --r) {
    T entry = x[first + r] - L::sum(sums[r]);
    for (Index i = end - 1; i > first + r; --i) entry -= columns[r * height + i] * x[i];
    x[first + r] = entry;
  }
}

template <int Bytes, class T>
TALLQP_KERNEL inline void backward_block(const T* block, Index width, Index height, T* x) {
  for (; width >= tile_rows; width -= tile_rows)
    backward_columns<Bytes, tile_rows>(block, width - tile_rows, height, x);
  for (; width > 0; --width) backward_columns<Bytes, 1>(block, width - 1, height, x);
}

}  // namespace tallqp::detail
