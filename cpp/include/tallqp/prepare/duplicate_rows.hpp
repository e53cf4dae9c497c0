// Merges equal soft rows into one at the sum of their prices. Tables of counts and categories have
// few different rows, and would otherwise put thousands of them on each kink.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>

#include "tallqp/model/candidate.hpp"
#include "tallqp/model/derived_problem.hpp"
#include "tallqp/model/sampled_rows.hpp"
#include "tallqp/rows/run_reader.hpp"
#include "tallqp/support/finite.hpp"

namespace tallqp::detail {

template <class T>
class DuplicateRows final : public DerivedProblem<T> {
  using Base = DerivedProblem<T>;
  using Base::parent_, Base::n_, Base::made_;

 public:
  explicit DuplicateRows(const Model<T>& model) : Base(model) {}

  /// Whether a row seems to have many duplicates, by the pairs of them in a sample.
  static bool are_many(const Model<T>& model) {
    constexpr Index most_rows = 400;    // Their 80,000 pairs show a share of 1e-4.
    constexpr Index least_pairs = 6;    // Fewer may be chance.
    constexpr Index least_copies = 20;  // Copies of a row. Fewer do not repay the hashing.
    DuplicateRows duplicates(model);
    Buffer<T> scratch(model.n());
    const Buffer<Index> sample = sample_rows(model.m(), most_rows);
    for (const Index row : sample) duplicates.find(row, model.source().row(row, scratch.data()));
    const Index pairs = sample.size() - duplicates.counts_.size();
    return pairs >= least_pairs && 2 * pairs * model.m() >= least_copies * square(sample.size());
  }

  /// Takes a pass. False if too many rows differ after all.
  bool merge(const Watch& watch) {
    const Index most_groups =
        std::min<Index>(parent_.m() / 4, std::numeric_limits<std::int32_t>::max());
    RunReader<T> run({&parent_.problem, n_, 0, parent_.m()});
    groups_.resize(parent_.m());
    for (Index first = 0; first < parent_.m(); first += run_rows) {
      watch.poll_at(first + run_rows - 1);
      run.read(first, parent_.m());
      for (Index i = 0; i < run.count(); ++i)
        groups_[first + i] = std::int32_t(find(first + i, run.row(i)));
      if (counts_.size() > most_groups) return false;
    }
    for (Index group = 0; group < counts_.size(); ++group) {
      require_finite_row(entries_of(group), n_, firsts_[group]);
      Limits<T> limits = row_limits(parent_.problem, firsts_[group]);
      limits.above = limits.above.times(T(counts_[group]));
      limits.below = limits.below.times(T(counts_[group]));
      made_.push_row(limits);
    }
    made_.bind(n_);
    return true;
  }

  bool lift_iterate(Candidate<T>& point, double& /*objective*/) const override {
    point.imply_slopes();
    return true;
  }

  /// Equal rows share their multiplier equally. Those for which it is the slope go unlisted.
  void lift(Candidate<T>& point) const override {
    point.spell_out();
    Buffer<T> z(counts_.size(), T(0));
    for (Index k = 0; k < point.rows.size(); ++k)
      z[point.rows[k]] = point.z[k] / T(counts_[point.rows[k]]);
    Buffer<bool> listed(z.size());
    for (Index group = 0; group < z.size(); ++group) {
      const Limits<T> limits = row_limits(parent_.problem, firsts_[group]);
      const ExactSum<T> value = exact_dot(entries_of(group), n_, point.x.data());
      const T slope = limits.slope(-value.minus(limits.lower), value.minus(limits.upper));
      listed[group] = std::abs(z[group] - slope) > few_roundings<T> * std::abs(slope);
    }
    point.imply_slopes();
    for (Index i = 0; i < groups_.size(); ++i) {
      if (listed[groups_[i]]) point.add_row(i, z[groups_[i]]);
    }
  }

 private:
  const T* entries_of(Index group) const { return made_.G.data() + group * n_; }

  std::uint64_t hash(Index row, const T* entries) const {
    // Odd multiples of one large number, so that no product waits for another.
    constexpr std::uint64_t golden = 0x9e3779b97f4a7c15U;
    std::uint64_t sum = 0;
    std::uint64_t factor = golden;
    const auto add = [&](T value) {
      std::uint64_t bits = 0;
      std::memcpy(&bits, &value, sizeof value);
      factor = factor * golden + 2;
      sum += (bits ^ (bits >> 37U)) * factor;
    };
    std::for_each(entries, entries + n_, add);
    for (const auto member : row_vectors<T>) {
      if (!(parent_.problem.*member).empty()) add((parent_.problem.*member)[row]);
    }
    return sum ^ (sum >> 32U);
  }

  bool belongs(Index row, const T* entries, Index group) const {
    const auto agrees = [&](auto member) {
      const VectorView<T> values = parent_.problem.*member;
      return values.empty() || values[row] == values[firsts_[group]];
    };
    return std::memcmp(entries, entries_of(group), bytes_of<T>(n_)) == 0 &&
           std::all_of(row_vectors<T>.begin(), row_vectors<T>.end(), agrees);
  }

  /// The place in the table of the row's group, or the free one where that would be.
  Index& probe(Index row, const T* entries) {
    const auto mask = std::uint64_t(table_.size() - 1);
    for (std::uint64_t place = hash(row, entries);; ++place) {
      Index& group = table_[Index(place & mask)];
      if (group < 0 || belongs(row, entries, group)) return group;
    }
  }

  /// Counts the row in its group, which may be a new one.
  Index find(Index row, const T* entries) {
    constexpr Index least_places = 1024;  // Spares the first few doublings.
    if (2 * counts_.size() >= table_.size()) {
      table_.assign(std::max(least_places, 2 * table_.size()), -1);
      for (Index group = 0; group < counts_.size(); ++group)
        probe(firsts_[group], entries_of(group)) = group;
    }
    Index& group = probe(row, entries);
    if (group < 0) {
      group = counts_.size();
      counts_.push_back(0);
      firsts_.push_back(row);
      made_.G.append(entries, n_);
    }
    ++counts_[group];
    return group;
  }

  Buffer<Index> table_;
  Buffer<std::int32_t> groups_;  // An entry a row.
  // An entry a group.
  Buffer<Index> firsts_;
  Buffer<Index> counts_;
};

}  // namespace tallqp::detail
