// Uses all of compiled.hpp, rightly and wrongly.
#include <Eigen/SparseCore>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <string_view>
#include <tallqp/compiled.hpp>

namespace {

namespace qp = tallqp::compiled;
using Eigen::Vector2d;
using tallqp::Status;

void check(bool holds, const char* condition, int line) {
  if (holds) return;
  std::printf("FAILED line %d: %s (%s)\n", line, condition, tallqp_last_error());
  std::exit(1);
}

#define CHECK(...) check(__VA_ARGS__, #__VA_ARGS__, __LINE__)

bool refuses(qp::Error error, std::string_view cause) {
  return error.code() == TALLQP_INVALID_INPUT &&
         std::string_view(error.message()).find(cause) != std::string_view::npos;
}

bool is_at(const qp::Result& result, double first, double second) {
  return result.status() == Status::optimal && (result.x() - Vector2d(first, second)).norm() < 1e-7;
}

/// The point nearest to (3, 4) with x + y ≤ 3 and y ≤ 5 is (1, 2).
struct Nearest {
  Nearest() {
    G << 1, 1, 0, 1;
    problem.P = P;
    problem.q = q;
    problem.G = G;
    problem.h = h;
  }

  Eigen::Matrix2d P = Eigen::Matrix2d::Identity();
  Eigen::Matrix2d G;
  Vector2d q{-3, -4};
  Vector2d h{3, 5};
  qp::Problem problem;
};

void takes_any_form_of_matrix() {
  Nearest data;
  qp::Result result;
  CHECK(result.status() == Status::numerical_error && result.x().size() == 0);
  CHECK(!qp::solve(data.problem, result) && is_at(result, 1, 2));
  CHECK(std::abs(result.z()[0] - 2) < 1e-9 && std::abs(result.objective() + 8.5) < 1e-9);
  Eigen::Matrix<double, 4, 3, Eigen::RowMajor> larger = decltype(larger)::Zero();
  larger.block<2, 2>(1, 1) = data.G;
  data.problem.G = larger.block<2, 2>(1, 1);
  CHECK(!qp::solve(data.problem, result, {}, result.x()) && is_at(result, 1, 2));
  Eigen::SparseMatrix<double, Eigen::RowMajor> sparse = data.G.sparseView();
  data.problem.G = sparse;
  CHECK(!qp::solve(data.problem, result) && is_at(result, 1, 2));
  sparse.uncompress();
  data.problem.G = sparse;
  CHECK(refuses(qp::solve(data.problem, result), "starts of G") && is_at(result, 1, 2));
}

void follows_changes_and_differentiates() {
  const Nearest data;
  qp::Solver solver;
  qp::Result result;
  qp::Gradients gradients;
  const Vector2d first(1, 0);
  CHECK(refuses(solver.solve_into(result), "solver is null"));
  CHECK(!solver.set_up(data.problem));
  CHECK(refuses(solver.gradients(first, gradients), "need a solve"));
  CHECK(!solver.solve_into(result) && !solver.gradients(first, gradients));
  CHECK((gradients.vector("q") - Vector2d(-0.5, 0.5)).norm() < 1e-9 && !gradients.degenerate());
  CHECK((gradients.vector("h") - Vector2d(0.5, 0)).norm() < 1e-9);

  qp::Problem changes;
  Vector2d h(5, NAN);
  changes.h = h;
  CHECK(refuses(solver.update(changes), "h[1] is nan"));
  h[1] = 5;
  CHECK(!solver.update(changes) && !solver.solve_into(result) && is_at(result, 2, 3));
  const Eigen::Matrix2d opposite = -data.G;
  changes.G = opposite;
  h << -6, 0;
  CHECK(!solver.add_rows(changes) && !solver.solve_into(result));
  CHECK(result.status() == Status::infeasible && result.conflict_count() == 2);
  CHECK(result.conflict(1).index == 2 && result.vector("certificate.z")[2] > 0);
}

void takes_budgets_cones_and_options() {
  Nearest data;
  const Vector2d zero = Vector2d::Zero();
  const Vector2d ones = Vector2d::Ones();
  qp::Result result;
  data.problem.budgets.push_back({data.P, zero, ones, {}, 2});
  CHECK(!qp::solve(data.problem, result) && is_at(result, 0.5, 1.5));
  CHECK(std::abs(result.budget_vector("budget_z", 0)[1] - 2.5) < 1e-6);
  data.problem.budgets.clear();
  data.problem.cones.push_back({2, data.P, {}, {}, {ones.data(), 1}});
  CHECK(!qp::solve(data.problem, result) && is_at(result, 0.6, 0.8));
  CHECK(std::abs(result.cone_vector("cone_z", 0)[0] - 4) < 1e-6);

  qp::Options options;
  CHECK(refuses(options.set("tol", 2), "option tol") && refuses(options.set("rule", "x"), "rule"));
  CHECK(!options.set("max_iter", 1) && !options.set("profile", true));
  CHECK(!qp::solve(data.problem, result, options) && result.status() == Status::iteration_limit);
  CHECK(result.iterations() == 1 && result.number("profile.verification") > 0);
}

void solves_a_batch_of_unlike_problems() {
  const Nearest data;
  const Vector2d wide(5, 5);
  const Vector2d top(1, 1);
  const Vector2d wrong(NAN, 1);
  std::vector<qp::Problem> own(5);
  own[0].h = wide;
  own[1].ub = top;
  own[3].q = wrong;
  own[4].h = wide;
  std::vector<qp::Result> results;
  CHECK(!qp::solve_batch(data.problem, own, results) && results.size() == 5);
  CHECK(is_at(results[0], 2, 3) && is_at(results[1], 1, 1) && is_at(results[2], 1, 2));
  CHECK(results[3].x().size() == 0 && std::string_view(results[3].message()) == "q[0] is nan");
  CHECK(is_at(results[4], 2, 3));
}

}  // namespace

int main() {
  takes_any_form_of_matrix();
  follows_changes_and_differentiates();
  takes_budgets_cones_and_options();
  solves_a_batch_of_unlike_problems();
  std::puts("ok");
  return 0;
}
