// Products with a list of rows that lie anywhere in memory.
//
// A row's last pack overlaps the one before it, so no kernel reads past the end of a row.
#pragma once

#include <cmath>

#include "tallqp/linalg/neon_kernels.hpp"
#include "tallqp/support/simd.hpp"
#include "tallqp/support/subnormals.hpp"

namespace tallqp::detail {

template <int Bytes, int Rows, bool Prefetch, class T>
TALLQP_KERNEL inline void dot_group(const T* const* rows, Index n, const T* x,
                                    const typename Lanes<T, Bytes>::Pack& x_tail, T* out) {
  using L = Lanes<T, Bytes>;
  typename L::Pack sums[Rows];
  typename L::Pack entries;
  typename L::Pack factor;
#pragma GCC unroll 8
  for (int r = 0; r < Rows; ++r) {
    L::load(entries, rows[r] + n - L::count);
    sums[r] = entries * x_tail;
    if (Prefetch) __builtin_prefetch(rows[Rows + r] + n - 1);
  }
  for (Index j = 0; j + L::count < n; j += L::count) {
    L::load(factor, x + j);
    if (Prefetch && bytes_of<T>(j) % cache_line == 0) {
      for (int r = 0; r < Rows; ++r) __builtin_prefetch(rows[Rows + r] + j);
    }
#pragma GCC unroll 8
    for (int r = 0; r < Rows; ++r) {
      L::load(entries, rows[r] + j);
      sums[r] += entries * factor;
    }
  }
  if constexpr (Rows % 4 == 0) {
#pragma GCC unroll 2
    for (int r = 0; r < Rows; r += 4) L::sum_four(sums + r, out + r);
  } else {
    for (int r = 0; r < Rows; ++r) out[r] = L::sum(sums[r]);
  }
}

template <int Bytes, bool Prefetch, class T>
TALLQP_KERNEL inline void dot_rows_with(const T* const* rows, Index count, Index n, const T* x,
                                        T* out) {
  using L = Lanes<T, Bytes>;
#ifdef TALLQP_NEON
  const Index done = uses_simd() ? neon::dot_rows(rows, count, n, x, out) : 0;
  rows += done;
  out += done;
  count -= done;
#endif
  if (n < L::count) {
    for (Index i = 0; i < count; ++i) {
      T sum = 0;
      for (Index j = 0; j < n; ++j) sum += rows[i][j] * x[j];
      out[i] = sum;
    }
    return;
  }
  T tail[L::count];
  const Index overlap = (L::count - n % L::count) % L::count;
  for (Index j = 0; j < L::count; ++j) tail[j] = j < overlap ? 0 : x[n - L::count + j];
  typename L::Pack x_tail;
  L::load(x_tail, tail);
  Index i = 0;
  for (; Prefetch && i + 16 <= count; i += 8) {
    dot_group<Bytes, 8, true>(rows + i, n, x, x_tail, out + i);
  }
  for (; i + 8 <= count; i += 8) dot_group<Bytes, 8, false>(rows + i, n, x, x_tail, out + i);
  for (; i + 4 <= count; i += 4) dot_group<Bytes, 4, false>(rows + i, n, x, x_tail, out + i);
  for (; i < count; ++i) dot_group<Bytes, 1, false>(rows + i, n, x, x_tail, out + i);
}

/// out[i] = rows[i]'x. `Prefetch` pays for scattered rows that are not in the nearer caches.
template <bool Prefetch = false, class T>
void dot_rows(const T* const* rows, Index count, Index n, const T* x, T* out) {
  vectorised(bytes_of<T>(n), [=](auto width) TALLQP_KERNEL {
    dot_rows_with<width.value, Prefetch>(rows, count, n, x, out);
  });
}

template <int Bytes, class T>
TALLQP_KERNEL inline T dot_row_with(const T* row, Index n, const T* x) {
  using L = Lanes<T, Bytes>;
  typename L::Pack sums[2] = {};
  Index j = 0;
  const auto add = [&](int k) TALLQP_KERNEL {
    typename L::Pack entries;
    typename L::Pack factor;
    L::load(entries, row + j);
    L::load(factor, x + j);
    sums[k] += entries * factor;
    j += L::count;
  };
  while (j + 2 * L::count <= n) {
    add(0);
    add(1);
  }
  if (j + L::count <= n) add(0);
  T sum = L::sum(sums[0] + sums[1]);
  for (Index k = 0; k < L::count - 1 && j < n; ++k, ++j) sum += row[j] * x[j];
  return sum;
}

/// The same for consecutive rows that stream from memory.
template <class T>
void dot_block(const T* first, Index stride, Index count, Index n, const T* x, T* out) {
  vectorised(bytes_of<T>(n), [=](auto width) TALLQP_KERNEL {
    Index i = 0;
    // Short rows go several at a time, or the loop's overhead would dominate.
    for (const T* rows[16]; n <= 32 && i + 16 <= count; i += 16) {
      for (Index r = 0; r < 16; ++r) rows[r] = first + (i + r) * stride;
      for (std::size_t at = 0; at < bytes_of<T>(16 * n); at += cache_line)
        prefetch_beyond(rows[0], at);
      dot_rows_with<width.value, false>(rows, 16, n, x, out + i);
    }
    for (; i < count; ++i) {
      const T* row = first + i * stride;
      for (std::size_t at = 0; at < bytes_of<T>(n); at += cache_line) prefetch_beyond(row, at);
      out[i] = dot_row_with<width.value>(row, n, x);
    }
  });
}

template <class T>
T dot_row(const T* row, Index n, const T* x) {
  return vectorised(bytes_of<T>(n),
                    [=](auto width) TALLQP_KERNEL { return dot_row_with<width.value>(row, n, x); });
}

template <int Bytes, int Rows, class T>
TALLQP_KERNEL inline void add_group(const T* const* rows, const T* weights, Index n, T* out,
                                    typename Lanes<T, Bytes>::Pack& tail) {
  using L = Lanes<T, Bytes>;
  typename L::Pack entries;
  typename L::Pack sum;
  // Local copies tell the compiler that stores to `out` leave them alone.
  T weight[Rows];
  const T* row[Rows];
  for (int r = 0; r < Rows; ++r) {
    weight[r] = weights[r];
    row[r] = rows[r];
  }
  for (Index j = 0; j + L::count <= n; j += L::count) {
    L::load(sum, out + j);
    for (int r = 0; r < Rows; ++r) {
      L::load(entries, row[r] + j);
      sum += entries * weight[r];
    }
    L::store(out + j, sum);
  }
  if (n % L::count == 0) return;
  sum = typename L::Pack{};
  for (int r = 0; r < Rows; ++r) {
    L::load(entries, row[r] + n - L::count);
    sum += entries * weight[r];
  }
  tail += sum;
}

template <int Bytes, class T>
TALLQP_KERNEL inline void add_rows_with(const T* const* rows, Index count, Index n,
                                        const T* weights, T* out) {
  using L = Lanes<T, Bytes>;
  if (n < L::count) {
    for (Index i = 0; i < count; ++i) {
      for (Index j = 0; j < n; ++j) out[j] += weights[i] * rows[i][j];
    }
    return;
  }
  typename L::Pack tail{};
  Index i = 0;
  for (; i + 8 <= count; i += 8) add_group<Bytes, 8>(rows + i, weights + i, n, out, tail);
  for (; i < count; ++i) add_group<Bytes, 1>(rows + i, weights + i, n, out, tail);
  T last[L::count];
  L::store(last, tail);
  for (Index j = n - n % L::count; j < n; ++j) out[j] += last[j - (n - L::count)];
}

/// out += Σ weights[i]·rows[i].
template <class T>
void add_rows(const T* const* rows, Index count, Index n, const T* weights, T* out) {
  vectorised(bytes_of<T>(n), [=](auto width) TALLQP_KERNEL {
    add_rows_with<width.value>(rows, count, n, weights, out);
  });
}

template <int Bytes, class T, class Stored>
TALLQP_KERNEL inline void pack_rows_with(const T* const* rows, Index count, Index n,
                                         const T* weights, const T* column_scale, Stored* out,
                                         Index stride) {
  using L = Lanes<T, Bytes>;
  using Narrow = Lanes<Stored, int(L::count * sizeof(Stored))>;
  for (Index i = 0; i < count; ++i, out += stride) {
    const T* row = rows[i];
    const T weight = weights[i];
    if (n < L::count) {
      for (Index j = 0; j < n; ++j) out[j] = static_cast<Stored>(weight * row[j] * column_scale[j]);
      continue;
    }
    const auto pack_at = [&](Index j) TALLQP_KERNEL {
      typename L::Pack entries;
      typename L::Pack scale;
      L::load(entries, row + j);
      L::load(scale, column_scale + j);
      Narrow::store(out + j,
                    __builtin_convertvector(entries * scale * weight, typename Narrow::Pack));
    };
    for (Index j = 0; j + L::count < n; j += L::count) pack_at(j);
    pack_at(n - L::count);
  }
}

/// Writes weights[i]·rows[i]∘column_scale as consecutive rows of `out`.
template <class T, class Stored>
void pack_rows(const T* const* rows, Index count, Index n, const T* weights, const T* column_scale,
               Stored* out, Index stride) {
  vectorised(bytes_of<T>(n), [=](auto width) TALLQP_KERNEL {
    pack_rows_with<width.value>(rows, count, n, weights, column_scale, out, stride);
  });
}

template <class T>
Index count_nonzero(const T* row, Index n) {
  return vectorised(bytes_of<T>(n), [=](auto) TALLQP_KERNEL {
    Index count = 0;
    for (Index j = 0; j < n; ++j) count += row[j] != 0 ? 1 : 0;
    return count;
  });
}

/// The 2-norm of row∘column_scale, safe from overflow and underflow. Not finite if an entry is not.
template <class T>
T scaled_norm(const T* row, const T* column_scale, Index n) {
  using Row = Eigen::Map<const Eigen::Array<T, Eigen::Dynamic, 1>>;
  const auto entries = Row(row, n) * Row(column_scale, n);
  const T squares = vectorised(bytes_of<T>(n), [=](auto width) TALLQP_KERNEL {
    using L = Lanes<T, width.value>;
    typename L::Pack sums{};
    Index j = 0;
    for (typename L::Pack entry, scale; j + L::count <= n; j += L::count) {
      L::load(entry, row + j);
      L::load(scale, column_scale + j);
      entry *= scale;
      sums += entry * entry;
    }
    T sum = L::sum(sums);
    for (; j < n; ++j) sum += square(row[j] * column_scale[j]);
    return sum;
  });
  if (std::isnan(squares) || (squares > 1 / huge_float && squares < huge_float))
    return std::sqrt(squares);
  const T largest = entries.abs().maxCoeff();
  return largest == 0 ? 0 : largest * std::sqrt((entries / largest).square().sum());
}

}  // namespace tallqp::detail
