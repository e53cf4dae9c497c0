// The global minimiser of g'p + ½p'Hp over ‖p‖ ≤ radius, for any symmetric H, by the method of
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
  void solve(const Symmetric<T>& H, const Buffer<T>& g, T radius, Workers& workers, Buffer<T>& p) {
    constexpr int most_rounds = 100;
    constexpr T accuracy = by_precision<T>(1e-9, 1e-4);
    constexpr T nudge = 0.02;  // Keeps λ off the ends of its bracket.
    p.assign(g.size(), T(0));
    T lower = 0;
    T upper = (1 + nudge) * (norm(g) / radius + largest_row_sum(H));
    const T noise = sum_noise<T> * upper;
    T lambda = 0;
    for (int round = 0; round < most_rounds && upper - lower > noise; ++round) {
      workers.watch().poll();
      if (!cholesky_.factor(H, lambda, 0, workers)) {
        lower = lambda;
        lambda = std::max(std::sqrt(lower * upper), lower + nudge * (upper - lower));
        continue;
      }
      trial_ = -g.array();
      cholesky_.solve(trial_.data());
      const T length = norm(trial_);
      if (length <= radius * (1 + accuracy)) {
        p = trial_;
        upper = lambda;
        if (lambda == 0 || length >= radius * (1 - accuracy)) return;
        // The hard case: g has next to no part along the lowest eigenvector, so go along that.
        const T curvature = find_lowest_eigenvector();
        const T energy = lambda * square(radius) - dot(g, p);
        if (square(extend_to_boundary(radius, p)) * curvature <= accuracy * energy) return;
        lower = std::max(lower, lambda - curvature);
      } else {
        lower = lambda;
        if (max_abs(p) == 0) p = trial_.array() * (radius / length);
      }
      lambda += newton_step(length, radius);
      if (!(lambda > lower && lambda < upper)) lambda = lower + nudge * (upper - lower);
    }
  }

 private:
  static T largest_row_sum(const Symmetric<T>& H) {
    T largest = 0;
    for (Index i = 0; i < H.order(); ++i) {
      T sum = 0;
      for (Index j = 0; j < H.order(); ++j) sum += std::abs(H(std::min(i, j), std::max(i, j)));
      largest = std::max(largest, sum);
    }
    return largest;
  }

  /// On 1/‖p(λ)‖, which is nearly linear.
  T newton_step(T length, T radius) {
    scratch_ = trial_;
    cholesky_.solve(scratch_.data());
    return square(length) / dot(trial_, scratch_) * (length - radius) / radius;
  }

  /// Inverse iteration. Returns the vector's Rayleigh quotient for H + λI.
  T find_lowest_eigenvector() {
    lowest_.resize(trial_.size());
    for (T& entry : lowest_) entry = T(random_.uniform());
    T quotient = 0;
    constexpr int rounds = 6;  // In the hard case H + λI is nearly singular, so few suffice.
    for (int round = 0; round < rounds; ++round) {
      scratch_ = lowest_;
      cholesky_.solve(lowest_.data());
      quotient = dot(scratch_, lowest_) / dot(lowest_, lowest_);
      lowest_.array() /= norm(lowest_);
    }
    return quotient;
  }

  /// By the shorter of the two ways along the eigenvector. Returns that distance.
  T extend_to_boundary(T radius, Buffer<T>& p) const {
    const T along = dot(p, lowest_);
    const T room = square(radius) - dot(p, p);
    const T distance = room / (along + std::copysign(std::sqrt(square(along) + room), along));
    p.array() += distance * lowest_.array();
    return distance;
  }

  Cholesky<T> cholesky_;
  Random random_;
  Buffer<T> trial_;
  Buffer<T> lowest_;
  Buffer<T> scratch_;
};

}  // namespace tallqp::detail
