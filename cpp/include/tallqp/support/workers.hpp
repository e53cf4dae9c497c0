// Threads over blocks of work. They live for one solve, which keeps fork() safe.
#pragma once

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>
#include <utility>
#include <vector>

#include "tallqp/support/machine.hpp"
#include "tallqp/support/numbers.hpp"
#include "tallqp/support/timing.hpp"
#include "tallqp/support/watch.hpp"

namespace tallqp::detail {

class Workers : Immovable {
 public:
  ~Workers() { dismiss(); }

  Watch& watch() { return watch_; }

  void allow(int threads) {
    dismiss();
    threads_ = std::max(threads, 1);
    shareable_ = 0;
  }

  int threads() const { return threads_; }

  /// How many threads a job of this estimated length deserves. Call it once a job: none are
  /// started until the jobs so far would have repaid that, so a short solve goes without.
  int lanes_for(double nanoseconds) {
    constexpr double least_share = 2.5e3;  // A shorter task is over before another thread wakes.
    constexpr double cost_of_starting = 1.5e5;  // To create and join a thread.
    if (nanoseconds < 2 * least_share) return 1;
    shareable_ += nanoseconds;
    if (shareable_ < 2 * cost_of_starting) return 1;
    return static_cast<int>(std::min(nanoseconds / least_share, double(threads_)));
  }

  /// Calls `body(task, lane)` for each task. Which lane gets which task varies, so a result may
  /// depend on the task only; the lane, below `lanes`, picks scratch space.
  template <class Body>
  void run(Index tasks, int lanes, const Body& body) {
    if (lanes <= 1 || tasks <= 1) {
      for (Index task = 0; task < tasks; ++task) {
        if (task > 0) watch_.poll();
        body(task, 0);
      }
      return;
    }
    const auto call = [](const void* context, Index task, int lane) {
      (*static_cast<const Body*>(context))(task, lane);
    };
    share({call, &body, tasks, lanes});
  }

  /// Calls `body(first, last, lane)` for one run of the items below `count` a lane, or for a few if
  /// the runs are so long that a limit would go unnoticed.
  template <class Body>
  void split(Index count, double nanoseconds, const Body& body) {
    const int lanes = lanes_for(nanoseconds);
    const Index parts = lanes * (1 + static_cast<Index>(nanoseconds / timing::long_task));
    run(parts, lanes, [&](Index part, int lane) {
      body(count * part / parts, count * (part + 1) / parts, lane);
    });
  }

  void dismiss() {
    if (helpers_.empty()) return;
    leaving_ = true;
    announce();
    for (std::thread& helper : helpers_) helper.join();
    helpers_.clear();
    leaving_ = false;
  }

 private:
  struct Job {
    void (*call)(const void*, Index, int) = nullptr;
    const void* context = nullptr;
    Index tasks = 0;
    int lanes = 0;
  };

  /// A lane starts on its own run of tasks, whose data its cache may hold from the last job.
  struct alignas(cache_line) Queue {
    std::atomic<Index> next{0};
    Index end = 0;
  };

  // Jobs last microseconds, so handing one over takes no lock.
  void share(const Job& job) {
    hire(job.lanes - 1);
    job_ = job;
    if (queues_.size() < std::size_t(job.lanes))
      queues_ = std::vector<Queue>(std::size_t(job.lanes));
    for (int lane = 0; lane < job.lanes; ++lane) {
      Queue& queue = queues_[std::size_t(lane)];
      queue.next.store(job.tasks * lane / job.lanes, std::memory_order_relaxed);
      queue.end = job.tasks * (lane + 1) / job.lanes;
    }
    failed_task_.store(job.tasks, std::memory_order_relaxed);
    open_ = true;
    announce();
    work(0);
    // A helper that comes late finds the job closed, so nobody waits for it.
    open_ = false;
    for (Index spin = 0; busy_ > 0; ++spin) {
      idle(spin);
      // A long task learns of an interrupt only through this thread.
      attempt(-1, [&] { watch_.poll_at(spin); });
    }
    if (failure_) std::rethrow_exception(std::exchange(failure_, nullptr));
  }

  void announce() {
    ++generation_;
    if (sleepers_ == 0) return;
    const std::scoped_lock lock(mutex_);
    wake_.notify_all();
  }

  void hire(int count) {
    try {
      for (int lane = static_cast<int>(helpers_.size()) + 1; lane <= count; ++lane) {
        move_to_another_core(helpers_.emplace_back([this, lane] { serve(lane); }));
      }
    } catch (const std::system_error&) {
      return;  // Out of threads: those that exist take all the tasks.
    }
  }

  void work(int lane) {
    for (int k = 0; k < job_.lanes; ++k) {
      Queue& queue = queues_[std::size_t((lane + k) % job_.lanes)];
      for (Index task = queue.next++; task < queue.end && task < failed_task_;
           task = queue.next++) {
        attempt(task, [&] { job_.call(job_.context, task, lane); });
        if (lane == 0) attempt(-1, [&] { watch_.poll(); });
      }
    }
  }

  /// The lowest task's failure wins, so that an error message does not depend on timing.
  template <class Action>
  void attempt(Index task, const Action& action) {
    try {
      action();
    } catch (...) {
      const std::scoped_lock lock(mutex_);
      if (task >= failed_task_) return;
      failed_task_ = task;
      failure_ = std::current_exception();
    }
  }

  void serve(int lane) {
    constexpr int spins_before_sleep = 50'000;  // Bridges the gaps within an iteration.
    for (unsigned seen = 0;;) {
      for (int spin = 0; spin < spins_before_sleep && generation_ == seen; ++spin) idle(spin);
      if (generation_ == seen) {
        std::unique_lock<std::mutex> lock(mutex_);
        ++sleepers_;
        wake_.wait(lock, [&] { return generation_ != seen; });
        --sleepers_;
      }
      seen = generation_;
      if (leaving_) return;
      ++busy_;
      if (open_ && lane < job_.lanes) work(lane);
      --busy_;
    }
  }

  /// Now and then it lets another thread have the core.
  static void idle(Index spin) {
    if (spin % 64 == 63) std::this_thread::yield();
#ifdef __SSE2__
    __builtin_ia32_pause();
#endif
  }

  Watch watch_;
  int threads_ = 1;
  double shareable_ = 0;
  std::vector<std::thread> helpers_;
  std::mutex mutex_;
  std::condition_variable wake_;
  std::exception_ptr failure_;
  Job job_;
  std::vector<Queue> queues_;
  std::atomic<Index> failed_task_{0};
  std::atomic<unsigned> generation_{0};
  std::atomic<int> busy_{0};
  std::atomic<int> sleepers_{0};
  std::atomic<bool> open_{false};
  std::atomic<bool> leaving_{false};
};

}  // namespace tallqp::detail
