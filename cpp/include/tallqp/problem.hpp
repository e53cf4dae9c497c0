// The problem:  minimise ½x'Px + q'x  subject to  h_lower ≤ Gx ≤ h,  Ax = b,  lb ≤ x ≤ ub.
#pragma once

#include <complex>
#include <memory>
#include <utility>
#include <vector>

#include "tallqp/sources/dense.hpp"
#include "tallqp/sources/sliced.hpp"
#include "tallqp/sources/sparse.hpp"
#include "tallqp/views.hpp"

namespace tallqp {

/// A view of G: a dense matrix of float or double in any order, or compressed sparse rows. It is
/// never copied.
template <class Scalar>
class Rows {
  using Source = detail::RowSource<Scalar>;

 public:
  Rows() : source_(std::shared_ptr<void>(), &none()) {}
  explicit Rows(std::shared_ptr<const Source> source) : source_(std::move(source)) {}

  template <class Stored>
  Rows(MatrixView<Stored> matrix)
      : source_(detail::share_in_arena<detail::DenseRows<Scalar, Stored>>(matrix)) {}

  template <class Derived>
  Rows(const Eigen::DenseBase<Derived>& matrix)
      : Rows(MatrixView<typename Derived::Scalar>(matrix)) {}

  /// For the F of `Cones`. A complex row is two rows: its real parts, and then its imaginary ones.
  template <class Stored>
  Rows(MatrixView<std::complex<Stored>> matrix)
      : source_(detail::share_in_arena<detail::SlicedRows<Scalar, Stored>>(
            reinterpret_cast<const Stored*>(matrix.data()),
            std::array<Index, 3>{matrix.rows(), 1, matrix.cols()},
            std::array<Index, 3>{2 * matrix.row_stride(), 0, 2 * matrix.col_stride()}, 2)) {}

  template <class Integer>
  Rows(const SparseView<Scalar, Integer>& matrix)
      : source_(detail::share_in_arena<detail::SparseRows<Scalar, Integer>>(matrix)) {}

  /// An Eigen::SparseMatrix, row-major and compressed.
  template <class Sparse, class = decltype(std::declval<Sparse&>().outerIndexPtr())>
  Rows(Sparse& matrix)
      : Rows(SparseView<Scalar, typename Sparse::StorageIndex>{
            matrix.rows(), matrix.cols(), matrix.outerIndexPtr(), matrix.innerIndexPtr(),
            matrix.valuePtr()}) {
    static_assert(Sparse::IsRowMajor, "a sparse G must be row-major");
    if (!matrix.isCompressed()) detail::refuse("a sparse G must be compressed");
  }

  template <class Derived>
  Rows(Eigen::PlainObjectBase<Derived>&&) = delete;

  Index rows() const { return source_->rows(); }
  Index cols() const { return source_->cols(); }
  bool empty() const { return rows() == 0; }

  /// For the library's own use.
  const std::shared_ptr<const Source>& detail_source() const { return source_; }

 private:
  /// Shared, and owned by nobody, so that an absent G allocates and counts nothing.
  static const Source& none() {
    using Dense = detail::DenseRows<Scalar, Scalar>;
    // It is never destroyed, since a Solver with static storage may outlive it.
    alignas(Dense) static unsigned char room[sizeof(Dense)];
    static const Source* const source = new (room) Dense(MatrixView<Scalar>());
    return *source;
  }

  std::shared_ptr<const Source> source_;
};

/// The constraint  a'x + Σ penalty[i]·max(G[i]·x − h[i], 0) ≤ limit:  a limit on a CVaR or a
/// 1-norm.
template <class Scalar = double>
struct Budget {
  Rows<Scalar> G;
  VectorView<Scalar> h;
  VectorView<Scalar> penalty;
  VectorView<Scalar> a;  // Empty for zero.
  Scalar limit = 0;
};

/// k second-order cones of one size r:  ‖Fᵢx − fᵢ‖ ≤ cᵢ'x + dᵢ.  Each array has a part for every
/// cone, or one part that all share. None is copied.
template <class Scalar = double>
struct Cones {
  Rows<Scalar> F;        // The Fᵢ, each of r rows, one below another.
  MatrixView<Scalar> f;  // A row for each. Its columns say what r is.
  Rows<Scalar> c;        // Empty for zero,
  VectorView<Scalar> d;  // and so is this.
};

/// Views of the caller's arrays, which must outlive every solve. Only q is required.
/// A side of magnitude 1e20 or more is absent.
template <class Scalar = double>
struct Problem {
  MatrixView<Scalar> P;
  VectorView<Scalar> q;
  Rows<Scalar> G;
  VectorView<Scalar> h;
  MatrixView<Scalar> A;
  VectorView<Scalar> b;
  VectorView<Scalar> lb;
  VectorView<Scalar> ub;
  VectorView<Scalar> h_lower;

  /// Soft rows: violating row i of G by t costs penalty[i]·t + ½·quadratic_penalty[i]·t².
  /// An infinite entry keeps its row hard.
  VectorView<Scalar> penalty;
  VectorView<Scalar> quadratic_penalty;

  /// The same for violations of h_lower. One that is empty is as on the upper side.
  VectorView<Scalar> penalty_lower{};
  VectorView<Scalar> quadratic_penalty_lower{};

  /// A soft side's cost grows no faster than this, as Huber's loss does.
  VectorView<Scalar> max_slope{};

  std::vector<Budget<Scalar>> budgets{};
  /// In place of P and A. They are made dense only for a dense Newton system.
  Rows<Scalar> sparse_P{};
  Rows<Scalar> sparse_A{};

  std::vector<Cones<Scalar>> cones{};
};

}  // namespace tallqp
