// What the process may use of the machine.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdlib>
#include <fstream>
#include <limits>
#include <thread>

#include "tallqp/support/numbers.hpp"

#ifdef __linux__
#include <pthread.h>
#include <sched.h>
#endif
#if __has_include(<sys/resource.h>)
#include <sys/resource.h>
#include <unistd.h>
#endif

#ifdef _WIN64
// Declared here under a name of ours, since <windows.h> would flood the caller with macros.
extern "C" int tallqp_installed_kilobytes(unsigned long long* kilobytes) __asm__(
    "GetPhysicallyInstalledSystemMemory");
#endif

namespace tallqp::detail {

inline int usable_cores() {
#ifdef __linux__
  cpu_set_t allowed;
  if (sched_getaffinity(0, sizeof allowed, &allowed) == 0) return CPU_COUNT(&allowed);
#endif
  return std::max(1, static_cast<int>(std::thread::hardware_concurrency()));
}

/// By which job runners such as joblib share out the cores. It may list a number for each level.
inline int threads_allowed_by_environment() {
  const char* text = std::getenv("OMP_NUM_THREADS");
  const long count = text == nullptr ? 0 : std::strtol(text, nullptr, 10);
  constexpr int any = std::numeric_limits<int>::max();
  return count > 0 && count < any ? int(count) : any;
}

/// For the option `threads`.
inline int threads_for(std::ptrdiff_t wanted) {
  constexpr int usual_most = 8;         // More only wait for memory.
  constexpr std::ptrdiff_t most = 256;  // Guards against a mistaken count.
  return wanted > 0 ? int(std::min(wanted, most))
                    : std::min({usable_cores(), threads_allowed_by_environment(), usual_most});
}

/// Linux may leave a new thread queued behind its busy parent for milliseconds. This moves it once,
/// and leaves it free to run anywhere.
inline void move_to_another_core([[maybe_unused]] std::thread& thread) {
#if defined(__linux__) && !defined(__ANDROID__)
  cpu_set_t allowed;
  const int core = sched_getcpu();
  if (core < 0 || sched_getaffinity(0, sizeof allowed, &allowed) != 0) return;
  cpu_set_t others = allowed;
  CPU_CLR(static_cast<std::size_t>(core), &others);
  if (pthread_setaffinity_np(thread.native_handle(), sizeof others, &others) != 0) return;
  pthread_setaffinity_np(thread.native_handle(), sizeof allowed, &allowed);
#endif
}

/// The least of the physical memory, the container's limit and the process's limits, in bytes.
inline double usable_memory() {
  double bytes = std::numeric_limits<double>::infinity();
#if __has_include(<sys/resource.h>)
  bytes = static_cast<double>(sysconf(_SC_PHYS_PAGES)) * static_cast<double>(sysconf(_SC_PAGESIZE));
  for (const auto resource : {RLIMIT_AS, RLIMIT_DATA}) {
    rlimit limit{};
    if (getrlimit(resource, &limit) == 0) {
      bytes = std::min(bytes, static_cast<double>(limit.rlim_cur));
    }
  }
#endif
#ifdef _WIN64
  if (unsigned long long kilobytes = 0;
      tallqp_installed_kilobytes(&kilobytes) != 0 && kilobytes > 0)
    bytes = 1024 * static_cast<double>(kilobytes);
#endif
  for (const char* path :
       {"/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"}) {
    double limit = 0;
    if (std::ifstream(path) >> limit) bytes = std::min(bytes, limit);
  }
  return bytes;
}

/// Asking the system costs more than a solve that needs less.
inline constexpr double surely_fitting_bytes = 1e8;

inline bool fits_in_memory(double bytes) {
  return bytes < surely_fitting_bytes || bytes <= usable_memory();
}

}  // namespace tallqp::detail
