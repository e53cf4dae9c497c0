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
  uniform,     // Keeps rows at random.
  importance,  // The same, but influential rows more often, which takes reading them all.
  narrow,      // Keeps the rows near a kink or a hard side at x, and folds the others.
  audit,       // Keeps the rows that the verifier has to see at x, and sums the others for it.
};

template <class T>
struct Query {
  Pass pass = Pass::uniform;
  Buffer<T> metric;       // A row's norm is that of its entries times these.
  VectorView<T> squares;  // If not empty, the rows' squared norms in place of those.

  T rate = 0;  // The chance of an ordinary row.
  // A row's influence is its norm times these and its linear and its quadratic price. It is
  // about 1.
  T per_linear = 0;
  T per_quadratic = 0;
  // Only the rows between these are left to chance.
  Index first_by_chance = 0;
  Index last_by_chance = std::numeric_limits<Index>::max() / 2;

  Candidate<T> point;  // Only an audit reads more than x.
  // How many row norms before and beyond its kink a row is still near.
  T inside = 0;
  T outside = 0;
  T long_norm = infinity<T>;  // A longer row is kept wherever it is.
  T share = 0;                // Of the rows. Room for so many is taken at once.

  T radius() const { return std::min(inside, outside); }
  bool is_sure(Index row) const { return row < first_by_chance || row >= last_by_chance; }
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
template <class Reader, class T>
void check_squares(const Reader& run, Index n, Run<T>& squares) {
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
        if (query.is_sure(first) || query.is_sure(first + run.count() - 1))
          drawn |= mask_where(run.count(), [&](std::size_t i) TALLQP_KERNEL {
            return query.is_sure(first + Index(i));
          });
        for (const Index bit : Bits{drawn}) {
          const auto i = std::size_t(bit);
          part.keep(*range.sides, run.first() + bit, first + bit, run.row(bit), false,
                    std::sqrt(squares[i]));
          part.chance.push_back(
              query.is_sure(first + bit)
                  ? 1
                  : chance_of(query, part.row_norm.back(), prices.linear[i], prices.quadratic[i]));
        }
      }));
}

/// Keeps a run's near rows, and folds the others but for their gradient. That is the sum of the
/// rows times the slopes in `at`. `squares` has their squared norms.
template <class Reader, class T>
void narrow_run(const Reader& run, Index offset, const Query<T>& query, const Run<T>& values,
                const Run<T>& squares, Assessment<T>& at, Tier<T>& tier) {
  const auto capped_square = [](T radius) { return std::min(square(radius), T(huge_float)); };
  run.assess(values, nullptr, at);
  const std::uint64_t near = mask_where(
      run.count(), [&, inside = capped_square(query.inside), outside = capped_square(query.outside),
                    long_norm = square(query.long_norm)](std::size_t i) TALLQP_KERNEL {
        // Without a branch, so that it is vectorised.
        const T signed_square = at.distance[i] * std::abs(at.distance[i]);
        const T before = inside * squares[i] + signed_square;
        const T beyond = outside * squares[i] - signed_square;
        return std::max(std::min(before, beyond), squares[i] - long_norm) >= 0;
      });
  if (tier.size() == 0) tier.reserve(run.sides(), Index(query.share * T(run.rows_left())));
  tier.keep_of_run(near, run, offset, squares);
  for (const Index i : Bits{near}) {
    const auto k = std::size_t(i);
    at.total_cost -= at.cost[k];
    at.slope[k] = 0;
  }
  tier.cost.add(at.total_cost);
  if (!has_curved_losses(run.sides())) return;
  for (const Index i : Bits{~near & mask_nonzero(run.count(), at.curvature)})
    tier.hessian.add(run.row(i), tier.n, at.curvature[std::size_t(i)]);
}

template <class T>
Tier<T> narrow_rows(const RowRange<T>& range, Index offset, const Query<T>& query,
                    Workers& workers) {
  Tier<T> blank(range.n);
  blank.origin = query.point.x;
  return join_tiers(sum_over_runs(range, workers, blank, [&](RunReader<T>& run, Tier<T>& part) {
    Run<T> values;
    Run<T> squares;
    Assessment<T> at;
    run.multiply(query.point.x.data(), query.metric.data(), values, squares);
    check_squares(run, range.n, squares);
    if (!query.squares.empty())
      std::copy_n(query.squares.data() + run.first(), run.count(), squares.data());
    narrow_run(run, offset, query, values, squares, at, part);
    run.add_to(part.gradient, at.slope, false);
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

template <class T>
Tier<T> draw_rows_evenly(const RowRange<T>& range, Index offset, const Query<T>& query) {
  const Index first = std::clamp(query.first_by_chance - offset, range.first, range.last);
  const Index last = std::clamp(query.last_by_chance - offset, first, range.last);
  const Buffer<Index> drawn = sample_rows(
      last - first, static_cast<Index>(std::ceil(std::min(query.rate, T(1)) * T(last - first))));
  Buffer<Index> places;
  for (Index place = range.first; place < first; ++place) places.push_back(place);
  for (const Index place : drawn) places.push_back(first + place);
  for (Index place = last; place < range.last; ++place) places.push_back(place);
  Tier<T> tier = pick_rows(range, offset, places);
  for (const Index row : tier.index)
    tier.chance.push_back(query.is_sure(row) ? 1 : T(drawn.size()) / T(last - first));
  return tier;
}

/// On consecutive rows of a source. `offset` is the index in G of the source's first row.
template <class T>
Tier<T> make_pass(const RowRange<T>& range, Index offset, const Query<T>& query, Workers& workers) {
  if (query.pass == Pass::importance) return draw_rows(range, offset, query, workers);
  if (query.pass == Pass::narrow) return narrow_rows(range, offset, query, workers);
  if (query.pass == Pass::audit) return audit_rows(range, offset, query, workers);
  return draw_rows_evenly(range, offset, query);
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
