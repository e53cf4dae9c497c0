// The scaled problem with equalities and bounds only: each row of G gets a slack variable.
#pragma once

#include <algorithm>

#include "tallqp/working_set/working_set.hpp"

namespace tallqp::detail {

/// Minimise f(x) subject to Ex = e and lower ≤ x ≤ upper, where x is the scaled point followed by
/// the values of G's unit rows. No variable is fixed by its bounds: those become equalities.
template <class T>
class SlackForm {
 public:
  SlackForm(const Model<T>& model, const WorkingSet<T>& set) : model_(model), set_(set) {
    lower.assign(model.n(), -infinity<T>);
    upper.assign(model.n(), infinity<T>);
    Buffer<Index> variable_of_slot(set.slots().size(), -1);
    for (Index j = set.equalities(); j < set.sides(); ++j) {
      Index& variable = variable_of_slot[set.slot_of(j)];
      if (variable < 0) variable = set.is_bound(j) ? set.slot_of(j) : add_slack(j);
      (set.factor(j) > 0 ? upper : lower)[variable] = set.bound(j);
      variable_of_side_.push_back(variable);
    }
    rows_.assign((set.equalities() + slack_sides_.size()) * size(), T(0));
    for (Index j = 0; j < set.equalities(); ++j) {
      set.normal(j, rows_.data() + j * size());
      sides.push_back(set.limits()[j]);
    }
    for (Index k = 0; k < slack_sides_.size(); ++k) {
      const Index start = sides.size() * size();
      set.normal(slack_sides_[k], rows_.data() + start);
      if (set.factor(slack_sides_[k]) < 0) rows_.range(start, start + size()) *= -1;
      rows_[start + model.n() + k] = -1;
      sides.push_back(0);
    }
  }

  Buffer<T> lower;
  Buffer<T> upper;
  Buffer<T> sides;

  Index size() const { return lower.size(); }
  auto row(Index i) const { return rows_.range(i * size(), (i + 1) * size()); }

  /// out = Px, with zeros for the slacks.
  void curve(const Buffer<T>& x, Buffer<T>& out) const {
    head_ = x.range(0, model_.n());
    set_.cost().curve(head_, out);
    out.resize(size());
    out.range(model_.n(), size()) = 0;
  }

  /// Gives a scaled point its slacks.
  void extend(Buffer<T>& x) const {
    const Index n = model_.n();
    x.resize(size());
    for (Index k = 0; k < slack_sides_.size(); ++k) {
      x[n + k] = (row(set_.equalities() + k).head(n) * x.range(0, n)).sum();
    }
  }

  /// A slack and a multiplier for each side of the working set, from the equalities' multipliers w
  /// and the gradient of the Lagrangian.
  void to_sides(const Buffer<T>& x, const Buffer<T>& w, const Buffer<T>& gradient, Buffer<T>& s,
                Buffer<T>& z) const {
    s.assign(set_.equalities(), T(0));
    z = w.range(0, set_.equalities());
    for (Index j = set_.equalities(); j < set_.sides(); ++j) {
      const Index variable = variable_of_side_[j - set_.equalities()];
      const T sign = set_.factor(j) > 0 ? 1 : -1;
      s.push_back(set_.limits()[j] - sign * x[variable]);
      z.push_back(std::max(-sign * gradient[variable], T(0)));
    }
  }

 private:
  Index add_slack(Index side) {
    slack_sides_.push_back(side);
    lower.push_back(-infinity<T>);
    upper.push_back(infinity<T>);
    return size() - 1;
  }

  const Model<T>& model_;
  const WorkingSet<T>& set_;
  Buffer<T> rows_;
  Buffer<Index> slack_sides_;
  Buffer<Index> variable_of_side_;
  mutable Buffer<T> head_;
};

}  // namespace tallqp::detail
