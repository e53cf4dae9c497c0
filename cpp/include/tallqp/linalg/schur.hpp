// A few equations E·x − diag(compliance)·y = g beside a factored system M·x + E'y = f.
#pragma once

#include "tallqp/linalg/cholesky.hpp"
#include "tallqp/linalg/row_kernels.hpp"

namespace tallqp::detail {

template <class T>
class SchurComplement {
 public:
  /// Makes room for `count` equations in n variables.
  void resize(Index count, Index n) {
    n_ = n;
    rows_.resize(count * n);
    compliance_.resize(count);
  }

  T* row(Index k) { return rows_.data() + k * n_; }
  T& compliance(Index k) { return compliance_[k]; }

  /// `solve(b)` overwrites b with M⁻¹b.
  template <class Solve>
  bool factor(const Solve& solve, Workers& workers) {
    const Index count = compliance_.size();
    responses_ = rows_;
    matrix_.set_zero(count);
    for (Index k = 0; k < count; ++k) {
      solve(response(k));
      for (Index i = 0; i <= k; ++i) matrix_(i, k) = dot_row(row(i), n_, response(k));
      matrix_(k, k) += compliance_[k];
    }
    return cholesky_.factor_with_doubling(matrix_, 0, workers);
  }

  /// Takes x = M⁻¹f and y = g, and leaves the solution in them.
  void finish(T* x, T* y) {
    const Index count = compliance_.size();
    for (Index k = 0; k < count; ++k) y[k] = dot_row(row(k), n_, x) - y[k];
    cholesky_.solve(y);
    for (Index k = 0; k < count; ++k) {
      const T* direction = response(k);
      const T amount = -y[k];
      add_rows(&direction, 1, n_, &amount, x);
    }
  }

 private:
  T* response(Index k) { return responses_.data() + k * n_; }

  Index n_ = 0;
  Buffer<T> rows_;
  Buffer<T> compliance_;
  Buffer<T> responses_;  // M⁻¹E', a row for each equation.
  Symmetric<T> matrix_;
  Cholesky<T> cholesky_;
};

}  // namespace tallqp::detail
