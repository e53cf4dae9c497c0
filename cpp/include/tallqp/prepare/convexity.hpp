// Whether P is symmetric and convex, but for rounding of its entries. Each test is on P scaled to a
// unit diagonal, so none depends on the variables' units, and no large entry excuses another.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <string>

#include "tallqp/errors.hpp"
#include "tallqp/linalg/hessian.hpp"
#include "tallqp/support/random.hpp"

namespace tallqp::detail {

/// Entries given to six digits, or computed in single precision, are off by this much.
template <class T>
inline constexpr T entry_rounding = by_precision<T>(5e-6, 2e-5);

template <class T>
void require_symmetric(MatrixView<T> P) {
  for_each_pair(P.rows(), [&](Index i, Index j) {
    if (P(i, j) == P(j, i)) return;
    const T size =
        std::max(std::abs(P(i, j)), std::sqrt(std::abs(P(i, i))) * std::sqrt(std::abs(P(j, j))));
    if (std::abs(P(i, j) - P(j, i)) > 2 * entry_rounding<T> * size) {
      refuse("P is not symmetric: P[", i, ", ", j, "] is ", P(i, j), " but P[", j, ", ", i, "] is ",
             P(j, i), "; give both triangles");
    }
  });
}

/// Whether P curves down, by more than rounding of its entries explains, along the direction of
/// least curvature. `shifted` is the factor of P, scaled and with a shift that makes it positive.
template <class T>
bool has_negative_direction(const Hessian<T>& P, const Buffer<T>& scale, Cholesky<T>& shifted) {
  // The shift is within a factor of 4 of the least that works, so each round gains 4/3 or more.
  constexpr int rounds = 40;
  Random random;
  Buffer<T> direction(P.order());
  for (T& entry : direction) entry = T(random.uniform());
  for (int round = 0; round < rounds; ++round) {
    shifted.solve(direction.data());
    direction.array() /= max_abs(direction);
  }
  direction.array() *= scale.array();
  T curvature = 0;
  for (Index i = 0; i < P.order(); ++i) {
    const ExactSum<T> product = P.exact_product(i, direction.data());
    curvature +=
        direction[i] * product.value() + entry_rounding<T> * std::abs(direction[i]) * product.size;
  }
  return curvature < 0;
}

/// Empty if P is convex, else the reason. `column_scale` has the variables' units.
template <class T>
std::string find_nonconvexity(const Hessian<T>& P, const Buffer<T>& column_scale,
                              Workers& workers) {
  const Index n = P.order();
  // A variance that should be zero comes out as the rounding of a mean square. A full P is made of
  // sums of products, whose terms may be thousands of times its entries.
  const T noise_share = P.is_dense() ? by_precision<T>(1e-12, 1e-6) : epsilon<T>;
  Buffer<T> noise;
  noise = column_scale.array().square();
  noise = noise_share * std::max((P.diagonal().array() * noise.array()).maxCoeff(), T(0)) /
          noise.array();
  for (Index j = 0; j < n; ++j) {
    if (P(j, j) < -noise[j]) return join("P[", j, ", ", j, "] is ", P(j, j));
  }
  if (!P.is_dense()) return {};
  Buffer<T> scale;
  // Such an entry, or one that has underflowed, stands beside others that are not zero.
  scale = (P.diagonal().array() > 0)
              .select(P.diagonal().array(), noise.array())
              .max(std::numeric_limits<T>::min())
              .rsqrt();
  Symmetric<T> unit;
  unit.set_zero(n, workers.watch());
  P.add_to(unit, T(1), scale.data());
  for (Index i = 0; i < n; ++i) {
    unit(i, i) = 1;
    for (Index j = i + 1; j < n; ++j) {
      if (std::abs(unit(i, j)) <= 1 + 2 * entry_rounding<T>) continue;
      return join("P[", i, ", ", j, "] is too large beside P[", i, ", ", i, "] and P[", j, ", ", j,
                  "]");
    }
  }
  // No rounding of n entries a row moves an eigenvalue by more than n times that of one.
  Cholesky<T> cholesky;
  T shift = entry_rounding<T>;
  while (!cholesky.factor(unit, shift, 0, workers)) {
    if (shift >= entry_rounding<T> * T(n)) {
      const Index last = cholesky.failed_row();
      return join("its leading block up to P[", last, ", ", last, "] has a negative eigenvalue");
    }
    shift *= 4;
  }
  const bool refuted = shift > entry_rounding<T> && has_negative_direction(P, scale, cholesky);
  return refuted ? "it has a negative eigenvalue that rounding of its entries cannot explain" : "";
}

}  // namespace tallqp::detail
