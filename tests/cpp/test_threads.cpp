#include <atomic>
#include <cstddef>
#include <stdexcept>
#include <string>
#include <thread>
#include <vector>

#include "check.hpp"
#include "fixtures.hpp"
#include "tallqp/support/workers.hpp"

namespace testing {
namespace {

Options<double> with_threads(Index threads) {
  Options<double> options;
  options.threads = threads;
  return options;
}

TEST(workers_run_every_task_once) {
  tallqp::detail::Workers workers;
  workers.allow(4);
  std::vector<int> counts(1000);
  for (int round = 0; round < 50; ++round) {
    workers.run(1000, 1 + round % 4, [&](Index task, int) { ++counts[std::size_t(task)]; });
  }
  for (const int count : counts) CHECK(count == 50);
}

TEST(a_split_covers_every_item_once) {
  tallqp::detail::Workers workers;
  workers.allow(3);
  for (const Index count : {0, 1, 2, 1001}) {
    std::vector<int> counts(std::size_t(count), 0);
    for (const double nanoseconds : {1e2, 1e6, 1e8}) {
      workers.split(count, nanoseconds, [&](Index first, Index last, int) {
        for (Index k = first; k < last; ++k) ++counts[std::size_t(k)];
      });
    }
    for (const int visits : counts) CHECK(visits == 3);
  }
}

TEST(short_jobs_are_shared_only_once_they_add_up) {
  tallqp::detail::Workers workers;
  workers.allow(2);
  CHECK(workers.lanes_for(1e4) == 1);
  for (int job = 0; job < 100; ++job) workers.lanes_for(1e4);
  CHECK(workers.lanes_for(1e4) == 2);
  CHECK(workers.lanes_for(1e2) == 1);
}

TEST(the_lowest_failing_task_is_reported) {
  tallqp::detail::Workers workers;
  workers.allow(3);
  std::string message;
  try {
    workers.run(500, 3, [](Index task, int) {
      if (task >= 100) throw std::runtime_error(std::to_string(task));
    });
  } catch (const std::runtime_error& error) {
    message = error.what();
  }
  CHECK(message == "100");
}

TEST(threaded_solves_are_right_and_repeat_their_bits) {
  for (const auto& planted :
       {Planted<double>(80'000, 20, true), Planted<double>(1000, 180, false)}) {
    const Result<double> first = solve(planted.problem(), with_threads(3));
    CHECK(first.status == Status::optimal && planted.error(first) < 1e-8);
    CHECK(solve(planted.problem(), with_threads(3)).x == first.x);
  }
}

TEST(threaded_passes_over_losses_balance_their_forces) {
  const Losses losses(90'000, 8);
  const Vector<double> q = Vector<double>::Constant(8, 100);
  Problem<double> problem;
  problem.q = q;
  problem.G = losses.G;
  problem.h = losses.h;
  problem.penalty = losses.penalty;
  const Result<double> result = solve(problem, with_threads(3));
  CHECK(result.status == Status::optimal);
  CHECK((q + losses.G.transpose().lazyProduct(result.z)).norm() < 1e-8);
}

TEST(solves_can_run_side_by_side) {
  const Planted<double> planted(3000, 12, false);
  const Vector<double> alone = solve(planted.problem()).x;
  std::atomic<int> agreeing{0};
  std::vector<std::thread> threads(3);
  for (std::thread& thread : threads) {
    thread = std::thread([&] { agreeing += solve(planted.problem()).x == alone ? 1 : 0; });
  }
  for (std::thread& thread : threads) thread.join();
  CHECK(agreeing == 3);
}

TEST(an_interrupt_stops_a_threaded_solve) {
  const Planted<double> planted(80'000, 20, true);
  Options<double> options = with_threads(2);
  int polls = 0;
  options.interrupted = [&] { return ++polls > 5; };
  const Result<double> result = solve(planted.problem(), options);
  CHECK(result.status == Status::stopped && result.x.allFinite());
}

TEST(a_batch_on_several_threads_gives_each_problem_its_own_answer) {
  const Planted<double> planted(60, 8, false);
  Matrix<double> costs = normal<double>(200, 8, 3);
  costs(70, 2) = std::nan("");
  const std::vector<Result<double>> results = solve_each(planted.problem(), costs);
  CHECK(results[70].x.size() == 0 && results[70].message == "q[2] is nan");
  for (const Index k : {0, 1, 69, 71, 199}) {
    Problem<double> alone = planted.problem();
    alone.q = {&costs(k, 0), 8};
    CHECK((results[std::size_t(k)].x - solve(alone).x).norm() < 1e-7);
  }
}

TEST(fits_that_share_their_passes_each_get_their_own_answer) {
  constexpr Index m = 6001;
  const Matrix<double> G = normal<double>(m, 5, 1);
  const Vector<double> y = normal<double>(m, 1, 2);
  const Vector<double> q = Vector<double>::Zero(5);
  const Matrix<double> prices = normal<double>(18, m, 3).cwiseAbs();
  Problem<double> problem;
  problem.q = q;
  problem.G = G;
  problem.h = problem.h_lower = y;
  const auto whole = solve_priced(problem, prices, tallqp::RowResults::formed);
  const auto bare = solve_priced(problem, prices, tallqp::RowResults::omitted);
  for (const Index k : {0, 4, 17}) {
    problem.penalty = {&prices(k, 0), m};
    const Result<double> alone = solve(problem);
    const Result<double>& result = whole[std::size_t(k)];
    CHECK(result.status == Status::optimal && result.setup_time == 0);
    CHECK((result.x - alone.x).norm() < 1e-10 && (result.z - alone.z).norm() < 1e-8);
    CHECK((result.violations - alone.violations).norm() < 1e-8);
    CHECK(bare[std::size_t(k)].x == result.x && bare[std::size_t(k)].z.size() == 0);
  }
}

TEST(fits_on_merged_rows_balance_the_forces_of_all_rows) {
  constexpr Index m = 6000;
  const Matrix<double> G = normal<double>(500, 3, 1).replicate(12, 1);
  const Vector<double> y = normal<double>(500, 1, 2).replicate(12, 1);
  const Vector<double> q = Vector<double>::Ones(3);
  const Matrix<double> prices = normal<double>(6, m, 3).cwiseAbs();
  Problem<double> problem;
  problem.q = q;
  problem.G = G;
  problem.h = problem.h_lower = y;
  Index k = 0;
  for (const Result<double>& result : solve_priced(problem, prices, tallqp::RowResults::formed)) {
    const Vector<double> past = G.lazyProduct(result.x) - y;
    CHECK(result.status == Status::optimal);
    CHECK((q + G.transpose().lazyProduct(result.z)).norm() < 1e-9);
    CHECK((result.violations - past.cwiseAbs()).norm() < 1e-9);
    CHECK(std::abs(result.z.dot(past) - prices.row(k++).dot(past.cwiseAbs())) < 1e-8);
  }
}

}  // namespace
}  // namespace testing
