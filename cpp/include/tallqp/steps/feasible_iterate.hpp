// The state of a feasible constraint-reduced method, and the exact penalty that gives it a start.
//
// From a point that is not strictly feasible, every side is loosened by one shift t ≥ 0, which
// costs φ·t. φ rises while it is too weak to drive t to zero, and t is dropped once no side needs
// it.
#pragma once

#include <algorithm>

#include "tallqp/steps/finisher.hpp"
#include "tallqp/working_set/near_rows.hpp"

namespace tallqp::detail {

template <class T>
class FeasibleIterate {
 public:
  FeasibleIterate(Stage<T>& stage, WorkingSet<T>& set, NewtonSystem<T>& system)
      : model_(stage.model),
        set_(set),
        system_(system),
        near_rows_(model_, stage.scanner, set),
        rule_(stage.options, model_),
        spreads_(uses_tuned_rule(stage.options)) {}

  Iterate<T> point;
  Buffer<T> chosen;  // 1 for the sides of the working set and the equalities, else 0.
  Index working_set_size = 0;

  // The penalty. All three are zero when it is not in use.
  T shift = 0;
  T shift_multiplier = 0;
  T penalty = 0;

  bool penalised() const { return penalty > 0; }

  /// Starts at a scaled `guess`, or at the origin, moved onto the equalities.
  void start(const Buffer<T>& guess) {
    point.x = guess;
    if (guess.empty()) point.x.assign(model_.n(), T(0));
    const Problem<T>& problem = model_.problem;
    for (Index i = 0; i < std::min(problem.h.size(), problem.h_lower.size()); ++i) {
      if (problem.h[i] == problem.h_lower[i]) set_.add(i);
    }
    set_.rebuild();
    project_onto_equalities(set_, system_, point.x);
    if (spreads_) sample_ = sample_rows(model_.m(), sampled_rows_each * model_.n());
    near_rows_.gather(point.x, 0, {-infinity<T>, 1, 1}, sample_);
    point.z.assign(set_.sides(), T(1));
    point.z.range(0, set_.equalities()) = 0;
    set_.slacks(point.x, point.s);
    const T least = inequalities(point.s).size() == 0 ? 1 : inequalities(point.s).minCoeff();
    if (least <= 0) {
      shift = std::max(overshoot<T> * -least, least_shift);
      shift_multiplier = 1;
      penalty = first_price * std::max(T(1), norm(set_.cost().slope()));
      inequalities(point.s) += shift;
    }
  }

  /// Chooses the working set. A side that was outside the last one gets the multiplier `centred`
  /// of its slack.
  template <class Multiplier>
  void select(T error, T mu, const Multiplier& centred) {
    const Request<T> request = rule_.request(error, mu);
    extra_ = sample_;
    if (spreads_) {
      for (const Index row : blockers_) extra_.push_back(row);
      for (Index j = set_.equalities(); j < set_.sides() && !chosen.empty(); ++j) {
        const Index slot = set_.slot_of(j);
        if (slot >= set_.first_row_slot() && point.z[j] * point.s[j] > idle_share * mu) {
          extra_.push_back(set_.slots()[slot].index);
        }
      }
    }
    near_rows_.gather(point.x, shift, request, extra_);
    set_.carry_over(point.s, 0);
    set_.carry_over(point.z, 0);
    set_.slacks(point.x, fresh_);
    const Index first = set_.equalities();
    for (Index j = first; j < set_.sides(); ++j) {
      if (!set_.is_new(j)) continue;
      point.s[j] = std::max(fresh_[j] + shift, slack_floor<T>);
      point.z[j] = centred(point.s[j]);
    }
    working_set_size = rule_.select(request, set_, point.s, chosen);
    if (spreads_) {
      chosen.array() = 1;
      working_set_size = set_.sides() - first;
    }
  }

  /// The largest step that keeps every slack nonnegative, or `limit` if that is smaller.
  T reach(const Buffer<T>& dx, T dshift, const Buffer<T>& ds, T limit) {
    limit = std::min(limit, step_to_boundary(inequalities(point.s), inequalities(ds)));
    if (dshift < 0) limit = std::min(limit, shift / -dshift);
    return near_rows_.reach(point.x, shift, dx, dshift, limit, blockers_);
  }

  /// Raises the penalty if the affine-scaling step `dshift` would leave most of the shift in place.
  void adapt_penalty(T dshift) {
    constexpr T most = 0.3;
    constexpr T rise = 4;
    if (penalised() && shift + dshift > most * shift && least_shift * shift > slack_floor<T>)
      penalty = std::min(rise * penalty, absent_side<T>);
  }

  /// Drops the shift if the point is well inside without it. The working set holds the nearest
  /// sides.
  void drop_shift_if_feasible() {
    if (!penalised() || working_set_size == 0) return;
    if (!(inequalities(point.s).minCoeff() > 2 * shift)) return;
    inequalities(point.s) -= shift;
    shift = shift_multiplier = penalty = 0;
  }

  /// The part of a vector over the sides that belongs to inequalities.
  template <class Values>
  auto inequalities(Values& values) const {
    return values.range(set_.equalities(), set_.sides());
  }

 private:
  static constexpr Index sampled_rows_each = 4;  // For a variable; they hold x in on all sides.
  static constexpr T least_shift = 0.01;         // A start nearer to a side takes short steps.
  static constexpr T first_price = 100;  // Times the gradient; above most sums of multipliers.
  static constexpr T idle_share =
      0.1;  // A row leaves once its multiplier is this share of centred.

  const Model<T>& model_;
  WorkingSet<T>& set_;
  NewtonSystem<T>& system_;
  NearRows<T> near_rows_;
  SelectionRule<T> rule_;

  // On a finely sampled surface the nearest rows are all neighbours and say nothing of the rest.
  // The tuned rule therefore adds a fixed sample and the rows that cut a step short.
  bool spreads_;
  Buffer<Index> sample_;
  Buffer<Index> blockers_;
  Buffer<Index> extra_;
  Buffer<T> fresh_;
};

}  // namespace tallqp::detail
