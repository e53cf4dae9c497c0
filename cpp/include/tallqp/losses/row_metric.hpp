// A norm for rows that says how uncertain each one's value is. That takes the covariance of a fit's
// coefficients, H⁻¹JH⁻¹, where J is the Gram matrix of all rows and H that of the near ones. With
// outliers, correlated columns or uneven noise, no scaling of the columns comes close to it. A
// row's norm costs n²/2 products, which many fits can share.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/losses/level.hpp"
#include "tallqp/rows/shared_run_reader.hpp"

namespace tallqp::detail {

template <class T>
class RowMetric {
 public:
  /// From a sample that was last visited near its solution, and whose norms are those of columns
  /// scaled by `scale`. A typical row keeps its norm. False if the arithmetic fails.
  bool fit(const Layer<T>& sample, const Buffer<T>& scale, Workers& workers) {
    constexpr int rounds = 2;      // Which rows are near depends on the norm.
    constexpr T near_share = 0.2;  // Enough rows for H, and still those that a solution moves.
    constexpr T dependence = by_precision<T>(1e-8, 1e-3);  // It stands in for a missing column.
    const Tier<T>& tier = sample.tier;
    const auto quantile = [](Buffer<T> values, T share) {
      return order_statistic(values.data(), values.size(), Index(share * T(values.size())));
    };
    scale_ = scale;
    Buffer<T> weights;
    weights = tier.chance.array().inverse();
    Symmetric<T> all = gram_of(tier, weights);
    for (Index j = 0; j < tier.n; ++j) all(j, j) += dependence;
    Buffer<T> norms = tier.row_norm;
    Buffer<T> ratios(tier.size(), T(1));
    for (int round = 0; round < rounds; ++round) {
      weights = sample.distance.array().abs() * ratios.array();
      const T radius = quantile(weights, near_share);
      weights = (weights.array() <= radius)
                    .select((tier.chance.array() * norms.array().max(T(1))).inverse(), T(0));
      if (!factor_covariance(all, gram_of(tier, weights), workers)) return false;
      norms = norms_of(tier);
      ratios = tier.row_norm.array() / norms.array();
      const T usual = quantile(ratios, T(0.5));
      if (!(usual > 0 && usual < infinity<T>)) return false;
      factor_.array() *= usual;
      inverse_.scale_by(Buffer<T>(tier.n, 1 / usual));
      norms.array() *= usual;
      ratios.array() /= usual;
    }
    return factor_.array().allFinite();
  }

  /// Of the matrix that gives squared norms. It is no less than unit·unit' for any unit row.
  const Symmetric<T>& inverse() const { return inverse_; }

  /// The squared norms of a run's rows. They are safe to divide by.
  void measure(const SharedRunReader<T>& run, Run<T>& squares) const {
    squares.fill(std::numeric_limits<T>::min());
    Run<T> products;
    const T* row = factor_.data();
    for (Index i = 0; i < scale_.size(); row += scale_.size() - i++) {
      run.multiply(row, products, i);
      vectorised(sizeof products, [&](auto) TALLQP_KERNEL {
        for (std::size_t k = 0; k < squares.size(); ++k)
          squares[k] = std::min(T(huge_float), squares[k] + square(products[k]));
      });
    }
  }

  Buffer<T> norms_of(const Tier<T>& tier) const {
    Buffer<T> norms;
    SharedRunReader<T> run(tier.range());
    Run<T> squares;
    for (Index first = 0; first < tier.size(); first += run_rows) {
      run.read(first, tier.size());
      measure(run, squares);
      norms.append(squares.data(), run.count());
    }
    norms.array() = norms.array().sqrt();
    return norms;
  }

 private:
  /// In scaled columns, with a mean diagonal of 1.
  Symmetric<T> gram_of(const Tier<T>& tier, const Buffer<T>& weights) const {
    RowGram<T> sum;
    for (Index i = 0; i < tier.size(); ++i) {
      if (weights[i] > 0) sum.add(tier.rows[i], tier.n, weights[i]);
    }
    Symmetric<T> gram = sum.sum();
    if (sum.empty()) gram.set_zero(tier.n);
    T trace = 0;
    for (Index j = 0; j < tier.n; ++j) trace += gram(j, j) * square(scale_[j]);
    Buffer<T> factors;
    factors = scale_.array() * std::sqrt(T(tier.n) / trace);
    gram.scale_by(factors);
    return gram;
  }

  bool factor_covariance(const Symmetric<T>& all, Symmetric<T> near, Workers& workers) {
    constexpr T least_density = 0.1;  // Of the usual one, for a direction that has no near row.
    const Index n = all.order();
    near.add(all, least_density);
    Cholesky<T> root;
    Cholesky<T> inverse;
    if (!root.factor(all, 0, 0, workers) || !inverse.factor(near, 0, 0, workers)) return false;
    RowGram<T> covariance;
    Buffer<T> row(n);
    for (Index i = 0; i < n; ++i) {
      for (Index j = 0; j < n; ++j) row[j] = j < i ? 0 : root(i, j);
      inverse.solve(row.data());
      covariance.add(row.data(), n, 1);
    }
    if (!root.factor(covariance.sum(), 0, 0, workers)) return false;
    factor_.clear();
    inverse_.set_zero(n);
    for (Index i = 0; i < n; ++i) {
      row.assign(n, T(0));
      row[i] = 1;
      root.solve(row.data());
      for (Index j = i; j < n; ++j) {
        factor_.push_back(root(i, j) * scale_[j]);
        inverse_(i, j) = row[j] / (scale_[i] * scale_[j]);
      }
    }
    return true;
  }

  Buffer<T> scale_;
  Symmetric<T> inverse_;
  Buffer<T> factor_;  // Upper triangular, row by row.
};

/// The squared norms of all rows of G in such a metric. The first shared pass finds them.
template <class T>
struct RowSquares {
  RowMetric<T> metric;
  Buffer<T> values;  // Up to the end of the last run.
  bool is_known = false;
};

}  // namespace tallqp::detail
