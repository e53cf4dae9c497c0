// The exceptions that tallqp throws.
#pragma once

#include <sstream>
#include <stdexcept>
#include <string>

namespace tallqp {

/// Malformed data or options. The message names the array and index, or the option.
class InvalidInput : public std::invalid_argument {
 public:
  using std::invalid_argument::invalid_argument;
};

/// The dense work that the problem needs does not fit in memory. The message gives the size.
class TooLarge : public InvalidInput {
 public:
  using InvalidInput::InvalidInput;
};

namespace detail {

template <class Error = InvalidInput, class... Parts>
[[noreturn]] void refuse(const Parts&... parts) {
  std::ostringstream message;
  (message << ... << parts);
  throw Error(message.str());
}

}  // namespace detail
}  // namespace tallqp
