// The exact solution of a problem with losses, from a point near it: solves on the band of rows
// that are nearest to their kinks, with the others folded, and lets in those that end on the wrong
// side.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "tallqp/losses/ladder.hpp"
#include "tallqp/losses/local_problem.hpp"
#include "tallqp/losses/trace.hpp"
#include "tallqp/prepare/auxiliary.hpp"

namespace tallqp::detail {

template <class T>
class Band {
 public:
  Band(Stage<T>& stage, Ladder<T>& ladder, Estimate<T>& estimate)
      : stage_(stage), model_(stage.model), ladder_(ladder), estimate_(estimate) {}

  /// Starts with `count` rows, and widens up to the ladder's coarsest level. The estimate is a
  /// solution for kinks smoothed over `width`, and becomes the new one. Unless `exactly`, a rough
  /// one will do.
  Proposal<T> solve(T count, T width, Standard standard, bool exactly) {
    constexpr T widening = 3;      // All narrower bands then cost half the last.
    constexpr T many_ties = 4;     // Times the band's rows. Fewer are cheap to hold.
    constexpr int most_joins = 3;  // More show that x slides to wherever rows are missing.
    if (stage_.is_halted()) return {};
    joined_.clear();
    const bool can_read_more = exactly && ladder_.lacks_most_rows();
    for (int joins = 0;;) {
      ArenaVector<Level<T>>& levels = ladder_.levels();
      while (levels.size() > 1 && T(ladder_.top().size()) < count) levels.pop_back();
      ladder_.top().visit(estimate_.x, width, stage_.workers);
      levels.push_back(choose(count, width, many_ties));
      const bool is_all = levels.size() == 2 && levels[1].size() == levels[0].size();
      // A row whose distance has overflowed is in no band, however wide.
      if (!is_all && !(count < infinity<T>)) {
        levels.pop_back();
        return {};
      }
      Proposal<T> proposal = solve_on_top(standard, exactly, is_all && !can_read_more);
      if (stage_.is_halted()) {
        levels.pop_back();
        return {};
      }
      // Where x has run away, the rows that it crossed first are those that would have held it.
      const bool is_point =
          proposal.status != Status::infeasible && std::isfinite(norm(proposal.point.x));
      Index wrong = is_point ? check(proposal.point, Index(count) / 2) : 0;
      // A sample has errors of its own, which dwarf those of a few rows.
      if (!exactly && proposal.status == Status::optimal && wrong <= model_.n()) wrong = 0;
      levels.pop_back();
      if (proposal.status == Status::optimal && wrong == 0) {
        // With ties, smoothing can go on only from a point that is off their kinks.
        if (tie_width_ == 0) estimate_.x = proposal.point.x;
        estimate_.take_charges(ladder_.terms(), {model_, proposal.point});
        list_ties(proposal.point);
        return proposal;
      }
      if (is_all || proposal.status == Status::infeasible) return proposal;
      // No row in hand would have held x, so a wider band of them will not.
      if (can_read_more && is_point && wrong == 0) return proposal;
      levels.resize(std::min(levels.size(), coarsest_wrong_ + 1));
      joins += wrong > 0 ? 1 : 0;
      if (wrong == 0 || joins % most_joins == 0 || (joins > 1 && T(wrong) > count))
        count *= widening;
    }
  }

  /// The solution of one band, for rows within the `width` that may tie there; empty if there is
  /// none. Rows on the wrong side join it once, since it may have lacked those of a rare column.
  Buffer<T> solve_as_ties(T count, T width) {
    for (int joins = 0;; ++joins) {
      ladder_.visit(estimate_.x, width);
      ladder_.levels().push_back(choose(count, width, 0));
      Proposal<T> proposal = solve_on_top(Standard::guess, true, false);
      const Index wrong =
          std::isfinite(norm(proposal.point.x)) ? check(proposal.point, Index(count) / 2) : 0;
      ladder_.levels().pop_back();
      if (wrong == 0 || joins > 0)
        return proposal.status == Status::optimal ? std::move(proposal.point.x) : Buffer<T>();
    }
  }

  /// Of any exact solve so far.
  Index most_rows() const { return most_rows_; }
  int exact_solves() const { return exact_solves_; }

 private:
  /// Where many rows tie on their kinks, some stand for all: the others keep their smoothed slopes.
  Level<T> choose(T count, T width, T many) {
    const Census<T> census = ladder_.top().census(count);
    const T ties = width > 0 ? census.within(width) : 0;
    tie_width_ = ties > many * count ? width : 0;
    if (tie_width_ != width) ladder_.top().visit(estimate_.x, 0, stage_.workers);
    const Window<T> window = count < T(ladder_.top().size()) ? census.window_for(count)
                                                             : Window<T>{infinity<T>, infinity<T>};
    const auto mass_within = [&](T radius) {
      T sum = 0;
      for (const Layer<T>& layer : ladder_.top().layers)
        sum +=
            (layer.distance.array().abs() < radius).select(layer.tier.row_norm.array(), T(0)).sum();
      return sum;
    };
    // Most rows may lie just beyond the width, as when they are all about as far off.
    const T mass = tie_width_ > 0 ? std::max(mass_within(width), mass_within(2 * width) / 2) : 0;
    const auto keeps = [&](const Layer<T>& layer, Index i) {
      if (!joined_.empty() &&
          std::binary_search(joined_.begin(), joined_.end(), layer.tier.index[i]))
        return true;
      if (tie_width_ == 0) return window.holds(layer.distance[i]);
      return (lot_of<T>(std::uint32_t(i)) * mass < 2 * count * layer.tier.row_norm[i] &&
              std::abs(layer.distance[i]) < 2 * width) ||
             layer.is_past_hard_side(i);
    };
    coarsest_wrong_ = ladder_.levels().size();
    return ladder_.top().split(estimate_.x, tie_width_, window.radius(), keeps, ladder_.standing(),
                               stage_.workers);
  }

  Proposal<T> solve_on_top(Standard standard, bool exactly, bool is_last_resort) {
    constexpr double rough_tol = 1e-3;  // Far below a sample's own error.
    LocalProblem<T> local(model_, estimate_.x, stage_.workers.watch());
    for (std::size_t k = 0; k < ladder_.terms().size(); ++k)
      local.add_tier(ladder_.top().layers[k].tier, ladder_.terms()[k].head);
    stage_.monitor.say("solving on a band of %td rows", local.rows());
    exact_solves_ += exactly ? 1 : 0;
    if (exactly) most_rows_ = std::max(most_rows_, local.rows());
    const double tol = exactly ? std::min(stage_.options.tol, Options<T>().tol) : rough_tol;
    local.complete();
    Auxiliary<T> auxiliary(stage_, local, standard, tol);
    auxiliary.options().rule = Rule::all;
    auxiliary.options().polish = exactly;
    auxiliary.scale_by(ladder_.metric(), typical_length(local));
    AllowedAttempts allowed = AllowedAttempts::none();
    allowed.runs_far = is_last_resort;
    const Judge<T>& found = auxiliary.solve(allowed);
    if (found.verdict() == Status::infeasible) return auxiliary.certificate();
    const bool usable = found.holds_optimum() || found.quality().worst() < std::sqrt(T(tol));
    // A budget that cannot be met leaves every band stuck short of it, and none with a proof.
    const bool is_stuck = exactly && !model_.is_separable() && !found.holds_optimum() &&
                          found.quality().primal > T(tol) && found.quality().dual < T(rough_tol);
    if (is_stuck && !std::exchange(has_suspected_conflict_, true))
      return {Status::infeasible, {}, true};
    return {usable ? Status::optimal : Status::numerical_error, stage_.latest()};
  }

  /// Of the move to the solution: to the band's further rows, or as far as curvature allows.
  T typical_length(const LocalProblem<T>& local) {
    constexpr T further = 0.75;  // A quantile, which outliers leave alone.
    Buffer<T> distances;
    for (const Layer<T>& layer : ladder_.top().layers) {
      for (const T distance : layer.distance) {
        if (distance != 0 && std::abs(distance) < absent_side<T>)
          distances.push_back(std::abs(distance));
      }
    }
    const T length = distances.empty()
                         ? local.free_length(ladder_.metric())
                         : order_statistic(distances.data(), distances.size(),
                                           static_cast<Index>(further * T(distances.size())));
    return length < infinity<T> ? length : 1;
  }

  /// Counts the rows that some level folded and the point puts elsewhere. The `most` that crossed
  /// first join.
  Index check(Candidate<T>& point, Index most) {
    constexpr T deviations = 8;  // No row is expected to move further, beside a typical one.
    ArenaVector<Level<T>>& levels = ladder_.levels();
    Buffer<NearRow<T>> wrong;  // With how far along the way each crossed.
    for (std::size_t depth = levels.size() - 1; depth > 0; --depth) {
      const Level<T>& finer = levels[depth];
      const T width = depth + 1 == levels.size() ? tie_width_ : 0;
      if (width == 0 && deviations * ladder_.distance(point.x, finer.origin) < finer.radius)
        continue;
      const Index before = wrong.size();
      for (std::size_t k = 0; k < finer.layers.size(); ++k) {
        if (is_idle(k, point)) continue;
        find_wrong(levels[depth - 1].layers[k], finer.layers[k], width, point, wrong);
      }
      if (wrong.size() > before) coarsest_wrong_ = depth - 1;
    }
    const Index count = std::min(wrong.size(), most);
    std::nth_element(wrong.begin(), wrong.begin() + count, wrong.end(), is_nearer<T>);
    for (Index k = 0; k < count; ++k) joined_.push_back(wrong[k].row);
    std::sort(joined_.begin(), joined_.end());
    if (!wrong.empty()) stage_.monitor.say("%td rows were on the wrong side", wrong.size());
    return wrong.size();
  }

  /// Whether a term is that of a budget which has no say, and which the point keeps to.
  bool is_idle(std::size_t term, const Candidate<T>& point) {
    const Index head = ladder_.terms()[term].head;
    if (head < 0 || Charges<T>(model_, point).of(head) > 0) return false;
    Buffer<T> scratch(model_.n());
    const T value = dot_row(model_.source().row(head, scratch.data()), model_.n(), point.x.data());
    return row_limits(model_.problem, head)
               .slack(value + ladder_.levels()[0].layers[term].cost_at(point.x)) >= 0;
  }

  void find_wrong(const Layer<T>& layer, const Layer<T>& finer, T width, Candidate<T>& point,
                  Buffer<NearRow<T>>& wrong) const {
    const auto size_of = [&](const Buffer<T>& x) {
      return (x.array() / ladder_.metric().array()).matrix().norm();
    };
    const T noise = few_roundings<T> * (size_of(point.x) + size_of(finer.tier.origin)) +
                    exact_share<T> * negligible_share<T> * width;
    RunReader<T> run(layer.tier.range());
    for (Index first = 0; first < layer.tier.size(); first += run_rows) {
      stage_.workers.watch().poll_at(first + run_rows - 1);
      run.read(first, layer.tier.size());
      Assessment<T> then;
      Assessment<T> now;
      layer.assess_run(run, finer.tier.origin, width, then);
      layer.assess_run(run, point.x, 0, now);
      // A row that stays on a parabola changes its slope as the fold does.
      std::uint64_t changed = mask_where(
          run.count(), [&](std::size_t i) TALLQP_KERNEL { return now.slope[i] != then.slope[i]; });
      changed &= ~mask_where(run.count(), [&](std::size_t i) TALLQP_KERNEL {
        return std::abs(now.curvature[i] - then.curvature[i]) < epsilon<T> * now.curvature[i];
      });
      changed |= mask_where(run.count(),
                            [&](std::size_t i) TALLQP_KERNEL { return now.distance[i] == 0; });
      changed &= ~finer.taken.chunk(first / chunk_rows);
      for (const Index bit : Bits{changed}) {
        const Index i = first + bit;
        const T distance = std::abs(now.distance[std::size_t(bit)]);
        const bool may_be_past = distance == 0 && now.any_hard;
        const T value = may_be_past ? dot_row(layer.tier.rows[i], model_.n(), point.x.data()) : 0;
        const T past_hard =
            may_be_past ? -row_limits(layer.tier.sides, i).hard_part().slack(value) : 0;
        if (std::max(distance, past_hard) > noise * layer.tier.row_norm[i]) {
          const T before = std::abs(then.distance[std::size_t(bit)]);
          wrong.push_back({layer.tier.index[i], before / (before + std::max(distance, past_hard))});
        } else {
          point.guide = estimate_.x;
        }
      }
    }
  }

  /// Those that were folded with a smoothed slope. The ladder's top is the level that they came
  /// from.
  void list_ties(Candidate<T>& point) {
    if (tie_width_ == 0) return;
    Buffer<Index> in_band = point.rows;
    std::sort(in_band.begin(), in_band.end());
    for (std::size_t k = 0; k < ladder_.terms().size(); ++k) {
      const Layer<T>& layer = ladder_.top().layers[k];
      const T charge = estimate_.charge(k);
      const Index* next = in_band.begin();
      for (Index i = 0; i < layer.tier.size(); ++i) {
        while (next != in_band.end() && *next < layer.tier.index[i]) ++next;
        const bool is_listed = next != in_band.end() && *next == layer.tier.index[i];
        if (!is_listed && std::abs(layer.distance[i]) < tie_width_)
          point.add_row(layer.tier.index[i], charge * layer.slope[i]);
      }
    }
  }

  Stage<T>& stage_;
  const Model<T>& model_;
  Ladder<T>& ladder_;
  Estimate<T>& estimate_;
  Buffer<Index> joined_;  // In order.
  T tie_width_ = 0;       // Zero unless many rows tie.
  std::size_t coarsest_wrong_ = 0;
  Index most_rows_ = 0;
  int exact_solves_ = 0;
  bool has_suspected_conflict_ = false;
};

}  // namespace tallqp::detail
