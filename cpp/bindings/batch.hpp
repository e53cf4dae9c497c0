// Views of a batch's arrays, and of the tables that its results go to, a row for each problem.
#pragma once

#include <algorithm>
#include <array>
#include <atomic>
#include <functional>
#include <map>
#include <mutex>
#include <utility>
#include <vector>

#include "arrays.hpp"
#include "tallqp/gradients.hpp"
#include "tallqp/model/batch.hpp"
#include "tallqp/result.hpp"

namespace tallqp::python {

/// An array whose rows are contiguous. It needs no GIL once it is made.
class Table {
 public:
  Table(py::handle array, Index count) : view_(matrix_view(array)) {
    const bool is_scattered = view_.cols() > 1 && view_.col_stride() != 1;
    if (view_.rows() != count || (count > 0 && is_scattered))
      throw py::type_error("the core was given a table of the wrong shape");
  }

  VectorView<double> operator[](Index k) const {
    return {view_.data() + k * view_.row_stride(), view_.cols()};
  }

  /// Other than a whole row of values leaves it as it is.
  void set(Index k, VectorView<double> values) const {
    if (values.size() == view_.cols())
      std::copy_n(values.data(), values.size(), const_cast<double*>((*this)[k].data()));
  }

 private:
  MatrixView<double> view_;
};

inline std::vector<Table> tables_of(const py::tuple& arrays, Index count) {
  std::vector<Table> tables;
  for (const py::handle array : arrays) tables.emplace_back(array, count);
  return tables;
}

/// From the arrays of `problem_view`, of which any may have a leading axis.
inline detail::Batch<double> batch_view(const py::tuple& arrays, Index count) {
  using Data = Problem<double>;
  std::vector<std::function<void(Index, Data&)>> fillers;
  py::list shared(arrays);
  for (std::size_t place = 0; place < fields.size(); ++place) {
    if (!py::isinstance<py::array>(arrays[place])) continue;
    const auto array = py::reinterpret_borrow<py::array>(arrays[place]);
    if (array.ndim() != (fields[place].vector != nullptr ? 2 : 3)) continue;
    shared[place] = py::none();
    if (fields[place].vector != nullptr) {
      fillers.emplace_back([member = fields[place].vector, table = Table(array, count)](
                               Index k, Data& problem) { problem.*member = table[k]; });
      continue;
    }
    if (!holds<double>(array) || array.shape(0) != count)
      throw py::type_error("the core was given a stack of the wrong type or shape");
    const auto step = [&](int axis) { return array.strides(axis) / Index(sizeof(double)); };
    const MatrixView<double> first(static_cast<const double*>(array.data()), array.shape(1),
                                   array.shape(2), step(1), step(2));
    fillers.emplace_back([first, place, stride = step(0)](Index k, Data& problem) {
      const MatrixView<double> own(first.data() + k * stride, first.rows(), first.cols(),
                                   first.row_stride(), first.col_stride());
      if (place == 2) return void(problem.G = own);
      (place == 0 ? problem.P : problem.A) = own;
    });
  }
  return {count, problem_view(py::tuple(shared)), [fillers](Index k, Data& problem) {
            for (const auto& fill : fillers) fill(k, problem);
          }};
}

/// For x, z, y, z_box, violations, and the numbers of each result.
class BatchTables {
 public:
  BatchTables(const py::tuple& arrays, Index count) : tables_(tables_of(arrays, count)) {}

  void take(Index k, Result<double>& result) {
    const double numbers[] = {
        double(int(result.status)), double(int(result.method)), double(result.iterations),
        result.objective,           result.primal_residual,     result.dual_residual,
        result.duality_gap,         result.setup_time,          result.solve_time};
    auto table = tables_.begin();
    for (const auto* values : {&result.x, &result.z, &result.y, &result.z_box, &result.violations})
      (table++)->set(k, *values);
    table->set(k, {numbers, Index(std::size(numbers))});
    // The first optimum lends the others its message.
    const bool is_usual =
        result.status == Status::optimal && result.budget_z.empty() && result.cone_z.empty();
    if (is_usual && has_optimum_.exchange(true)) return;
    const std::scoped_lock lock(mutex_);
    unusual.emplace(k, std::move(result));
  }

  std::map<Index, Result<double>> unusual;

 private:
  std::vector<Table> tables_;
  std::atomic<bool> has_optimum_{false};
  std::mutex mutex_;
};

/// For the `fields` that are vectors. One without columns is not wanted.
class GradientTables {
 public:
  GradientTables(const py::tuple& arrays, Index count) : tables_(tables_of(arrays, count)) {}

  void take(Index k, const Gradients<double>& gradients) const {
    auto table = tables_.begin();
    for (const auto& field : fields) {
      if (field.gradient != nullptr) (table++)->set(k, gradients.*field.gradient);
    }
  }

 private:
  std::vector<Table> tables_;
};

}  // namespace tallqp::python
