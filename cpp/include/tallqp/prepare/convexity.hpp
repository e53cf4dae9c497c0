// Whether P is symmetric and convex, but for rounding of its entries. Each test is on P scaled to a
// unit diagonal, so none depends on the variables' units, and no large entry excuses another.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <string>
#include <vector>

#include "tallqp/errors.hpp"
#include "tallqp/linalg/hessian.hpp"
#include "tallqp/model/model.hpp"
#include "tallqp/prepare/validate.hpp"
#include "tallqp/sparse/gram.hpp"
#include "tallqp/support/random.hpp"

namespace tallqp::detail {

/// Entries given to six digits, or computed in single precision, are off by this much.
template <class T>
inline constexpr T entry_rounding = by_precision<T>(5e-6, 2e-5);

/// For the entries (i, j) and (j, i), and those on the diagonal.
template <class T>
void require_symmetric(Index i, Index j, T upper, T lower, T ii, T jj) {
  const T size = std::max(std::abs(upper), std::sqrt(std::abs(ii)) * std::sqrt(std::abs(jj)));
  if (std::abs(upper - lower) <= 2 * entry_rounding<T> * size) return;
  refuse("P is not symmetric: P[", i, ", ", j, "] is ", upper, " but P[", j, ", ", i, "] is ",
         lower, "; give both triangles");
}

/// Throws unless P is finite and symmetric.
template <class T>
Hessian<T> checked_hessian(MatrixView<T> P, Index n) {
  require_finite("P", P);
  Hessian<T> hessian(P, n);
  if (!hessian.is_dense()) return hessian;
  for_each_pair(n, [&](Index i, Index j) {
    if (P(i, j) != P(j, i)) require_symmetric(i, j, P(i, j), P(j, i), P(i, i), P(j, j));
  });
  return hessian;
}

template <class T>
Hessian<T> checked_hessian(const Problem<T>& problem) {
  const Index n = problem.q.size();
  if (problem.sparse_P.empty()) return checked_hessian(problem.P, n);
  const RowSource<T>& P = *problem.sparse_P.detail_source();
  if (is_full(P.entries_per_row(), 1, n)) {
    Buffer<T> dense(n * n);
    P.copy(0, n, dense.data());
    return checked_hessian(row_major_view(dense, n), n);
  }
  require_finite("P", problem.sparse_P);
  // Each entry off the diagonal stands twice, so that sorting brings it beside its mirror image.
  struct Entry {
    std::pair<Index, Index> place;
    T own;
    T mirrored;
  };
  std::vector<Entry> entries;
  Buffer<T> diagonal(n, T(0));
  RowRoom<T> room;
  for (Index i = 0; i < n; ++i) {
    P.entries(i, room).for_each([&](Index j, T value) {
      if (i == j) diagonal[i] = value;
      if (i != j && value != 0)
        entries.insert(entries.end(), {{{i, j}, value, 0}, {{j, i}, 0, value}});
    });
  }
  std::sort(entries.begin(), entries.end(),
            [](const Entry& a, const Entry& b) { return a.place < b.place; });
  CompressedRows<T> rows(n);
  auto next = entries.begin();
  for (Index i = 0; i < n && !entries.empty(); ++i) {
    rows.push_entry(i, diagonal[i]);
    while (next != entries.end() && next->place.first == i) {
      Entry sum{next->place, 0, 0};
      for (; next != entries.end() && next->place == sum.place; ++next)
        sum = {sum.place, sum.own + next->own, sum.mirrored + next->mirrored};
      const Index j = sum.place.second;
      require_symmetric(i, j, sum.own, sum.mirrored, diagonal[i], diagonal[j]);
      rows.push_entry(j, sum.own / 2 + sum.mirrored / 2);
    }
    rows.end_row();
  }
  return {std::move(diagonal), std::move(rows)};
}

/// P scaled to a unit diagonal, and its factor after a shift.
template <class T>
class ShiftedHessian {
 public:
  ShiftedHessian(const Hessian<T>& P, const Buffer<T>& scale, Workers& workers)
      : P_(P), scale_(scale), workers_(workers) {
    if (P.is_sparse()) {
      sparse_ = std::make_unique<SparseGram<T>>(P.order(), no_rows_, &P, Buffer<RowRole>(),
                                                workers.watch());
      return;
    }
    unit_.set_zero(P.order(), workers.watch());
    P.add_to(unit_, T(1), scale.data());
    for (Index i = 0; i < P.order(); ++i) unit_(i, i) = 1;
  }

  /// Returns a variable whose pivot is not positive, or -1.
  Index factor(T shift) {
    if (!sparse_) return cholesky_.factor(unit_, shift, 0, workers_) ? -1 : cholesky_.failed_row();
    Buffer<T> diagonal;
    diagonal = 1 + shift - P_.diagonal().array() * scale_.array().square();
    sparse_->factor({scale_.data(), nullptr, nullptr, diagonal.data(), 1});
    return sparse_->failed_node();
  }

  void solve(Buffer<T>& values) {
    sparse_ ? sparse_->solve(values) : cholesky_.solve(values.data());
  }

 private:
  const Hessian<T>& P_;
  const Buffer<T>& scale_;
  Workers& workers_;
  Symmetric<T> unit_;
  Cholesky<T> cholesky_;
  CompressedRows<T> no_rows_{0};
  std::unique_ptr<SparseGram<T>> sparse_;
};

/// Whether P curves down, by more than rounding of its entries explains, along the direction of
/// least curvature. `shifted` is the factor of P, scaled and with a shift that makes it positive.
template <class T>
bool has_negative_direction(const Hessian<T>& P, const Buffer<T>& scale,
                            ShiftedHessian<T>& shifted) {
  // The shift is within a factor of 4 of the least that works, so each round gains 4/3 or more.
  constexpr int rounds = 40;
  Random random;
  Buffer<T> direction(P.order());
  for (T& entry : direction) entry = T(random.uniform());
  for (int round = 0; round < rounds; ++round) {
    shifted.solve(direction);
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

/// Empty if P is convex, else the reason. `column_scale` has the variables' units, and `places`,
/// unless it is empty, their indices in the caller's problem.
template <class T>
std::string find_nonconvexity(const Hessian<T>& P, const Buffer<T>& column_scale,
                              const Buffer<Index>& places, Workers& workers) {
  const Index n = P.order();
  const auto entry = [&](Index i, Index j) {
    return join("P[", i < places.size() ? places[i] : i, ", ", j < places.size() ? places[j] : j,
                "]");
  };
  // A variance that should be zero comes out as the rounding of a mean square. A full P is made of
  // sums of products, whose terms may be thousands of times its entries.
  const T noise_share = P.is_diagonal() ? epsilon<T> : by_precision<T>(1e-12, 1e-6);
  Buffer<T> noise;
  noise = column_scale.array().square();
  noise = noise_share * std::max((P.diagonal().array() * noise.array()).maxCoeff(), T(0)) /
          noise.array();
  for (Index j = 0; j < n; ++j) {
    if (P(j, j) < -noise[j]) return join(entry(j, j), " is ", P(j, j));
  }
  if (P.is_diagonal()) return {};
  Buffer<T> scale;
  // Such an entry, or one that has underflowed, stands beside others that are not zero.
  scale = (P.diagonal().array() > 0)
              .select(P.diagonal().array(), noise.array())
              .max(std::numeric_limits<T>::min())
              .rsqrt();
  bool is_dominant = true;  // Then Gershgorin's circles prove it.
  for (Index i = 0; i < n; ++i) {
    T sum = 0;
    Index too_large = -1;
    P.row(i).for_each([&](Index j, T value) {
      const T size = j == i ? 0 : scale[i] * std::abs(value) * scale[j];
      sum += size;
      if (!(size <= 1 + 2 * entry_rounding<T>) && too_large < 0) too_large = j;
    });
    if (too_large >= 0)
      return join(entry(i, too_large), " is too large beside ", entry(i, i), " and ",
                  entry(too_large, too_large));
    is_dominant = is_dominant && sum <= 1 + entry_rounding<T>;
  }
  if (is_dominant) return {};
  // No rounding of n entries a row moves an eigenvalue by more than n times that of one.
  ShiftedHessian<T> shifted(P, scale, workers);
  T shift = entry_rounding<T>;
  for (Index last = shifted.factor(shift); last >= 0; last = shifted.factor(shift)) {
    if (shift >= entry_rounding<T> * T(n))
      return join(P.is_dense() ? "its leading block up to " : "a block that ends with ",
                  entry(last, last), " has a negative eigenvalue");
    shift *= 4;
  }
  const bool refuted = shift > entry_rounding<T> && has_negative_direction(P, scale, shifted);
  return refuted ? "it has a negative eigenvalue that rounding of its entries cannot explain" : "";
}

}  // namespace tallqp::detail
