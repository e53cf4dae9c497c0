// Rows on demand: G need not exist, if something can say which rows a point violates.
#pragma once

#include <type_traits>

#include "tallqp/drive/generation.hpp"

namespace tallqp {

/// Solves with the constraints of `problem`, whose G is empty, and those that `oracle` gives.
/// The limits in `options` count over all rounds, and a round takes at least one iteration.
template <class Scalar>
OracleResult<Scalar> solve_on_demand(const Problem<Scalar>& problem,
                                     const std::common_type_t<RowOracle<Scalar>>& oracle,
                                     const Options<Scalar>& options = {},
                                     std::common_type_t<VectorView<Scalar>> x0 = {}) {
  return detail::RowGeneration<Scalar>(problem, oracle, options).run(x0);
}

}  // namespace tallqp
