// A control loop that never touches the heap once it runs. It steers a cart to a target that jumps
// now and then, under limits on force, and on speed for each of several masses that it may have.
//
//     g++ -std=c++17 -O2 -DNDEBUG -fno-exceptions -I<tallqp.get_include()> realtime.cpp
//         -L<tallqp.get_library_dir()> -Wl,-rpath,<the same> -ltallqp -o realtime
//     ./realtime STEPS
#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <tallqp/compiled.hpp>

namespace {

namespace qp = tallqp::compiled;

constexpr int horizon = 20;
constexpr int masses = 3;
constexpr double period = 0.1;  // Seconds.

/// The QP in the forces over the horizon. Only q and the rows' sides depend on the cart's state.
struct Plan {
  Plan() {
    const Eigen::MatrixXd to_speeds =
        Eigen::MatrixXd::Constant(horizon, horizon, period).triangularView<Eigen::Lower>();
    const Eigen::MatrixXd to_positions = to_speeds.lazyProduct(to_speeds);
    P = to_positions.transpose().lazyProduct(to_positions) +
        0.1 * to_speeds.transpose().lazyProduct(to_speeds);
    P.diagonal().array() += 0.01;
    per_distance = to_positions.colwise().sum();
    per_speed = to_positions.transpose().lazyProduct(to_speeds.rowwise().sum()) +
                0.1 * to_speeds.colwise().sum().transpose();
    for (Eigen::Index k = 0; k < masses; ++k)
      G.middleRows(k * horizon, horizon) = to_speeds / (0.8 + 0.2 * double(k));
  }

  /// The vectors keep their sizes, so this allocates nothing.
  qp::Problem changes_at(double distance, double speed) {
    q = distance * per_distance + speed * per_speed;
    h.setConstant(1 - speed);
    h_lower.setConstant(-1 - speed);
    qp::Problem changes;
    changes.q = q;
    changes.h = h;
    changes.h_lower = h_lower;
    return changes;
  }

  Eigen::MatrixXd P;
  tallqp::Matrix<double> G{masses * horizon, horizon};  // By rows, which is the quicker order.
  Eigen::VectorXd per_distance, per_speed, q;
  Eigen::VectorXd h{G.rows()}, h_lower{G.rows()};
  Eigen::VectorXd lb = Eigen::VectorXd::Constant(horizon, -1), ub = -lb;
};

int fail(qp::Error error) {
  std::fprintf(stderr, "realtime: %s\n", error.message());
  return 1;
}

}  // namespace

int main(int count, char** arguments) {
  char* end = nullptr;
  const long steps = count > 1 ? std::strtol(arguments[1], &end, 10) : 1000;
  if (count > 2 || steps < 1 || (end != nullptr && *end != 0)) {
    std::fputs("usage: realtime [STEPS], with STEPS at least 1\n", stderr);
    return 2;
  }

  // The set-up ends with the first solve, which sets the memory aside.
  Plan plan;
  qp::Problem problem = plan.changes_at(0, 0);
  problem.P = plan.P;
  problem.G = plan.G;
  problem.lb = plan.lb;
  problem.ub = plan.ub;
  qp::Options options;
  qp::Solver solver;
  qp::Result result;
  if (const qp::Error error = options.set("time_limit", period / 10)) return fail(error);
  if (const qp::Error error = solver.set_up(problem, options)) return fail(error);
  if (const qp::Error error = solver.solve_into(result)) return fail(error);

  double position = 0;
  double speed = 0;
  long solved = 0;
  long infeasible = 0;
  std::chrono::duration<double, std::micro> total{};
  std::chrono::duration<double, std::micro> worst{};
  for (long step = 0; step < steps; ++step) {
    const double target = step / 200 % 2 == 0 ? 8 : 0;
    if (step % 500 == 250) speed += std::copysign(0.4, speed);  // A gust takes it past its limit.

    const auto start = std::chrono::steady_clock::now();
    if (const qp::Error error = solver.update(plan.changes_at(position - target, speed)))
      return fail(error);
    if (const qp::Error error = solver.solve_into(result)) return fail(error);
    const decltype(worst) taken = std::chrono::steady_clock::now() - start;
    total += taken;
    worst = std::max(worst, taken);

    // Without a verified plan, brake.
    const bool has_plan = result.status() == tallqp::Status::optimal;
    solved += has_plan ? 1 : 0;
    infeasible += result.status() == tallqp::Status::infeasible ? 1 : 0;
    speed += period * (has_plan ? result.x()[0] : -std::copysign(1.0, speed));
    position += period * speed;
  }
  std::printf("%ld steps: %ld optimal, %ld infeasible, %ld unanswered; position %.3f\n", steps,
              solved, infeasible, steps - solved - infeasible, position);
  std::printf("a step took %.1f us on average, and %.1f us at worst\n",
              total.count() / double(steps), worst.count());
  return 0;
}
