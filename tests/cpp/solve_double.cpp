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

Result<double> solve_folded(const Problem<double>& problem, const std::vector<int>& sides,
                            tallqp::Method method) {
  using namespace tallqp::detail;
  const Options<double> options;
  Workers workers;
  Instance<double> instance(problem, Hessian<double>(problem.P, problem.q.size()), workers);
  instance.rescale(options);
  Monitor<double> monitor(options, workers.watch());
  Judge<double> judge(instance.model, instance.scanner, workers, options.tol);
  Stage<double> stage(instance.model, instance.scanner, options, workers, monitor, judge);
  WorkingSet<double> set(instance.model, workers);
  for (std::size_t row = 0; row < sides.size(); ++row) {
    if (sides[row] != 0) set.fold(Index(row), sides[row] > 0);
  }
  set.add_every_row();
  const auto run = [](auto&& algorithm) {
    return algorithm.start({}) && algorithm.run() == Outcome::done;
  };
  method == tallqp::Method::mehrotra ? run(Mehrotra<double>(stage, set))
                                     : run(AffineScaling<double>(stage, set));
  stage.offer_trail();
  return make_result(instance.scanner, judge, judge.last_word(), monitor);
}

}  // namespace testing
