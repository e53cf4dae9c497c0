// Every option, declared once: Python and the docs take their names from `for_each`.
#pragma once

#include <functional>
#include <limits>
#include <string>
#include <type_traits>
#include <vector>

#include "tallqp/errors.hpp"
#include "tallqp/method.hpp"
#include "tallqp/result.hpp"

namespace tallqp {
namespace detail {

struct Domain {
  const char* description;
  bool (*holds)(double);
};

inline constexpr Domain anything{"", [](double) { return true; }};
inline constexpr Domain not_negative{"at least 0", [](double v) { return v >= 0; }};
inline constexpr Domain positive{"positive and finite", [](double v) {
                                   return v > 0 && v < std::numeric_limits<double>::infinity();
                                 }};
inline constexpr Domain one_or_two{"1 or 2", [](double v) { return v == 1 || v == 2; }};
inline constexpr Domain fraction{"above 0 and below 1", [](double v) { return v > 0 && v < 1; }};

}  // namespace detail

/// What a caller's own working-set rule sees.
template <class Scalar>
struct RuleState {
  Index iteration = 0;
  VectorView<Scalar> slacks;  // Of each row of G as a unit row, to its nearer side.
  Scalar error = 0;           // The method's measure of optimality.
  Scalar duality_measure = 0;
};

template <class Scalar = double>
struct Options {
  Method method = Method::automatic;
  Rule rule = Rule::tuned;
  double tol = std::is_same_v<Scalar, float> ? 1e-4 : 1e-8;
  Index max_iter = 1000;
  double time_limit = std::numeric_limits<double>::infinity();
  Index threads = 0;
  bool verbose = false;
  bool polish = true;
  bool screening = true;

  double r_beta = 0.4;
  double r_theta = 0.5;
  double jot_beta = 0.25;
  Index max_working_set = 0;
  Index working_set_size = 0;

  double tau = 0.5;
  double omega = 0.9;
  double kappa = 0.98;
  double nu = 3;
  double z_min = 1e-6;
  double z_max = 1e30;

  double eta = 0.98;
  // With the paper's 1e-10, a row that comes near again is slow to regain weight.
  double z_floor = 1e-6;
  double initial_penalty = 100;

  Index newton_variant = 2;
  double newton_share = 0.95;
  double tau1 = 0.8;
  double tau2 = 0.9999;
  double tau3 = 0.001;
  double tau4 = 0.5;
  double tau5 = 0.5;
  double radius_min = 0.1;
  double radius_max = 10;

  double touching_tol = 1e-3;
  double step_back = 0.01;

  /// Replaces `rule`: it appends the indices of the rows of G that it wants. It may throw.
  std::function<void(const RuleState<Scalar>&, std::vector<Index>& rows)> custom_rule;

  /// Sees each iteration and its point; returning true stops the solve. It may throw.
  std::function<bool(const Iteration&, VectorView<Scalar> x)> callback;

  /// Polled often, also within an iteration; returning true stops the solve. It may throw.
  std::function<bool()> interrupted;

  /// Takes each line of verbose output. Standard output is the default.
  std::function<void(const std::string&)> print;

  // Last, since programs may initialise the members above by position.
  bool vertex = false;
  LinearSolver linear_solver = LinearSolver::automatic;
  bool profile = false;

  /// Calls `visit(name, field, domain, meaning)` for each option that is a plain value.
  template <class Self, class Visitor>
  static void for_each(Self& o, Visitor&& visit) {
    using detail::anything, detail::fraction, detail::not_negative, detail::positive;
    visit("method", o.method, anything, "The method. Only auto may hand over to another.");
    visit("rule", o.rule, anything, "How the working set is chosen.");
    visit("linear_solver", o.linear_solver, anything,
          "How the Newton system is factored; auto goes by the estimated work.");
    visit("tol", o.tol, fraction, "The largest relative residual that counts as optimal.");
    visit("max_iter", o.max_iter, not_negative, "The iteration limit, over all methods that run.");
    visit("time_limit", o.time_limit, not_negative, "The time limit in seconds.");
    visit("threads", o.threads, not_negative,
          "The most threads to use; 0 is one a core, up to 8 and to OMP_NUM_THREADS.");
    visit("verbose", o.verbose, anything, "Print a table of iterations.");
    visit("profile", o.profile, anything,
          "Time the assembly, the factorisations, the scans and the verification.");
    visit("polish", o.polish, anything,
          "Finish with a solve on the active rows, even if the iterates verify without it.");
    visit("vertex", o.vertex, anything, "For an LP, move the optimum to a vertex.");
    visit("screening", o.screening, anything,
          "Keep one byte an entry of a large dense G, to skip rows that cannot matter.");
    visit("r_beta", o.r_beta, fraction,
          "Rule r: the fall in the error that shrinks the threshold.");
    visit("r_theta", o.r_theta, fraction, "Rule r: the factor by which the threshold shrinks.");
    visit("jot_beta", o.jot_beta, not_negative, "Rule jot: the exponent of the duality measure.");
    visit("max_working_set", o.max_working_set, not_negative,
          "Rule jot: the largest working set; 0 is every row.");
    visit("working_set_size", o.working_set_size, not_negative,
          "Rule most-active: the size of the working set; 0 is 3n.");
    visit("tau", o.tau, fraction, "cr-mpc: the corrector's largest size beside the predictor.");
    visit("omega", o.omega, fraction, "cr-mpc: the share of the predictor's descent to keep.");
    visit("kappa", o.kappa, fraction, "cr-mpc: the least share of the step to the boundary.");
    visit("nu", o.nu, positive, "cr-mpc: the exponent in the floor on multipliers.");
    visit("z_min", o.z_min, positive, "cr-mpc: the largest floor on multipliers.");
    visit("z_max", o.z_max, positive, "cr-mpc and affine-scaling: the cap on multipliers.");
    visit("eta", o.eta, fraction, "affine-scaling: the least share of the step to the boundary.");
    visit("z_floor", o.z_floor, positive, "affine-scaling: the largest floor on multipliers.");
    visit("initial_penalty", o.initial_penalty, positive,
          "affine-scaling: the first price of violating a unit row.");
    visit("newton_variant", o.newton_variant, detail::one_or_two,
          "interior-newton: the paper's Interior-Newton1 or 2.");
    visit("newton_share", o.newton_share, fraction,
          "interior-newton: the share of the gradient step's gain that a Newton step must reach.");
    visit("tau1", o.tau1, fraction,
          "interior-newton: the least share of the step to the boundary.");
    visit("tau2", o.tau2, fraction, "interior-newton: the longest gradient step.");
    visit("tau3", o.tau3, fraction,
          "interior-newton: a share of the gain that counts as too little.");
    visit("tau4", o.tau4, fraction,
          "interior-newton: the same for a Newton step, times the error.");
    visit("tau5", o.tau5, fraction,
          "interior-newton: the same for a gradient step, times the error.");
    visit("radius_min", o.radius_min, positive, "interior-newton: the least trust radius.");
    visit("radius_max", o.radius_max, positive, "interior-newton: the largest trust radius.");
    visit("touching_tol", o.touching_tol, fraction,
          "sphere: how much further than the ball's radius, relatively, still counts as touching.");
    visit("step_back", o.step_back, fraction,
          "sphere: the share of a step given up to stay inside.");
  }

  /// Whether the method runs on a sparse Newton system.
  bool has_sparse_form() const {
    return method == Method::automatic || method == Method::mehrotra || method == Method::cr_mpc;
  }

  /// Throws InvalidInput, naming the option, if a value is out of range.
  void validate() const {
    for_each(*this, [](const char* name, auto value, detail::Domain domain, const char*) {
      if constexpr (std::is_enum_v<decltype(value)>) {
        if (static_cast<std::size_t>(value) >= detail::names_of(value).size()) {
          detail::refuse("option ", name, " has an unknown value");
        }
      } else if (!domain.holds(static_cast<double>(value))) {
        detail::refuse("option ", name, " must be ", domain.description, ", not ", value);
      }
    });
    if (radius_min > radius_max) detail::refuse("option radius_min must not exceed radius_max");
    if (linear_solver == LinearSolver::sparse && !has_sparse_form())
      detail::refuse("method ", name(method),
                     " is dense; use auto, mehrotra or cr-mpc with linear_solver sparse");
    if (z_min > z_max) detail::refuse("option z_min must not exceed z_max");
  }
};

namespace detail {

/// Whether the working set is chosen by slack, as in the papers, rather than tuned or whole.
template <class T>
bool uses_published_rule(const Options<T>& options) {
  return options.custom_rule || (options.rule != Rule::tuned && options.rule != Rule::all);
}

/// Whether the caller has said how many rows a working set has.
template <class T>
bool has_given_size(const Options<T>& options) {
  return options.custom_rule ||
         (options.rule == Rule::most_active && options.working_set_size > 0) ||
         (options.rule == Rule::jot && options.max_working_set > 0);
}

/// Whether the method takes every kind of loss and constraint.
template <class T>
bool is_general(const Options<T>& options) {
  return (options.method == Method::automatic || options.method == Method::mehrotra) &&
         !uses_published_rule(options);
}

template <class T>
bool uses_tuned_rule(const Options<T>& options) {
  return !options.custom_rule && options.rule == Rule::tuned;
}

}  // namespace detail
}  // namespace tallqp
