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

using Entry = detail::BatchEntry<double>;
using Filler = std::function<void(Index, Entry&)>;

/// For `row_vectors[place]`, from a table of any strides. False unless that holds this type.
template <class Stored>
bool add_converter(py::handle array, std::size_t place, std::vector<Filler>& fillers) {
  if (!holds<Stored>(array)) return false;
  fillers.emplace_back([table = matrix_view<Stored>(array), place](Index k, Entry& entry) {
    detail::Buffer<double>& room = entry.room[place];
    room.resize(table.cols());
    for (Index i = 0; i < table.cols(); ++i) room[i] = double(table(k, i));
    entry.own.*detail::row_vectors<double>[place] = room.view();
  });
  return true;
}

/// For `row_vectors[place]`, from a table, or from a vector or a table, each problem's factor, and
/// the number of rows that it is for.
inline void add_row_filler(py::handle value, std::size_t place, Index count,
                           std::vector<Filler>& fillers) {
  const auto member = detail::row_vectors<double>[place];
  if (py::isinstance<py::tuple>(value)) {
    const auto parts = py::reinterpret_borrow<py::tuple>(value);
    fillers.emplace_back([place, factors = Table(parts[1], count), rows = parts[2].cast<Index>()](
                             Index k, Entry& entry) {
      entry.factors[place] = factors[k][0];
      entry.factored_rows = rows;
    });
    value = parts[0];
  }
  const auto array = py::reinterpret_borrow<py::array>(value);
  if (array.ndim() == 1) {
    fillers.emplace_back(
        [member, all = vector_view(array)](Index, Entry& entry) { entry.own.*member = all; });
  } else if (holds<double>(array) &&
             (array.shape(1) < 2 || array.strides(1) == Index(sizeof(double)))) {
    fillers.emplace_back([member, table = Table(array, count)](Index k, Entry& entry) {
      entry.own.*member = table[k];
    });
  } else if (array.shape(0) != count || !(add_converter<double>(array, place, fillers) ||
                                          add_converter<float>(array, place, fillers) ||
                                          add_converter<std::int64_t>(array, place, fillers) ||
                                          add_converter<std::int32_t>(array, place, fillers) ||
                                          add_converter<std::uint8_t>(array, place, fillers) ||
                                          add_converter<bool>(array, place, fillers))) {
    throw py::type_error("the core was given a table of the wrong type or shape");
  }
}

/// For the matrix `fields[place]`.
inline Filler matrix_filler(const py::array& array, std::size_t place, Index count) {
  if (!holds<double>(array) || array.shape(0) != count)
    throw py::type_error("the core was given a stack of the wrong type or shape");
  const auto step = [&](int axis) { return array.strides(axis) / Index(sizeof(double)); };
  const MatrixView<double> first(static_cast<const double*>(array.data()), array.shape(1),
                                 array.shape(2), step(1), step(2));
  return [first, place, stride = step(0)](Index k, Entry& entry) {
    const MatrixView<double> own(first.data() + k * stride, first.rows(), first.cols(),
                                 first.row_stride(), first.col_stride());
    if (place == 2) return void(entry.own.G = own);
    (place == 0 ? entry.own.P : entry.own.A) = own;
  };
}

/// From the arrays of `problem_view`, of which any may have a leading axis.
inline detail::Batch<double> batch_view(const py::tuple& arrays, Index count) {
  std::vector<Filler> fillers;
  py::list shared(arrays);
  for (std::size_t place = 0, of_rows = 0; place < fields.size(); ++place) {
    const py::handle value = arrays[place].ptr();
    const auto member = fields[place].vector;
    const bool is_own =
        py::isinstance<py::array>(value)
            ? py::reinterpret_borrow<py::array>(value).ndim() == (member != nullptr ? 2 : 3)
            : fields[place].is_of_rows() && !value.is_none();
    of_rows += fields[place].is_of_rows() ? 1 : 0;
    if (!is_own) continue;
    shared[place] = py::none();
    if (fields[place].is_of_rows()) {
      add_row_filler(value, of_rows - 1, count, fillers);
    } else if (member != nullptr) {
      fillers.emplace_back([member, table = Table(value, count)](Index k, Entry& entry) {
        entry.own.*member = table[k];
      });
    } else {
      fillers.push_back(matrix_filler(py::reinterpret_borrow<py::array>(value), place, count));
    }
  }
  return {count, problem_view(py::tuple(shared)), [fillers](Index k, Entry& entry) {
            for (const Filler& fill : fillers) fill(k, entry);
          }};
}

/// For x, z, y, z_box, violations, and the numbers of each result.
class BatchTables {
 public:
  BatchTables(const py::tuple& arrays, Index count) : tables_(tables_of(arrays, count)) {}

  void take(Index k, Result<double>& result, const detail::Buffer<Index>* rows) {
    if (rows != nullptr) {
      const std::scoped_lock lock(mutex_);
      listed[k] = {{rows->begin(), rows->end()}, std::exchange(result.z, {})};
    }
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
  /// The rows whose multipliers are listed, and those.
  std::map<Index, std::pair<std::vector<Index>, Vector<double>>> listed;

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
