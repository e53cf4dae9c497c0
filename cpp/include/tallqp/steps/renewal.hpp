// The rule `tuned` for a method that need not stay feasible: starts the working set from a sample,
// and between steps lets in the rows that the iterate violates or nears.
#pragma once

#include <algorithm>
#include <cstdint>

#include "tallqp/steps/cone_search.hpp"
#include "tallqp/steps/curve_follower.hpp"
#include "tallqp/steps/progress.hpp"
#include "tallqp/steps/row_search.hpp"

namespace tallqp::detail {

enum class Change : std::uint8_t {
  none,
  joined,   // Rows joined, and the iterate was fitted to them.
  crowded,  // So many rows matter that all of their kind have joined. The iterate is of no use.
};

/// How a method likes its working set changed.
struct RenewalSettings {
  Index quota_factor = 1;  // For rows, in the sample and in each search.
  double room = 1;         // That a change leaves in the slacks, in typical violations.
  /// In which idle rows leave. Later x is drifting to where they are missing.
  int dropping_rounds = 20;
  /// Whether its slacks are free of x, so that it may follow a curve, and
  /// take every row if its working set does not settle.
  bool is_flexible = false;
};

template <class T>
class Renewal {
 public:
  Renewal(Stage<T>& stage, WorkingSet<T>& set, NewtonSystem<T>& system,
          const RenewalSettings& settings)
      : stage_(stage),
        settings_(settings),
        set_(set),
        search_(stage, set, settings.quota_factor),
        cone_search_(set, stage.workers),
        admission_(stage.model, set, system),
        curve_(stage, set, admission_) {
    // Given every row from the start, the method is the standard dense one.
    if (!set.holds_every_row()) set.compress_rows();
  }

  /// `guess` is a scaled point, or empty.
  void seed(const Buffer<T>& guess) {
    cone_search_.add_sample(set_);
    if (set_.holds_every_row() || search_.is_pointless()) return set_.add_every_row();
    holds_soft_rows_ = !stage_.model.is_separable() || (!stage_.model.is_dense && is_fit());
    if (holds_soft_rows_) set_.add_every_soft_row();
    if (!(settings_.is_flexible && curve_.seed())) search_.add_sample(set_);
    if (!guess.empty()) search_.scan(guess, infinity<T>);
    set_.admit(search_.found());
  }

  /// For the working set of an earlier solution: adds the rows that have come near it. Returns the
  /// slack that counts as near.
  T catch_up(const Iterate<T>& point) {
    constexpr T looking_ahead = 1.3;  // The active set is about to change.
    const T near = admission_.near_slack(point, looking_ahead);
    if (search_.is_pointless()) set_.add_every_row();
    if (!set_.holds_every_row()) search_.scan(point.x, near);
    if (cone_search_.is_pointless()) set_.add_every_cone();
    if (set_.cones().size() < stage_.model.cones() && !cone_search_.is_pointless())
      cone_search_.search(point.x, near, Urgency::offering, 0);
    for (const NearRow<T>& cone : cone_search_.found()) set_.add_cone(cone.row);
    set_.admit(search_.found());
    return near;
  }

  /// Searches G if it is time to. An urgent search is only for violations. `residual` is the most
  /// by which a slack of the iterate overstates the true one; a flexible method gives each one's
  /// too.
  Change renew(Urgency urgency, T error, T residual, Iterate<T>& point,
               const Buffer<T>& residuals = {}) {
    const bool lacks_cones = !set_.holds_every_cone();
    const bool lacks_rows = !set_.holds_every_row();
    if (!lacks_rows && !lacks_cones) {
      stage_.rate_latest(error);
      return Change::none;
    }
    const bool urgent = urgency != Urgency::routine;
    const bool on_curve = curve_.is_following();
    // G was just scanned.
    if (!on_curve && !lacks_cones && urgency == Urgency::refused) return Change::none;
    const bool due = lacks_rows && search_.search_is_due(on_curve);
    if (on_curve) {
      if (curve_.renew(urgent, error, noise_at(point), residuals, point)) return Change::joined;
      if (urgency < Urgency::doubting) return Change::none;
    }
    if (!due && !urgent && !lacks_cones) return Change::none;
    // Rows that are near are likely to be violated next.
    const T near = admission_.near_slack(point);
    const T wanted = admission_.slack_worth_adding(near, residual);
    const T threshold = (urgent ? std::min(wanted, T(0)) : wanted) - noise_at(point);
    const bool seeks_rows = lacks_rows && (due || urgent);
    if (seeks_rows && urgent) search_.scan(point.x, threshold);
    bool has_seen_all =
        seeks_rows ? urgent || search_.search(point.x, threshold, error) : !lacks_rows;
    cone_search_.forget();
    if (lacks_cones)
      has_seen_all = cone_search_.search(point.x, threshold, urgency, error) && has_seen_all;
    const Buffer<NearRow<T>> none;
    const Buffer<NearRow<T>>& rows = seeks_rows ? search_.found() : none;
    if (has_seen_all) {
      const T violation = std::max(worst_violation(rows), worst_violation(cone_search_.found()));
      stage_.rate_latest(std::max(error, violation / (1 + max_abs(point.x))));
    }
    if (rows.empty() && cone_search_.found().empty()) return Change::none;
    if (on_curve) stage_.finders.note_miss(rows.size());
    return admit(rows, near, point);
  }

  /// The finder that rows come from in place of scans, or null.
  RowFinder<T>* guide() { return curve_.is_following() ? stage_.finders.guide() : nullptr; }

  /// Whether rows join at nearly every step, or long after they should have ceased to.
  bool keeps_changing() {
    return guide() ||
           (rounds_ > usual_rounds && !(set_.holds_every_row() && set_.holds_every_cone()));
  }

 private:
  /// After these x is drifting to wherever rows are missing.
  static constexpr int usual_rounds = 20;

  /// Whether the origin lies on or beyond more soft rows than a working set starts with.
  bool is_fit() const {
    const auto is_reached = [](const Limits<T>& limits) {
      return limits.soft() && !(limits.slack(0) > 0);
    };
    return count_rows(stage_.model, is_reached) > search_.first_rows();
  }

  T noise_at(const Iterate<T>& point) const {
    constexpr T most_room = 100;  // Larger slacks stand for "no limit".
    const T size = 1 + max_abs(point.x);
    const T room = std::min({size, max_abs(point.s), most_room});
    return std::max(
        {stage_.tol() * negligible_share<T> * room, rounding<T> * size, stage_.model.grain});
  }

  /// Whether to give up on reduction, at a time when that costs little more than never trying it.
  bool should_take_every_row() const {
    constexpr int most_rounds = 150;  // Leaves most of the iteration limit.
    // On every row: under half of an unreduced solve. What all rows would do to a sparse factor is
    // not known.
    constexpr double most_iterations = 8;
    return settings_.is_flexible && rounds_ > usual_rounds &&
           (rounds_ > most_rounds ||
            (stage_.model.is_dense && search_.unreduced_iterations_spent() > most_iterations));
  }

  Change admit(const Buffer<NearRow<T>>& rows, T near, Iterate<T>& point) {
    const auto violations = point.s.range(set_.sides(), set_.partner(set_.sides()));
    // Each violated soft side has a multiplier, so there are not few rows that matter.
    if (!holds_soft_rows_ &&
        2 * (violations > point.s.range(set_.first_soft(), set_.sides())).count() >
            search_.first_rows()) {
      holds_soft_rows_ = true;
      set_.add_every_soft_row();
      return Change::crowded;
    }
    if (!rows.empty() && should_take_every_row()) {
      stage_.monitor.say("%s", "the working set does not settle; taking every row");
      admission_.admit_every_row(rows.size(), near, T(settings_.room), point);
      return Change::joined;
    }
    // Among a sparse model's many rows, some that leave late are sure to be missed.
    const int dropping_rounds = settings_.dropping_rounds / (stage_.model.is_dense ? 1 : 2);
    const bool may_drop = rounds_ < dropping_rounds && !holds_soft_rows_ && !guide();
    admission_.admit(rows, cone_search_.found(), near, may_drop, T(settings_.room), point);
    ++rounds_;
    return Change::joined;
  }

  Stage<T>& stage_;
  RenewalSettings settings_;
  WorkingSet<T>& set_;
  RowSearch<T> search_;
  ConeSearch<T> cone_search_;
  Admission<T> admission_;
  CurveFollower<T> curve_;
  int rounds_ = 0;
  bool holds_soft_rows_ = false;
};

}  // namespace tallqp::detail
