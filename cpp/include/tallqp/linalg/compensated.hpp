// Sums of products in twice the working precision (Ogita, Rump and Oishi's Dot2). Each also keeps
// the sum of its terms' magnitudes, which says how much rounding of the data could change it.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/linalg/row_kernels.hpp"
#include "tallqp/support/buffer.hpp"
#include "tallqp/support/fused.hpp"
#include "tallqp/support/simd.hpp"

namespace tallqp::detail {

/// high += value, with what rounding drops added to low. For scalars and packs.
template <class V>
TALLQP_KERNEL inline void add_exactly(V& high, V& low, const V& value) {
#ifdef __clang__
// Clang has no macro by which to refuse -fassociative-math.
#pragma clang fp reassociate(off)
#endif
  const V sum = high + value;
  const V taken = sum - high;
  low += (high - (sum - taken)) + (value - taken);
  high = sum;
}

/// The same for a·b.
template <int Bytes, class T, class Pack = typename Lanes<T, Bytes>::Pack>
TALLQP_KERNEL inline void add_products_exactly(const Pack& a, const Pack& b, Pack& high, Pack& low,
                                               Pack& size) {
  Pack product;
  Pack dropped;
#pragma GCC unroll 16
  for (int k = 0; k < Lanes<T, Bytes>::count; ++k) product[k] = rounded_product(T(a[k]), T(b[k]));
#pragma GCC unroll 16
  for (int k = 0; k < Lanes<T, Bytes>::count; ++k)
    dropped[k] = product_error(T(a[k]), T(b[k]), T(product[k]));
  add_exactly(high, dropped, product);
  low += dropped;  // Once, since the next product waits for each sum.
  Lanes<T, Bytes>::drop_signs(product);
  size += product;
}

template <class T>
struct ExactSum {
  T high = 0;
  T low = 0;
  T size = 0;

  TALLQP_KERNEL void add(T term) {
    add_exactly(high, low, term);
    size += std::abs(term);
  }

  TALLQP_KERNEL void add_product(T a, T b) {
    const T product = rounded_product(a, b);
    add(product);
    low += product_error(a, b, product);
  }

  /// Adds another sum, times a factor.
  void add(const ExactSum& other, T factor = 1) {
    const T total = size + std::abs(factor) * other.size;
    add_product(other.high, factor);
    low += factor * other.low;
    size = total;
  }

  T value() const { return high + low; }

  /// By how much the sum exceeds `side`, which may be infinite.
  T minus(T side) const { return (high - side) + low; }
};

/// By halves.
template <int Bytes, class T, class Pack = typename Lanes<T, Bytes>::Pack>
TALLQP_KERNEL inline ExactSum<T> sum_lanes_exactly(const Pack& high, const Pack& low,
                                                   const Pack& size) {
  using L = Lanes<T, Bytes>;
  if constexpr (Bytes == 16) {
    ExactSum<T> sum{high[0], L::sum(low), L::sum(size)};
    for (int k = 1; k < L::count; ++k) add_exactly(sum.high, sum.low, T(high[k]));
    return sum;
  } else {
    typename Lanes<T, Bytes / 2>::Pack highs[2];
    typename Lanes<T, Bytes / 2>::Pack lows[2];
    typename Lanes<T, Bytes / 2>::Pack sizes[2];
    std::memcpy(highs, &high, Bytes);
    std::memcpy(lows, &low, Bytes);
    std::memcpy(sizes, &size, Bytes);
    add_exactly(highs[0], lows[0], highs[1]);
    return sum_lanes_exactly<Bytes / 2, T>(highs[0], lows[0] + lows[1], sizes[0] + sizes[1]);
  }
}

template <class T>
ExactSum<T> exact_dot(const T* row, Index n, const T* x) {
  constexpr Index packs_each =
      4;  // With fewer, the sum across a wider register costs what it saves.
  return vectorised(bytes_of<T>(n / packs_each), [=](auto width) TALLQP_KERNEL {
    using L = Lanes<T, width.value>;
    typename L::Pack high{};
    typename L::Pack low{};
    typename L::Pack size{};
    Index j = 0;
    for (; j + L::count <= n; j += L::count) {
      typename L::Pack entries;
      typename L::Pack factors;
      L::load(entries, row + j);
      L::load(factors, x + j);
      add_products_exactly<width.value, T>(entries, factors, high, low, size);
    }
    ExactSum<T> sum = sum_lanes_exactly<width.value, T>(high, low, size);
    for (; j < n; ++j) sum.add_product(row[j], x[j]);
    return sum;
  });
}

/// The same in plain arithmetic, for a value that counts only if it is far above its rounding.
template <class T>
ExactSum<T> plain_dot(const T* row, Index n, const T* x) {
  using Row = Eigen::Map<const Eigen::Array<T, Eigen::Dynamic, 1>>;
  const auto terms = Row(row, n) * Row(x, n);
  return {terms.sum(), 0, terms.abs().sum()};
}

/// out += Σ weights[i]·rows[i], summed in short runs that are added exactly. Down a long column of
/// like entries plain rounding errors do not cancel. `scratch` has room for 2n.
template <class T>
void add_many_rows(const T* const* rows, Index count, Index n, const T* weights, T* out,
                   T* scratch) {
  constexpr Index run = 64;    // Rows of a partial sum, whose rounding stays small.
  constexpr Index few = 1024;  // Their plain sum rounds little.
  if (count <= few) {
    add_rows(rows, count, n, weights, out);
    return;
  }
  T* low = scratch + n;
  std::fill_n(low, n, T(0));
  for (Index first = 0; first < count; first += run) {
    std::fill_n(scratch, n, T(0));
    add_rows(rows + first, std::min(run, count - first), n, weights + first, scratch);
    for (Index j = 0; j < n; ++j) add_exactly(out[j], low[j], scratch[j]);
  }
  for (Index j = 0; j < n; ++j) out[j] += low[j];
}

/// An ExactSum for each entry of a vector.
template <class T>
class ExactVector {
 public:
  void set_zero(Index n) {
    n_ = n;
    parts_.assign(3 * n, T(0));
  }

  ExactSum<T> operator[](Index j) const { return {parts_[j], parts_[n_ + j], parts_[2 * n_ + j]}; }

  void set(Index j, const ExactSum<T>& sum) {
    parts_[j] = sum.high;
    parts_[n_ + j] = sum.low;
    parts_[2 * n_ + j] = sum.size;
  }

  T* data() { return parts_.data(); }
  const T* data() const { return parts_.data(); }

  void add(const ExactVector& other, T factor = 1) {
    for (Index j = 0; j < n_; ++j) {
      ExactSum<T> sum = (*this)[j];
      sum.add(other[j], factor);
      set(j, sum);
    }
  }

  /// Adds weight·row.
  void add(const T* row, T weight) {
    vectorised(0, [=, n = n_, parts = parts_.data()](auto width) TALLQP_KERNEL {
      using L = Lanes<T, width.value>;
      const typename L::Pack weights = typename L::Pack{} + weight;
      Index j = 0;
      for (; j + L::count <= n; j += L::count) {
        typename L::Pack entries;
        typename L::Pack sum[3];
        L::load(entries, row + j);
#pragma GCC unroll 3
        for (int k = 0; k < 3; ++k) L::load(sum[k], parts + k * n + j);
        add_products_exactly<width.value, T>(entries, weights, sum[0], sum[1], sum[2]);
#pragma GCC unroll 3
        for (int k = 0; k < 3; ++k) L::store(parts + k * n + j, sum[k]);
      }
      for (; j < n; ++j) {
        ExactSum<T> sum{parts[j], parts[n + j], parts[2 * n + j]};
        sum.add_product(row[j], weight);
        parts[j] = sum.high;
        parts[n + j] = sum.low;
        parts[2 * n + j] = sum.size;
      }
    });
  }

 private:
  Index n_ = 0;
  Buffer<T> parts_;  // All the highs, then the lows, then the sizes.
};

}  // namespace tallqp::detail
