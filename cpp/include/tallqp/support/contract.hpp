// Preconditions of the library's own functions, checked unless NDEBUG is defined. The caller's data
// are checked in every build, and never by these.
#pragma once

#include <stdexcept>

#include "tallqp/errors.hpp"

#ifdef NDEBUG
#define TALLQP_ASSERT(condition) static_cast<void>(sizeof(bool(condition)))
#else
#define TALLQP_ASSERT(condition) \
  ((condition) ? void() : ::tallqp::detail::break_contract(#condition, __FILE__, __LINE__))
#endif

namespace tallqp::detail {

[[noreturn, gnu::noinline]] inline void break_contract(const char* condition, const char* file,
                                                       int line) {
  refuse<std::logic_error>(file, ":", line, ": a precondition fails: ", condition);
}

/// For a class that others point into, or whose destructor undoes something.
struct Immovable {
  Immovable() = default;
  Immovable(const Immovable&) = delete;
  Immovable& operator=(const Immovable&) = delete;
};

}  // namespace tallqp::detail
