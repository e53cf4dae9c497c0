// All sums of losses at one degree of detail: a tier for each, and their state at one point.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "tallqp/losses/census.hpp"
#include "tallqp/losses/passes.hpp"

namespace tallqp::detail {

/// One term of a level.
template <class T>
struct Layer {
  Tier<T> tier;
  RowSet taken;  // Its rows' places in the layer that it was made from.

  // At the point last visited.
  T cost = 0;
  Buffer<T> gradient{};
  bool any_hard = false;
  Buffer<T> slope{};  // These have an entry a row.
  Buffer<T> bend{};
  Buffer<T> distance{};  // In reaches.

  explicit Layer(Tier<T> rows) : tier(std::move(rows)) {}

  /// Smooths each kink over `width` reaches to either side.
  void visit(const Buffer<T>& x, T width, Workers& workers) {
    struct Sums {
      ExactSum<T> cost;
      ExactVector<T> force;
      bool any_hard;
    };
    Sums total{{}, {}, false};
    total.force.set_zero(tier.n);
    for (Buffer<T>* values : {&slope, &bend, &distance}) values->resize(tier.size());
    const auto parts =
        sum_over_runs(tier.range(), workers, total, [&](RunReader<T>& run, Sums& part) {
          Assessment<T> at;
          assess_run(run, x, width, at);
          const Index first = run.first();
          const Index last = first + run.count();
          slope.range(first, last) = head(at.slope, run);
          bend.range(first, last) = head(at.bend, run);
          distance.range(first, last) = head(at.distance, run) / tier.reach.range(first, last);
          run.add_to(part.force,
                     mask_where(run.count(),
                                [&](std::size_t i) TALLQP_KERNEL { return at.slope[i] != 0; }),
                     at.slope, false);
          part.cost.add(at.total_cost);
          part.any_hard = part.any_hard || at.any_hard;
        });
    tier.add_rest(x, total.cost, total.force);
    any_hard = false;
    for (const Sums& part : parts) {
      total.cost.add(part.cost);
      total.force.add(part.force);
      any_hard = any_hard || part.any_hard;
    }
    cost = total.cost.value();
    gradient.resize(tier.n);
    for (Index j = 0; j < tier.n; ++j) gradient[j] = total.force[j].value();
  }

  /// Keeps the `chosen` rows, and folds the others at x. With a `width` they keep their smoothed
  /// slopes, which are as good as any if they end on their kinks.
  Layer split(const Buffer<T>& x, T width, RowSet chosen, Workers& workers) {
    Tier<T> blank(tier.n);
    blank.origin = x;
    Layer child(join_tiers(
        sum_over_runs(tier.range(), workers, blank, [&](RunReader<T>& run, Tier<T>& part) {
          const std::uint64_t kept = chosen.chunk(run.first() / chunk_rows);
          for (std::uint64_t mask = kept; mask != 0; mask &= mask - 1) {
            const Index i = run.first() + first_of(mask);
            part.keep(tier.sides, i, tier.index[i], tier.rows[i], true, tier.reach[i]);
            if (!tier.chance.empty()) part.chance.push_back(tier.chance[i]);
          }
          Assessment<T> at;
          assess_run(run, x, 0, at);
          if (width > 0) {
            Assessment<T> smoothed;
            assess_run(run, x, width, smoothed);
            for (std::size_t i = 0; i < run_rows; ++i) {
              const T change = smoothed.slope[i] == at.slope[i]
                                   ? 0
                                   : (smoothed.slope[i] - at.slope[i]) * at.distance[i];
              at.cost[i] += change;
              at.total_cost += change;
            }
            at.slope = smoothed.slope;
          }
          fold_rest(run, kept, at, part);
        })));
    tier.add_rest(x, child.tier.cost, child.tier.force);
    child.tier.bend.add(tier.bend.sum());
    child.taken = std::move(chosen);
    return child;
  }

  void assess_run(const RunReader<T>& run, const Buffer<T>& x, T width, Assessment<T>& at) const {
    Run<T> values;
    Run<T> widths{};
    run.multiply(x.data(), values);
    if (width > 0)
      head(widths, run) = width * tier.reach.range(run.first(), run.first() + run.count());
    run.assess(values, width > 0 ? &widths : nullptr, at);
  }

  /// Adds the Hessian at the point last visited, from about `most_rows` rows drawn by their shares
  /// of it.
  void add_hessian(T factor, Index most_rows, RowGram<T>& hessian) {
    const T step = (bend.array() * tier.reach.array().square()).sum() / T(most_rows);
    T owed = step / 2;
    for (Index i = 0; i < tier.size() && step > 0; ++i) {
      const T mass = bend[i] * square(tier.reach[i]);
      if (mass < step && (owed += mass) < step) continue;
      if (mass < step) owed -= step;
      hessian.add(tier.rows[i], tier.n, factor * bend[i] * std::max(T(1), step / mass));
    }
    hessian.add(tier.bend.sum(), factor);
  }

  static auto head(Run<T>& values, const RunReader<T>& run) {
    return Eigen::Map<Eigen::Array<T, Eigen::Dynamic, 1>>(values.data(), run.count());
  }
};

template <class T>
struct Level {
  std::vector<Layer<T>> layers;
  Buffer<T> origin;        // Where the rows left out were folded,
  T radius = infinity<T>;  // and how far from their kinks they were there.

  Index size() const {
    Index rows = 0;
    for (const Layer<T>& layer : layers) rows += layer.tier.size();
    return rows;
  }

  void visit(const Buffer<T>& x, T width, Workers& workers) {
    for (Layer<T>& layer : layers) layer.visit(x, width, workers);
  }

  /// At the point last visited, well enough to find about `count` rows. A sample's rows count for
  /// all that they stand for if `weighted`.
  Census<T> census(T count, bool weighted = false) const {
    constexpr T enough_hits = 200;
    Census<T> found;
    for (const Layer<T>& layer : layers) {
      const Index size = layer.tier.size();
      const T each = weighted && size > 0 ? layer.tier.chance.array().inverse().mean() : 1;
      const Index stride = std::clamp<Index>(static_cast<Index>(count / each / enough_hits), 1,
                                             1 + size / Index(enough_hits)) |
                           1;
      for (Index i = 0; i < size; i += stride)
        found.add(layer.distance[i], T(stride) / (weighted ? layer.tier.chance[i] : 1));
    }
    return found;
  }

  /// Keeps the rows for which `keeps(layer, place)`.
  template <class Predicate>
  Level split(const Buffer<T>& x, T width, T new_radius, const Predicate& keeps, Workers& workers) {
    Level child{{}, x, new_radius};
    for (Layer<T>& layer : layers) {
      RowSet chosen;
      chosen.clear(layer.tier.size());
      for (Index i = 0; i < layer.tier.size(); ++i) chosen.insert_if(keeps(layer, i), i);
      child.layers.push_back(layer.split(x, width, std::move(chosen), workers));
    }
    return child;
  }
};

}  // namespace tallqp::detail
