// How a solve ended.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

namespace tallqp {

enum class Status : std::uint8_t {
  optimal,
  local_optimum,
  inaccurate,
  infeasible,
  unbounded,
  iteration_limit,
  time_limit,
  stopped,
  numerical_error,
};

inline const char* name(Status status) {
  constexpr std::array<const char*, 9> names = {"optimal",    "local_optimum", "inaccurate",
                                                "infeasible", "unbounded",     "iteration_limit",
                                                "time_limit", "stopped",       "numerical_error"};
  return names[static_cast<std::size_t>(status)];
}

}  // namespace tallqp
