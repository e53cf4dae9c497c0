// Lets the rows at the dips of a curve into a working set. Each succeeds a neighbour that is nearly
// the same row, and takes most of its multiplier, so the iterate stays balanced and near the
// central path. The method then converges as if it had every row.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "tallqp/working_set/dips.hpp"
#include "tallqp/working_set/iterate.hpp"
#include "tallqp/working_set/working_set.hpp"

namespace tallqp::detail {

template <class T>
class Succession {
 public:
  Succession(const Model<T>& model, WorkingSet<T>& set) : model_(model), set_(set) {}

  /// Chooses the dips that say something new. `primal` is by how much each slack of the iterate
  /// overstates the true one, and a dip without a neighbour counts below `near`. False if none
  /// does.
  bool choose(const Curve<T>& curve, const Buffer<Dip<T>>& dips, const Iterate<T>& point,
              const Buffer<T>& primal, T near, T noise, bool takes_all) {
    heirs_.clear();
    if (!dips.empty()) list_members(curve);
    for (const Dip<T>& dip : dips) {
      if (set_.members().contains(dip.row)) continue;
      Heir heir{dip.row, dip.end, -1, near - dip.distance()};
      list_neighbours(curve, dip);
      T least = infinity<T>;
      for (const Index side : neighbours_) {
        const T slack = point.s[side] - primal[side];
        const T scale = std::abs(set_.factor(side));
        if (!(slack / scale < least)) continue;
        least = slack / scale;
        heir.elder = side;
        heir.lead = slack - dip.slack * scale;
      }
      constexpr T telling = 0.15;  // Of the elder's slack. A smaller lead hardly moves the centre.
      const T least_lead = heir.elder < 0 ? 0 : telling * point.s[heir.elder];
      if (takes_all || heir.lead > std::max(least_lead, noise)) heirs_.push_back(heir);
    }
    return !heirs_.empty();
  }

  /// Takes the chosen rows' multipliers from their elders. Rows may leave the set before `admit`.
  void hand_over(T near, Iterate<T>& point) {
    // The heir's slack overstates the true one, if that is below this share of its elder's or of
    // its lead. From less, the next step would be short.
    constexpr T kept_slack = 0.5;
    constexpr T covered_lead = 0.3;
    // It takes this share of the multiplier, up to this product in μ.
    constexpr T bequest = 0.7;
    constexpr T most_product = 30;
    mu_ = make_room(near, point);
    for (Heir& heir : heirs_) {
      const T slack = heir.elder < 0 ? near : point.s[heir.elder];
      heir.s = std::max({slack - heir.lead, kept_slack * slack, covered_lead * heir.lead});
      heir.z = mu_ / heir.s;
      if (heir.elder < 0) continue;
      T& z = point.z[heir.elder];
      const T taken = std::min(bequest * z, most_product * heir.z);
      z -= taken;
      heir.z = std::max(taken, least_product<T> * heir.z);
      point.s[heir.elder] = std::max(slack, (1 - bequest) * mu_ / z);
    }
  }

  void admit(Iterate<T>& point) {
    for (Heir& heir : heirs_) {
      heir.slot = set_.members().contains(heir.row) ? -1 : set_.slots().size();
      set_.add(heir.row);
    }
    set_.rebuild();
    set_.carry_over(point.s, 0);
    set_.carry_over(point.z, 0);
    model_.unscale(point.x, unscaled_);
    for (const Heir& heir : heirs_) {
      for (std::size_t end = 0; end < 2 && heir.slot >= 0; ++end) {
        const Index j = set_.slots()[heir.slot].sides[end];
        if (j < set_.equalities()) continue;
        const bool inherits = int(end) == heir.end;
        point.s[j] =
            inherits ? heir.s : std::max(set_.limits()[j] - set_.value(j, unscaled_), heir.s);
        point.z[j] = inherits ? heir.z : mu_ / point.s[j];
      }
    }
  }

 private:
  struct Member {
    Index place;
    Index slot;
  };

  struct Heir {
    Index row;
    int end;
    Index elder;  // The side that it succeeds, or -1.
    T lead;       // By how much it is nearer than that.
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

  /// The sides just before and after a dip, if they are within reach.
  void list_neighbours(const Curve<T>& curve, const Dip<T>& dip) {
    const auto& knots = curve.knots();
    Index first = dip.knot;
    Index last = dip.knot;
    constexpr T reach = 1;  // An arc. Rows further apart belong to different ripples.
    while (!knots[first].starts_piece && knots[dip.knot].arc - knots[first].arc < reach) --first;
    while (last + 1 < knots.size() && !knots[last + 1].starts_piece &&
           knots[last].arc - knots[dip.knot].arc < reach)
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
    for (const Heir& heir : heirs_) {
      const T slack = heir.elder < 0 ? near : point.s[heir.elder];
      cost +=
          (heir.elder < 0 ? mu / near : point.z[heir.elder]) * std::max(heir.lead - slack, T(0));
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
  Buffer<Heir> heirs_;
  Buffer<Index> neighbours_;
  T mu_ = 0;
  Buffer<T> unscaled_;
};

}  // namespace tallqp::detail
