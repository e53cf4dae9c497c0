// One sentence on why a solve ended, and what to try if it failed.
#pragma once

#include <string>

#include "tallqp/options.hpp"
#include "tallqp/verify/quality.hpp"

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

/// Null unless the options ask for an algorithm as published that is known to fail at times.
template <class T>
const char* describe_own_failure(const Options<T>& options) {
  if (options.method == Method::interior_newton && options.rule != Rule::tuned)
    return "Interior-Newton can jam where rows are degenerate or nearly so, which its proof rules "
           "out, so this is the published algorithm's own failure; use rule tuned.";
  if (!has_given_size(options) || options.method == Method::sphere ||
      options.method == Method::active_set)
    return nullptr;
  return options.method == Method::mehrotra
             ? "rMPC failed on a working set of this size, which is the published algorithm's own "
               "failure: it has no proof of convergence; give it more rows, or use rule tuned."
             : "Rows outside a working set of this size can cut every step short, which is the "
               "published algorithm's own failure; give it more rows, or use rule tuned.";
}

/// No message is longer.
inline constexpr std::size_t longest_message = 400;

template <class T>
void explain(Status status, const Quality<T>& quality, T tol, const Options<T>& options,
             std::string& message) {
  const bool has_stalled = status == Status::inaccurate || status == Status::numerical_error;
  const bool has_crept =
      status == Status::iteration_limit && options.max_iter >= Options<T>().max_iter;
  const char* own_failure = has_stalled || has_crept ? describe_own_failure(options) : nullptr;
  if (own_failure && tol >= epsilon<T> / 2 && quality.residual() > tol)
    return void(message = own_failure);
  if (!has_stalled) return void(message = describe(status));
  const char* other_method = options.method != Method::automatic ? "method auto, or " : "";
  if (!(tol >= epsilon<T> / 2)) {
    compose(message,
            {"No answer can meet tol = ", tol, ", which is below the rounding error; raise it."});
  } else if (quality.may_be_saddle) {
    message = "The point is stationary but may be a saddle; try another starting point x0.";
  } else if (quality.residual() <= tol) {
    message =
        "The answer rests on terms that cancel so far that rounding makes it meaningless; "
        "remove nearly dependent columns or rows, or centre the data before forming them.";
  } else if (!(quality.residual() < infinity<T>)) {
    compose(message, {"The methods broke down before any usable point; try ", other_method,
                      "data of less extreme sizes."});
  } else {
    const char* which = quality.residual() == quality.primal ? "primal residual"
                        : quality.residual() == quality.dual ? "dual residual"
                                                             : "duality gap";
    compose(message, {"The methods stalled with a ", which, " of ",
                      Words("%.2g", quality.residual()), "; try ", other_method,
                      status == Status::inaccurate
                          ? "a larger tol."
                          : "looking for constraints that barely hold together or a cost that "
                            "barely falls for ever."});
  }
}

}  // namespace tallqp::detail
