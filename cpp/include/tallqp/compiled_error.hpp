// How `compiled.hpp` reports a failure, and owns the handles of tallqp.h.
#pragma once

#include <utility>

#include "tallqp/tallqp.h"

namespace tallqp::compiled {

/// True if a call has failed. No status of a solve is a failure.
class [[nodiscard]] Error {
 public:
  Error() = default;
  explicit Error(tallqp_code code) : code_(code) {}

  explicit operator bool() const { return code_ != TALLQP_OK; }
  tallqp_code code() const { return code_; }

  /// The cause. It stands until this thread's next failure.
  const char* message() const { return *this ? tallqp_last_error() : ""; }

 private:
  tallqp_code code_ = TALLQP_OK;
};

namespace detail {

template <class Opaque, void (*Free)(Opaque*)>
class Handle {
 public:
  Handle() = default;
  Handle(const Handle&) = delete;
  Handle& operator=(const Handle&) = delete;
  Handle(Handle&& other) noexcept : pointer_(std::exchange(other.pointer_, nullptr)) {}
  Handle& operator=(Handle&& other) noexcept {
    Free(std::exchange(pointer_, std::exchange(other.pointer_, nullptr)));
    return *this;
  }
  ~Handle() { Free(pointer_); }

  Opaque* get() const { return pointer_; }

  /// Frees what it holds, and says where the next is to go.
  Opaque** place() {
    Free(std::exchange(pointer_, nullptr));
    return &pointer_;
  }

 private:
  Opaque* pointer_ = nullptr;
};

}  // namespace detail
}  // namespace tallqp::compiled
