// The extension module. It moves data and hooks across; tallqp/_core.pyi states its interface.
#include <pybind11/pybind11.h>

#include <chrono>
#include <cstddef>
#include <memory>
#include <string>
#include <utility>

#include "arrays.hpp"
#include "engine.hpp"
#include "interpreter.hpp"
#include "options.hpp"

namespace tallqp::python {
namespace {

/// Python unpacks records only if somebody looks at them.
py::bytes pack_records(const Iteration* records, std::size_t count) {
  py::bytes packed(nullptr, count * 10 * sizeof(double));
  char* out = PyBytes_AS_STRING(packed.ptr());
  for (const Iteration* it = records; it != records + count; ++it) {
    const double fields[] = {double(it->iteration),
                             double(int(it->method)),
                             it->objective,
                             it->primal_residual,
                             it->dual_residual,
                             it->duality_gap,
                             it->primal_step,
                             it->dual_step,
                             double(it->working_set_size),
                             it->seconds};
    std::memcpy(out, fields, sizeof fields);
    out += sizeof fields;
  }
  return packed;
}

py::list to_python(std::vector<Vector<double>>& vectors) {
  py::list arrays;
  for (Vector<double>& values : vectors) arrays.append(to_array(values));
  return arrays;
}

py::object to_python(std::optional<Certificate<double>>& certificate) {
  if (!certificate) return py::none();
  py::list conflicts;
  for (const Conflict& conflict : certificate->conflicts) {
    conflicts.append(py::make_tuple(int(conflict.side), conflict.index));
  }
  return py::make_tuple(to_array(certificate->x), to_array(certificate->z),
                        to_array(certificate->y), to_array(certificate->z_box), conflicts,
                        to_array(certificate->budget_multipliers),
                        to_python(certificate->budget_z));
}

py::tuple to_python(Result<double>& result) {
  py::object violations = py::none();
  if (result.violations.size() > 0) violations = to_array(result.violations);
  py::object budgets = py::none();
  if (!result.budget_z.empty())
    budgets = py::make_tuple(to_array(result.budget_multipliers), to_array(result.budget_values),
                             to_python(result.budget_z));
  return py::make_tuple(
      int(result.status), to_python(result.certificate), to_array(result.x), to_array(result.z),
      to_array(result.y), to_array(result.z_box), violations, result.objective, result.iterations,
      name(result.method), result.primal_residual, result.dual_residual, result.duality_gap,
      result.setup_time, result.solve_time,
      pack_records(result.history.data(), result.history.size()), budgets, result.message);
}

/// Runs Python's signal handlers now and then; taking the GIL at every poll would be slow.
class SignalCheck {
  using Clock = std::chrono::steady_clock;

 public:
  bool operator()() {
    if (is_shutting_down()) return true;
    const Clock::time_point now = Clock::now();
    // The first poll only starts the clock, so a short solve never takes the GIL.
    if (next_ != Clock::time_point() && now < next_) return false;
    if (std::exchange(next_, now + std::chrono::milliseconds(50)) == Clock::time_point())
      return false;
    const Gil gil;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
    return false;
  }

 private:
  Clock::time_point next_;
};

/// `hooks` is (callback, rule), either of which may be None. They must outlive the options.
Options<double> make_options(const py::dict& keywords, const py::tuple& hooks) {
  const py::handle callback = hooks[0];
  const py::handle rule = hooks[1];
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

py::tuple solve_arrays(const py::tuple& arrays, const py::dict& keywords, const py::tuple& hooks,
                       py::handle x0) {
  const Options<double> options = make_options(keywords, hooks);
  const Problem<double> problem = problem_view(arrays);
  const VectorView<double> start = vector_view(x0);
  Result<double> result = released([&] { return solve_once(problem, options, start); });
  return to_python(result);
}

/// None if the arrays need the Python layer, whose checks can outlast the solve of a small problem.
py::object solve_if_plain(const py::tuple& arrays, const py::dict& keywords) {
  if (!is_small_and_plain(arrays)) return py::none();
  return solve_arrays(arrays, keywords, py::make_tuple(py::none(), py::none()), py::none());
}

py::array_t<Index> to_index_array(const std::vector<Index>& indices) {
  return py::array_t<Index>(static_cast<Index>(indices.size()), indices.data());
}

/// `oracle(x)` gives (G, h, includes_worst), or None if it ran out of time.
py::tuple solve_arrays_on_demand(const py::tuple& arrays, const py::dict& keywords,
                                 const py::tuple& hooks, py::handle x0, py::handle oracle) {
  const Options<double> options = make_options(keywords, hooks);
  const Problem<double> problem = problem_view(arrays);
  const VectorView<double> start = vector_view(x0);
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
  OracleResult<double> result =
      released([&] { return solve_with_oracle(problem, relay, options, start); });
  return py::make_tuple(to_python(result), copy_to_array({result.G.data(), result.G.size()}),
                        to_array(result.h), to_index_array(result.origins), result.rounds);
}

py::tuple nearest_rows(const py::tuple& arrays, Index quota) {
  const Problem<double> problem = problem_view(arrays);
  std::vector<Index> rows;
  std::vector<double> slacks;
  released([&] { find_nearest_rows(problem, quota, rows, slacks); });
  return py::make_tuple(to_index_array(rows), copy_to_array(slacks));
}

/// `ask(query)` gives a list of the chunks' answers, which is empty if time ran out.
py::tuple solve_arrays_in_chunks(const py::tuple& arrays, const py::dict& keywords,
                                 const py::tuple& hooks, Index m, py::handle ask) {
  const Options<double> options = make_options(keywords, hooks);
  const Problem<double> problem = problem_view(arrays);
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
  Result<double> result =
      released([&] { return solve_in_chunks(problem, m, relay, options, rows); });
  return py::make_tuple(to_python(result), to_index_array(rows));
}

py::array_t<double> answer_chunk(const py::tuple& arrays, Index first, py::handle query) {
  const Problem<double> chunk = problem_view(arrays);
  const VectorView<double> asked = vector_view(query);
  const std::vector<double> answer = released([&] { return answer_query(chunk, first, asked); });
  return copy_to_array(answer);
}

void bind_solver(py::module_& module) {
  // Python's Solver keeps G and the hooks alive, where the garbage collector can see them.
  py::class_<Engine>(module, "Solver", py::module_local())
      .def(py::init([](const py::tuple& arrays, const py::dict& keywords, const py::tuple& hooks) {
        const Options<double> options = make_options(keywords, hooks);
        const Problem<double> problem = problem_view(arrays);
        return released([&] { return make_engine(problem, options); });
      }))
      .def("solve",
           [](Engine& engine, py::handle x0) {
             const VectorView<double> start = vector_view(x0);
             Result<double> result = released([&] { return engine.solve(start); });
             return to_python(result);
           })
      .def("update",
           [](Engine& engine, const py::tuple& arrays) {
             const Problem<double> changes = problem_view(arrays);
             released([&] { engine.update(changes); });
           })
      .def("add_rows", [](Engine& engine, const py::tuple& arrays) {
        const Problem<double> more = problem_view(arrays);
        released([&] { engine.add_rows(more); });
      });
}

}  // namespace

PYBIND11_MODULE(_core, module) {
  // It is both: the input is what has to change, and memory is the reason.
  const py::tuple bases =
      py::make_tuple(py::handle(PyExc_MemoryError), py::handle(PyExc_ValueError));
  py::register_local_exception<TooLarge>(module, "TooLargeError", bases);

  wait_for_solves_at_exit();
  bind_solver(module);
  module.def("solve", &solve_arrays);
  module.def("solve_if_plain", &solve_if_plain);
  module.def("solve_on_demand", &solve_arrays_on_demand);
  module.def("solve_in_chunks", &solve_arrays_in_chunks);
  module.def("answer_query", &answer_chunk);
  module.def("nearest_rows", &nearest_rows);
  module.def("validate",
             [](const py::tuple& arrays, bool rows) { validate(problem_view(arrays), rows); });
  module.def("describe_options", &describe_options);
  module.def("require_memory_for_order", &require_memory_for_order);
  module.def("usable_memory", &usable_memory);
}

}  // namespace tallqp::python
