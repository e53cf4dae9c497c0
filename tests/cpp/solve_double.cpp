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

tallqp::Gradients<double> gradients(const Problem<double>& problem, const Vector<double>& dx) {
  tallqp::Solver<double> solver(problem);
  return solver.gradients(solver.solve(), dx);
}

std::vector<Result<double>> solve_each(const Problem<double>& shared, const Matrix<double>& costs) {
  std::vector<Problem<double>> own(std::size_t(costs.rows()));
  for (Index k = 0; k < costs.rows(); ++k) own[std::size_t(k)].q = {&costs(k, 0), costs.cols()};
  Options<double> options;
  options.threads = 3;
  return tallqp::solve_batch(shared, own, options);
}

tallqp::OracleResult<double> solve(const Problem<double>& problem,
                                   const tallqp::RowOracle<double>& oracle) {
  return tallqp::solve_on_demand(problem, oracle);
}

}  // namespace testing
