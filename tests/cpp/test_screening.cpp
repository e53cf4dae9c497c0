#include <cmath>
#include <cstddef>
#include <set>

#include "check.hpp"
#include "fixtures.hpp"
#include "tallqp/finders/scan.hpp"
#include "variants.hpp"

namespace testing {
namespace {

namespace detail = tallqp::detail;
using detail::Buffer;

/// Two-sided rows of wildly different sizes, some of them zero, absent or beyond float's range.
struct Awkward {
  Awkward(Index m, Index n) : G(normal<double>(m, n, 1)), h(m), h_lower(m), scale(n, 1.0) {
    const Matrix<double> random = normal<double>(m, 3, 2);
    for (Index j = 0; j < n; ++j) {
      scale[j] = std::ldexp(1.0, int(j % 5) * 7 - 14);
      G.col(j) /= scale[j];
    }
    for (Index i = 0; i < m; ++i) {
      const double size = std::pow(10.0, (i % 97 == 0 ? 15 : 2) * random(i, 0));
      G.row(i) *= i % 53 == 0 ? 0 : size;
      h[i] = i % 31 == 0 ? detail::infinity<double> : size * (3 + random(i, 1));
      h_lower[i] = i % 3 == 0 ? -1e20 : -size * (4 + random(i, 2));
    }
    problem.G = G;
    problem.h = h;
    problem.h_lower = h_lower;
  }

  /// The rows that are below the threshold beyond doubt.
  std::set<Index> below(const Vector<double>& x, double threshold) const {
    std::set<Index> rows;
    for (Index i = 0; i < G.rows(); ++i) {
      const double length = (G.row(i).transpose().array() * scale.array()).matrix().norm();
      const double slack = detail::row_limits(problem, i).slack(G.row(i).dot(x)) / length;
      if (length > 0 && slack < threshold - 1e-6 * std::abs(threshold) - 1e-13) rows.insert(i);
    }
    return rows;
  }

  Matrix<double> G;
  Vector<double> h;
  Vector<double> h_lower;
  Buffer<double> scale;
  Problem<double> problem;
};

void check_scans(const Awkward& data, detail::Scanner<double>& scanner, const Vector<double>& x,
                 double threshold) {
  std::set<Index> expected = data.below(x, threshold);
  Buffer<detail::NearRow<double>> found;
  found = detail::Scan<double>(scanner).find(x, threshold, 10, nullptr);
  CHECK(found.size() <= 11 && (expected.empty() || !found.empty()));
  scanner.all_below(x.data(), threshold, nullptr, found);
  for (const auto& row : found) {
    CHECK(row.slack < threshold);
    expected.erase(row.row);
  }
  CHECK(expected.empty());
  expected = data.below(x, 0);
  scanner.all_in_doubt(x.data(), found);
  for (const auto& row : found) expected.erase(row.row);
  CHECK(expected.empty());
}

TEST(a_small_g_is_checked_without_a_screen) {
  for (const bool two_sided : {true, false}) {
    for_each_simd([&] {
      Awkward data(500, 7);
      if (!two_sided) data.problem.h_lower = {};
      const Vector<double> x = normal<double>(7, 1, 5).array() * data.scale.array();
      detail::Workers workers;
      detail::Scanner<double> scanner(data.problem, data.scale, workers);
      scanner.reset(true);
      Buffer<detail::NearRow<double>> found;
      scanner.all_in_doubt(x.data(), found);
      CHECK(found.size() < 500);
      // The list may hold rows that only might be violated, which the verifier then sorts out.
      std::set<Index> rows;
      for (const auto& row : found) {
        const double value = data.G.row(row.row).dot(x);
        const auto limits = detail::row_limits(data.problem, row.row);
        const bool is_zero = data.G.row(row.row).isZero(0);
        if (!is_zero && limits.slack(value) < 0) rows.insert(row.row);
      }
      CHECK(!rows.empty() && rows == data.below(x, 0));
    });
  }
}

TEST(screening_never_misses_a_row_on_a_walk) {
  for (const Index n : {5, 16, 37}) {
    for (const bool sketched : {true, false}) {
      for_each_simd([&] {
        Awkward data(40'000 / n + 3, n);
        detail::Workers workers;
        detail::Scanner<double> scanner(data.problem, data.scale, workers);
        scanner.reset(sketched);
        Vector<double> x = Vector<double>::Zero(n);
        const Vector<double> looser = data.h.array() * 0.9;
        for (unsigned step = 0; step < 16; ++step) {
          const double length = std::pow(0.1, step % 4) / std::sqrt(double(n)) / 2;
          x.array() += length * normal<double>(n, 1, step).array() * data.scale.array();
          check_scans(data, scanner, x, step % 3 == 0 ? 0.05 : 0);
          if (step != 9) continue;
          const Problem<double> old = data.problem;
          data.problem.h = looser;
          scanner.follow(old);
        }
      });
    }
  }
}

TEST(screening_finds_a_violation_far_below_the_sketchs_precision) {
  const Matrix<double> G = normal<double>(4000, 24, 3);
  const Vector<double> x = normal<double>(24, 1, 4);
  const Vector<double> origin = Vector<double>::Zero(24);
  const Buffer<double> scale(24, 1.0);
  for (Index row = 0; row < 4000; row += 333) {
    Vector<double> h = G.lazyProduct(x).array() + 1;
    h[row] -= 1 + 1e-11;
    Problem<double> problem;
    problem.G = G;
    problem.h = h;
    for_each_simd([&] {
      detail::Workers workers;
      detail::Scanner<double> scanner(problem, scale, workers);
      scanner.reset(true);
      Buffer<detail::NearRow<double>> found;
      scanner.all_below(origin.data(), 0, nullptr, found);
      scanner.all_below(x.data(), 0, nullptr, found);
      CHECK(found.size() == 1 && found[0].row == row);
    });
  }
}

}  // namespace
}  // namespace testing
