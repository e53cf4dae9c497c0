// A minimal test harness.
#pragma once

#include <sstream>
#include <stdexcept>
#include <utility>
#include <vector>

namespace testing {

using Test = std::pair<const char*, void (*)()>;

inline std::vector<Test>& registry() {
  static std::vector<Test> tests;
  return tests;
}

inline bool enrol(const char* name, void (*body)()) noexcept {
  registry().emplace_back(name, body);
  return true;
}

inline void check(bool holds, const char* condition, const char* file, int line) {
  if (holds) return;
  std::ostringstream message;
  message << file << ':' << line << ": " << condition;
  throw std::runtime_error(message.str());
}

}  // namespace testing

#define CHECK(...) \
  ::testing::check(static_cast<bool>(__VA_ARGS__), #__VA_ARGS__, __FILE__, __LINE__)

#define TEST(name)                                               \
  void name();                                                   \
  const bool name##_is_enrolled = ::testing::enrol(#name, name); \
  void name()
