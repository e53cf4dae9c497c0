#include <cstdio>
#include <tallqp/tallqp.hpp>

#include "other.hpp"

int main() try {
  // Large enough for the normal matrix to go through a BLAS.
  const tallqp::Index n = 260;
  Eigen::MatrixXd G = Eigen::MatrixXd::Identity(n, n);
  G.diagonal(1).setOnes();
  const Eigen::VectorXd h = G.rowwise().sum();
  const Eigen::VectorXd q = -G.colwise().sum();
  tallqp::Problem<double> problem;
  problem.q = q;
  problem.G = G;
  problem.h = h;
  const auto result = tallqp::solve(problem);
  std::puts(links_blas() ? "with BLAS" : "without BLAS");
  return (result.x.array() - 1).abs().maxCoeff() < 1e-7 ? 0 : 1;
} catch (...) {
  return 2;
}
