#include <algorithm>
#include <array>
#include <cmath>
#include <memory>
#include <utility>
#include <vector>

#include "check.hpp"
#include "fixtures.hpp"
#include "tallqp/linalg/run_kernels.hpp"
#include "tallqp/losses/shared_pass.hpp"
#include "tallqp/model/assessment.hpp"
#include "tallqp/model/fields.hpp"
#include "variants.hpp"

namespace testing {
namespace {

namespace detail = tallqp::detail;

template <class T>
void check_run_kernels() {
  for (Index n = 1; n <= 37; n += 3) {
    const Matrix<T> G = normal<T>(8, n, 3);
    const Vector<T> x = normal<T>(n, 1, 4);
    std::vector<const T*> rows(8 + detail::fetch_ahead, G.data());
    for (std::size_t i = 0; i < 8; ++i) rows[i] += Index(i) * n;
    // The last weight cancels the first, and would swamp the others in a plain sum.
    const T huge = 1 / detail::epsilon<T>;
    const std::vector<const T*> summed = {rows[0], rows[1], rows[2], rows[3], rows[4], rows[0]};
    const std::vector<T> weights = {huge, 1, 1, 1, 1, -huge};
    for_each_simd([&] {
      Vector<T> products(8);
      Vector<T> squares(8);
      detail::measure_rows<true, true>(rows.data(), 8, n, x.data(), x.data(), products.data(),
                                       squares.data());
      detail::ExactVector<T> total;
      total.set_zero(n);
      detail::add_rows_exactly(summed.data(), 6, n, weights.data(), total);
      const T tolerance = 1000 * detail::epsilon<T>;
      for (Index i = 0; i < 8; ++i) {
        CHECK(std::abs(products[i] - G.row(i).dot(x)) < tolerance);
        CHECK(std::abs(squares[i] - G.row(i).cwiseProduct(x.transpose()).squaredNorm()) <
              tolerance * T(n));
      }
      for (Index j = 0; j < n; ++j)
        CHECK(std::abs(total[j].value() - G.col(j).segment(1, 4).sum()) < tolerance);
    });
  }
}

TEST(every_variant_of_the_run_kernels_agrees_with_plain_sums) {
  check_run_kernels<double>();
  check_run_kernels<float>();
}

/// Each of two problems has its own query, in the same pass.
template <class T>
void check_shared_pass(Index n) {
  constexpr Index m = 300;
  constexpr Index factored = 290;
  const Matrix<T> G = normal<T>(m, n, 3);
  const Vector<T> x = normal<T>(n, 1, 4);
  const Vector<T> prices = normal<T>(m, 1, 6).cwiseMax(0);
  Vector<T> h = normal<T>(m, 1, 5);
  h[7] = h[m - 1] = G.row(7).dot(x);
  Vector<T> products = prices;
  products.head(factored) *= 3;
  Problem<T> problem;
  problem.q = x;
  problem.G = G;
  problem.h = problem.h_lower = h;
  problem.penalty = problem.penalty_lower = prices;
  detail::BatchEntry<T> entry;
  entry.factors[detail::first_price] = 3;
  entry.factored_rows = factored;
  Problem<T> spelled = problem;
  spelled.penalty = products;
  std::array<detail::Query<T>, 2> queries;
  for (detail::Query<T>& query : queries) {
    query.point.x = x.array();
    query.metric.assign(n, T(0.5));
  }
  queries[0].pass = detail::Pass::narrow;
  queries[0].inside = queries[0].outside = T(0.3);
  queries[1].pass = detail::Pass::audit;
  queries[1].point.rows.push_back(100);
  detail::Workers workers;
  for_each_simd([&] {
    auto parts = detail::share_pass<T>(
        {&problem, n, 0, m}, queries[0].metric, nullptr,
        {{&problem, &entry, &queries.front()}, {&problem, &entry, &queries.back()}}, workers);
    for (std::size_t k = 0; k < 2; ++k) {
      const detail::Tier<T> alone =
          detail::make_pass<T>({&spelled, n, 0, m}, 0, queries[k], workers);
      const detail::Tier<T> tier = detail::join_tiers(std::move(parts[k]));
      const T tolerance = (k == 0 ? 100 : 2) * T(m) * detail::epsilon<T>;
      CHECK(
          std::equal(alone.index.begin(), alone.index.end(), tier.index.begin(), tier.index.end()));
      CHECK(std::abs(alone.cost.value() / tier.cost.value() - 1) < tolerance);
      for (Index j = 0; j < n; ++j) {
        CHECK(std::abs(alone.gradient[j].minus(tier.gradient[j].high) - tier.gradient[j].low) <
              (k == 0 ? tolerance : 1000 * tolerance * detail::epsilon<T>));
        CHECK(k == 0 || std::abs(alone.gradient[j].size / tier.gradient[j].size - 1) < tolerance);
      }
    }
  });
}

TEST(a_shared_pass_answers_as_a_pass_for_each_problem_does) {
  for (const Index n : {1, 3, 4, 7, 18}) {
    check_shared_pass<double>(n);
    check_shared_pass<float>(n);
  }
}

TEST(a_loss_agrees_with_its_slope_and_its_conjugate) {
  using Loss = detail::Loss<double>;
  constexpr double none = detail::infinity<double>;
  constexpr double step = 1e-6;
  for (const Loss loss :
       {Loss::of(2, 0, none), Loss::of(0, 3, none), Loss::of(0, 1, 1.5), Loss::of(0.5, 2, 4)}) {
    for (const double t : {0.1, 1.0, 2.0, 30.0}) {
      const double z = loss.slope(t);
      CHECK(std::abs((loss.value(t + step) - loss.value(t - step)) / (2 * step) - z) < 1e-6);
      CHECK(std::abs((loss.slope(t + step) - z) / step - loss.curvature(t)) < 1e-6);
      CHECK(std::abs(loss.value(t) + loss.conjugate(z) - z * t) < 1e-12);
      const double gap = loss.value(t) + loss.conjugate(z / 2) - z / 2 * t;
      CHECK(gap > 0 && std::abs(loss.fenchel_gap(z / 2, t, 0) - gap) < 1e-11);
    }
  }
}

void check_assessment(const Problem<double>& problem, Index count) {
  detail::Run<double> values{};
  Eigen::Map<Vector<double>>(values.data(), detail::run_rows) =
      3 * normal<double>(detail::run_rows, 1, 5);
  for_each_simd([&] {
    detail::Assessment<double> at{};
    detail::assess<double>(problem, 0, count, values, nullptr, at);
    for (std::size_t i = 0; i < std::size_t(count); ++i) {
      const detail::Limits<double> limits = detail::row_limits(problem, Index(i));
      const double slope = limits.slope(limits.lower - values[i], values[i] - limits.upper);
      const double cost = slope == 0 ? 0 : limits.loss(slope).value(-limits.slack(values[i]));
      CHECK(std::abs(at.slope[i] - slope) < 1e-12 && std::abs(at.cost[i] - cost) < 1e-12);
      CHECK((at.distance[i] == 0) == (limits.hard_part().slack(values[i]) < 0));
    }
  });
}

TEST(a_run_is_assessed_as_its_rows_are_one_by_one) {
  const double inf = detail::infinity<double>;
  const auto cycle = [](const std::vector<double>& entries) {
    std::vector<double> values(detail::run_rows);
    for (std::size_t i = 0; i < values.size(); ++i) values[i] = entries[i % entries.size()];
    return values;
  };
  for (const bool plain : {true, false}) {
    const std::vector<std::vector<double>> vectors = {
        plain ? cycle({0.5}) : cycle({0.5, 0.5, 1e20, 1, 2}),
        cycle({0.5, -1}),
        plain ? cycle({1, 2}) : cycle({0, 1, inf}),
        cycle({2, 0, 1, 0, 1, 0, inf}),
        cycle({0, 0, 3, 0.5}),
        cycle({1}),
        cycle({0, 1.5, inf, 0.2, 4, 4, 1e30, 2, 2, 9, 9})};
    // Each of the optional vectors is there or not.
    for (unsigned present = 0; present < 64; ++present) {
      Problem<double> problem;
      problem.h = vectors[0];
      for (std::size_t k = 1; k < vectors.size(); ++k) {
        if ((present >> (k - 1)) % 2 == 1) problem.*detail::row_vectors<double>[k] = vectors[k];
      }
      check_assessment(problem, present % 3 == 0 ? 50 : detail::run_rows);
    }
  }
}

template <class T>
void check_quantile() {
  const Index m = 3001;
  const Matrix<T> ones = Matrix<T>::Ones(m, 1);
  Vector<T> y = normal<T>(m, 1, 6);
  const Vector<T> q = Vector<T>::Zero(1);
  const Vector<T> above = Vector<T>::Constant(m, T(0.25));
  const Vector<T> below = Vector<T>::Constant(m, T(0.75));
  Problem<T> problem;
  problem.q = q;
  problem.G = ones;
  problem.h = problem.h_lower = y;
  problem.penalty = above;
  problem.penalty_lower = below;
  const Result<T> result = solve(problem);
  CHECK(result.status == Status::optimal && result.history.back().working_set_size < m / 4);
  std::sort(y.begin(), y.end());
  CHECK(std::abs(result.x[0] - y[2250]) < T(1e-5));
}

TEST(a_quantile_of_many_samples_is_found_on_a_band) {
  check_quantile<double>();
  check_quantile<float>();
}

TEST(of_too_many_heavy_rows_the_heaviest_stay_exact) {
  const Vector<double> sides = Vector<double>::Zero(1000);
  Vector<double> prices = Vector<double>::Ones(1000);
  prices.head(3) << 2e3, 1e3, 1e5;
  Problem<double> problem;
  problem.h = sides;
  problem.penalty = prices;
  const double entry = 1;
  detail::Tier<double> tier(1);
  for (Index i = 0; i < 1000; ++i) tier.keep(problem, i, i, &entry, true, 1);
  tier.seal();
  detail::Layer<double> layer(std::move(tier));
  const detail::Buffer<Index>& heavy = layer.heavy_rows();
  CHECK(heavy.size() == 2 && heavy[0] == 0 && heavy[1] == 2);
}

struct CountedRows final : detail::RowSource<double> {
  explicit CountedRows(const Matrix<double>& matrix)
      : RowSource(matrix.rows(), matrix.cols()), G(matrix) {}

  detail::RowBlock<double> in_place(Index /*first*/, Index /*count*/) const override { return {}; }
  void copy(Index first, Index count, double* out) const override {
    std::copy_n(&G(first, 0), count * cols(), out);
    reads += count;
  }

  const Matrix<double>& G;
  mutable Index reads = 0;
};

TEST(a_solver_that_starts_afresh_takes_no_more_passes_than_a_cold_solve) {
  constexpr Index m = 8000;
  const Losses losses(m, 3);
  const auto rows = std::make_shared<CountedRows>(losses.G);
  const Vector<double> q = Vector<double>::Zero(3);
  const Vector<double> uneven = (3 * normal<double>(m, 1, 9)).array().exp();
  Problem<double> problem;
  problem.q = q;
  problem.G = tallqp::Rows<double>(rows);
  problem.h = problem.h_lower = losses.h;
  problem.penalty = losses.penalty;
  Problem<double> changes;
  changes.penalty = uneven;
  const Result<double> warm = solve_again(problem, [&] { rows->reads = 0; }, changes);
  const Index warm_reads = std::exchange(rows->reads, 0);
  problem.penalty = uneven;
  const Result<double> cold = solve(problem);
  CHECK(warm.status == Status::optimal && (warm.x - cold.x).norm() < 1e-9);
  CHECK(warm_reads < rows->reads + m / 10);  // The update looks at a few rows.
}

TEST(a_budget_binds_or_is_proved_out_of_reach) {
  const Losses losses(2000, 3);
  const Vector<double> q = Vector<double>::Ones(3);
  Problem<double> problem;
  problem.q = q;
  problem.budgets = {{losses.G, losses.h, losses.penalty, {}, 1000}};
  const Result<double> result = solve(problem);
  CHECK(result.status == Status::optimal && result.budget_multipliers[0] > 0);
  CHECK(std::abs((losses.G.lazyProduct(result.x) - losses.h).cwiseMax(0).sum() - 1000) < 1e-8);
  CHECK((q + losses.G.transpose().lazyProduct(result.budget_z[0])).norm() < 1e-10);
  problem.budgets[0].limit = 100;
  const Result<double> refused = solve(problem);
  CHECK(refused.status == Status::infeasible && refused.certificate &&
        refused.certificate->conflicts.back().side == tallqp::Side::budget);
}

}  // namespace
}  // namespace testing
