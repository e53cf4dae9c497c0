#include "fixtures.hpp"
#include "tallqp/tallqp.hpp"

namespace testing {

Result<double> solve(const Problem<double>& problem, const Options<double>& options) {
  return tallqp::solve(problem, options);
}

Result<double> solve_in_core(const Problem<double>& problem, const Options<double>& options) {
  return tallqp::core::solve(problem, options);
}

std::vector<Result<double>> follow(const std::vector<Problem<double>>& steps,
                                   const Options<double>& options) {
  auto solver = std::make_unique<tallqp::Solver<double>>(steps[0], options);
  std::vector<Result<double>> results;
  Result<double> result;
  for (const Problem<double>& step : steps) {
    auto other = std::make_unique<tallqp::Solver<double>>(steps[0]);
    for (int round = 0; round < 2; ++round) other->solve_into(result);
    *other = std::move(*solver);
    solver = std::move(other);
    solver->update(step);
    solver->solve_into(result);
    results.push_back(result);
  }
  return results;
}

Result<double> solve_again(const Problem<double>& first, const std::function<void()>& between,
                           const Problem<double>& changes) {
  tallqp::Solver<double> solver(first);
  solver.solve();
  between();
  solver.update(changes);
  return solver.solve();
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

std::vector<Result<double>> solve_priced(const Problem<double>& shared,
                                         const Matrix<double>& prices, tallqp::RowResults rows) {
  std::vector<Problem<double>> own(std::size_t(prices.rows()));
  for (Index k = 0; k < prices.rows(); ++k)
    own[std::size_t(k)].penalty = {&prices(k, 0), prices.cols()};
  Options<double> options;
  options.threads = 2;
  return tallqp::solve_batch(shared, own, options, rows);
}

tallqp::OracleResult<double> solve(const Problem<double>& problem,
                                   const tallqp::RowOracle<double>& oracle) {
  return tallqp::solve_on_demand(problem, oracle);
}

}  // namespace testing
