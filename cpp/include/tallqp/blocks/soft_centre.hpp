// A soft side is feasible at any x, so it can be put on the central path for any μ.
//
// All sides share one μ, whatever their prices. A cheap side then lies so far inside that it never
// shortens a step, until μ has fallen to where its price matters.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/working_set/iterate.hpp"
#include "tallqp/working_set/working_set.hpp"

namespace tallqp::detail {

/// A slack s and a violation t with s − t = `slack`, whose multipliers μ/s and μ/t sum to about
/// penalty + curvature·t.
template <class T>
struct CentredPair {
  T s;
  T t;
  T mu;  // Within a third of the one asked for. With it that sum is exact.

  CentredPair(T slack, T penalty, T curvature, T wanted_mu) {
    // μ is the slope times this margin, and t exceeds the true violation by one to two margins.
    const T slope = penalty + curvature * std::max(-slack, T(0));
    const T margin = 2 * wanted_mu / (slope + std::sqrt(square(slope) + 6 * curvature * wanted_mu));
    const T beyond = std::abs(slack) / 2 + std::sqrt(square(slack / 2) + square(margin));
    const T smaller = margin + margin * (margin / beyond);
    s = slack > 0 ? margin + beyond : smaller;
    t = slack > 0 ? smaller : margin + beyond;
    mu = margin * (penalty + curvature * t);
  }
};

/// Sets the pairs of a soft side that x leaves this `slack`. Its head's multiplier is set already.
template <class T>
void centre_soft_side(const WorkingSet<T>& set, Index side, T slack, T mu, Iterate<T>& point) {
  const auto& soft_slack = set.soft_slack_of(side);
  const T penalty = soft_slack.marginal_cost(0, point.z);
  const auto place = [&](Index pair, T s, T z) {
    point.s[pair] = s;
    point.z[pair] = z;
  };
  const CentredPair<T> curved(slack, penalty, soft_slack.quadratic, mu);
  const Index first = set.partner(side);
  place(side, curved.s, curved.mu / curved.s);
  place(first, curved.t, curved.mu / curved.t);
  if (soft_slack.second < 0) return;

  // With a cap there are two violations, and the one that gives the smaller multiplier leads.
  const T cap = soft_slack.cap;
  const CentredPair<T> capped(slack, cap, 0, mu);
  Index leader = first;
  Index follower = set.sides() + soft_slack.second;
  if (capped.mu / capped.s < point.z[side]) {
    std::swap(leader, follower);
    place(side, capped.s, capped.mu / capped.s);
    place(leader, capped.t, capped.mu / capped.t);
    const T excess = point.z[side] - penalty;
    const T root = std::abs(excess) + std::sqrt(square(excess) + 4 * soft_slack.quadratic * mu);
    const T t = excess > 0 ? root / (2 * soft_slack.quadratic) : 2 * mu / root;
    place(follower, t, mu / t);
  } else {
    const T spare = std::max(cap - point.z[side], capped.mu / capped.t);
    place(follower, mu / spare, spare);
  }
  const T taken = std::min(point.s[follower], point.s[leader] / 2);
  point.s[leader] -= taken;
  point.s[side] += point.s[follower] - taken;
}

/// Takes the barrier off the violations that need none. Each side keeps its product and its value.
template <class T>
void free_violations(const WorkingSet<T>& set, Iterate<T>& point) {
  for (Index j = set.first_soft(); j < set.sides() && set.barrier_free_slacks() > 0; ++j) {
    const Index pair = set.partner(j);
    if (!set.soft_slack_of(j).needs_no_barrier() || point.z[pair] == 0) continue;
    // s − t is as before, and s·t the product over the curvature.
    const T curvature = set.soft_slack_of(j).quadratic;
    const T half = (point.s[j] - point.s[pair]) / 2;
    const T area = point.s[j] * point.z[j] / curvature;
    const T larger = std::abs(half) + std::sqrt(square(half) + area);
    point.s[j] = half > 0 ? larger : area / larger;
    point.s[pair] = half > 0 ? area / larger : larger;
    point.z[j] = curvature * point.s[pair];
    point.z[pair] = 0;
  }
}

}  // namespace tallqp::detail
