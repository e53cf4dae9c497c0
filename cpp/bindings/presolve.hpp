// The presolve's part of the extension module. It compiles apart from the rest.
#pragma once

#include <pybind11/pybind11.h>

namespace tallqp::python {

void bind_presolve(pybind11::module_& module);

}  // namespace tallqp::python
