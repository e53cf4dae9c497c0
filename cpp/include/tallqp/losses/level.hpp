// All sums of losses at one degree of detail: a tier for each, and their state at one point.
#pragma once

#include <algorithm>
#include <cmath>
#include <utility>

#include "tallqp/linalg/row_gram.hpp"
#include "tallqp/losses/census.hpp"
#include "tallqp/losses/tier.hpp"
#include "tallqp/rows/scanner.hpp"

namespace tallqp::detail {

/// One term of a level.
template <class T>
struct Layer {
  Tier<T> tier;
  RowSet taken;  // Its rows' places in the layer that it was made from.

  // At the point last visited.
  ExactSum<T> cost{};
  ExactVector<T> gradient{};
  bool any_hard = false;
  Buffer<T> slope{};  // These have an entry a row.
  Buffer<T> curvature{};
  Buffer<T> distance{};  // In row norms.

  explicit Layer(Tier<T> rows) : tier(std::move(rows)) {}

  /// For each row, by how much its gradient jumps at its kinks, in the metric.
  const Buffer<T>& jumps() {
    if (jumps_.size() == tier.size()) return jumps_;
    jumps_.assign(tier.size(), T(0));
    for (const bool upper : {true, false}) {
      const auto sides = (upper ? tier.sides.h : tier.sides.h_lower).vector().array();
      const auto prices = penalties_of(tier.sides, upper)[0].vector().array();
      if (sides.size() == 0 || prices.size() == 0) continue;
      for (Index i = 0; i < tier.size(); ++i)
        jumps_[i] += std::max(std::abs(sides[i]), prices[i]) < absent_side<T>
                         ? prices[i] * tier.row_norm[i]
                         : 0;
    }
    return jumps_;
  }

  /// The places of the few rows whose kinks outweigh all the others near them, as those of a lasso
  /// do. Smoothed, they would be too narrow for Newton's steps to land on.
  const Buffer<Index>& heavy_rows() {
    constexpr T heavy = 60;   // Ordinary rows: four times as many as a variable has on their kinks.
    constexpr T trimmed = 8;  // Times the mean. No ordinary row is above it.
    if (std::exchange(knows_heavy_, true)) return heavy_;
    const auto all = jumps().array();
    const auto count = T((all > 0).count());
    T usual = all.sum() / count;
    if (count == 0 || !(all.maxCoeff() > heavy * usual)) return heavy_;
    for (int round = 0; round < 3; ++round) usual = all.min(trimmed * usual).sum() / count;
    for (Index i = 0; i < tier.size(); ++i) {
      if (all[i] > heavy * usual) heavy_.push_back(i);
    }
    // More than a penalty on the coefficients has would make each step too costly.
    if (const Index most = 2 * tier.n; heavy_.size() > most) {
      std::nth_element(heavy_.begin(), heavy_.begin() + most, heavy_.end(),
                       [&](Index a, Index b) { return all[a] > all[b]; });
      heavy_.resize(most);
      std::sort(heavy_.begin(), heavy_.end());
    }
    return heavy_;
  }

  /// For prices that are all this factor times what they were.
  void reprice(T factor) {
    tier.reprice(factor);
    jumps_.array() *= factor;
  }

  /// Smooths each kink over `width` row norms to either side.
  void visit(const Buffer<T>& x, T width, Workers& workers) {
    struct Totals {
      ExactSum<T> cost;
      ExactVector<T> gradient;
      bool any_hard;
    };
    Totals total{{}, {}, false};
    total.gradient.set_zero(tier.n);
    for (Buffer<T>* values : {&slope, &curvature, &distance}) values->resize(tier.size());
    const auto parts =
        sum_over_runs(tier.range(), workers, total, [&](RunReader<T>& run, Totals& part) {
          Assessment<T> at;
          assess_run(run, x, width, at);
          const auto store = [&, first = run.first(), count = run.count()](auto) TALLQP_KERNEL {
            T* __restrict slopes = slope.data() + first;
            T* __restrict curvatures = curvature.data() + first;
            T* __restrict distances = distance.data() + first;
            const T* row_norms = tier.row_norm.data() + first;
            for (std::size_t i = 0; i < std::size_t(count); ++i) {
              slopes[i] = at.slope[i];
              curvatures[i] = at.curvature[i];
              distances[i] = at.distance[i] / row_norms[i];
            }
          };
          vectorised(0, store);
          run.add_to(part.gradient, at.slope, false);
          part.cost.add(at.total_cost);
          part.any_hard = part.any_hard || at.any_hard;
        });
    tier.add_rest(x, total.cost, total.gradient);
    any_hard = false;
    for (const Totals& part : parts) {
      total.cost.add(part.cost);
      total.gradient.add(part.gradient);
      any_hard = any_hard || part.any_hard;
    }
    cost = total.cost;
    gradient = total.gradient;
  }

  /// Keeps the `chosen` rows and the heavy ones, and folds the others as they were at the last
  /// visit, to x. Those within its `width` keep their smoothed slopes, which are as good as any if
  /// they end on their kinks.
  Layer split(const Buffer<T>& x, T width, RowSet chosen, Workers& workers) {
    Layer child{Tier<T>(tier.n)};
    RowGram<T> folded;
    Buffer<T> slopes;
    for (const Index i : heavy_rows()) chosen.insert(i);
    for (Index chunk = 0; chunk * chunk_rows < tier.size(); ++chunk) {
      const Index first = chunk * chunk_rows;
      child.tier.keep_each(
          chosen.chunk(chunk), tier.sides, first,
          [&](Index bit) { return tier.index[first + bit]; },
          [&](Index bit) { return tier.rows[first + bit]; }, true,
          [&](Index bit) { return tier.row_norm[first + bit]; });
      for (const Index bit : Bits{chosen.chunk(chunk)}) slopes.push_back(slope[first + bit]);
    }
    // Among so few rows, the heavy ones would no longer stand out from the mean.
    child.knows_heavy_ = true;
    const Buffer<Index>& kept = child.tier.index;
    for (const Index i : heavy_rows())
      child.heavy_.push_back(std::lower_bound(kept.begin(), kept.end(), tier.index[i]) -
                             kept.begin());
    const bool is_quadratic = has_curved_losses(tier.sides);
    for (Index i = 0; i < tier.size() && is_quadratic; ++i) {
      if (curvature[i] > 0 && !chosen.contains(i) && !(std::abs(distance[i]) < width))
        folded.add(tier.rows[i], tier.n, curvature[i]);
    }
    child.tier.seal();
    child.tier.origin = x;
    // What the child's rows do not account for is the rest.
    child.visit(x, width, workers);
    // A product may round otherwise at another place in a run, and so put a row that is on its kink
    // on the other side. The child has to take the slope that went into this layer's gradient.
    for (Index k = 0; k < slopes.size(); ++k) {
      if (slopes[k] != child.slope[k])
        child.gradient.add(child.tier.rows[k], slopes[k] - child.slope[k]);
    }
    child.slope.swap(slopes);
    child.tier.cost = cost;
    child.tier.cost.add(child.cost, -1);
    child.tier.gradient = gradient;
    child.tier.gradient.add(child.gradient, -1);
    child.tier.hessian.add(folded.sum());
    child.tier.hessian.add(tier.hessian.sum());
    child.cost = cost;
    child.gradient = gradient;
    child.taken = std::move(chosen);
    return child;
  }

  /// Changes the rows left out, so that the cost and gradient are those of `other` at x, where both
  /// were last visited.
  void match(const Layer& other, const Buffer<T>& x) {
    ExactVector<T> change = other.gradient;
    change.add(gradient, -1);
    tier.gradient.add(change);
    tier.cost.add(other.cost);
    tier.cost.add(cost, -1);
    for (Index j = 0; j < tier.n; ++j) tier.cost.add(change[j].value() * (tier.origin[j] - x[j]));
    cost = other.cost;
    gradient = other.gradient;
  }

  /// Or just on it, at the point last visited. Such a row is near, but says nothing of how near
  /// others are.
  bool is_past_hard_side(Index i) const {
    return any_hard && distance[i] == 0 &&
           row_limits(tier.sides, i).hard_part().slack(0) < infinity<T>;
  }

  /// How many rows were not on the commonest piece of their costs, at the point last visited.
  Index count_minority() const {
    const auto straight = curvature.array() == 0;
    Index most = (straight && slope.array() == 0).count();
    for (const T sign : {T(1), T(-1)})
      most = std::max(most, (straight && sign * slope.array() > 0).count());
    return tier.size() - std::max(most, (!straight).count());
  }

  /// Unsmoothed, and without a visit.
  T cost_at(const Buffer<T>& x) {
    ExactSum<T> total;
    ExactVector<T> unused = gradient;
    tier.add_rest(x, total, unused);
    RunReader<T> run(tier.range());
    for (Index first = 0; first < tier.size(); first += run_rows) {
      Assessment<T> at;
      run.read(first, tier.size());
      assess_run(run, x, 0, at);
      total.add(at.total_cost);
    }
    return total.value();
  }

  void assess_run(const RunReader<T>& run, const Buffer<T>& x, T width, Assessment<T>& at) const {
    Run<T> values;
    Run<T> widths{};
    run.multiply(x.data(), values);
    if (width > 0)
      head(widths, run) = width * tier.row_norm.range(run.first(), run.first() + run.count());
    run.assess(values, width > 0 ? &widths : nullptr, at);
  }

  /// Adds the Hessian at the point last visited, from about `most_rows` rows drawn by their shares
  /// of it, and without those that are `left_out`. A row beyond the `width` counts with the share
  /// `tail` of the curvature that it would have if smoothed over its distance. Returns the trace in
  /// the metric, but for the excess of a few long rows, and the number of rows that curve.
  std::pair<T, T> add_hessian(T factor, T width, T tail, Index most_rows,
                              const Buffer<Index>& left_out, RowGram<T>& hessian) {
    constexpr T outstanding = 4;  // Times the mean. Such a row is never left to chance.
    Buffer<T> masses;
    masses = (curvature.array() * tier.row_norm.array().square())
                 .max(tail / 2 * jumps().array() / distance.array().abs().max(width));
    for (const Index i : left_out) masses[i] = 0;
    const auto curved = T((curvature.array() > 0).count());
    T mass = masses.array().sum();
    if (curved > 0 && masses.array().maxCoeff() > square(outstanding) * mass / curved) {
      for (int round = 0; round < 2; ++round)
        mass = masses.array().min(outstanding * mass / curved).sum();
    }
    // Twice the rows that curve takes all of those. The others need not be known well.
    const T step = mass / std::min(T(most_rows), 2 * curved + T(10 * tier.n));
    // Without a branch, which would be mispredicted for every row that is taken.
    Buffer<Index> drawn(tier.size() + 2);
    Index count = 0;
    T total = T(0.5);
    for (Index i = 0; i < tier.size() && step > 0; ++i) {
      total += std::min(masses[i] * (1 / step), T(1));
      drawn[count] = i;
      count = static_cast<Index>(total);
    }
    for (Index k = 0; k < count; ++k) {
      const Index i = drawn[k];
      if (k + rows_ahead < count) __builtin_prefetch(tier.rows[drawn[k + rows_ahead]]);
      hessian.add(tier.rows[i], tier.n,
                  factor * std::max(masses[i], step) / square(tier.row_norm[i]));
    }
    hessian.add(tier.hessian.sum(), factor);
    return {factor * mass, curved};
  }

  static auto head(Run<T>& values, const RunReader<T>& run) {
    return Eigen::Map<Eigen::Array<T, Eigen::Dynamic, 1>>(values.data(), run.count());
  }

 private:
  Buffer<T> jumps_;
  Buffer<Index> heavy_;
  bool knows_heavy_ = false;
};

/// The rows that every level keeps: all those of a short term, and those of the rarest columns,
/// whose coefficients are too uncertain to tell where they will end.
template <class T>
struct Standing {
  Buffer<Index> rows;  // Of each term.
  Index n = 0;

  bool is_short(std::size_t term) const { return rows[Index(term)] <= 5 * n + 30; }

  T long_row_norm(std::size_t term) const {
    constexpr T rows_of_a_rare_column = 30;  // Fewer are cheaper kept than sampled.
    constexpr T typical_norms = 6;           // Ordinary rows are never so long.
    const T root = std::sqrt(T(n));
    return is_short(term) ? 0
                          : std::max(T(rows[Index(term)]) / (2 * root * rows_of_a_rare_column),
                                     typical_norms * root);
  }
};

template <class T>
struct Level {
  ArenaVector<Layer<T>> layers;
  Buffer<T> origin;        // Where the rows left out were folded,
  T radius = infinity<T>;  // and how far from their kinks they were there.

  Buffer<T> visited{};
  T visited_width = 0;

  Index size() const {
    Index rows = 0;
    for (const Layer<T>& layer : layers) rows += layer.tier.size();
    return rows;
  }

  void visit(const Buffer<T>& x, T width, Workers& workers) {
    if (width == visited_width && !visited.empty() && (visited.array() == x.array()).all()) return;
    visited.clear();  // A limit may cut the visit short.
    for (Layer<T>& layer : layers) layer.visit(x, width, workers);
    visited = x;
    visited_width = width;
  }

  /// At the point last visited, well enough to find about `count` rows. A sample's rows count for
  /// all that they stand for if `weighted`.
  Census<T> census(T count, bool weighted = false) const {
    constexpr T enough_hits = 200;  // They give a count to within 7%.
    Census<T> found;
    for (const Layer<T>& layer : layers) {
      const Index size = layer.tier.size();
      const T each = weighted && size > 0 ? layer.tier.chance.array().inverse().mean() : 1;
      // Odd, so as not to fall into step with rows that come in pairs.
      const Index stride = std::clamp<Index>(static_cast<Index>(count / each / enough_hits), 1,
                                             1 + size / Index(enough_hits)) /
                               2 * 2 +
                           1;
      for (Index i = 0; i < size; i += stride) {
        if (!layer.is_past_hard_side(i))
          found.add(layer.distance[i], T(stride) / (weighted ? layer.tier.chance[i] : 1));
      }
    }
    return found;
  }

  /// Keeps the rows for which `keeps(layer, place)`, and those that `always` are.
  template <class Predicate>
  Level split(const Buffer<T>& x, T width, T new_radius, const Predicate& keeps,
              const Standing<T>& always, Workers& workers) {
    Level child{{}, x, new_radius};
    for (Layer<T>& layer : layers) {
      const T long_norm = always.long_row_norm(child.layers.size());
      RowSet chosen = RowSet::where(layer.tier.size(), [&](Index i) {
        return std::max(keeps(layer, i), layer.tier.row_norm[i] > long_norm);
      });
      child.layers.push_back(layer.split(x, width, std::move(chosen), workers));
    }
    return child;
  }
};

}  // namespace tallqp::detail
