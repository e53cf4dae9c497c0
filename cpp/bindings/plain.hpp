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

/// A problem's variables, rows and equalities.
struct Sizes {
  Index n;
  Index m;
  Index p;

  Index of(const detail::Field<double>& vector) const {
    return vector.is_of_rows() ? m : vector.kind == detail::FieldKind::equality ? p : n;
  }
};

/// From a tuple of the `fields`. False unless they are plain and make a problem.
inline bool view_plain_problem(PyObject* tuple, Problem<double>& problem) {
  if (!PyTuple_Check(tuple) || PyTuple_GET_SIZE(tuple) != Index(fields.size())) return false;
  PyObject* const* given = &PyTuple_GET_ITEM(tuple, 0);
  PlainArrays arrays;
  const Index n = arrays.vector(given[1], -1).size();
  problem.P = arrays.matrix(given[0], n);
  const MatrixView<double> G = arrays.matrix(given[2], n);
  problem.A = arrays.matrix(given[4], n);
  for (const auto& field : fields) {
    if (field.vector)
      problem.*field.vector = arrays.vector(*given, Sizes{n, G.rows(), problem.A.rows()}.of(field));
    ++given;
  }
  if (!arrays.are_plain()) return false;
  problem.G = G;
  return n > 0 && (problem.P.empty() || problem.P.rows() == n) &&
         problem.b.size() == problem.A.rows() &&
         (G.empty() || problem.h.size() + problem.h_lower.size() > 0);
}

/// From names and values. False unless all are plain vectors.
inline bool view_plain_changes(PyObject* changes, Sizes sizes, Problem<double>& changed) {
  PlainArrays arrays;
  PyObject* key = nullptr;
  PyObject* value = nullptr;
  for (Py_ssize_t place = 0; PyDict_Next(changes, &place, &key, &value) != 0;) {
    const auto name = py::handle(key).cast<std::string_view>();
    const auto field = std::find_if(fields.begin(), fields.end(),
                                    [&](const auto& known) { return name == known.name; });
    if (field == fields.end() || !field->vector) return false;
    changed.*field->vector = arrays.vector(value, sizes.of(*field));
  }
  return arrays.are_plain();
}

}  // namespace tallqp::python
