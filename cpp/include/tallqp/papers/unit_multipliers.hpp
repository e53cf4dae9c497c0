// The terms that a multiplier of 1 on every side of G adds to the optimality error. They only set
// the scale of later errors, so the sketch's three digits do, and save a pass.
#pragma once

#include <algorithm>

#include "tallqp/model/model.hpp"
#include "tallqp/rows/scanner.hpp"

namespace tallqp::detail {

/// Adds G'z to `gradient`, and returns ‖min(s + shift, z)‖², at a scaled x.
template <class T>
T add_unit_multipliers(const Model<T>& model, Scanner<T>& scanner, const Watch& watch,
                       const Buffer<T>& x, T shift, Buffer<T>& gradient) {
  const Watch::Phase phase(watch, &Profile::scans);
  const Index n = model.n();
  const Screen<T>& screen = scanner.screen();
  Buffer<T> point;
  model.unscale(x, point);
  const bool sketched = screen.sketched() && screen.is_anchored_at(point.data());
  Buffer<float> rough(n, 0);
  Buffer<T> sum(n, T(0));
  RowRoom<T> room;
  T squares = 0;
  for (Index i = 0; i < model.m(); ++i) {
    watch.poll_at(i);
    const bool read = !sketched || screen.inverse_norm(i) == 0;
    const RowView<T> row = read ? model.row(i, room) : RowView<T>{};
    const T length = row.columns == nullptr ? scanner.norm(i, row.values)
                                            : scaled_norm(row, model.column_scale.data());
    if (length == 0) continue;
    const Limits<T> limits = row_limits(model.problem, i);
    const T value = read ? dot_row(row, point.data()) : 0;
    T weight = 0;
    for (const T sign : {T(1), T(-1)}) {
      if (!(sign * limits.side(sign) < infinity<T>)) continue;
      const T slack = read ? sign * (limits.side(sign) - value) / length
                           : T(screen.slack_at_anchor(i, sign > 0));
      squares += square(std::min(slack + shift, T(1)));
      weight += sign;
    }
    if (!read) screen.add_unit_row(i, float(weight), rough.data());
    weight /= length;
    if (read) add_row_to(row, weight, sum.data());
  }
  gradient.array() += sum.array() * model.column_scale.array() + rough.array().template cast<T>();
  return squares;
}

}  // namespace tallqp::detail
