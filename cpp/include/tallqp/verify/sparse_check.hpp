// The second test of an answer that was found through a presolve: on the sparse problem as it was
// given. The judge has passed the answer on the tall problem, so this can only take a status away.
// docs/presolve.md states the test.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/model/sparse_problem.hpp"
#include "tallqp/verify/certificates.hpp"
#include "tallqp/verify/gauge.hpp"

namespace tallqp::detail {

struct SparseQuality {
  double objective = 0;
  double primal = 0;
  double dual = 0;
  double gap = 0;
};

class SparseCheck {
  using View = VectorView<double>;

 public:
  /// `z` is for the rows of G and then of A. With a ray, it is zero, and with a conflict, x is.
  SparseCheck(const SparseProblem& problem, View x, View z)
      : problem_(problem),
        x_(x),
        z_(z),
        values_(problem.rows(), Sum{}),
        constraint_gradient_(problem.n(), Sum{}),
        hessian_product_(problem.n(), Sum{}),
        diagonal_(problem.n(), 0.0) {
    multiply(problem.G, 0);
    multiply(problem.A, problem.G.rows);
    problem.P.for_each([&](Index i, Index j, double entry) {
      hessian_product_[i].add(entry * x[j]);
      if (i == j) diagonal_[j] = entry;
    });
  }

  /// The judge has measured the dual residuals of the variables that `stayed`, against finer
  /// yardsticks. Those on the others have to balance by themselves.
  SparseQuality measure(View z_box, double tol, const bool* stayed) {
    SparseQuality quality = measure_once(z_box, stayed);
    if (std::max({quality.primal, quality.dual, quality.gap}) <= tol * exact_share<double>)
      return quality;
    find_units();
    return measure_once(z_box, stayed);
  }

  /// Sets z_box to fit the multipliers of the rows. Returns by how much the sides then sum to less
  /// than zero, or zero if they prove nothing.
  double prove_conflict(double* z_box) {
    find_units();
    Sum support;
    for (Index i = 0; i < problem_.rows(); ++i) {
      if (z_[i] != 0) support.add(z_[i] * problem_.sides(i).side(z_[i]));
    }
    for (Index j = 0; j < problem_.n(); ++j) {
      const Sum& entry = constraint_gradient_[j];
      const bool cancels = is_noise(entry, dual_size_ / units_[j]);
      z_box[j] = cancels ? 0 : -entry.value;
      if (!cancels) support.add(z_box[j] * problem_.bounds(j).side(z_box[j]));
    }
    return -support.value > rounding<double> * support.size ? -support.value : 0;
  }

  /// The rate at which the cost falls along the ray, or zero if it proves nothing.
  double prove_descent() {
    find_units();
    Sum slope;
    for (Index j = 0; j < problem_.n(); ++j) {
      slope.add(problem_.q[j] * x_[j]);
      if (x_[j] != 0 && std::isfinite(problem_.bounds(j).side(x_[j]))) return 0;
      if (!is_noise(hessian_product_[j], diagonal_[j] * units_[j] * x_size_)) return 0;
    }
    for (Index i = 0; i < problem_.rows(); ++i) {
      const bool nears_side = std::isfinite(problem_.sides(i).side(values_[i].value));
      if (nears_side && !is_noise(values_[i], lengths_[i] * x_size_)) return 0;
    }
    return -slope.value > rounding<double> * slope.size ? -slope.value : 0;
  }

 private:
  struct Sum {
    double value = 0;
    double size = 0;

    void add(double term) {
      value += term;
      size += std::abs(term);
    }
  };

  void multiply(const Compressed& matrix, Index first_row) {
    Sum* sums[] = {values_.data() + first_row, constraint_gradient_.data()};
    const double* factors[] = {z_.data() + first_row, x_.data()};
    const int along = matrix.by_rows ? 0 : 1;
    matrix.for_each_run([&](Index outer, const auto& entries) {
      Sum own;
      entries([&, others = sums[1 - along], of_others = factors[1 - along],
               factor = factors[along][outer]](Index inner, double entry) {
        own.add(entry * of_others[inner]);
        others[inner].add(entry * factor);
      });
      sums[along][outer].value += own.value;
      sums[along][outer].size += own.size;
    });
  }

  static bool is_noise(const Sum& sum, double typical) {
    return std::abs(sum.value) <= cancellation<double> * sum.size + few_roundings<double> * typical;
  }

  /// NaN counts as the worst.
  static void raise(double& worst, double part, double whole) {
    if (part <= 0) return;
    const double share = part / whole;
    worst = share >= 0 ? std::max(worst, share) : infinity<double>;
  }

  SparseQuality measure_once(View z_box, const bool* stayed) const {
    SparseQuality quality;
    const bool has_units = !units_.empty();
    ExactSum<double> objective;
    double gap = 0;
    double work = x_size_ * dual_size_;
    for (Index i = 0; i < problem_.rows(); ++i) {
      const Limits<double> sides = problem_.sides(i);
      const Sum& row = values_[i];
      const double noise = few_roundings<double> * row.size;
      const double size = row.size + std::abs(sides.nearer_side(row.value));
      raise(quality.primal, -sides.slack(row.value) - noise,
            size + (has_units ? lengths_[i] * x_size_ : 0));
      if (z_[i] != 0)
        gap += std::abs(z_[i]) * std::max(std::abs(sides.side(z_[i]) - row.value) - noise, 0.0);
    }
    for (Index j = 0; j < problem_.n(); ++j) {
      const Limits<double> bounds = problem_.bounds(j);
      const double q = problem_.q[j];
      const double size = constraint_gradient_[j].size + hessian_product_[j].size + std::abs(q) +
                          std::abs(z_box[j]);
      const double left =
          std::abs(constraint_gradient_[j].value + hessian_product_[j].value + q + z_box[j]) -
          few_roundings<double> * size;
      objective.add(x_[j] * (q + hessian_product_[j].value / 2));
      work += std::abs(x_[j]) * size;
      raise(quality.primal, -bounds.slack(x_[j]), std::abs(x_[j]));
      if (z_box[j] != 0) gap += std::abs(z_box[j] * (bounds.side(z_box[j]) - x_[j]));
      const double typical = has_units ? dual_size_ / units_[j] : 0;
      if (stayed[j]) {
        raise(quality.dual, left, size + typical);
      } else if (diagonal_[j] > 0) {
        gap += square(std::max(left, 0.0)) / diagonal_[j] / 2;  // Fenchel's, as for a soft row.
      } else {
        raise(quality.dual, left, size + finest_gauge<double> * typical);
      }
    }
    raise(quality.gap, gap, work);
    quality.objective = objective.value();
    return quality;
  }

  /// Balances rows and columns (Ruiz, 2001). A sum whose own terms are all next to nothing is then
  /// measured against the largest of its kind.
  void find_units() {
    constexpr int rounds = 3;
    units_.assign(problem_.n(), 1.0);
    Buffer<double> row_units(problem_.rows(), 1.0);
    Buffer<double> heights;
    for (int round = 0; round <= rounds; ++round) {
      lengths_.assign(problem_.rows(), 0.0);
      heights.assign(problem_.n(), 0.0);
      problem_.for_each_entry([&](Index i, Index j, double entry) {
        lengths_[i] = std::max(lengths_[i], std::abs(entry) * units_[j]);
        heights[j] = std::max(heights[j], std::abs(entry) * row_units[i]);
      });
      if (round == rounds) break;
      row_units = (lengths_.array() > 0).select((row_units.array() / lengths_.array()).sqrt(), 1.0);
      units_ = (heights.array() > 0).select((units_.array() / heights.array()).sqrt(), 1.0);
    }
    const bool is_point = max_abs(z_.vector()) > 0;
    x_size_ = std::max(max_abs(x_.vector().array() / units_.array()),
                       is_point ? finest_gauge<double> : 0);
    for (Index j = 0; j < problem_.n(); ++j)
      dual_size_ = std::max(dual_size_,
                            units_[j] * (constraint_gradient_[j].size + hessian_product_[j].size +
                                         diagonal_[j] * units_[j] * x_size_));
  }

  const SparseProblem& problem_;
  View x_;
  View z_;
  Buffer<Sum> values_;               // Of the rows.
  Buffer<Sum> constraint_gradient_;  // G'z + A'y
  Buffer<Sum> hessian_product_;      // Px
  Buffer<double> diagonal_;

  Buffer<double> units_;    // Of the variables.
  Buffer<double> lengths_;  // Of the rows, in those units.
  double x_size_ = 0;
  double dual_size_ = 0;
};

}  // namespace tallqp::detail
