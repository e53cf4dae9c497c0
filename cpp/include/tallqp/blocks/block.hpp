// The interface of a kind of constraint in an interior-point iteration. A block owns some pairs of
// the iterate, and eliminates them from the Newton system, which has an equation for each side.
#pragma once

#include <algorithm>

#include "tallqp/newton/newton_system.hpp"
#include "tallqp/working_set/iterate.hpp"

namespace tallqp::detail {

template <class T>
struct StepLengths {
  T primal = 0;
  T dual = 0;

  T shorter() const { return std::min(primal, dual); }
  StepLengths times(T share) const {
    return {std::min(share * primal, T(1)), std::min(share * dual, T(1))};
  }
};

/// The parts of the KKT residuals that blocks add to.
template <class T>
struct BlockResiduals {
  Buffer<T> primal;  // c'x + s − violation − limit, for each side.
  Buffer<T> soft;    // The violation's marginal cost less its two multipliers, for each soft slack.
  T objective = 0;
  T constant = 0;  // The part of that which no step can change.
  T x_size = 0;
};

/// The point at which an iteration's directions are taken.
template <class T>
struct Linearisation {
  const Iterate<T>& point;
  const BlockResiduals<T>& residuals;
  Buffer<T> inverse_s{};
  Buffer<T> inverse_z{};
};

template <class T>
struct Direction {
  Buffer<T> target;      // The change that is wanted in each product s·z.
  Buffer<T> right_side;  // The Newton system's g.
  NewtonStep<T> step;    // Its solution.
  Buffer<T> ds;          // These have an entry for each pair.
  Buffer<T> dz;
  StepLengths<T> max_step;

  // For the cones, under their scaling: ds, dz, and the target over λ, which is their sum.
  Buffer<T> scaled_ds;
  Buffer<T> scaled_dz;
  Buffer<T> quotient;
};

/// Gondzio's corrector leaves products alone that are within this factor of the goal.
template <class T>
inline constexpr T gondzio_box = 10;

/// What the least squares of a starting point found.
template <class T>
struct LeastSquares {
  const Buffer<T>& weights;  // Of the sides.
  T gradient_size;
  T fall;       // Of the cost, to first order, over a step against the gradient.
  T inflation;  // The start is to lie this many times further inside.
  bool keeps_feasible;
};

/// Blocks start, scale and reduce in their order, and recover in the reverse.
template <class T>
class ConstraintBlock : Immovable {
 public:
  virtual ~ConstraintBlock() = default;

  /// Changes its sides' weights in the least squares of a start, and then their multipliers.
  virtual void weigh_start(Buffer<T>& /*weights*/) const {}
  virtual void estimate(const LeastSquares<T>& /*found*/, Iterate<T>& /*point*/) const {}

  /// Moves its pairs inside, near the central path.
  virtual void start(const LeastSquares<T>& found, Iterate<T>& point) const = 0;

  /// After a step, undoes what rounding may have taken its pairs outside.
  virtual void keep_inside(Iterate<T>& /*point*/) const {}

  virtual void add_residuals(const Iterate<T>& point, BlockResiduals<T>& residuals) const = 0;

  /// Its term in the Newton system: adds to the sides' inverse weights, and then to g.
  virtual void scale(Linearisation<T>& at, Buffer<T>& inverse_weights) = 0;
  virtual void reduce(const Linearisation<T>& at, Direction<T>& direction) const = 0;

  /// Back substitution: sets its ds and dz.
  virtual void recover(const Linearisation<T>& at, Direction<T>& direction) const = 0;

  /// The steps to its boundary.
  virtual StepLengths<T> max_step(const Linearisation<T>& at,
                                  const Direction<T>& direction) const = 0;

  /// Sets its targets for products of `goal`. With `second_order`, the direction is the predictor.
  virtual void aim(const Iterate<T>& point, T goal, bool second_order,
                   Direction<T>& direction) const = 0;

  /// Gondzio's corrector: targets that bring the products after these steps back near `goal`.
  virtual void recentre(const Iterate<T>& point, T goal, StepLengths<T> lengths,
                        const Direction<T>& from, Direction<T>& trial) const = 0;
};

}  // namespace tallqp::detail
