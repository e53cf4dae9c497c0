// The dense Cholesky factor of the normal matrix, with a Schur complement for a few equalities.
#pragma once

#include <algorithm>
#include <type_traits>

#include "tallqp/newton/kkt_solver.hpp"

namespace tallqp::detail {

/// P + ρI + C'WC over the light sides, with entries of type `Stored`.
template <class T, class Stored>
class NormalMatrix {
 public:
  Symmetric<Stored>& assemble(const KktMatrix<T>& kkt, const Buffer<T>& chosen) {
    const Model<T>& model = kkt.set.model();
    const Watch::Phase phase(kkt.workers.watch(), &Profile::assembly);
    if (!chosen.empty()) reduced_ = kkt.light_weights().array() * chosen.array();
    phase.count_assembled(
        [&] { return kkt.set.rows_with(chosen.empty() ? kkt.weights : reduced_); });
    matrix_.set_zero(model.n(), kkt.workers.watch());
    kkt.set.weigh(chosen.empty() ? kkt.light_weights() : reduced_, diagonal_, gram_, matrix_);
    if (kkt.with_hessian) model.add_hessian_to(matrix_);
    for (Index j = 0; j < model.n(); ++j)
      matrix_(j, j) += static_cast<Stored>(diagonal_[j] + kkt.regularization);
    return matrix_;
  }

 private:
  WeightedGram<Stored> gram_;
  Symmetric<Stored> matrix_;
  Buffer<T> reduced_;
  Buffer<T> diagonal_;
};

/// In a lower precision than T's, it refuses what would leave too few digits.
template <class T, class Stored>
class NormalEquations final : public KktSolver<T> {
 public:
  NormalMatrix<T, Stored> normal;

  bool factor(KktMatrix<T>& kkt, const Buffer<T>& chosen) override {
    // Weak directions drown in float's rounding well before the factorisation fails.
    constexpr T least_share = 3e-5;
    constexpr bool is_rough = !std::is_same_v<T, Stored>;
    if (!split_off_equalities(kkt) && is_rough) return false;
    const Symmetric<Stored>& matrix = normal.assemble(kkt, chosen);
    const bool factored = is_rough ? cholesky_.factor(matrix, 0, 0, kkt.workers) &&
                                         cholesky_.least_pivot_share(matrix) > least_share
                                   : cholesky_.factor_with_doubling(matrix, 0, kkt.workers);
    return factored && (kkt.heavy.empty() || factor_complement(kkt));
  }

  void solve(const KktMatrix<T>& kkt, T* values) override {
    cholesky_.solve(values);
    if (kkt.heavy.empty()) return;
    const Index n = cholesky_.order();
    T* y = values + n;
    for (Index k = 0; k < kkt.heavy.size(); ++k) y[k] = dot_row(&normals_[k * n], n, values) - y[k];
    complement_factor_.solve(y);
    for (Index k = 0; k < kkt.heavy.size(); ++k) {
      const T* response = &responses_[k * n];
      const T amount = -y[k];
      add_rows(&response, 1, n, &amount, values);
    }
  }

  bool had_full_rank(const KktMatrix<T>& kkt) const override {
    return cholesky_.bump() == 0 && cholesky_.least_pivot() > 2 * kkt.regularization;
  }

  bool shape_probe(T* signs) override {
    cholesky_.solve_upper(signs);
    return true;
  }

 private:
  /// Makes the equalities heavy if there are few. They keep an ordinary weight in the normal
  /// matrix as well, which may be singular without them. False if there are too many.
  static bool split_off_equalities(KktMatrix<T>& kkt) {
    kkt.heavy.clear();
    const Index count = kkt.set.equalities();
    const Index n = kkt.set.model().n();
    const Index few = 4 + n / 8;  // Each takes a solve to factor.
    if (count == 0 || count > few) return count == 0;
    const T ordinary = std::max(kkt.weights.range(count, kkt.set.sides()).sum() / T(n), kkt.unit);
    kkt.light = kkt.weights;
    for (Index j = 0; j < count; ++j) {
      if (kkt.weights[j] <= 2 * ordinary) continue;
      kkt.heavy.push_back(j);
      kkt.light[j] = ordinary;
    }
    return true;
  }

  bool factor_complement(const KktMatrix<T>& kkt) {
    const Index n = cholesky_.order();
    const Index count = kkt.heavy.size();
    normals_.resize(count * n);
    for (Index k = 0; k < count; ++k) kkt.set.normal(kkt.heavy[k], &normals_[k * n]);
    responses_ = normals_;
    complement_.set_zero(count);
    for (Index k = 0; k < count; ++k) {
      cholesky_.solve(&responses_[k * n]);
      for (Index i = 0; i <= k; ++i)
        complement_(i, k) = dot_row(&normals_[i * n], n, &responses_[k * n]);
      complement_(k, k) += 1 / (kkt.weights[kkt.heavy[k]] - kkt.light[kkt.heavy[k]]);
    }
    return complement_factor_.factor_with_doubling(complement_, 0, kkt.workers);
  }

  Cholesky<Stored> cholesky_;
  Buffer<T> normals_;    // Of the heavy sides.
  Buffer<T> responses_;  // Those times the normal matrix's inverse.
  Symmetric<T> complement_;
  Cholesky<T> complement_factor_;
};

}  // namespace tallqp::detail
