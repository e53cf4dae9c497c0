#include <atomic>
#include <cstdint>
#include <cstdlib>
#include <new>
#include <thread>
#include <vector>

#include "check.hpp"
#include "fixtures.hpp"
#include "tallqp/support/buffer.hpp"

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

void* operator new(std::size_t bytes, const std::nothrow_t& /*tag*/) noexcept {
  return std::malloc(bytes + 1);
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

TEST(a_tiny_solve_takes_its_buffers_from_the_last_one) {
  const Planted<double> planted(30, 10, false);
  long count = 0;
  for (int round = 0; round < 2; ++round) {
    const long before = allocations();
    CHECK(solve(planted.problem()).status == Status::optimal);
    count = allocations() - before;
  }
  CHECK(count <= 12);
}

TEST(a_reused_result_and_reserve_give_what_a_fresh_solve_does) {
  for (const bool linear : {false, true}) {
    const Planted<double> planted(200, 6, linear);
    const Vector<double> far = Vector<double>::Constant(6, 100);
    const Vector<double> none = Vector<double>::Constant(6, -1e30);
    std::vector<Problem<double>> steps(6, planted.problem());
    for (std::size_t k = 0; k < steps.size(); ++k) steps[k].lb = k % 3 == 1 ? far : none;
    // What a callback makes may outlive the solver, so it must not come from its reserve.
    std::vector<tallqp::Rows<double>> kept;
    Options<double> options;
    options.callback = [&](const tallqp::Iteration&, tallqp::VectorView<double>) {
      kept.emplace_back(planted.G);
      return false;
    };
    const std::vector<Result<double>> results = follow(steps, options);
    for (std::size_t k = 0; k < steps.size(); ++k) {
      CHECK(results[k].status == (k % 3 == 1 ? Status::infeasible : Status::optimal));
      CHECK(k % 3 == 1 ? results[k].certificate.has_value()
                       : !results[k].certificate && planted.error(results[k]) < 1e-8);
    }
    CHECK(kept.back().rows() == 200);
  }
}

TEST(a_buffer_may_change_threads_and_outlive_its_own) {
  using tallqp::detail::Buffer;
  std::vector<Buffer<double>> made;
  std::thread([&] {
    for (Index size = 1; size < 40'000; size += 1 + size / 2) {
      Buffer<double>(size, -1.0).clear();  // Leaves a block for the next one to take.
      made.emplace_back(size, double(size));
    }
  }).join();
  for (const Buffer<double>& buffer : made) {
    CHECK(reinterpret_cast<std::uintptr_t>(buffer.data()) % tallqp::detail::cache_line == 0);
    CHECK((buffer.array() == double(buffer.size())).all());
  }
}

}  // namespace
}  // namespace testing
