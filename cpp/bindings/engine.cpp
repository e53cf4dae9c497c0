#include "engine.hpp"

#include <memory>

#include "tallqp/tallqp.hpp"

extern "C" int scipy_openblas_get_num_threads();
extern "C" void scipy_openblas_set_num_threads(int threads);

namespace tallqp::python {
namespace {

/// Threads are ours. This is checked each time because threadpoolctl resizes every BLAS it finds.
void keep_blas_serial() {
  if (scipy_openblas_get_num_threads() != 1) scipy_openblas_set_num_threads(1);
}

class SolverEngine final : public Engine {
 public:
  SolverEngine(const Problem<double>& problem, const Options<double>& options)
      : solver_(problem, options) {}

  Result<double> solve(VectorView<double> x0) override {
    keep_blas_serial();
    return solver_.solve(x0);
  }

  void update(const Problem<double>& changes) override {
    keep_blas_serial();
    solver_.update(changes);
  }

  void add_rows(const Problem<double>& more) override { solver_.add_rows(more); }

 private:
  Solver<double> solver_;
};

}  // namespace

std::unique_ptr<Engine> make_engine(const Problem<double>& problem,
                                    const Options<double>& options) {
  return std::make_unique<SolverEngine>(problem, options);
}

Result<double> solve_once(const Problem<double>& problem, const Options<double>& options,
                          VectorView<double> x0) {
  keep_blas_serial();
  return solve(problem, options, x0);
}

void require_memory_for_order(Index n) { detail::require_memory_for_order<double>(n); }

double usable_memory() { return detail::usable_memory(); }

}  // namespace tallqp::python
