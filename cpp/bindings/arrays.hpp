// Views of NumPy arrays that the Python layer has already brought to an accepted type and shape.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <algorithm>
#include <array>
#include <memory>
#include <utility>

#include "tallqp/model/fields.hpp"
#include "tallqp/sources/owned.hpp"

namespace tallqp::python {

namespace py = pybind11;

/// Takes over what a function of Python's C interface made.
inline py::object checked(PyObject* made) {
  if (made == nullptr) throw py::error_already_set();
  return py::reinterpret_steal<py::object>(made);
}

inline PyObject* float64() {
  static PyObject* const type = py::dtype::of<double>().release().ptr();  // NOLINT
  return type;
}

template <class T>
bool holds(py::handle value) {
  return py::isinstance<py::array>(value) &&
         py::reinterpret_borrow<py::array>(value).dtype().normalized_num() ==
             py::dtype::num_of<T>();
}

template <class T>
py::array borrow_array(py::handle value, int dimensions) {
  if (!holds<T>(value) || py::reinterpret_borrow<py::array>(value).ndim() != dimensions) {
    throw py::type_error("the core was given an array of the wrong type or shape");
  }
  return py::reinterpret_borrow<py::array>(value);
}

inline VectorView<double> vector_view(py::handle value) {
  if (value.is_none()) return {};
  const py::array array = borrow_array<double>(value, 1);
  if (array.size() > 1 && array.strides(0) != Index(sizeof(double)))
    throw py::type_error("a vector is not contiguous");
  return {static_cast<const double*>(array.data()), array.size()};
}

template <class T = double>
MatrixView<T> matrix_view(py::handle value) {
  if (value.is_none()) return {};
  const py::array array = borrow_array<T>(value, 2);
  const auto stride = [&](int axis) { return array.strides(axis) / Index(sizeof(T)); };
  return {static_cast<const T*>(array.data()), array.shape(0), array.shape(1), stride(0),
          stride(1)};
}

/// From (data, indices, indptr, the length of the other axis, whether that is the columns').
/// Compressed columns are copied.
template <class Integer>
Rows<double> sparse_view(const py::tuple& parts) {
  const VectorView<double> values = vector_view(parts[0]);
  const py::array columns = borrow_array<Integer>(parts[1], 1);
  const py::array starts = borrow_array<Integer>(parts[2], 1);
  const Index rows = starts.size() - 1;
  const auto* row_starts = static_cast<const Integer*>(starts.data());
  if (rows < 0 || row_starts[rows] > std::min<Index>(values.size(), columns.size())) {
    detail::refuse("the row starts of a sparse matrix point past its entries");
  }
  const SparseView<double, Integer> view{rows, parts[3].cast<Index>(), row_starts,
                                         static_cast<const Integer*>(columns.data()),
                                         values.data()};
  const Rows<double> checked_rows = view;
  return parts[4].cast<bool>() ? checked_rows : Rows<double>(detail::copy_transposed(view));
}

/// From an array with three axes.
template <class Stored, class Entry = Stored>
Rows<double> sliced_view(py::handle value) {
  const py::array array = borrow_array<Entry>(value, 3);
  const auto stride = [&](int axis) { return array.strides(axis) / Index(sizeof(Stored)); };
  return Rows<double>(std::make_shared<detail::SlicedRows<double, Stored>>(
      static_cast<const Stored*>(array.data()),
      std::array<Index, 3>{array.shape(0), array.shape(1), array.shape(2)},
      std::array<Index, 3>{stride(0), stride(1), stride(2)},
      std::is_same_v<Entry, Stored> ? 1 : 2));
}

inline Rows<double> rows_view(py::handle value) {
  if (holds<std::complex<double>>(value)) return sliced_view<double, std::complex<double>>(value);
  if (holds<std::complex<float>>(value)) return sliced_view<float, std::complex<float>>(value);
  if (py::isinstance<py::array>(value) && py::reinterpret_borrow<py::array>(value).ndim() == 3)
    return holds<float>(value) ? sliced_view<float>(value) : sliced_view<double>(value);
  if (py::isinstance<py::tuple>(value)) {
    const auto parts = py::reinterpret_borrow<py::tuple>(value);
    return holds<std::int32_t>(parts[1]) ? sparse_view<std::int32_t>(parts)
                                         : sparse_view<std::int64_t>(parts);
  }
  if (holds<float>(value)) return matrix_view<float>(value);
  return matrix_view<double>(value);
}

inline constexpr const auto& fields = detail::fields<double>;

/// From the `fields`, the budgets, each (G, h, penalty, a, limit), and the cones, each (F, f, c,
/// d).
inline Problem<double> problem_view(const py::tuple& arrays) {
  Problem<double> problem;
  for (std::size_t place = 0; place < fields.size(); ++place) {
    if (const auto member = fields[place].vector) problem.*member = vector_view(arrays[place]);
  }
  const auto take = [](py::handle value, MatrixView<double>& dense, Rows<double>& sparse) {
    py::isinstance<py::tuple>(value) ? void(sparse = rows_view(value))
                                     : void(dense = matrix_view(value));
  };
  take(arrays[0], problem.P, problem.sparse_P);
  problem.G = rows_view(arrays[2]);
  take(arrays[4], problem.A, problem.sparse_A);
  for (const py::handle item : arrays[fields.size()]) {
    const auto parts = py::reinterpret_borrow<py::tuple>(item);
    problem.budgets.push_back({rows_view(parts[0]), vector_view(parts[1]), vector_view(parts[2]),
                               vector_view(parts[3]), parts[4].cast<double>()});
  }
  for (const py::handle item : arrays[fields.size() + 1]) {
    const auto parts = py::reinterpret_borrow<py::tuple>(item);
    problem.cones.push_back(
        {rows_view(parts[0]), matrix_view(parts[1]), rows_view(parts[2]), vector_view(parts[3])});
  }
  return problem;
}

inline py::object copy_to_array(VectorView<double> values) {
  const py::detail::npy_api& numpy = py::detail::npy_api::get();
  const Py_intptr_t size = values.size();
  py::object array = checked(numpy.PyArray_NewFromDescr_(numpy.PyArray_Type_,
                                                         py::handle(float64()).inc_ref().ptr(), 1,
                                                         &size, nullptr, nullptr, 0, nullptr));
  std::copy_n(values.data(), size,
              reinterpret_cast<double*>(py::detail::array_proxy(array.ptr())->data));
  return array;
}

/// A long array changes owner instead of being copied. A matrix becomes flat.
template <class Array>
py::object to_array(Array& values) {
  if (values.size() < 4096) return copy_to_array({values.data(), values.size()});
  auto owned = std::make_unique<Array>(std::move(values));
  const py::capsule owner(
      owned.get(), [](void* held) { std::default_delete<Array>()(static_cast<Array*>(held)); });
  const Array* held = owned.release();
  return py::array_t<double>(held->size(), held->data(), owner);
}

}  // namespace tallqp::python
