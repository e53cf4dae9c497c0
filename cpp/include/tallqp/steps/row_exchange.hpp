// Lets the rows at the dips of a curve into a working set. Each replaces a neighbour that is nearly
// the same row, and takes most of its multiplier, so the iterate stays balanced and near the
// central path. The method then converges as if it had every row.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/finders/dips.hpp"
#include "tallqp/working_set/iterate.hpp"
#include "tallqp/working_set/working_set.hpp"

namespace tallqp::detail {

template <class T>
class RowExchange {
 public:
  RowExchange(const Model<T>& model, WorkingSet<T>& set) : model_(model), set_(set) {}

  /// Chooses the dips that say something new. `primal` is by how much each slack of the iterate
  /// overstates the true one, and a dip without a neighbour counts below `near`. False if none
  /// does.
  bool choose(const Curve<T>& curve, const Buffer<Dip<T>>& dips, const Iterate<T>& point,
              const Buffer<T>& primal, T near, T noise, bool takes_all) {
    new_rows_.clear();
    if (!dips.empty()) list_members(curve);
    for (const Dip<T>& dip : dips) {
      if (set_.members().contains(dip.row)) continue;
      NewRow added{dip.row, dip.end, -1, near - dip.slack};
      list_neighbours(curve, dip);
      T least = infinity<T>;
      for (const Index side : neighbours_) {
        const T slack = point.s[side] - primal[side];
        const T scale = std::abs(set_.factor(side));
        if (!(slack / scale < least)) continue;
        least = slack / scale;
        added.replaced = side;
        added.lead = slack - dip.slack / dip.inverse_norm * scale;
      }
      constexpr T telling =
          0.15;  // Of the replaced row's slack. A smaller lead hardly moves the centre.
      const T least_lead = added.replaced < 0 ? 0 : telling * point.s[added.replaced];
      if (takes_all || added.lead > std::max(least_lead, noise)) new_rows_.push_back(added);
    }
    return !new_rows_.empty();
  }

  /// Takes the chosen rows' multipliers from those that they replace. Rows may leave the set before
  /// `admit`.
  void hand_over(T near, Iterate<T>& point) {
    // The new row's slack overstates the true one, if that is below this share of the replaced
    // row's or of its lead. From less, the next step would be short.
    constexpr T kept_slack = 0.5;
    constexpr T covered_lead = 0.3;
    // It takes this share of the multiplier, up to this product in μ.
    constexpr T transferred_share = 0.7;
    constexpr T most_product = 30;
    mu_ = make_room(near, point);
    for (NewRow& added : new_rows_) {
      const T slack = added.replaced < 0 ? near : point.s[added.replaced];
      added.s = std::max({slack - added.lead, kept_slack * slack, covered_lead * added.lead});
      added.z = mu_ / added.s;
      if (added.replaced < 0) continue;
      T& z = point.z[added.replaced];
      const T taken = std::min(transferred_share * z, most_product * added.z);
      z -= taken;
      added.z = std::max(taken, least_product<T> * added.z);
      point.s[added.replaced] = std::max(slack, (1 - transferred_share) * mu_ / z);
    }
  }

  void admit(Iterate<T>& point) {
    for (NewRow& added : new_rows_) {
      added.slot = set_.members().contains(added.row) ? -1 : set_.slots().size();
      set_.add(added.row);
    }
    set_.rebuild();
    set_.carry_over(point.s, 0);
    set_.carry_over(point.z, 0);
    model_.unscale(point.x, unscaled_);
    for (const NewRow& added : new_rows_) {
      for (std::size_t end = 0; end < 2 && added.slot >= 0; ++end) {
        const Index j = set_.slots()[added.slot].sides[end];
        if (j < set_.equalities()) continue;
        const bool takes_over = int(end) == added.end;
        point.s[j] =
            takes_over ? added.s : std::max(set_.limits()[j] - set_.value(j, unscaled_), added.s);
        point.z[j] = takes_over ? added.z : mu_ / point.s[j];
      }
    }
  }

 private:
  struct Member {
    Index place;
    Index slot;
  };

  struct NewRow {
    Index row;
    int end;
    Index replaced;  // The side whose multiplier it takes, or -1.
    T lead;          // By how much it is nearer than that.
    Index slot = -1;
    T s = 0;
    T z = 0;
  };

  void list_members(const Curve<T>& curve) {
    members_.clear();
    for (Index k = set_.first_row_slot(); k < set_.slots().size(); ++k)
      members_.push_back({curve.place_of(set_.slots()[k].index), k});
    std::sort(members_.begin(), members_.end(),
              [](const Member& a, const Member& b) { return a.place < b.place; });
  }

  Index side_of(const Member& member, const Dip<T>& dip) const {
    const Index side = set_.slots()[member.slot].sides[std::size_t(dip.end)];
    return side < set_.equalities() ? -1 : side;
  }

  /// The sides just before and after a dip, if they are in its ripple.
  void list_neighbours(const Curve<T>& curve, const Dip<T>& dip) {
    const auto& knots = curve.knots();
    Index first = dip.knot;
    Index last = dip.knot;
    constexpr T longest_arc = 1;  // An arc. Rows further apart belong to different ripples.
    while (!knots[first].starts_piece && knots[dip.knot].arc - knots[first].arc < longest_arc)
      --first;
    while (last + 1 < knots.size() && !knots[last + 1].starts_piece &&
           knots[last].arc - knots[dip.knot].arc < longest_arc)
      ++last;
    neighbours_.clear();
    const Index next =
        std::partition_point(members_.begin(), members_.end(),
                             [&](const Member& member) { return member.place < dip.place; }) -
        members_.begin();
    for (Index k = std::max<Index>(next - 1, 0); k <= next && k < members_.size(); ++k) {
      const Member& member = members_[k];
      const bool close = member.place >= knots[first].place && member.place <= knots[last].place;
      if (close && side_of(member, dip) >= 0) neighbours_.push_back(side_of(member, dip));
    }
  }

  /// Steps can undo the violations only if the old slacks leave room on the scale of what those
  /// cost. Returns the new duality measure.
  T make_room(T near, Iterate<T>& point) const {
    auto s = point.s.range(set_.equalities(), set_.pairs());
    auto z = point.z.range(set_.equalities(), set_.pairs());
    const T mu = (s * z).mean();
    T cost = 0;
    for (const NewRow& added : new_rows_) {
      const T slack = added.replaced < 0 ? near : point.s[added.replaced];
      cost += (added.replaced < 0 ? mu / near : point.z[added.replaced]) *
              std::max(added.lead - slack, T(0));
    }
    if (cost == 0) return mu;
    constexpr T margin = 4;  // So that the step which undoes them leaves most of the room.
    s = s.max(margin * cost / z.sum());
    const T grown = (s * z).mean();
    z = z.max(least_product<T> * grown / s);
    return grown;
  }

  const Model<T>& model_;
  WorkingSet<T>& set_;
  Buffer<Member> members_;
  Buffer<NewRow> new_rows_;
  Buffer<Index> neighbours_;
  T mu_ = 0;
  Buffer<T> unscaled_;
};

}  // namespace tallqp::detail
