/* The C interface, for C99 and later. Link with -ltallqp.
 *
 *   minimise ½x'Px + q'x  subject to  h_lower ≤ Gx ≤ h,  Ax = b,  lb ≤ x ≤ ub
 *
 * Arrays, options and results have the names that they have in Python. A function that can fail
 * returns a code, leaves its handles as they were, and sets a handle that it would have made to
 * null. A handle may be used by one thread at a time. Each `free` takes null too. */
#ifndef TALLQP_TALLQP_H
#define TALLQP_TALLQP_H

/* NOLINTBEGIN(modernize-*, performance-enum-size, readability-identifier-naming): this is C. */
#include <stdint.h>

#if defined(_WIN32) && defined(TALLQP_BUILDING_LIBRARY)
#define TALLQP_API __declspec(dllexport)
#elif defined(__GNUC__) && !defined(_WIN32)
#define TALLQP_API __attribute__((visibility("default")))
#else
#define TALLQP_API
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* Codes, statuses and layouts are plain integers, whose size no compiler flag changes. */
typedef int tallqp_code;
enum {
  TALLQP_OK = 0,
  TALLQP_INVALID_INPUT = 1, /* A null pointer, a wrong shape, a bad value or an unknown name. */
  TALLQP_OUT_OF_MEMORY = 2,
  TALLQP_INTERNAL_ERROR = 3
};

typedef int tallqp_status;
enum {
  TALLQP_OPTIMAL = 0,
  TALLQP_LOCAL_OPTIMUM = 1,
  TALLQP_INACCURATE = 2,
  TALLQP_INFEASIBLE = 3,
  TALLQP_UNBOUNDED = 4,
  TALLQP_ITERATION_LIMIT = 5,
  TALLQP_TIME_LIMIT = 6,
  TALLQP_STOPPED = 7,
  TALLQP_NUMERICAL_ERROR = 8
};

typedef int tallqp_layout;
enum { TALLQP_ROW_MAJOR = 0, TALLQP_COLUMN_MAJOR = 1 };

typedef struct tallqp_problem tallqp_problem;
typedef struct tallqp_options tallqp_options;
typedef struct tallqp_solver tallqp_solver;
typedef struct tallqp_result tallqp_result;
typedef struct tallqp_gradients tallqp_gradients;

TALLQP_API const char* tallqp_version(void);

/* The cause of this thread's last failure. It stands until the next one. */
TALLQP_API const char* tallqp_last_error(void);

/* A problem only points to the caller's arrays. A solver copies them, but for G, the budgets' G and
 * the cones' arrays, which must outlive it. An array without entries is absent. */
TALLQP_API tallqp_code tallqp_problem_create(tallqp_problem** problem);
TALLQP_API void tallqp_problem_free(tallqp_problem* problem);

/* Makes every array absent. */
TALLQP_API tallqp_code tallqp_problem_clear(tallqp_problem* problem);

/* q, h, h_lower, b, lb, ub, penalty, quadratic_penalty, penalty_lower, quadratic_penalty_lower or
 * max_slope. */
TALLQP_API tallqp_code tallqp_problem_set_vector(tallqp_problem* problem, const char* name,
                                                 const double* values, int64_t length);

/* P, G or A. */
TALLQP_API tallqp_code tallqp_problem_set_matrix(tallqp_problem* problem, const char* name,
                                                 const double* values, int64_t rows,
                                                 int64_t columns, tallqp_layout layout);

/* The same with any strides, which count entries. */
TALLQP_API tallqp_code tallqp_problem_set_strided_matrix(tallqp_problem* problem, const char* name,
                                                         const double* values, int64_t rows,
                                                         int64_t columns, int64_t row_stride,
                                                         int64_t column_stride);

/* P, G or A as compressed rows, with `rows` + 1 starts. A column that is twice in a row is refused.
 */
TALLQP_API tallqp_code tallqp_problem_set_sparse_matrix(tallqp_problem* problem, const char* name,
                                                        int64_t rows, int64_t columns,
                                                        const int64_t* starts,
                                                        const int64_t* indices,
                                                        const double* values);

/* The same with 32-bit integers. */
TALLQP_API tallqp_code tallqp_problem_set_sparse_matrix32(tallqp_problem* problem, const char* name,
                                                          int64_t rows, int64_t columns,
                                                          const int32_t* starts,
                                                          const int32_t* indices,
                                                          const double* values);

/* The same for G, with 64-bit integers. */
TALLQP_API tallqp_code tallqp_problem_set_sparse_rows(tallqp_problem* problem, int64_t rows,
                                                      int64_t columns, const int64_t* starts,
                                                      const int64_t* indices, const double* values);

/* Adds  q'x + Σ penalty·max(Gx − h, 0) ≤ limit,  with those arrays of `sum`. Its q is optional. */
TALLQP_API tallqp_code tallqp_problem_add_budget(tallqp_problem* problem, const tallqp_problem* sum,
                                                 double limit);

/* Adds the cones  ‖Gᵢx − hᵢ‖ ≤ Aᵢx + bᵢ,  with those arrays of `parts`. Each Gᵢ has `size` rows,
 * and Aᵢ is one row. An array may hold one part for all, and any but G may be absent. */
TALLQP_API tallqp_code tallqp_problem_add_cones(tallqp_problem* problem,
                                                const tallqp_problem* parts, int64_t size);

typedef struct tallqp_iteration {
  int64_t iteration;
  int64_t working_set_size;
  double objective;
  double primal_residual;
  double dual_residual;
  double duality_gap;
  double seconds;
  const double* x; /* Valid during the call. */
  int64_t n;
} tallqp_iteration;

/* Both run on the thread that called the solve. A callback stops it by returning nonzero. */
typedef int (*tallqp_callback)(const tallqp_iteration* iteration, void* context);
typedef void (*tallqp_printer)(const char* line, void* context);

TALLQP_API tallqp_code tallqp_options_create(tallqp_options** options);
TALLQP_API void tallqp_options_free(tallqp_options* options);

/* Also for counts, and for flags as 0 or 1. */
TALLQP_API tallqp_code tallqp_options_set_number(tallqp_options* options, const char* name,
                                                 double value);
/* For method and rule. */
TALLQP_API tallqp_code tallqp_options_set_text(tallqp_options* options, const char* name,
                                               const char* value);
/* A null function takes the last one away. Without a printer, `verbose` uses standard output. */
TALLQP_API tallqp_code tallqp_options_set_callback(tallqp_options* options,
                                                   tallqp_callback callback, void* context);
TALLQP_API tallqp_code tallqp_options_set_printer(tallqp_options* options, tallqp_printer printer,
                                                  void* context);

/* Solves once. Null options are the defaults. x0 is a starting point, or null with a length of 0.
 * Any status of the result is TALLQP_OK. */
TALLQP_API tallqp_code tallqp_solve(const tallqp_problem* problem, const tallqp_options* options,
                                    const double* x0, int64_t length, tallqp_result** result);

/* Solves `count` problems on several threads, and makes as many `results`. Each is `shared`, with
 * the arrays that its entry of `own` has. One that is malformed gets TALLQP_NUMERICAL_ERROR, the
 * reason, and an empty x. */
TALLQP_API tallqp_code tallqp_solve_batch(const tallqp_problem* shared, tallqp_problem* const* own,
                                          int64_t count, const tallqp_options* options,
                                          tallqp_result** results);

/* Null options are the defaults. The solver needs neither handle afterwards. */
TALLQP_API tallqp_code tallqp_solver_create(const tallqp_problem* problem,
                                            const tallqp_options* options, tallqp_solver** solver);
TALLQP_API void tallqp_solver_free(tallqp_solver* solver);

/* Replaces the arrays that `changes` has. The next solve starts from the last solution. */
TALLQP_API tallqp_code tallqp_solver_update(tallqp_solver* solver, const tallqp_problem* changes);

/* Appends a copy of the G of `more`, with its sides and prices. */
TALLQP_API tallqp_code tallqp_solver_add_rows(tallqp_solver* solver, const tallqp_problem* more);

/* As tallqp_solve. A solver takes back the memory of a result that is freed. So after the first
 * solve, a loop of update, solve and free makes no heap call; docs/cpp.md says for which problems.
 */
TALLQP_API tallqp_code tallqp_solver_solve(tallqp_solver* solver, const double* x0, int64_t length,
                                           tallqp_result** result);

TALLQP_API void tallqp_result_free(tallqp_result* result);
TALLQP_API tallqp_code tallqp_result_status(const tallqp_result* result, tallqp_status* status);

/* status, message or method. Text and vectors live as long as the result. */
TALLQP_API tallqp_code tallqp_result_text(const tallqp_result* result, const char* name,
                                          const char** text);

/* objective, iterations, primal_residual, dual_residual, duality_gap, setup_time or solve_time.
 * With the option profile, also profile.assembly, .factorisation, .scans, .verification or
 * .assembled_rows. */
TALLQP_API tallqp_code tallqp_result_number(const tallqp_result* result, const char* name,
                                            double* value);

/* x, z, y, z_box, violations, budget_multipliers or budget_values; or certificate.x, .z, .y, .z_box
 * or .budget_multipliers. One that the result lacks has a length of 0. */
TALLQP_API tallqp_code tallqp_result_vector(const tallqp_result* result, const char* name,
                                            const double** values, int64_t* length);

/* budget_z or certificate.budget_z: the multipliers of one budget's rows. */
TALLQP_API tallqp_code tallqp_result_budget_vector(const tallqp_result* result, const char* name,
                                                   int64_t budget, const double** values,
                                                   int64_t* length);

/* cone_z or certificate.cone_z: for the cones of one call that added some, (λ, u) for each in turn.
 */
TALLQP_API tallqp_code tallqp_result_cone_vector(const tallqp_result* result, const char* name,
                                                 int64_t cones, const double** values,
                                                 int64_t* length);

/* How many constraints the certificate of TALLQP_INFEASIBLE blames; otherwise 0. */
TALLQP_API tallqp_code tallqp_result_conflict_count(const tallqp_result* result, int64_t* count);

/* One of those. `side` becomes h, h_lower, b, ub, lb, budgets or cones, and `index` the place in
 * that. */
TALLQP_API tallqp_code tallqp_result_conflict(const tallqp_result* result, int64_t which,
                                              const char** side, int64_t* index);

/* The gradients of dx'x. The last solve must have found an optimum, with no change since. */
TALLQP_API tallqp_code tallqp_solver_gradients(tallqp_solver* solver, const double* dx,
                                               int64_t length, tallqp_gradients** gradients);
TALLQP_API void tallqp_gradients_free(tallqp_gradients* gradients);

/* For any vector of a problem, by its name. One that the problem lacks has a length of 0. */
TALLQP_API tallqp_code tallqp_gradients_vector(const tallqp_gradients* gradients, const char* name,
                                               const double** values, int64_t* length);

/* For a budget's h, penalty or limit. */
TALLQP_API tallqp_code tallqp_gradients_budget_vector(const tallqp_gradients* gradients,
                                                      const char* name, int64_t budget,
                                                      const double** values, int64_t* length);

/* 1 if the binding sides are dependent or leave x undetermined, so that no derivative need exist.
 */
TALLQP_API tallqp_code tallqp_gradients_degenerate(const tallqp_gradients* gradients,
                                                   int* degenerate);

#ifdef __cplusplus
}
#endif

/* NOLINTEND(modernize-*, performance-enum-size, readability-identifier-naming) */
#endif
