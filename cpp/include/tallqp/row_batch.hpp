// What a row oracle is, gives, and leads to.
#pragma once

#include <functional>
#include <vector>

#include "tallqp/result.hpp"

namespace tallqp {

/// Rows g'x ≤ h.
template <class Scalar>
struct RowBatch {
  std::vector<Scalar> G;  // Row after row.
  std::vector<Scalar> h;

  /// An oracle that ran out of time sets this; the solve then ends with `time_limit`.
  bool incomplete = false;

  /// An oracle sets this if the batch holds the rows that x violates most, and not just any. That
  /// saves the calls by which the solver makes sure that no violated row hides behind these.
  bool includes_worst = false;

  template <class Derived>
  void add(const Eigen::DenseBase<Derived>& row, Scalar side) {
    for (Index j = 0; j < row.size(); ++j) G.push_back(row(j));
    h.push_back(side);
  }
};

/// Fills the empty batch with the rows that x violates most or comes nearest to. It must give a
/// violated row whenever there is one: `optimal` rests on its word. It may throw.
template <class Scalar>
using RowOracle = std::function<void(VectorView<Scalar> x, RowBatch<Scalar>& rows)>;

/// z refers to the rows of G here.
template <class Scalar>
struct OracleResult : Result<Scalar> {
  Matrix<Scalar> G;
  Vector<Scalar> h;

  /// Each row's place among all the rows that the oracle returned.
  std::vector<Index> origins;

  /// How often the oracle was called.
  Index rounds = 0;
};

}  // namespace tallqp
