// The verifier's sums over the soft rows that are clear of every kink. Such a row's multiplier is
// the slope of its cost, so it leaves no gap, and only its gradient and its cost need adding up.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/model/candidate.hpp"
#include "tallqp/rows/row_set.hpp"
#include "tallqp/rows/run_reader.hpp"
#include "tallqp/support/finite.hpp"

namespace tallqp::detail {

template <class T>
struct Bulk {
  ExactVector<T> gradient;
  ExactSum<T> cost;
  Buffer<Index> doubtful;  // The rows that are left out, in order. All other hard sides hold.

  explicit Bulk(Index n) { gradient.set_zero(n); }

  void add(const Bulk& other) {
    gradient.add(other.gradient);
    cost.add(other.cost);
    for (const Index row : other.doubtful) doubtful.push_back(row);
  }
};

/// Assesses a run's rows at a point, and returns those that are left out: the `listed` ones, which
/// are in order, and any that is not clear. `squares` has, for each row, no less than the sum of
/// the squares of the terms of its value. It is spoiled.
template <class Reader, class T>
std::uint64_t assess_bulk(const Reader& run, const Candidate<T>& point, const Buffer<Index>& listed,
                          const Run<T>& values, Run<T>& squares, Assessment<T>& at) {
  // A row is clear if the rounding of its plain product is a negligible part of its distance.
  const T n = T(point.x.size());
  const T squared_margin = square(std::max(n + 2, by_precision<T>(1e7, 100)) * epsilon<T>) * n;
  constexpr T underflow = std::numeric_limits<T>::min() / epsilon<T>;
  run.assess(values, nullptr, at);
  std::uint64_t doubtful =
      mask_where(run.count(), [&, squared_margin](std::size_t i) TALLQP_KERNEL {
        return !(square(at.distance[i]) > squared_margin * squares[i] + underflow);
      });
  if (!point.guide.empty()) {
    Assessment<T> guided;
    run.multiply(point.guide.data(), squares);
    run.assess(squares, nullptr, guided);
    doubtful |= mask_nonzero(run.count(), guided.slope) ^ mask_nonzero(run.count(), at.slope);
    doubtful |= mask_where(run.count(), [&](std::size_t i) TALLQP_KERNEL {
      return guided.slope[i] * at.slope[i] < 0;
    });
  }
  const Index* next = std::lower_bound(listed.begin(), listed.end(), run.first());
  for (; next != listed.end() && *next < run.first() + run.count(); ++next)
    doubtful |= std::uint64_t{1} << std::uint64_t(*next - run.first());
  if (doubtful == 0) return 0;
  for (const Index i : Bits{doubtful}) {
    const auto k = std::size_t(i);
    if (!std::isfinite(values[k])) run.entries(i).require_finite("G", run.first() + i);
    at.slope[k] = at.violation[k] = at.cost[k] = 0;
  }
  at.total_cost = Eigen::Map<Eigen::Array<T, run_rows, 1>>(at.cost.data()).sum();
  return doubtful;
}

/// Writes the multipliers of a run's rows, which are their slopes times `weight`.
template <class Reader, class T>
void write_bulk(const Reader& run, const Assessment<T>& at, T weight, RowValues<T>& out) {
  out.z.segment(run.first(), run.count()) =
      weight * Eigen::Map<const Vector<T>>(at.slope.data(), run.count());
  std::copy_n(at.violation.data(), run.count(), out.violations.data() + run.first());
}

/// Sums over the rows of a range that `point` does not list. `listed` has those, in order. Writes
/// the others' multipliers, times `weight`, and their violations to `out` if that is given.
template <template <class> class Reader = RunReader, class T>
Bulk<T> sum_bulk(const RowRange<T>& range, const Candidate<T>& point, const Buffer<Index>& listed,
                 T weight, RowValues<T>* out, Workers& workers) {
  const auto parts =
      sum_over_runs<Reader>(range, workers, Bulk<T>(range.n), [&](Reader<T>& run, Bulk<T>& part) {
        Run<T> values;
        Run<T> squares;
        Assessment<T> at;
        run.multiply(point.x.data(), point.x.data(), values, squares);
        for (const Index i : Bits{assess_bulk(run, point, listed, values, squares, at)})
          part.doubtful.push_back(run.first() + i);
        part.cost.add(at.total_cost);
        run.add_to(part.gradient, at.slope, true);
        if (out != nullptr) write_bulk(run, at, weight, *out);
      });
  Bulk<T> total(range.n);
  for (const Bulk<T>& part : parts) total.add(part);
  return total;
}

}  // namespace tallqp::detail
