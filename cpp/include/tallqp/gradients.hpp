// The derivatives of a solution. docs/batches.md has the formulas.
#pragma once

#include <vector>

#include "tallqp/views.hpp"

namespace tallqp {

/// The gradient of dx'x with respect to each vector of a problem; empty for one that it lacks.
///
/// Those for the matrices follow, with the result's x and multipliers:
///   P: (q x' + x q') / 2      G: z q' − (h + h_lower) x'      A: y q' − b x'
/// and for a budget,  G: budget_z q' − h x'  and  a: λ q − limit x.
template <class Scalar = double>
struct Gradients {
  struct OfBudget {
    Vector<Scalar> h;
    Vector<Scalar> penalty;
    Scalar limit = 0;
  };

  Vector<Scalar> q;
  Vector<Scalar> h;
  Vector<Scalar> b;
  Vector<Scalar> lb;
  Vector<Scalar> ub;
  Vector<Scalar> h_lower;
  Vector<Scalar> penalty;
  Vector<Scalar> quadratic_penalty;
  Vector<Scalar> penalty_lower;
  Vector<Scalar> quadratic_penalty_lower;
  Vector<Scalar> max_slope;
  std::vector<OfBudget> budgets;

  /// Whether the binding sides are dependent, or leave x undetermined. No derivative need exist
  /// then. These are the ones with the surplus sides dropped and the loose directions held.
  bool degenerate = false;
};

}  // namespace tallqp
