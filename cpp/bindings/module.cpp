// The extension module. It moves data and hooks across; tallqp/_core.pyi states its interface.
#include <pybind11/pybind11.h>

#include <chrono>
#include <cstddef>
#include <memory>
#include <string>
#include <utility>

#include "arrays.hpp"
#include "engine.hpp"
#include "options.hpp"

namespace tallqp::python {
namespace {

/// Python unpacks records only if somebody looks at them.
py::bytes pack_records(const Iteration* records, std::size_t count) {
  py::bytes packed(nullptr, count * 10 * sizeof(double));
  char* out = PyBytes_AS_STRING(packed.ptr());
  for (const Iteration* it = records; it != records + count; ++it) {
    const double fields[] = {double(it->iteration), double(int(it->method)),
                             it->objective,         it->primal_residual,
                             it->dual_residual,     it->duality_gap,
                             it->primal_step,       it->dual_step,
                             double(it->working_set_size), it->seconds};
    std::memcpy(out, fields, sizeof fields);
    out += sizeof fields;
  }
  return packed;
}

py::object to_python(std::optional<Certificate<double>>& certificate) {
  if (!certificate) return py::none();
  py::list conflicts;
  for (const Conflict& conflict : certificate->conflicts) {
    conflicts.append(py::make_tuple(int(conflict.side), conflict.index));
  }
  return py::make_tuple(to_array(certificate->x), to_array(certificate->z),
                        to_array(certificate->y), to_array(certificate->z_box), conflicts);
}

py::tuple to_python(Result<double>& result) {
  py::object violations = py::none();
  if (result.violations.size() > 0) violations = to_array(result.violations);
  return py::make_tuple(
      int(result.status), to_python(result.certificate), to_array(result.x), to_array(result.z),
      to_array(result.y), to_array(result.z_box), violations, result.objective, result.iterations,
      name(result.method), result.primal_residual, result.dual_residual, result.duality_gap,
      result.setup_time, result.solve_time,
      pack_records(result.history.data(), result.history.size()));
}

/// Runs Python's signal handlers now and then; taking the GIL at every poll would be slow.
class SignalCheck {
  using Clock = std::chrono::steady_clock;

 public:
  void restart() { next_ = Clock::now() + std::chrono::milliseconds(50); }

  bool operator()() {
    if (Clock::now() < next_) return false;
    const py::gil_scoped_acquire gil;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
    restart();
    return false;
  }

 private:
  Clock::time_point next_;
};

class PySolver {
 public:
  PySolver(py::tuple arrays, const py::dict& keywords) : arrays_(std::move(arrays)) {
    Options<double> options;
    for (const auto& [key, value] : keywords) {
      const auto text = key.cast<std::string>();
      if (!set_option(options, text, value)) throw py::key_error(text);
    }
    options.interrupted = [this] { return signals_(); };
    options.print = [](const std::string& line) {
      const py::gil_scoped_acquire gil;
      py::print(line, py::arg("flush") = true);
    };
    options.callback = [this](const Iteration& record, VectorView<double> x) {
      if (!callback_) return false;
      const py::gil_scoped_acquire gil;
      return callback_(pack_records(&record, 1), copy_to_array(x)).cast<bool>();
    };
    const Problem<double> problem = problem_view(arrays_);
    const py::gil_scoped_release released;
    engine_ = make_engine(problem, options);
  }

  py::tuple solve(const py::object& x0, const py::object& callback) {
    const VectorView<double> start = vector_view(x0);
    callback_ = callback.is_none() ? py::handle() : py::handle(callback);
    signals_.restart();
    Result<double> result = [&] {
      const py::gil_scoped_release released;
      return engine_->solve(start);
    }();
    return to_python(result);
  }

 private:
  py::tuple arrays_;  // Keeps the viewed memory alive.
  py::handle callback_;  // Borrowed for the length of a solve.
  SignalCheck signals_;
  std::unique_ptr<Engine> engine_;
};

}  // namespace

PYBIND11_MODULE(_core, module) {
  // It is both: the input is what has to change, and memory is the reason.
  const py::tuple bases = py::make_tuple(py::handle(PyExc_MemoryError), py::handle(PyExc_ValueError));
  py::register_local_exception<TooLarge>(module, "TooLargeError", bases);

  py::class_<PySolver>(module, "Solver", py::module_local())
      .def(py::init<py::tuple, const py::dict&>())
      .def("solve", &PySolver::solve);
  module.def("describe_options", &describe_options);
  module.def("require_memory_for_order", &require_memory_for_order);
  module.def("usable_memory", &usable_memory);
}

}  // namespace tallqp::python
