// One step of Mehrotra's predictor-corrector on a working set, with Gondzio's centrality
// correctors.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "tallqp/steps/residuals.hpp"
#include "tallqp/working_set/coupling.hpp"

namespace tallqp::detail {

template <class T>
struct StepLengths {
  T primal = 0;
  T dual = 0;

  T shorter() const { return std::min(primal, dual); }
  StepLengths times(T share) const {
    return {std::min(share * primal, T(1)), std::min(share * dual, T(1))};
  }
};

template <class T>
class PredictorCorrector {
 public:
  PredictorCorrector(const WorkingSet<T>& set, NewtonSystem<T>& system,
                     const Residuals<T>& residuals, Iterate<T>& point)
      : set_(set), system_(system), residuals_(residuals), point_(point), coupling_(set) {}

  /// `chosen`, if not empty, is 1 for the sides that enter the normal matrix and 0 for the rest.
  bool factor(const Buffer<T>& chosen) {
    const Index first = set_.equalities();
    const Index sides = set_.sides();
    inverse_s_ = point_.s.array().inverse();
    inverse_z_ = point_.z.array().inverse();
    for (Index r = 0; r < set_.soft_slacks().size() && set_.barrier_free_slacks() > 0; ++r) {
      if (set_.soft_slacks()[r].needs_no_barrier())
        inverse_s_[sides + r] = inverse_z_[sides + r] = 0;
    }
    const T unit = residuals_.unit;
    system_.set_unit(unit);
    // Proximal terms on x and z, about as small as each factorisation can tell from zero.
    constexpr T for_cholesky = by_precision<T>(1e-10, 1e-5);
    constexpr T for_lu = by_precision<T>(1e-14, 1e-7);
    const T proximity = system_.kind() == Factorization::pivoted ? for_lu : for_cholesky;
    Buffer<T>& weights = system_.weights();
    weights = point_.s.range(0, sides) * inverse_z_.range(0, sides) + proximity / unit;
    weights.range(0, first) = proximity / unit;
    compliance_.resize(set_.soft_slacks().size());
    for (Index r = 0; r < compliance_.size(); ++r) {
      const auto& soft_slack = set_.soft_slacks()[r];
      compliance_[r] = 1 / (soft_slack.curvature + point_.z[sides + r] * inverse_s_[sides + r]);
      weights[soft_slack.side] += compliance_[r];
    }
    if (!set_.budgets().empty()) couple_budgets(weights);
    weights.array() = weights.array().inverse();
    proximal_weight_ = unit * proximity * proximal_share_ / std::max(T(1), residuals_.x_size);
    return system_.factor(proximal_weight_, chosen);
  }

  /// The affine-scaling direction, and from its progress the duality measure to aim for.
  void predict(T least_goal = 0) {
    target_ = -point_.s.array() * point_.z.array();
    solve(target_, direction_);
    const StepLengths<T> affine = direction_.max_step.times(1);
    const T reached = ((point_.s.array() + affine.primal * direction_.ds.array()) *
                       (point_.z.array() + affine.dual * direction_.step.dz.array()))
                          .sum();
    const T total = dot(point_.s, point_.z);
    goal_ = total > 0 ? residuals_.mu * cube(std::clamp(reached / total, T(0), T(1))) : 0;
    goal_ = std::max(goal_, std::min(least_goal, residuals_.mu));
    affine_step_ = affine.shorter();
  }

  /// Adds centring and the predictor's second-order term.
  void correct() {
    if (set_.pairs() == set_.equalities()) return;
    target_.array() += goal_ - direction_.ds.array() * direction_.step.dz.array();
    solve(target_, direction_);
  }

  /// The second-order term describes a full predictor step; after a short one it can mislead.
  void recover_from_short_step() {
    constexpr T tiny_step = 0.02;
    constexpr T least_centring = 0.1;  // Of μ; enough to move away from the boundary.
    if (direction_.max_step.shorter() >= std::max(affine_step_ / 2, tiny_step)) return;
    const T goal = std::max(goal_, least_centring * residuals_.mu);
    trial_target_ = goal - point_.s.array() * point_.z.array();
    solve(trial_target_, trial_);
    if (trial_.max_step.shorter() > direction_.max_step.shorter()) {
      goal_ = goal;
      accept_trial();
    }
  }

  /// Lengthens the step by pulling outlying products s·z back towards the goal.
  void recentre() {
    constexpr T long_enough = 0.9;
    // A trial step is this much longer, and has to keep a part of that gain.
    constexpr T stretch = 1.1;
    constexpr T extension = 0.25;
    constexpr T least_gain = 1.01;
    constexpr T box = 10;  // Gondzio's: products within this factor of the goal are left alone.
    // Each corrector pays from four times the n, as a factorisation's cost grows over a solve's.
    constexpr std::array<Index, 3> least_orders = {16, 64, 256};
    for (const Index least_order : least_orders) {
      if (point_.x.size() < least_order || !(direction_.max_step.shorter() < long_enough)) break;
      const StepLengths<T> now = direction_.max_step.times(1);
      const T primal = std::min(stretch * now.primal + extension, T(1));
      const T dual = std::min(stretch * now.dual + extension, T(1));
      trial_target_ = (point_.s.array() + primal * direction_.ds.array()) *
                      (point_.z.array() + dual * direction_.step.dz.array());
      const auto products = trial_target_.array();
      trial_target_.array() =
          target_.array() +
          (products.max(goal_ / box).min(goal_ * box) - products).max(-box * goal_);
      solve(trial_target_, trial_);
      const StepLengths<T> next = trial_.max_step.times(1);
      if (!(next.primal + next.dual > least_gain * (now.primal + now.dual))) break;
      accept_trial();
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
    NewtonStep<T>& step = direction_.step;
    step.dz.resize(set_.sides());
    coupling_.distribute(step.dz, -1);
    const T error = system_.refine(residuals_.dual, direction_.right_side, step, negligible);
    complete(target_, direction_);
    return error <= negligible * tolerated;
  }

  /// Takes `share` of the way to the boundary.
  StepLengths<T> advance(T share) {
    coupling_.release();
    StepLengths<T> lengths = direction_.max_step.times(share);
    if (unequal_steps_harm(lengths)) lengths = {lengths.shorter(), lengths.shorter()};
    reduce_proximal_weight();
    point_.x.array() += lengths.primal * direction_.step.dx.array();
    point_.s.array() += lengths.primal * direction_.ds.array();
    point_.z.array() += lengths.dual * direction_.step.dz.array();
    return lengths;
  }

  bool is_finite() const {
    return std::isfinite(direction_.step.dx.array().sum() + direction_.step.dz.array().sum());
  }

 private:
  struct Direction {
    NewtonStep<T> step;  // Its dz runs over all pairs.
    Buffer<T> ds;
    Buffer<T> right_side;
    StepLengths<T> max_step;
  };

  /// `gives` are the inverse weights. A budget also gives way through each member, whose slack and
  /// soft slack stand in parallel there.
  void couple_budgets(Buffer<T>& gives) {
    coupling_.engage([&](Index r) {
      const auto& soft_slack = set_.soft_slacks()[r];
      const T share = soft_slack.penalty * compliance_[r] / gives[soft_slack.side];
      gives[soft_slack.budget] +=
          share * soft_slack.penalty * point_.s[soft_slack.side] * inverse_z_[soft_slack.side];
      return share;
    });
  }

  /// The Newton direction that removes the residuals and changes each product s·z by `target`.
  void solve(const Buffer<T>& target, Direction& direction) {
    const Index first = set_.equalities();
    const Index sides = set_.sides();
    Buffer<T>& g = direction.right_side;
    g = -residuals_.primal.array();
    g.range(first, sides) -= target.range(first, sides) * inverse_z_.range(first, sides);
    for (Index r = 0; r < compliance_.size(); ++r) {
      const auto& soft_slack = set_.soft_slacks()[r];
      const Index j = soft_slack.side;
      const T pull = soft_pull(target, r);
      if (soft_slack.budget >= 0)
        g[soft_slack.budget] += coupling_.share(r) * (g[j] - point_.s[j] * inverse_z_[j] * pull);
      g[j] += compliance_[r] * pull;
    }
    system_.solve(residuals_.dual, g, direction.step);
    complete(target, direction);
  }

  T soft_pull(const Buffer<T>& target, Index soft_slack) const {
    const Index pair = set_.sides() + soft_slack;
    return target[pair] * inverse_s_[pair] - residuals_.soft[soft_slack];
  }

  /// Recovers the eliminated parts of a direction, and its longest step.
  void complete(const Buffer<T>& target, Direction& direction) const {
    const Index first = set_.equalities();
    const Index sides = set_.sides();
    const Index pairs = set_.pairs();
    Buffer<T>& dz = direction.step.dz;
    Buffer<T>& ds = direction.ds;
    coupling_.distribute(dz, 1);
    dz.resize(pairs);
    ds.resize(pairs);
    ds.range(0, first) = 0;
    ds.range(first, sides) =
        (target.range(first, sides) - point_.s.range(first, sides) * dz.range(first, sides)) *
        inverse_z_.range(first, sides);
    for (Index r = 0, pair = sides; pair < pairs; ++r, ++pair) {
      const auto& soft_slack = set_.soft_slacks()[r];
      const T dearer = soft_slack.budget < 0 ? 0 : soft_slack.penalty * dz[soft_slack.budget];
      ds[pair] = compliance_[r] * (dz[soft_slack.side] - dearer + soft_pull(target, r));
      dz[pair] = (target[pair] - point_.z[pair] * ds[pair]) * inverse_s_[pair];
    }
    const auto max_step = [&](const Buffer<T>& change, const Buffer<T>& inverse) {
      const T rate = first == pairs
                         ? 0
                         : -(change.range(first, pairs) * inverse.range(first, pairs)).minCoeff();
      return rate > 0 ? 1 / rate : infinity<T>;
    };
    direction.max_step = {max_step(ds, inverse_s_), max_step(dz, inverse_z_)};
  }

  void accept_trial() {
    std::swap(direction_, trial_);
    target_.swap(trial_target_);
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
    const T total = residuals_.mu * T(set_.pairs() - set_.equalities());
    return left >
           kept * std::max(residuals_.dual_norm, share_of_gap * total / (1 + residuals_.x_size));
  }

  const WorkingSet<T>& set_;
  NewtonSystem<T>& system_;
  const Residuals<T>& residuals_;
  Iterate<T>& point_;
  Coupling<T> coupling_;

  Buffer<T> inverse_s_;
  Buffer<T> inverse_z_;
  Buffer<T> compliance_;  // How much a soft slack grows for each unit of its multiplier.
  Buffer<T> curved_;
  Buffer<T> target_;
  Buffer<T> trial_target_;
  Direction direction_;
  Direction trial_;
  T proximal_weight_ = 0;  // The weight of the proximal term on x.
  T proximal_share_ = 1;
  T goal_ = 0;
  T affine_step_ = 0;
};

}  // namespace tallqp::detail
