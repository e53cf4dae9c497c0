// The state of a feasible constraint-reduced method, and the exact penalty that gives it a start.
//
// From a point that is not strictly feasible, each side is loosened by its share of one shift t ≥
// 0, which costs φ·t. φ rises while it is too weak to drive t to zero, and t is dropped once no
// side needs it.
#pragma once

#include <algorithm>

#include "tallqp/papers/interior_point.hpp"
#include "tallqp/papers/near_rows.hpp"
#include "tallqp/steps/finisher.hpp"
#include "tallqp/steps/progress.hpp"

namespace tallqp::detail {

template <class T>
class FeasibleIterate : Immovable, public InArena {
 public:
  FeasibleIterate(Stage<T>& stage, WorkingSet<T>& set, NewtonSystem<T>& system, Retry retry = {})
      : stage_(stage),
        model_(stage.model),
        set_(set),
        system_(system),
        near_rows_(model_, stage.scanner, set, stage.workers),
        rule_(stage.options, model_, retry),
        is_tuned_(uses_tuned_rule(stage.options)) {}
  virtual ~FeasibleIterate() = default;

  Iterate<T> point;
  Buffer<T> chosen;  // 1 for the sides of the working set and the equalities, else 0.
  Index working_set_size = 0;

  // The penalty. All three are zero when it is not in use.
  T shift = 0;
  T shift_multiplier = 0;
  T penalty = 0;
  Buffer<T> shares;  // Of the shift, for each side.

  bool penalised() const { return penalty > 0; }

  /// Starts at a scaled `guess`, or at the origin, moved onto the equalities.
  virtual bool start(const Buffer<T>& guess) {
    place(guess);
    project_onto_equalities(set_, system_, point.x);
    near_rows_.gather(point.x, 0, {-infinity<T>, 1, 1}, sample_);
    point.z.assign(set_.sides(), T(1));
    point.z.range(0, set_.equalities()) = 0;
    set_.slacks(point.x, point.s);
    const T least = inequalities(point.s).size() == 0 ? 1 : inequalities(point.s).minCoeff();

    if (least <= 0) {
      shift = std::max(overshoot<T> * -least, least_shift);
      shift_multiplier = 1;
      penalty = first_price * std::max(T(1), norm(set_.model().scaled_q));
      inequalities(point.s) += shift;
    }
    return true;
  }

  /// For a method without a penalty. False if there seems to be no feasible point.
  bool start_inside(const Buffer<T>& guess) {
    place(guess);
    if (!InteriorSearch<T>(stage_, set_, point.x, point.s).run()) return false;
    point.z.assign(set_.sides(), T(0));
    return true;
  }

  bool is_spent() const { return rule_.is_spent(); }

  /// Lets in the rows that the point has come to violate or near. True if there were any.
  virtual bool renew(Urgency /*urgency*/, T /*error*/) { return false; }

  /// Chooses the working set. A side that was outside the last one gets the multiplier `centred`
  /// of its slack.
  virtual void select(T error, T mu, const std::function<T(T)>& centred) {
    const Request<T> request = rule_.request(error, mu);
    is_tuned_ ? near_rows_.select_thinned(point.x, point.s, sample_, blockers_)
              : near_rows_.gather(point.x, shift, request, {});
    set_.carry_over(point.s, 0);
    set_.carry_over(point.z, 0);
    set_.slacks(point.x, fresh_);
    const Index first = set_.equalities();
    for (Index j = first; j < set_.sides(); ++j) {
      if (!set_.is_new(j)) continue;
      point.s[j] = std::max(fresh_[j] + shift, slack_floor<T>);
      point.z[j] = centred(point.s[j]);
    }
    shares.assign(set_.sides(), T(1));
    shares.range(0, first) = 0;
    working_set_size = rule_.select(request, set_, point.s, chosen);
  }

  /// The largest step that keeps every slack nonnegative, or `limit` if that is smaller.
  T max_step(const Buffer<T>& dx, T dshift, const Buffer<T>& ds, T limit) {
    limit = std::min(limit, step_to_boundary(inequalities(point.s), inequalities(ds)));
    if (dshift < 0) limit = std::min(limit, shift / -dshift);
    return step_to_other_rows(dx, dshift, limit);
  }

  /// For a step that is resisted so, and that would leave the shift alone at the price `push`.
  virtual void price_shift(T /*push*/, T /*curvature*/) {}

  /// Raises the penalty if the affine-scaling step `dshift` would leave most of the shift in place.
  virtual void adapt_penalty(T dshift) {
    constexpr T most = 0.3;  // A sufficient penalty leaves far less.
    constexpr T rise = 4;    // A larger one overshoots, and the steps then ignore the cost.
    if (penalised() && shift + dshift > most * shift && least_shift * shift > slack_floor<T>)
      penalty = std::min(rise * penalty, absent_side<T>);
  }

  /// Drops the shift if the point is well inside without it. The working set holds the nearest
  /// sides.
  void drop_shift_if_feasible() {
    if (!penalised() || working_set_size == 0) return;
    if (!(inequalities(point.s) > 2 * shift * inequalities(shares)).all()) return;
    point.s.array() -= shift * shares.array();
    shift = shift_multiplier = penalty = 0;
  }

  /// The part of a vector over the sides that belongs to inequalities.
  template <class Values>
  auto inequalities(Values& values) const {
    return values.range(set_.equalities(), set_.sides());
  }

 protected:
  virtual T step_to_other_rows(const Buffer<T>& dx, T dshift, T limit) {
    const T step =
        near_rows_.max_step(point.x, shift, dx, dshift, limit, is_tuned_ ? &blockers_ : nullptr);
    // A row that had no say in the direction should not end up nearer than those that had.
    constexpr T short_of_outsiders = 0.7;
    return is_tuned_ && step < limit ? short_of_outsiders * step : step;
  }

  Stage<T>& stage_;
  const Model<T>& model_;
  WorkingSet<T>& set_;
  NewtonSystem<T>& system_;
  Buffer<T> fresh_;  // The true slacks.

 private:
  static constexpr T least_shift = 0.01;  // A start nearer to a side takes short steps.
  static constexpr T first_price = 100;   // Times the gradient; above most sums of multipliers.

  /// Puts x at the guess, and the equalities and a sample in the working set.
  void place(const Buffer<T>& guess) {
    point.x = guess;
    if (guess.empty()) point.x.assign(model_.n(), T(0));
    const Problem<T>& problem = model_.problem;
    for (Index i = 0; i < std::min(problem.h.size(), problem.h_lower.size()); ++i) {
      if (problem.h[i] == problem.h_lower[i]) set_.add(i);
    }
    if (is_tuned_) sample_ = sample_rows(model_.m(), 2 * RowSample<T>::usual_count(model_.n()));
    for (const Index row : sample_) set_.add(row);
    set_.rebuild();
  }

  NearRows<T> near_rows_;
  SelectionRule<T> rule_;

  bool is_tuned_;  // Whether the rule is the tuned one.
  Buffer<Index> sample_;
  Buffer<Index> blockers_;
};

}  // namespace tallqp::detail
