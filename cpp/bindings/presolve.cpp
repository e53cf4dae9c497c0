#include "presolve.hpp"

#include <algorithm>
#include <cstdint>
#include <utility>

#include "arrays.hpp"
#include "interpreter.hpp"
#include "tallqp/presolve/presolve.hpp"
#include "tallqp/verify/sparse_check.hpp"

namespace tallqp::python {
namespace {

using detail::Buffer;
using detail::RowGroup;
using detail::SparseProblem;

/// From (data, indices, indptr, rows, columns, by_rows).
detail::Compressed compressed_view(const char* name, const py::tuple& parts) {
  const bool is_wide = holds<std::int64_t>(parts[1]);
  const auto integers = [&](std::size_t k) {
    return is_wide ? borrow_array<std::int64_t>(parts[k], 1)
                   : borrow_array<std::int32_t>(parts[k], 1);
  };
  const detail::Compressed matrix{
      name,    parts[3].cast<Index>(), parts[4].cast<Index>(), parts[5].cast<bool>(),
      is_wide, integers(2).data(),     integers(1).data(),     vector_view(parts[0])};
  if (integers(2).size() != (matrix.by_rows ? matrix.rows : matrix.cols) + 1 ||
      integers(1).size() < matrix.values.size())
    detail::refuse("the arrays of the sparse ", name, " do not fit its shape");
  return matrix;
}

/// From (P, q, G, h, A, b, lb, ub, h_lower), whose shapes fit.
SparseProblem sparse_view(const py::tuple& arrays) {
  return {compressed_view("P", arrays[0]), vector_view(arrays[1]),
          compressed_view("G", arrays[2]), vector_view(arrays[3]),
          compressed_view("A", arrays[4]), vector_view(arrays[5]),
          vector_view(arrays[6]),          vector_view(arrays[7]),
          vector_view(arrays[8])};
}

py::object sums_to_array(const Buffer<detail::ExactSum<double>>& sums) {
  Buffer<double> values;
  for (const auto& sum : sums) values.push_back(sum.value());
  return copy_to_array(values.view());
}

/// Groups of rows are numbered: those of G, the equalities, the squares, and each budget's.
class BoundPresolve {
 public:
  /// It reads the matrices under the GIL, so that no thread changes them meanwhile.
  BoundPresolve(py::tuple arrays, bool eliminations, bool losses, bool guesses, bool vertex,
                double time_limit)
      : arrays_(std::move(arrays)),
        watch_(started(time_limit)),
        presolve_(validated(arrays_), {eliminations, losses, guesses}, vertex, watch_) {
    watch_.start(time_limit - watch_.seconds(), SignalCheck());
    released([&] { presolve_.reduce(); });
    watch_.stop();
  }

  bool has_guessed() const { return presolve_.has_guessed(); }

  py::array_t<Index> kept() const {
    return py::array_t<Index>(form().kept.size(), form().kept.data());
  }

  py::tuple columns() const {
    return py::make_tuple(sums_to_array(form().terms[0].a), copy_to_array(form().curvature.view()),
                          copy_to_array(form().lb.view()), copy_to_array(form().ub.view()));
  }

  py::list sizes() const {
    py::list counts;
    for (std::size_t k = 0; k < form().terms.size() + 2; ++k)
      counts.append(py::make_tuple(group(k).size(), form().count_entries(group(k))));
    return counts;
  }

  py::tuple budget(std::size_t k) const {
    const detail::TallTerm& term = form().terms.at(k + 1);
    return py::make_tuple(sums_to_array(term.a), term.limit.value());
  }

  py::list vectors(std::size_t k) const {
    py::list arrays;
    for (const Buffer<double>& values : group(k).vectors)
      arrays.append(copy_to_array(values.view()));
    return arrays;
  }

  py::array_t<double> dense_rows(std::size_t k) const {
    py::array_t<double> rows({group(k).size(), form().n()});
    double* out = rows.mutable_data();
    for (const RowGroup::Origin origin : group(k).origins) {
      std::fill_n(out, form().n(), 0.0);
      form().for_each_entry(origin, [&](Index j, double value) { out[j] = value; });
      out += form().n();
    }
    return rows;
  }

  py::tuple sparse_rows(std::size_t k) const {
    Buffer<double> values;
    Buffer<Index> columns;
    Buffer<Index> starts(1, 0);
    for (const RowGroup::Origin origin : group(k).origins) {
      form().for_each_entry(origin, [&](Index j, double value) {
        columns.push_back(j);
        values.push_back(value);
      });
      starts.push_back(values.size());
    }
    return py::make_tuple(copy_to_array(values.view()),
                          py::array_t<Index>(columns.size(), columns.data()),
                          py::array_t<Index>(starts.size(), starts.data()));
  }

  py::object lift_point(py::handle x, bool is_ray) const {
    return copy_to_array(presolve_.lift(sized(x, form().n()), is_ray).view());
  }

  py::tuple lift_multipliers(py::handle weights, py::handle x, py::handle lifted_x,
                             py::handle z_box, const py::list& by_group) const {
    const SparseProblem& given = presolve_.given();
    const VectorView<double> box = sized(z_box, form().n());
    detail::Slopes slopes =
        form().start_slopes(sized(weights, Index(form().terms.size())), sized(x, form().n()), box);
    for (std::size_t k = 0; k < by_group.size(); ++k)
      detail::TallForm::add_multipliers(group(k), sized(by_group[k], group(k).size()), slopes);
    presolve_.lift(slopes, sized(lifted_x, given.n()), box);
    return py::make_tuple(copy_to_array({slopes.of_rows.data(), given.rows()}),
                          copy_to_array({slopes.of_variables.data(), given.n()}));
  }

  static SparseProblem validated(const py::tuple& arrays) {
    const SparseProblem problem = sparse_view(arrays);
    problem.validate();
    return problem;
  }

  static VectorView<double> sized(py::handle values, Index length) {
    const VectorView<double> view = vector_view(values);
    if (view.size() != length)
      throw py::type_error("the core was given a vector of the wrong length");
    return view;
  }

 private:
  static detail::Watch started(double time_limit) {
    detail::Watch watch;
    watch.start(time_limit, nullptr);
    return watch;
  }

  const detail::TallForm& form() const { return presolve_.form(); }

  const RowGroup& group(std::size_t k) const {
    if (k > 2) return form().terms.at(k - 2).members;
    return k == 0 ? form().rows : k == 1 ? form().equalities : form().squares;
  }

  py::tuple arrays_;
  detail::Watch watch_;
  detail::Presolve presolve_;
};

py::tuple measure_sparse(const py::tuple& arrays, py::handle x, py::handle z, py::handle z_box,
                         const py::array_t<bool, py::array::c_style>& stayed, double tol) {
  const SparseProblem problem = sparse_view(arrays);
  const auto sized = BoundPresolve::sized;
  if (stayed.size() != problem.n()) throw py::type_error("the mask has the wrong length");
  detail::SparseCheck check(problem, sized(x, problem.n()), sized(z, problem.rows()));
  const detail::SparseQuality quality =
      check.measure(sized(z_box, problem.n()), tol, stayed.data());
  return py::make_tuple(quality.objective, quality.primal, quality.dual, quality.gap);
}

py::tuple prove_sparse_conflict(const py::tuple& arrays, py::handle z) {
  const SparseProblem problem = sparse_view(arrays);
  const Buffer<double> origin(problem.n(), 0.0);
  Buffer<double> z_box(problem.n());
  const double margin =
      detail::SparseCheck(problem, origin.view(), BoundPresolve::sized(z, problem.rows()))
          .prove_conflict(z_box.data());
  return py::make_tuple(margin, copy_to_array(z_box.view()));
}

double prove_sparse_descent(const py::tuple& arrays, py::handle ray) {
  const SparseProblem problem = sparse_view(arrays);
  const Buffer<double> zeros(problem.rows(), 0.0);
  return detail::SparseCheck(problem, BoundPresolve::sized(ray, problem.n()), zeros.view())
      .prove_descent();
}

}  // namespace

void bind_presolve(py::module_& module) {
  py::register_local_exception<detail::Halt>(module, "OutOfTime");
  py::class_<BoundPresolve>(module, "Presolve", py::module_local())
      .def(py::init<py::tuple, bool, bool, bool, bool, double>())
      .def("has_guessed", &BoundPresolve::has_guessed)
      .def("kept", &BoundPresolve::kept)
      .def("columns", &BoundPresolve::columns)
      .def("sizes", &BoundPresolve::sizes)
      .def("budget", &BoundPresolve::budget)
      .def("vectors", &BoundPresolve::vectors)
      .def("dense_rows", &BoundPresolve::dense_rows)
      .def("sparse_rows", &BoundPresolve::sparse_rows)
      .def("lift_point", &BoundPresolve::lift_point)
      .def("lift_multipliers", &BoundPresolve::lift_multipliers);
  module.def("validate_sparse", [](const py::tuple& arrays) { BoundPresolve::validated(arrays); });
  module.def("measure_sparse", &measure_sparse);
  module.def("prove_sparse_conflict", &prove_sparse_conflict);
  module.def("prove_sparse_descent", &prove_sparse_descent);
}

}  // namespace tallqp::python
