// The exceptions that tallqp throws.
#pragma once

#include <sstream>
#include <stdexcept>
#include <string>

// Apple's runtime catches a type that another shared library threw only if both export it.
#ifdef __APPLE__
#define TALLQP_SHARED_TYPE __attribute__((visibility("default")))
#else
#define TALLQP_SHARED_TYPE
#endif

namespace tallqp {

/// Malformed data or options. The message names the array and index, or the option.
class TALLQP_SHARED_TYPE InvalidInput : public std::invalid_argument {
 public:
  using std::invalid_argument::invalid_argument;
};

/// The dense work that the problem needs does not fit in memory. The message gives the size.
class TALLQP_SHARED_TYPE TooLarge : public InvalidInput {
 public:
  using InvalidInput::InvalidInput;
};

namespace detail {

template <class... Parts>
std::string join(const Parts&... parts) {
  std::ostringstream text;
  (text << ... << parts);
  return text.str();
}

template <class Error = InvalidInput, class... Parts>
[[noreturn]] void refuse(const Parts&... parts) {
  throw Error(join(parts...));
}

}  // namespace detail
}  // namespace tallqp
