// The point of a regular 10,000-gon that is nearest to (3, 4).
//
//     g++ -std=c++17 -O2 -DNDEBUG -pthread -I<tallqp.get_include()> minimal.cpp
#include <cmath>
#include <exception>
#include <iostream>
#include <tallqp/tallqp.hpp>

int main() try {
  const tallqp::Index sides = 10'000;
  const double turn = 2 * std::acos(-1.0);
  tallqp::Matrix<double> G(sides, 2);
  for (tallqp::Index i = 0; i < sides; ++i) {
    const double angle = turn * double(i) / double(sides);
    G.row(i) << std::cos(angle), std::sin(angle);
  }
  const Eigen::VectorXd h = Eigen::VectorXd::Ones(sides);
  const Eigen::Matrix2d P = Eigen::Matrix2d::Identity();
  const Eigen::Vector2d q(-3, -4);

  tallqp::Problem<double> problem;
  problem.P = P;
  problem.q = q;
  problem.G = G;
  problem.h = h;
  const tallqp::Result<double> result = tallqp::solve(problem);

  std::cout << name(result.status) << ": x = " << result.x.transpose() << '\n';
  const bool right = (result.x - Eigen::Vector2d(0.6, 0.8)).norm() < 1e-3;
  return result.status == tallqp::Status::optimal && right ? 0 : 1;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 2;
} catch (...) {
  return 2;
}
