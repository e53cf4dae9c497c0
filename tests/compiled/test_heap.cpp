// Counts calls of the heap in the steps of control loops, on many kinds of problem and for every
// status. A throw allocates too. With an argument, it aborts at the first call, for a debugger.
#include <array>
#include <cstdio>
#include <cstdlib>
#include <random>
#include <tallqp/compiled.hpp>

namespace {

struct Count {
  bool is_on = false;
  bool aborts = false;
  long calls = 0;
} count;  // NOLINT

void note_call() {
  count.calls += count.is_on ? 1 : 0;
  if (count.is_on && count.aborts) std::abort();
}

}  // namespace

// NOLINTBEGIN: these stand in front of glibc's own.
extern "C" {
void* __libc_malloc(size_t);
void* __libc_calloc(size_t, size_t);
void* __libc_realloc(void*, size_t);
void* __libc_memalign(size_t, size_t);
void __libc_free(void*);

void* malloc(size_t bytes) { return note_call(), __libc_malloc(bytes); }
void* calloc(size_t number, size_t bytes) { return note_call(), __libc_calloc(number, bytes); }
void* realloc(void* block, size_t bytes) { return note_call(), __libc_realloc(block, bytes); }
void* aligned_alloc(size_t step, size_t bytes) { return note_call(), __libc_memalign(step, bytes); }
int posix_memalign(void** block, size_t step, size_t bytes) {
  return (*block = aligned_alloc(step, bytes)) == nullptr;
}
void free(void* block) {
  if (block != nullptr) note_call();
  __libc_free(block);
}
}
// NOLINTEND

namespace {

namespace qp = tallqp::compiled;
using Eigen::Index;
using Eigen::MatrixXd;
using Eigen::VectorXd;

enum class Kind : std::uint8_t { qp, lp, singular, soft, curve, raw };

struct Loop {
  Loop(Kind own_kind, Index m, Index n, unsigned seed)
      : kind(own_kind), engine(seed), G(m, n), A(seed % 2 == 0 ? 0 : n / 4, n) {
    fill(G);
    fill(A);
    MatrixXd root(n, kind == Kind::singular ? n / 2 : 2 * n);
    fill(root);
    if (kind != Kind::lp) P = root.lazyProduct(root.transpose());
    for (Index i = 0; i < m && kind == Kind::curve; ++i) {
      for (Index j = 0; j < n; ++j) G(i, j) = std::cos(3.1 * double(i * j) / double(m));
    }
    if (kind == Kind::raw) G.col(1) = 1e6 * G.col(0) + G.col(1);
    G.row(1) = -G.row(0);
    if (kind != Kind::curve) G.col(n - 1) = G.col(n - 1).cwiseAbs();
    G.col(n - 1).head(2).setZero();  // So the last variable can fall without limit.
    q = lb = VectorXd(n);
    h = VectorXd(m);
    b = VectorXd(A.rows());
    if (kind == Kind::soft) penalty = VectorXd::Constant(m, 10);
    if (kind == Kind::soft) penalty.head(2).setConstant(INFINITY);
  }

  template <class Dense>
  void fill(Dense& values) {
    for (Index i = 0; i < values.size(); ++i) values.data()[i] = normal(engine);
  }

  /// Small and large moves, conflicts wide and narrow, crossed bounds, rays, and new matrices.
  qp::Problem at(int step) {
    if (step % 3 == 0) {
      fill(q);
      fill(h);
      h = h.cwiseAbs().array() + 0.1;
      fill(b);
      b *= 1e-3;
    }
    q *= 1.01;
    h.head(2).setConstant(step % 7 == 3 ? -1 : step % 7 == 5 ? -1e-12 : 1);
    lb.setConstant(step % 5 == 4 ? -1e30 : -5);
    ub = VectorXd::Constant(lb.size(), 5);
    if (step % 13 == 6) lb[0] = 6;
    qp::Problem changes;
    changes.q = q;
    changes.h = h;
    changes.b = b;
    changes.lb = lb;
    changes.ub = ub;
    changes.penalty = penalty;
    if (step % 11 == 0) changes.G = (G.col(0) *= 1.1, G);
    if (step % 17 == 0) changes.P = P *= 1.1;
    if (step % 19 == 0) changes.A = A;
    return changes;
  }

  Kind kind;
  std::mt19937 engine;
  std::normal_distribution<double> normal;
  MatrixXd P, G, A;
  VectorXd q, h, b, lb, ub, penalty;
};

struct Setting {
  const char* name;
  double value;
  const char* text = nullptr;
};

int stop_at_second(const tallqp_iteration* iteration, void* /*context*/) {
  return iteration->iteration == 2 ? 1 : 0;
}

using Tally = std::array<long, 9>;

/// False after a heap call or an error.
bool run(Loop loop, Setting setting, Tally& tally) {
  constexpr int steps = 40;
  qp::Options options;
  qp::Solver solver;
  qp::Result result;
  bool failed = bool(options.set("threads", 1));
  failed |= bool(setting.name == nullptr   ? options.set_callback(stop_at_second, nullptr)
                 : setting.text != nullptr ? options.set(setting.name, setting.text)
                                           : options.set(setting.name, setting.value));
  failed = failed || solver.set_up(loop.at(0), options) || solver.solve_into(result);
  const long before = count.calls;
  for (int step = 1; step <= steps && !failed; ++step) {
    count.is_on = true;
    failed = solver.update(loop.at(step)) ||
             (step % 8 == 0 ? solver.solve_into(result, result.x()) : solver.solve_into(result));
    ++tally[std::size_t(result.status())];
    count.is_on = false;
  }
  if (!failed && count.calls == before) return true;
  std::printf("FAILED kind %d, %td by %td, %s %s: %ld calls %s\n", int(loop.kind), loop.G.rows(),
              loop.G.cols(), setting.name ? setting.name : "callback",
              setting.text ? setting.text : "", count.calls - before,
              failed ? tallqp_last_error() : "");
  return false;
}

bool counts_calls() {
  count.is_on = !count.aborts;
  qp::Options options;
  const bool refused = bool(options.set("no such option", 1));
  count.is_on = false;
  return refused && (count.aborts || count.calls > 0);
}

}  // namespace

int main(int arguments, char** /*values*/) {
  count.aborts = arguments > 1;
  bool holds = counts_calls();
  const std::array<Setting, 8> settings = {{{"tol", 1e-8},
                                            {"max_iter", 2},
                                            {"time_limit", 2e-5},
                                            {"tol", 1e-17},
                                            {nullptr, 0},
                                            {"method", 0, "mehrotra"},
                                            {"method", 0, "cr-mpc"},
                                            {"rule", 0, "all"}}};
  Tally tally{};
  unsigned seed = 0;
  for (const Kind kind : {Kind::qp, Kind::lp, Kind::singular, Kind::soft, Kind::curve, Kind::raw}) {
    for (const auto& [m, n] :
         {std::pair<Index, Index>{6, 4}, {8, 40}, {80, 20}, {300, 60}, {3000, 12}}) {
      ++seed;
      for (const Setting& setting : settings) {
        if (kind == Kind::soft && &setting == &settings[6]) continue;  // cr-mpc takes none.
        holds = run(Loop(kind, m, n, seed), setting, tally) && holds;
      }
    }
  }
  for (std::size_t status = 0; status < tally.size(); ++status)
    std::printf("%s %ld\n", name(tallqp::Status(status)), tally[status]);
  return holds ? 0 : 1;
}
