// Implements the solves of tallqp.h.
#include <algorithm>
#include <vector>

#include "c_handles.hpp"

using namespace tallqp::c;  // NOLINT(google-build-using-namespace)
using tallqp::Index;

namespace {

tallqp::library::Engine& engine_of(tallqp_solver* solver) {
  return *given(solver, "the solver").engine;
}

Options or_defaults(const tallqp_options* options) {
  return options == nullptr ? Options() : Options(*options);
}

View starting_point(const double* x0, int64_t length) {
  require_array("x0", x0, length, 1);
  if (x0 != nullptr && length == 0) refuse("x0 is given, but its length is 0");
  return {x0, Index(length)};
}

}  // namespace

const char* tallqp_version() { return TALLQP_VERSION; }
const char* tallqp_last_error() { return last_error().data(); }

tallqp_code tallqp_solve(const tallqp_problem* problem, const tallqp_options* options,
                         const double* x0, int64_t length, tallqp_result** result) {
  return create(result, [&] {
    return tallqp_result{
        tallqp::library::functions().solve_once(given(problem, "the problem"), or_defaults(options),
                                                starting_point(x0, length)),
        {}};
  });
}

tallqp_code tallqp_solve_batch(const tallqp_problem* shared, tallqp_problem* const* own,
                               int64_t count, const tallqp_options* options,
                               tallqp_result** results) {
  return guarded([&] {
    require_array("the place for the results", static_cast<const void*>(results), count, 1);
    std::fill_n(results, count, nullptr);
    require_array("the list of problems", static_cast<const void*>(own), count, 1);
    std::vector<Problem> problems;
    for (int64_t k = 0; k < count; ++k) {
      if (own[k] == nullptr) refuse("problem ", k, " of the batch is null");
      problems.push_back(static_cast<const Problem&>(*own[k]));
    }
    std::vector<std::unique_ptr<tallqp_result>> made;
    for (Result& result : tallqp::library::functions().solve_each(
             given(shared, "the shared problem"), problems, or_defaults(options)))
      made.push_back(std::make_unique<tallqp_result>(tallqp_result{std::move(result), {}}));
    for (auto& result : made) *results++ = result.release();
  });
}

void tallqp_solver_free(tallqp_solver* solver) { delete solver; }

tallqp_code tallqp_solver_create(const tallqp_problem* problem, const tallqp_options* options,
                                 tallqp_solver** solver) {
  return create(solver, [&] {
    return tallqp_solver{tallqp::library::functions().make_engine(given(problem, "the problem"),
                                                                  or_defaults(options), false)};
  });
}

tallqp_code tallqp_solver_update(tallqp_solver* solver, const tallqp_problem* changes) {
  return guarded([&] { engine_of(solver).update(given(changes, "the changes")); });
}

tallqp_code tallqp_solver_add_rows(tallqp_solver* solver, const tallqp_problem* more) {
  return guarded([&] { engine_of(solver).add_rows(given(more, "the rows")); });
}

tallqp_code tallqp_solver_solve(tallqp_solver* solver, const double* x0, int64_t length,
                                tallqp_result** result) {
  return guarded([&] {
    given(result, "the place for the new handle") = nullptr;
    tallqp::library::Engine& engine = engine_of(solver);
    const View start = starting_point(x0, length);
    std::unique_ptr<tallqp_result> made(solver->spare->result.exchange(nullptr));
    if (!made) made = std::make_unique<tallqp_result>(tallqp_result{{}, solver->spare});
    engine.solve_into(*made, start);
    *result = made.release();
  });
}

tallqp_code tallqp_solver_gradients(tallqp_solver* solver, const double* dx, int64_t length,
                                    tallqp_gradients** gradients) {
  return create(gradients, [&] {
    tallqp::library::Engine& engine = engine_of(solver);
    require_array("dx", dx, length, 1);
    Result optimum;
    return tallqp_gradients{engine.gradients({dx, Index(length)}, optimum)};
  });
}
