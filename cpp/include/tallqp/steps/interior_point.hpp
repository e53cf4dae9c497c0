// Finds a strictly feasible point, without regard to the cost: damped Newton steps towards the
// analytic centre of the working set, which the rows that are violated on the way join.
#pragma once

#include <algorithm>

#include "tallqp/steps/stage.hpp"
#include "tallqp/working_set/newton_system.hpp"
#include "tallqp/working_set/spread.hpp"

namespace tallqp::detail {

template <class T>
class InteriorSearch {
 public:
  /// Works on a scaled x, and on `s`, which gets its slacks.
  InteriorSearch(Stage<T>& stage, WorkingSet<T>& set, NewtonSystem<T>& system, Buffer<T>& x,
                 Buffer<T>& s)
      : stage_(stage), set_(set), system_(system), x_(x), s_(s) {}

  /// Moves x inside, unless it is so already. Where there is no interior, the slacks are positive
  /// only by a violation far below the tolerance. False if it gets nowhere.
  bool run() {
    do {
      if (!enter_working_set()) return false;
    } while (admit_near_rows());
    return true;
  }

 private:
  auto sides(Buffer<T>& values) const { return values.range(set_.equalities(), set_.sides()); }
  bool is_inside() { return (sides(slacks_) > 0).all(); }

  bool enter_working_set() {
    constexpr int most_steps =
        60;  // Each leaves a tenth of some slack, so more only meet rounding.
    constexpr int further_steps = 10;  // Once inside. From next to a side, a method creeps.
    int centrings = further_steps;
    z_.clear();
    for (int count = 0; count < most_steps; ++count) {
      stage_.workers.watch().poll();
      set_.multiply(x_, slacks_);
      slacks_.array() = set_.limits().array() - slacks_.array();
      noise_ = few_roundings<T> * (1 + max_abs(x_));
      const T off_equalities = max_abs(slacks_.range(0, set_.equalities()));
      if (is_inside() && off_equalities <= noise_) {
        s_ = slacks_;
        if (!moved_ || centrings-- == 0 || count + 1 == most_steps) return true;
      } else if (is_inside() && off_equalities < std::sqrt(noise_)) {
        project_onto_equalities(set_, system_, x_);  // The steps leave them a little slack.
        continue;
      } else if (!z_.empty() &&
                 std::max(off_equalities, max_abs(sides(slacks_) - sides(s_))) <= noise_) {
        return true;
      }
      if (z_.empty()) start_pairs();
      if (!step()) return false;
    }
    return false;
  }

  void start_pairs() {
    // The scales make a typical side about 1 away.
    T room = std::max(moved_ ? clearance_ : T(1), noise_);
    if (set_.equalities() < set_.sides()) room = std::max(room, -sides(slacks_).minCoeff());
    s_ = slacks_.array().max(room);
    z_ = s_.array().inverse();
    moved_ = true;
  }

  /// Towards s·z = 1 and C'z = 0. The regularisation keeps x finite in an unbounded set.
  bool step() {
    constexpr T share = 0.9;
    const Index first = set_.equalities();
    Buffer<T>& weights = system_.weights();
    weights = z_.array() / s_.array();
    weights.range(0, first) =
        equality_weight<T> * std::max(T(1), max_abs(sides(weights)) * negligible_share<T>);
    scratch_ = slacks_.array() - s_.array() - z_.array().inverse();
    scratch_.range(0, first) = slacks_.range(0, first);
    if (!system_.factor(1)) return false;
    system_.solve(Buffer<T>(x_.size(), T(0)), scratch_, step_);
    scratch_ = slacks_.array() - s_.array() - step_.rise.array();
    step_.dz.array() -= z_.array();
    const T primal = std::min(T(1), share * step_to_boundary(sides(s_), sides(scratch_)));
    const T dual = std::min(T(1), share * step_to_boundary(sides(z_), sides(step_.dz)));
    x_.array() += primal * step_.dx.array();
    sides(s_) += primal * sides(scratch_);
    sides(z_) += dual * sides(step_.dz);
    return true;
  }

  /// Rows join that are much nearer than the working set's own. True if there were any.
  bool admit_near_rows() {
    s_.range(0, set_.equalities()) = 0;
    if (set_.holds_every_row()) return false;
    if (moved_ && set_.equalities() < set_.sides()) {
      clearance_ = is_inside() ? sides(s_).minCoeff() / 2 : -noise_;
    }
    stage_.model.unscale(x_, scratch_);
    spread_below(stage_.scanner, scratch_.data(), clearance_ + std::numeric_limits<T>::min(),
                 RowSample<T>::usual_count(x_.size()), &set_.members(), found_);
    if (found_.empty()) return false;
    for (const NearRow<T>& near : found_) set_.add(near.row);
    set_.rebuild();
    return true;
  }

  Stage<T>& stage_;
  WorkingSet<T>& set_;
  NewtonSystem<T>& system_;
  Buffer<T>& x_;
  Buffer<T>& s_;
  Buffer<T> z_;
  Buffer<T> slacks_;  // The true ones, which s_ approaches.
  Buffer<T> scratch_;
  Buffer<NearRow<T>> found_;
  NewtonStep<T> step_;
  T noise_ = 0;
  T clearance_ = 0;
  bool moved_ = false;
};

}  // namespace tallqp::detail
