// One step of Mehrotra's predictor-corrector on a working set, with Gondzio's centrality
// correctors.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "tallqp/steps/residuals.hpp"

namespace tallqp::detail {

template <class T>
class PredictorCorrector {
 public:
  PredictorCorrector(const WorkingSet<T>& set, NewtonSystem<T>& system,
                     const Residuals<T>& residuals, Iterate<T>& point)
      : set_(set),
        system_(system),
        residuals_(residuals),
        point_(point),
        blocks_(set),
        at_{point, residuals} {}

  /// `chosen`, if not empty, is 1 for the sides that enter the normal matrix and 0 for the rest.
  bool factor(const Buffer<T>& chosen) {
    set_.restore_normals();
    const T unit = residuals_.unit;
    system_.set_unit(unit);
    // Proximal terms on x and z, about as small as each factorisation can tell from zero.
    constexpr T for_cholesky = by_precision<T>(1e-10, 1e-5);
    constexpr T for_lu = by_precision<T>(1e-14, 1e-7);
    const T proximity = system_.kind() == Factorization::pivoted ? for_lu : for_cholesky;
    Buffer<T>& weights = system_.weights();
    dual_proximal_weight_ = proximity * dual_proximal_share_ / unit;
    weights.assign(set_.sides(), dual_proximal_weight_);
    for (Buffer<T>* values : {&at_.inverse_s, &at_.inverse_z, &direction_.target, &trial_.target})
      values->resize(set_.pairs());
    for (ConstraintBlock<T>* block : blocks_) block->scale(at_, weights);
    weights.array() = weights.array().inverse();
    proximal_weight_ = unit * proximity * proximal_share_ / std::max(T(1), residuals_.x_size);
    return system_.factor(proximal_weight_, chosen);
  }

  /// The affine-scaling direction, and from its progress the duality measure to aim for.
  void predict(T least_goal = 0) {
    solve_for(0, false, direction_);
    const StepLengths<T> affine = direction_.max_step.times(1);
    const T reached = ((point_.s.array() + affine.primal * direction_.ds.array()) *
                       (point_.z.array() + affine.dual * direction_.dz.array()))
                          .sum();
    const T total = dot(point_.s, point_.z);
    goal_ = total > 0 ? residuals_.mu * cube(std::clamp(reached / total, T(0), T(1))) : 0;
    goal_ = std::max(goal_, std::min(least_goal, residuals_.mu));
    affine_step_ = affine.shorter();
  }

  /// Adds centring and the predictor's second-order term.
  void correct() {
    if (set_.pairs() > set_.equalities()) solve_for(goal_, true, direction_);
  }

  /// The second-order term describes a full predictor step; after a short one it can mislead.
  void recover_from_short_step() {
    constexpr T tiny_step = 0.02;      // Hundreds of such steps would be needed.
    constexpr T least_centring = 0.1;  // Of μ; enough to move away from the boundary.
    if (direction_.max_step.shorter() >= std::max(affine_step_ / 2, tiny_step)) return;
    const T goal = std::max(goal_, least_centring * residuals_.mu);
    solve_for(goal, false, trial_);
    if (trial_.max_step.shorter() > direction_.max_step.shorter()) {
      goal_ = goal;
      std::swap(direction_, trial_);
    }
  }

  /// Lengthens the step by pulling outlying products s·z back towards the goal.
  void recentre() {
    constexpr T long_enough = 0.9;  // A corrector could gain a tenth at most.
    // A trial step is this much longer, and has to keep a part of that gain.
    constexpr T stretch = 1.1;
    constexpr T extension = 0.25;
    constexpr T least_gain = 1.01;
    // Each corrector pays from four times the n, as a factorisation's cost grows over a solve's.
    constexpr std::array<Index, 3> least_orders = {16, 64, 256};
    for (const Index least_order : least_orders) {
      if (point_.x.size() < least_order || !(direction_.max_step.shorter() < long_enough)) break;
      const StepLengths<T> now = direction_.max_step.times(1);
      const StepLengths<T> longer{std::min(stretch * now.primal + extension, T(1)),
                                  std::min(stretch * now.dual + extension, T(1))};
      for (const ConstraintBlock<T>* block : blocks_)
        block->recentre(point_, goal_, longer, direction_, trial_);
      solve(trial_);
      const StepLengths<T> next = trial_.max_step.times(1);
      if (!(next.primal + next.dual > least_gain * (now.primal + now.dual))) break;
      std::swap(direction_, trial_);
    }
  }

  /// Refines the direction. False if it would still spoil the dual residual.
  bool refine(T tol) {
    constexpr T margin = 100;    // Below what the next step could reach,
    constexpr T next_gain = 10;  // which is about this far below the present.
    constexpr T tolerated = 5;   // Missing the target by less is no reason to factor again.
    // A dual residual r spoils the duality gap by about r'x.
    const T for_gap =
        std::max(residuals_.gap, tol) * residuals_.objective_size / (1 + residuals_.x_size);
    const T for_dual = std::max(residuals_.gap / next_gain, tol) * residuals_.dual_size;
    const T negligible =
        std::max({std::min(for_gap, for_dual) / margin, residuals_.dual_norm * negligible_share<T>,
                  sum_noise<T> * residuals_.dual_size});
    const T error =
        system_.refine(residuals_.dual, direction_.right_side, direction_.step, negligible);
    recover(direction_);
    return error <= negligible * tolerated;
  }

  /// Takes `share` of the way to the boundary.
  StepLengths<T> advance(T share) {
    set_.restore_normals();
    StepLengths<T> lengths = direction_.max_step.times(share);
    if (unequal_steps_harm(lengths)) lengths = {lengths.shorter(), lengths.shorter()};
    reduce_proximal_weight();
    point_.x.array() += lengths.primal * direction_.step.dx.array();
    point_.s.array() += lengths.primal * direction_.ds.array();
    point_.z.array() += lengths.dual * direction_.dz.array();
    for (const ConstraintBlock<T>* block : blocks_) block->keep_inside(point_);
    return lengths;
  }

  /// Whether the multipliers have had to grow beyond what their proximal term allows.
  bool has_outgrown_start() const { return dual_proximal_share_ < 1; }

  bool is_finite() const {
    return std::isfinite(direction_.step.dx.array().sum() + direction_.dz.array().sum());
  }

 private:
  void solve_for(T goal, bool second_order, Direction<T>& direction) {
    for (const ConstraintBlock<T>* block : blocks_)
      block->aim(point_, goal, second_order, direction);
    solve(direction);
  }

  /// The Newton direction that removes the residuals, and changes the products by their targets.
  void solve(Direction<T>& direction) {
    direction.right_side = -residuals_.primal.array();
    for (const ConstraintBlock<T>* block : blocks_) block->reduce(at_, direction);
    system_.solve(residuals_.dual, direction.right_side, direction.step);
    recover(direction);
  }

  void recover(Direction<T>& direction) const {
    direction.dz = direction.step.dz;
    direction.dz.resize(set_.pairs());
    direction.ds.resize(set_.pairs());
    direction.ds.range(0, set_.equalities()) = 0;
    StepLengths<T>& most = direction.max_step = {infinity<T>, infinity<T>};
    for (auto block = blocks_.end(); block != blocks_.begin();) {
      (*--block)->recover(at_, direction);
      const StepLengths<T> own = (*block)->max_step(at_, direction);
      most = {std::min(most.primal, own.primal), std::min(most.dual, own.dual)};
    }
  }

  /// Where the proximal term, not the constraints, is what holds x back, it has to give way.
  void reduce_proximal_weight() {
    constexpr T noticeable = 0.1;    // Of the dual residual.
    constexpr T easing = 100;        // As much as a good step gains.
    constexpr T least_share = 1e-8;  // Some must stay, for directions that nothing else holds.
    // Along a direction that nothing holds, rounding leaves a slope that must not be followed.
    const T noise = few_roundings<T> * residuals_.dual_size;
    if (proximal_weight_ * max_abs(direction_.step.dx) >
        std::max(noticeable * residuals_.dual_norm, noise))
      proximal_share_ = std::max(proximal_share_ / easing, least_share);
    // The same for z. Along a chain of n rows multipliers may have to grow to n² and more.
    const T primal_noise = few_roundings<T> * (1 + residuals_.x_size);
    if (!set_.model().is_dense && dual_proximal_weight_ * max_abs(direction_.step.dz) >
                                      std::max(noticeable * residuals_.primal_norm, primal_noise))
      dual_proximal_share_ = std::max(dual_proximal_share_ / easing, least_share);
  }

  /// With curvature, unequal steps leave (primal − dual)·P·dx in the dual residual.
  bool unequal_steps_harm(const StepLengths<T>& lengths) {
    constexpr T least_kept = 0.01;   // No step is expected to leave less of the residual,
    constexpr T share_of_gap = 0.1;  // nor less than would spoil this much of the gap.
    if (set_.has_curved_soft_slacks()) return true;
    if (set_.model().hessian.is_zero() || lengths.primal == lengths.dual) return false;
    set_.model().curve(direction_.step.dx, curved_);
    const T left = max_abs((1 - lengths.dual) * residuals_.dual.array() -
                           (lengths.primal - lengths.dual) * curved_.array());
    const T kept = std::max(1 - lengths.shorter(), least_kept);
    const T total = residuals_.mu * T(set_.degree());
    return left >
           kept * std::max(residuals_.dual_norm, share_of_gap * total / (1 + residuals_.x_size));
  }

  const WorkingSet<T>& set_;
  NewtonSystem<T>& system_;
  const Residuals<T>& residuals_;
  Iterate<T>& point_;
  Blocks<T> blocks_;
  Linearisation<T> at_;

  Buffer<T> curved_;
  Direction<T> direction_;
  Direction<T> trial_;
  T proximal_weight_ = 0;  // The weight of the proximal term on x.
  T proximal_share_ = 1;
  T dual_proximal_weight_ = 0;
  T dual_proximal_share_ = 1;
  T goal_ = 0;
  T affine_step_ = 0;
};

}  // namespace tallqp::detail
