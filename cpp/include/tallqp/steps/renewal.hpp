// The rule `tuned` for a method that need not stay feasible: starts the working set from a sample,
// and between steps lets in the rows that the iterate violates or nears.
#pragma once

#include <algorithm>
#include <cstdint>

#include "tallqp/steps/stage.hpp"
#include "tallqp/working_set/admission.hpp"
#include "tallqp/working_set/search.hpp"

namespace tallqp::detail {

enum class Change : std::uint8_t {
  none,
  joined,   // Rows joined, and the iterate was fitted to them.
  crowded,  // So many soft rows matter that all have joined. The iterate is of no use.
};

/// How a method likes its working set changed.
struct Pace {
  Index appetite = 1;  // For rows, in the sample and in each search.
  double room = 1;     // That a change leaves in the slacks, in typical violations.
  int dropping_rounds =
      20;  // In which idle rows leave. Later x is drifting to where they are missing.
};

template <class T>
class Renewal {
 public:
  Renewal(Stage<T>& stage, WorkingSet<T>& set, NewtonSystem<T>& system, const Pace& pace)
      : stage_(stage),
        pace_(pace),
        set_(set),
        search_(stage.model, stage.scanner, set, stage.workers, pace.appetite),
        admission_(stage.model, set, system) {}

  /// `guess` is a scaled point, or empty.
  void seed(const Buffer<T>& guess) {
    if (set_.holds_every_row() || search_.is_pointless()) return set_.add_every_row();
    holds_soft_rows_ = !stage_.model.budgets.empty();
    if (holds_soft_rows_) set_.add_every_soft_row();
    search_.add_sample(set_);
    if (!guess.empty()) search_.scan(guess, infinity<T>);
    admission_.add(search_.found());
  }

  /// For the working set of an earlier solution: adds the rows that have come near it. Returns the
  /// slack that counts as near.
  T catch_up(const Iterate<T>& point) {
    constexpr T looking_ahead = 1.3;  // The active set is about to change.
    const T near = admission_.near_slack(point, looking_ahead);
    if (search_.is_pointless()) set_.add_every_row();
    if (!set_.holds_every_row()) search_.scan(point.x, near);
    admission_.add(search_.found());
    return near;
  }

  /// Searches G if it is time to. An `urgent` search looks at all of it, and only for violations.
  /// `residual` is the most by which the slacks of the iterate overstate the true ones.
  Change renew(bool urgent, T error, T residual, Iterate<T>& point) {
    constexpr T most_room = 100;  // Larger slacks stand for "no limit".
    if (set_.holds_every_row()) {
      stage_.rate_latest(error);
      return Change::none;
    }
    if (!search_.search_is_due() && !urgent) return Change::none;
    const T size = 1 + max_abs(point.x);
    const T room = std::min({size, max_abs(point.s), most_room});
    const T noise = std::max(stage_.tol() * negligible_share<T> * room, rounding<T> * size);
    // Rows that are near are likely to be violated next.
    const T near = admission_.near_slack(point);
    const T wanted = admission_.slack_worth_adding(near, residual);
    if (urgent) search_.scan(point.x, std::min(wanted, T(0)) - noise);
    if (urgent || search_.search(point.x, wanted - noise, error)) {
      stage_.rate_latest(std::max(error, search_.worst_violation() / size));
    }
    return search_.found_any() ? admit(near, point) : Change::none;
  }

 private:
  Change admit(T near, Iterate<T>& point) {
    constexpr int usual_rounds = 20;  // After these x is drifting to wherever rows are missing.
    const auto violations = point.s.range(set_.sides(), set_.partner(set_.sides()));
    // Each violated soft side has a multiplier, so there are not few rows that matter.
    if (!holds_soft_rows_ &&
        2 * (violations > point.s.range(set_.first_soft(), set_.sides())).count() >
            search_.first_rows()) {
      holds_soft_rows_ = true;
      set_.add_every_soft_row();
      return Change::crowded;
    }
    admission_.admit(search_.found(), near, rounds_ < pace_.dropping_rounds && !holds_soft_rows_,
                     T(pace_.room), point);
    if (++rounds_ > usual_rounds) search_.hurry();
    return Change::joined;
  }

  Stage<T>& stage_;
  Pace pace_;
  WorkingSet<T>& set_;
  RowSearch<T> search_;
  Admission<T> admission_;
  int rounds_ = 0;
  bool holds_soft_rows_ = false;
};

}  // namespace tallqp::detail
