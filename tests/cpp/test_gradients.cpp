#include <cmath>

#include "check.hpp"
#include "fixtures.hpp"

namespace testing {
namespace {

TEST(gradients_agree_with_differences) {
  const Planted<double> planted(200, 7, false);
  const Vector<double> dx = normal<double>(7, 1, 1);
  const Vector<double> prices = Vector<double>::Constant(200, 0.2);
  for (const bool is_soft : {false, true}) {
    Problem<double> problem = planted.problem();
    if (is_soft) problem.quadratic_penalty = prices;
    const Vector<double> change = normal<double>(200, 1, 2);
    const auto moved = [&](double step) {
      const Vector<double> h = problem.h.vector() + step * change;
      Problem<double> other = problem;
      other.h = h;
      return dx.dot(solve(other).x);
    };
    const double slope = (moved(1e-6) - moved(-1e-6)) / 2e-6;
    CHECK(std::abs(gradients(problem, dx).h.dot(change) - slope) < 1e-4 * std::abs(slope));
  }
}

}  // namespace
}  // namespace testing
