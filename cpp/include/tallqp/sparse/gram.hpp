// A sparse least-squares system that is set up for a few solves, outside any iteration.
#pragma once

#include <utility>

#include "tallqp/sparse/augmented.hpp"
#include "tallqp/sparse/ldl.hpp"

namespace tallqp::detail {

/// It solves with P + D + C'WC, in the terms of `AugmentedMatrix`.
template <class T>
class SparseGram {
 public:
  using Terms = typename AugmentedMatrix<T>::Terms;

  /// The rows and the Hessian outlive this. `roles` has one for each row.
  SparseGram(Index n, const CompressedRows<T>& rows, const Hessian<T>* hessian,
             Buffer<RowRole> roles, const Watch& watch)
      : watch_(watch), matrix_(n, rows, hessian) {
    matrix_.roles = std::move(roles);
    matrix_.arrange(watch);
  }

  /// False if an entry is not finite.
  bool factor(const Terms& terms) {
    matrix_.assemble(terms, watch_);
    // Beside kept rows a pivot may be as small as its diagonal entry.
    constexpr T firm = by_precision<T>(1e-8, 1e-3);  // Dividing by it leaves half of the digits.
    is_plain_ = matrix_.kept().empty() || matrix_.matrix().diagonal.array().abs().minCoeff() > firm;
    return is_plain_ ? plain_.factor(matrix_.matrix(), watch_)
                     : twofold_.factor(matrix_.matrix(), watch_);
  }

  /// Without kept rows: the first variable that shows the matrix not to be definite, or -1.
  Index failed_node() const { return plain_.failed_node(); }

  /// In place. There is an entry for each variable, and then, if the caller wants them, one for
  /// each kept row.
  void solve(Buffer<T>& values) {
    const Index given = values.size();
    values.resize(matrix_.matrix().diagonal.size());
    values.range(given, values.size()) = 0;
    is_plain_ ? plain_.solve(values.data()) : twofold_.solve(values.data());
    values.resize(given);
  }

 private:
  const Watch& watch_;
  bool is_plain_ = true;
  AugmentedMatrix<T> matrix_;
  SparseLdl<T> plain_{matrix_.structure()};
  SparseLdl<Twofold<T>> twofold_{matrix_.structure()};
};

}  // namespace tallqp::detail
