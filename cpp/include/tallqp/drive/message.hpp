// One sentence on why a solve ended, and what to try if it failed.
#pragma once

#include <iomanip>
#include <string>

#include "tallqp/status.hpp"
#include "tallqp/verify/optimality.hpp"

namespace tallqp::detail {

inline constexpr const char* no_vertex =
    "The solution is optimal, as verified on every row, but may be no vertex: the move to one was "
    "stopped, or lost too many digits.";

/// For the statuses that explain themselves.
inline const char* describe(Status status) {
  switch (status) {
    case Status::optimal:
      return "The solution is optimal, as verified on every row.";
    case Status::local_optimum:
      return "The solution is a local minimum, as verified on every row; P is not convex, so other "
             "starting points may find a lower one.";
    case Status::infeasible:
      return "No point satisfies the constraints; relax or correct one of those that the "
             "certificate lists as conflicts.";
    case Status::unbounded:
      return "The objective improves without limit along the certificate's ray; add a bound or a "
             "row that blocks it.";
    case Status::iteration_limit:
      return "The iteration limit came before an answer; raise max_iter.";
    case Status::time_limit:
      return "The time limit came before an answer; raise time_limit.";
    case Status::stopped:
      return "A callback or an interrupt stopped the solve before an answer; let it run on.";
    case Status::inaccurate:
    case Status::numerical_error:
      break;
  }
  return "The methods could get no further; try a larger tol.";
}

template <class T>
std::string explain(Status status, const Quality<T>& quality, T tol, bool method_was_named) {
  if (status != Status::inaccurate && status != Status::numerical_error) return describe(status);
  const char* other_method = method_was_named ? "method auto, or " : "";
  if (!(tol >= epsilon<T> / 2)) {
    return join("No answer can meet tol = ", tol, ", which is below the rounding error; raise it.");
  }
  if (quality.may_be_saddle) {
    return "The point is stationary but may be a saddle; try another starting point x0.";
  }
  if (quality.residual() <= tol) {
    return "The answer rests on terms that cancel so far that rounding makes it meaningless; "
           "remove nearly dependent columns or rows, or centre the data before forming them.";
  }
  if (!(quality.residual() < infinity<T>)) {
    return join("The methods broke down before any usable point; try ", other_method,
                "data of less extreme sizes.");
  }
  const char* which = quality.residual() == quality.primal ? "primal residual"
                      : quality.residual() == quality.dual ? "dual residual"
                                                           : "duality gap";
  return join("The methods stalled with a ", which, " of ", std::setprecision(2),
              quality.residual(), "; try ", other_method,
              status == Status::inaccurate
                  ? "a larger tol."
                  : "looking for constraints that barely hold together or a cost that barely "
                    "falls for ever.");
}

}  // namespace tallqp::detail
