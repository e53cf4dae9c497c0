// Reads a run of rows once for many problems that share them.
#pragma once

#include <array>

#include "tallqp/linalg/transposed_run.hpp"
#include "tallqp/model/batch.hpp"
#include "tallqp/rows/run_reader.hpp"

namespace tallqp::detail {

template <class T>
class SharedRunReader {
 public:
  explicit SharedRunReader(const RowRange<T>& range)
      : run_(range), n_(range.n), columns_(run_rows * range.n) {}

  // As for a `RunReader`.
  Index first() const { return run_.first(); }
  Index count() const { return run_.count(); }
  Index rows_left() const { return run_.rows_left(); }
  const T* row(Index i) const { return run_.row(i); }
  RowView<T> entries(Index i) const { return run_.entries(i); }
  const Problem<T>& sides() const { return sides_; }
  Index place() const { return 0; }
  bool in_place() const { return run_.in_place(); }

  void read(Index first, Index last) {
    run_.read(first, last);
    transpose_run(run_.rows(), n_, columns_.data());
  }

  /// Gives the run the sides and prices of a problem, which has this entry's arrays.
  void turn_to(const Problem<T>& problem, const BatchEntry<T>& entry) {
    for (std::size_t k = 0; k < factored_.size(); ++k) {
      const VectorView<T> all = problem.*row_vectors<T>[k];
      const T* values = all.empty() ? nullptr : all.data() + first();
      for (std::size_t byte = 0; values != nullptr && byte < sizeof(Run<T>); byte += cache_line)
        prefetch_at(values, sizeof(Run<T>) + byte);
      if (values != nullptr && entry.factor(k, first()) != 1) {
        const Index factored = std::min(count(), entry.factored_rows - first());
        vectorised(0, [&, factor = entry.factors[k]](auto) TALLQP_KERNEL {
          T* __restrict products = factored_[k].data();
          for (Index i = 0; i < factored; ++i) products[i] = factor * values[i];
        });
        std::copy(values + factored, values + count(), factored_[k].data() + factored);
        values = factored_[k].data();
      }
      sides_.*row_vectors<T>[k] = {values, all.empty() ? 0 : count()};
    }
  }

  /// Asks for a share of the next run's rows. They arrive while this one is in use.
  TALLQP_KERNEL void prefetch(Index part, Index parts) const {
    if (!in_place() || count() < 2) return;
    const auto step = std::uintptr_t(row(1) - row(0)) * sizeof(T);
    for (Index i = count() * part / parts; i < count() * (part + 1) / parts; ++i) {
      for (std::size_t byte = 0; byte < bytes_of<T>(n_); byte += cache_line)
        prefetch_at(row(i), run_rows * step + byte);
    }
  }

  /// With the columns from `first` on.
  void multiply(const T* x, Run<T>& products, Index first = 0) const {
    multiply_columns<false>(&columns_[first * run_rows], n_ - first, x, products.data());
  }
  void measure(const T* scale, Run<T>& squares) const {
    multiply_columns<true>(columns_.data(), n_, scale, squares.data());
  }

  void assess(const Run<T>& values, const Run<T>* widths, Assessment<T>& out) const {
    detail::assess(sides_, 0, count(), values, widths, out);
  }

  void add_to(LaneSums<T>& sums, const Run<T>& weights, bool exactly) const {
    exactly ? sums.add_precisely(columns_.data(), weights.data())
            : sums.add(columns_.data(), weights.data());
  }

 private:
  RunReader<T> run_;
  Index n_;
  Buffer<T> columns_;
  Problem<T> sides_;
  std::array<Run<T>, BatchEntry<T>::vectors> factored_{};
};

}  // namespace tallqp::detail
