// tallqp: linear and quadratic programs with far more constraints than variables.
#pragma once

#include "tallqp/errors.hpp"     // IWYU pragma: export
#include "tallqp/gradients.hpp"  // IWYU pragma: export
#include "tallqp/options.hpp"    // IWYU pragma: export
#include "tallqp/oracle.hpp"     // IWYU pragma: export
#include "tallqp/problem.hpp"    // IWYU pragma: export
#include "tallqp/result.hpp"     // IWYU pragma: export
#include "tallqp/solver.hpp"     // IWYU pragma: export
