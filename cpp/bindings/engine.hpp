// The solver for doubles behind a plain interface, so that it compiles apart from pybind11.
#pragma once

#include <memory>

#include "tallqp/options.hpp"
#include "tallqp/problem.hpp"
#include "tallqp/result.hpp"

namespace tallqp::python {

/// A tallqp::Solver.
class Engine {
 public:
  Engine() = default;
  Engine(const Engine&) = delete;
  Engine& operator=(const Engine&) = delete;
  Engine(Engine&&) = delete;
  Engine& operator=(Engine&&) = delete;
  virtual ~Engine() = default;

  virtual Result<double> solve(VectorView<double> x0) = 0;
  virtual void update(const Problem<double>& changes) = 0;
  virtual void add_rows(const Problem<double>& more) = 0;
};

std::unique_ptr<Engine> make_engine(const Problem<double>& problem, const Options<double>& options);

Result<double> solve_once(const Problem<double>& problem, const Options<double>& options,
                          VectorView<double> x0);

void require_memory_for_order(Index n);
double usable_memory();

}  // namespace tallqp::python
