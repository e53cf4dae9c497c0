// Seeded test data, and the solver compiled once for each scalar.
#pragma once

#include <functional>
#include <memory>
#include <random>
#include <vector>

#include "tallqp/gradients.hpp"
#include "tallqp/options.hpp"
#include "tallqp/problem.hpp"
#include "tallqp/row_batch.hpp"

namespace testing {

using tallqp::Index;
using tallqp::Matrix;
using tallqp::Options;
using tallqp::Problem;
using tallqp::Result;
using tallqp::Status;
using tallqp::Vector;

Result<double> solve(const Problem<double>& problem, const Options<double>& options = {});
Result<float> solve(const Problem<float>& problem, const Options<float>& options = {});

tallqp::Gradients<double> gradients(const Problem<double>& problem, const Vector<double>& dx);
std::vector<Result<double>> solve_each(const Problem<double>& shared, const Matrix<double>& costs);
std::vector<Result<double>> solve_priced(const Problem<double>& shared,
                                         const Matrix<double>& prices, tallqp::RowResults rows);

Result<double> solve_in_core(const Problem<double>& problem, const Options<double>& options = {});

/// Solves the first into one result, and then each other as an update. Before each, the solver
/// moves into the place of another that has solved.
std::vector<Result<double>> follow(const std::vector<Problem<double>>& steps,
                                   const Options<double>& options);

/// Solves `first`, calls `between`, applies `changes`, and solves again.
Result<double> solve_again(const Problem<double>& first, const std::function<void()>& between,
                           const Problem<double>& changes);

/// Solves `first`, applies `changes`, adds the rows of `more`, and solves again.
Result<double> solve_changed(const Problem<double>& first, const Problem<double>& changes,
                             const Problem<double>& more);

tallqp::OracleResult<double> solve(const Problem<double>& problem,
                                   const tallqp::RowOracle<double>& oracle);

template <class T>
Matrix<T> normal(Index rows, Index cols, unsigned seed) {
  std::mt19937 engine(seed);
  std::normal_distribution<double> distribution;
  Matrix<T> matrix(rows, cols);
  for (Index i = 0; i < matrix.size(); ++i) matrix.data()[i] = static_cast<T>(distribution(engine));
  return matrix;
}

/// A problem whose solution is x: every (m / active)-th row is active with multiplier 1.
template <class T>
struct Planted {
  Planted(Index m, Index n, bool linear, unsigned seed = 1)
      : P(Matrix<T>::Identity(n, n) * T(linear ? 0 : 1)),
        G(normal<T>(m, n, seed)),
        x(normal<T>(n, 1, seed + 1)),
        h(G.lazyProduct(x)),
        q(-P.lazyProduct(x)) {
    const Index active = linear ? n : n / 2;
    const Vector<T> slack = normal<T>(m, 1, seed + 2).array().abs() + T(0.1);
    for (Index i = 0; i < m; ++i) {
      if (i % (m / active) == 0 && i / (m / active) < active) {
        q -= G.row(i).transpose();
      } else {
        h[i] += slack[i];
      }
    }
  }

  Problem<T> problem() const {
    Problem<T> views;
    views.P = P;
    views.q = q;
    views.G = G;
    views.h = h;
    return views;
  }

  T error(const Result<T>& result) const { return (result.x - x).cwiseAbs().maxCoeff(); }

  Matrix<T> P;
  Matrix<T> G;
  Vector<T> x;
  Vector<T> h;
  Vector<T> q;
};

/// Hinge losses at unit prices.
struct Losses {
  Losses(Index m, Index n)
      : G(normal<double>(m, n, 7)), h(normal<double>(m, 1, 8)), penalty(Vector<double>::Ones(m)) {}

  Matrix<double> G;
  Vector<double> h;
  Vector<double> penalty;
};

}  // namespace testing
