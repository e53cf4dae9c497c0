// Nearly every soft row's multiplier is the slope of its cost at x. A result that lists only the
// others takes no room for each row, and a pass gives the rest when they are wanted.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/result.hpp"
#include "tallqp/rows/run_reader.hpp"

namespace tallqp::detail {

/// Calls `visit(first, count, assessment)` for each run of a problem's rows at x.
template <class T, class Visitor>
void assess_all_rows(const Problem<T>& problem, const T* x, const Visitor& visit) {
  const RowRange<T> range{&problem, problem.q.size(), 0, problem.G.rows()};
  const auto read_with = [&](auto run) {
    Run<T> values;
    Assessment<T> at;
    for (Index first = 0; first < range.last; first += run_rows) {
      run.read(first, range.last);
      run.multiply(x, values);
      run.assess(values, nullptr, at);
      visit(first, run.count(), at);
    }
  };
  range.source().is_array() ? read_with(RunReader<T>(range)) : read_with(SparseRunReader<T>(range));
}

/// Leaves a result no violations, and only the multipliers that are not those slopes. Returns their
/// rows.
template <class T>
Buffer<Index> list_multipliers(const Problem<T>& problem, Result<T>& result) {
  Buffer<Index> rows;
  assess_all_rows(problem, result.x.data(), [&](Index first, Index count, const Assessment<T>& at) {
    for (Index i = 0; i < count; ++i) {
      const T z = result.z[first + i];
      if (z == at.slope[std::size_t(i)]) continue;
      result.z[rows.size()] = z;
      rows.push_back(first + i);
    }
  });
  result.z.conservativeResize(rows.size());
  result.violations.resize(0);
  return rows;
}

}  // namespace tallqp::detail
