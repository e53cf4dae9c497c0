#include <cmath>

#include "check.hpp"
#include "tallqp/steps/progress.hpp"

namespace testing {
namespace {

using tallqp::detail::Trend;
using Progress = tallqp::detail::Progress<double>;
using Reading = tallqp::detail::Reading<double>;

constexpr double tol = 1e-8;
constexpr int patience = 6;
constexpr double growth_limit = 1e6;

Reading with_error(double error) { return {error, std::log(error)}; }

/// The number of the first iteration that is not advancing, or 0 if there is none in 100.
template <class Run>
int first_event(Progress& progress, Trend expected, const Run& reading_at) {
  for (int k = 1; k <= 100; ++k) {
    const Trend trend = progress.observe(reading_at(k));
    if (trend == Trend::advancing) continue;
    CHECK(trend == expected);
    return k;
  }
  return 0;
}

TEST(convergence_is_told_again_only_after_a_further_gain) {
  Progress progress(tol, patience, growth_limit);
  CHECK(first_event(progress, Trend::converged,
                    [](int k) { return with_error(std::pow(0.09, k)); }) == 8);
  CHECK(progress.observe(with_error(2e-9)) == Trend::advancing);
  CHECK(progress.observe(with_error(1e-11)) == Trend::converged);
  progress.reset();
  CHECK(progress.observe(with_error(2e-9)) == Trend::converged);
}

TEST(a_run_stalls_when_its_distance_stops_halving) {
  Progress progress(tol, patience, growth_limit);
  const auto flat = [](int k) { return with_error(1 + 0.1 / k); };
  CHECK(first_event(progress, Trend::stalled, flat) == patience + 1 && !progress.was_jammed());
  CHECK(first_event(progress, Trend::stalled, flat) == patience + 1);
  CHECK(first_event(progress, Trend::stalled,
                    [](int k) { return with_error(std::pow(0.85, k)); }) == 0);
}

TEST(a_falling_cost_is_progress) {
  for (const double fall : {1.0, 1e-6}) {
    Progress progress(tol, patience, growth_limit);
    const int stall = first_event(progress, Trend::stalled,
                                  [&](int k) { return Reading{1, 0, 0, -fall * k - 1}; });
    CHECK((stall == 0) == (fall == 1));
  }
}

TEST(only_short_steps_in_a_row_are_a_jam) {
  for (const int period : {4, 1000}) {
    Progress progress(0, patience, growth_limit);
    const int jam = first_event(progress, Trend::stalled, [&](int k) {
      Reading reading = with_error(std::pow(0.3, k));
      reading.step = k % period == 0 ? 1 : 0.01;
      return reading;
    });
    CHECK(jam == (period == 4 ? 0 : 5) && progress.was_jammed() == (jam > 0));
  }
}

TEST(divergence_is_measured_from_the_first_size_until_it_is_excused) {
  Progress progress(0, patience, growth_limit);
  progress.restart(999);
  const auto growing = [](int k) { return Reading{1, -1.0 * k, 2 * std::pow(10, k)}; };
  CHECK(first_event(progress, Trend::diverging, growing) == 9);
  progress.allow_any_size();
  CHECK(first_event(progress, Trend::diverging, [&](int k) { return growing(9 + k); }) == 0);
}

TEST(a_run_of_nan_stalls_and_never_converges) {
  Progress progress(tol, patience, growth_limit);
  CHECK(first_event(progress, Trend::stalled, [](int) { return with_error(std::nan("")); }) ==
        patience + 1);
}

}  // namespace
}  // namespace testing
