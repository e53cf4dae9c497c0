// The verifier's one way of skipping rows: only those that a bound proves to hold.
#pragma once

#include <algorithm>
#include <stdexcept>

#include "tallqp/linalg/compensated.hpp"
#include "tallqp/model/candidate.hpp"
#include "tallqp/rows/scanner.hpp"

namespace tallqp::detail {

/// Negative inside the limits.
template <class T>
T violation_of(const ExactSum<T>& value, const Limits<T>& limits) {
  return std::max(value.minus(limits.upper), -value.minus(limits.lower));
}

/// Throws std::logic_error if x violates a row that is not among those `listed`, which are in
/// order.
template <class T>
void audit_skipped_rows(const Model<T>& model, const Buffer<T>& x,
                        const Buffer<NearRow<T>>& listed) {
  RowRoom<T> room;
  for (Index i = 0, next = 0; i < model.m(); ++i) {
    if (next < listed.size() && listed[next].row == i) {
      ++next;
      continue;
    }
    const Limits<T> limits = row_limits(model.problem, i);
    const ExactSum<T> value = exact_dot(model.row(i, room), x.data());
    if (violation_of(value, limits) > 0 && !(value.size == 0 && zero_row_holds(limits))) {
      refuse<std::logic_error>("the verifier skipped row ", i, ", which is violated");
    }
  }
}

/// Throws std::logic_error if a row that is not `doubtful` violates a hard side, or if its
/// violation is not the one in `values`.
template <class T>
void audit_clear_rows(const Model<T>& model, const Buffer<T>& x, const Buffer<Index>& doubtful,
                      const RowValues<T>& values) {
  RowRoom<T> room;
  model.for_each_stretch([&](Index first, Index last, Index) {
    for (Index i = first; i < last; ++i) {
      if (std::binary_search(doubtful.begin(), doubtful.end(), i)) continue;
      const Limits<T> limits = row_limits(model.problem, i);
      const ExactSum<T> value = exact_dot(model.row(i, room), x.data());
      const T violation = std::max(violation_of(value, limits), T(0));
      const T error = std::abs(violation - values.violations[i]);
      if (violation_of(value, limits.hard_part()) > 0 ||
          error > T(model.n() + 2) * epsilon<T> * (value.size + violation)) {
        refuse<std::logic_error>("the verifier took row ", i, " for clear, which it is not");
      }
    }
  });
}

/// Every row that x violates, and some more. With TALLQP_AUDIT defined, as in the C++ tests, each
/// of the others is checked as well.
template <class T>
Buffer<NearRow<T>> rows_in_doubt(const Model<T>& model, Scanner<T>& scanner, const Buffer<T>& x) {
  Buffer<NearRow<T>> found;
  if (model.m() > 0) scanner.all_in_doubt(x.data(), found);
#ifdef TALLQP_AUDIT
  audit_skipped_rows(model, x, found);
#endif
  return found;
}

/// The amount by which x violates each row of G.
template <class T>
void find_violations(const Model<T>& model, Scanner<T>& scanner, const Buffer<T>& x,
                     Vector<T>& violations) {
  violations.setZero(model.m());
  RowRoom<T> room;
  for (const NearRow<T>& found : rows_in_doubt(model, scanner, x)) {
    const ExactSum<T> value = exact_dot(model.row(found.row, room), x.data());
    violations[found.row] =
        std::max(violation_of(value, row_limits(model.problem, found.row)), T(0));
  }
}

}  // namespace tallqp::detail
