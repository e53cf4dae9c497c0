// A rising function of the largest of some lines: the cost of a variable that lies above them all.
#pragma once

#include <algorithm>

#include "tallqp/presolve/piecewise.hpp"
#include "tallqp/support/buffer.hpp"

namespace tallqp::detail {

/// The row's demand that the variable be at least slope·r + offset, with a slope that is not zero.
struct Line {
  double slope;
  double offset;
  Index row;
  double coefficient;  // Of the variable in the row.
  double start = 0;    // From where it is the largest.

  double operator()(double r) const { return slope * r + offset; }
};

/// Leaves the lines that are the largest somewhere, from left to right.
inline void keep_envelope(Buffer<Line>& lines) {
  std::sort(lines.begin(), lines.end(), [](const Line& a, const Line& b) {
    return a.slope != b.slope ? a.slope < b.slope : a.offset > b.offset;
  });
  Index count = 0;
  for (Line line : lines) {
    if (count > 0 && line.slope == lines[count - 1].slope) continue;
    for (line.start = -infinity<double>; count > 0; --count) {
      const Line& last = lines[count - 1];
      const double crossing = sum_or_zero(last.offset, -line.offset) / (line.slope - last.slope);
      if (!(crossing > last.start)) continue;
      line.start = crossing;
      break;
    }
    if (line.start < infinity<double>) lines[count++] = line;
  }
  lines.resize(count);
}

/// rising(max of the lines). It has no pieces if that is infinite everywhere.
inline Piecewise compose(const Piecewise& rising, const Buffer<Line>& lines) {
  Piecewise f;
  double end = 0;
  for (Index k = 0; k < lines.size(); ++k) {
    const Line& line = lines[k];
    const Piecewise along = rising.stretched(1 / line.slope, -line.offset / line.slope);
    const Interval span = along.domain().meet(
        {line.start, k + 1 < lines.size() ? lines[k + 1].start : infinity<double>});
    if (span.empty()) continue;
    for (int p = 0; p < along.size(); ++p) {
      const Interval part = span.meet({along[p].start, along.end_of(p)});
      if (!part.empty()) f.append({part.lower, along[p].slope, along[p].curvature});
    }
    end = span.upper;
  }
  if (f.size() == 0) return f;
  f.close(end);
  const double anchor = f.place_of(0);
  double height = -infinity<double>;
  for (const Line& line : lines) height = std::max(height, line(anchor));
  f.pin(anchor, rising(height));
  return f;
}

/// Calls `give(line, weight)` with weights of at least zero that combine the lines' slopes at r to
/// `slope`, and whose sum is as near to `least_sum` as that allows.
template <class Give>
void weigh_lines(const Line* lines, Index count, double r, double slope, double least_sum,
                 const Give& give) {
  Index k = 0;
  while (k + 1 < count && lines[k + 1].start <= r) ++k;
  const Line& right = lines[k];
  if (k == 0 || r > right.start) return give(right, std::max(slope / right.slope, 0.0));
  const Line& left = lines[k - 1];
  const double by_left = slope / left.slope;
  const double by_right = slope / right.slope;
  const bool is_valley = left.slope < 0 && right.slope > 0;
  const Interval sums = is_valley
                            ? Interval{std::max(by_left, by_right), infinity<double>}
                            : Interval{std::min(by_left, by_right), std::max(by_left, by_right)};
  const double sum = std::max(sums.nearest(least_sum), 0.0);
  const double on_right =
      Interval{0, sum}.nearest((slope - sum * left.slope) / (right.slope - left.slope));
  give(left, sum - on_right);
  give(right, on_right);
}

}  // namespace tallqp::detail
