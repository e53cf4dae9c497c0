#include "fixtures.hpp"
#include "tallqp/tallqp.hpp"

namespace testing {

Result<double> solve(const Problem<double>& problem, const Options<double>& options) {
  return tallqp::solve(problem, options);
}

Result<double> solve_changed(const Problem<double>& first, const Problem<double>& changes,
                             const Problem<double>& more) {
  tallqp::Solver<double> solver(first);
  solver.solve();
  solver.update(changes);
  solver.add_rows(more);
  return solver.solve();
}

tallqp::OracleResult<double> solve(const Problem<double>& problem,
                                   const tallqp::RowOracle<double>& oracle) {
  return tallqp::solve_on_demand(problem, oracle);
}

}  // namespace testing
