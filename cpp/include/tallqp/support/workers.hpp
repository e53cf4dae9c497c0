// Threads over blocks of work. They live for one solve, which keeps fork() safe.
#pragma once

#include <algorithm>
#include <atomic>
#include <condition_variable>
#include <exception>
#include <mutex>
#include <system_error>
#include <thread>
#include <vector>

#include "tallqp/support/watch.hpp"
#include "tallqp/views.hpp"

namespace tallqp::detail {

class Workers {
 public:
  Workers() = default;
  Workers(const Workers&) = delete;
  Workers& operator=(const Workers&) = delete;
  Workers(Workers&&) = delete;
  Workers& operator=(Workers&&) = delete;
  ~Workers() { dismiss(); }

  Watch& watch() { return watch_; }

  /// Threads start at the first job that is worth sharing.
  void allow(int threads) { threads_ = std::max(threads, 1); }
  int threads() const { return threads_; }

  /// How many threads a job of this estimated length deserves.
  int lanes_for(double nanoseconds) const {
    constexpr double least_share = 12e3;
    return static_cast<int>(std::clamp(nanoseconds / least_share, 1.0, double(threads_)));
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

  void dismiss() {
    if (helpers_.empty()) return;
    {
      const std::scoped_lock lock(mutex_);
      leaving_ = true;
      ++generation_;
    }
    wake_.notify_all();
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

  void share(const Job& job) {
    hire(job.lanes - 1);
    {
      const std::scoped_lock lock(mutex_);
      job_ = job;
      next_task_ = 0;
      failed_task_ = job.tasks;
      ++generation_;
    }
    wake_.notify_all();
    work(job, 0);
    {
      // A helper that wakes late finds the job closed, so nobody waits for it.
      const std::scoped_lock lock(mutex_);
      job_ = Job{};
    }
    while (busy_.load() > 0) std::this_thread::yield();
    if (failure_) std::rethrow_exception(std::exchange(failure_, nullptr));
  }

  void hire(int count) {
    try {
      for (int lane = static_cast<int>(helpers_.size()) + 1; lane <= count; ++lane) {
        helpers_.emplace_back([this, lane] { serve(lane); });
      }
    } catch (const std::system_error&) {
      return;  // Out of threads: those that exist take all the tasks.
    }
  }

  void work(const Job& job, int lane) {
    for (Index task = next_task_++; task < job.tasks; task = next_task_++) {
      try {
        job.call(job.context, task, lane);
        if (lane == 0) watch_.poll();
      } catch (...) {
        // The lowest task wins, so that an error message does not depend on timing.
        const std::scoped_lock lock(mutex_);
        next_task_ = job.tasks;
        if (task < failed_task_) {
          failed_task_ = task;
          failure_ = std::current_exception();
        }
      }
    }
  }

  void serve(int lane) {
    constexpr int spins_before_sleep = 4000;
    for (unsigned seen = 0;;) {
      for (int spin = 0; spin < spins_before_sleep && generation_.load() == seen; ++spin) {
        std::this_thread::yield();
      }
      std::unique_lock<std::mutex> lock(mutex_);
      wake_.wait(lock, [&] { return generation_.load() != seen; });
      if (leaving_) return;
      seen = generation_.load();
      const Job job = job_;
      if (lane >= job.lanes) continue;
      ++busy_;
      lock.unlock();
      work(job, lane);
      --busy_;
    }
  }

  Watch watch_;
  int threads_ = 1;
  std::vector<std::thread> helpers_;
  std::mutex mutex_;
  std::condition_variable wake_;
  Job job_;
  bool leaving_ = false;
  std::exception_ptr failure_;
  Index failed_task_ = 0;
  std::atomic<unsigned> generation_{0};
  std::atomic<Index> next_task_{0};
  std::atomic<int> busy_{0};
};

}  // namespace tallqp::detail
