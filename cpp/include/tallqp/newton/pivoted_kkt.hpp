// A dense LU of the KKT matrix in which every row of large weight is heavy, so that no condition
// number is squared.
#pragma once

#include <algorithm>

#include "tallqp/linalg/lu.hpp"
#include "tallqp/newton/normal_equations.hpp"

namespace tallqp::detail {

template <class T>
class PivotedKkt final : public KktSolver<T> {
 public:
  /// It assembles the light sides there.
  explicit PivotedKkt(NormalMatrix<T, T>& normal) : normal_(normal) {}

  bool factor(KktMatrix<T>& kkt, const Buffer<T>& /*chosen*/) override {
    const Index n = kkt.set.model().n();
    choose_heavy_sides(kkt);
    kkt.light = kkt.weights;
    for (const Index side : kkt.heavy) kkt.light[side] = 0;
    Symmetric<T>& matrix = normal_.assemble(kkt, {});
    lu_.set_zero(n + kkt.heavy.size());
    for (Index i = 0; i < n; ++i) {
      // Light rows leave rounding noise in the block, which must not make it singular.
      matrix(i, i) *= 1 + rounding<T>;
      for (Index j = i; j < n; ++j) lu_(i, j) = lu_(j, i) = matrix(i, j) / kkt.unit;
    }
    for (Index k = 0; k < kkt.heavy.size(); ++k) {
      kkt.set.normal(kkt.heavy[k], &lu_(0, n + k));
      for (Index j = 0; j < n; ++j) lu_(n + k, j) = lu_(j, n + k);
      lu_(n + k, n + k) = -kkt.unit / kkt.weights[kkt.heavy[k]];
    }
    return lu_.factor(kkt.workers.watch());
  }

  void solve(const KktMatrix<T>& kkt, T* values) override {
    const Index n = kkt.set.model().n();
    for (Index j = 0; j < n; ++j) values[j] /= kkt.unit;
    lu_.solve(values);
    for (Index k = 0; k < kkt.heavy.size(); ++k) values[n + k] *= kkt.unit;
  }

 private:
  static void choose_heavy_sides(KktMatrix<T>& kkt) {
    Buffer<Index>& heavy = kkt.heavy;
    Buffer<T>& weights = kkt.weights;
    heavy.clear();
    for (Index j = 0; j < kkt.set.sides(); ++j) {
      if (!kkt.set.is_bound(j) && weights[j] > kkt.unit) heavy.push_back(j);
    }
    const Index most = 3 * kkt.set.model().n() / 2 + 16;  // A vertex's sides, and those in doubt.
    if (heavy.size() <= most) return;
    std::nth_element(heavy.begin(), heavy.begin() + most, heavy.end(),
                     [&](Index a, Index b) { return weights[a] > weights[b]; });
    // The rest go into the normal matrix, whose rounding must leave its weak directions visible.
    // At a degenerate point they mostly repeat the heavy ones, so a lower weight loses little.
    constexpr T half_the_digits = by_precision<T>(1e8, 1e4);
    const T bearable = half_the_digits / T(heavy.size() - most);
    for (Index k = most; k < heavy.size(); ++k)
      weights[heavy[k]] = std::min(weights[heavy[k]], kkt.unit * std::max(bearable, T(1)));
    heavy.resize(most);
  }

  NormalMatrix<T, T>& normal_;
  PivotedLu<T> lu_;
};

}  // namespace tallqp::detail
