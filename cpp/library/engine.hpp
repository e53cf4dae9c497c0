// The solver for doubles behind a plain interface. It is compiled once, into the shared library,
// for the C interface and the Python extension.
#pragma once

#include <array>
#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "tallqp/derivatives/optimum.hpp"
#include "tallqp/gradients.hpp"
#include "tallqp/model/batch.hpp"
#include "tallqp/options.hpp"
#include "tallqp/result.hpp"
#include "tallqp/row_batch.hpp"
#include "tallqp/tallqp.h"

namespace tallqp::library {

struct Busy : std::runtime_error {
  Busy() : std::runtime_error("a Solver cannot be used from its own callback") {}
};

/// A tallqp::Solver. A call during another throws Busy.
class Engine : detail::Immovable {
 public:
  virtual ~Engine() = default;

  virtual Result<double> solve(VectorView<double> x0) = 0;
  virtual void solve_into(Result<double>& result, VectorView<double> x0) = 0;
  virtual void update(const Problem<double>& changes) = 0;
  virtual void set_options(const Options<double>& options) = 0;
  /// That of the last solve's presolved problem, if it had one.
  virtual std::optional<Result<double>> presolved_result() = 0;
  virtual void add_rows(const Problem<double>& more) = 0;
  /// Also gives the solution that they are taken at.
  virtual Gradients<double> gradients(VectorView<double> dx, Result<double>& optimum) = 0;
};

/// Takes a query, and gives each chunk's answer to it in order. It gives none if time ran out.
using AskChunks = std::function<std::vector<std::vector<double>>(const std::vector<double>&)>;

/// As a table, so that the library need export no C++ symbol.
struct Functions {
  /// A problem from a modelling layer is presolved whatever the method.
  std::unique_ptr<Engine> (*make_engine)(const Problem<double>&, const Options<double>&,
                                         bool is_modelled);

  Result<double> (*solve_once)(const Problem<double>&, Options<double>, VectorView<double> x0);

  OracleResult<double> (*solve_with_oracle)(const Problem<double>&, const RowOracle<double>&,
                                            const Options<double>&, VectorView<double> x0);

  /// `take` is called on several threads. A refused problem's result has an empty x.
  void (*solve_batch)(const detail::Batch<double>&, const Options<double>&,
                      const detail::TakeResult<double>& take);

  std::vector<Result<double>> (*solve_each)(const Problem<double>& shared,
                                            const std::vector<Problem<double>>& own,
                                            const Options<double>&);

  Gradients<double> (*gradients)(const Problem<double>&, detail::Optimum<double>,
                                 detail::Cotangent<double>);

  /// Up to about `quota` rows, well spread: those that the point `problem.q` violates, then near
  /// ones.
  void (*find_nearest_rows)(const Problem<double>&, Index quota, std::vector<Index>& rows,
                            std::vector<double>& slacks);

  /// For soft rows in chunks, `m` in all. The result's z and violations are those of `rows`.
  Result<double> (*solve_in_chunks)(const Problem<double>&, Index m, const AskChunks&,
                                    const Options<double>&, VectorView<double> x0,
                                    std::vector<Index>& rows);

  /// A chunk's answer to a query. `first` is the index of its first row in the whole G.
  std::vector<double> (*answer_query)(const Problem<double>& chunk, Index first,
                                      VectorView<double> query);

  /// Each soft row's slope at the point `chunk.q`, then each one's violation, and their cost.
  Vector<double> (*assess_rows)(const Problem<double>& chunk);

  /// Throws as a solve would for malformed data. Checking `rows` takes a pass over G.
  void (*validate)(const Problem<double>&, bool rows);

  /// Estimated nanoseconds for a dense and for a sparse iteration of a fit.
  std::array<double, 2> (*iteration_times)(Index n, Index m, double entries, bool is_smooth);

  /// For tests: from now on, no kernel takes vectors of more bytes than this.
  void (*limit_kernel_width)(int bytes);
  /// For tests: sets the most variables for which a dense solve follows a presolve that fails, and
  /// returns the old number.
  Index (*limit_dense_retry)(Index variables);
};

}  // namespace tallqp::library

/// Private: only the extension of the same build may call it.
extern "C" TALLQP_API const tallqp::library::Functions* tallqp_detail_functions();

namespace tallqp::library {

inline const Functions& functions() { return *tallqp_detail_functions(); }

}  // namespace tallqp::library
