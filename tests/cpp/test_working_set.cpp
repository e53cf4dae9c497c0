#include <algorithm>
#include <stdexcept>
#include <string>
#include <vector>

#include "check.hpp"
#include "fixtures.hpp"
#include "tallqp/working_set/working_set.hpp"

namespace testing {
namespace {

namespace detail = tallqp::detail;

/// A fit with a dead zone, whose loss has a linear and perhaps a quadratic part.
struct Fit {
  explicit Fit(double curvature)
      : G(normal<double>(600, 4, 1)),
        h(normal<double>(600, 1, 2)),
        h_lower(h.array() - 0.2),
        q(Vector<double>::Constant(4, 30)),
        penalty(Vector<double>::Ones(600)),
        quadratic_penalty(curvature * penalty) {
    G.col(1) *= 1000;
    problem.q = q;
    problem.G = G;
    problem.h = h;
    problem.h_lower = h_lower;
    problem.penalty = penalty;
    problem.quadratic_penalty = quadratic_penalty;
  }

  Matrix<double> G;
  Vector<double> h;
  Vector<double> h_lower;
  Vector<double> q;
  Vector<double> penalty;
  Vector<double> quadratic_penalty;
  Problem<double> problem;
};

/// 1 or -1 for the rows that x violates clearly, above or below.
std::vector<int> clear_sides(const Fit& fit, const Vector<double>& x) {
  std::vector<int> sides;
  for (Index i = 0; i < fit.G.rows(); ++i) {
    const double value = fit.G.row(i).dot(x);
    sides.push_back(int(value > fit.h[i] + 0.3) - int(value < fit.h_lower[i] - 0.3));
  }
  return sides;
}

TEST(folded_rows_leave_the_solution_and_their_multipliers_as_they_were) {
  for (const double curvature : {0.0, 2.0}) {
    const Fit fit(curvature);
    const Result<double> whole = solve(fit.problem);
    for (const auto method : {tallqp::Method::mehrotra, tallqp::Method::affine_scaling}) {
      const Result<double> folded = solve_folded(fit.problem, clear_sides(fit, whole.x), method);
      CHECK(folded.status == Status::optimal && folded.history.back().working_set_size < 500);
      CHECK((fit.G.lazyProduct(folded.x - whole.x)).norm() < 1e-6 &&
            (folded.z - whole.z).norm() < 1e-5);
    }
  }
}

TEST(a_row_folded_on_the_wrong_side_gives_no_optimum) {
  const Fit fit(2);
  std::vector<int> sides = clear_sides(fit, solve(fit.problem).x);
  *std::find(sides.begin(), sides.end(), 1) = -1;
  CHECK(solve_folded(fit.problem, sides, tallqp::Method::mehrotra).status != Status::optimal);
}

template <class Action>
bool breaks_contract(const Action& action) {
  try {
    action();
  } catch (const std::logic_error& error) {
    return std::string(error.what()).find("precondition") != std::string::npos;
  }
  return false;
}

TEST(this_build_checks_preconditions) {
  const Planted<double> planted(10, 2, true);
  detail::Model<double> model;
  model.problem = planted.problem();
  model.column_scale.assign(2, 1.0);
  detail::Workers workers;
  detail::WorkingSet<double> set(model, workers);
  CHECK(breaks_contract([&] { set.fold(0, true); }));
  CHECK(breaks_contract([&] { model.column_scale[2] = 1; }));
}

}  // namespace
}  // namespace testing
