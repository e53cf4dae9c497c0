// The passes that make a tier out of many rows. They run wherever the rows lie, so each is a plain
// function of a `Query`.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <functional>

#include "tallqp/losses/tier.hpp"
#include "tallqp/model/sampled_rows.hpp"
#include "tallqp/rows/scanner.hpp"
#include "tallqp/verify/bulk.hpp"

namespace tallqp::detail {

enum class Pass : std::uint8_t {
  uniform,           // Keeps rows at random.
  uniform_and_ends,  // The same, and the `costly_rows_at_ends`.
  importance,        // The same, but influential rows more often, which takes reading them all.
  narrow,            // Keeps the rows near a kink or a hard side at x, and folds the others.
  audit,  // Keeps the rows that the verifier has to see at x, and sums the others for it.
};

template <class T>
struct Query {
  Pass pass = Pass::uniform;
  Buffer<T> metric;  // A row's norm is that of its entries times these.

  T rate = 0;  // The chance of an ordinary row.
  // A row's influence is its norm times these and its linear and its quadratic price. It is
  // about 1.
  T per_linear = 0;
  T per_quadratic = 0;

  Candidate<T> point;  // Only an audit reads more than x.
  // How many row norms before and beyond its kink a row is still near.
  T inside = 0;
  T outside = 0;
  T long_norm = infinity<T>;  // A longer row is kept wherever it is.
};

/// In [0, 1), and evenly spread over any stretch or stride of rows, being steps of the golden
/// ratio.
template <class T>
TALLQP_KERNEL inline T lot_of(std::uint32_t row) {
  constexpr std::uint32_t golden = 0x9e3779b9U;
  constexpr T unit = T(1) / T(1U << 24U);
  return T(std::int32_t(((row + 1) * golden) >> 8U)) * unit;
}

/// The prices of a run's rows, both sides together.
template <class T>
struct PriceSums {
  Run<T> linear;
  Run<T> net;  // The upper side's linear price less the lower side's.
  Run<T> quadratic;

  PriceSums(const Problem<T>& sides, Index first, Index count) {
    const RunPrices<T> prices(sides, first, count);
    vectorised(0, [&](auto bytes) TALLQP_KERNEL {
      using L = Lanes<T, std::min(bytes.value, 32)>;
      for (Index i = 0; i < run_rows; i += L::count) {
        typename RunPrices<T>::template Side<typename L::Pack> upper{};
        typename RunPrices<T>::template Side<typename L::Pack> lower{};
        if (prices.has(0)) prices.template load<L>(0, i, upper);
        if (prices.has(1)) prices.template load<L>(1, i, lower);
        L::store(linear.data() + i, upper.linear + lower.linear);
        L::store(net.data() + i, upper.linear - lower.linear);
        L::store(quadratic.data() + i, upper.quadratic + lower.quadratic);
      }
    });
  }
};

/// Half of the draws go by influence, and half evenly, which covers hard rows and a poor metric.
template <class T>
TALLQP_KERNEL inline T chance_of(const Query<T>& query, T row_norm, T linear, T quadratic) {
  const T chance = query.rate *
                   (1 + row_norm * (linear * query.per_linear + quadratic * query.per_quadratic)) /
                   2;
  return chance < 1 ? chance : 1;
}

/// Makes squared norms safe to divide by. Throws if a row is not finite.
template <class T>
void check_squares(const RunReader<T>& run, Index n, Run<T>& squares) {
  constexpr T least = std::numeric_limits<T>::min();
  constexpr T most = std::numeric_limits<T>::max();
  std::uint64_t odd = mask_where(run.count(), [&](std::size_t i) TALLQP_KERNEL {
    return !(std::min(squares[i] - least, most - squares[i]) > 0);
  });
  for (const Index i : Bits{odd}) {
    require_finite_row(run.row(i), n, run.first() + i);
    T& value = squares[std::size_t(i)];
    value = value <= least ? least : T(huge_float);
  }
}

/// `offset` is the index in G of the range's place 0.
template <class T>
Tier<T> draw_rows(const RowRange<T>& range, Index offset, const Query<T>& query, Workers& workers) {
  return join_tiers(
      sum_over_runs(range, workers, Tier<T>(range.n), [&](RunReader<T>& run, Tier<T>& part) {
        Run<T> squares;
        run.measure(query.metric.data(), squares);
        check_squares(run, range.n, squares);
        const PriceSums<T> prices(*range.sides, run.first(), run.count());
        const Index first = offset + run.first();
        // Whether the lot is below `chance_of`, without a root for each row.
        std::uint64_t drawn =
            mask_where(run.count(), [&, unit = 2 / query.rate, per_linear = query.per_linear,
                                     per_quadratic = query.per_quadratic,
                                     base = std::uint32_t(first)](std::size_t i) TALLQP_KERNEL {
              const T needed = lot_of<T>(base + std::uint32_t(i)) * unit - 1;
              return needed * std::abs(needed) <
                     squares[i] * square(prices.linear[i] * per_linear +
                                         prices.quadratic[i] * per_quadratic);
            });
        for (const Index bit : Bits{drawn}) {
          const auto i = std::size_t(bit);
          part.keep(*range.sides, run.first() + bit, first + bit, run.row(bit), false,
                    std::sqrt(squares[i]));
          part.chance.push_back(
              chance_of(query, part.row_norm.back(), prices.linear[i], prices.quadratic[i]));
        }
      }));
}

template <class T>
Tier<T> narrow_rows(const RowRange<T>& range, Index offset, const Query<T>& query,
                    Workers& workers) {
  Tier<T> blank(range.n);
  blank.origin = query.point.x;
  const auto capped_square = [](T radius) { return std::min(square(radius), T(huge_float)); };
  return join_tiers(sum_over_runs(range, workers, blank, [&](RunReader<T>& run, Tier<T>& part) {
    Run<T> values;
    Run<T> squares;
    Assessment<T> at;
    run.multiply(query.point.x.data(), query.metric.data(), values, squares);
    check_squares(run, range.n, squares);
    run.assess(values, nullptr, at);
    std::uint64_t near = mask_where(
        run.count(), [&, inside = capped_square(query.inside),
                      outside = capped_square(query.outside)](std::size_t i) TALLQP_KERNEL {
          return square(at.distance[i]) <= (at.distance[i] > 0 ? outside : inside) * squares[i];
        });
    near |= mask_where(run.count(), [&, long_norm = square(query.long_norm)](std::size_t i)
                                        TALLQP_KERNEL { return squares[i] > long_norm; });
    for (const Index i : Bits{near}) {
      part.keep(*range.sides, run.first() + i, offset + run.first() + i, run.row(i), run.in_place(),
                std::sqrt(squares[std::size_t(i)]));
      at.total_cost -= at.cost[std::size_t(i)];
    }
    part.cost.add(at.total_cost);
    run.add_to(part.gradient, ~near & mask_nonzero(run.count(), at.slope), at.slope, false);
    for (const Index i : Bits{~near & mask_nonzero(run.count(), at.curvature)})
      part.hessian.add(run.row(i), part.n, at.curvature[std::size_t(i)]);
  }));
}

template <class T>
void prefetch_row(const Problem<T>& problem, Index row) {
  for (const auto member : row_vectors<T>) {
    if (!(problem.*member).empty()) __builtin_prefetch((problem.*member).data() + row);
  }
  const T* entries = problem.G.detail_source()->in_place(row, 1).data;
  for (Index j = 0; entries != nullptr && j < problem.G.cols(); j += Index(cache_line / sizeof(T)))
    __builtin_prefetch(entries + j);
  if (entries != nullptr) __builtin_prefetch(entries + problem.G.cols() - 1);
}

/// Copies the rows at these places, in order. A sample is read often, and faster in one piece.
template <class T>
Tier<T> pick_rows(const RowRange<T>& range, Index offset, const Buffer<Index>& places) {
  Tier<T> tier(range.n);
  Buffer<T> scratch(range.n);
  for (Index k = 0; k < places.size(); ++k) {
    if (k + rows_ahead < places.size()) prefetch_row(*range.sides, places[k + rows_ahead]);
    const Index place = places[k];
    const T* row = range.source().row(place, scratch.data());
    require_finite_row(row, range.n, place);
    tier.keep(*range.sides, place, offset + place, row, false, 0);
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
  const Bulk<T> bulk = sum_bulk<RunReader, T>(range, query.point, listed, 1, nullptr, workers);
  Tier<T> tier = pick_rows(range, offset, bulk.doubtful);
  tier.cost = bulk.cost;
  tier.gradient = bulk.gradient;
  return tier;
}

/// People put a penalty on the coefficients above or below the samples, where a draw would miss its
/// few rows. These are the rows there with a higher price than any that was drawn.
template <class T>
Buffer<Index> costly_rows_at_ends(const RowRange<T>& range, const Buffer<Index>& drawn) {
  const auto prices_of = [&](Index i) {
    const Limits<T> limits = row_limits(*range.sides, i);
    Eigen::Array<T, 2, 1> sums(0, 0);
    for (const Loss<T>& price : {limits.above, limits.below}) {
      if (price.soft()) sums += Eigen::Array<T, 2, 1>(price.linear, price.quadratic);
    }
    return sums;
  };
  Eigen::Array<T, 2, 1> highest(0, 0);
  for (const Index i : drawn) highest = highest.max(prices_of(i));
  const Index edge = std::min(2 * range.n, range.size() / 2);  // Two rows for each coefficient.
  Buffer<Index> costly;
  for (const Index first : {range.first, range.first + range.size() - edge}) {
    for (Index i = first; i < first + edge; ++i) {
      if ((prices_of(i) > highest).any()) costly.push_back(i);
    }
  }
  return costly;
}

/// On consecutive rows of a source. `offset` is the index in G of the source's first row.
template <class T>
Tier<T> make_pass(const RowRange<T>& range, Index offset, const Query<T>& query, Workers& workers) {
  if (query.pass == Pass::importance) return draw_rows(range, offset, query, workers);
  if (query.pass == Pass::narrow) return narrow_rows(range, offset, query, workers);
  if (query.pass == Pass::audit) return audit_rows(range, offset, query, workers);
  Buffer<Index> places = sample_rows(
      range.size(), static_cast<Index>(std::ceil(std::min(query.rate, T(1)) * T(range.size()))));
  places.array() += range.first;
  const T chance = T(places.size()) / T(range.size());
  const Buffer<Index> costly =
      query.pass == Pass::uniform_and_ends ? costly_rows_at_ends(range, places) : Buffer<Index>();
  places.append(costly.data(), costly.size());
  if (!costly.empty()) std::sort(places.begin(), places.end());
  Tier<T> tier = pick_rows(range, offset, places);
  for (const Index place : places)
    tier.chance.push_back(std::binary_search(costly.begin(), costly.end(), place) ? 1 : chance);
  return tier;
}

/// A sum of losses: the objective's, or that of a head's members.
template <class T>
struct Term {
  Index rows;
  Index head;                                             // -1 for the objective.
  std::function<Tier<T>(const Query<T>&)> ask_elsewhere;  // Empty if the rows are at hand,
  bool copies_rows;
  RowRange<T> range{};  // and then they are these.
  Workers* workers = nullptr;

  Tier<T> ask(const Query<T>& query) const {
    if (ask_elsewhere) return ask_elsewhere(query);
    const Watch::Phase phase(workers->watch(), &Profile::scans);
    return make_pass(range, 0, query, *workers);
  }
};

}  // namespace tallqp::detail
