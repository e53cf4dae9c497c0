// The cones of a working set: which they are, the rows that stand for them, and the way back from
// those.
#pragma once

#include <map>

#include "tallqp/model/candidate.hpp"
#include "tallqp/rows/cone_pass.hpp"
#include "tallqp/working_set/held_rows.hpp"
#include "tallqp/working_set/short_cone.hpp"

namespace tallqp::detail {

/// Its sides are consecutive, and so are its rows.
struct HeldCone {
  Index number;
  Index first;  // Side.
  Index size;
};

template <class T>
class HeldCones {
 public:
  HeldCones(const Model<T>& model, const Watch& watch) : model_(model), watch_(watch) {
    members.clear(model.cones());
  }

  RowSet members;
  Buffer<HeldCone> list;  // In the order of the sides.

  /// Appends a cone's rows, and calls `take(side, the common length)` for each.
  template <class Take>
  void add(Index number, HeldRows<T>& rows, const Take& take) {
    members.insert(number);
    const Cone<T> cone = model_.cone(number);
    if (model_.is_dense && ShortCone<T>::pays(cone, model_.n()))
      return copy(cone, short_.try_emplace(number, cone, model_.column_scale, watch_).first->second,
                  rows, take);
    copy(cone, cone, rows, take);
  }

  bool is_short(Index number) const { return short_.count(number) > 0; }

  /// Appends a cone's multipliers, times `factor`, to a point that has its x.
  void describe(const HeldCone& cone, const T* z, T factor, Candidate<T>& point) const {
    point.cones.push_back(cone.number);
    own_ = factor * Eigen::Map<const Vector<T>>(z, cone.size).array();
    is_short(cone.number) ? short_.at(cone.number).lift(own_.data(), point.x, watch_, point.cone_z)
                          : point.cone_z.append(own_.data(), cone.size);
  }

 private:
  template <class Form, class Take>
  void copy(const Cone<T>& cone, const Form& form, HeldRows<T>& rows, const Take& take) {
    if (!sum_) sum_.emplace(model_.n(), model_.is_dense);
    const Index first = rows.size();
    T length = 0;
    T sides = 0;
    T total = 0;
    for (Index j = 0; j < form.size(); ++j) {
      watch_.poll_at(j + 1, model_.n());
      const auto [begin, end] = entries_of_axis(j, form.size());
      for (Index k = begin; k < end && !model_.is_dense; ++k)
        sum_->add(form.row(k, room_), [](T) { return T(0); });
      sum_->add(form.row(j, room_), [sign = form.sign(j)](T entry) { return sign * entry; });
      rows.push_back_copy(sum_->take());
      const T own = scaled_norm(rows[first + j], model_.column_scale.data());
      length = std::max(length, own);
      sides = std::max(sides, std::abs(form.side(j)));
      total += own + sides;
    }
    if (!std::isfinite(total)) cone.require_finite();
    // Only its sides can give a scale to a cone that x has no part in.
    if (length == 0) length = sides > 0 ? sides : 1;
    for (Index j = 0; j < form.size(); ++j) take(form.side(j), length);
  }

  const Model<T>& model_;
  const Watch& watch_;
  std::map<Index, ShortCone<T>> short_;
  std::optional<RowSum<T>> sum_;
  RowRoom<T> room_;
  mutable Buffer<T> own_;
};

}  // namespace tallqp::detail
