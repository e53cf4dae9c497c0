// The short way in for small arrays that are exactly what the Python layer's checks and conversions
// would leave. Those can outlast the solve of a small problem.
#pragma once

#include <string_view>

#include "arrays.hpp"

namespace tallqp::python {

/// Collects views, and notes whether every array was plain. None stands for an absent one.
class PlainArrays {
 public:
  bool are_plain() const { return plain_; }

  /// A `length` of -1 is any.
  VectorView<double> vector(PyObject* value, Index length) {
    const auto* array = open(value, 1);
    if (array == nullptr) return {};
    plain_ = plain_ && array->strides[0] == Index(sizeof(double)) &&
             (length < 0 || array->dimensions[0] == length);
    return {reinterpret_cast<const double*>(array->data), array->dimensions[0]};
  }

  MatrixView<double> matrix(PyObject* value, Index columns) {
    const auto* array = open(value, 2);
    if (array == nullptr) return {};
    plain_ = plain_ && array->dimensions[1] == columns;
    const auto stride = [&](int axis) { return array->strides[axis] / Index(sizeof(double)); };
    return {reinterpret_cast<const double*>(array->data), array->dimensions[0],
            array->dimensions[1], stride(0), stride(1)};
  }

 private:
  const py::detail::PyArray_Proxy* open(PyObject* value, int dimensions) {
    constexpr Index most_entries = 100'000;  // Beyond them the Python layer's time does not show.
    if (value == Py_None) return nullptr;
    const auto* array = py::detail::array_proxy(value);
    plain_ = plain_ && Py_TYPE(value) == py::detail::npy_api::get().PyArray_Type_ &&
             array->descr == float64() && array->nd == dimensions &&
             py::detail::check_flags(value, py::detail::npy_api::NPY_ARRAY_ALIGNED_) &&
             array->dimensions[0] > 0 &&
             array->dimensions[0] * (dimensions == 2 ? array->dimensions[1] : 1) <= most_entries;
    return plain_ ? array : nullptr;
  }

  bool plain_ = true;
};

/// From P, q, G, h, A, b, lb, ub, h_lower, penalty and quadratic_penalty. False unless they are
/// plain and make a problem.
inline bool view_plain_problem(PyObject* const* given, Problem<double>& problem) {
  PlainArrays arrays;
  problem.q = arrays.vector(given[1], -1);
  const Index n = problem.q.size();
  problem.P = arrays.matrix(given[0], n);
  const MatrixView<double> G = arrays.matrix(given[2], n);
  problem.h = arrays.vector(given[3], G.rows());
  problem.A = arrays.matrix(given[4], n);
  problem.b = arrays.vector(given[5], problem.A.rows());
  problem.lb = arrays.vector(given[6], n);
  problem.ub = arrays.vector(given[7], n);
  problem.h_lower = arrays.vector(given[8], G.rows());
  problem.penalty = arrays.vector(given[9], G.rows());
  problem.quadratic_penalty = arrays.vector(given[10], G.rows());
  if (!arrays.are_plain()) return false;
  problem.G = G;
  return n > 0 && (problem.P.empty() || problem.P.rows() == n) &&
         problem.b.size() == problem.A.rows() &&
         (G.empty() || problem.h.size() + problem.h_lower.size() > 0);
}

/// From names and values, for n variables, m rows and p equalities. False unless all are plain, and
/// are the cost's slope or sides.
inline bool view_plain_changes(PyObject* changes, Index n, Index m, Index p,
                               Problem<double>& changed) {
  PlainArrays arrays;
  PyObject* key = nullptr;
  PyObject* value = nullptr;
  for (Py_ssize_t place = 0; PyDict_Next(changes, &place, &key, &value) != 0;) {
    const auto name = py::handle(key).cast<std::string_view>();
    const auto take = [&](std::string_view wanted, VectorView<double>& view, Index length) {
      if (name == wanted) view = arrays.vector(value, length);
      return name == wanted;
    };
    if (!(take("q", changed.q, n) || take("h", changed.h, m) || take("b", changed.b, p) ||
          take("lb", changed.lb, n) || take("ub", changed.ub, n) ||
          take("h_lower", changed.h_lower, m)))
      return false;
  }
  return arrays.are_plain();
}

}  // namespace tallqp::python
