#include "fixtures.hpp"
#include "tallqp/tallqp.hpp"

namespace testing {

Result<float> solve(const Problem<float>& problem, const Options<float>& options) {
  return tallqp::solve(problem, options);
}

}  // namespace testing
