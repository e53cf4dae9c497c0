// Builds a tallqp.Result. Its own constructor would take as long as the solve of a tiny problem.
#pragma once

#include <array>
#include <cstring>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "arrays.hpp"
#include "interpreter.hpp"
#include "tallqp/result.hpp"

namespace tallqp::python {

/// Python unpacks records only if somebody looks at them.
inline py::bytes pack_records(const Iteration* records, std::size_t count) {
  py::bytes packed(nullptr, count * 10 * sizeof(double));
  char* out = PyBytes_AS_STRING(packed.ptr());
  for (const Iteration* it = records; it != records + count; ++it) {
    const double parts[] = {double(it->iteration),
                            double(int(it->method)),
                            it->objective,
                            it->primal_residual,
                            it->dual_residual,
                            it->duality_gap,
                            it->primal_step,
                            it->dual_step,
                            double(it->working_set_size),
                            it->seconds};
    std::memcpy(out, parts, sizeof parts);
    out += sizeof parts;
  }
  return packed;
}

class ResultMaker {
 public:
  /// `blank` is a Result to copy, and `certify` makes a Certificate.
  ResultMaker(const py::object& blank, py::tuple statuses, py::object certify)
      : type_(py::type::of(blank)),
        defaults_(blank.attr("__dict__").attr("items")()),
        statuses_(std::move(statuses)),
        certify_(std::move(certify)) {
    for (const char* key :
         {"status", "x", "z", "y", "z_box", "objective", "iterations", "method", "primal_residual",
          "dual_residual", "duality_gap", "setup_time", "solve_time", "_records", "message"})
      keys_.push_back(py::reinterpret_steal<py::str>(PyUnicode_InternFromString(key)));
    for (const char* method : detail::names_of(Method{})) methods_.emplace_back(method);
  }

  py::object operator()(Result<double>& result) {
    const auto parts = checked(PyDict_Copy(defaults_.ptr()));
    auto key = keys_.begin();
    const auto set = [&](const auto&... values) {
      if (((PyDict_SetItem(parts.ptr(), (key++)->ptr(), values.ptr()) != 0) || ...))
        throw py::error_already_set();
    };
    if (result.message != message_) text_ = py::str(message_ = result.message);
    set(py::handle(PyTuple_GET_ITEM(statuses_.ptr(), int(result.status))), to_array(result.x),
        to_array(result.z), to_array(result.y), to_array(result.z_box),
        py::float_(result.objective), py::int_(result.iterations),
        methods_[std::size_t(result.method)], py::float_(result.primal_residual),
        py::float_(result.dual_residual), py::float_(result.duality_gap),
        py::float_(result.setup_time), py::float_(result.solve_time),
        pack_records(result.history.data(), result.history.size()), py::str(text_));
    if (result.certificate) parts["certificate"] = certify(*result.certificate);
    if (result.violations.size() > 0) parts["violations"] = to_array(result.violations);
    if (!result.budget_z.empty()) {
      parts["budget_multipliers"] = to_array(result.budget_multipliers);
      parts["budget_values"] = to_array(result.budget_values);
      parts["budget_z"] = to_list(result.budget_z);
    }
    if (!result.cone_z.empty()) parts["cone_z"] = to_list(result.cone_z);
    if (const auto& profile = result.profile) {
      parts["_profile"] = py::make_tuple(profile->assembly, profile->factorisation, profile->scans,
                                         profile->verification, profile->assembled_rows);
    }
    auto made = checked(PyType_GenericAlloc(reinterpret_cast<PyTypeObject*>(type_.ptr()), 0));
    if (PyObject_GenericSetDict(made.ptr(), parts.ptr(), nullptr) != 0)
      throw py::error_already_set();
    return made;
  }

 private:
  static py::list to_list(std::vector<Vector<double>>& vectors) {
    py::list arrays;
    for (Vector<double>& values : vectors) arrays.append(to_array(values));
    return arrays;
  }

  static py::list to_list(std::vector<Matrix<double>>& matrices) {
    py::list arrays;
    for (Matrix<double>& values : matrices) {
      const py::tuple shape = py::make_tuple(values.rows(), values.cols());
      arrays.append(to_array(values).attr("reshape")(shape));
    }
    return arrays;
  }

  py::object certify(Certificate<double>& proof) const {
    py::list conflicts;
    for (const Conflict& conflict : proof.conflicts)
      conflicts.append(py::make_tuple(int(conflict.side), conflict.index));
    return call(certify_, to_array(proof.x), to_array(proof.z), to_array(proof.y),
                to_array(proof.z_box), conflicts, to_array(proof.budget_multipliers),
                to_list(proof.budget_z), to_list(proof.cone_z));
  }

  py::object type_;
  py::dict defaults_;
  py::tuple statuses_;
  py::object certify_;
  std::vector<py::str> keys_;
  std::vector<py::str> methods_;
  std::string message_;  // The last one, and the same for Python.
  py::str text_;
};

}  // namespace tallqp::python
