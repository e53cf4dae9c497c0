// Non-owning views of the caller's arrays, and the owning types that results use.
#pragma once

#include <Eigen/Core>
#include <cstddef>
#include <vector>

namespace tallqp {

using Index = std::ptrdiff_t;

template <class Scalar>
using Vector = Eigen::Matrix<Scalar, Eigen::Dynamic, 1>;

template <class Scalar>
using Matrix = Eigen::Matrix<Scalar, Eigen::Dynamic, Eigen::Dynamic, Eigen::RowMajor>;

/// A contiguous vector that the caller owns. Empty means absent.
template <class Scalar>
class VectorView {
 public:
  VectorView() = default;
  VectorView(const Scalar* data, Index size) : data_(data), size_(size) {}
  VectorView(const std::vector<Scalar>& values)
      : VectorView(values.data(), static_cast<Index>(values.size())) {}

  template <class Derived>
  VectorView(const Eigen::DenseBase<Derived>& values)
      : VectorView(values.derived().data(), values.size()) {
    static_assert(Derived::IsVectorAtCompileTime && Derived::InnerStrideAtCompileTime == 1,
                  "a vector must be contiguous");
  }

  // A view of a temporary would dangle.
  template <class Derived>
  VectorView(Eigen::PlainObjectBase<Derived>&&) = delete;
  VectorView(std::vector<Scalar>&&) = delete;

  const Scalar* data() const { return data_; }
  Index size() const { return size_; }
  bool empty() const { return size_ == 0; }
  Scalar operator[](Index i) const { return data_[i]; }
  Eigen::Map<const Vector<Scalar>> vector() const { return {data_, size_}; }

 private:
  const Scalar* data_ = nullptr;
  Index size_ = 0;
};

/// A dense matrix that the caller owns, with any strides. No rows means absent.
template <class Scalar>
class MatrixView {
 public:
  MatrixView() = default;

  /// Strides count entries, not bytes.
  MatrixView(const Scalar* data, Index rows, Index cols, Index row_stride, Index col_stride)
      : data_(data), rows_(rows), cols_(cols), row_stride_(row_stride), col_stride_(col_stride) {}

  template <class Derived>
  MatrixView(const Eigen::DenseBase<Derived>& values)
      : MatrixView(values.derived().data(), values.rows(), values.cols(),
                   values.derived().rowStride(), values.derived().colStride()) {}

  template <class Derived>
  MatrixView(Eigen::PlainObjectBase<Derived>&&) = delete;

  const Scalar* data() const { return data_; }
  Index rows() const { return rows_; }
  Index cols() const { return cols_; }
  Index row_stride() const { return row_stride_; }
  Index col_stride() const { return col_stride_; }
  bool empty() const { return rows_ == 0; }
  Scalar operator()(Index i, Index j) const { return data_[i * row_stride_ + j * col_stride_]; }

 private:
  const Scalar* data_ = nullptr;
  Index rows_ = 0;
  Index cols_ = 0;
  Index row_stride_ = 0;
  Index col_stride_ = 0;
};

/// Compressed rows that the caller owns. A column that appears twice in a row is refused.
template <class Scalar, class Integer>
struct SparseView {
  Index rows;
  Index cols;
  const Integer* row_starts;  // rows + 1 of them.
  const Integer* columns;
  const Scalar* values;
};

}  // namespace tallqp
