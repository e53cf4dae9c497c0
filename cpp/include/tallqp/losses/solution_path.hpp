// What the solutions of some of a row of like problems say of those between them.
#pragma once

#include <algorithm>
#include <iterator>
#include <map>
#include <utility>

#include "tallqp/losses/ladder.hpp"

namespace tallqp::detail {

/// Which rows a pass keeps, and how those are smoothed at first. It serves points near its own.
template <class T>
struct Aim {
  Query<T> query;
  T error = 0;  // Of a point, which it has room for.
  T count = 0;  // Of the rows within that first `width`.
  T width = 0;
};

/// A solution, or a guess of one, with what a search for it needs. Errors are distances of a
/// ladder.
template <class T>
struct PathPoint {
  /// In a `RowMetric`, far fewer rows than the usual band will mostly do.
  static constexpr T least_band_share = 0.4;

  Buffer<T> x;
  /// That which a guess is expected to have, or which a solution's guess had.
  T error = infinity<T>;
  /// That of a sample as large as all rows. The solutions for random weights differ by as much.
  T standard_error = 0;
  Aim<T> aim;
  T band_share = least_band_share;  // Of the usual band.

  /// About the most by which solutions for random weights differ.
  T noise() const { return T(1.5) * standard_error; }
};

template <class T>
class SolutionPath {
 public:
  void add(Index k, PathPoint<T> point) {
    solved_.emplace(k, Solved{std::move(point), Index(solved_.size())});
  }

  /// It has no x unless there are solutions on both sides.
  PathPoint<T> guess(Index k, const Ladder<T>& ladder) const {
    const auto right = solved_.lower_bound(k);
    if (right == solved_.begin() || right == solved_.end()) return {};
    const auto left = std::prev(right);
    const T t = T(k - left->first) / T(right->first - left->first);
    PathPoint<T> point = (2 * t <= 1 ? left : right)->second.point;
    point.band_share = std::max(left->second.point.band_share, right->second.point.band_share);
    point.x = interpolate(left, right, t, ladder);
    point.error = expected_error(left->second, right->second, ladder);
    return point;
  }

 private:
  struct Solved {
    PathPoint<T> point;
    Index turn;
  };
  using Place = typename std::map<Index, Solved>::const_iterator;

  /// By Catmull and Rom's cubic, or at the ends by a parabola.
  Buffer<T> interpolate(Place left, Place right, T t, const Ladder<T>& ladder) const {
    const auto rise = [&](Place from, Place to) {
      Buffer<T> values;
      values = (to->second.point.x.array() - from->second.point.x.array()) *
               (T(right->first - left->first) / T(to->first - from->first));
      return values;
    };
    const Buffer<T> chord = rise(left, right);
    const bool has_earlier = left != solved_.begin();
    const bool has_later = std::next(right) != solved_.end();
    // By how much the tangent at each end differs from the chord.
    Buffer<T> at_left;
    Buffer<T> at_right;
    at_left = rise(has_earlier ? std::prev(left) : left, right).array() - chord.array();
    at_right = rise(left, has_later ? std::next(right) : right).array() - chord.array();
    // As in Fritsch and Carlson's rule: a path that comes to rest must not seem to swing on.
    const T most = ladder.length_of(chord);
    for (Buffer<T>* bend : {&at_left, &at_right}) {
      if (const T length = ladder.length_of(*bend); length > most) bend->array() *= most / length;
    }
    if (!has_earlier) at_left = -at_right.array();
    if (!has_later) at_right = -at_left.array();
    Buffer<T> x;
    x = left->second.point.x.array() + t * chord.array() +
        t * (1 - t) * ((1 - t) * at_left.array() - t * at_right.array());
    return x;
  }

  /// The later neighbour was guessed across twice the gap. Along a curve this guess is better than
  /// that one, and where it was off by as much as the two differ, it is not.
  static T expected_error(const Solved& left, const Solved& right, const Ladder<T>& ladder) {
    constexpr T least_ratio = 0.5;    // A kink in the path allows no better.
    constexpr T unknown_share = 0.3;  // Of the span, by which a path bends.
    const T span = ladder.distance(left.point.x, right.point.x);
    const PathPoint<T>& later = (left.turn > right.turn ? left : right).point;
    if (later.error == infinity<T>)
      return std::max(std::min(span, later.noise()), unknown_share * span);
    return later.error < span ? later.error * std::max(later.error / span, least_ratio) : span;
  }

  std::map<Index, Solved> solved_;
};

}  // namespace tallqp::detail
