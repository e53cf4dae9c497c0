// Convex functions of one number that are linear or quadratic piece by piece, and infinite outside
// an interval. Sides, bounds and losses are all of this kind, and so is what eliminating a variable
// makes of them.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "tallqp/support/numbers.hpp"

namespace tallqp::detail {

/// a + b, or zero if that is no more than the rounding which a few steps leave in them. What is
/// left of 0.3 − 3·0.1 would pass for a cost or a side of its own, in units of its own.
inline double sum_or_zero(double a, double b) {
  const double sum = a + b;
  return std::abs(sum) < few_roundings<double> * std::abs(a) ? 0 : sum;
}

struct Interval {
  double lower;
  double upper;

  bool empty() const { return lower > upper; }
  double nearest(double value) const { return std::min(std::max(value, lower), upper); }
  /// The value itself if both are infinite.
  double nearer_end(double value) const {
    const double end = value - lower <= upper - value ? lower : upper;
    return std::isfinite(end) ? end : value;
  }
  Interval meet(const Interval& other) const {
    return {std::max(lower, other.lower), std::min(upper, other.upper)};
  }
};

class Piecewise {
  static constexpr double inf = infinity<double>;

 public:
  /// From `start` on, the derivative at r is slope + curvature·r.
  struct Piece {
    double start;
    double slope;
    double curvature;

    double slope_at(double r) const { return curvature == 0 ? slope : slope + curvature * r; }
  };

  /// The most pieces of an operand. A conjugate may double them, and a convolution takes two.
  static constexpr int most_pieces = 24;

  /// Leaves the pieces as they are, since clearing them would outlast most operations.
  Piecewise() {}  // NOLINT(modernize-use-equals-default)
  Piecewise(const Piece* pieces, int count, double end, double anchor, double value)
      : count_(count), end_(end), anchor_(anchor), value_(value) {
    for (int k = 0; k < count; ++k) (*this)[k] = pieces[k];
  }
  Piecewise(const Piecewise& other) { *this = other; }
  ~Piecewise() = default;
  Piecewise& operator=(const Piecewise& other) {
    if (this == &other) return *this;
    count_ = other.count_;
    end_ = other.end_;
    anchor_ = other.anchor_;
    value_ = other.value_;
    for (int k = 0; k < count_; ++k) (*this)[k] = other[k];
    return *this;
  }

  /// slope·r + ½·curvature·r² on an interval.
  static Piecewise on(Interval domain, double slope = 0, double curvature = 0) {
    const Piece piece{domain.lower, slope, curvature};
    const double anchor = domain.nearest(0);
    return {&piece, 1, domain.upper, anchor, anchor * (slope + curvature * anchor / 2)};
  }

  int size() const { return count_; }
  const Piece& operator[](int k) const { return pieces_[std::size_t(k)]; }
  Piece& operator[](int k) { return pieces_[std::size_t(k)]; }
  const Piece& last() const { return (*this)[count_ - 1]; }
  double end_of(int k) const { return k + 1 < count_ ? (*this)[k + 1].start : end_; }
  Interval domain() const { return {(*this)[0].start, end_}; }

  /// A point of the domain whose value is known. It lies near the least, so that no digits cancel.
  double anchor() const { return anchor_; }
  double value() const { return value_; }

  bool is_linear() const { return count_ == 1 && last().curvature == 0; }
  bool is_point() const { return (*this)[0].start == end_; }
  /// Whether it only says where r may lie.
  bool is_flat() const { return (is_linear() && last().slope == 0) || is_point(); }

  /// All the slopes that it has. They are infinite at an end of the domain.
  Interval slopes() const {
    const Piece& first = (*this)[0];
    return {first.start > -inf ? -inf : first.slope_at(-inf),
            end_ < inf ? inf : last().slope_at(inf)};
  }

  /// Whether it never falls as r moves in a direction, 1 or -1.
  bool rises_towards(double direction) const {
    return direction > 0 ? slopes().lower >= 0 : slopes().upper <= 0;
  }

  Interval slopes_at(double r) const {
    int k = 0;
    while (k + 1 < count_ && (*this)[k + 1].start <= r) ++k;
    Interval range{(*this)[k].slope_at(r), (*this)[k].slope_at(r)};
    if (r <= (*this)[k].start) range = k == 0 ? Interval{-inf, range.upper} : joint(k);
    if (r >= end_) range.upper = inf;
    return range;
  }

  /// The slopes before and after the start of piece k > 0. A step of rounding size is none, and a
  /// linear piece knows the slope best.
  Interval joint(int k) const {
    const Piece& before = (*this)[k - 1];
    const Piece& after = (*this)[k];
    const Interval raw{before.slope_at(after.start), after.slope_at(after.start)};
    const double size = std::abs(before.slope) + std::abs(after.slope) +
                        (before.curvature + after.curvature) * std::abs(after.start);
    if (raw.upper - raw.lower > rounding<double> * size) return raw;
    const double slope = before.curvature == 0 ? raw.lower : raw.upper;
    return {slope, slope};
  }

  /// The points that have this slope, or the nearest that it has, up to rounding.
  Interval places_of(double slope) const {
    slope = slopes().nearest(slope);
    const double noise = std::isfinite(slope) ? sum_noise<double> * std::abs(slope) : 0;
    const auto within = [&](int k, double if_linear) {
      const Piece& piece = (*this)[k];
      if (piece.curvature == 0) return if_linear;
      return Interval{piece.start, end_of(k)}.nearest((slope - piece.slope) / piece.curvature);
    };
    int first = 0;
    while (first < count_ && (*this)[first].slope_at(end_of(first)) < slope - noise) ++first;
    int final = count_ - 1;
    while (final >= 0 && (*this)[final].slope_at((*this)[final].start) > slope + noise) --final;
    const double lower = first < count_ ? within(first, (*this)[first].start) : end_;
    const double upper = final >= 0 ? within(final, end_of(final)) : (*this)[0].start;
    return {std::min(lower, upper), std::max(lower, upper)};
  }

  /// One of them, which is finite.
  double place_of(double slope) const {
    const double place = places_of(slope).nearest(anchor_);
    return std::isfinite(place) ? place : anchor_;
  }

  double operator()(double r) const {
    const Interval path{std::min(r, anchor_), std::max(r, anchor_)};
    double rise = 0;
    for (int k = 0; k < count_ && r != anchor_; ++k) {
      const Interval part = path.meet({(*this)[k].start, end_of(k)});
      if (part.lower < part.upper)
        rise += (part.upper - part.lower) * (*this)[k].slope_at(part.lower / 2 + part.upper / 2);
    }
    return value_ + (r > anchor_ ? rise : -rise);
  }

  // Building one: `append` from left to right, then `close`, then `pin`.

  void append(Piece piece) {
    if (count_ > 0 && piece.start <= last().start) piece.start = (*this)[--count_].start;
    if (count_ > 0 && piece.slope == last().slope && piece.curvature == last().curvature) return;
    TALLQP_ASSERT(count_ < int(pieces_.size()));
    (*this)[count_++] = piece;
  }

  void close(double end) {
    while (count_ > 1 && last().start >= end) --count_;
    end_ = std::max(end, (*this)[0].start);
  }

  void pin(double anchor, double value) {
    anchor_ = anchor;
    value_ = value;
  }

  /// The function g with g(factor·r + shift) = f(r).
  Piecewise stretched(double factor, double shift = 0) const {
    const double inverse = 1 / factor;
    Piecewise g;
    for (int step = 0; step < count_; ++step) {
      const int k = factor > 0 ? step : count_ - 1 - step;
      const Piece& piece = (*this)[k];
      const double curvature = piece.curvature * inverse * inverse;
      g.append({sum_or_zero(factor * (factor > 0 ? piece.start : end_of(k)), shift),
                sum_or_zero(piece.slope * inverse, -curvature * shift), curvature});
    }
    g.close(sum_or_zero(factor * (factor > 0 ? end_ : (*this)[0].start), shift));
    g.pin(sum_or_zero(factor * anchor_, shift), value_);
    return g;
  }

  /// What it looks like from infinitely far away.
  Piecewise recession() const {
    const Interval range = slopes();
    Piecewise g;
    if (range.lower > -inf) g.append({-inf, range.lower, 0});
    g.append({0, range.upper < inf ? range.upper : 0, 0});
    g.close(range.upper < inf ? inf : 0);
    return g;
  }

  /// Fenchel's conjugate, up to a constant: places and slopes change roles.
  Piecewise conjugate() const {
    Piecewise g;
    const Interval range = slopes();
    if ((*this)[0].start > -inf) g.append({-inf, (*this)[0].start, 0});
    for (int k = 0; k < count_ && !is_point(); ++k) {
      const Piece& piece = (*this)[k];
      const double opening = piece.slope_at(piece.start);
      const Interval step = k > 0 ? joint(k) : Interval{opening, opening};
      if (step.lower < step.upper) g.append({step.lower, piece.start, 0});
      if (piece.curvature > 0)
        g.append({step.upper, -piece.slope / piece.curvature, 1 / piece.curvature});
    }
    if (end_ < inf && !is_point()) g.append({last().slope_at(end_), end_, 0});
    if (g.count_ == 0) g.append({range.upper, 0, 0});
    g.close(range.upper);
    return g;
  }

 private:
  int count_ = 0;
  double end_ = inf;
  double anchor_ = 0;
  double value_ = 0;
  std::array<Piece, 8 * most_pieces + 8> pieces_;
};

/// Their domains meet, up to rounding.
inline Piecewise operator+(const Piecewise& f, const Piecewise& g) {
  const Interval domain = f.domain().meet(g.domain());
  Piecewise sum;
  int i = 0;
  int j = 0;
  double start = domain.lower;
  do {
    while (i + 1 < f.size() && f.end_of(i) <= start) ++i;
    while (j + 1 < g.size() && g.end_of(j) <= start) ++j;
    sum.append({start, sum_or_zero(f[i].slope, g[j].slope), f[i].curvature + g[j].curvature});
    start = std::min(f.end_of(i), g.end_of(j));
  } while (start < domain.upper);
  sum.close(domain.upper);
  const double anchor = sum.domain().nearest(f.size() >= g.size() ? f.anchor() : g.anchor());
  sum.pin(anchor, f(anchor) + g(anchor));
  return sum;
}

/// Whether `convolve` is bounded below.
inline bool have_common_slope(const Piecewise& f, const Piecewise& g) {
  return !f.slopes().meet(g.slopes()).empty();
}

/// The least of f(a) + g(b) over a + b = r.
inline Piecewise convolve(const Piecewise& f, const Piecewise& g) {
  Piecewise least = (f.conjugate() + g.conjugate()).conjugate();
  const double slope = f.slopes().meet(g.slopes()).nearest(0);
  const double a = f.place_of(slope);
  const double b = g.place_of(slope);
  least.pin(least.domain().nearest(a + b), f(a) + g(b));
  return least;
}

/// The least of f over all points from r on in a direction, 1 or -1.
inline Piecewise least_beyond(const Piecewise& f, double direction) {
  constexpr double inf = infinity<double>;
  if (f.rises_towards(direction)) return f;
  return convolve(f, Piecewise::on(direction > 0 ? Interval{-inf, 0} : Interval{0, inf}));
}

}  // namespace tallqp::detail
