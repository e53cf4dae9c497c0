// What the prices of a run of rows say of their values, for many rows at once. `Loss` says the
// same of one.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>

#include "tallqp/linalg/run_kernels.hpp"
#include "tallqp/model/sides.hpp"
#include "tallqp/support/simd.hpp"

namespace tallqp::detail {

template <class T>
struct Assessment {
  Run<T> slope;      // Of the soft sides' cost.
  Run<T> curvature;  // Its second derivative.
  /// To the nearest point at which that cost changes its form, or to a hard side. It is positive
  /// beyond that point, and zero beyond a hard side.
  Run<T> distance;
  Run<T> violation;  // Of soft sides.
  Run<T> cost;  // Within a smoothed kink, that of the line through the kink with the slope above.
  T total_cost;
  bool any_hard;
};

/// Reads the rows [first, first + count) of a problem's vectors as packs. An `end` is 0 for the
/// upper sides, and 1 for the lower ones.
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

  bool has(std::size_t end) const { return from_[end] != nullptr; }
  bool is_quadratic(std::size_t end) const { return from_[4 + end] != nullptr; }
  bool is_capped() const { return from_[6] != nullptr; }

  /// Whether there are upper sides, and linear prices alone. Those may still be infinite.
  bool may_be_plain() const {
    return has(0) && from_[2] != nullptr && !is_quadratic(0) && !is_quadratic(1) && !is_capped();
  }

  /// Of plain prices.
  const T* limits(std::size_t end) const { return from_[end]; }
  const T* linear(std::size_t end) const { return from_[2 + end]; }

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
    read(2 + end, is_quadratic(end) ? 0 : far, side.linear);
    read(4 + end, 0, side.quadratic);
    read(6, far, cap);
    if (end == 1) side.limit = -side.limit;
    cap = cap < absent_side<T> ? cap : zero + far;
    Pack steepest = side.linear > side.quadratic ? side.linear : side.quadratic;
    steepest = steepest < absent_side<T> ? (cap > 0 ? steepest : zero) : zero + far;
    steepest = side.limit < absent_side<T> ? steepest : zero;  // Zero if absent, `far` if hard.
    side.limit = steepest > 0 ? side.limit : zero + far;
    side.hard = steepest == far ? zero + 1 : zero;
    cap = steepest > 0 ? (steepest == far ? zero : cap) : zero;
    side.linear = side.linear < cap ? side.linear : cap;
    side.quadratic = side.linear < cap ? side.quadratic : zero;
    side.rise = side.quadratic > 0 ? cap - side.linear : zero;
  }

 private:
  std::array<const T*, 7> from_;
  std::array<Run<T>, 7> padded_;
};

/// The assessment of one pack of rows, a side at a time.
template <class L>
struct PackAssessment {
  using Pack = typename L::Pack;
  Pack slope{};
  Pack curvature{};
  Pack distance{};
  Pack violation{};
  Pack cost{};

  /// `past` is by how much the values pass the side, and `width` is null or that of the smoothing.
  TALLQP_KERNEL void add_kink(bool upper, const Pack& past, const Pack& linear, const Pack* width) {
    Pack own = past > 0 ? linear : Pack{};
    if (width != nullptr) {
      Pack size = past;
      L::drop_signs(size);
      const Pack rate = size < *width ? linear / (2 * *width) : Pack{};
      own = size < *width ? rate * (past + *width) : own;
      curvature += rate;
    }
    cost += own * past;
    slope += upper ? own : -own;
    violation += past > 0 ? past : Pack{};
  }

  /// The slope reaches its cap at the `knee`.
  template <class Side>
  TALLQP_KERNEL void add_parabola(bool upper, const Pack& past, const Side& side,
                                  const Pack& knee) {
    const Pack over = past > 0 ? past : Pack{};
    const Pack curved = over < knee ? over : knee;
    const Pack own = over < knee ? side.quadratic * over : side.rise;
    curvature += past > 0 ? (past < knee ? side.quadratic : Pack{}) : Pack{};
    cost += own * (over - curved / 2);
    slope += upper ? own : -own;
  }

  TALLQP_KERNEL void take_nearer(const Pack& other, bool always) {
    Pack sizes[2] = {other, distance};
    for (Pack& size : sizes) L::drop_signs(size);
    distance = always ? other : (sizes[0] < sizes[1] ? other : distance);
  }

  template <class T>
  TALLQP_KERNEL void store(Index i, Assessment<T>& out, Pack& total_cost) const {
    L::store(out.slope.data() + i, slope);
    L::store(out.curvature.data() + i, curvature);
    L::store(out.distance.data() + i, distance);
    L::store(out.violation.data() + i, violation);
    L::store(out.cost.data() + i, cost);
    total_cost += cost;
  }
};

/// The usual case, which takes a third of the time. False if a side is hard after all.
template <class L, std::size_t Ends, bool Smooths, class T>
TALLQP_KERNEL inline bool assess_plainly(const RunPrices<T>& prices, const Run<T>& values,
                                         const Run<T>* widths, Assessment<T>& out) {
  using Pack = typename L::Pack;
  // Copies, which no store can be thought to change.
  const T* const limits[2] = {prices.limits(0), prices.limits(1)};
  const T* const linears[2] = {prices.linear(0), prices.linear(1)};
  const Pack zero{};
  Pack cost{};
  Pack worst{};
  for (Index i = 0; i < run_rows; i += L::count) {
    Pack value;
    Pack width{};
    L::load(value, values.data() + i);
    if (Smooths) L::load(width, widths->data() + i);
    PackAssessment<L> sum;
#pragma GCC unroll 2
    for (std::size_t end = 0; end < Ends; ++end) {
      Pack limit;
      Pack linear;
      L::load(limit, limits[end] + i);
      L::load(linear, linears[end] + i);
      if (end == 1) limit = -limit;
      linear = limit < absent_side<T> ? linear : zero;
      worst = linear > worst ? linear : worst;
      const Pack past = (end == 0 ? value : -value) - (linear > 0 ? limit : zero + prices.far);
      sum.add_kink(end == 0, past, linear, Smooths ? &width : nullptr);
      sum.take_nearer(past, end == 0);
    }
    sum.store(i, out, cost);
  }
  out.total_cost = L::sum(cost);
  out.any_hard = false;
  return -L::min(-worst) < absent_side<T>;
}

template <class L, class T>
TALLQP_KERNEL inline void assess_fully(const RunPrices<T>& prices, const Run<T>& values,
                                       const Run<T>* widths, Assessment<T>& out) {
  using Pack = typename L::Pack;
  const Pack zero{};
  Pack cost{};
  Pack hard{};
  for (Index i = 0; i < run_rows; i += L::count) {
    Pack value;
    Pack width{};
    L::load(value, values.data() + i);
    if (widths != nullptr) L::load(width, widths->data() + i);
    PackAssessment<L> sum;
    typename RunPrices<T>::template Side<Pack> sides[2] = {};
    Pack past_knee[2] = {};
#pragma GCC unroll 2
    for (std::size_t end = 0; end < 2; ++end) {
      if (!prices.has(end)) continue;
      auto& side = sides[end];
      prices.template load<L>(end, i, side);
      Pack past = (end == 0 ? value : -value) - side.limit;
      past = side.hard * past > 0 ? zero : past;
      sum.add_kink(end == 0, past, side.linear, widths ? &width : nullptr);
      Pack knee = zero + prices.far;
      if (prices.is_capped()) knee = side.quadratic > 0 ? side.rise / side.quadratic : knee;
      past_knee[end] = past - knee;
      const Pack nearest = 2 * past > knee ? past_knee[end] : past;
      if (prices.is_capped() && widths != nullptr) {
        // A parabola narrower than the smoothing is a kink too.
        side.quadratic = knee < width ? side.rise / width : side.quadratic;
        knee = knee < width ? width : knee;
      }
      if (prices.is_quadratic(end)) sum.add_parabola(end == 0, past, side, knee);
      sum.take_nearer(nearest, end == 0 || !prices.has(0));
      hard += side.hard;
    }
    if (prices.has(0) && prices.has(1) && prices.is_quadratic(0)) {
      // Where two like parabolas meet, the cost keeps its form.
      Pack seam = sides[0].limit + sides[1].limit + sides[0].linear + sides[1].linear;
      seam = sides[0].quadratic == sides[1].quadratic ? (sides[0].quadratic > 0 ? seam : zero + 1)
                                                      : zero + 1;
      sum.distance =
          seam == 0 ? (past_knee[0] > past_knee[1] ? past_knee[0] : past_knee[1]) : sum.distance;
      sum.curvature = seam == 0 ? (value == sides[0].limit ? sides[0].quadratic : sum.curvature)
                                : sum.curvature;
    }
    sum.store(i, out, cost);
  }
  out.total_cost = L::sum(cost);
  out.any_hard = L::sum(hard) > 0;
}

/// With `widths`, each jump in a slope is smoothed over that distance to either side. All entries
/// of the runs are read, and those from `count` on come out as rows without sides.
template <class T>
void assess(const Problem<T>& problem, Index first, Index count, const Run<T>& values,
            const Run<T>* widths, Assessment<T>& out) {
  const RunPrices<T> prices(problem, first, count);
  const auto plainly = [&](auto bytes) TALLQP_KERNEL {
    using L = Lanes<T, bytes.value>;
    if (widths == nullptr)
      return prices.has(1) ? assess_plainly<L, 2, false>(prices, values, widths, out)
                           : assess_plainly<L, 1, false>(prices, values, widths, out);
    return prices.has(1) ? assess_plainly<L, 2, true>(prices, values, widths, out)
                         : assess_plainly<L, 1, true>(prices, values, widths, out);
  };
  if (prices.may_be_plain() && vectorised(sizeof values, plainly)) return;
  // Nested choices compile badly for AVX-512.
  vectorised(0, [&](auto bytes) TALLQP_KERNEL {
    assess_fully<Lanes<T, std::min(bytes.value, 32)>>(prices, values, widths, out);
  });
}

/// A bit for each of the first `count` places of a run at which `holds`.
template <class Predicate>
std::uint64_t mask_where(Index count, const Predicate& holds) {
  const std::uint64_t mask = vectorised(run_rows * sizeof(float), [&](auto) TALLQP_KERNEL {
    std::uint64_t bits = 0;
    for (std::size_t i = 0; i < run_rows; ++i) bits |= std::uint64_t{holds(i)} << i;
    return bits;
  });
  return mask & (~std::uint64_t{0} >> std::uint64_t(run_rows - count));
}

template <class T>
std::uint64_t mask_nonzero(Index count, const Run<T>& values) {
  return mask_where(count, [&](std::size_t i) TALLQP_KERNEL { return values[i] != 0; });
}

}  // namespace tallqp::detail
