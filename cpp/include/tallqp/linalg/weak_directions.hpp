// How nearly singular a Gram matrix of unit rows is, and along which directions.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/linalg/cholesky.hpp"
#include "tallqp/support/random.hpp"

namespace tallqp::detail {

template <class T>
class WeakDirections {
 public:
  /// None.
  WeakDirections() = default;

  WeakDirections(Symmetric<T>& gram, Workers& workers) {
    T largest = 1;
    for (Index j = 0; j < gram.order(); ++j) {
      // No row says anything of this column, for or against.
      if (gram(j, j) == 0) gram(j, j) = 1;
      largest = std::max(largest, gram(j, j));
    }
    factored_ = cholesky_.factor_with_doubling(gram, epsilon<T> * largest, workers);
    if (!factored_) return;
    Random random;
    weakest_.resize(gram.order());
    for (T& entry : weakest_) entry = T(random.uniform());
    for (int round = 0; round < 2; ++round) {
      weakest_.array() /= norm(weakest_);
      cholesky_.solve(weakest_.data());
    }
    gain_ = std::sqrt(norm(weakest_));
  }

  /// Roughly how far a point can move for each unit by which the rows change; at most 1/√ε.
  T gain() const { return gain_; }

  /// A mix of the weakest directions.
  const Buffer<T>& weakest() const { return weakest_; }

  /// The least-squares step for a right-hand side that is already multiplied by the rows.
  bool solve(Buffer<T>& values) {
    if (factored_) cholesky_.solve(values.data());
    return factored_;
  }

 private:
  Cholesky<T> cholesky_;
  Buffer<T> weakest_;
  T gain_ = 1;
  bool factored_ = false;
};

}  // namespace tallqp::detail
