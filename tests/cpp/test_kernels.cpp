#include <cmath>
#include <cstdint>
#include <vector>

#include "check.hpp"
#include "fixtures.hpp"
#include "tallqp/linalg/lu.hpp"
#include "tallqp/linalg/updated_qr.hpp"
#include "tallqp/linalg/weighted_gram.hpp"
#include "tallqp/rows/sketch_kernels.hpp"
#include "tallqp/support/fused.hpp"
#include "variants.hpp"

namespace testing {
namespace {

namespace detail = tallqp::detail;
using detail::Symmetric;

template <class A, class B>
bool close(const A& a, const B& b) {
  return (a - b).norm() <= 300 * detail::epsilon<typename A::Scalar> * (1 + b.norm());
}

template <class T>
detail::WeightedRows<T> weighted(const Matrix<T>& rows, const Vector<T>& factors) {
  detail::WeightedRows<T> list;
  for (Index i = 0; i < rows.rows(); ++i) list.push_back(rows.row(i).data(), factors[i]);
  return list;
}

template <class T>
Matrix<T> full(const Symmetric<T>& matrix) {
  Matrix<T> out(matrix.order(), matrix.order());
  for (Index i = 0; i < out.rows(); ++i) {
    for (Index j = i; j < out.rows(); ++j) out(i, j) = out(j, i) = matrix(i, j);
  }
  return out;
}

template <class T>
void check_row_products() {
  for (Index n = 1; n <= 35; ++n) {
    const Matrix<T> G = normal<T>(27, n, 1);
    const Vector<T> x = normal<T>(n, 1, 2);
    const Vector<T> u = normal<T>(27, 1, 3);
    const detail::WeightedRows<T> list = weighted(G, u);
    for_each_width([&](auto width) {
      Vector<T> products(27);
      Vector<T> sum = Vector<T>::Zero(n);
      Matrix<T> packed(27, n);
      const T* const* rows = list.rows.data();
      detail::dot_rows_with<width.value, true>(rows, 27, n, x.data(), products.data());
      CHECK(close(products, G.lazyProduct(x)));
      products[3] = detail::dot_row_with<width.value>(rows[3], n, x.data());
      CHECK(close(products, G.lazyProduct(x)));
      detail::add_rows_with<width.value>(rows, 27, n, u.data(), sum.data());
      CHECK(close(sum, G.transpose().lazyProduct(u)));
      detail::pack_rows_with<width.value>(rows, 27, n, u.data(), x.data(), packed.data(), n);
      CHECK(close(packed, u.asDiagonal() * G * x.asDiagonal()));
    });
  }
}

TEST(row_products_are_right_at_every_width) {
  check_row_products<double>();
  check_row_products<float>();
}

template <class T>
void check_factor_and_solve_at_every_width() {
  for (const Index n : {4, 12, 20, 36, 52}) {
    const Index stride = detail::padded_stride<T>(n);
    Matrix<T> rows = Matrix<T>::Zero(3 * n, stride);
    rows.leftCols(n) = normal<T>(3 * n, n, 4);
    const Matrix<T> M = rows.leftCols(n).transpose().lazyProduct(rows.leftCols(n));
    for_each_width([&](auto width) {
      Symmetric<T> u;
      u.set_zero(n);
      detail::gram_rows_with<width.value>(rows.data(), 3 * n, stride, 0, n, n, T(1), u.row(0));
      CHECK(close(full(u), M));
      Vector<T> pivots(n);
      CHECK(detail::factor_panel_with<width.value>(u.row(0), stride, 0, n, n, pivots.data()));
      Vector<T> b = Vector<T>::Zero(stride);
      Vector<T> y = b;
      Vector<T> x = b;
      b.head(n) = M.rowwise().sum();
      detail::forward_with<width.value>(u.row(0), stride, n, pivots.data(), b.data(), y.data());
      detail::backward_with<width.value>(u.row(0), stride, n, pivots.data(), y.data(), x.data());
      CHECK(close(x.head(n), Vector<T>::Ones(n)));
    });
  }
}

TEST(gram_and_cholesky_are_right_at_every_width) {
  check_factor_and_solve_at_every_width<double>();
  check_factor_and_solve_at_every_width<float>();
}

TEST(the_blocked_normal_matrix_and_its_solve_are_right) {
  for (const Index n : {1, 7, 141}) {
    const Matrix<double> G = normal<double>(330, n, 5);
    const Vector<double> factors = normal<double>(330, 1, 6);
    const Vector<double> scale = Vector<double>::LinSpaced(n, 1, 2);
    const Matrix<double> scaled = factors.asDiagonal() * G * scale.asDiagonal();
    const Matrix<double> M = scaled.transpose().lazyProduct(scaled);
    for_each_simd([&] {
      detail::Workers workers;
      workers.allow(2);
      Symmetric<double> matrix;
      matrix.set_zero(n);
      detail::WeightedGram<double>().add(weighted(G, factors), scale.data(), matrix, workers);
      CHECK(close(full(matrix), M));
      detail::Cholesky<double> cholesky;
      CHECK(cholesky.factor_with_doubling(matrix, 0, workers) && cholesky.bump() == 0);
      Vector<double> x = M.rowwise().sum();
      cholesky.solve(x.data());
      CHECK(close(x, Vector<double>::Ones(n)));
    });
  }
}

/// The SYRK and the products of rows, as this processor runs them.
template <class T>
Matrix<T> kernel_results(Index n) {
  const Index order = detail::round_up(n, detail::tile_rows);
  const Index stride = detail::padded_stride<T>(order);
  Matrix<T> rows = Matrix<T>::Zero(19, stride);
  rows.leftCols(n) = normal<T>(19, n, 4);
  Matrix<T> out = Matrix<T>::Ones(order + 19, stride);
  const Index middle = order / 2 / detail::tile_rows * detail::tile_rows;
  detail::gram_rows(rows.data(), 19, stride, 0, middle, order, T(-2), out.data());
  detail::gram_rows(rows.data(), 19, stride, middle, order, order, T(-2), out.data());
  out = Matrix<T>(out.template triangularView<Eigen::Upper>());
  Vector<T> products(19);
  detail::dot_block(rows.data(), stride, 19, n, rows.data(), products.data());
  out.bottomRows(19).col(0) = products;
  return out.leftCols(n);
}

template <class T>
void check_against_portable() {
  for (Index n = 1; n <= 60; ++n) {
    Matrix<T> portable;
    for_each_simd([&] {
      if (portable.size() == 0) portable = kernel_results<T>(n);
      CHECK(close(kernel_results<T>(n), portable));
    });
  }
}

TEST(every_instruction_set_agrees_with_the_portable_kernels) {
  check_against_portable<double>();
  check_against_portable<float>();
}

/// Whole numbers that fill the type, whose products are known exactly modulo 2^64.
template <class T>
void check_product_errors() {
  constexpr int digits = std::numeric_limits<T>::digits;
  std::uint64_t state = 1;
  const auto draw = [&] {
    return (state = state * 6364136223846793005U + 1) >> unsigned(64 - digits);
  };
  for (int k = 0; k < 1000; ++k) {
    const std::uint64_t a = draw();
    const std::uint64_t b = draw();
    const T product = detail::rounded_product(T(a), T(b));
    const auto error = std::int64_t(detail::product_error(T(a), T(b), product));
    CHECK(std::uint64_t(std::fmod(double(product), 0x1p64)) + std::uint64_t(error) == a * b);
  }
}

TEST(the_error_of_a_product_is_exact) {
  check_product_errors<double>();
  check_product_errors<float>();
}

TEST(doubling_stops_at_the_first_shift_that_works) {
  detail::Workers workers;
  Symmetric<double> matrix;
  matrix.set_zero(2);
  matrix(0, 0) = matrix(1, 1) = 1;
  matrix(0, 1) = 1 + 1e-6;
  detail::Cholesky<double> cholesky;
  CHECK(!cholesky.factor(matrix, 0, 0, workers) && cholesky.failed_row() == 1);
  CHECK(cholesky.factor_with_doubling(matrix, 0, workers));
  CHECK(cholesky.bump() > 1e-6 && cholesky.bump() <= 2e-6);
  matrix(0, 1) = std::nan("");
  CHECK(!cholesky.factor_with_doubling(matrix, 0, workers));
}

TEST(lu_solves_a_system_with_a_zero_diagonal) {
  Matrix<double> A = normal<double>(45, 45, 7);
  A.diagonal().setZero();
  detail::PivotedLu<double> lu;
  lu.set_zero(45);
  for (Index k = 0; k < A.size(); ++k) lu(k / 45, k % 45) = A(k / 45, k % 45);
  CHECK(lu.factor(detail::Watch()));
  const Vector<double> b = A.rowwise().sum();
  Vector<double> x = b;
  lu.solve(x.data());
  CHECK(close(A.lazyProduct(x), b));
}

/// The factorisation must give the weights of a combination of the columns that are in it.
template <class T>
void check_updated_qr() {
  for (const Index n : {3, 9, 41}) {
    const Matrix<T> pool = normal<T>(3 * n, n, 9);
    for_each_simd([&] {
      detail::UpdatedQr<T> qr;
      qr.reset(n);
      std::vector<Index> columns;
      for (Index next = 0; next < pool.rows(); ++next) {
        if (qr.count() > n / 2) {
          const Index place = next % qr.count();
          qr.remove(place);
          columns.erase(columns.begin() + place);
        }
        CHECK(qr.try_append(pool.row(next).data()));
        columns.push_back(next);
      }
      const Vector<T> wanted = Vector<T>::LinSpaced(qr.count(), 1, 2);
      Vector<T> sum = Vector<T>::Zero(n);
      for (Index k = 0; k < qr.count(); ++k) sum += wanted[k] * pool.row(columns[std::size_t(k)]);
      CHECK(qr.project(sum.data()) == 0);
      detail::Buffer<T> weights;
      qr.weights(weights);
      CHECK(close(weights.array().matrix(), wanted));
    });
  }
}

TEST(the_updated_qr_follows_its_columns) {
  check_updated_qr<double>();
  check_updated_qr<float>();
}

template <class T>
void check_sketch() {
  for (Index n = 1; n <= 35; ++n) {
    const Index padded = detail::round_up(n, detail::sketch_step);
    const Matrix<T> G = normal<T>(8, n, 8);
    Vector<T> x = Vector<T>::Zero(padded);
    x.head(n).setOnes();
    const Vector<float> scale = 2 * x.template cast<float>();
    const Vector<std::int16_t> step = (1000 * x).template cast<std::int16_t>();
    for_each_simd([&] {
      Vector<float> scratch = Vector<float>::Zero(padded);
      Vector<float> squares(8);
      Vector<float> largest(8);
      Vector<T> products(8);
      Vector<std::int8_t> bytes = Vector<std::int8_t>::Zero(8 * n + detail::sketch_step);
      detail::survey_rows<T>({{G.data(), n},
                              8,
                              n,
                              x.data(),
                              scale.data(),
                              scratch.data(),
                              products.data(),
                              squares.data(),
                              largest.data(),
                              bytes.data()});
      CHECK(close(products, G.rowwise().sum()));
      CHECK(close(squares, 4 * G.template cast<float>().rowwise().squaredNorm()));
      Vector<std::int32_t> sums(8);
      detail::sketch_products(bytes.data(), 8, n, step.data(), sums.data());
      for (Index i = 0; i < 8; ++i) {
        const Vector<T> levels = 127 * G.row(i).transpose() / G.row(i).cwiseAbs().maxCoeff();
        CHECK((bytes.segment(i * n, n).cast<T>() - levels).cwiseAbs().maxCoeff() < T(0.501));
        CHECK(sums[i] == 1000 * bytes.segment(i * n, n).cast<int>().sum());
      }
    });
  }
}

TEST(every_variant_of_the_sketch_rounds_to_nearest) {
  check_sketch<double>();
  check_sketch<float>();
}

}  // namespace
}  // namespace testing
