// A small matrix in tiles of 16 rows, each stored column by column. A product with it has no
// remainders and no sums across a register, which at these sizes are most of a product's time.
#pragma once

#include "tallqp/support/simd.hpp"

namespace tallqp::detail {

inline constexpr Index strip_length = 16;

/// One column of a tile, in registers.
template <class T, int Bytes>
struct Strip {
  using L = Lanes<T, Bytes>;
  using Pack = typename L::Pack;
  static constexpr int count = strip_length / L::count;

  Pack packs[std::size_t(count)] = {};

  /// Calls `visit(pack, its first entry)`.
  template <class Visitor>
  TALLQP_KERNEL void for_each(const Visitor& visit) {
#pragma GCC unroll 8
    for (int k = 0; k < count; ++k) visit(packs[k], k * L::count);
  }

  TALLQP_KERNEL void load(const T* from) {
    for_each([&](Pack& pack, Index at) TALLQP_KERNEL { L::load(pack, from + at); });
  }

  TALLQP_KERNEL void store(T* to) {
    for_each([&](Pack& pack, Index at) TALLQP_KERNEL { L::store(to + at, pack); });
  }

  TALLQP_KERNEL void add(const T* from, T weight) {
    for_each([&](Pack& pack, Index at) TALLQP_KERNEL {
      Pack entries;
      L::load(entries, from + at);
      pack += entries * weight;
    });
  }

  /// Adds consecutive strips, whose weights lie `step` apart.
  TALLQP_KERNEL void add_all(const T* from, Index strips, const T* weights, Index step = 1) {
    // Two sums at a time hide the latency of each, where there are registers for them.
    Index j = 0;
    if constexpr (count <= 4) {
      Strip other;
      for (; j + 2 <= strips; j += 2) {
        add(from + j * strip_length, weights[j * step]);
        other.add(from + (j + 1) * strip_length, weights[(j + 1) * step]);
      }
      for_each([&](Pack& pack, Index at) TALLQP_KERNEL { pack += other.packs[at / L::count]; });
    }
    for (; j < strips; ++j) add(from + j * strip_length, weights[j * step]);
  }
};

// Vectors below are padded with zeros to whole strips.

/// Adds to a pack whose entries sum to a'b, for strips of `a` that lie `stride` apart.
template <int Bytes, class T>
TALLQP_KERNEL inline void add_products(const T* a, const T* b, Index length, Index stride,
                                       typename Lanes<T, Bytes>::Pack& sum) {
  using S = Strip<T, Bytes>;
  for (Index i = 0; i < length; i += strip_length, a += stride) {
    S strip;
    strip.load(a);
    strip.for_each([&](auto& pack, Index at) TALLQP_KERNEL {
      typename S::Pack factor;
      S::L::load(factor, b + i + at);
      pack *= factor;
    });
#pragma GCC unroll 4
    for (int half = S::count / 2; half > 0; half /= 2) {
#pragma GCC unroll 4
      for (int k = 0; k < half; ++k) strip.packs[k] += strip.packs[k + half];
    }
    sum += strip.packs[0];
  }
}

template <int Bytes, class T>
TALLQP_KERNEL inline T dot_strips(const T* a, const T* b, Index length) {
  typename Lanes<T, Bytes>::Pack sum{};
  add_products<Bytes>(a, b, length, strip_length, sum);
  return Lanes<T, Bytes>::sum(sum);
}

/// out = a + weight·b.
template <int Bytes, class T>
TALLQP_KERNEL inline void add_strips(const T* a, T weight, const T* b, Index length, T* out) {
  for (Index i = 0; i < length; i += strip_length) {
    Strip<T, Bytes> strip;
    strip.load(a + i);
    strip.add(b + i, weight);
    strip.store(out + i);
  }
}

template <int Bytes, class T>
TALLQP_KERNEL inline void negate_strips(const T* a, Index length, T* out) {
  for (Index i = 0; i < length; i += strip_length) {
    Strip<T, Bytes> strip;
    strip.add(a + i, T(-1));
    strip.store(out + i);
  }
}

/// It does not own its entries.
template <class T>
struct TiledMatrix {
  T* entries = nullptr;
  Index width = 0;

  /// The tile that starts at this row.
  T* tile(Index row) const { return entries + row * width; }
  T& operator()(Index i, Index j) const {
    const auto place = Index(std::size_t(i) % strip_length);
    return tile(i - place)[j * strip_length + place];
  }

  /// out = Mx, on the first rows and columns.
  template <int Bytes>
  TALLQP_KERNEL void multiply(Index rows, Index columns, const T* x, T* out) const {
    for (Index i = 0; i < rows; i += strip_length) {
      Strip<T, Bytes> sum;
      sum.add_all(tile(i), columns, x);
      sum.store(out + i);
    }
  }

  /// out = M'y, on the first rows.
  template <int Bytes>
  TALLQP_KERNEL void multiply_transposed(Index rows, const T* y, T* out) const {
    for (Index j = 0; j < width; j += 4) {
      typename Lanes<T, Bytes>::Pack sums[4] = {};
#pragma GCC unroll 4
      for (int k = 0; k < 4; ++k) {
        if (j + k < width)
          add_products<Bytes>(entries + (j + k) * strip_length, y, rows, width * strip_length,
                              sums[k]);
      }
      Lanes<T, Bytes>::sum_four(sums, out + j);
    }
  }

  /// M += factor·uv', on the first rows.
  template <int Bytes>
  TALLQP_KERNEL void add_outer(Index rows, T factor, const T* u, const T* v) const {
    using S = Strip<T, Bytes>;
    const Index columns = width;
    for (Index i = 0; i < rows; i += strip_length) {
      S scaled;
      scaled.add(u + i, factor);
      T* column = tile(i);
      for (Index j = 0; j < columns; ++j, column += strip_length) {
        scaled.for_each([column, weight = v[j]](const auto& pack, Index at) TALLQP_KERNEL {
          typename S::Pack sum;
          S::L::load(sum, column + at);
          S::L::store(column + at, sum + pack * weight);
        });
      }
    }
  }
};

}  // namespace tallqp::detail
