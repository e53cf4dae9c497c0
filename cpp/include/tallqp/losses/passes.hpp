// The passes that make a tier out of many rows. They run wherever the rows lie, so each is a plain
// function of a `Query`.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <functional>

#include "tallqp/losses/tier.hpp"
#include "tallqp/verify/bulk.hpp"

namespace tallqp::detail {

enum class Pass : std::uint8_t {
  glance,  // Keeps rows at random.
  survey,  // The same, but forceful rows more often. Sums all rows, each times its linear prices.
  narrow,  // Keeps the rows near a kink or a hard side at x, and folds the others.
  audit,   // Keeps the rows that the verifier has to see at x, and sums the others for it.
};

template <class T>
struct Query {
  Pass pass = Pass::glance;
  Buffer<T> metric;  // A row's reach is the norm of its entries times these.

  T rate = 0;  // The chance of an ordinary row.
  // A row's force is its reach times these and its linear and its quadratic price. It is about 1.
  T per_linear = 0;
  T per_quadratic = 0;

  Candidate<T> point;  // Only an audit reads more than x.
  // How many reaches before and beyond its kink a row is still near.
  T inside = 0;
  T outside = 0;
};

/// In [0, 1), and evenly spread over any stretch or stride of rows, being steps of the golden
/// ratio.
template <class T>
TALLQP_KERNEL inline T lot_of(Index row) {
  constexpr std::uint32_t golden = 0x9e3779b9U;
  constexpr T unit = T(1) / T(1U << 24U);
  return T(std::int32_t(((std::uint32_t(row) + 1) * golden) >> 8U)) * unit;
}

/// For each row, the sum of its linear prices, the same with their signs, and that of its quadratic
/// ones.
template <class T>
void sum_prices(const Problem<T>& sides, Index first, Index count, Run<T>& linear,
                Run<T>& signed_linear, Run<T>& quadratic) {
  const RunPrices<T> prices(sides, first, count);
  vectorised(0, [&](auto bytes) TALLQP_KERNEL {
    using L = Lanes<T, bytes.value>;
    for (Index i = 0; i < run_rows; i += L::count) {
      typename RunPrices<T>::template Side<typename L::Pack> upper{};
      typename RunPrices<T>::template Side<typename L::Pack> lower{};
      if (prices.has(0)) prices.template load<L>(0, i, upper);
      if (prices.has(1)) prices.template load<L>(1, i, lower);
      L::store(linear.data() + i, upper.linear + lower.linear);
      L::store(signed_linear.data() + i, upper.linear - lower.linear);
      L::store(quadratic.data() + i, upper.quadratic + lower.quadratic);
    }
  });
}

/// Half of the draws go by force, and half evenly, which covers hard rows and a poor metric.
template <class T>
TALLQP_KERNEL inline T chance_of(const Query<T>& query, T reach, T linear, T quadratic) {
  const T chance =
      query.rate * (1 + reach * (linear * query.per_linear + quadratic * query.per_quadratic)) / 2;
  return chance < 1 ? chance : 1;
}

/// Turns squared norms into reaches. Throws if a row is not finite.
template <class T>
void take_roots(const RunReader<T>& run, Index n, Run<T>& reaches) {
  Eigen::Map<Eigen::Array<T, run_rows, 1>> values(reaches.data());
  if (!std::isfinite(values.sum())) {
    for (Index i = 0; i < run.count(); ++i) require_finite_row(run.row(i), n, run.first() + i);
    values = values.isFinite().select(values, T(huge_float));
  }
  values = values.max(std::numeric_limits<T>::min()).sqrt();
}

/// `offset` is the index in G of the range's place 0.
template <class T>
Tier<T> draw_rows(const RowRange<T>& range, Index offset, const Query<T>& query, Workers& workers) {
  return join_tiers(
      sum_over_runs(range, workers, Tier<T>(range.n), [&](RunReader<T>& run, Tier<T>& part) {
        Run<T> reaches;
        Run<T> linear;
        Run<T> signed_linear;
        Run<T> quadratic;
        run.measure(query.metric.data(), reaches);
        take_roots(run, range.n, reaches);
        sum_prices(*range.sides, run.first(), run.count(), linear, signed_linear, quadratic);
        const auto chance = [&](std::size_t i) TALLQP_KERNEL {
          return chance_of(query, reaches[i], linear[i], quadratic[i]);
        };
        const Index first = offset + run.first();
        std::uint64_t drawn = mask_where(run.count(), [&](std::size_t i) TALLQP_KERNEL {
          return lot_of<T>(first + Index(i)) < chance(i);
        });
        for (; drawn != 0; drawn &= drawn - 1) {
          const Index i = first_of(drawn);
          part.keep(*range.sides, run.first() + i, first + i, run.row(i), run.in_place(),
                    reaches[std::size_t(i)]);
          part.chance.push_back(chance(std::size_t(i)));
        }
        run.add_to(part.force,
                   mask_where(run.count(),
                              [&](std::size_t i) TALLQP_KERNEL { return signed_linear[i] != 0; }),
                   signed_linear, false);
      }));
}

/// Folds the rows of a run that are not `kept`.
template <class T>
void fold_rest(RunReader<T>& run, std::uint64_t kept, const Assessment<T>& at, Tier<T>& part) {
  run.add_to(part.force,
             ~kept & mask_where(run.count(),
                                [&](std::size_t i) TALLQP_KERNEL { return at.slope[i] != 0; }),
             at.slope, false);
  std::uint64_t bent =
      ~kept & mask_where(run.count(), [&](std::size_t i) TALLQP_KERNEL { return at.bend[i] != 0; });
  for (; bent != 0; bent &= bent - 1)
    part.bend.add(run.row(first_of(bent)), part.n, at.bend[std::size_t(first_of(bent))]);
  T cost = at.total_cost;
  for (; kept != 0; kept &= kept - 1) cost -= at.cost[std::size_t(first_of(kept))];
  part.cost.add(cost);
}

template <class T>
Tier<T> narrow_rows(const RowRange<T>& range, Index offset, const Query<T>& query,
                    Workers& workers) {
  Tier<T> blank(range.n);
  blank.origin = query.point.x;
  return join_tiers(sum_over_runs(range, workers, blank, [&](RunReader<T>& run, Tier<T>& part) {
    Run<T> values;
    Run<T> reaches;
    Assessment<T> at;
    run.multiply(query.point.x.data(), query.metric.data(), values, reaches);
    take_roots(run, range.n, reaches);
    run.assess(values, nullptr, at);
    const std::uint64_t near =
        mask_where(run.count(), [&, inside = -query.inside, outside = query.outside](std::size_t i)
                                    TALLQP_KERNEL {
                                      return std::min(at.distance[i] - inside * reaches[i],
                                                      outside * reaches[i] - at.distance[i]) >= 0;
                                    });
    for (std::uint64_t mask = near; mask != 0; mask &= mask - 1) {
      const Index i = first_of(mask);
      part.keep(*range.sides, run.first() + i, offset + run.first() + i, run.row(i), run.in_place(),
                reaches[std::size_t(i)]);
    }
    fold_rest(run, near, at, part);
  }));
}

/// Keeps the rows at these places, in order.
template <class T>
Tier<T> pick_rows(const RowRange<T>& range, Index offset, const Buffer<Index>& places) {
  Tier<T> tier(range.n);
  Buffer<T> scratch(range.n);
  for (const Index place : places) {
    const T* row = range.source().row(place, scratch.data());
    require_finite_row(row, range.n, place);
    tier.keep(*range.sides, place, offset + place, row, row != scratch.data(), 0);
  }
  tier.seal();
  return tier;
}

template <class T>
Tier<T> audit_rows(const RowRange<T>& range, Index offset, const Query<T>& query,
                   Workers& workers) {
  Buffer<Index> listed;
  for (const Index row : query.point.rows) listed.push_back(row - offset);
  std::sort(listed.begin(), listed.end());
  const Bulk<T> bulk = sum_bulk<T>(range, query.point, listed, 1, nullptr, workers);
  Tier<T> tier = pick_rows(range, offset, bulk.doubtful);
  tier.cost = bulk.cost;
  tier.force = bulk.forces;
  return tier;
}

/// On consecutive rows of a source. `offset` is the index in G of the source's first row.
template <class T>
Tier<T> make_pass(const RowRange<T>& range, Index offset, const Query<T>& query, Workers& workers) {
  if (query.pass == Pass::survey) return draw_rows(range, offset, query, workers);
  if (query.pass == Pass::narrow) return narrow_rows(range, offset, query, workers);
  if (query.pass == Pass::audit) return audit_rows(range, offset, query, workers);
  Buffer<Index> places = sample_rows(
      range.size(), static_cast<Index>(std::ceil(std::min(query.rate, T(1)) * T(range.size()))));
  places.array() += range.first;
  return pick_rows(range, offset, places);
}

/// A sum of losses: that of the objective, or of a budget.
template <class T>
struct Term {
  Index rows;
  Index budget;  // -1 for the objective.
  std::function<Tier<T>(const Query<T>&)> ask;
  bool copies_rows;
};

}  // namespace tallqp::detail
