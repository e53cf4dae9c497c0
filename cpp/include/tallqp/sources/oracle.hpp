// The rows that an oracle has named, each kept once. A Dask array is such an oracle.
//
// New rows wait until `release`, so that G stays the same under a method that is running.
#pragma once

#include <algorithm>
#include <string_view>
#include <unordered_map>

#include "tallqp/row_batch.hpp"
#include "tallqp/sources/row_source.hpp"
#include "tallqp/support/finite.hpp"

namespace tallqp::detail {

template <class T>
class OracleRows final : public RowSource<T> {
 public:
  /// `oracle` outlives this.
  OracleRows(const RowOracle<T>& oracle, Index n) : RowSource<T>(0, n), oracle_(oracle), n_(n) {}

  RowBlock<T> in_place(Index first, Index /*count*/) const override { return {named(first), n_}; }
  void copy(Index first, Index count, T* out) const override {
    std::copy_n(named(first), count * n_, out);
  }

  /// Calls the oracle at x, and lists the place of each row that it gave.
  const RowBatch<T>& ask(VectorView<T> x, Buffer<Index>& places) {
    batch_ = {};
    oracle_(x, batch_);
    ++rounds_;
    const auto count = static_cast<Index>(batch_.h.size());
    if (static_cast<Index>(batch_.G.size()) != count * n_) {
      refuse("the oracle gave ", batch_.G.size(), " entries for ", count, " rows of ", n_);
    }
    require_finite("the oracle's G", MatrixView<T>(batch_.G.data(), count, n_, n_, 1));
    require_side("the oracle's h", VectorView<T>(batch_.h), T(1));
    places.clear();
    for (Index i = 0; i < count; ++i, ++returned_) {
      places.push_back(keep(batch_.G.data() + i * n_, batch_.h[std::size_t(i)]));
    }
    return batch_;
  }

  /// Makes every row named so far a row of G, and returns their sides.
  VectorView<T> release() {
    this->grow_to(count_named());
    return (released_sides_ = sides_).view();
  }

  // Released rows come first among those named.
  Index count_named() const { return sides_.size(); }
  const T* named(Index place) const { return entries_.data() + place * n_; }
  T side(Index place) const { return sides_[place]; }

  /// The most by which the oracle's arithmetic may differ from exact, as a share of the terms.
  T own_rounding() const { return T(n_ + 2) * epsilon<T>; }

  Index rounds() const { return rounds_; }

  /// Gives a result the released rows, which its multipliers belong to.
  void describe(OracleResult<T>& result) const {
    result.G = Eigen::Map<const Matrix<T>>(named(0), this->rows(), n_);
    result.h = released_sides_.array();
    result.origins.assign(origins_.begin(), origins_.begin() + this->rows());
    result.rounds = rounds_;
  }

 private:
  /// Returns the place of this row, or of the same one with a side as tight.
  Index keep(const T* entries, T side) {
    const std::size_t key =
        std::hash<std::string_view>()({reinterpret_cast<const char*>(entries), bytes_of<T>(n_)});
    const auto [first, last] = places_.equal_range(key);
    const auto known = std::find_if(first, last, [&](const auto& entry) {
      return sides_[entry.second] <= side && std::equal(entries, entries + n_, named(entry.second));
    });
    if (known != last) return known->second;
    places_.emplace(key, count_named());
    for (Index j = 0; j < n_; ++j) entries_.push_back(entries[j]);
    sides_.push_back(side);
    origins_.push_back(returned_);
    return count_named() - 1;
  }

  const RowOracle<T>& oracle_;
  Index n_;
  RowBatch<T> batch_;
  Buffer<T> entries_;
  Buffer<T> sides_;
  Buffer<T> released_sides_;
  Buffer<Index> origins_;  // Each row's place among all that the oracle returned.
  std::unordered_multimap<std::size_t, Index> places_;
  Index returned_ = 0;
  Index rounds_ = 0;
};

}  // namespace tallqp::detail
