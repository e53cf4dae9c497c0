// What every method is given, and how it hands its iterates to the judge.
#pragma once

#include <algorithm>
#include <cstdint>

#include "tallqp/steps/farkas.hpp"
#include "tallqp/steps/monitor.hpp"
#include "tallqp/working_set/iterate.hpp"
#include "tallqp/working_set/polish.hpp"

namespace tallqp::detail {

template <class T>
struct Context {
  const Model<T>& model;
  const Options<T>& options;
  Scanner<T>& scanner;
  Workers& workers;
  Monitor<T>& monitor;
  Judge<T>& judge;
  bool may_reframe = true;

  bool wants_closer_look() const { return may_reframe && judge.shortfall(); }
  T tol() const { return static_cast<T>(options.tol); }
};

enum class Outcome : std::uint8_t {
  settled,   // The judge gave a verdict, or asks for a finer frame.
  diverged,  // x runs away with a falling cost. The method can be run on if that is a false alarm.
  stalled,
};

/// Moves a scaled x to the nearest point that meets the working set's equalities.
template <class T>
void project_onto_equalities(const WorkingSet<T>& set, NewtonSystem<T>& system, Buffer<T>& x) {
  if (set.equalities() == 0) return;
  const T weight = by_precision<T>(1e10, 1e4);
  system.weights().assign(set.sides(), T(0));
  system.weights().range(0, set.equalities()) = weight;
  if (!system.factor(1)) return;
  const Buffer<T> zeros(set.sides(), T(0));
  const Buffer<T> force(x.size(), T(0));
  Buffer<T> gaps(set.sides(), T(0));
  NewtonStep<T> step;
  for (int round = 0; round < 2; ++round) {
    set.equality_gaps(x, zeros, weight, gaps);
    system.solve(force, gaps, step);
    x.array() += step.dx.array();
  }
}

/// Puts a method's iterates before the judge, as an optimum or as a proof of infeasibility.
template <class T>
class Advocate {
 public:
  Advocate(Context<T>& context, const WorkingSet<T>& set, NewtonSystem<T>& system)
      : context_(context), set_(set), polisher_(context.model, set, system) {}

  /// Whether nearly every pair has one member far smaller than the other.
  bool is_clear_cut(const Iterate<T>& point) const {
    return context_.options.polish && polisher_.count_doubts(point.s, point.z) <= 3;
  }

  /// True if the judge granted the polished point. Overwrites the system's factor.
  bool offer_polished(const Iterate<T>& point, int rounds) {
    Judge<T>& judge = context_.judge;
    return context_.options.polish && polish(point, rounds) && judge.leaves_nothing_hidden() &&
           judge.grant_held_optimum();
  }

  /// Polished if possible. If not, a point that passes is only held in reserve, unless this is the
  /// `last` chance: a few more steps often show the active set, or a small cost beside a large one.
  /// True if the method should stop: with a verdict, or to make way for a closer look.
  bool offer_optimum(const Iterate<T>& point, bool last) {
    constexpr int polish_rounds = 5;
    constexpr int most_reserves = 2;
    if (offer_polished(point, polish_rounds)) return true;
    Judge<T>& judge = context_.judge;
    offer_unpolished(point);
    // Offers come after gains of ten times or more, by the method's own measure.
    const T residual = judge.quality().residual();
    const bool stuck = residual > std::exchange(last_residual_, residual) / 3;
    // Where no side binds there is no price to measure against, and only an exact point passes.
    const bool needs_polish = !context_.options.polish && !judge.holds_optimum() && ++refusals_ > 1;
    if (needs_polish) polish(point, polish_rounds);
    std::optional<Shortfall<T>>& shortfall = judge.shortfall();
    // A stall far from the frame's origin is a run along a ray, and no place for a new origin.
    if (last && max_abs(point.x) > horizon<T>) shortfall.reset();
    if (shortfall && stuck) shortfall->blame_violation_if_worst();
    const bool worth_leaving = stuck || (shortfall && shortfall->is_too_fine);
    if (!judge.holds_optimum()) return context_.wants_closer_look() && worth_leaving;
    if (!context_.options.polish || judge.holds_sharp_optimum()) return judge.grant_held_optimum();
    if (stuck && context_.wants_closer_look() && !judge.leaves_nothing_hidden()) return true;
    return (last || reserves_++ == most_reserves) && judge.grant_held_optimum();
  }

  /// Multipliers z with C'z = `force` and a negative sum over the sides rule out every x within
  /// some radius. A proof is sought once that dwarfs x, and again whenever it has grown much.
  bool offer_if_infeasible(const Buffer<T>& x, const Buffer<T>& z, const Buffer<T>& force) {
    const Index hard = set_.first_soft();
    const T margin = -(z.range(0, hard) * set_.limits().range(0, hard)).sum();
    if (!(margin > 0)) return false;
    const T radius = margin / (norm(force) + epsilon<T> * max_abs(z));
    if (!(radius > std::max(next_radius_, 30 * (1 + norm(x))))) return false;
    next_radius_ = 100 * radius;
    return offer_infeasibility(z);
  }

  bool offer_infeasibility(const Buffer<T>& z) {
    return FarkasSearch<T>(context_.model, set_, context_.workers, context_.judge).run(z);
  }

 private:
  bool polish(const Iterate<T>& point, int rounds) {
    if (!polisher_.run(point.x, point.s, point.z, context_.tol(), rounds)) return false;
    set_.describe(polisher_.x(), polisher_.z(), candidate_);
    return context_.judge.consider(candidate_);
  }

  void offer_unpolished(const Iterate<T>& point) {
    trimmed_ = point.z;
    for (Index j = set_.equalities(); j < set_.sides() && context_.options.polish; ++j) {
      if (point.z[j] < T(1e-3) * point.s[j]) trimmed_[j] = 0;
    }
    for (const Buffer<T>* z : {&std::as_const(trimmed_), &point.z}) {
      set_.describe(point.x, *z, candidate_);
      if (context_.judge.consider(candidate_) || !context_.options.polish) break;
    }
  }

  Context<T>& context_;
  const WorkingSet<T>& set_;
  Polisher<T> polisher_;
  Candidate<T> candidate_;
  Buffer<T> trimmed_;
  T next_radius_ = 0;
  T last_residual_ = infinity<T>;
  int reserves_ = 0;
  int refusals_ = 0;
};

/// Notices when a measure of progress has not halved for some iterations.
template <class T>
class StallGuard {
 public:
  bool stalled(T log_measure, int patience) {
    if (log_measure < best_ - T(0.7)) {
      best_ = log_measure;
      idle_ = 0;
    }
    return ++idle_ > patience;
  }

  void reset() { best_ = infinity<T>; }

 private:
  T best_ = infinity<T>;
  int idle_ = 0;
};

}  // namespace tallqp::detail
