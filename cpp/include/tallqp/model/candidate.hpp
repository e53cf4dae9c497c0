// A point and its multipliers in the caller's units, as they go to the verifier.
#pragma once

#include "tallqp/model/model.hpp"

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
