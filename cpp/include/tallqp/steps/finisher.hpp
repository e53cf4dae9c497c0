// Ends an interior-point method: turns its iterates into an optimum or a proof of infeasibility,
// and offers them.
#pragma once

#include <algorithm>
#include <optional>
#include <utility>

#include "tallqp/steps/farkas.hpp"
#include "tallqp/steps/iterative_method.hpp"
#include "tallqp/steps/polish.hpp"
#include "tallqp/steps/progress.hpp"
#include "tallqp/working_set/iterate.hpp"

namespace tallqp::detail {

template <class T>
class Finisher {
 public:
  /// A method that converges fast can afford `reserves`: points that pass but are held back, since
  /// a few more steps often show the active set, or a small cost beside a large one.
  Finisher(Stage<T>& stage, const WorkingSet<T>& set, NewtonSystem<T>& system, int reserves = 0)
      : stage_(stage),
        judge_(stage.judge),
        set_(set),
        polisher_(set, system),
        reserves_(reserves) {}

  /// What to do after an iteration; nothing means to go on. `renew(urgency)` may change the working
  /// set, and says if it did: a trend counts only if no other row has anything against it.
  template <class Renew>
  std::optional<Outcome> review(Progress<T>& progress, const Reading<T>& reading,
                                const Iterate<T>& point, const Renew& renew) {
    constexpr T further_gain = 30;  // About an iteration's, late in a run.
    if (stage_.is_halted()) return Outcome::halted;
    const auto renews = [&](Urgency urgency) {
      if (!renew(urgency)) return false;
      progress.reset();
      reset();
      return true;
    };
    const Trend trend = progress.observe(reading);
    const bool early = trend == Trend::advancing && shows_active_set(point, reading.error);
    const bool offers = early || trend == Trend::converged;
    if (renews(offers                      ? Urgency::offering
               : trend == Trend::advancing ? Urgency::routine
                                           : Urgency::doubting))
      return std::nullopt;
    if (early) polish_below_ = reading.error / further_gain;
    if (offers) {
      const bool done = early ? offer_polished(point, early_rounds) : offer_optimum(point, false);
      const bool refused = std::exchange(offered_, false) && !judge_.holds_optimum();
      if (refused && renews(Urgency::refused)) {
        stage_.shortfall.reset();
        return std::nullopt;
      }
      if (done) return Outcome::done;
    }
    if (trend == Trend::stalled) return give_up(point, reading.error);
    if (trend != Trend::diverging) return std::nullopt;
    progress.allow_any_size();
    return Outcome::diverged;
  }

  std::optional<Outcome> review(Progress<T>& progress, const Reading<T>& reading,
                                const Iterate<T>& point) {
    return review(progress, reading, point, [](Urgency) { return false; });
  }

  /// Makes the most of a point that the method cannot improve.
  Outcome give_up(const Iterate<T>& point, T error) {
    constexpr T worth_offering = 1e-3;  // Polishing cannot mend more.
    const bool done = (error < worth_offering && offer_optimum(point, true)) ||
                      offer_conflict(point.z) || judge_.grant_optimum();
    return done ? Outcome::done : Outcome::stalled;
  }

  /// From now on, polishes as soon as the active set seems to show. A published algorithm instead
  /// runs to its own end.
  void polish_early() { eager_ = stage_.options.polish; }

  /// While a working set `keeps_changing`, further steps bring new rows rather than a sharper
  /// point. A `guide`, if not null, finds them in place of scans.
  void expect_rows(bool keeps_changing, RowFinder<T>* guide) {
    set_keeps_changing_ = keeps_changing;
    guide_ = guide;
  }

  /// How often the method has converged, and yet not finished.
  int convergences() const { return convergences_; }

  /// For when the working set has changed.
  void reset() { polish_below_ = first_polish_error; }

  /// Multipliers z with C'z = `constraint_gradient` and a negative sum over the sides rule out
  /// every x within some radius. A proof is sought once that dwarfs x, and again whenever it has
  /// grown much.
  bool finds_conflict(const Iterate<T>& point, const Buffer<T>& constraint_gradient) {
    constexpr T dwarfs = 30;  // A feasible problem's radius stays near the size of x.
    constexpr T much = 100;   // So that failed searches are few.
    const Index hard = set_.first_soft();
    const T margin = -(point.z.range(0, hard) * set_.limits().range(0, hard)).sum();
    if (!(margin > 0) || stage_.is_halted()) return false;
    const T radius = margin / (norm(constraint_gradient) + epsilon<T> * max_abs(point.z));
    if (!(radius > std::max(next_radius_, dwarfs * (1 + norm(point.x))))) return false;
    next_radius_ = much * radius;
    return offer_conflict(point.z);
  }

 private:
  static constexpr T first_polish_error = 3e-3;  // Above it, most guesses of the active set fail.
  // Corrections of such a guess. Each costs a factorisation, as an iteration does.
  static constexpr int early_rounds = 3;
  static constexpr int late_rounds = 5;

  /// Whether the active set seems to show, as it does well before the iterates converge.
  bool shows_active_set(const Iterate<T>& point, T error) const {
    constexpr Index most_undecided = 3;  // Polishing corrects about as many.
    return eager_ && error < polish_below_ &&
           polisher_.count_undecided(point.s, point.z) <= most_undecided;
  }

  bool offer_conflict(const Buffer<T>& z) {
    return FarkasSearch<T>(stage_, stage_.model, set_).run(z);
  }

  /// True if the method should stop: with a verdict, or to make way for a closer look.
  bool offer_optimum(const Iterate<T>& point, bool stalled) {
    if (offer_polished(point, late_rounds)) return true;
    ++convergences_;
    if (!stalled && stage_.options.polish && holds_back(point.x, point.z)) return false;
    // Where no side binds there is no price to measure against, and only an exact point passes.
    if (!offer(point.x, point.z) && !stage_.options.polish && ++refusals_ > 1)
      polish(point, late_rounds);
    const bool stuck = !falls(judge_.quality().residual(), last_residual_);
    const bool is_too_fine = stays_too_fine();
    if (judge_.holds_optimum()) return ends_at_optimum(stalled, stuck);
    return stage_.wants_closer_look() && (stalled || (stuck && is_too_fine));
  }

  static bool falls(T residual, T& last) {
    constexpr T least_gain = 3;  // Between offers the method's own measure gains ten times that.
    return residual < std::exchange(last, residual) / least_gain;
  }

  /// Whether the last offer fails on a scale that this frame cannot show. Among near ties the gauge
  /// shrinks as fast as the errors do, so there only the normwise residual shows progress.
  bool stays_too_fine() {
    const std::optional<Shortfall<T>>& shortfall = stage_.shortfall;
    return shortfall && (shortfall->is_violated || !falls(shortfall->normwise, last_normwise_)) &&
           shortfall->is_too_fine;
  }

  /// An optimum that only just passes may hide a small cost, which more steps or a closer look
  /// show.
  bool ends_at_optimum(bool stalled, bool stuck) {
    const bool is_final =
        set_keeps_changing_ ? judge_.leaves_nothing_hidden() : judge_.holds_sharp_optimum();
    if (!stage_.options.polish || is_final) return judge_.grant_optimum();

    if (stuck && stage_.wants_closer_look() && !judge_.leaves_nothing_hidden()) return true;
    return (stalled || reserves_-- == 0) && judge_.grant_optimum();
  }

  /// Without scans there is no screen, so an offer costs a pass over G. For a while, points that
  /// are sure to fail are kept from it.
  bool holds_back(const Buffer<T>& x, const Buffer<T>& z) {
    constexpr int most_convergences = 4;  // Each is thirty times as close; more meet rounding.
    if (guide_ == nullptr || convergences_ > most_convergences) return false;
    const T noise = std::max(stage_.tol() * exact_share<T>, few_roundings<T>) * max_abs(x);
    if (!guide_->find(stage_.model.unscaled(x), -(noise + stage_.model.grain), 1, &set_.members())
             .empty())
      return true;
    set_.describe(x, z, candidate_);
    return !stage_.is_promising(candidate_);
  }

  bool offer_polished(const Iterate<T>& point, int rounds) {
    return stage_.options.polish && polish(point, rounds) && judge_.leaves_nothing_hidden() &&
           judge_.grant_optimum();
  }

  bool polish(const Iterate<T>& point, int rounds) {
    return polisher_.run(point.x, point.s, point.z, stage_.tol(), rounds) &&
           !holds_back(polisher_.x(), polisher_.z()) && offer(polisher_.x(), polisher_.z());
  }

  bool offer(const Buffer<T>& x, const Buffer<T>& z) {
    set_.describe(x, z, candidate_);
    offered_ = true;
    return stage_.offer_point(candidate_);
  }

  Stage<T>& stage_;
  Judge<T>& judge_;
  const WorkingSet<T>& set_;
  Polisher<T> polisher_;
  Candidate<T> candidate_;
  T polish_below_ = first_polish_error;
  T next_radius_ = 0;
  T last_residual_ = infinity<T>;
  T last_normwise_ = infinity<T>;

  int reserves_;
  int refusals_ = 0;
  bool eager_ = false;
  bool offered_ = false;  // Since the last review.
  bool set_keeps_changing_ = false;
  RowFinder<T>* guide_ = nullptr;
  int convergences_ = 0;
};

}  // namespace tallqp::detail
