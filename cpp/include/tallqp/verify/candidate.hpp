// A point and its multipliers in the caller's units, as they go to the verifier.
#pragma once

#include "tallqp/rows/pool.hpp"

namespace tallqp::detail {

template <class T>
struct Candidate {
  Buffer<T> x;
  Buffer<T> y;
  Buffer<T> z_box;

  // The multipliers of G's rows; those not listed are zero.
  Buffer<Index> rows;
  Buffer<T> z;

  void set_zero(const Model<T>& model) {
    x.assign(model.n(), T(0));
    y.assign(model.p(), T(0));
    z_box.assign(model.n(), T(0));
    rows.clear();
    z.clear();
  }

  void add_row(Index row, T multiplier) {
    if (multiplier == 0) return;
    rows.push_back(row);
    z.push_back(multiplier);
  }

  /// The reverse of `assign`, for a pool whose first rows of G are `rows`.
  void scale_multipliers(const Model<T>& model, const Pool<T>& pool, Buffer<T>& scaled_z) const {
    scaled_z.resize(pool.sides());
    for (Index j = 0; j < pool.sides(); ++j) {
      const Index k = pool.slot_of(j);
      const Index listed = k - pool.first_row_slot();
      T multiplier = 0;
      if (listed < 0) {
        multiplier = k < model.n() ? z_box[k] : y[k - model.n()];
      } else if (listed < z.size()) {
        multiplier = z[listed];
      }
      multiplier *= model.cost_scale / pool.factor(j);
      scaled_z[j] = j < pool.equalities() ? multiplier : std::max(multiplier, T(0));
    }
  }

  /// From a scaled point and one scaled multiplier for each side of the pool.
  void assign(const Model<T>& model, const Pool<T>& pool, const Buffer<T>& scaled_x,
              const Buffer<T>& scaled_z) {
    set_zero(model);
    model.unscale(scaled_x, x);
    const T unit = 1 / model.cost_scale;
    for (Index k = 0; k < pool.slots().size(); ++k) {
      const auto& slot = pool.slots()[k];
      const T upper = slot.sides[0] < 0 ? 0 : scaled_z[slot.sides[0]];
      const T lower = slot.sides[1] < 0 ? 0 : scaled_z[slot.sides[1]];
      const T multiplier = (upper - lower) * slot.scale * unit;
      if (slot.twin >= 0 &&
          !std::isfinite(row_limits(model.problem, slot.index).side(multiplier))) {
        add_row(slot.twin, multiplier * slot.twin_factor);
      } else if (k >= pool.first_row_slot()) {
        add_row(slot.index, multiplier);
      } else {
        (k < model.n() ? z_box : y)[slot.index] = multiplier;
      }
    }
  }
};

/// From the frame that a method works in to the caller's.
template <class T>
class WayBack {
 public:
  WayBack() = default;
  WayBack(const WayBack&) = delete;
  WayBack& operator=(const WayBack&) = delete;
  WayBack(WayBack&&) = delete;
  WayBack& operator=(WayBack&&) = delete;
  virtual ~WayBack() = default;

  virtual void lift(Candidate<T>& point) const = 0;
  virtual void lift_direction(Buffer<T>& direction) const = 0;

  /// The size of the numbers that a method handles at a point, in the caller's model's units.
  virtual T extent(const Buffer<T>& u) const = 0;
};

}  // namespace tallqp::detail
