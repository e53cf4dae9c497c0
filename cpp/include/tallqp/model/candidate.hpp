// A point and its multipliers in the caller's units, as they go to the verifier.
#pragma once

#include "tallqp/model/model.hpp"

namespace tallqp::detail {

template <class T>
struct Candidate {
  Buffer<T> x;
  Buffer<T> y;
  Buffer<T> z_box;

  // The multipliers of G's rows. Those not listed are zero or, if `implies_slopes`, the slopes of
  // the rows' costs at x.
  Buffer<Index> rows;
  Buffer<T> z;
  bool implies_slopes = false;

  void set_zero(const Model<T>& model) {
    x.assign(model.n(), T(0));
    y.assign(model.p(), T(0));
    z_box.assign(model.n(), T(0));
    rows.clear();
    z.clear();
    implies_slopes = false;
  }

  void add_row(Index row, T multiplier) {
    if (multiplier == 0 && !implies_slopes) return;
    rows.push_back(row);
    z.push_back(multiplier);
  }
};

/// From a derived problem to the one that it came from.
template <class T>
class WayBack : Immovable {
 public:
  virtual ~WayBack() = default;

  virtual void lift(Candidate<T>& point) const = 0;
  virtual void lift_direction(Buffer<T>& /*direction*/) const {}
  /// The derived problem's unit of length, in the other's.
  virtual T length() const { return 1; }
  /// What the derived problem's objective lacks.
  virtual T constant() const { return 0; }
};

}  // namespace tallqp::detail
