/* Uses all of tallqp.h, rightly and wrongly. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <tallqp/tallqp.h>

static void check(int holds, const char* condition, int line) {
  if (holds) return;
  printf("FAILED line %d: %s (%s)\n", line, condition, tallqp_last_error());
  exit(1);
}

#define CHECK(condition) check(condition, #condition, __LINE__)
#define DOES(call) CHECK((call) == TALLQP_OK)
#define REFUSES(call, cause) \
  CHECK((call) == TALLQP_INVALID_INPUT && strstr(tallqp_last_error(), cause) != NULL)

/* Minimise -x - y subject to x + 2y <= 4 and 3x + y <= 7, whose solution is (2, 1). */
static const double q[] = {-1, -1};
static const double by_columns[] = {1, 3, 2, 1};
static const double h[] = {4, 7};

static tallqp_problem* corner(void) {
  tallqp_problem* problem = NULL;
  DOES(tallqp_problem_create(&problem));
  DOES(tallqp_problem_set_vector(problem, "q", q, 2));
  DOES(tallqp_problem_set_matrix(problem, "G", by_columns, 2, 2, TALLQP_COLUMN_MAJOR));
  DOES(tallqp_problem_set_vector(problem, "h", h, 2));
  return problem;
}

static void expect(tallqp_solver* solver, tallqp_status wanted, const char* name, double first) {
  tallqp_result* result = NULL;
  tallqp_status status = -1;
  const double* values = NULL;
  int64_t length = 0;
  DOES(tallqp_solver_solve(solver, NULL, 0, &result));
  DOES(tallqp_result_status(result, &status));
  CHECK(status == wanted);
  DOES(tallqp_result_vector(result, name, &values, &length));
  CHECK(length > 0 && (isnan(first) || fabs(values[0] - first) < 1e-7));
  tallqp_result_free(result);
}

static void solves_updates_and_grows(void) {
  const double wider[] = {4, 12};
  const double wrong[] = {4, NAN};
  const int64_t starts[] = {0, 1};
  const int64_t indices[] = {0};
  const double one = 1;
  const double five = 5;
  tallqp_problem* problem = corner();
  tallqp_problem* changes = NULL;
  tallqp_solver* solver = NULL;
  DOES(tallqp_solver_create(problem, NULL, &solver));
  tallqp_problem_free(problem);
  expect(solver, TALLQP_OPTIMAL, "x", 2);
  expect(solver, TALLQP_OPTIMAL, "z", 0.4);
  DOES(tallqp_problem_create(&changes));
  DOES(tallqp_problem_set_vector(changes, "h", wrong, 2));
  REFUSES(tallqp_solver_update(solver, changes), "h[1]");
  expect(solver, TALLQP_OPTIMAL, "x", 2);
  DOES(tallqp_problem_set_vector(changes, "h", wider, 2));
  DOES(tallqp_solver_update(solver, changes));
  expect(solver, TALLQP_OPTIMAL, "x", 4);
  DOES(tallqp_problem_set_sparse_rows(changes, 1, 2, starts, indices, &one));
  DOES(tallqp_problem_set_vector(changes, "h", &one, 1));
  DOES(tallqp_solver_add_rows(solver, changes));
  expect(solver, TALLQP_OPTIMAL, "x", 1);
  DOES(tallqp_problem_set_vector(changes, "h", NULL, 0));
  DOES(tallqp_problem_set_vector(changes, "h_lower", &five, 1));
  DOES(tallqp_solver_add_rows(solver, changes));
  expect(solver, TALLQP_INFEASIBLE, "certificate.z", NAN);
  tallqp_problem_free(changes);
  tallqp_solver_free(solver);
}

static void keeps_to_a_budget(void) {
  const double first[] = {1, 0};
  const double one = 1;
  tallqp_problem* problem = corner();
  tallqp_problem* sum = NULL;
  tallqp_result* result = NULL;
  const double* values = NULL;
  int64_t length = 0;
  tallqp_solver* solver = NULL;
  DOES(tallqp_problem_create(&sum));
  DOES(tallqp_problem_set_matrix(sum, "G", first, 1, 2, TALLQP_ROW_MAJOR));
  DOES(tallqp_problem_set_vector(sum, "h", &one, 1));
  DOES(tallqp_problem_set_vector(sum, "penalty", &one, 1));
  DOES(tallqp_problem_add_budget(problem, sum, 0.5));
  DOES(tallqp_solver_create(problem, NULL, &solver));
  expect(solver, TALLQP_OPTIMAL, "x", 1.5);
  DOES(tallqp_solver_solve(solver, NULL, 0, &result));
  DOES(tallqp_result_budget_vector(result, "budget_z", 0, &values, &length));
  CHECK(length == 1 && fabs(values[0] - 0.5) < 1e-7);
  REFUSES(tallqp_result_budget_vector(result, "budget_z", 1, &values, &length), "none at 1");
  DOES(tallqp_result_conflict_count(result, &length));
  CHECK(length == 0);
  tallqp_result_free(result);
  tallqp_solver_free(solver);
  tallqp_problem_free(sum);
  tallqp_problem_free(problem);
}

/* The highest point of a disc of radius 5 around (1, 2), along (3, 4). */
static void keeps_to_a_cone(void) {
  const double q[] = {-3, -4};
  const double identity[] = {1, 0, 0, 1};
  const double centre[] = {1, 2};
  const double radius = 5;
  tallqp_problem* problem = NULL;
  tallqp_problem* parts = NULL;
  tallqp_solver* solver = NULL;
  tallqp_result* result = NULL;
  const double* values = NULL;
  int64_t length = 0;
  DOES(tallqp_problem_create(&problem));
  DOES(tallqp_problem_create(&parts));
  DOES(tallqp_problem_set_vector(problem, "q", q, 2));
  DOES(tallqp_problem_set_matrix(parts, "G", identity, 2, 2, TALLQP_ROW_MAJOR));
  DOES(tallqp_problem_set_vector(parts, "h", centre, 2));
  DOES(tallqp_problem_set_vector(parts, "b", &radius, 1));
  REFUSES(tallqp_problem_add_cones(problem, parts, 0), "at least 1");
  REFUSES(tallqp_problem_add_cones(problem, parts, 3), "no multiple");
  DOES(tallqp_problem_add_cones(problem, parts, 2));
  tallqp_problem_free(parts);
  DOES(tallqp_solver_create(problem, NULL, &solver));
  expect(solver, TALLQP_OPTIMAL, "x", 4);
  DOES(tallqp_solver_solve(solver, NULL, 0, &result));
  DOES(tallqp_result_cone_vector(result, "cone_z", 0, &values, &length));
  CHECK(length == 3 && fabs(values[0] - 5) + fabs(values[1] - 3) + fabs(values[2] - 4) < 1e-9);
  REFUSES(tallqp_result_cone_vector(result, "certificate.cone_z", 0, &values, &length),
          "none at 0");
  tallqp_result_free(result);
  tallqp_solver_free(solver);
  tallqp_problem_free(problem);
}

static void names_the_conflicts(void) {
  const double lb[] = {-INFINITY, 8};
  const double ub[] = {INFINITY, 7};
  const char* const wanted[] = {"lb", "ub"};
  tallqp_problem* problem = corner();
  tallqp_solver* solver = NULL;
  tallqp_result* result = NULL;
  const char* side = NULL;
  int64_t number = 0;
  DOES(tallqp_problem_set_vector(problem, "lb", lb, 2));
  DOES(tallqp_problem_set_vector(problem, "ub", ub, 2));
  DOES(tallqp_solver_create(problem, NULL, &solver));
  DOES(tallqp_solver_solve(solver, NULL, 0, &result));
  DOES(tallqp_result_conflict_count(result, &number));
  CHECK(number == 2);
  for (int k = 0; k < 2; ++k) {
    DOES(tallqp_result_conflict(result, k, &side, &number));
    CHECK(strcmp(side, wanted[k]) == 0 && number == 1);
  }
  REFUSES(tallqp_result_conflict(result, -1, &side, &number), "none at -1");
  tallqp_result_free(result);
  tallqp_solver_free(solver);
  tallqp_problem_free(problem);
}

static void find_the_presolve(const char* line, void* context) {
  *(int*)context += strstr(line, "presolve: 1 of 102") != NULL;
}

/* The median of 0 to 100, as the least sum of t with |x - y| <= t. */
static void presolves_a_sparse_model(void) {
  enum { samples = 101, rows = 2 * samples };
  double cost[samples + 1] = {0};
  double sides[rows];
  double values[2 * rows];
  int64_t columns[2 * rows];
  int64_t starts[rows + 1] = {0};
  tallqp_problem* problem = NULL;
  tallqp_options* options = NULL;
  tallqp_solver* solver = NULL;
  int presolves = 0;
  for (int64_t i = 0; i < rows; ++i) {
    const int64_t sample = i / 2;
    values[2 * i] = i % 2 == 0 ? 1 : -1;
    values[2 * i + 1] = -1;
    columns[2 * i] = 0;
    columns[2 * i + 1] = 1 + sample;
    starts[i + 1] = 2 * i + 2;
    sides[i] = values[2 * i] * (double)sample;
    cost[1 + sample] = 1;
  }
  DOES(tallqp_problem_create(&problem));
  DOES(tallqp_problem_set_vector(problem, "q", cost, samples + 1));
  DOES(tallqp_problem_set_sparse_matrix(problem, "G", rows, samples + 1, starts, columns, values));
  DOES(tallqp_problem_set_vector(problem, "h", sides, rows));
  DOES(tallqp_options_create(&options));
  DOES(tallqp_options_set_number(options, "verbose", 1));
  DOES(tallqp_options_set_printer(options, find_the_presolve, &presolves));
  DOES(tallqp_solver_create(problem, options, &solver));
  expect(solver, TALLQP_OPTIMAL, "x", 50);
  CHECK(presolves == 1);
  tallqp_solver_free(solver);
  tallqp_options_free(options);
  tallqp_problem_free(problem);
}

static int stop_at_the_second(const tallqp_iteration* iteration, void* context) {
  tallqp_result* result = NULL;
  REFUSES(tallqp_solver_solve(*(tallqp_solver**)context, NULL, 0, &result), "its callback");
  CHECK(iteration->n == 2 && isfinite(iteration->x[1]));
  return iteration->iteration == 2;
}

static void count_lines(const char* line, void* context) { *(int*)context += line[0] != 0; }

static void calls_back(void) {
  tallqp_problem* problem = corner();
  tallqp_options* options = NULL;
  tallqp_solver* solver = NULL;
  tallqp_result* result = NULL;
  const char* text = NULL;
  double iterations = 0;
  int lines = 0;
  DOES(tallqp_options_create(&options));
  DOES(tallqp_options_set_text(options, "method", "cr-mpc"));
  DOES(tallqp_options_set_number(options, "verbose", 1));
  DOES(tallqp_options_set_callback(options, stop_at_the_second, (void*)&solver));
  DOES(tallqp_options_set_printer(options, count_lines, &lines));
  DOES(tallqp_solver_create(problem, options, &solver));
  tallqp_options_free(options);
  DOES(tallqp_solver_solve(solver, q, 2, &result));
  DOES(tallqp_result_text(result, "status", &text));
  DOES(tallqp_result_number(result, "iterations", &iterations));
  CHECK(strcmp(text, "stopped") == 0 && iterations == 2 && lines > 2);
  REFUSES(tallqp_result_number(result, "cost", &iterations), "'cost' is not one of objective");
  REFUSES(tallqp_result_text(result, "message", NULL), "is null");
  tallqp_result_free(result);
  REFUSES(tallqp_solver_solve(solver, q, 1, &result), "x0 has 1 entries");
  CHECK(result == NULL);
  tallqp_solver_free(solver);
  tallqp_problem_free(problem);
}

static void refuses_bad_input(void) {
  const int64_t starts[] = {0, 2};
  const int64_t repeated[] = {1, 1};
  tallqp_problem* problem = corner();
  tallqp_options* options = NULL;
  tallqp_solver* solver = NULL;
  REFUSES(tallqp_problem_create(NULL), "is null");
  REFUSES(tallqp_problem_set_vector(NULL, "q", q, 2), "the problem is null");
  REFUSES(tallqp_problem_set_vector(problem, NULL, q, 2), "the name is null");
  REFUSES(tallqp_problem_set_vector(problem, "q", NULL, 2), "q is null");
  REFUSES(tallqp_problem_set_vector(problem, "q", q, -2), "negative");
  REFUSES(tallqp_problem_set_vector(problem, "c", q, 2), "'c' is not one of q");
  REFUSES(tallqp_problem_set_matrix(problem, "G", q, INT64_MAX, 2, 0), "larger than any memory");
  REFUSES(tallqp_problem_set_matrix(problem, "G", q, 1, 2, 7), "layout");
  REFUSES(tallqp_problem_set_sparse_rows(problem, 1, 2, NULL, NULL, NULL), "is null");
  REFUSES(tallqp_problem_set_sparse_rows(problem, 1, 2, starts, repeated, q), "column 1 twice");
  DOES(tallqp_problem_set_vector(problem, "lb", q, 1));
  REFUSES(tallqp_solver_create(problem, NULL, &solver), "lb has 1 entries");
  REFUSES(tallqp_solver_update(solver, problem), "the solver is null");
  DOES(tallqp_options_create(&options));
  REFUSES(tallqp_options_set_number(options, "tolerance", 1), "unknown option 'tolerance'");
  REFUSES(tallqp_options_set_number(options, "tol", NAN), "option tol must be");
  REFUSES(tallqp_options_set_number(options, "max_iter", 2.5), "an integer");
  REFUSES(tallqp_options_set_number(options, "method", 1), "takes text");
  REFUSES(tallqp_options_set_text(options, "rule", "some"), "must be one of tuned");
  tallqp_options_free(options);
  tallqp_problem_free(problem);
  tallqp_result_free(NULL);
}

static void solves_once_and_in_a_batch(void) {
  const double wider[] = {4, 12};
  tallqp_problem* shared = corner();
  tallqp_problem* own[2] = {NULL, NULL};
  tallqp_result* results[3] = {NULL, NULL, NULL};
  double value = 0;
  DOES(tallqp_problem_create(&own[0]));
  REFUSES(tallqp_solve_batch(shared, own, 2, NULL, results), "problem 1 of the batch is null");
  DOES(tallqp_problem_create(&own[1]));
  DOES(tallqp_problem_set_vector(own[0], "h", wider, 2));
  REFUSES(tallqp_solve_batch(shared, own, -1, NULL, results), "negative size");
  DOES(tallqp_solve_batch(shared, own, 2, NULL, results));
  DOES(tallqp_solve(shared, NULL, NULL, 0, &results[2]));
  REFUSES(tallqp_result_number(results[2], "profile.scans", &value), "needs the option profile");
  for (int k = 0; k < 3; ++k) {
    DOES(tallqp_result_number(results[k], "objective", &value));
    CHECK(fabs(value - (k == 0 ? -4 : -3)) < 1e-7);
    tallqp_result_free(results[k]);
  }
  DOES(tallqp_problem_clear(shared));
  REFUSES(tallqp_solve(shared, NULL, NULL, 0, results), "q is empty");
  tallqp_problem_free(own[0]);
  tallqp_problem_free(own[1]);
  tallqp_problem_free(shared);
}

static void differentiates(void) {
  const double first[] = {1, 0};
  tallqp_problem* problem = corner();
  tallqp_solver* solver = NULL;
  tallqp_result* result = NULL;
  tallqp_gradients* gradients = NULL;
  const double* values = NULL;
  int64_t length = 0;
  int degenerate = 1;
  DOES(tallqp_solver_create(problem, NULL, &solver));
  DOES(tallqp_solver_solve(solver, NULL, 0, &result));
  REFUSES(tallqp_solver_gradients(solver, first, 1, &gradients), "dx");
  DOES(tallqp_solver_gradients(solver, first, 2, &gradients));
  tallqp_solver_free(solver); /* Its result and gradients outlive it. */
  DOES(tallqp_gradients_vector(gradients, "h", &values, &length));
  CHECK(length == 2 && fabs(values[0] + 0.2) < 1e-7 && fabs(values[1] - 0.4) < 1e-7);
  DOES(tallqp_gradients_degenerate(gradients, &degenerate));
  CHECK(degenerate == 0);
  REFUSES(tallqp_gradients_vector(gradients, "G", &values, &length), "not one of q, h");
  REFUSES(tallqp_gradients_budget_vector(gradients, "h", 0, &values, &length), "none at 0");
  DOES(tallqp_result_vector(result, "x", &values, &length));
  CHECK(length == 2 && fabs(values[0] - 2) < 1e-7);
  tallqp_gradients_free(gradients);
  tallqp_result_free(result);
  tallqp_problem_free(problem);
}

int main(void) {
  solves_updates_and_grows();
  keeps_to_a_budget();
  keeps_to_a_cone();
  names_the_conflicts();
  presolves_a_sparse_model();
  calls_back();
  refuses_bad_input();
  solves_once_and_in_a_batch();
  differentiates();
  printf("ok %s\n", tallqp_version());
  return 0;
}
