// Threads over independent jobs. Each takes a fixed stretch of them, so that no result depends on
// timing.
#pragma once

#include <algorithm>
#include <chrono>
#include <functional>
#include <future>
#include <vector>

#include "tallqp/support/interrupt.hpp"
#include "tallqp/support/machine.hpp"

namespace tallqp::detail {

/// Calls `work(first, last, interrupted, threads)` for a stretch on each thread. Only the calling
/// thread polls `interrupted`, which may throw.
template <class Work>
void share_out(Index count, double nanoseconds_each, Index threads,
               const std::function<bool()>& interrupted, const Work& work) {
  constexpr double least_stretch = 3e5;  // In nanoseconds: twice the start of a thread.
  const Index allowed = threads_for(threads);
  const Index lanes = std::clamp(Index(double(count) * nanoseconds_each / least_stretch), Index(1),
                                 std::max<Index>(std::min(allowed, count), 1));
  SharedInterrupt interrupt(interrupted);
  const auto run = [&](Index lane) {
    work(count * lane / lanes, count * (lane + 1) / lanes, interrupt.poll(), allowed / lanes);
  };
  std::vector<std::future<void>> others;
  try {
    for (Index lane = 1; lane < lanes; ++lane) {
      // With both policies, a thread that cannot start leaves its work to `get`.
      others.push_back(std::async(std::launch::async | std::launch::deferred, run, lane));
    }
    run(0);
    for (std::future<void>& other : others) {
      while (other.wait_for(std::chrono::milliseconds(10)) == std::future_status::timeout)
        interrupt.poll()();
      other.get();
    }
  } catch (...) {
    interrupt.raise();
    throw;
  }
}

}  // namespace tallqp::detail
