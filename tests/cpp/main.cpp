#include <exception>
#include <iostream>

#include "check.hpp"

int main() {
  int failures = 0;
  for (const auto& [name, body] : testing::registry()) {
    try {
      body();
      std::cout << "ok     " << name << '\n';
    } catch (const std::exception& error) {
      ++failures;
      std::cout << "FAILED " << name << ": " << error.what() << '\n';
    }
  }
  return failures == 0 ? 0 : 1;
}
