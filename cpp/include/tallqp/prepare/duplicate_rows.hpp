// Merges equal soft rows into one at the sum of their prices. Tables of counts and categories have
// few different rows, and would otherwise put thousands of them on each kink.
#pragma once

#include <cmath>

#include "tallqp/model/candidate.hpp"
#include "tallqp/model/derived_problem.hpp"
#include "tallqp/prepare/row_groups.hpp"

namespace tallqp::detail {

template <class T>
class DuplicateRows final : public DerivedProblem<T> {
  using Base = DerivedProblem<T>;
  using Base::parent_, Base::n_, Base::made_;

 public:
  explicit DuplicateRows(const Model<T>& model) : Base(model), groups_(model.problem) {}

  static bool are_many(const Model<T>& model) {
    constexpr Index least_copies = 20;  // Of a row. Fewer do not repay the hashing.
    return RowGroups<T>::have_copies(model.problem, least_copies);
  }

  /// Takes a pass. False if too many rows differ after all.
  bool merge(const Watch& watch) {
    if (!groups_.find_all(watch)) return false;
    for (Index group = 0; group < groups_.size(); ++group) {
      Limits<T> limits = row_limits(parent_.problem, groups_.firsts[group]);
      limits.above = limits.above.times(T(groups_.counts[group]));
      limits.below = limits.below.times(T(groups_.counts[group]));
      made_.push_row(limits);
    }
    made_.problem.G = row_major_view(groups_.entries, n_);
    made_.bind(n_);
    return true;
  }

  bool lift_iterate(Candidate<T>& point, double& /*objective*/) const override {
    point.imply_slopes();
    return true;
  }

  /// Equal rows share their multiplier equally. Those for which it is the slope go unlisted.
  void lift(Candidate<T>& point) const override {
    point.spell_out();
    Buffer<T> z(groups_.size(), T(0));
    for (Index k = 0; k < point.rows.size(); ++k)
      z[point.rows[k]] = point.z[k] / T(groups_.counts[point.rows[k]]);
    Buffer<bool> listed(z.size());
    for (Index group = 0; group < z.size(); ++group) {
      const Limits<T> limits = row_limits(parent_.problem, groups_.firsts[group]);
      const ExactSum<T> value = exact_dot(groups_.entries_of(group), n_, point.x.data());
      const T slope = limits.slope(-value.minus(limits.lower), value.minus(limits.upper));
      listed[group] = std::abs(z[group] - slope) > few_roundings<T> * std::abs(slope);
    }
    point.imply_slopes();
    for (Index i = 0; i < groups_.of_row.size(); ++i) {
      if (listed[groups_.of_row[i]]) point.add_row(i, z[groups_.of_row[i]]);
    }
  }

 private:
  RowGroups<T> groups_;
};

}  // namespace tallqp::detail
