// The exceptions that tallqp throws.
#pragma once

#include <array>
#include <cstdio>
#include <initializer_list>
#include <stdexcept>
#include <string>
#include <string_view>
#include <type_traits>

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

/// A piece of a message. Every message goes through the one `join`, which keeps compiling short.
class Words {
 public:
  Words(const char* text) : text_(text) {}
  Words(const std::string& text) : text_(text) {}
  Words(std::string_view text) : text_(text) {}

  template <class Number, std::enable_if_t<std::is_arithmetic_v<Number>, int> = 0>
  Words(Number value) : Words(std::is_integral_v<Number> ? "%.0f" : "%g", double(value)) {}

  /// A number in a format of printf's.
  Words(const char* format, double value) : format_(format), number_(value) {}

  void append_to(std::string& message) const {
    if (text_.data() != nullptr) return void(message.append(text_));
    constexpr std::size_t longest = 32;
    std::array<char, longest> digits{};
    static_cast<void>(std::snprintf(digits.data(), digits.size(), format_, number_));
    message.append(digits.data());
  }

 private:
  std::string_view text_;
  const char* format_ = nullptr;
  double number_ = 0;
};

/// Keeps the message's memory.
[[gnu::noinline]] inline void compose(std::string& message, std::initializer_list<Words> parts) {
  message.clear();
  for (const Words& part : parts) part.append_to(message);
}

template <class... Parts>
std::string join(const Parts&... parts) {
  std::string message;
  compose(message, {parts...});
  return message;
}

template <class Error>
[[noreturn, gnu::noinline, gnu::cold]] void throw_with(std::initializer_list<Words> parts) {
  std::string message;
  compose(message, parts);
  throw Error(message);
}

template <class Error = InvalidInput, class... Parts>
[[noreturn]] void refuse(const Parts&... parts) {
  throw_with<Error>({parts...});
}

}  // namespace detail
}  // namespace tallqp
