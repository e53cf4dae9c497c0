// Options from keyword arguments, by the names that the C++ core declares.
#pragma once

#include <pybind11/pybind11.h>

#include <string>
#include <string_view>
#include <type_traits>

#include "tallqp/options.hpp"

namespace tallqp::python {

namespace py = pybind11;

inline std::string quoted(py::handle value) { return py::repr(value).cast<std::string>(); }

template <class Field>
Field parse_option(const char* option, py::handle value) {
  if constexpr (std::is_enum_v<Field>) {
    const bool is_text = py::isinstance<py::str>(value);
    return detail::parse_name<Field>(option, is_text ? value.cast<std::string>() : "", "'",
                                     quoted(value));
  } else {
    constexpr bool is_flag = std::is_same_v<Field, bool>;
    // Without conversion, 2.5 is not taken for a count.
    py::detail::make_caster<Field> caster;
    const bool is_number = !py::isinstance<py::bool_>(value);
    if ((is_flag || is_number) && caster.load(value, !std::is_same_v<Field, Index>)) {
      return py::detail::cast_op<Field>(caster);
    }
    const char* kind = is_flag                     ? "True or False"
                       : std::is_integral_v<Field> ? "an integer"
                                                   : "a number";
    detail::refuse("option ", option, " must be ", kind, ", not ", quoted(value));
  }
}

/// Python has checked the name. None keeps the default.
inline void set_option(Options<double>& options, std::string_view key, py::handle value) {
  Options<double>::for_each(options, [&](const char* option, auto& field, auto, const char*) {
    if (key == option && !value.is_none())
      field = parse_option<std::decay_t<decltype(field)>>(option, value);
  });
}

/// A tuple (name, default, meaning, choices) for each option.
inline py::list describe_options() {
  py::list rows;
  const Options<double> defaults;
  const auto describe = [&](const char* option, auto value, auto, const char* meaning) {
    py::list choices;
    if constexpr (std::is_enum_v<decltype(value)>) {
      for (const char* choice : detail::names_of(value)) choices.append(choice);
      rows.append(py::make_tuple(option, name(value), meaning, choices));
    } else {
      rows.append(py::make_tuple(option, value, meaning, choices));
    }
  };
  Options<double>::for_each(defaults, describe);
  return rows;
}

}  // namespace tallqp::python
