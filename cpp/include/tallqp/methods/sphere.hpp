// Murty's sphere method. Each iteration centres a ball in the feasible set without raising the
// cost, then takes the better of two descent steps: through the ball's best point, and along the
// line on which the touching constraints stay equally far.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/linalg/nonnegative_least_squares.hpp"
#include "tallqp/linalg/trust_region.hpp"
#include "tallqp/steps/finisher.hpp"

namespace tallqp::detail {

template <class T>
class Sphere {
 public:
  Sphere(Stage<T>& stage, WorkingSet<T>& set)
      : stage_(stage), model_(stage.model), set_(set), system_(model_, set_, stage.workers) {}

  /// Centres a scaled `guess`, or the origin, without regard to the cost until it is inside.
  bool start(const Buffer<T>& guess) {
    constexpr int most_rounds = 100;  // More would mean that there is no interior.
    hessian_.set_zero(model_.n());
    set_.cost().add_hessian_to(hessian_);
    here_.x = guess;
    if (guess.empty()) here_.x.assign(model_.n(), T(0));
    evaluate(here_);
    for (int round = 0; round < most_rounds && !(here_.radius > 0); ++round) centre(false);
    return here_.radius > 0;
  }

  Outcome run() {
    while (here_.radius > 0) {
      stage_.monitor.begin_iteration();
      const T before = here_.objective;
      centre(true);                               // Step 1 (section 2)
      const bool solved = step_through_ball() ||  // Step 2.1 (section 3)
                          step_along_touching();  // Step 2.2 (section 4)
      if (!solved) here_ = ball_.objective < touching_.objective ? ball_ : touching_;  // Step 3
      report(solved);
      if (solved) return Outcome::done;
      if (max_abs(here_.x) > runaway<T> && !std::exchange(warned_, true)) return Outcome::diverged;
      if (!(here_.objective < before)) break;
    }
    return Outcome::stalled;
  }

 private:
  static constexpr T scale_step = 10;  // Between a length or a tolerance and a clearly larger one.

  struct Point {
    Buffer<T> x;
    Buffer<T> slacks;
    Buffer<T> gradient;
    T objective = 0;
    T radius = 0;
  };

  /// Where the feasible set is unbounded, the ball still has to be finite.
  T largest_radius(const Point& point) const { return scale_step * (1 + max_abs(point.x)); }

  void evaluate(Point& point) const {
    set_.multiply(point.x, point.slacks);
    point.slacks.array() = set_.limits().array() - point.slacks.array();
    point.radius = largest_radius(point);
    for (const T slack : point.slacks) point.radius = std::min(point.radius, slack);
    point.objective = set_.cost().evaluate(point.x, point.gradient);
  }

  /// Lists the sides with a slack up to `limit`, and their normals with `extra` trailing ones.
  void gather(const Point& point, T limit, Index extra) {
    near_.clear();
    normals_.clear();
    for (Index j = 0; j < set_.sides(); ++j) {
      if (point.slacks[j] > limit) continue;
      near_.push_back(j);
      normals_.resize(normals_.size() + model_.n());
      set_.normal(j, normals_.end() - model_.n());
      for (Index k = 0; k < extra; ++k) normals_.push_back(1);
    }
  }

  /// Moves while the ball grows, counting as touching what is within a shrinking tolerance.
  void centre(bool descending) {
    auto tolerance = T(stage_.options.touching_tol) * square(scale_step);
    const Index most_moves = 20 * (model_.n() + 1);  // Later ones gain next to nothing.
    for (Index moves = 0; moves < most_moves; ++moves) {
      stage_.workers.watch().poll();
      if (here_.radius >= largest_radius(here_) || (!descending && here_.radius > 0)) return;
      const T before = here_.radius;
      gather(here_, before + tolerance * std::abs(before), 1);
      if (find_profitable_normal(descending) || find_steepest_direction(descending)) {
        here_.x.array() += centring_length(descending) * direction_.array();
        evaluate(here_);
      }
      if (here_.radius - before > tolerance * std::abs(before) / scale_step) continue;
      if (tolerance < 2 * T(stage_.options.touching_tol)) return;
      tolerance /= scale_step;
    }
  }

  /// The paper's directions: away from one touching side, if that leaves the others too.
  bool find_profitable_normal(bool descending) {
    const Index n = model_.n();
    // A normal that barely qualifies gains next to nothing.
    constexpr T least_rate = T(0.1);
    for (Index k = 0; k < near_.size(); ++k) {
      direction_ = -normals_.range(k * (n + 1), k * (n + 1) + n);
      bool profits =
          !descending || dot(here_.gradient, direction_) < -least_rate * norm(here_.gradient);
      for (Index i = 0; i < near_.size() && profits; ++i) {
        profits = dot_row(normals_.data() + i * (n + 1), n, direction_.data()) < -least_rate;
      }
      if (profits) return true;
    }
    return false;
  }

  /// Normals alone stop early. This is minus the shortest vector in the hull of all of them and
  /// the gradient, which is profitable if any direction is.
  bool find_steepest_direction(bool descending) {
    const Index n = model_.n();
    if (descending) {
      const T size = norm(here_.gradient);
      if (!(size > 0)) return false;
      for (const T entry : here_.gradient) normals_.push_back(entry / size);
      normals_.push_back(1);
    }
    direction_.assign(n + 1, T(0));
    direction_[n] = 1;
    fit_.solve(normals_, direction_);
    direction_ = fit_.residual().range(0, n);
    const T size = norm(direction_);
    direction_.array() /= size;
    return size > std::sqrt(epsilon<T>);
  }

  /// The least cost along the direction from a point; may be infinite.
  T best_length(const Point& point) {
    set_.cost().curve(direction_, curved_);
    const T slope = dot(point.gradient, direction_);
    const T curvature = dot(curved_, direction_);
    return curvature > 0 ? -slope / curvature : std::copysign(infinity<T>, -slope);
  }

  /// The paper's two-variable LP: the peak of the least slack, which is concave along the line.
  T centring_length(bool descending) {
    set_.multiply(direction_, rates_);
    const auto is_rising = [&](T length) {
      Index lowest = 0;
      (here_.slacks.array() - length * rates_.array()).minCoeff(&lowest);
      return rates_[lowest] < 0;
    };
    T low = 0;
    T high = std::min(descending ? best_length(here_) : infinity<T>, largest_radius(here_));
    if (is_rising(high)) return high;
    while (high - low > square(negligible_share<T>) * high && high > 1 / huge_float) {
      const T middle = (low + high) / 2;
      (is_rising(middle) ? low : high) = middle;
    }
    return low;
  }

  /// The best feasible point on the line from `point` along the direction. True if it is optimal;
  /// otherwise `point` becomes one a little way back towards the centre.
  bool search_line(Point& point) {
    set_.multiply(direction_, rates_);
    T low = -largest_radius(point) / (norm(direction_) + epsilon<T>);
    T high = -low;
    for (Index j = 0; j < set_.sides(); ++j) {
      if (rates_[j] > 0) high = std::min(high, point.slacks[j] / rates_[j]);
      if (rates_[j] < 0) low = std::max(low, point.slacks[j] / rates_[j]);
    }
    const T length = std::min(std::max(best_length(point), low), high);
    if (std::isfinite(length)) point.x.array() += length * direction_.array();
    evaluate(point);
    if (is_optimal(point)) return true;
    point.x.array() += T(stage_.options.step_back) * (here_.x.array() - point.x.array());
    evaluate(point);
    if (!(point.radius > 0)) point.objective = infinity<T>;
    return false;
  }

  bool step_through_ball() {
    trust_region_.solve(hessian_, here_.gradient, here_.radius, stage_.workers, direction_);
    touching_.objective = infinity<T>;
    return search_line(ball_ = here_);
  }

  /// Of the touching sides only those count that hold the cost back, so they are independent.
  bool step_along_touching() {
    fit_multipliers(here_, here_.radius * (1 + scale_step * T(stage_.options.touching_tol)));
    system_.use(Factorization::pivoted);
    system_.weights() = (z_.array() > 0).template cast<T>() / epsilon<T>;
    if (!system_.factor(few_roundings<T>)) return false;
    // The best point at the ball's radius from each side, and how it moves as that shrinks.
    curved_ = -here_.gradient.array();
    rates_ = here_.slacks.array() - here_.radius;
    system_.solve(curved_, rates_, step_);
    touching_.x = here_.x.array() + step_.dx.array();
    evaluate(touching_);
    curved_.array() = 0;
    rates_.array() = 1;
    system_.solve(curved_, rates_, step_);
    direction_ = step_.dx;
    return search_line(touching_);
  }

  /// Nonnegative multipliers for the sides with a slack up to `limit`. Returns the residual.
  T fit_multipliers(const Point& point, T limit) {
    gather(point, limit, 0);
    curved_ = -point.gradient.array();
    fit_.solve(normals_, curved_);
    z_.assign(set_.sides(), T(0));
    for (Index k = 0; k < near_.size(); ++k) z_[near_[k]] = fit_.weights()[k];
    return max_abs(fit_.residual()) / (1 + max_abs(point.gradient));
  }

  bool is_optimal(const Point& point) {
    const T tol = stage_.tol();
    dual_error_ = fit_multipliers(point, tol * (1 + max_abs(point.x)));
    if (!(dual_error_ <= tol)) return false;
    set_.describe(point.x, z_, candidate_);
    if (!stage_.offer_as_final(candidate_)) return false;
    here_ = point;
    return true;
  }

  void report(bool solved) {
    if (!solved) dual_error_ = fit_multipliers(here_, scale_step * here_.radius);
    set_.describe(here_.x, z_, stage_.next());
    stage_.report({0, Method::sphere, here_.objective / model_.cost_scale, 0, dual_error_,
                   std::abs(dot(z_, here_.slacks)) / (1 + std::abs(here_.objective)), 1, 1,
                   near_.size()});
  }

  Stage<T>& stage_;
  const Model<T>& model_;
  WorkingSet<T>& set_;
  NewtonSystem<T> system_;
  TrustRegion<T> trust_region_;
  NonnegativeLeastSquares<T> fit_;
  Symmetric<T> hessian_;

  Point here_;
  Point ball_;
  Point touching_;
  Buffer<Index> near_;
  Buffer<T> normals_;
  Buffer<T> direction_;
  Buffer<T> rates_;
  Buffer<T> curved_;
  Buffer<T> z_;
  NewtonStep<T> step_;
  Candidate<T> candidate_;
  T dual_error_ = 0;
  bool warned_ = false;
};

}  // namespace tallqp::detail
