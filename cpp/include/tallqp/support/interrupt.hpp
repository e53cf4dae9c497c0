// Passes the caller's interrupt on to several threads.
#pragma once

#include <atomic>
#include <exception>
#include <functional>
#include <thread>

#include "tallqp/support/numbers.hpp"

namespace tallqp::detail {

class SharedInterrupt : Immovable {
 public:
  /// Only this thread will call `interrupted`, which may be empty, and may throw.
  explicit SharedInterrupt(const std::function<bool()>& interrupted) : interrupted_(interrupted) {}

  /// For any thread.
  const std::function<bool()>& poll() const { return poll_; }

  void raise() { is_raised_ = true; }

  /// What `interrupted` threw. A thread that stopped because of it may have been heard first.
  void rethrow() const {
    if (thrown_) std::rethrow_exception(thrown_);
  }

 private:
  bool has_come() {
    try {
      if (interrupted_ && std::this_thread::get_id() == owner_ && interrupted_()) raise();
    } catch (...) {
      thrown_ = std::current_exception();
      raise();
      throw;
    }
    return is_raised_;
  }

  const std::function<bool()>& interrupted_;
  std::function<bool()> poll_ = [this] { return has_come(); };
  std::thread::id owner_ = std::this_thread::get_id();
  std::atomic<bool> is_raised_{false};
  std::exception_ptr thrown_;
};

}  // namespace tallqp::detail
