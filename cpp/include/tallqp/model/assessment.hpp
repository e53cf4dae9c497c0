// What the prices of a run of rows say of their values, for many rows at once. `Limits` says the
// same of one.
#pragma once

#include <algorithm>
#include <array>

#include "tallqp/model/sides.hpp"
#include "tallqp/support/simd.hpp"

namespace tallqp::detail {

/// Rows are assessed this many at a time.
inline constexpr Index run_rows = 64;

template <class T>
using Run = std::array<T, run_rows>;

template <class T>
struct Assessment {
  Run<T> slope;  // Of the soft sides' cost.
  Run<T> bend;   // Its second derivative.
  /// To the nearest point at which that cost changes its form, or to a hard side. It is positive
  /// beyond that point, and zero beyond a hard side.
  Run<T> distance;
  Run<T> violation;  // Of soft sides.
  Run<T> cost;       // Unsmoothed.
  T total_cost;
  bool any_hard;
};

/// Reads the rows [first, first + count) of a problem's vectors as packs.
template <class T>
class RunPrices {
 public:
  template <class Pack>
  struct Side {
    Pack limit;  // Times the sign of the side. It is `far` if the side is absent.
    // All three are zero unless the side is soft.
    Pack linear;
    Pack quadratic;
    Pack rise;  // Of the slope, from `linear` to the cap.
    Pack hard;  // 1 or 0.
  };
  static constexpr T far = T(huge_float);

  RunPrices(const Problem<T>& problem, Index first, Index count) {
    const auto [linear, quadratic] = penalties_of(problem, true);
    const auto [linear_lower, quadratic_lower] = penalties_of(problem, false);
    const std::array views = {problem.h, problem.h_lower, linear,           linear_lower,
                              quadratic, quadratic_lower, problem.max_slope};
    for (std::size_t k = 0; k < views.size(); ++k) {
      from_[k] = views[k].empty() ? nullptr : views[k].data() + first;
      if (from_[k] == nullptr || count == run_rows) continue;
      padded_[k].fill(k == 1 ? -infinity<T> : infinity<T>);
      std::copy_n(from_[k], count, padded_[k].data());
      from_[k] = padded_[k].data();
    }
  }

  /// `end` is 0 for the upper sides, and 1 for the lower ones.
  bool has(std::size_t end) const { return from_[end] != nullptr; }
  bool bends(std::size_t end) const { return from_[4 + end] != nullptr; }

  template <class L>
  TALLQP_KERNEL void load(std::size_t end, Index i, Side<typename L::Pack>& side) const {
    using Pack = typename L::Pack;
    const Pack zero{};
    const auto read = [&](std::size_t k, T absent, Pack& pack) TALLQP_KERNEL {
      pack = zero + absent;
      if (from_[k] != nullptr) L::load(pack, from_[k] + i);
    };
    Pack cap;
    read(end, 0, side.limit);
    read(2 + end, bends(end) ? 0 : far, side.linear);
    read(4 + end, 0, side.quadratic);
    read(6, far, cap);
    if (end == 1) side.limit = -side.limit;
    const Pack larger = side.linear > side.quadratic ? side.linear : side.quadratic;
    const auto soft = larger < absent_side<T>;
    const auto present = (side.limit < absent_side<T>)&~(soft & ((larger == 0) | (cap == 0)));
    cap = cap < absent_side<T> ? cap : zero + far;
    side.limit = present ? side.limit : zero + far;
    side.hard = (present & ~soft) ? zero + 1 : zero;
    side.linear = (present & soft) ? (side.linear < cap ? side.linear : cap) : zero;
    side.quadratic = (present & soft & (side.linear < cap)) ? side.quadratic : zero;
    side.rise = side.quadratic > 0 ? cap - side.linear : zero;
  }

 private:
  std::array<const T*, 7> from_;
  std::array<Run<T>, 7> padded_;
};

/// The sums of `assess` for one pack of rows.
template <class L>
struct PackAssessment {
  using Pack = typename L::Pack;
  Pack slope{};
  Pack bend{};
  Pack distance{};
  Pack violation{};
  Pack cost{};

  /// `past` is by how much the values pass the side.
  template <class T, class Side>
  TALLQP_KERNEL void add(const Side& side, T sign, const Pack& past, bool bends,
                         const Pack* width) {
    const Pack zero{};
    const Pack over = ((past > 0) & (side.hard == 0)) ? past : zero;
    Pack own = past > 0 ? side.linear : zero;
    if (width != nullptr) {
      const auto within = (past < *width) & (past > -*width);
      const Pack rate = within ? side.linear / (2 * *width) : zero;
      own = within ? rate * (past + *width) : own;
      bend += rate;
    }
    Pack away = ((past > 0) & (side.hard > 0)) ? zero : past;
    cost += side.linear * over;
    if (bends) {
      const Pack knee = side.quadratic > 0 ? side.rise / side.quadratic : zero + RunPrices<T>::far;
      const Pack curved = over < knee ? over : knee;
      own += over < knee ? side.quadratic * over : side.rise;
      bend += ((past > 0) & (past < knee)) ? side.quadratic : zero;
      cost += side.quadratic * curved * curved / 2 + side.rise * (over - curved);
      away = 2 * over > knee ? past - knee : away;
      last_knee = past - knee;
    }
    slope += sign * own;
    violation += over;
    take_nearer(away, first);
    first = false;
  }

  TALLQP_KERNEL void take_nearer(const Pack& other, bool always) {
    const auto nearer = (other < 0 ? -other : other) < (distance < 0 ? -distance : distance);
    distance = always ? other : (nearer ? other : distance);
  }

  Pack last_knee{};
  bool first = true;
};

/// With `widths`, each jump in a slope is smoothed over that distance to either side. All entries
/// of the runs are read, and those from `count` on come out as rows without sides.
template <class T>
void assess(const Problem<T>& problem, Index first, Index count, const Run<T>& values,
            const Run<T>* widths, Assessment<T>& out) {
  const RunPrices<T> prices(problem, first, count);
  vectorised(0, [&](auto bytes) TALLQP_KERNEL {
    using L = Lanes<T, bytes.value>;
    using Pack = typename L::Pack;
    Pack cost{};
    Pack hard{};
    for (Index i = 0; i < run_rows; i += L::count) {
      Pack value;
      Pack width{};
      L::load(value, values.data() + i);
      if (widths != nullptr) L::load(width, widths->data() + i);
      PackAssessment<L> sum;
      typename RunPrices<T>::template Side<Pack> sides[2] = {};
      Pack knees[2] = {};
#pragma GCC unroll 2
      for (std::size_t end = 0; end < 2; ++end) {
        if (!prices.has(end)) continue;
        const T sign = end == 0 ? 1 : -1;
        prices.template load<L>(end, i, sides[end]);
        sum.add(sides[end], sign, sign * value - sides[end].limit, prices.bends(end),
                widths ? &width : nullptr);
        hard += sides[end].hard;
        knees[end] = sum.last_knee;
      }
      if (prices.has(0) && prices.has(1) && prices.bends(0)) {
        // Where two like parabolas meet, the cost keeps its form.
        const auto seamless = (sides[0].limit == -sides[1].limit) & (sides[0].quadratic > 0) &
                              (sides[0].quadratic == sides[1].quadratic) &
                              (sides[0].linear + sides[1].linear == 0);
        sum.distance = seamless ? (knees[0] > knees[1] ? knees[0] : knees[1]) : sum.distance;
        sum.bend = (seamless & (value == sides[0].limit)) ? sides[0].quadratic : sum.bend;
      }
      cost += sum.cost;
      L::store(out.cost.data() + i, sum.cost);
      L::store(out.slope.data() + i, sum.slope);
      L::store(out.bend.data() + i, sum.bend);
      L::store(out.distance.data() + i, sum.distance);
      L::store(out.violation.data() + i, sum.violation);
    }
    out.total_cost = L::sum(cost);
    out.any_hard = L::sum(hard) > 0;
  });
}

/// A bit for each of the first `count` places of a run at which `holds`.
template <class Predicate>
std::uint64_t mask_where(Index count, const Predicate& holds) {
  const std::uint64_t mask = vectorised(0, [&](auto) TALLQP_KERNEL {
    std::uint64_t bits = 0;
    for (std::size_t i = 0; i < run_rows; ++i) bits |= std::uint64_t{holds(i)} << i;
    return bits;
  });
  return mask & (~std::uint64_t{0} >> std::uint64_t(run_rows - count));
}

}  // namespace tallqp::detail
