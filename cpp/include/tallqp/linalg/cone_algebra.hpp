// The algebra of the second-order cone, after Alizadeh and Goldfarb (Math. Program. 95, 2003). A
// vector is a first entry v₀ and a *tail* v₁. It lies in the cone if ‖v₁‖ ≤ v₀.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/support/numbers.hpp"
#include "tallqp/support/simd.hpp"

namespace tallqp::detail {

/// Safe from overflow and underflow.
template <class T>
T tail_norm(const T* v, Index size) {
  T squares = 0;
  for (Index j = 1; j < size; ++j) squares += square(v[j]);
  if (squares > std::numeric_limits<T>::min() / epsilon<T> && squares < infinity<T>)
    return std::sqrt(squares);
  T length = 0;
  for (Index j = 1; j < size; ++j) length = std::hypot(length, v[j]);
  return length;
}

/// A vector's two eigenvalues. They play the parts of two slacks, or of two multipliers.
template <class T>
struct Spectrum {
  T least;
  T most;

  Spectrum(const T* v, Index size) : least(v[0] - tail_norm(v, size)), most(2 * v[0] - least) {}

  /// Of a vector that should be inside, but may have been rounded onto the boundary.
  T determinant() const { return std::max(least, epsilon<T> * most) * most; }

  /// out = the vector with these eigenvalues in place of v's own.
  void compose(const T* v, Index size, T new_least, T new_most, T* out) const {
    const T factor = most > least ? (new_most - new_least) / (most - least) : 0;
    out[0] = (new_least + new_most) / 2;
    for (Index j = 1; j < size; ++j) out[j] = factor * v[j];
  }
};

template <class T>
T cone_dot(const T* a, const T* b, Index size) {
  T sum = 0;
  for (Index j = 0; j < size; ++j) sum += a[j] * b[j];
  return sum;
}

/// out += weight·(a ∘ b), the Jordan product.
template <class T>
void add_jordan_product(const T* a, const T* b, Index size, T weight, T* out) {
  out[0] += weight * cone_dot(a, b, size);
  for (Index j = 1; j < size; ++j) out[j] += weight * (a[0] * b[j] + b[0] * a[j]);
}

/// Solves a ∘ out = b.
template <class T>
void jordan_divide(const T* a, T determinant, const T* b, Index size, T* out) {
  out[0] = (a[0] * b[0] - cone_dot(a + 1, b + 1, size - 1)) / determinant;
  const T inverse = 1 / a[0];
  for (Index j = 1; j < size; ++j) out[j] = (b[j] - out[0] * a[j]) * inverse;
}

/// The reciprocal of the longest step from a, inside, along d; not positive if there is no end.
template <class T>
T rate_to_boundary(const T* a, T determinant, const T* d, Index size) {
  const T mixed = a[0] * d[0] - cone_dot(a + 1, d + 1, size - 1);
  const T own = square(d[0]) - cone_dot(d + 1, d + 1, size - 1);
  return (std::sqrt(std::max(square(mixed) - determinant * own, T(0))) - mixed) / determinant;
}

/// Raises both products of the pair (s, z), by a multiple of s⁻¹ in z, until neither is below
/// `least`.
template <class T>
void raise_products(const T* s, Index size, T least, T* z) {
  const T determinant = Spectrum<T>(s, size).determinant();
  const T both = determinant * Spectrum<T>(z, size).determinant();
  const T mean = cone_dot(s, z, size);
  const T smaller = both > 0 ? both / (mean + std::sqrt(std::max(square(mean) - both, T(0)))) : 0;
  const T weight = std::max(least - smaller, T(0)) / determinant;
  for (Index j = 0; j < size; ++j) z[j] += (j == 0 ? weight : -weight) * s[j];
}

/// Of two entries. It is its own inverse.
template <class T>
struct Reflection {
  T cosine = 1;
  T sine = 0;

  static constexpr Reflection diagonal() {
    constexpr T root_of_half = 0.70710678118654752440;
    return {root_of_half, root_of_half};
  }

  TALLQP_KERNEL void apply(T& a, T& b) const {
    const T first = cosine * a + sine * b;
    b = sine * a - cosine * b;
    a = first;
  }
};

/// A cone's *axes* for a direction d of its tail are (1, d)/√2, (1, −d)/√2, and others across d. A
/// tree of reflections turns a vector to them, so that a sparse cone's rows stay sparse. Each entry
/// but the first is the second of one pair, and `visit(first, second)` gets them in order.
template <class Visitor>
TALLQP_KERNEL inline void for_each_reflection(Index size, const Visitor& visit) {
  for (Index gap = 1; gap + 1 < size; gap *= 2) {
    for (Index j = 1; j + gap < size; j += 2 * gap) visit(j, j + gap);
  }
  visit(0, 1);
}

/// The entries [first, last) that an axis is made of.
inline std::pair<Index, Index> entries_of_axis(Index axis, Index size) {
  if (axis < 2) return {0, size};
  const auto gap = Index(std::size_t(axis - 1) & std::size_t(1 - axis));  // The lowest bit.
  return {axis - gap, std::min(axis + gap, size)};
}

/// Finds the axes for v's tail, which it spoils, and returns that tail's entry along d. Only a tail
/// of one entry can have a negative one.
template <class T>
T find_axes(T* v, Index size, Reflection<T>* axes) {
  for_each_reflection(size, [&](Index a, Index b) {
    if (a == 0) return void(axes[b] = Reflection<T>::diagonal());
    const T length = std::sqrt(square(v[a]) + square(v[b]));
    axes[b] = std::isnormal(length) ? Reflection<T>{v[a] / length, v[b] / length} : Reflection<T>{};
    v[a] = length;
  });
  return v[1];
}

template <class T>
void turn_to_axes(const Reflection<T>* axes, Index size, T* v) {
  for_each_reflection(size, [&](Index a, Index b) { axes[b].apply(v[a], v[b]); });
}

template <class T>
void turn_from_axes(const Reflection<T>* axes, Index size, T* v) {
  axes[1].apply(v[0], v[1]);
  Index gap = 1;
  while (2 * gap + 1 < size) gap *= 2;
  for (; gap > 0; gap /= 2) {
    for (Index j = 1; j + gap < size; j += 2 * gap) axes[j + gap].apply(v[j], v[j + gap]);
  }
}

}  // namespace tallqp::detail
