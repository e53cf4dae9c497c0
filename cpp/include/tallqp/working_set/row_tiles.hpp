// Copies of some rows of G as unit rows in float, side by side in tiles. Finding the most violated
// then costs a fraction of a product with G's own rows.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>

#include "tallqp/model/model.hpp"
#include "tallqp/support/finite.hpp"

namespace tallqp::detail {

template <class T>
class RowTiles {
 public:
  explicit RowTiles(const Model<T>& model) : model_(model), n_(model.n()) {}

  /// Holds `rows`, of which those before place `first` are held already. The others have no limits
  /// yet. Throws if one is not finite.
  void copy(const Buffer<Index>& rows, Index first) {
    const Index count = rows.size();
    const Index padded = round_up(count, tile);
    entries_.resize(padded * n_);
    entries_.range(std::max(round_up(first, tile), padded - tile) * n_, padded * n_) = 0;
    scales_.resize(padded);
    for (Buffer<float>* values : {&lower_, &upper_, &excess_}) values->resize(padded);
    lower_.range(first, padded) = -infinity<float>;
    upper_.range(first, padded) = infinity<float>;
    const RowBlock<T> block = model_.source().in_place(0, model_.m());
    if (block.data == nullptr) scratch_.resize(group * n_);
    for (Index start = first / group * group; start < count; start += group) {
      std::array<const T*, group> sources{};
      for (Index r = 0; r < group; ++r) {
        const Index row = rows[std::min(start + r, count - 1)];
        sources[std::size_t(r)] = block.data != nullptr
                                      ? block.row(row)
                                      : model_.source().row(row, scratch_.data() + r * n_);
      }
      if (transpose(sources.data(), start)) continue;
      for (Index r = 0; r < group; ++r) {
        copy_with_care(sources[std::size_t(r)], rows[std::min(start + r, count - 1)], start + r);
      }
    }
  }

  /// What turns a row into a unit row, roughly; zero if it has no direction.
  T scale(Index place) const { return scales_[place]; }

  void limit(Index place, const Limits<T>& limits) {
    // A row without a direction is left to the verifier.
    if (scales_[place] == 0) return;
    lower_[place] = static_cast<float>(limits.lower * scales_[place]);
    upper_[place] = static_cast<float>(limits.upper * scales_[place]);
  }

  /// Sets each row's `excess` over its limits, and returns the place of the largest.
  Index price(const Buffer<T>& scaled_x) {
    const SubnormalsAsZero mode;
    point_ = scaled_x.array().template cast<float>();
    return vectorised(bytes_of<T>(n_),
                      [&](auto width) TALLQP_KERNEL { return price_with<width.value>(); });
  }

  Buffer<float>& excess() { return excess_; }

 private:
  static constexpr Index tile = 32;  // Rows: two vectors of the widest kind.
  static constexpr Index group = 4;  // Rows that are copied together.

  float* entries_of(Index place) {
    return entries_.data() + place / tile * tile * n_ + place % tile;
  }

  /// False if a row is zero, not finite, or beyond float's range.
  bool transpose(const T* const* rows, Index start) {
    const SubnormalsAsZero mode;
    return vectorised(0, [rows, n = n_, out = entries_of(start), scales = scales_.data() + start,
                          column_scale = model_.column_scale.data()](auto) TALLQP_KERNEL {
      using Wide = Lanes<T, int(bytes_of<T>(group))>;
      using F = Lanes<float, sizeof(Eigen::Array4f)>;
      F::Pack squares{};
      for (Index j = 0; j < n; ++j) {
        const typename Wide::Pack column = {rows[0][j], rows[1][j], rows[2][j], rows[3][j]};
        const auto entries = __builtin_convertvector(column * column_scale[j], F::Pack);
        F::store(out + j * tile, entries);
        squares += entries * entries;
      }
      const bool in_range = F::sum(squares) < huge_float && F::min(squares) > 1 / huge_float;
      if (!in_range) return false;
      float inverses[group];
      F::store(inverses, squares);
      Eigen::Map<Eigen::Array4f> view(inverses);
      view = view.sqrt().inverse();
      F::Pack factors;
      F::load(factors, inverses);
      Wide::store(scales, __builtin_convertvector(factors, typename Wide::Pack));
      for (Index j = 0; j < n; ++j) {
        F::Pack entries;
        F::load(entries, out + j * tile);
        F::store(out + j * tile, entries * factors);
      }
      return true;
    });
  }

  void copy_with_care(const T* row, Index index, Index place) {
    require_finite_row(row, n_, index);
    const T inverse = 1 / scaled_norm(row, model_.column_scale.data(), n_);
    scales_[place] = inverse < infinity<T> ? inverse : 0;
    for (Index j = 0; j < n_; ++j) {
      const T entry = row[j] * scales_[place] * model_.column_scale[j];
      entries_of(place)[j * tile] = static_cast<float>(entry);
    }
  }

  template <int Bytes>
  TALLQP_KERNEL Index price_with() {
    using F = Lanes<float, Bytes>;
    using Places = typename Lanes<std::int32_t, Bytes>::Pack;
    constexpr int packs = tile / F::count;
    typename F::Pack best = typename F::Pack{} - infinity<float>;
    Places best_first{};
    const float* column = entries_.data();
    for (Index start = 0; start < excess_.size(); start += tile) {
      typename F::Pack sums[packs] = {};
      typename F::Pack entries;
      for (Index j = 0; j < n_; ++j, column += tile) {
#pragma GCC unroll 8
        for (int k = 0; k < packs; ++k) {
          F::load(entries, column + k * F::count);
          sums[k] += entries * point_[j];
        }
      }
#pragma GCC unroll 8
      for (int k = 0; k < packs; ++k) {
        const Index first = start + k * F::count;
        F::load(entries, upper_.data() + first);
        const typename F::Pack above = sums[k] - entries;
        F::load(entries, lower_.data() + first);
        const typename F::Pack below = entries - sums[k];
        const typename F::Pack excess = above > below ? above : below;
        F::store(excess_.data() + first, excess);
        best_first = excess > best ? Places{} + std::int32_t(first) : best_first;
        best = excess > best ? excess : best;
      }
    }
    Index lane = 0;
    for (Index k = 1; k < F::count; ++k) lane = best[k] > best[lane] ? k : lane;
    return best_first[lane] + lane;
  }

  const Model<T>& model_;
  Index n_;
  Buffer<float> entries_;
  Buffer<T> scales_;
  Buffer<float> lower_;
  Buffer<float> upper_;
  Buffer<float> excess_;
  Buffer<float> point_;
  Buffer<T> scratch_;
};

}  // namespace tallqp::detail
