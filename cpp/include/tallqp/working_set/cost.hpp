// The model's cost, in scaled variables.
#pragma once

#include "tallqp/model/model.hpp"

namespace tallqp::detail {

template <class T>
class Cost {
 public:
  explicit Cost(const Model<T>& model) : model_(model) {}

  bool is_linear() const { return model_.hessian.is_zero(); }

  /// The gradient at zero.
  const Buffer<T>& slope() const { return model_.scaled_q; }

  /// out = the Hessian times x.
  void curve(const Buffer<T>& x, Buffer<T>& out) const { model_.curve(x, out); }

  /// Returns the cost at x.
  T evaluate(const Buffer<T>& x, Buffer<T>& gradient) const {
    curve(x, gradient);
    const T value = ((gradient.array() / 2 + slope().array()) * x.array()).sum();
    gradient.array() += slope().array();
    return value;
  }

  template <class Stored>
  void add_hessian_to(Symmetric<Stored>& matrix) const {
    model_.hessian.add_to(matrix, model_.cost_scale, model_.column_scale.data());
  }

 private:
  const Model<T>& model_;
};

}  // namespace tallqp::detail
