// What the solutions of a row of like problems say of the next one.
#pragma once

#include <algorithm>
#include <utility>

#include "tallqp/losses/ladder.hpp"

namespace tallqp::detail {

/// Which rows a pass keeps, and how those are smoothed at first. It serves points near its own.
template <class T>
struct Aim {
  Query<T> query;
  T kept = 0;
  T count = 0;  // Of the rows within that first `width`.
  T width = 0;

  T radius() const { return std::min(query.inside, query.outside); }
};

template <class T>
class SolutionPath {
 public:
  /// In a `RowMetric`, far fewer rows than the usual band will mostly do.
  static constexpr T least_band_share = 0.4;

  Aim<T> aim;                       // The last that was made for a point of this path.
  T band_share = least_band_share;  // What the last searches have needed of the usual band.

  bool empty() const { return last_.empty(); }

  Buffer<T> next() const {
    Buffer<T> x = last_;
    if (!move_.empty()) x.array() += ratio_ * move_.array();
    return x;
  }

  /// Starts at the last solution of another path, which is not the one before this one's first
  /// unless it `adjoins`.
  void branch_from(const SolutionPath& other, bool adjoins) {
    *this = other;
    move_.clear();
    is_apart_ = !adjoins || empty();
  }

  void add(const Buffer<T>& x, const Ladder<T>& ladder) {
    // For independent solutions, the mean of the last two is best.
    constexpr T least_ratio = -0.5;
    constexpr T most_ratio = 1.25;  // Steps grow slowly if at all.
    if (!std::exchange(is_apart_, false)) {
      Buffer<T> move;
      move = x.array() - last_.array();
      if (const T before = move_.empty() ? 0 : ladder.product(move_, move_); before > 0)
        ratio_ = std::clamp(ladder.product(move, move_) / before, least_ratio, most_ratio);
      move_.swap(move);
    }
    last_ = x;
  }

 private:
  Buffer<T> last_;
  Buffer<T> move_;  // To there from the solution before.
  T ratio_ = 0;     // Of that move, along the one before it.
  bool is_apart_ = true;
};

}  // namespace tallqp::detail
