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
  std::puts(links_blas() ? "with BLAS" : "without BLAS");
#ifdef SOLVE
  return (tallqp::solve(problem).x.array() - 1).abs().maxCoeff() < 1e-7 ? 0 : 1;
#else
  // Only the kernel that calls the BLAS, which compiles in a moment.
  tallqp::detail::Symmetric<double> matrix;
  matrix.set_zero(2 * n);
  tallqp::detail::Workers workers;
  return tallqp::detail::Cholesky<double>().factor(matrix, 1, 0, workers) ? 0 : 1;
#endif
} catch (...) {
  return 2;
}
