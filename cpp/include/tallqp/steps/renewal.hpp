// The rule `tuned` for an infeasible method: starts the working set from a sample, and between
// steps lets in the rows that the iterate violates or nears.
#pragma once

#include <algorithm>
#include <cstdint>

#include "tallqp/steps/residuals.hpp"
#include "tallqp/working_set/admission.hpp"
#include "tallqp/working_set/search.hpp"

namespace tallqp::detail {

enum class Change : std::uint8_t {
  none,
  joined,   // Rows joined, and the iterate was fitted to them.
  crowded,  // So many rows matter that all have joined. The iterate is of no use.
};

template <class T>
class Renewal {
 public:
  Renewal(Stage<T>& stage, WorkingSet<T>& set, NewtonSystem<T>& system)
      : stage_(stage),
        set_(set),
        search_(stage.model, stage.scanner, set, stage.workers),
        admission_(stage.model, set, system) {}

  /// `guess` is a scaled point, or empty.
  void seed(const Buffer<T>& guess) {
    if (set_.holds_every_row() || search_.is_pointless()) return set_.add_every_row();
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
  Change renew(bool urgent, const Residuals<T>& residuals, Iterate<T>& point) {
    constexpr T most_room = 100;  // Larger slacks stand for "no limit".
    if (set_.holds_every_row()) {
      stage_.rate_latest(residuals.error());
      return Change::none;
    }
    if (!search_.search_is_due() && !urgent) return Change::none;
    const T size = 1 + residuals.x_size;
    const T room = std::min({size, max_abs(point.s), most_room});
    const T noise = std::max(stage_.tol() * negligible_share<T> * room, rounding<T> * size);
    // Rows that are near are likely to be violated next.
    const T near = admission_.near_slack(point);
    const T wanted = admission_.slack_worth_adding(near, max_abs(residuals.primal));
    if (urgent) search_.scan(point.x, std::min(wanted, T(0)) - noise);
    if (urgent || search_.search(point.x, wanted - noise, residuals.error())) {
      stage_.rate_latest(std::max(residuals.error(), search_.worst_violation() / size));
    }
    return search_.found_any() ? admit(near, point) : Change::none;
  }

 private:
  Change admit(T near, Iterate<T>& point) {
    constexpr int usual_rounds = 20;  // After these, small helpings have not been enough.
    const auto violations = point.s.range(set_.sides(), set_.pairs());
    // Each violated soft side has a multiplier, so there are not few rows that matter.
    if (2 * (violations > point.s.range(set_.first_soft(), set_.sides())).count() >
        search_.first_rows()) {
      set_.add_every_row();
      return Change::crowded;
    }
    admission_.admit(search_.found(), near, point);
    if (++rounds_ > usual_rounds) search_.hurry();
    return Change::joined;
  }

  Stage<T>& stage_;
  WorkingSet<T>& set_;
  RowSearch<T> search_;
  Admission<T> admission_;
  int rounds_ = 0;
};

}  // namespace tallqp::detail
