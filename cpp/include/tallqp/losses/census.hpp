// Roughly how many rows lie within each distance of their kinks, on either side.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>
#include <cstring>

#include "tallqp/support/numbers.hpp"

namespace tallqp::detail {

/// The distances before and beyond a kink that count as near.
template <class T>
struct Window {
  T inside;
  T outside;

  T radius() const { return std::min(inside, outside); }
  bool holds(T distance) const { return std::min(distance >= -inside, distance <= outside); }
  Window at_least(T radius) const { return {std::max(inside, radius), std::max(outside, radius)}; }
};

/// A histogram over the leading bits of a float.
template <class T>
class Census {
 public:
  void add(T distance, T weight) {
    const auto size = static_cast<float>(std::min(std::abs(distance), T(huge_float)));
    counts_[distance > 0][bin_of(size)] += float(weight);
  }

  T outside() const { return count_within(1, infinity<T>); }
  T inside() const { return count_within(0, infinity<T>); }
  T within(Window<T> window) const {
    return count_within(0, window.inside) + count_within(1, window.outside);
  }
  T within(T radius) const { return within({radius, radius}); }

  /// The same distance on both sides; that of the furthest row if there are fewer.
  T radius_for(T count) const {
    return find(count, [&](std::size_t bin) { return counts_[0][bin] + counts_[1][bin]; }, false);
  }

  /// The same, but not so small that rows which tie on their kinks make it zero. A few outliers
  /// must not make most rows look like ties.
  T width_for(T count) const {
    constexpr T most = 0.9;  // A quantile, which outliers leave alone.
    const T all = inside() + outside();
    T least = radius_for((1 - negligible_share<T>)*all) * negligible_share<T>;
    if (const T usual = radius_for(most * all); usual > edge(1)) least = std::min(least, usual);
    const T width = std::max(radius_for(count), least * count / all);
    return width > edge(1) ? width : 1;
  }

  /// Half on each side. A side with fewer is taken whole.
  Window<T> window_for(T count) const {
    return {find(
                count / 2, [&](std::size_t bin) { return counts_[0][bin]; }, true),
            find(count / 2, [&](std::size_t bin) { return counts_[1][bin]; }, true)};
  }

 private:
  static constexpr unsigned dropped_bits = 21;  // Four bins to each power of two.
  static constexpr std::size_t bins = std::size_t{1} << (31 - dropped_bits);
  // Rows further off have no kink at all.
  static constexpr auto beyond_all = float(absent_side<double>);

  static std::size_t bin_of(float size) {
    std::uint32_t bits = 0;
    std::memcpy(&bits, &size, sizeof bits);
    return bits >> dropped_bits;
  }

  static T edge(std::size_t bin) {
    const auto bits = std::uint32_t(bin << dropped_bits);
    float size = 0;
    std::memcpy(&size, &bits, sizeof size);
    return size;
  }

  T count_within(std::size_t side, T radius) const {
    const auto size = static_cast<float>(std::min(radius, T(huge_float)));
    const std::size_t last = bin_of(size);
    T count = counts_[side][last] *
              (radius > size ? 1 : (size - edge(last)) / (edge(last + 1) - edge(last)));
    for (std::size_t bin = 0; bin < last; ++bin) count += counts_[side][bin];
    return count;
  }

  template <class Count>
  T find(T wanted, const Count& count_in, bool open_ended) const {
    T furthest = edge(1);
    for (std::size_t bin = 0; bin < bin_of(beyond_all); ++bin) {
      const T count = count_in(bin);
      if (count > wanted)
        return std::max(edge(1), edge(bin) + (edge(bin + 1) - edge(bin)) * wanted / count);
      if (count > 0) furthest = edge(bin + 1);
      wanted -= count;
    }
    return open_ended ? beyond_all : furthest;
  }

  std::array<std::array<float, bins>, 2> counts_{};
};

}  // namespace tallqp::detail
