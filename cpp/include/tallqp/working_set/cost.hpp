// The cost on a working set, in scaled variables: the model's, plus a linear and a quadratic term
// that stand for the violated soft rows that were folded into it.
#pragma once

#include "tallqp/model/model.hpp"

namespace tallqp::detail {

template <class T>
class Cost {
 public:
  explicit Cost(const Model<T>& model) : model_(model), n_(model.n()), slope_(model.scaled_q) {}

  /// Adds penalty·t + ½·curvature·t² for t = normal'x − limit.
  void add(const Buffer<T>& normal, T limit, T penalty, T curvature) {
    constant_ += limit * (curvature * limit / 2 - penalty);
    slope_.array() += (penalty - curvature * limit) * normal.array();
    if (curvature == 0) return;
    if (bend_.empty()) bend_.assign(n_ * n_, T(0));
    for (Index i = 0; i < n_; ++i)
      bend_.range(i * n_, (i + 1) * n_) += curvature * normal[i] * normal.array();
  }

  bool is_linear() const { return model_.hessian.is_zero() && bend_.empty(); }

  /// The gradient at zero.
  const Buffer<T>& slope() const { return slope_; }

  /// out = the Hessian times x.
  void curve(const Buffer<T>& x, Buffer<T>& out) const {
    model_.curve(x, out);
    for (Index i = 0; i < n_ && !bend_.empty(); ++i)
      out[i] += dot_row(bend_.data() + i * n_, n_, x.data());
  }

  /// Returns the cost at x.
  T evaluate(const Buffer<T>& x, Buffer<T>& gradient) const {
    curve(x, gradient);
    const T value = constant_ + ((gradient.array() / 2 + slope_.array()) * x.array()).sum();
    gradient.array() += slope_.array();
    return value;
  }

  template <class Stored>
  void add_hessian_to(Symmetric<Stored>& matrix) const {
    model_.hessian.add_to(matrix, model_.cost_scale, model_.column_scale.data());
    for (Index i = 0; i < n_ && !bend_.empty(); ++i) {
      for (Index j = i; j < n_; ++j) matrix(i, j) += static_cast<Stored>(bend_[i * n_ + j]);
    }
  }

 private:
  const Model<T>& model_;
  Index n_;
  T constant_ = 0;
  Buffer<T> slope_;
  Buffer<T> bend_;  // Empty for zero.
};

}  // namespace tallqp::detail
