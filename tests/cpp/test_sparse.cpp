#include <algorithm>
#include <numeric>

#include "check.hpp"
#include "fixtures.hpp"
#include "tallqp/sparse/augmented.hpp"
#include "tallqp/sparse/ldl.hpp"
#include "tallqp/support/random.hpp"
#include "variants.hpp"

namespace testing {
namespace {

namespace detail = tallqp::detail;
using detail::Buffer;
using detail::RowRole;

/// Rows of several lengths, a full one among them, and the same as a matrix.
struct RandomRows {
  RandomRows(Index m, Index n, detail::Random& random)
      : listed(n), dense(Matrix<double>::Zero(m, n)) {
    constexpr Index longest = 6;
    for (Index i = 0; i < m; ++i) {
      const Index count = i == m / 2 ? n : random.below(longest);
      for (Index k = 0; k < count; ++k) dense(i, random.below(n)) = random.uniform();
      listed.push_back(dense.row(i).data());
    }
  }

  detail::CompressedRows<double> listed;
  Matrix<double> dense;
};

/// The error in x after a solve with shift·I + weight·C'C. Every third row is kept.
template <class Stored>
double solving_error(Index m, Index n, double shift, double weight) {
  detail::Random random;
  const RandomRows rows(m, n, random);
  const detail::Watch watch;
  detail::AugmentedMatrix<double> matrix(n, rows.listed, nullptr);
  for (Index i = 0; i < m; ++i)
    matrix.roles.push_back(i % 3 == 0 || weight > 1 ? RowRole::kept : RowRole::summed);
  matrix.arrange(watch);
  const Buffer<double> ones(m + n, 1.0);
  const Buffer<double> weights(m, weight);
  const Buffer<double> shifts(n, shift);
  matrix.assemble({ones.data(), ones.data(), weights.data(), shifts.data(), 1}, watch);
  detail::SparseLdl<Stored> factor(matrix.structure());
  CHECK(factor.factor(matrix.matrix(), watch));

  // Whole numbers and the rows' few digits make these products exact.
  Vector<double> x(n);
  for (double& entry : x) entry = double(random.sign());
  const Vector<double> values = rows.dense * x;
  Vector<double> right(n + matrix.kept().size());
  Vector<double> summed = values;
  for (Index k = 0; k < matrix.kept().size(); ++k)
    right[n + k] = std::exchange(summed[matrix.kept()[k]], 0);
  right.head(n) = shift * x + weight * rows.dense.transpose() * summed;
  factor.solve(right.data());
  return (right.head(n) - x).cwiseAbs().maxCoeff();
}

TEST(a_sparse_factor_solves_at_every_size_and_width) {
  for_each_simd([] {
    for (const Index n : {1, 2, 5, 17, 60, 200}) {
      for (const Index m : {n / 2 + 1, 4 * n}) CHECK(solving_error<double>(m, n, 1, 1) < 1e-12);
    }
  });
}

TEST(twice_the_digits_make_up_for_the_lack_of_pivoting) {
  constexpr Index n = 80;
  constexpr double tiny = 0x1p-34;
  CHECK(solving_error<double>(n, n, tiny, 1 / tiny) > 1e-6);
  for_each_simd([] { CHECK(solving_error<detail::Twofold<double>>(n, n, tiny, 1 / tiny) < 1e-9); });
}

/// The entries of a factor, with the zeros that its blocks store, for each node.
template <class Neighbours>
double fill_of(Index n, const Neighbours& neighbours) {
  detail::Pattern pattern;
  for (Index j = 0; j < n; ++j) {
    neighbours(j, [&](Index i) { pattern.items.push_back(detail::Node(i)); });
    pattern.end_list();
  }
  detail::Supernodes structure;
  const detail::Watch watch;
  detail::Ordering::find(pattern, watch, structure.order);
  CHECK(structure.analyse(pattern, detail::infinity<double>, watch));
  Buffer<detail::Node> sorted = structure.order;
  std::sort(sorted.begin(), sorted.end());
  for (Index j = 0; j < n; ++j) CHECK(sorted[j] == j);
  return double(structure.values) / double(n);
}

TEST(the_ordering_finds_arrows_and_beats_the_band_of_a_grid) {
  constexpr Index side = 100;
  constexpr Index n = side * side;
  const auto arrow = [](Index j, const auto& add) {
    if (j > 0) add(0);
  };
  const auto grid = [](Index j, const auto& add) {
    if (j % side > 0) add(j - 1);
    if (j >= side) add(j - side);
  };
  CHECK(fill_of(n, arrow) < 10);
  CHECK(fill_of(n, grid) < 0.4 * side);
}

TEST(a_sparse_model_is_solved_in_both_precisions) {
  const auto check = [](auto zero) {
    using T = decltype(zero);
    constexpr Index n = 50;
    Matrix<T> steps = Matrix<T>::Identity(n - 1, n);
    steps.rightCols(n - 1).diagonal().setConstant(-1);
    const Matrix<T> P = Matrix<T>::Identity(n, n);
    const Vector<T> q = Vector<T>::LinSpaced(n, -1, 0);
    const Vector<T> h = Vector<T>::Zero(n - 1);
    tallqp::Options<T> options;
    options.linear_solver = tallqp::LinearSolver::sparse;
    // The rising values nearest to falling ones are all their mean.
    const tallqp::Result<T> result =
        solve(tallqp::Problem<T>{P, q, steps, h, {}, {}, {}, {}, {}, {}, {}}, options);
    CHECK(result.status == tallqp::Status::optimal);
    CHECK((result.x.array() - T(0.5)).abs().maxCoeff() < 100 * options.tol);
  };
  check(0.0);
  check(0.0F);
}

}  // namespace
}  // namespace testing
