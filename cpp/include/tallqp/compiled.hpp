// The solver for doubles from C++, over the compiled libtallqp. Link with -ltallqp. It takes
// seconds to compile, throws nothing, and builds with -fno-exceptions. Only C's types cross to the
// library, so the two may come from different compilers.
#pragma once

#include <cstddef>
#include <type_traits>
#include <utility>
#include <vector>

#include "tallqp/compiled_problem.hpp"  // IWYU pragma: export
#include "tallqp/compiled_result.hpp"   // IWYU pragma: export

namespace tallqp::compiled {

/// The options go by the names that they have in Python.
class Options {
 public:
  /// A number, a count or a flag.
  template <class Number, std::enable_if_t<std::is_arithmetic_v<Number>, int> = 0>
  Error set(const char* name, Number value) {
    if (const Error error = open()) return error;
    return Error(tallqp_options_set_number(handle_.get(), name, double(value)));
  }

  Error set(const char* name, const char* text) {
    if (const Error error = open()) return error;
    return Error(tallqp_options_set_text(handle_.get(), name, text));
  }

  /// It sees each iteration, and stops the solve by returning nonzero.
  Error set_callback(tallqp_callback callback, void* context) {
    if (const Error error = open()) return error;
    return Error(tallqp_options_set_callback(handle_.get(), callback, context));
  }

  /// It takes each line of verbose output.
  Error set_printer(tallqp_printer printer, void* context) {
    if (const Error error = open()) return error;
    return Error(tallqp_options_set_printer(handle_.get(), printer, context));
  }

  /// For the library's own use. Null for the defaults.
  const tallqp_options* detail_handle() const { return handle_.get(); }

 private:
  Error open() { return handle_.get() ? Error() : Error(tallqp_options_create(handle_.place())); }

  detail::Handle<tallqp_options, tallqp_options_free> handle_;
};

/// Solves a problem. x0 is an optional starting point.
inline Error solve(const Problem& problem, Result& result, const Options& options = {},
                   VectorView<double> x0 = {}) {
  detail::ProblemHandle handle;
  if (const Error error = detail::describe(problem, handle)) return error;
  Result made;  // x0 may be the old one's x.
  const Error error(tallqp_solve(handle.get(), options.detail_handle(), detail::start_of(x0),
                                 x0.size(), made.detail_place()));
  if (!error) result = std::move(made);
  return error;
}

/// Solves many problems, on several threads. Each is `shared`, with the arrays that its entry of
/// `own` has. One that is malformed gets `numerical_error`, the reason, and an empty x.
inline Error solve_batch(const Problem& shared, const std::vector<Problem>& own,
                         std::vector<Result>& results, const Options& options = {}) {
  detail::ProblemHandle common;
  if (const Error error = detail::describe(shared, common)) return error;
  std::vector<detail::ProblemHandle> handles(own.size());
  std::vector<tallqp_problem*> problems(own.size());
  for (std::size_t k = 0; k < own.size(); ++k) {
    if (const Error error = detail::describe(own[k], handles[k])) return error;
    problems[k] = handles[k].get();
  }
  std::vector<Result> taken(own.size());
  std::vector<tallqp_result*> made(own.size());
  if (const Error error{tallqp_solve_batch(common.get(), problems.data(), Index(own.size()),
                                           options.detail_handle(), made.data())})
    return error;
  for (std::size_t k = 0; k < own.size(); ++k) *taken[k].detail_place() = made[k];
  results.swap(taken);
  return {};
}

/// Solves a problem as it changes, reusing the set-up and the last solution.
///
/// It keeps its own copy of everything but G, the budgets' G and the cones. They must outlive it,
/// and after a change to G's entries G has to be passed to `update`.
class Solver {
 public:
  /// The other calls need it to have succeeded.
  Error set_up(const Problem& problem, const Options& options = {}) {
    if (const Error error = detail::describe(problem, arrays_)) return error;
    start_.reserve(std::size_t(problem.q.size()));
    return Error(tallqp_solver_create(arrays_.get(), options.detail_handle(), handle_.place()));
  }

  /// Replaces the arrays that `changes` has. One that is refused changes nothing.
  Error update(const Problem& changes) {
    if (const Error error = detail::describe(changes, arrays_)) return error;
    return Error(tallqp_solver_update(handle_.get(), arrays_.get()));
  }

  /// Appends a copy of the G of `more`, with its sides and prices.
  Error add_rows(const Problem& more) {
    if (const Error error = detail::describe(more, arrays_)) return error;
    return Error(tallqp_solver_add_rows(handle_.get(), arrays_.get()));
  }

  /// After the first call, this and `update` make no heap call while `result` is the same one,
  /// whatever the status. docs/cpp.md says for which problems. An error leaves the result empty.
  Error solve_into(Result& result, VectorView<double> x0 = {}) {
    start_.assign(x0.data(), x0.data() + x0.size());  // It may be part of the result.
    return Error(tallqp_solver_solve(handle_.get(), detail::start_of(start_), x0.size(),
                                     result.detail_place()));
  }

  /// Those of dx'x. The last solve must have found an optimum, with no change since.
  Error gradients(VectorView<double> dx, Gradients& gradients) {
    return Error(
        tallqp_solver_gradients(handle_.get(), dx.data(), dx.size(), gradients.detail_place()));
  }

 private:
  detail::ProblemHandle arrays_;
  std::vector<double> start_;
  detail::Handle<tallqp_solver, tallqp_solver_free> handle_;
};

}  // namespace tallqp::compiled
