// What a solve returns.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "tallqp/method.hpp"
#include "tallqp/status.hpp"
#include "tallqp/views.hpp"

namespace tallqp {

/// One iteration. The residuals are the method's own estimates, relative and on scaled data.
struct Iteration {
  Index iteration = 0;
  Method method = Method::automatic;
  double objective = 0;
  double primal_residual = 0;
  double dual_residual = 0;
  double duality_gap = 0;
  double primal_step = 0;
  double dual_step = 0;
  Index working_set_size = 0;
  double seconds = 0;
};

/// Where a solve's time went, in seconds. The rest is set-up, steps and their triangular solves.
struct Profile {
  double assembly = 0;       // Of normal matrices.
  double factorisation = 0;  // Of Newton systems.
  double scans = 0;          // For rows that are violated, near or in the way of a step.
  double verification = 0;
  Index assembled_rows = 0;  // Summed over all those matrices.
};

/// The array that holds a constraint's side.
enum class Side : std::uint8_t { h, h_lower, b, ub, lb, budget, cone };

/// Cones are numbered through, from one `Cones` to the next.
struct Conflict {
  Side side;
  Index index;
};

/// The proof of `infeasible` (z, y, z_box, conflicts) or of `unbounded` (x).
template <class Scalar>
struct Certificate {
  Vector<Scalar> x;
  Vector<Scalar> z;
  Vector<Scalar> y;
  Vector<Scalar> z_box;

  /// The constraints that cannot all hold.
  std::vector<Conflict> conflicts;

  /// As in a result.
  Vector<Scalar> budget_multipliers{};
  std::vector<Vector<Scalar>> budget_z{};
  std::vector<Matrix<Scalar>> cone_z{};
};

/// Whether the results of a batch have the z and the violations of G's rows.
enum class RowResults : std::uint8_t { formed, omitted };

/// At an optimum, Px + q + G'z + A'y + z_box = 0. z and z_box are positive on an upper side and
/// negative on a lower side.
template <class Scalar = double>
struct Result {
  Status status = Status::numerical_error;
  Method method = Method::automatic;
  Vector<Scalar> x;
  Vector<Scalar> z;
  Vector<Scalar> y;
  Vector<Scalar> z_box;

  /// By how much each row of G is violated; empty unless there are soft rows.
  Vector<Scalar> violations;

  Scalar objective = 0;

  // The verifier's relative measures, on the caller's data.
  Scalar primal_residual = 0;
  Scalar dual_residual = 0;
  Scalar duality_gap = 0;

  Index iterations = 0;
  double setup_time = 0;
  double solve_time = 0;
  std::vector<Iteration> history;
  std::optional<Certificate<Scalar>> certificate;

  /// One sentence: why the solve ended and, if it failed, what to try.
  std::string message;

  /// For each budget: its multiplier λ, its left-hand side at x, and its rows' multipliers, each
  /// from 0 to λ·penalty. It adds λa + G'budget_z to the sum above.
  Vector<Scalar> budget_multipliers{};
  Vector<Scalar> budget_values{};
  std::vector<Vector<Scalar>> budget_z{};

  /// For each `Cones`, a row (λ, u) for each cone, with ‖u‖ ≤ λ. It adds Fᵢ'u − λcᵢ to that sum.
  std::vector<Matrix<Scalar>> cone_z{};

  /// With the option `profile`.
  std::optional<Profile> profile = std::nullopt;
};

}  // namespace tallqp
