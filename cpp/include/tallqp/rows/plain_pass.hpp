// Finds the rows that a point may violate by reading all of G, with nothing kept from before.
#pragma once

#include "tallqp/rows/row_set.hpp"
#include "tallqp/rows/run_reader.hpp"

namespace tallqp::detail {

/// A bit for each value that is not finite, or not inside its side by more than its error. The
/// square of that is at most `share` of the sum of its terms' `squares`.
template <class T>
std::uint64_t mask_not_within(VectorView<T> sides, T sign, const RunReader<T>& run,
                              const Run<T>& values, const Run<T>& squares, T share) {
  if (sides.empty()) return 0;
  constexpr T underflow = std::numeric_limits<T>::min() / epsilon<T>;
  return vectorised(0, [&, sign, share, side = sides.data() + run.first(),
                        count = std::size_t(run.count())](auto) TALLQP_KERNEL {
    std::uint64_t mask = 0;
    for (std::size_t i = 0; i < count; ++i) {
      const T slack = sign * (side[i] - values[i]);
      mask |= std::uint64_t{!(slack * std::abs(slack) > share * squares[i] + underflow)} << i;
    }
    return mask;
  });
}

/// Lists, in order, the rows whose computed slack at x is no more than a bound on its rounding
/// error. Throws if a row is not finite.
template <class T>
void find_rows_in_doubt(const Problem<T>& problem, const T* x, Workers& workers,
                        Buffer<NearRow<T>>& found) {
  const Index m = problem.G.rows();
  const Index n = problem.G.cols();
  const T share = square(T(n + 2) * epsilon<T>) * T(n);
  Buffer<std::uint64_t> masks(divide_up(m, run_rows));
  const double cost = double(m) * (timing::streamed_entry * double(n) + timing::streamed_row);
  workers.split(masks.size(), cost, [&](Index first, Index last, int) {
    RunReader<T> run({&problem, n, 0, m});
    Run<T> values;
    Run<T> squares;
    for (Index k = first; k < last; ++k) {
      run.read(k * run_rows, m);
      run.multiply(x, x, values, squares);
      masks[k] = mask_not_within(problem.h, T(1), run, values, squares, share) |
                 mask_not_within(problem.h_lower, T(-1), run, values, squares, share);
      for (const Index i : Bits{masks[k]}) require_finite_row(run.row(i), n, run.first() + i);
    }
  });
  found.clear();
  for (Index k = 0; k < masks.size(); ++k) {
    for (const Index i : Bits{masks[k]}) found.push_back({k * run_rows + i, 0});
  }
}

}  // namespace tallqp::detail
