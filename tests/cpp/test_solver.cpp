#include <Eigen/SparseCore>
#include <cmath>
#include <limits>
#include <string>
#include <vector>

#include "check.hpp"
#include "fixtures.hpp"
#include "variants.hpp"

namespace testing {
namespace {

using tallqp::Method;
using tallqp::Rule;

template <class T>
void find_planted_solutions(T accuracy) {
  for (const bool linear : {false, true}) {
    const Planted<T> planted(1500, 12, linear);
    for (const Method method : {Method::automatic, Method::cr_mpc, Method::mehrotra}) {
      for (const Rule rule : {Rule::tuned, Rule::all}) {
        Options<T> options;
        options.method = method;
        options.rule = rule;
        const Result<T> result = solve(planted.problem(), options);
        CHECK(result.status == Status::optimal);
        CHECK(planted.error(result) < accuracy);
      }
    }
  }
}

TEST(the_core_solves_by_itself_and_names_what_it_lacks) {
  const Planted<double> planted(1500, 12, true);
  CHECK(planted.error(solve_in_core(planted.problem())) < 1e-8);
  const Losses losses(1000, 3);
  const Vector<double> zero = Vector<double>::Zero(3);
  Problem<double> fit;
  fit.q = zero;
  fit.G = losses.G;
  fit.h = losses.h;
  fit.penalty = losses.penalty;
  CHECK(std::abs(solve_in_core(fit).objective - solve(fit).objective) < 1e-6);
  Options<double> options;
  options.method = Method::cr_mpc;
  std::string message;
  try {
    solve_in_core(fit, options);
  } catch (const tallqp::InvalidInput& error) {
    message = error.what();
  }
  CHECK(message.find("need tallqp.hpp") != std::string::npos);
}

TEST(small_qps_are_solved_in_either_precision) {
  for (const Index n : {3, 16, 21}) {
    const Planted<double> planted(60, n, false);
    CHECK(planted.error(solve(planted.problem())) < 1e-12);
    const Planted<float> rough(60, n, false);
    CHECK(rough.error(solve(rough.problem())) < 1e-4F);
  }
}

TEST(each_method_finds_planted_solutions_in_double) { find_planted_solutions<double>(1e-9); }
TEST(each_method_finds_planted_solutions_in_float) { find_planted_solutions<float>(2e-3F); }

template <class T>
void end_at_a_vertex(T accuracy) {
  Planted<T> planted(1500, 8, true);
  planted.q = -planted.G.row(0).transpose();  // All of that row's facet is optimal.
  Options<T> options;
  options.vertex = true;
  const Result<T> result = solve(planted.problem(), options);
  CHECK(result.status == Status::optimal);
  const Vector<T> slacks = planted.h - planted.G.lazyProduct(result.x);
  CHECK(slacks.minCoeff() > -accuracy && slacks[0] < accuracy);
  CHECK((slacks.array() < accuracy).count() >= 8);
}

TEST(a_tied_optimum_becomes_a_vertex_in_double) { end_at_a_vertex<double>(1e-13); }
TEST(a_tied_optimum_becomes_a_vertex_in_float) { end_at_a_vertex<float>(1e-4F); }

template <class T>
void prove_both_failures(T accuracy) {
  Planted<T> planted(800, 6, true);
  planted.G.row(5) = -planted.G.row(0);
  planted.h[5] = -planted.h[0] - 1;
  const Result<T> infeasible = solve(planted.problem());
  CHECK(infeasible.status == Status::infeasible);
  const Vector<T> z = infeasible.certificate.value_or(tallqp::Certificate<T>()).z;
  CHECK(z.minCoeff() >= 0 && planted.h.dot(z) < T(-0.99));
  CHECK(planted.G.transpose().lazyProduct(z).norm() < accuracy);

  planted.G.col(0) = -planted.G.col(0).cwiseAbs();
  planted.q = -Vector<T>::Unit(6, 0);
  const Result<T> unbounded = solve(planted.problem());
  CHECK(unbounded.status == Status::unbounded);
  const Vector<T> ray = unbounded.certificate.value_or(tallqp::Certificate<T>()).x;
  CHECK(planted.q.dot(ray) < T(-0.99) && planted.G.lazyProduct(ray).maxCoeff() < accuracy);
}

template <class T>
void run_the_other_papers_methods(T accuracy) {
  const Planted<T> planted(120, 6, false);
  for (const Method method :
       {Method::affine_scaling, Method::interior_newton, Method::sphere, Method::active_set}) {
    Options<T> options;
    options.method = method;
    const Result<T> result = solve(planted.problem(), options);
    CHECK(result.status == Status::optimal && result.method == method);
    CHECK(planted.error(result) < accuracy);
  }
}

TEST(the_other_methods_work_in_double) { run_the_other_papers_methods<double>(1e-8); }
TEST(the_other_methods_work_in_float) { run_the_other_papers_methods<float>(2e-3F); }

TEST(every_variant_of_the_pricing_takes_the_same_steps) {
  for (const Index n : {3, 17, 35}) {
    const Planted<double> planted(301, n, n == 17);
    Options<double> options;
    options.method = Method::active_set;
    const Index iterations = solve(planted.problem(), options).iterations;
    for_each_simd([&] {
      const Result<double> result = solve(planted.problem(), options);
      CHECK(result.status == Status::optimal && planted.error(result) < 1e-10);
      CHECK(result.iterations == iterations);
    });
  }
}

TEST(a_custom_rule_sets_the_working_set) {
  const Planted<double> planted(600, 6, false);
  Options<double> options;
  options.custom_rule = [](const tallqp::RuleState<double>& state, std::vector<Index>& rows) {
    for (Index i = 0; i < state.slacks.size(); ++i) {
      if (state.slacks[i] < 0.3 + state.error) rows.push_back(i);
    }
  };
  const Result<double> result = solve(planted.problem(), options);
  CHECK(planted.error(result) < 1e-8 && result.history.back().working_set_size < 600);
}

TEST(an_oracle_gives_the_same_solution) {
  const Planted<double> planted(2000, 8, true);
  Problem<double> problem;
  problem.q = planted.q;
  const auto result = solve(problem, [&](tallqp::VectorView<double> x, auto& rows) {
    Index worst = 0;
    (planted.h - planted.G.lazyProduct(x.vector())).minCoeff(&worst);
    rows.add(planted.G.row(worst), planted.h[worst]);
  });
  CHECK(result.status == Status::optimal && planted.error(result) < 1e-8);
  CHECK((result.G.transpose().lazyProduct(result.z) + planted.q).norm() < 1e-8);
}

TEST(certificates_hold_in_double) { prove_both_failures<double>(1e-9); }
TEST(certificates_hold_in_float) { prove_both_failures<float>(1e-3F); }

TEST(every_layout_of_g_gives_the_solution) {
  Planted<double> planted(3000, 33, false);
  const Eigen::MatrixXd by_columns = planted.G;
  Matrix<double> wider = Matrix<double>::Zero(3000, 40);
  wider.leftCols(33) = planted.G;
  const Matrix<float> narrow = planted.G.cast<float>();
  const Eigen::Ref<const Eigen::MatrixXd> reference(by_columns);
  const Eigen::SparseMatrix<double, Eigen::RowMajor> sparse = planted.G.sparseView();
  using Rows = tallqp::Rows<double>;
  for (const Rows& rows : {Rows(reference), Rows(wider.leftCols(33)), Rows(narrow), Rows(sparse)}) {
    Problem<double> problem = planted.problem();
    problem.G = rows;
    const Result<double> result = solve(problem);
    CHECK(result.status == Status::optimal);
    CHECK(planted.error(result) < 1e-5);
  }
}

TEST(equalities_and_bounds_hold) {
  const Planted<double> planted(400, 20, true);
  for (const Index p : {2, 15}) {
    const Matrix<double> A = normal<double>(p, 20, 9);
    const Vector<double> b = A.lazyProduct(planted.x);
    const Vector<double> lb = planted.x.array().min(0.0);
    Problem<double> problem = planted.problem();
    problem.A = A;
    problem.b = b;
    problem.lb = lb;
    const Result<double> result = solve(problem);
    CHECK(result.status == Status::optimal);
    CHECK(planted.error(result) < 1e-8);
  }
}

TEST(a_wide_lp_picks_its_cheapest_variable) {
  const Vector<double> q = normal<double>(200, 1, 3);
  const Matrix<double> A = Matrix<double>::Ones(1, 200);
  const Vector<double> b = Vector<double>::Ones(1);
  const Vector<double> lb = Vector<double>::Zero(200);
  const Vector<double> ub = Vector<double>::Constant(200, 2);
  Problem<double> problem;
  problem.q = q;
  problem.A = A;
  problem.b = b;
  problem.lb = lb;
  problem.ub = ub;
  const Result<double> result = solve(problem);
  CHECK(result.status == Status::optimal);
  CHECK(std::abs(result.objective - q.minCoeff()) < 1e-9);
}

TEST(a_changed_solver_finds_the_new_solution) {
  const Planted<double> planted(4000, 10, false);
  const Vector<double> other_q = 1.02 * planted.q;
  const Vector<double> other_h = planted.h.head(3990).array() + 0.01;
  Problem<double> first = planted.problem();
  first.q = other_q;
  first.G = planted.G.topRows(3990);
  first.h = other_h;
  Problem<double> changes;
  changes.q = planted.q;
  changes.h = planted.h.head(3990);
  Problem<double> more;
  more.G = planted.G.bottomRows(10);
  more.h = planted.h.tail(10);
  const Result<double> result = solve_changed(first, changes, more);
  CHECK(result.status == Status::optimal && result.z.size() == 4000);
  CHECK(planted.error(result) < 1e-9);
}

TEST(a_variable_for_each_sample_is_presolved_away) {
  // The mean of y, as the least ½‖r‖² with x + r = y.
  constexpr Index m = 300;
  const Vector<double> y = normal<double>(m, 1, 6);
  std::vector<Index> starts = {0};
  std::vector<Index> columns;
  std::vector<Index> diagonal_starts = {0, 0};
  std::vector<Index> diagonal;
  for (Index i = 1; i <= m; ++i) {
    columns.insert(columns.end(), {0, i});
    starts.push_back(2 * i);
    diagonal.push_back(i);
    diagonal_starts.push_back(i);
  }
  const std::vector<double> ones(2 * m, 1);
  const Vector<double> q = Vector<double>::Zero(m + 1);
  using Sparse = tallqp::SparseView<double, Index>;
  Problem<double> problem;
  problem.sparse_P = Sparse{m + 1, m + 1, diagonal_starts.data(), diagonal.data(), ones.data()};
  problem.q = q;
  problem.sparse_A = Sparse{m, m + 1, starts.data(), columns.data(), ones.data()};
  problem.b = y;
  std::string log;
  Options<double> options;
  options.verbose = true;
  options.print = [&](const std::string& line) { log += line; };
  const Result<double> result = solve(problem, options);
  CHECK(result.status == Status::optimal);
  CHECK(log.find("presolve: 1 of 301 variables are left") != std::string::npos);
  CHECK(std::abs(result.x[0] - y.mean()) < 1e-12);
  CHECK((result.y.array() + y.array() - y.mean()).abs().maxCoeff() < 1e-12);
}

TEST(nan_is_refused_with_its_place) {
  Planted<double> planted(5000, 8, false);
  planted.G(4321, 7) = std::numeric_limits<double>::quiet_NaN();
  std::string message;
  try {
    solve(planted.problem());
  } catch (const tallqp::InvalidInput& error) {
    message = error.what();
  }
  CHECK(message == "G[4321, 7] is nan");
}

}  // namespace
}  // namespace testing
