#include <complex>

#include "check.hpp"
#include "fixtures.hpp"
#include "tallqp/linalg/cone_algebra.hpp"
#include "tallqp/support/random.hpp"
#include "variants.hpp"

namespace testing {
namespace {

namespace detail = tallqp::detail;

TEST(a_cones_axes_are_orthonormal_and_made_of_few_entries) {
  detail::Random random;
  for (Index size = 2; size < 40; ++size) {
    Vector<double> v(size);
    for (double& entry : v) entry = random.uniform();
    Vector<double> spoiled = v;
    std::vector<detail::Reflection<double>> axes(static_cast<std::size_t>(size));
    const double along = detail::find_axes(spoiled.data(), size, axes.data());
    CHECK(std::abs(std::abs(along) - v.tail(size - 1).norm()) < 1e-14);
    Matrix<double> turned = Matrix<double>::Identity(size, size);
    for (Index j = 0; j < size; ++j) detail::turn_to_axes(axes.data(), size, &turned(j, 0));
    Vector<double> expected = Vector<double>::Zero(size);
    expected.head(2) << (v[0] + along) / std::sqrt(2), (v[0] - along) / std::sqrt(2);
    CHECK((turned.transpose() * v - expected).norm() < 1e-14);
    for (Index j = 0; j < size; ++j) {
      const auto [first, last] = detail::entries_of_axis(j, size);
      CHECK(std::abs(turned.col(j).segment(first, last - first).norm() - 1) < 1e-14);
    }
    for (Index j = 0; j < size; ++j) detail::turn_from_axes(axes.data(), size, &turned(j, 0));
    CHECK(turned.isIdentity(1e-14));
  }
}

/// The smallest circle around 2000 points of an ellipse, and its multipliers.
template <class T>
void check_enclosing_circle(tallqp::LinearSolver linear_solver) {
  constexpr Index k = 2000;
  Matrix<T> points(k, 2);
  for (Index i = 0; i < k; ++i) {
    const double angle = 2 * std::acos(-1.0) * double(i) / k;
    points.row(i) << T(1 + 3 * std::cos(angle)), T(2 + std::sin(angle));
  }
  const Matrix<T> F = Matrix<T>::Identity(2, 3);
  const Vector<T> last = Vector<T>::Unit(3, 2);
  tallqp::Problem<T> problem;
  problem.q = last;
  problem.cones.push_back({F, points, tallqp::MatrixView<T>(last.data(), 1, 3, 3, 1), {}});
  tallqp::Options<T> options;
  options.linear_solver = linear_solver;
  const tallqp::Result<T> result = solve(problem, options);
  CHECK(result.status == tallqp::Status::optimal);
  CHECK((result.x - Eigen::Vector3<T>(1, 2, 3)).norm() < 100 * options.tol);
  CHECK(result.cone_z[0].rows() == k &&
        std::abs(result.cone_z[0].col(0).sum() - 1) < 100 * options.tol);
}

TEST(cones_are_solved_in_both_precisions_and_on_both_systems) {
  for (const auto linear_solver : {tallqp::LinearSolver::dense, tallqp::LinearSolver::sparse}) {
    for_each_simd([&] { check_enclosing_circle<double>(linear_solver); });
    check_enclosing_circle<float>(linear_solver);
  }
}

TEST(a_complex_row_is_a_modulus) {
  Eigen::MatrixXcd F(1, 2);
  F << 1.0, std::complex<double>(0, 2);
  const Matrix<double> f = Matrix<double>::Zero(1, 2);
  const Vector<double> q = Eigen::Vector2d(-3, -8);
  const std::vector<double> d = {5};
  tallqp::Problem<double> problem;
  problem.q = q;
  problem.cones.push_back({F, f, {}, d});
  CHECK((solve(problem).x - Eigen::Vector2d(3, 2)).norm() < 1e-12);
}

TEST(a_long_cone_gives_the_least_squares_fit) {
  detail::Random random;
  Matrix<double> F = Matrix<double>::Zero(300, 2);
  Matrix<double> f(1, 300);
  F.col(0).setOnes();
  for (Index i = 0; i < f.cols(); ++i) f(0, i) = random.uniform();
  const Vector<double> last = Vector<double>::Unit(2, 1);
  tallqp::Problem<double> problem;
  problem.q = last;
  problem.cones.push_back({F, f, tallqp::MatrixView<double>(last.data(), 1, 2, 2, 1), {}});
  const tallqp::Result<double> result = solve(problem);
  CHECK(std::abs(result.x[0] - f.mean()) < 1e-12);
  CHECK((result.cone_z[0].rightCols(300).array() * result.x[1] + f.array() - f.mean())
            .abs()
            .maxCoeff() < 1e-12);
}

}  // namespace
}  // namespace testing
