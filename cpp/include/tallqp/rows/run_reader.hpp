// Reads many rows a run at a time, on all workers, for passes that sum over them.
#pragma once

#include <algorithm>
#include <array>

#include "tallqp/linalg/compressed_rows.hpp"
#include "tallqp/linalg/run_kernels.hpp"
#include "tallqp/model/assessment.hpp"
#include "tallqp/rows/row_set.hpp"
#include "tallqp/support/subnormals.hpp"
#include "tallqp/support/workers.hpp"

namespace tallqp::detail {

/// Consecutive rows of a source, or else a list of rows. Their places are those in `sides`'
/// vectors.
template <class T>
struct RowRange {
  const Problem<T>* sides;
  Index n;
  Index first;
  Index last;
  const T* const* listed = nullptr;
  bool on_disk = false;  // Then rows that are wanted again are better copied.

  Index size() const { return last - first; }
  const RowSource<T>& source() const { return *sides->G.detail_source(); }
};

template <class T>
class RunReader {
 public:
  explicit RunReader(const RowRange<T>& range) : range_(range) {}

  Index first() const { return first_; }
  Index count() const { return count_; }
  /// Of its stretch, with this run.
  Index rows_left() const { return rest_; }
  const T* row(Index i) const { return rows_[std::size_t(i)]; }
  const T* const* rows() const { return rows_.data(); }
  RowView<T> entries(Index i) const { return {row(i), range_.n}; }
  /// The rows' sides and prices, and the first one's place among them.
  const Problem<T>& sides() const { return *range_.sides; }
  Index place() const { return first_; }
  /// Whether the rows outlive the next `read`.
  bool in_place() const { return in_place_ && !range_.on_disk; }

  void read(Index first, Index last) {
    first_ = first;
    rest_ = last - first;
    count_ = std::min(run_rows, last - first);
    Index known = std::min(run_rows + fetch_ahead, range_.last - first);
    if (range_.listed != nullptr) {
      std::copy_n(range_.listed + first, known, rows_.data());
    } else {
      RowBlock<T> block = range_.source().in_place(first, known);
      in_place_ = block.data != nullptr;
      if (!in_place_) known = count_;
      if (!in_place_) {
        scratch_.resize(known * range_.n);
        range_.source().copy(first, known, scratch_.data());
        block = {scratch_.data(), range_.n};
      }
      for (Index i = 0; i < known; ++i) rows_[std::size_t(i)] = block.row(i);
    }
    std::fill(rows_.begin() + known, rows_.end(), rows_[0]);
  }

  /// These fill whole runs, the places past `count` with other rows' numbers.
  void multiply(const T* x, Run<T>& products) const {
    measure_rows<true, false, T>(rows_.data(), run_rows, range_.n, x, nullptr, products.data(),
                                 nullptr);
  }
  void multiply(const T* x, const T* scale, Run<T>& products, Run<T>& squares) const {
    const SubnormalsAsZero mode(/*results_only=*/true);  // The squares of tails underflow.

    measure_rows<true, true>(rows_.data(), run_rows, range_.n, x, scale, products.data(),
                             squares.data());
  }
  void measure(const T* scale, Run<T>& squares) const {
    measure_rows<false, true, T>(rows_.data(), run_rows, range_.n, nullptr, scale, nullptr,
                                 squares.data());
  }

  void assess(const Run<T>& values, const Run<T>* widths, Assessment<T>& out) const {
    detail::assess(*range_.sides, first_, count_, values, widths, out);
  }

  /// Adds the rows, each times its weight: `exactly`, or with the rounding of one run.
  void add_to(ExactVector<T>& total, const Run<T>& weights, bool exactly) {
    std::array<const T*, run_rows> rows;
    Run<T> factors;
    std::size_t count = 0;
    for (std::uint64_t mask = mask_nonzero(count_, weights); mask != 0; mask &= mask - 1, ++count) {
      rows[count] = rows_[std::size_t(__builtin_ctzll(mask))];
      factors[count] = weights[std::size_t(__builtin_ctzll(mask))];
    }
    if (count == 0) return;
    if (exactly)
      return add_rows_exactly(rows.data(), Index(count), range_.n, factors.data(), total);
    sum_.assign(range_.n, T(0));
    add_rows(rows.data(), Index(count), range_.n, factors.data(), sum_.data());
    total.add(sum_.data(), 1);
  }

 private:
  RowRange<T> range_;
  Index first_ = 0;
  Index count_ = 0;
  Index rest_ = 0;
  bool in_place_ = true;
  std::array<const T*, run_rows + fetch_ahead> rows_{};
  Buffer<T> scratch_;
  Buffer<T> sum_;
};

/// The part of that which the verifier needs, for rows that must not be made dense.
template <class T>
class SparseRunReader {
 public:
  explicit SparseRunReader(const RowRange<T>& range) : range_(range), rows_(range.n) {}

  Index first() const { return first_; }
  Index count() const { return rows_.size(); }
  RowView<T> entries(Index i) const { return rows_[i]; }
  const Problem<T>& sides() const { return *range_.sides; }
  Index place() const { return first_; }

  void read(Index first, Index last) {
    first_ = first;
    rows_.truncate(0);
    for (Index i = first; i < std::min(first + run_rows, last); ++i)
      rows_.push_back(range_.source().entries(i, room_));
  }

  void multiply(const T* x, Run<T>& products) const {
    products.fill(0);
    rows_.multiply(x, products.data());
  }
  void multiply(const T* x, const T* scale, Run<T>& products, Run<T>& squares) const {
    multiply(x, products);
    squares.fill(0);
    for (Index i = 0; i < count(); ++i)
      rows_[i].for_each([&, &sum = squares[std::size_t(i)]](Index j, T entry) {
        sum += square(entry * scale[j]);
      });
  }

  void assess(const Run<T>& values, const Run<T>* widths, Assessment<T>& out) const {
    detail::assess(*range_.sides, first_, count(), values, widths, out);
  }

  void add_to(ExactVector<T>& total, const Run<T>& weights, bool /*exactly*/) {
    for (const Index i : Bits{mask_nonzero(count(), weights)})
      add_row_exactly(rows_[i], weights[std::size_t(i)], total);
  }

 private:
  RowRange<T> range_;
  Index first_ = 0;
  CompressedRows<T> rows_;
  RowRoom<T> room_;
};

/// Calls `visit(reader, part)` for each run. Each stretch of rows has its own copy of `part`; they
/// are returned in order.
template <template <class> class Reader = RunReader, class T, class Part, class Visitor>
ArenaVector<Part> sum_over_runs(const RowRange<T>& range, Workers& workers, const Part& part,
                                const Visitor& visit) {
  constexpr double longest_stretch =
      10 * timing::long_task;  // Limits are heeded between stretches.
  const Index runs = divide_up(range.size(), run_rows);
  const double row =
      std::is_same_v<Reader<T>, SparseRunReader<T>>
          ? timing::sparse_entry * range.source().entries_per_row() + timing::sparse_row
          : timing::streamed_entry * double(range.n) + timing::streamed_row;
  const double cost = 2 * double(range.size()) * row;
  const int lanes = workers.lanes_for(cost);
  const Index count = lanes * (1 + static_cast<Index>(cost / longest_stretch));
  ArenaVector<Part> parts(std::size_t(count), part);
  workers.run(count, lanes, [&](Index index, int) {
    Part own = part;  // Neighbours in the vector would share cache lines.
    Reader<T> reader(range);
    const Index last = std::min(range.first + runs * (index + 1) / count * run_rows, range.last);
    for (Index first = range.first + runs * index / count * run_rows; first < last;
         first += run_rows) {
      reader.read(first, last);
      visit(reader, own);
    }
    parts[std::size_t(index)] = std::move(own);
  });
  return parts;
}

}  // namespace tallqp::detail
