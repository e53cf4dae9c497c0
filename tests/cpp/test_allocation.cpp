#include <atomic>
#include <cstdlib>
#include <new>
#include <vector>

#include "check.hpp"
#include "fixtures.hpp"

namespace {
std::atomic<long>& allocations() {
  static std::atomic<long> count{0};
  return count;
}
}  // namespace

[[gnu::noinline]] void* operator new(std::size_t bytes) {
  ++allocations();
  if (void* block = std::malloc(bytes + 1)) return block;
  throw std::bad_alloc();
}

[[gnu::noinline]] void operator delete(void* block) noexcept { std::free(block); }
[[gnu::noinline]] void operator delete(void* block, std::size_t /*bytes*/) noexcept {
  std::free(block);
}

namespace testing {
namespace {

/// The allocations in each iteration after the first. One by Eigen trips its own assertion.
std::vector<long> allocations_by_iteration(tallqp::Method method, tallqp::Rule rule) {
  const Planted<double> planted(4000, 20, true);
  std::vector<long> counts;
  counts.reserve(1000);
  long before = -1;
  Options<double> options;
  options.method = method;
  options.rule = rule;
  options.polish = false;
  options.callback = [&](const tallqp::Iteration& record, tallqp::VectorView<double>) {
    if (before >= 0) counts.push_back(allocations() - before);
    before = allocations();
    const bool last = record.duality_gap < 1e-6;
    Eigen::internal::set_is_malloc_allowed(last);
    return last;
  };
  solve(planted.problem(), options);
  Eigen::internal::set_is_malloc_allowed(true);
  return counts;
}

TEST(iterations_allocate_nothing_once_the_buffers_have_grown) {
  for (const auto method : {tallqp::Method::mehrotra, tallqp::Method::cr_mpc}) {
    for (const auto rule : {tallqp::Rule::tuned, tallqp::Rule::all}) {
      const std::vector<long> counts = allocations_by_iteration(method, rule);
      CHECK(counts.size() >= 6);
      for (std::size_t k = 2 * counts.size() / 3; k < counts.size(); ++k) CHECK(counts[k] == 0);
    }
  }
}

}  // namespace
}  // namespace testing
