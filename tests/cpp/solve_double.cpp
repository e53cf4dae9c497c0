#include "fixtures.hpp"
#include "tallqp/drive/batch.hpp"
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
  std::vector<Result<double>> results(std::size_t(costs.rows()));
  const auto fill = [&](Index k, Problem<double>& own) { own.q = {&costs(k, 0), costs.cols()}; };
  Options<double> options;
  options.threads = 3;
  tallqp::detail::solve_batch<double>(
      {costs.rows(), shared, fill}, options,
      [&](Index k, Result<double>& result) { results[std::size_t(k)] = std::move(result); });
  return results;
}

tallqp::OracleResult<double> solve(const Problem<double>& problem,
                                   const tallqp::RowOracle<double>& oracle) {
  return tallqp::solve_on_demand(problem, oracle);
}

}  // namespace testing
