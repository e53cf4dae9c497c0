// Rows on demand: G need not exist, if something can say which rows a point violates.
#pragma once

#include <memory>
#include <type_traits>

#include "tallqp/drive/all_extensions.hpp"
#include "tallqp/drive/oracle_rounds.hpp"

namespace tallqp {

/// Solves with the constraints of `problem`, whose G is empty, and those that `oracle` gives.
/// The limits in `options` count over all rounds, and a round takes at least one iteration.
template <class Scalar>
OracleResult<Scalar> solve_on_demand(const Problem<Scalar>& problem,
                                     const std::common_type_t<RowOracle<Scalar>>& oracle,
                                     const Options<Scalar>& options = {},
                                     std::common_type_t<VectorView<Scalar>> x0 = {}) {
  const auto rows = std::make_shared<detail::OracleRows<Scalar>>(oracle, problem.q.size());
  if (!problem.G.empty())
    detail::refuse("with an oracle G must be empty; let the oracle return its rows");
  if (!problem.cones.empty()) detail::refuse("a problem with an oracle cannot have cones");
  if (!problem.budgets.empty()) detail::refuse("a problem with an oracle cannot have budgets");
  Problem<Scalar> whole = problem;
  whole.G = Rows<Scalar>(rows);
  OracleResult<Scalar> result;
  detail::Session<Scalar> session(whole, Options<Scalar>(options), &detail::all_extensions<Scalar>,
                                  detail::Presolving::never);
  detail::solve_in_rounds<Scalar>(session, *rows, x0, result);
  rows->describe(result);
  return result;
}

}  // namespace tallqp
