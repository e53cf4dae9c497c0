// The handles of tallqp.h, and the checks that its functions share. Every function that can throw
// runs under `guarded`.
#pragma once

#include <array>
#include <atomic>
#include <cstdio>
#include <limits>
#include <memory>
#include <new>
#include <string_view>
#include <utility>

#include "engine.hpp"
#include "tallqp/model/fields.hpp"

namespace tallqp::c {

/// Where a solver keeps the last of its results that was freed, on whichever thread.
struct SpareResult : detail::Immovable {
  ~SpareResult();
  std::atomic<tallqp_result*> result{nullptr};
};

}  // namespace tallqp::c

// NOLINTBEGIN(readability-identifier-naming): the names are C's.
struct tallqp_problem : tallqp::Problem<double> {};
struct tallqp_options : tallqp::Options<double> {};
struct tallqp_gradients : tallqp::Gradients<double> {};
struct tallqp_result : tallqp::Result<double> {
  std::weak_ptr<tallqp::c::SpareResult> owner;
};
struct tallqp_solver {
  std::unique_ptr<tallqp::library::Engine> engine;
  std::shared_ptr<tallqp::c::SpareResult> spare = std::make_shared<tallqp::c::SpareResult>();
};
// NOLINTEND(readability-identifier-naming)

namespace tallqp::c {

inline SpareResult::~SpareResult() { delete result.load(); }

using detail::refuse;
using Problem = tallqp::Problem<double>;
using Options = tallqp::Options<double>;
using Result = tallqp::Result<double>;
using View = tallqp::VectorView<double>;

static_assert(int(tallqp::Status::numerical_error) == TALLQP_NUMERICAL_ERROR &&
              int(tallqp::Status::infeasible) == TALLQP_INFEASIBLE);

/// Of a fixed size, so that running out of memory can be reported too.
inline auto& last_error() {
  thread_local std::array<char, 1024> text{};
  return text;
}

inline tallqp_code fail(tallqp_code code, const char* cause) noexcept {
  std::snprintf(last_error().data(), last_error().size(), "%s", cause);
  return code;
}

template <class Body>
tallqp_code guarded(const Body& body) noexcept {
  try {
    body();
    return TALLQP_OK;
  } catch (const tallqp::TooLarge& error) {
    return fail(TALLQP_OUT_OF_MEMORY, error.what());
  } catch (const tallqp::InvalidInput& error) {
    return fail(TALLQP_INVALID_INPUT, error.what());
  } catch (const tallqp::library::Busy&) {
    return fail(TALLQP_INVALID_INPUT, "a solver cannot be used from its callback");
  } catch (const std::bad_alloc&) {
    return fail(TALLQP_OUT_OF_MEMORY, "out of memory");
  } catch (const std::exception& error) {
    return fail(TALLQP_INTERNAL_ERROR, error.what());
  } catch (...) {
    return fail(TALLQP_INTERNAL_ERROR, "an unknown exception was thrown");
  }
}

template <class T>
T& given(T* pointer, const char* name) {
  if (pointer == nullptr) refuse(name, " is null");
  return *pointer;
}

template <class Handle, class Maker>
tallqp_code create(Handle** place, const Maker& make) noexcept {
  return guarded([&] {
    given(place, "the place for the new handle") = nullptr;
    *place = new Handle(make());  // NOLINT(bugprone-unhandled-exception-at-new)
  });
}

template <class Value, class Choices = std::initializer_list<std::pair<const char*, Value>>>
Value look_up(const char* name, const Choices& choices) {
  const std::string_view wanted = &given(name, "the name");
  std::string known;
  for (const auto& [key, value] : choices) {
    if (wanted == key) return value;
  }
  for (const auto& choice : choices)
    known += (known.empty() ? "" : ", ") + std::string(choice.first);
  refuse("'", wanted, "' is not one of ", known);
}

inline void require_array(const char* name, const void* values, std::int64_t rows,
                          std::int64_t columns) {
  constexpr std::int64_t most = std::numeric_limits<Index>::max() / Index(sizeof(double));
  if (rows < 0 || columns < 0) refuse(name, " has a negative size");
  if (rows > most / std::max<std::int64_t>(columns, 1)) refuse(name, " is larger than any memory");
  if (values == nullptr && rows * columns > 0) refuse(name, " is null, but its size is not zero");
}

inline const detail::Field<double>& vector_field(const char* name) {
  const std::string_view wanted = &given(name, "the name");
  for (const auto& field : detail::fields<double>) {
    if (field.vector != nullptr && wanted == field.name) return field;
  }
  std::string known;
  for (const auto& field : detail::fields<double>) {
    if (field.vector != nullptr) known.append(known.empty() ? "" : ", ").append(field.name);
  }
  refuse("'", wanted, "' is not one of ", known);
}

}  // namespace tallqp::c
