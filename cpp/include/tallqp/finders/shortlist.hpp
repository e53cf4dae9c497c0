// A small part of G that stands in for the whole between full scans: a fixed sample, and the rows
// that were nearest at the last full scan.
//
// A point that satisfies a random r of m rows violates about nm/r of the rest (Clarkson's bound),
// so with r a few times √(nm) one full scan can list them all.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/finders/scan.hpp"
#include "tallqp/model/model.hpp"
#include "tallqp/model/sampled_rows.hpp"

namespace tallqp::detail {

template <class T>
class Shortlist final : public RowFinder<T> {
 public:
  Shortlist(const Model<T>& model, Scanner<T>& scanner, Workers& workers)
      : model_(model),
        scanner_(scanner),
        workers_(workers),
        part_(static_cast<Index>(2 * std::sqrt(double(model.n()) * double(model.m())))) {}

  /// Estimated nanoseconds for one search.
  double cost() const { return 2 * double(part_) * row_cost(); }

  bool is_started() const { return !entries_.empty(); }
  bool is_refilled() const { return refilled_; }

  void start() {
    const Buffer<Index> sample = sample_rows(model_.m(), part_);
    // The scanner may overshoot its quota by a row.
    if (model_.source().in_place(0, model_.m()).data == nullptr) {
      copies_.resize((2 * part_ + 1) * model_.n());
    }
    append(sample.size(), [&](Index k) { return sample[k]; });
    sampled_ = entries_.size();
  }

  const Buffer<NearRow<T>>& find(VectorView<T> x, T threshold, Index quota,
                                 const RowSet* skip) override {
    const Watch::Phase phase(workers_.watch(), &Profile::scans);
    Buffer<NearRow<T>>& found = this->found_;
    measure(x.data(), entries_.size());
    found.resize(entries_.size());
    Index count = 0;
    for (Index k = 0; k < entries_.size(); ++k) {
      found[count] = {entries_[k].row, slacks_[k]};
      count += Index{slacks_[k] < threshold} * Index{!skip->contains(entries_[k].row)};
    }
    found.resize(count);
    keep_worst_of_runs(quota, found);
    return found;
  }

  /// Scans G for the rows that are nearest to x, or at least below `threshold`.
  void refill(RowFinder<T>& scan, VectorView<T> x, T threshold) {
    measure(x.data(), sampled_);
    const Index rank = std::min(sampled_ * part_ / model_.m(), sampled_ - 1);
    threshold = std::max(threshold, order_statistic(slacks_.data(), sampled_, rank));
    const Buffer<NearRow<T>>& near = scan.find(x, threshold, part_, nullptr);
    entries_.resize(sampled_);
    rows_.resize(sampled_);
    append(std::min(near.size(), part_ + 1), [&](Index k) { return near[k].row; });
    refilled_ = true;
  }

 private:
  struct Entry {
    Index row;
    T lower;
    T upper;
    T inverse_norm;
  };

  double row_cost() const {
    return timing::scattered_entry * double(model_.n()) + timing::scattered_row;
  }

  template <class RowAt>
  void append(Index count, const RowAt& row_at) {
    const Index held = entries_.size();
    entries_.resize(held + count);
    rows_.resize(held + count);
    workers_.split(count, double(count) * (timing::missed_row + double(model_.n())),
                   [&](Index first, Index last, int) {
                     for (Index k = first; k < last; ++k) {
                       if (k + rows_ahead < last) scanner_.prefetch(row_at(k + rows_ahead));
                       fill(held + k, row_at(k));
                     }
                   });
  }

  void fill(Index place, Index index) {
    T* copy = copies_.empty() ? nullptr : copies_.data() + place * model_.n();
    const T* row = model_.source().row(index, copy);
    const T length = scanner_.norm(index, row);
    if (!std::isfinite(length)) require_finite_row(row, model_.n(), index);
    // Rows of zeros are left to the full scans.
    const Limits<T> limits = length > 0 ? row_limits(model_.problem, index) : Limits<T>{};
    entries_[place] = {index, limits.lower, limits.upper, length > 0 ? 1 / length : 1};
    rows_[place] = row;
  }

  void measure(const T* x, Index count) {
    slacks_.resize(count);
    workers_.split(count, double(count) * row_cost(), [&](Index first, Index last, int) {
      const SubnormalsAsZero mode;
      dot_rows<true>(rows_.data() + first, last - first, model_.n(), x, slacks_.data() + first);
      for (Index k = first; k < last; ++k) {
        const Entry& entry = entries_[k];
        slacks_[k] =
            std::min(entry.upper - slacks_[k], slacks_[k] - entry.lower) * entry.inverse_norm;
      }
    });
  }

  const Model<T>& model_;
  Scanner<T>& scanner_;
  Workers& workers_;
  Index part_;
  Index sampled_ = 0;
  bool refilled_ = false;
  Buffer<Entry> entries_;
  Buffer<const T*> rows_;
  Buffer<T> copies_;
  Buffer<T> slacks_;
};

}  // namespace tallqp::detail
