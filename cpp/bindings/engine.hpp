// The solver for doubles behind a plain interface, so that it compiles apart from pybind11.
#pragma once

#include <functional>
#include <memory>
#include <vector>

#include "tallqp/options.hpp"
#include "tallqp/problem.hpp"
#include "tallqp/result.hpp"
#include "tallqp/row_batch.hpp"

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

Result<double> solve_once(const Problem<double>& problem, Options<double> options,
                          VectorView<double> x0);

OracleResult<double> solve_with_oracle(const Problem<double>& problem,
                                       const RowOracle<double>& oracle,
                                       const Options<double>& options, VectorView<double> x0);

/// Up to about `quota` rows, well spread: those that the point `problem.q` violates, then near
/// ones.
void find_nearest_rows(const Problem<double>& problem, Index quota, std::vector<Index>& rows,
                       std::vector<double>& slacks);

/// Takes a query, and gives each chunk's answer to it in order. It gives none if time ran out.
using AskChunks = std::function<std::vector<std::vector<double>>(const std::vector<double>&)>;

/// For soft rows in chunks, `m` in all. The result's z and violations are those of `rows`.
Result<double> solve_in_chunks(const Problem<double>& problem, Index m, const AskChunks& ask,
                               const Options<double>& options, std::vector<Index>& rows);

/// A chunk's answer to a query. `first` is the index of its first row in the whole G.
std::vector<double> answer_query(const Problem<double>& chunk, Index first,
                                 VectorView<double> query);

/// Throws as a solve would for malformed data. Checking `rows` takes a pass over G.
void validate(const Problem<double>& problem, bool rows);

/// Throws if a dense P and A of these sizes, and the work on them, would not fit.
void require_memory(Index n, Index m, Index p, bool has_hessian);
double usable_memory();

}  // namespace tallqp::python
