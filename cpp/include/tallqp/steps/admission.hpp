// Changes an infeasible method's working set in mid-solve: new rows join, rows that add next to
// nothing to the normal matrix leave, and the iterate is fitted to the result.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "tallqp/blocks/soft_centre.hpp"
#include "tallqp/newton/newton_system.hpp"
#include "tallqp/working_set/iterate.hpp"

namespace tallqp::detail {

template <class T>
class Admission {
 public:
  Admission(const Model<T>& model, WorkingSet<T>& set, NewtonSystem<T>& system)
      : model_(model), set_(set), system_(system) {
    dropped_.clear(model.m());
    dropped_cones_.clear(model.cones());
  }

  /// The slack that separates the working set's likely active sides from the rest; a `rank` above 1
  /// looks that much further out.
  T near_slack(const Iterate<T>& point, T rank = 1) {
    sorted_ = point.s.range(set_.first_inequality(), set_.sides());
    for (const HeldCone& cone : set_.cones())
      sorted_.push_back(Spectrum<T>(&point.s[cone.first], cone.size).least);
    if (sorted_.empty()) return 0;
    const auto place = static_cast<Index>(rank * T(std::min(model_.n(), sorted_.size() / 2)));
    return order_statistic(sorted_.data(), sorted_.size(), place);
  }

  /// The slack below which a row should join; call it once a search. Slacks that keep lying far
  /// below the primal `residual` show that there is no interior. Any number of rows may then be
  /// `near`, and one says something new only if it is violated by more than the working set's own
  /// are.
  T slack_worth_adding(T near, T residual) {
    constexpr int convincing = 10;  // Searches, and the factor between the two.
    // A sparse model's residual is large in a few places, which say nothing of the others.
    const T factor = model_.is_dense ? convincing : cube(convincing);
    narrow_rounds_ += near < residual / factor ? 1 : 0;
    return narrow_rounds_ < convincing ? near : -residual;
  }

  /// Adds rows and cones, and fits the iterate to them. The system still holds the last step's
  /// factor. The old slacks grow to `room` times a typical new violation.
  void admit(const Buffer<NearRow<T>>& rows, const Buffer<NearRow<T>>& cones, T near, bool may_drop,
             T room, Iterate<T>& point) {
    const T mu = duality_measure(point);
    draw_probes();
    if (may_drop && probed_ && set_.rows() + set_.cones().size() > 2 * model_.n())
      drop_idle_rows(point);
    for (const NearRow<T>& cone : cones) set_.add_cone(cone.row);
    set_.admit(rows);
    fit(rows.size() + cones.size(), near, room, mu, point);
  }

  /// The same for all of G, of which `wanted` rows are near.
  void admit_every_row(Index wanted, T near, T room, Iterate<T>& point) {
    const T mu = duality_measure(point);
    draw_probes();
    set_.add_every_row();
    fit(wanted, near, room, mu, point);
  }

  /// Drops idle rows and no more. The set has to be rebuilt next.
  void thin_out(const Iterate<T>& point) {
    draw_probes();
    if (probed_) drop_idle_rows(point);
  }

 private:
  static constexpr int probe_count = 3;  // Enough to know a variance within a factor of about 3.

  T duality_measure(const Iterate<T>& point) const {
    const T total = dot(point.s, point.z);
    return total > 0 ? total / T(set_.degree()) : negligible_share<T>;
  }

  void fit(Index wanted, T near, T room, T mu, Iterate<T>& point) {
    set_.carry_over(point.s, 0);
    set_.carry_over(point.z, 0);
    const T excess = place_new_sides(near, mu, point) / std::sqrt(T(wanted));
    mu = make_room(room * excess, mu, point);
    for (const auto& [number, first, size] : set_.cones())
      raise_products(&point.s[first], size, set_.is_new(first) ? mu : least_product<T> * mu,
                     &point.z[first]);
    for (Index j = set_.first_inequality(); j < set_.sides(); ++j) {
      if (!set_.is_new(j)) continue;
      point.z[j] = mu / point.s[j];
      if (j >= set_.first_soft()) start_violation(j, mu, point);
    }
  }

  void draw_probes() {
    probed_ = true;
    for (Buffer<T>& probe : probes_) probed_ = probed_ && system_.draw_probe(random_, probe);
  }

  /// Judges by leverage, the share of the normal matrix along a row that the row itself supplies.
  /// Slack alone is no guide: a distant row may be all that holds x in some direction.
  void drop_idle_rows(const Iterate<T>& point) {
    constexpr T least_leverage = 0.03;  // The leverages sum to n, so this loses little of any.
    squared_widths_.assign(set_.sides(), T(0));
    for (const Buffer<T>& probe : probes_) {
      set_.multiply(probe, values_);
      for (const HeldCone& cone : set_.cones()) turn_along(point, cone, &values_[cone.first]);
      squared_widths_.array() += values_.array().square() / T(probes_.size());
    }
    T passed_over = 0;
    // A row leaves only once, so the working set cannot cycle.
    const auto stays = [&](T leverage, Index index, RowSet& dropped) {
      if (leverage > least_leverage || dropped.contains(index)) return true;
      // Neighbours share their leverage, so some of each run of idle rows stay.
      passed_over += leverage;
      if (passed_over > least_leverage) {
        passed_over = 0;
        return true;
      }
      dropped.insert(index);
      return false;
    };
    const HeldCone* cone = set_.cones().begin();
    bool cone_stays = false;
    set_.retain([&](const auto& slot) {
      T leverage = 0;
      if (slot.kinds[0] == set_.conic) {
        if (cone == set_.cones().end() || slot.sides[0] != cone->first) return cone_stays;
        const auto [number, first, size] = *cone++;
        return cone_stays =
                   stays(squared_widths_.range(first, first + size).sum(), number, dropped_cones_);
      }
      for (const Index j : slot.sides) {
        if (j < 0) continue;
        if (j < set_.equalities() || !model_.stands_alone(slot.index)) return true;
        leverage += std::max(system_.weights()[j], point.z[j] / point.s[j]) * squared_widths_[j];
      }
      return stays(leverage, slot.index, dropped_);
    });
  }

  /// Scales a change of a cone's slack, so that its squares sum to about its cost in the normal
  /// matrix.
  static void turn_along(const Iterate<T>& point, const HeldCone& cone, T* change) {
    const T* s = &point.s[cone.first];
    const Spectrum<T> slacks(s, cone.size);
    const T price = Spectrum<T>(&point.z[cone.first], cone.size).most;
    const T fall = slack_change(s, cone.size, change);
    for (Index j = 1; j < cone.size; ++j) change[j] *= std::sqrt(price / slacks.most);
    change[0] = fall * std::sqrt(price / (2 * std::max(slacks.least, epsilon<T> * slacks.most)));
  }

  /// Of the smaller eigenvalue of s, to first order.
  static T slack_change(const T* s, Index size, const T* change) {
    const T length = tail_norm(s, size);
    return change[0] - (length > 0 ? cone_dot(s + 1, change + 1, size - 1) / length : 0);
  }

  /// A new side's slack is at least x's freedom along it, or its multiplier would push x about.
  /// Returns the 2-norm of the violations beyond that freedom.
  T place_new_sides(T near, T mu, Iterate<T>& point) {
    model_.unscale(point.x, values_);
    for (Buffer<T>& probe : probes_) {
      if (probed_) probe.array() *= model_.column_scale.array();
    }
    T squares = 0;
    const auto place = [&](T slack, const auto& change_along) {
      T sum = 0;
      for (const Buffer<T>& probe : probes_) sum += probed_ ? square(change_along(probe)) : 0;
      const T freedom = 2 * std::sqrt(mu * sum / T(probes_.size()));
      squares += square(std::min(slack + freedom, T(0)));
      return std::max({slack, -slack / 2, near, freedom, epsilon<T>});
    };
    for (Index j = set_.first_inequality(); j < set_.sides(); ++j) {
      if (!set_.is_new(j)) continue;
      point.s[j] = place(set_.limits()[j] - set_.value(j, values_),
                         [&](const Buffer<T>& probe) { return set_.value(j, probe); });
    }
    for (const HeldCone& cone : set_.cones()) {
      if (!set_.is_new(cone.first)) continue;
      T* s = &point.s[cone.first];
      for (Index j = 0; j < cone.size; ++j)
        s[j] = set_.limits()[cone.first + j] - set_.value(cone.first + j, values_);
      const T length = tail_norm(s, cone.size);
      s[0] = length * (1 + rounding<T>)+place(s[0] - length, [&](const Buffer<T>& probe) {
               sorted_.resize(cone.size);
               for (Index j = 0; j < cone.size; ++j) sorted_[j] = set_.value(cone.first + j, probe);
               return slack_change(s, cone.size, sorted_.data());
             });
    }
    return std::sqrt(squares);
  }

  /// Gives a new soft side, whose slack and multiplier are set, a violation that fits them. One
  /// that is too cheap for that multiplier goes on the central path.
  void start_violation(Index side, T mu, Iterate<T>& point) const {
    if (2 * point.z[side] > set_.slope(side, point.s[side], point.z))
      return centre_soft_side(set_, side, set_.limits()[side] - set_.value(side, values_), mu,
                              point);
    for (const Index r : {side - set_.first_soft(), set_.soft_slack_of(side).second}) {
      if (r < 0) continue;
      point.z[set_.sides() + r] =
          set_.soft_slacks()[r].marginal_cost(point.s[side], point.z) - point.z[side];
      point.s[set_.sides() + r] = mu / point.z[set_.sides() + r];
    }
  }

  /// Steps can undo a violation only if the old slacks leave room on its scale. Returns the new
  /// duality measure.
  T make_room(T room, T mu, Iterate<T>& point) const {
    T total = 0;
    Index count = 0;
    for (Index j = set_.first_inequality(); j < set_.pairs(); ++j) {
      if (set_.is_new(j)) continue;
      point.s[j] = std::max(point.s[j], room);
      total += point.s[j] * point.z[j];
      ++count;
    }
    for (const auto& [number, first, size] : set_.cones()) {
      if (set_.is_new(first)) continue;
      point.s[first] += std::max(room - Spectrum<T>(&point.s[first], size).least, T(0));
      total += cone_dot(&point.s[first], &point.z[first], size);
      ++count;
    }
    if (count > 0) mu = total / T(count);
    for (Index j = set_.first_inequality(); j < set_.pairs(); ++j) {
      if (!set_.is_new(j)) point.z[j] = std::max(point.z[j], least_product<T> * mu / point.s[j]);
    }
    return mu;
  }

  const Model<T>& model_;
  WorkingSet<T>& set_;
  NewtonSystem<T>& system_;
  int narrow_rounds_ = 0;
  RowSet dropped_;
  RowSet dropped_cones_;
  Random random_;
  std::array<Buffer<T>, probe_count> probes_;
  bool probed_ = false;
  Buffer<T> squared_widths_;
  Buffer<T> values_;
  Buffer<T> sorted_;
};

}  // namespace tallqp::detail
