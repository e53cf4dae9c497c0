/* The point of a square that is nearest to (3, 4), and then to (3, 0.5).
 *
 *     cc -std=c99 minimal.c -I<tallqp.get_include()> -L<tallqp.get_library_dir()> -ltallqp
 */
#include <stdio.h>
#include <tallqp/tallqp.h>

static int is_near(double value, double wanted) {
  return (value - wanted) * (value - wanted) < 1e-12;
}

/* Prints the solution, and says whether it is (1, y). */
static int solves_to(tallqp_solver* solver, double y) {
  tallqp_result* result = NULL;
  const char* status = NULL;
  const double* x = NULL;
  int64_t n = 0;
  int right = 0;
  if (tallqp_solver_solve(solver, NULL, 0, &result) == TALLQP_OK &&
      tallqp_result_text(result, "status", &status) == TALLQP_OK &&
      tallqp_result_vector(result, "x", &x, &n) == TALLQP_OK) {
    printf("%s: x = %g %g\n", status, x[0], x[1]);
    right = is_near(x[0], 1) && is_near(x[1], y);
  }
  tallqp_result_free(result);
  return right;
}

int main(void) {
  const double P[] = {1, 0, 0, 1};
  const double q[] = {-3, -4};
  const double G[] = {1, 0, 0, 1, -1, 0, 0, -1};
  const double h[] = {1, 1, 1, 1};
  const double next_q[] = {-3, -0.5};
  tallqp_problem* problem = NULL;
  tallqp_problem* changes = NULL;
  tallqp_options* options = NULL;
  tallqp_solver* solver = NULL;

  /* Each call gives TALLQP_OK, which is zero, or the code of an error. */
  const int failed =
      tallqp_problem_create(&problem) ||
      tallqp_problem_set_matrix(problem, "P", P, 2, 2, TALLQP_ROW_MAJOR) ||
      tallqp_problem_set_vector(problem, "q", q, 2) ||
      tallqp_problem_set_matrix(problem, "G", G, 4, 2, TALLQP_ROW_MAJOR) ||
      tallqp_problem_set_vector(problem, "h", h, 4) || tallqp_options_create(&options) ||
      tallqp_options_set_number(options, "tol", 1e-9) ||
      tallqp_solver_create(problem, options, &solver) || !solves_to(solver, 1) ||
      tallqp_problem_create(&changes) || tallqp_problem_set_vector(changes, "q", next_q, 2) ||
      tallqp_solver_update(solver, changes) || !solves_to(solver, 0.5);
  if (failed) fprintf(stderr, "failed: %s\n", tallqp_last_error());

  tallqp_solver_free(solver);
  tallqp_options_free(options);
  tallqp_problem_free(changes);
  tallqp_problem_free(problem);
  return failed;
}
