// The public entry points.
#pragma once

#include <utility>
#include <vector>

#include "tallqp/core.hpp"
#include "tallqp/drive/all_extensions.hpp"
#include "tallqp/drive/batch.hpp"

namespace tallqp {

/// Solves a problem. Malformed input throws InvalidInput. x0 is an optional starting point.
template <class Scalar>
Result<Scalar> solve(const Problem<Scalar>& problem, Options<Scalar> options = {},
                     std::common_type_t<VectorView<Scalar>> x0 = {}) {
  return detail::Session<Scalar>(problem, std::move(options), &detail::all_extensions<Scalar>)
      .solve(x0);
}

/// Solves many problems, on several threads. Each is `shared`, with the arrays that its entry of
/// `own` has. One that is malformed gets `numerical_error`, the reason, and an empty x.
template <class Scalar>
std::vector<Result<Scalar>> solve_batch(const Problem<Scalar>& shared,
                                        const std::vector<Problem<Scalar>>& own,
                                        const Options<Scalar>& options = {}) {
  return detail::solve_each(shared, own, options, RowResults::formed);
}

/// The same. For many problems with many rows, those rows' results may be better `omitted`.
template <class Scalar>
std::vector<Result<Scalar>> solve_batch(const Problem<Scalar>& shared,
                                        const std::vector<Problem<Scalar>>& own,
                                        const Options<Scalar>& options, RowResults rows) {
  return detail::solve_each(shared, own, options, rows);
}

/// Solves a problem as it changes. Its calls are those of `core::Solver`.
template <class Scalar = double>
class Solver : public core::Solver<Scalar> {
 public:
  explicit Solver(Problem<Scalar> problem, Options<Scalar> options = {})
      : Solver(std::move(problem), std::move(options), detail::Presolving::where_promising) {}

  /// For the library's own use.
  Solver(Problem<Scalar> problem, Options<Scalar> options, detail::Presolving presolving)
      : core::Solver<Scalar>(std::move(problem), std::move(options),
                             &detail::all_extensions<Scalar>, presolving) {}
};

}  // namespace tallqp
