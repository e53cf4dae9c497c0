#include "engine.hpp"

#include <atomic>
#include <memory>

#include "tallqp/drive/nearest_rows.hpp"
#include "tallqp/drive/remote_losses.hpp"
#include "tallqp/tallqp.hpp"
#include "wire.hpp"

#ifdef TALLQP_OWN_BLAS
extern "C" int scipy_openblas_get_num_threads();
extern "C" void scipy_openblas_set_num_threads(int threads);
#endif

namespace tallqp::library {
namespace {

/// Threads are ours. This is checked each time because threadpoolctl resizes every BLAS it finds.
void keep_blas_serial() {
#ifdef TALLQP_OWN_BLAS
  if (scipy_openblas_get_num_threads() != 1) scipy_openblas_set_num_threads(1);
#endif
}

void validate(const Problem<double>& problem, bool rows) {
  detail::validate_shapes(problem);
  detail::validate_values(problem, problem.q.size());
  detail::checked_hessian(problem);
  if (rows) detail::require_finite("G", problem.G);
  if (rows) detail::require_finite_cones(problem);
}

class SolverEngine final : public Engine {
 public:
  SolverEngine(const Problem<double>& problem, const Options<double>& options, bool is_modelled)
      : solver_(problem, options,
                is_modelled ? detail::Presolving::always : detail::Presolving::where_promising) {}

  Result<double> solve(VectorView<double> x0) override { return Turn(*this)->solve(x0); }
  void solve_into(Result<double>& result, VectorView<double> x0) override {
    Turn(*this)->solve_into(result, x0);
  }
  void update(const Problem<double>& changes) override { Turn(*this)->update(changes); }
  void add_rows(const Problem<double>& more) override { Turn(*this)->add_rows(more); }
  void set_options(const Options<double>& options) override {
    Turn(*this)->detail_session().set_options(options);
  }
  std::optional<Result<double>> presolved_result() override {
    return Turn(*this)->detail_session().presolved_result();
  }
  Gradients<double> gradients(VectorView<double> dx, Result<double>& optimum) override {
    const Turn turn(*this);
    optimum = turn->detail_session().workspace().optimum();
    return turn->detail_session().workspace().gradients(optimum, dx);
  }

 private:
  /// The sole use of the solver, while it lives.
  struct Turn : detail::Immovable {
    explicit Turn(SolverEngine& used) : engine(used) {
      if (engine.is_busy_.exchange(true)) throw Busy();
      keep_blas_serial();
    }
    ~Turn() { engine.is_busy_ = false; }
    Solver<double>* operator->() const { return &engine.solver_; }
    SolverEngine& engine;
  };

  Solver<double> solver_;
  std::atomic<bool> is_busy_{false};
};

std::unique_ptr<Engine> make_engine(const Problem<double>& problem, const Options<double>& options,
                                    bool is_modelled) {
  return std::make_unique<SolverEngine>(problem, options, is_modelled);
}

Gradients<double> gradients(const Problem<double>& problem, detail::Optimum<double> at,
                            detail::Cotangent<double> cotangent) {
  detail::Model<double> model(problem, detail::checked_hessian(problem));
  detail::chooses_sparse(problem, &model.hessian, Options<double>()) ? model.make_sparse()
                                                                     : model.make_dense();
  return detail::Differentiation<double>(model, std::move(at)).gradients(cotangent);
}

void find_nearest_rows(const Problem<double>& problem, Index quota, std::vector<Index>& rows,
                       std::vector<double>& slacks) {
  validate(problem, false);
  detail::Workers workers;
  for (const detail::NearRow<double>& near : detail::nearest_rows(problem, quota, workers)) {
    rows.push_back(near.row);
    slacks.push_back(near.slack);
  }
}

Result<double> solve_in_chunks(const Problem<double>& problem, Index m, const AskChunks& ask,
                               const Options<double>& options, VectorView<double> x0,
                               std::vector<Index>& rows) {
  if (options.vertex) detail::refuse("option vertex needs G itself, not a Dask array");
  // Without the rows, this checks all the rest, and finds any conflict in it.
  Options<double> checking = options;
  checking.max_iter = 0;
  checking.verbose = false;
  if (options.method != Method::automatic || !detail::uses_tuned_rule(options)) {
    detail::refuse("the soft rows of a Dask array need method auto and rule tuned");
  }
  if (Result<double> bare = solve(problem, checking, x0); bare.status == Status::infeasible)
    return bare;
  const auto relay = [&](detail::Query<double> query) {
    Writer writer;
    transfer(writer, query);
    detail::ArenaVector<detail::Tier<double>> parts;
    for (std::vector<double>& answer : ask(writer.numbers)) {
      Reader reader(answer);
      detail::Tier<double> part(problem.q.size());
      transfer(reader, part);
      answer = std::vector<double>();
      parts.empty() ? parts.push_back(std::move(part)) : parts[0].append(part);
    }
    if (parts.empty()) throw detail::Halt{Status::time_limit};
    return detail::join_tiers(std::move(parts));
  };
  detail::Buffer<Index> seen;
  Result<double> result =
      detail::RemoteLosses<double>(problem, {m, -1, relay, true}, options).solve(x0, seen);
  rows.assign(seen.begin(), seen.end());
  return result;
}

std::vector<double> answer_query(const Problem<double>& chunk, Index first,
                                 VectorView<double> query) {
  validate(chunk, false);
  if (!detail::crossed_sides(chunk).empty()) {
    const Index row = detail::crossed_sides(chunk)[0].index;
    detail::refuse("h_lower[", row, "] exceeds h on a hard row");
  }
  Reader reader(query);
  detail::Query<double> asked;
  transfer(reader, asked);
  detail::Workers workers;
  detail::Tier<double> tier = detail::make_pass<double>(
      {&chunk, chunk.q.size(), 0, chunk.G.rows(), nullptr, true}, first, asked, workers);
  Writer writer;
  transfer(writer, tier);
  return std::move(writer.numbers);
}

Vector<double> assess_rows(const Problem<double>& chunk) {
  const Index m = chunk.G.rows();
  Vector<double> found(2 * m + 1);
  detail::ExactSum<double> cost;
  detail::assess_all_rows(chunk, chunk.q.data(),
                          [&](Index first, Index count, const detail::Assessment<double>& at) {
                            std::copy_n(at.slope.data(), count, &found[first]);
                            std::copy_n(at.violation.data(), count, &found[m + first]);
                            cost.add(at.total_cost);
                          });
  found[2 * m] = cost.value();
  return found;
}

std::array<double, 2> iteration_times(Index n, Index m, double entries, bool is_smooth) {
  const detail::Shape shape{n, m, 0, entries, double(n), 0, true, true, is_smooth};
  return {detail::dense_iteration_time(shape), detail::sparse_iteration_time(shape)};
}

void limit_kernel_width(int bytes) {
  using detail::Simd;
  constexpr int of_avx2 = 32;
  const Simd widest = bytes > of_avx2    ? Simd::avx512
                      : bytes == of_avx2 ? Simd::avx2
                                         : Simd::portable;
  detail::active_simd() = std::min(detail::best_simd(), widest);
}

Index limit_dense_retry(Index variables) {
  return std::exchange(detail::most_retried_variables(), variables);
}

constexpr Functions table{make_engine,
                          solve<double>,
                          solve_on_demand<double>,
                          detail::solve_batch<double>,
                          solve_batch<double>,
                          gradients,
                          find_nearest_rows,
                          solve_in_chunks,
                          answer_query,
                          assess_rows,
                          validate,
                          iteration_times,
                          limit_kernel_width,
                          limit_dense_retry};

}  // namespace
}  // namespace tallqp::library

const tallqp::library::Functions* tallqp_detail_functions() {
  tallqp::library::keep_blas_serial();
  return &tallqp::library::table;
}
