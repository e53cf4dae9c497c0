// The methods and working-set rules, and their names.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

#include "tallqp/errors.hpp"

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

/// How the Newton system is stored and factored.
enum class LinearSolver : std::uint8_t { automatic, dense, sparse };

namespace detail {

constexpr auto names_of(Method /*tag*/) {
  return std::array{"auto",   "cr-mpc",    "affine-scaling", "mehrotra", "interior-newton",
                    "sphere", "active-set"};
}

constexpr auto names_of(Rule /*tag*/) {
  return std::array{"tuned", "r", "jot", "ffk-cwh", "most-active", "all"};
}

constexpr auto names_of(LinearSolver /*tag*/) { return std::array{"auto", "dense", "sparse"}; }

/// If `text` is no name, the error lists the names between `quote`s, and ends with `shown`.
template <class Enum>
Enum parse_name(const char* option, std::string_view text, const char* quote,
                const std::string& shown) {
  std::string known;
  int index = 0;
  for (const char* choice : names_of(Enum{})) {
    if (text == choice) return static_cast<Enum>(index);
    known.append(index++ == 0 ? "" : ", ").append(quote).append(choice).append(quote);
  }
  refuse("option ", option, " must be one of ", known, ", not ", shown);
}

}  // namespace detail

inline const char* name(Method method) {
  return detail::names_of(method)[static_cast<std::size_t>(method)];
}

inline const char* name(LinearSolver solver) {
  return detail::names_of(solver)[static_cast<std::size_t>(solver)];
}

inline const char* name(Rule rule) {
  return detail::names_of(rule)[static_cast<std::size_t>(rule)];
}

}  // namespace tallqp
