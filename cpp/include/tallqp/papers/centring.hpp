// Murty's centring (section 2): line searches that let the largest ball around a point grow, within
// the equalities, and without raising the cost.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/papers/nonnegative_least_squares.hpp"
#include "tallqp/papers/scaled_null_space.hpp"
#include "tallqp/working_set/working_set.hpp"

namespace tallqp::detail {

/// A scaled point, and the largest ball around it that the working set's inequalities allow.
template <class T>
struct Ball {
  Buffer<T> x;
  Buffer<T> slacks;  // Infinite for equalities.
  Buffer<T> gradient;
  T objective = 0;
  T radius = 0;  // Negative outside.

  /// Where the feasible set is unbounded, the ball still has to be finite.
  T largest_radius() const {
    constexpr T sizes = 10;  // Of x. Larger balls would cost it digits.
    return sizes * (1 + max_abs(x));
  }

  void measure(const WorkingSet<T>& set) {
    set.slacks(x, slacks);
    slacks.range(0, set.equalities()) = infinity<T>;
    finish(set);
  }

  /// For when x and the slacks are set.
  void finish(const WorkingSet<T>& set) {
    radius =
        slacks.empty() ? largest_radius() : std::min(largest_radius(), slacks.array().minCoeff());
    objective = set.model().evaluate_cost(x, gradient);
  }
};

template <class T>
class Centring {
 public:
  /// `space` is the null space of the equalities, unscaled.
  Centring(const WorkingSet<T>& set, ScaledNullSpace<T>& space, const Watch& watch, T touching_tol)
      : set_(set), space_(space), watch_(watch), touching_tol_(touching_tol) {}

  /// Call when the working set has changed.
  void forget() { places_.clear(); }

  /// Moves while the ball grows, counting as touching what is within a shrinking tolerance. If not
  /// `descending`, it ignores the cost and stops once the point is inside.
  void run(Ball<T>& ball, bool descending) {
    constexpr T refinement = 10;                        // A digit at a time.
    const Index most_moves = 20 * (ball.x.size() + 1);  // Later ones gain next to nothing.
    space_.reduce(ball.gradient, reduced_);
    width_ = reduced_.size() + 1;
    hull_.reset(width_);
    constexpr T least_gain = 1e-3;  // Of the tolerance. A move that gains less is zigzagging.
    T tolerance = touching_tol_ * square(refinement);
    for (Index moves = 0; moves < most_moves; ++moves) {
      watch_.poll();
      if (ball.radius >= ball.largest_radius() || (!descending && ball.radius > 0)) break;
      const T before = ball.radius;
      const bool moved =
          find_direction(ball, tolerance, descending) &&
          move(ball, direction_, descending ? best_length(ball, direction_) : infinity<T>);
      if (moved && ball.radius - before > tolerance * std::abs(before) * least_gain) continue;
      if (tolerance < 2 * touching_tol_) break;
      tolerance /= refinement;
    }
    ball.measure(set_);
  }

  /// The paper's two-variable LP: moves to the peak of the least slack, which is concave along the
  /// line, but no further than `most`. False if it does not rise at all.
  bool move(Ball<T>& ball, const Buffer<T>& direction, T most) {
    set_.multiply(direction, rates_);
    const auto lowest_at = [&](T length) {
      Index side = 0;
      (ball.slacks.array() - length * rates_.array()).minCoeff(&side);
      return side;
    };
    T length = std::min(most, ball.largest_radius() / norm(direction));
    Index rising = lowest_at(0);
    Index falling = lowest_at(length);
    if (!(length > 0) || !(rates_[rising] < 0)) return false;
    // Each round cuts off the corner that the two lines make, or finds it to be the peak.
    for (Index round = 0; rates_[falling] >= 0 && round < set_.sides(); ++round) {
      length = (ball.slacks[falling] - ball.slacks[rising]) / (rates_[falling] - rates_[rising]);
      const Index side = lowest_at(length);
      if (side == rising || side == falling) break;
      (rates_[side] < 0 ? rising : falling) = side;
    }
    ball.x.array() += length * direction.array();
    ball.slacks.array() -= length * rates_.array();
    ball.finish(set_);
    return true;
  }

  /// The length along a direction at which the cost is least; may be infinite.
  T best_length(const Ball<T>& ball, const Buffer<T>& direction) {
    set_.model().curve(direction, curved_);
    const T slope = dot(ball.gradient, direction);
    const T curvature = dot(curved_, direction);
    return curvature > 0 ? -slope / curvature : std::copysign(infinity<T>, -slope);
  }

  /// Nonnegative multipliers, an entry a side, for the sides with a slack up to `limit`.
  void fit_multipliers(const Ball<T>& ball, T limit, Buffer<T>& z) {
    begin_fit(ball);
    extend_fit(ball, limit, z);
  }

  /// Takes in ever more distant sides, up to a few times `radius`, while that lowers the larger of
  /// the dual residual and the gap. Returns that residual.
  T fit_best_multipliers(const Ball<T>& ball, T radius, Buffer<T>& z) {
    constexpr T widening = 10;  // A digit at a time.
    begin_fit(ball);
    T best = infinity<T>;
    T best_residual = infinity<T>;
    z.assign(set_.sides(), T(0));
    T limit = few_roundings<T> * (1 + max_abs(ball.x)) / widening;
    while (limit < infinity<T>) {
      limit *= widening;
      const T residual = extend_fit(ball, limit, trial_) / (1 + max_abs(ball.gradient));
      const auto inequalities = [&](const Buffer<T>& values) {
        return values.range(set_.equalities(), set_.sides());
      };
      const T gap = (inequalities(trial_) * inequalities(ball.slacks).abs()).sum() /
                    (1 + std::abs(ball.objective));
      if (std::max(residual, gap) < best) {
        best = std::max(residual, gap);
        best_residual = residual;
        z = trial_;
      }
      if (!(gap < residual && limit < widening * radius)) break;
    }
    return best_residual;
  }

 private:
  static constexpr Index gradient = -1;  // Its name among the sides.

  void begin_fit(const Ball<T>& ball) {
    space_.reduce(ball.gradient, downhill_);
    downhill_.array() *= -1;
    fit_.reset(downhill_.size());
  }

  /// Returns the part of the gradient that the multipliers leave.
  T extend_fit(const Ball<T>& ball, T limit, Buffer<T>& z) {
    list_sides(ball, limit);
    fit_.solve(near_, [&](Index side) { return vector_of(side); }, downhill_, watch_);
    z.assign(set_.sides(), T(0));
    for (Index k = 0; k < fit_.used().size(); ++k) z[fit_.used()[k]] = fit_.weights()[k];
    set_.multiply_transposed(z, curved_);
    curved_.array() += ball.gradient.array();
    space_.multipliers(curved_, reduced_);
    z.range(0, set_.equalities()) = reduced_.array();
    return max_abs(fit_.residual());
  }

  /// The paper moves along normals, which stops early, and allows more directions. This one is
  /// minus the shortest vector in the hull of the touching normals and the gradient, so it is
  /// profitable if any is.
  bool find_direction(const Ball<T>& ball, T tolerance, bool descending) {
    const T limit = ball.radius + tolerance * std::abs(ball.radius);
    const bool is_quadratic = !set_.model().hessian.is_zero();
    hull_.release(
        [&](Index side) { return side == gradient ? is_quadratic : ball.slacks[side] > limit; });
    list_sides(ball, limit);
    if (descending) {
      space_.reduce(ball.gradient, unit_gradient_);
      const T size = norm(unit_gradient_);
      if (!(size > 0)) return false;
      unit_gradient_.array() /= size;
      unit_gradient_.push_back(1);
      near_.push_back(gradient);
    }
    reduced_.assign(width_, T(0));
    reduced_.back() = 1;
    hull_.solve(
        near_,
        [&](Index side) { return side == gradient ? unit_gradient_.data() : vector_of(side); },
        reduced_, watch_);
    reduced_ = hull_.residual().range(0, width_ - 1);
    const T size = norm(reduced_);
    space_.expand(reduced_, direction_);
    direction_.array() /= size;
    return size > by_precision<T>(1e-9, 1e-4);  // Along a flatter ridge the ball only creeps.
  }

  /// Lists the sides with a slack up to `limit`, and makes sure that their vectors are at hand.
  void list_sides(const Ball<T>& ball, T limit) {
    if (places_.empty()) {
      places_.assign(set_.sides(), -1);
      vectors_.clear();
    }
    near_.clear();
    for (Index j = set_.equalities(); j < set_.sides(); ++j) {
      if (ball.slacks[j] > limit) continue;
      near_.push_back(j);
      if (places_[j] >= 0) continue;
      places_[j] = vectors_.size();
      curved_.resize(ball.x.size());
      set_.normal(j, curved_.data());
      space_.reduce(curved_, rates_);
      for (const T entry : rates_) vectors_.push_back(entry);
      vectors_.push_back(1);
    }
  }

  /// A side's normal in the null space, followed by 1.
  const T* vector_of(Index side) const { return vectors_.data() + places_[side]; }

  const WorkingSet<T>& set_;
  ScaledNullSpace<T>& space_;
  const Watch& watch_;
  T touching_tol_;
  Index width_ = 0;
  NonnegativeLeastSquares<T> hull_;
  NonnegativeLeastSquares<T> fit_;
  Buffer<Index> places_;
  Buffer<T> vectors_;
  Buffer<Index> near_;
  Buffer<T> unit_gradient_;
  Buffer<T> downhill_;
  Buffer<T> trial_;
  Buffer<T> direction_;
  Buffer<T> reduced_;
  Buffer<T> rates_;
  Buffer<T> curved_;
};

}  // namespace tallqp::detail
