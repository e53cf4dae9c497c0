// The global minimiser of g'p + ½p'Hp over p'Bp ≤ radius², for any symmetric H, by the method of
// Moré and Sorensen: a safeguarded Newton iteration on the multiplier λ of the ball.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/linalg/cholesky.hpp"
#include "tallqp/support/random.hpp"

namespace tallqp::detail {

template <class T>
class TrustRegion {
 public:
  /// The step's length is right to the share `accuracy`.
  explicit TrustRegion(T accuracy = by_precision<T>(1e-9, 1e-4)) : accuracy_(accuracy) {}

  /// B is null for the identity, and no less than that. H + `concavity`·I is positive semidefinite.
  void solve(const Symmetric<T>& H, const Symmetric<T>* B, T concavity, const Buffer<T>& g,
             T radius, Workers& workers, Buffer<T>& p) {
    constexpr int most_rounds = 100;  // Even bisection has every digit by then.
    constexpr T nudge = 0.02;         // Keeps λ off the ends of its bracket.
    metric_ = B;
    p.assign(g.size(), T(0));
    T lower = 0;
    T upper = (1 + nudge) * (norm(g) / radius + concavity);
    const T noise = sum_noise<T> * upper;
    // The last λ is a good guess, and saves a factorisation or two.
    T lambda = lambda_ < upper ? lambda_ : 0;
    bool tried_zero = false;
    for (int round = 0; round < most_rounds && upper - lower > noise; ++round) {
      workers.watch().poll();
      tried_zero = tried_zero || lambda == 0;
      if (!factor(H, lambda, workers)) {
        lower = lambda;
        lambda = std::max(std::sqrt(lower * upper), lower + nudge * (upper - lower));
        continue;
      }
      trial_ = -g.array();
      cholesky_.solve(trial_.data());
      const T length = std::sqrt(dot(trial_, weighted(trial_)));
      if (length <= radius * (1 + accuracy_)) {
        p = trial_;
        lambda_ = upper = lambda;
        if (lambda == 0 || length >= radius * (1 - accuracy_)) return;
        if (concavity > 0 && tried_zero && is_hard_case(g, radius, lower, p)) return;
      } else {
        lower = lambda;
        tried_zero = true;
        if (max_abs(p) == 0) p = trial_.array() * (radius / length);
      }
      lambda += newton_step(length, radius);
      if (!(lambda > lower && lambda < upper))
        lambda = tried_zero ? lower + nudge * (upper - lower) : 0;
    }
  }

 private:
  bool factor(const Symmetric<T>& H, T lambda, Workers& workers) {
    if (metric_ == nullptr) return cholesky_.factor(H, lambda, 0, workers);
    shifted_ = H;
    shifted_.add(*metric_, lambda);
    // Heavy rows leave rounding in the sum, which must not pass for negative curvature.
    return cholesky_.factor(shifted_, 0, sum_noise<T>, workers);
  }

  /// Bv, until the next call.
  const Buffer<T>& weighted(const Buffer<T>& v) {
    if (metric_ == nullptr) return weighted_ = v;
    metric_->multiply(v, weighted_);
    return weighted_;
  }

  /// On 1/‖p(λ)‖, which is nearly linear.
  T newton_step(T length, T radius) {
    scratch_ = weighted(trial_);
    cholesky_.solve(scratch_.data());
    return square(length) / dot(weighted_, scratch_) * (length - radius) / radius;
  }

  /// Where g has next to no part along the lowest eigenvector, p goes on along that, the shorter
  /// way. True if that is as good as the solution; raises `lower` if not.
  bool is_hard_case(const Buffer<T>& g, T radius, T& lower, Buffer<T>& p) {
    const T curvature = find_lowest_eigenvector();
    const T energy = lambda_ * square(radius) - dot(g, p);
    const T along = dot(lowest_, weighted(p));
    const T room = square(radius) - dot(p, weighted_);
    const T distance = room / (along + std::copysign(std::sqrt(square(along) + room), along));
    lower = std::max(lower, lambda_ - curvature);
    if (!(square(distance) * curvature <= energy)) return false;
    p.array() += distance * lowest_.array();
    return square(distance) * curvature <= accuracy_ * energy;
  }

  /// Inverse iteration. Returns the vector's Rayleigh quotient for H + λB.
  T find_lowest_eigenvector() {
    constexpr int rounds = 6;  // In the hard case H + λB is nearly singular, so few suffice.
    lowest_.resize(trial_.size());
    for (T& entry : lowest_) entry = T(random_.uniform());
    T quotient = 0;
    for (int round = 0; round < rounds; ++round) {
      lowest_ = scratch_ = weighted(lowest_);
      cholesky_.solve(lowest_.data());
      const T squares = dot(lowest_, weighted(lowest_));
      quotient = dot(scratch_, lowest_) / squares;
      lowest_.array() /= std::sqrt(squares);
    }
    return quotient;
  }

  T accuracy_;
  T lambda_ = 0;
  const Symmetric<T>* metric_ = nullptr;
  Symmetric<T> shifted_;
  Cholesky<T> cholesky_;
  Random random_;
  Buffer<T> trial_;
  Buffer<T> lowest_;
  Buffer<T> weighted_;
  Buffer<T> scratch_;
};

}  // namespace tallqp::detail
