// The methods and working-set rules, and their names.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

namespace tallqp {

enum class Method : std::uint8_t {
  automatic,
  cr_mpc,
  affine_scaling,
  mehrotra,
  interior_newton,
  sphere,
  active_set
};

enum class Rule : std::uint8_t { tuned, r, jot, ffk_cwh, most_active, all };

namespace detail {

constexpr auto names_of(Method /*tag*/) {
  return std::array{"auto",   "cr-mpc",    "affine-scaling", "mehrotra", "interior-newton",
                    "sphere", "active-set"};
}

constexpr auto names_of(Rule /*tag*/) {
  return std::array{"tuned", "r", "jot", "ffk-cwh", "most-active", "all"};
}

}  // namespace detail

inline const char* name(Method method) {
  return detail::names_of(method)[static_cast<std::size_t>(method)];
}

inline const char* name(Rule rule) {
  return detail::names_of(rule)[static_cast<std::size_t>(rule)];
}

}  // namespace tallqp
