// Restates a batch whose shared rows have many copies as a batch on the different rows alone. Equal
// rows with equal sides cost what one does at the sum of their prices, so the two have the same
// optimality conditions.
#pragma once

#include <array>
#include <utility>

#include "tallqp/model/batch.hpp"
#include "tallqp/prepare/budgets.hpp"
#include "tallqp/prepare/linear_solver.hpp"
#include "tallqp/prepare/row_groups.hpp"
#include "tallqp/verify/bulk.hpp"

namespace tallqp::detail {

template <class T>
class MergedFits : Immovable {
 public:
  explicit MergedFits(const Batch<T>& batch)
      : batch_(batch), unpriced_(batch.shared), groups_(unpriced_) {
    for (std::size_t k = first_price; k < vectors; ++k) unpriced_.*row_vectors<T>[k] = {};
  }

  /// Takes a pass, if the problems suit. False if they do not.
  bool merge(const Options<T>& options, const Watch& watch) {
    try {
      if (!suits(options) || !groups_.find_all(watch)) return false;
    } catch (const InvalidInput&) {
      return false;  // Each problem will name it.
    }
    merged_.count = batch_.count;
    merged_.shared = batch_.shared;
    merged_.shared.G = row_major_view(groups_.entries, batch_.shared.G.cols());
    for (std::size_t k = 0; k < vectors; ++k) {
      VectorView<T>& all = merged_.shared.*row_vectors<T>[k];
      if (all.empty()) continue;
      if (k >= first_price) shared_[k] = sum_prices(all);
      for (Index group = 0; group < groups_.size() && k < first_price; ++group)
        shared_[k].push_back(all[groups_.firsts[group]]);
      all = shared_[k].view();
    }
    merged_.fill = [this](Index k, BatchEntry<T>& entry) {
      batch_.fill(k, entry);
      entry.multiply_out();
      merge_prices(entry.own, entry.room);
    };
    return true;
  }

  const Batch<T>& merged() const { return merged_; }

  /// Gives an optimum of merged problem k the rows of the original. Equal rows share a multiplier
  /// in proportion to their prices. Returns the rows that it lists, if the batch lists them.
  Buffer<Index> lift(Index k, Result<T>& result) const {
    BatchEntry<T> entry;
    batch_.fill(k, entry);
    entry.multiply_out();
    Problem<T> whole = batch_.shared;
    replace_given(whole, entry.own);
    std::array<Buffer<T>, vectors> room;
    merge_prices(entry.own, room);
    Problem<T> merged = merged_.shared;
    replace_given(merged, entry.own);

    Buffer<Index> rows = rows_of(batch_.lists_multipliers ? groups_to_list(merged, result)
                                                          : Buffer<bool>(groups_.size(), true));
    Vector<T> of_groups = std::exchange(result.z, Vector<T>(rows.size()));
    const Vector<T> violations =
        std::exchange(result.violations, Vector<T>(batch_.lists_multipliers ? 0 : rows.size()));
    const std::array prices = {prices_of(whole, false), prices_of(whole, true)};
    const std::array totals = {prices_of(merged, false), prices_of(merged, true)};
    for (Index place = 0; place < rows.size(); ++place) {
      const Index group = groups_.of_row[rows[place]];
      const std::size_t side = of_groups[group] > 0 ? 1 : 0;
      const T price = prices[side].empty() ? infinity<T> : prices[side][rows[place]];
      T& z = result.z[place] = 0;
      // A hard side's multiplier goes to the first row that has it.
      if (price >= absent_side<T>)
        std::swap(z, of_groups[group]);
      else if (price > 0)
        z = of_groups[group] * (price / totals[side][group]);
      if (!batch_.lists_multipliers) result.violations[place] = z != 0 ? violations[group] : 0;
    }
    return rows;
  }

 private:
  static constexpr std::size_t vectors = BatchEntry<T>::vectors;

  /// Losses of one form add up by their prices.
  static bool has_one_form(const Problem<T>& problem) {
    return problem.max_slope.empty() &&
           has_curved_losses(problem) ==
               (problem.penalty.size() + problem.penalty_lower.size() == 0);
  }

  /// Of a side, in a problem whose losses have one form. Empty if it is hard.
  static VectorView<T> prices_of(const Problem<T>& problem, bool upper) {
    return penalties_of(problem, upper)[has_curved_losses(problem) ? 1 : 0];
  }

  bool suits(const Options<T>& options) const {
    constexpr Index least_copies = 5;  // Of a row. With fewer, shared passes gain as much.
    BatchEntry<T> entry;
    batch_.fill(0, entry);
    Problem<T> first = batch_.shared;
    replace_given(first, entry.own);
    if (!entry.own.G.empty() || entry.has_sides() || !first.budgets.empty() || !has_one_form(first))
      return false;
    validate_shapes(first);
    if (chooses_sparse<T>(first, nullptr, options) ||
        !RowGroups<T>::have_copies(unpriced_, least_copies))
      return false;
    validate_values(unpriced_, first.q.size());  // NaN equals nothing, and would clog the hashing.
    const typename BatchEntry<T>::Shape shape = entry.shape();
    for (Index k = 1; k < batch_.count; ++k) {
      entry.own = {};
      batch_.fill(k, entry);
      if (entry.shape() != shape) return false;
    }
    return true;
  }

  /// A malformed price spoils its sum, so that the merged problem is refused too.
  Buffer<T> sum_prices(VectorView<T> prices) const {
    Buffer<T> sums(groups_.size(), T(0));
    for (Index i = 0; i < prices.size(); ++i) {
      const T price = prices[i] < absent_side<T> ? prices[i] : infinity<T>;
      sums[groups_.of_row[i]] += prices[i] >= 0 ? price : -infinity<T>;
    }
    return sums;
  }

  void merge_prices(Problem<T>& own, std::array<Buffer<T>, vectors>& room) const {
    for (std::size_t k = first_price; k < vectors; ++k) {
      VectorView<T>& prices = own.*row_vectors<T>[k];
      if (!prices.empty()) prices = (room[k] = sum_prices(prices)).view();
    }
  }

  /// Those that rounding could put on either side of a kink, and those whose multiplier is not
  /// their slope.
  Buffer<bool> groups_to_list(const Problem<T>& merged, const Result<T>& result) const {
    Candidate<T> point;
    point.x = result.x.array();
    RowValues<T> clear(groups_.size());
    Workers workers;
    const Bulk<T> bulk = sum_bulk<RunReader, T>({&merged, point.x.size(), 0, groups_.size()}, point,
                                                {}, 1, &clear, workers);
    Buffer<bool> listed;
    listed = (result.z - clear.z).array().abs() > few_roundings<T> * clear.z.array().abs();
    for (const Index group : bulk.doubtful) listed[group] = true;
    return listed;
  }

  Buffer<Index> rows_of(const Buffer<bool>& groups) const {
    Buffer<Index> rows;
    for (Index i = 0; i < groups_.of_row.size(); ++i) {
      if (groups[groups_.of_row[i]]) rows.push_back(i);
    }
    return rows;
  }

  const Batch<T>& batch_;
  Problem<T> unpriced_;
  RowGroups<T> groups_;
  std::array<Buffer<T>, vectors> shared_;  // The merged problems' `row_vectors`.
  Batch<T> merged_;
};

}  // namespace tallqp::detail
