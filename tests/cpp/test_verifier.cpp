#include <cmath>
#include <stdexcept>

#include "check.hpp"
#include "fixtures.hpp"
#include "tallqp/linalg/whitening.hpp"
#include "tallqp/verify/rows_in_doubt.hpp"
#include "variants.hpp"

namespace testing {
namespace {

namespace detail = tallqp::detail;
using detail::Buffer;

TEST(exact_sums_keep_what_plain_ones_lose) {
  for_each_simd([] {
    for (const Index n : {2, 5, 19}) {
      // (2³⁰ + 1)(2³⁰ − 1) − 2⁶⁰ = −1, among terms that cancel.
      Buffer<double> row(n, 0.0);
      Buffer<double> x(n, 0x1p30);
      row[0] = 0x1p30 + 1;
      x[0] = 0x1p30 - 1;
      row[n - 1] = -0x1p30;
      const auto sum = detail::exact_dot(row.data(), n, x.data());
      CHECK(sum.value() == -1 && sum.size == 0x1p61);
      detail::ExactVector<double> sums;
      sums.set_zero(n);
      sums.add(Buffer<double>(n, row[0]).data(), x[0]);
      sums.add(Buffer<double>(n, row[n - 1]).data(), x[n - 1]);
      CHECK(sums[0].value() == -1 && sums[n - 1].value() == -1);
    }
  });
}

TEST(whitening_separates_columns_that_share_a_level) {
  const Index m = 60;
  const Index n = 7;
  const Matrix<double> rows = (normal<double>(m, n, 1).array() * 1e-8 + 1) / std::sqrt(double(n));
  Buffer<double> entries;
  entries.assign(rows.data(), rows.size());
  for_each_simd([&] {
    const detail::Whitening<double> whitening(entries, m, Buffer<double>(n, 1.0), {});
    Matrix<double> white(m, n);
    for (Index i = 0; i < m; ++i) whitening.transform(&rows(i, 0), &white(i, 0));
    white.colwise().normalize();
    const Matrix<double> gram = white.transpose().lazyProduct(white);
    CHECK(whitening.gain() > 1e7 && gram.isIdentity(1e-5));
  });
}

TEST(the_audit_notices_a_skipped_violation) {
  const Planted<double> planted(100, 3, true);
  detail::Model<double> model;
  model.problem = planted.problem();
  bool noticed = false;
  try {
    detail::audit_skipped_rows(model, Buffer<double>(3, 100.0), {});
  } catch (const std::logic_error&) {
    noticed = true;
  }
  CHECK(noticed);
}

// This build audits every row that the verifier skips.
TEST(no_skipped_row_is_violated_at_any_level) {
  for (const double level : {1.0, 1e3, 1e5, 1e9}) {
    for (const bool shared : {false, true}) {
      Planted<double> planted(9000, 8, true);
      planted.G.col(7).setOnes();
      if (shared) planted.G.col(6).array() += level;
      planted.q = -planted.G.topRows(8).colwise().sum();
      planted.h = planted.G.lazyProduct(planted.x).array() + level;
      planted.h.tail(4000).array() += 1;  // The rest all touch the solution.
      const Result<double> result = solve(planted.problem());
      CHECK(result.status == Status::optimal);
      CHECK((planted.h - planted.G.lazyProduct(result.x)).head(8).norm() < 1e-13 * level);
    }
  }
}

TEST(float_finds_an_origin_too) {
  Planted<float> planted(600, 4, true);
  const Vector<float> shift = Vector<float>::Constant(4, 2000);
  planted.h += planted.G.lazyProduct(shift);
  planted.x += shift;
  const Result<float> result = solve(planted.problem());
  CHECK(result.status == Status::optimal && planted.error(result) < 2e-2F);
  CHECK(!result.message.empty());
}

}  // namespace
}  // namespace testing
