// What a named method cannot take.
#pragma once

#include "tallqp/methods/interior_newton.hpp"

namespace tallqp::detail {

template <class T>
bool has_equalities(const Problem<T>& problem) {
  bool found = !problem.A.empty();
  for (Index i = 0; i < problem.G.rows(); ++i) found = found || row_limits(problem, i).fixed();
  for (Index j = 0; j < problem.q.size(); ++j) found = found || variable_limits(problem, j).fixed();
  return found;
}

template <class T>
void require_suitable_method(const Problem<T>& problem, Index rows, Method method) {
  const bool takes_soft_rows =
      method == Method::automatic || method == Method::mehrotra || method == Method::affine_scaling;
  if (has_soft_rows(problem) && !takes_soft_rows) {
    refuse("method ", name(method), " takes no soft rows; use auto, mehrotra or affine-scaling");
  }
  if (method == Method::interior_newton && rows > InteriorNewton<T>::most_rows) {
    refuse("method interior-newton takes at most ", InteriorNewton<T>::most_rows,
           " rows in G, not ", rows);
  }
  if (method == Method::sphere && has_equalities(problem)) {
    refuse("method sphere takes no equalities or fixed variables, which leave no room for a ball");
  }
}

}  // namespace tallqp::detail
