// Solves  Hu + C'v = d,  Cu = e  for sparse H and C, by a regularised factor with twice the digits.
// The rows of C may be dependent and H may be singular.
#pragma once

#include "tallqp/prepare/balance.hpp"
#include "tallqp/sparse/gram.hpp"
#include "tallqp/support/random.hpp"

namespace tallqp::detail {

template <class T>
class SparseAdjoint {
 public:
  /// C is the first `e.size()` rows. Each later one adds its square to H, times its `curvature`.
  SparseAdjoint(const Hessian<T>& P, const CompressedRows<T>& rows, const Buffer<T>& curvatures,
                const Buffer<T>& d, const Buffer<T>& e)
      : n_(d.size()), system_(n_, rows, &P, Buffer<RowRole>(rows.size(), RowRole::kept), watch_) {
    balance(P, rows, curvatures);
    const Buffer<T> diagonal(n_, regularization);
    system_.factor(
        {units_.data(), row_units_.data(), weights_.data(), diagonal.data(), cost_unit_});
    shifts_.assign(n_ + rows.size(), T(0));
    shifts_.range(0, n_) = regularization;
    shifts_.range(n_, n_ + e.size()) = -regularization;
    is_degenerate = is_singular();

    Buffer<T> right(shifts_.size(), T(0));
    right.range(0, n_) = d.array() * units_.array() * cost_unit_;
    right.range(n_, n_ + e.size()) = e.array() * row_units_.range(0, e.size());
    // What lies along null directions is taken out before the solve, and what rounding left of it,
    // after.
    if (is_degenerate) right.array() -= shifts_.array() * solved(right).array();
    Buffer<T> x = solved(right);
    right = shifts_.array() * x.array();
    x.array() += (is_degenerate ? -1 : 1) * solved(right).array();
    u = x.range(0, n_) * units_.array();
    v = x.range(n_, n_ + e.size()) * row_units_.range(0, e.size()) / cost_unit_;
  }

  Buffer<T> u;
  Buffer<T> v;
  bool is_degenerate = false;

 private:
  /// Its square is well above the factor's rounding, and it is well above that of the data.
  static constexpr T regularization = by_precision<T>(1e-13, 1e-5);

  /// Finds the units of unit rows, and of a largest curvature of 1.
  void balance(const Hessian<T>& P, const CompressedRows<T>& rows, const Buffer<T>& curvatures) {
    const Index first = rows.size() - curvatures.size();
    Buffer<T> roots = P.diagonal();
    for (Index k = first; k < rows.size(); ++k)
      rows[k].for_each(
          [&](Index j, T entry) { roots[j] += curvatures[k - first] * square(entry); });
    roots = roots.array().abs().sqrt();
    ColumnBalance<T> columns(n_, false, watch_);
    for (Index k = 0; k < first; ++k) columns.add(rows[k], 1);
    columns.add({roots.data(), n_}, T((roots.array() != 0).count()));
    columns.solve(units_);
    const T largest = max_abs(roots.array() * units_.array());
    cost_unit_ = largest > 0 ? 1 / square(largest) : 1;
    for (Index k = 0; k < rows.size(); ++k) {
      const T length = scaled_norm(rows[k], units_.data());
      row_units_.push_back(length > 0 ? 1 / length : 1);
      weights_.push_back(k < first ? 1 / regularization
                                   : cost_unit_ * curvatures[k - first] * square(length));
    }
  }

  Buffer<T> solved(Buffer<T> right) {
    system_.solve(right);
    return right;
  }

  /// Inverse iteration leaves a null direction as it is, and shrinks any other.
  bool is_singular() {
    Random random;
    Buffer<T> x(shifts_.size());
    for (T& entry : x) entry = T(random.uniform());
    T before = 0;
    for (int round = 0; round < 3; ++round) {
      before = norm(x);
      x.array() *= shifts_.array();
      system_.solve(x);
    }
    return 2 * norm(x) > before;
  }

  Index n_;
  Watch watch_;
  SparseGram<T> system_;
  Buffer<T> units_;
  Buffer<T> row_units_;
  Buffer<T> weights_;
  T cost_unit_ = 1;
  Buffer<T> shifts_;  // What the regularisation adds to the diagonal.
};

}  // namespace tallqp::detail
