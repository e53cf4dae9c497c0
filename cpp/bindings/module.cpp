// The extension module. It moves data and hooks across; tallqp/_core.pyi states its interface.
#include <pybind11/pybind11.h>

#include <chrono>
#include <cmath>
#include <cstddef>
#include <memory>
#include <stdexcept>
#include <string>
#include <utility>

#include "../library/engine.hpp"
#include "arrays.hpp"
#include "batch.hpp"
#include "interpreter.hpp"
#include "options.hpp"
#include "plain.hpp"
#include "results.hpp"
#include "tallqp/support/stretches.hpp"

namespace tallqp::python {
namespace {

using library::AskChunks;
using library::Engine;
using library::functions;

/// Set once, when the package is imported. It is never freed, as the interpreter may be gone first.
ResultMaker*& result_maker() {
  static ResultMaker* maker = nullptr;  // NOLINT
  return maker;
}

py::object to_python(Result<double>&& result) { return (*result_maker())(result); }

/// `hooks` is None, or the callback and the rule, either of which may be. They must outlive the
/// options.
Options<double> make_options(const py::dict& keywords, py::handle hooks = Py_None) {
  const py::handle callback = hooks.is_none() ? hooks : hooks[py::int_(0)].ptr();
  const py::handle rule = hooks.is_none() ? hooks : hooks[py::int_(1)].ptr();
  Options<double> options;
  if (!rule.is_none()) {
    options.custom_rule = [rule](const RuleState<double>& state, std::vector<Index>& rows) {
      const Gil gil;
      const py::array_t<Index, py::array::c_style> picked = call(
          rule, state.iteration, copy_to_array(state.slacks), state.error, state.duality_measure);
      rows.assign(picked.data(), picked.data() + picked.size());
    };
  }
  for (const auto& [key, value] : keywords) {
    set_option(options, key.cast<std::string_view>(), value);
  }
  options.interrupted = SignalCheck();
  options.print = [](const std::string& line) {
    const Gil gil;
    call(py::module_::import("tallqp._solving.hooks").attr("print_line"), line);
  };
  if (!callback.is_none()) {
    options.callback = [callback](const Iteration& record, VectorView<double> x) {
      const Gil gil;
      return call(callback, pack_records(&record, 1), copy_to_array(x)).cast<bool>();
    };
  }
  return options;
}

py::object solve_arrays(const py::tuple& arrays, const py::dict& keywords, const py::tuple& hooks,
                        py::handle x0) {
  return to_python(released(functions().solve_once, problem_view(arrays),
                            make_options(keywords, hooks), vector_view(x0)));
}

/// Runs a function's body for Python's C interface, which is far quicker to call than pybind11.
template <class Body>
PyObject* for_python(const Body& body) {
  try {
    return body().release().ptr();
  } catch (py::error_already_set& error) {
    error.restore();
  } catch (const std::exception&) {
    py::detail::try_translate_exceptions();
  }
  return nullptr;
}

/// Takes a tuple of the `fields`, and the options. Gives None if the arrays need the Python layer.
PyObject* solve_if_plain(PyObject* /*module*/, PyObject* const* arguments, Py_ssize_t count) {
  return for_python([&]() -> py::object {
    Problem<double> problem;
    if (count != 2 || !view_plain_problem(arguments[0], problem)) return py::none();
    const auto keywords = py::reinterpret_borrow<py::dict>(arguments[1]);
    return to_python(
        released(functions().solve_once, problem, make_options(keywords), VectorView<double>()));
  });
}

py::array_t<Index> to_index_array(const std::vector<Index>& indices) {
  return py::array_t<Index>(static_cast<Index>(indices.size()), indices.data());
}

/// Gives the results that `tables` cannot hold whole, and if it `lists_multipliers` the optima's
/// rows and multipliers, both by their places.
py::tuple solve_batch(const py::tuple& arrays, const py::dict& keywords, Index count,
                      const py::tuple& tables, bool lists_multipliers) {
  BatchTables results(tables, count);
  detail::Batch<double> batch = batch_view(arrays, count);
  batch.lists_multipliers = lists_multipliers;
  released(functions().solve_batch, batch, make_options(keywords),
           [&](Index k, Result<double>& result, const detail::Buffer<Index>* rows) {
             results.take(k, result, rows);
           });
  py::dict unusual;
  for (auto& [k, result] : results.unusual) unusual[py::int_(k)] = to_python(std::move(result));
  py::dict listed;
  for (auto& [k, parts] : results.listed)
    listed[py::int_(k)] =
        py::make_tuple(to_index_array(std::exchange(parts.first, {})), to_array(parts.second));
  return py::make_tuple(unusual, listed);
}

/// `optima` is (x, z, z_box), `cotangents` is for (x, z, y, z_box), and `tables` takes the
/// gradients. A problem whose x is NaN is passed over.
void differentiate_batch(const py::tuple& arrays, const py::tuple& optima,
                         const py::tuple& cotangents, Index threads, const py::tuple& tables) {
  const MatrixView<double> points = matrix_view(optima[0]);
  const detail::Batch<double> batch = batch_view(arrays, points.rows());
  const std::vector<Table> at = tables_of(optima, batch.count);
  const std::vector<Table> of = tables_of(cotangents, batch.count);
  const GradientTables found(tables, batch.count);
  const auto work = [&](Index first, Index last, const std::function<bool()>& interrupted, Index) {
    for (Index k = first; k < last && !interrupted(); ++k) {
      if (std::isnan(points(k, 0))) continue;
      Entry entry;
      entry.own = batch.shared;
      batch.fill(k, entry);
      entry.multiply_out();
      found.take(k, functions().gradients(entry.own, {at[0][k], at[1][k], at[2][k]},
                                          {of[0][k], of[1][k], of[2][k], of[3][k]}));
    }
  };
  const auto each = detail::cube(double(points.cols()));
  released([&] { detail::share_out(batch.count, each, threads, SignalCheck(), work); });
}

/// `oracle(x)` gives (G, h, includes_worst), or None if it ran out of time.
py::tuple solve_arrays_on_demand(const py::tuple& arrays, const py::dict& keywords,
                                 const py::tuple& hooks, py::handle x0, py::handle oracle) {
  const RowOracle<double> relay = [oracle](VectorView<double> x, RowBatch<double>& batch) {
    const Gil gil;
    const py::object answer = call(oracle, copy_to_array(x));
    batch.incomplete = answer.is_none();
    if (batch.incomplete) return;
    const py::tuple parts = answer;
    const MatrixView<double> rows = matrix_view(parts[0]);
    const VectorView<double> sides = vector_view(parts[1]);
    batch.includes_worst = parts[2].cast<bool>();
    batch.h.assign(sides.data(), sides.data() + sides.size());
    for (Index i = 0; i < rows.rows(); ++i) {
      for (Index j = 0; j < rows.cols(); ++j) batch.G.push_back(rows(i, j));
    }
  };
  OracleResult<double> result = released(functions().solve_with_oracle, problem_view(arrays), relay,
                                         make_options(keywords, hooks), vector_view(x0));
  return py::make_tuple(to_python(std::move<Result<double>&>(result)),
                        copy_to_array({result.G.data(), result.G.size()}), to_array(result.h),
                        to_index_array(result.origins), result.rounds);
}

py::tuple nearest_rows(const py::tuple& arrays, Index quota) {
  std::vector<Index> rows;
  std::vector<double> slacks;
  released(functions().find_nearest_rows, problem_view(arrays), quota, rows, slacks);
  return py::make_tuple(to_index_array(rows), copy_to_array(slacks));
}

/// `ask(query)` gives a list of the chunks' answers, which is empty if time ran out.
py::tuple solve_arrays_in_chunks(const py::tuple& arrays, const py::dict& keywords,
                                 const py::tuple& hooks, py::handle x0, Index m, py::handle ask) {
  const AskChunks relay = [ask](const std::vector<double>& query) {
    const Gil gil;
    std::vector<std::vector<double>> answers;
    for (const py::handle item : call(ask, copy_to_array(query))) {
      const VectorView<double> numbers = vector_view(item);
      answers.emplace_back(numbers.data(), numbers.data() + numbers.size());
    }
    return answers;
  };
  std::vector<Index> rows;
  Result<double> result = released(functions().solve_in_chunks, problem_view(arrays), m, relay,
                                   make_options(keywords, hooks), vector_view(x0), rows);
  return py::make_tuple(to_python(std::move(result)), to_index_array(rows));
}

/// Takes the changes by name, and n, m and p. Gives False if they need the Python layer. They are
/// too small to give up the GIL for.
PyObject* update_if_plain(PyObject* self, PyObject* const* arguments, Py_ssize_t count) {
  return for_python([&]() -> py::object {
    constexpr Index most_rows = 100'000;  // An update of more takes long enough to block others.
    if (count != 4 || !PyDict_Check(arguments[0])) return py::bool_(false);
    const auto size = [&](int place) { return py::handle(arguments[place]).cast<Index>(); };
    const Sizes sizes{size(1), size(2), size(3)};
    Problem<double> changes;
    const bool is_plain = sizes.m <= most_rows && view_plain_changes(arguments[0], sizes, changes);
    if (is_plain) py::handle(self).cast<Engine&>().update(changes);
    return py::bool_(is_plain);
  });
}

PyObject* solve_again(PyObject* self, PyObject* x0) {
  return for_python([&] {
    return to_python(released(&Engine::solve, py::handle(self).cast<Engine&>(), vector_view(x0)));
  });
}

template <class Function>
PyMethodDef quick_method(const char* name, Function function, int convention) {
  return {name, reinterpret_cast<PyCFunction>(reinterpret_cast<void (*)()>(function)), convention,
          nullptr};
}

/// Gives a result with the solution, the vectors, the budgets' parts, and whether the solution is
/// degenerate.
py::tuple gradients(Engine& engine, py::handle dx) {
  Result<double> optimum;
  Gradients<double> found = released(&Engine::gradients, engine, vector_view(dx), optimum);
  py::list vectors;
  for (const auto& field : fields) {
    if (field.gradient != nullptr) vectors.append(to_array(found.*field.gradient));
  }
  py::list budgets;
  for (auto& budget : found.budgets)
    budgets.append(py::make_tuple(to_array(budget.h), to_array(budget.penalty), budget.limit));
  return py::make_tuple(to_python(std::move(optimum)), vectors, budgets, found.degenerate);
}

/// Python's Solver makes threads take turns, and keeps G and the hooks alive where the garbage
/// collector can see them.
void bind_engine(py::module_& module) {
  py::class_<Engine> bound(module, "Solver", py::module_local());
  bound.def(py::init([](const py::tuple& arrays, const py::dict& keywords, const py::tuple& hooks,
                        bool is_modelled) {
    return released(functions().make_engine, problem_view(arrays), make_options(keywords, hooks),
                    is_modelled);
  }));
  static std::array quick = {quick_method("solve", solve_again, METH_O),
                             quick_method("update_if_plain", update_if_plain, METH_FASTCALL)};
  for (PyMethodDef& method : quick) {
    bound.attr(method.ml_name) =
        checked(PyDescr_NewMethod(reinterpret_cast<PyTypeObject*>(bound.ptr()), &method));
  }
  bound.def("presolved_result", [](Engine& engine) {
    std::optional<Result<double>> result = released(&Engine::presolved_result, engine);
    return result ? to_python(std::move(*result)) : py::none();
  });
  bound.def("update", [](Engine& engine, const py::tuple& arrays) {
    released(&Engine::update, engine, problem_view(arrays));
  });
  bound.def("add_rows", [](Engine& engine, const py::tuple& arrays) {
    released(&Engine::add_rows, engine, problem_view(arrays));
  });
  bound.def("set_options", [](Engine& engine, const py::dict& keywords, const py::tuple& hooks) {
    engine.set_options(make_options(keywords, hooks));
  });
  bound.def("gradients", &gradients);
}

}  // namespace

PYBIND11_MODULE(_core, module) {
  // It is both: the input is what has to change, and memory is the reason.
  const py::tuple bases =
      py::make_tuple(py::handle(PyExc_MemoryError), py::handle(PyExc_ValueError));
  py::register_local_exception<TooLarge>(module, "TooLargeError", bases).doc() =
      "The work cannot fit in memory. It is both a MemoryError and a ValueError.";

  wait_for_solves_at_exit();
  module.def("make_results_like",
             [](const py::object& blank, py::tuple statuses, py::object certify) {
               result_maker() = new ResultMaker(blank, std::move(statuses), std::move(certify));
             });
  bind_engine(module);
  module.def("solve", &solve_arrays);
  static PyMethodDef plain = quick_method("solve_if_plain", solve_if_plain, METH_FASTCALL);
  module.attr(plain.ml_name) = checked(PyCFunction_New(&plain, nullptr));
  module.def("solve_batch", &solve_batch);
  module.def("differentiate_batch", &differentiate_batch);
  module.def("solve_on_demand", &solve_arrays_on_demand);
  module.def("solve_in_chunks", &solve_arrays_in_chunks);
  module.def("answer_query", [](const py::tuple& arrays, Index first, py::handle query) {
    const std::vector<double> answer =
        released(functions().answer_query, problem_view(arrays), first, vector_view(query));
    return copy_to_array(answer);
  });
  module.def("assess_rows", [](const py::tuple& arrays) {
    Vector<double> found = released(functions().assess_rows, problem_view(arrays));
    return to_array(found);
  });
  module.def("nearest_rows", &nearest_rows);
  module.def("validate", [](const py::tuple& arrays, bool rows) {
    functions().validate(problem_view(arrays), rows);
  });
  module.def("describe_fields", [] {
    constexpr std::array kinds = {"matrix", "variable", "equality", "side", "price"};
    py::dict described;
    for (const auto& field : fields) described[field.name] = kinds.at(std::size_t(field.kind));
    return described;
  });
  module.def("describe_build", [] {
    constexpr std::array kernels = {"portable", "NEON", "AVX2", "AVX-512"};
#ifdef __clang__
    const char* compiler = __VERSION__;
#else
    const char* compiler = "GCC " __VERSION__;
#endif
    return py::make_tuple(compiler, kernels.at(std::size_t(detail::best_simd())));
  });
  module.def("describe_options", &describe_options);
  module.def("check_options", [](const py::dict& keywords) { make_options(keywords).validate(); });
  module.def("iteration_times", [](Index n, Index m, double entries, bool is_smooth) {
    const auto [dense, sparse] = functions().iteration_times(n, m, entries, is_smooth);
    return py::make_tuple(dense, sparse);
  });
  module.def("limit_kernel_width", functions().limit_kernel_width);
  module.def("usable_memory", &detail::usable_memory);
  module.def("threads_for", &detail::threads_for);
  module.def("limit_dense_retry", functions().limit_dense_retry);
}

}  // namespace tallqp::python
