// A sparse least-squares system that is set up for a few solves, outside any iteration.
#pragma once

#include <optional>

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
      : watch_(watch),
        is_rough_(roles.empty() || roles[0] != RowRole::kept),
        matrix_(n, rows, hessian) {
    matrix_.roles = std::move(roles);
    matrix_.arrange(watch);
  }

  const Buffer<Node>& kept() const { return matrix_.kept(); }

  /// False if an entry is not finite.
  bool factor(const Terms& terms) {
    matrix_.assemble(terms, watch_);
    constexpr T firm = by_precision<T>(1e-8, 1e-3);  // Leaves half of the digits.
    has_firm_diagonal_ =
        matrix_.matrix().diagonal.range(0, matrix_.matrix().positives).minCoeff() > firm &&
        is_rough_;
    return is_plain() ? plain_.factor(matrix_.matrix(), watch_)
                      : twofold_.factor(matrix_.matrix(), watch_);
  }

  /// Without kept rows: the first variable that shows the matrix not to be definite, or -1.
  Index failed_node() const { return plain_.failed_node(); }
  T least_pivot() const { return is_plain() ? plain_.least_pivot() : twofold_.least_pivot(); }

  /// In place. There is an entry for each variable, and then, if the caller wants them, one for
  /// each kept row.
  void solve(Buffer<T>& values) {
    const Index given = values.size();
    values.resize(matrix_.matrix().diagonal.size());
    values.range(given, values.size()) = 0;
    is_plain() ? plain_.solve(values.data()) : twofold_.solve(values.data());
    values.resize(given);
  }

 private:
  /// Beside kept rows a pivot may be as small as D, and dividing by it takes all plain digits.
  bool is_plain() const { return kept().empty() || has_firm_diagonal_; }

  const Watch& watch_;
  bool is_rough_;  // Whether the rows have ordinary weights. Those that the caller keeps may stand
                   // for equalities.
  bool has_firm_diagonal_ = false;
  AugmentedMatrix<T> matrix_;
  SparseLdl<T> plain_{matrix_.structure()};
  SparseLdl<Twofold<T>> twofold_{matrix_.structure()};
};

}  // namespace tallqp::detail
