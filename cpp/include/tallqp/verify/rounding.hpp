// What the verifier puts down to rounding.
#pragma once

#include <algorithm>

#include "tallqp/linalg/compensated.hpp"
#include "tallqp/rows/sample.hpp"

namespace tallqp::detail {

/// What is left of a magnitude once the rounding of terms of total `size` is taken off.
template <class T>
T beyond_rounding(T magnitude, T size) {
  return std::max(magnitude - rounding<T> * size, T(0));
}

/// Multipliers come from a solve in another basis, and carry about this many roundings back.
template <class T>
inline constexpr T weak_roundings = 4;

/// How much a dual residual could change the cost over a unit move of the rows,
/// beyond its own rounding. Where columns nearly cancel, that is far more than its entries show.
/// Curvature holds x as a row does if it raises the gradient by 1 / `cost_weight` over a unit move.
template <class T>
T effect_along_weak_directions(const Model<T>& model, const Candidate<T>& point,
                               const ExactVector<T>& stationarity, T cost_weight,
                               Workers& workers) {
  Buffer<T> residual(model.n());
  Buffer<T> sizes(model.n());
  for (Index j = 0; j < model.n(); ++j) {
    residual[j] = stationarity[j].value() * model.column_scale[j];
    sizes[j] = stationarity[j].size * model.column_scale[j];
  }
  if (model.all_rows() < model.n()) cost_weight = std::max(cost_weight, model.cost_scale);
  // The move that changes the rows by 1, and the cost the most.
  Buffer<T> gradient;
  gradient = residual.array() / std::max(max_abs(residual), std::numeric_limits<T>::min());
  Buffer<T> move = gradient;
  model.is_dense ? void(find_weak_directions(model, cost_weight, workers).solve(move))
                 : solve_with_sparse_gram(model, point, cost_weight, workers.watch(), move);
  const T length = std::sqrt(std::abs(dot(move, gradient)));
  if (length > 0) move.array() /= length;
  const T size = (move.array().abs() * sizes.array()).sum();
  return beyond_rounding(dot(move, residual), weak_roundings<T> * size);
}

}  // namespace tallqp::detail
