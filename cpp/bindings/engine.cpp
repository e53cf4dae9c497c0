#include "engine.hpp"

#include <memory>

#include "tallqp/tallqp.hpp"

extern "C" int scipy_openblas_get_num_threads();
extern "C" void scipy_openblas_set_num_threads(int threads);

namespace tallqp::python {
namespace {

class SolverEngine final : public Engine {
 public:
  SolverEngine(const Problem<double>& problem, const Options<double>& options)
      : session_(problem, options) {}

  Result<double> solve(VectorView<double> x0) override {
    // Threads are ours. This is checked each time because threadpoolctl resizes every BLAS it finds.
    if (scipy_openblas_get_num_threads() != 1) scipy_openblas_set_num_threads(1);
    return session_.solve(x0);
  }

 private:
  detail::Session<double> session_;
};

}  // namespace

std::unique_ptr<Engine> make_engine(const Problem<double>& problem,
                                    const Options<double>& options) {
  return std::make_unique<SolverEngine>(problem, options);
}

void require_memory_for_order(Index n) { detail::require_memory_for_order<double>(n); }

double usable_memory() { return detail::usable_memory(); }

}  // namespace tallqp::python
