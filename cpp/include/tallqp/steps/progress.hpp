// Watches a run of iterations, and says how it is going. It sees only numbers.
#pragma once

#include <cstdint>
#include <utility>

#include "tallqp/support/numbers.hpp"

namespace tallqp::detail {

enum class Trend : std::uint8_t { advancing, converged, stalled, diverging };

/// Why a method asks whether its working set lacks rows.
enum class Urgency : std::uint8_t {
  routine,
  offering,  // The point seems optimal.
  doubting,  // The method has stalled, or diverges.
  refused,   // The judge found fault with an offer.
};

/// How many times its first size x usually has to reach before a ray is sought.
template <class T>
inline constexpr T runaway = by_precision<T>(1e6, 1e3);

/// What a method knows after an iteration. It leaves alone what it does not want watched.
template <class T>
struct Reading {
  T error;         // Relative, to compare with the tolerance.
  T log_distance;  // The logarithm of anything that falls while the method advances.
  T size = 0;      // Of x, if it might be running along a ray.
  T cost = infinity<T>;
  T step = 1;
};

template <class T>
class Progress {
 public:
  /// `patience` is how many iterations without progress make a stall. x diverges once it is
  /// `growth_limit` times its first size.
  Progress(T tol, int patience, T growth_limit)
      : tol_(tol), patience_(patience), growth_limit_(growth_limit) {}

  /// Forgets the run so far, as when its problem has changed.
  void reset() {
    be_patient();
    last_cost_ = infinity<T>;
    converged_below_ = tol_;
  }

  /// For a run from a new point of this size.
  void restart(T size) {
    reset();
    first_size_ = 1 + size;
  }

  /// For when no ray was found: x may now go as far as it likes.
  void allow_any_size() { growth_limit_ = infinity<T>; }

  /// Whether the last stall was one of steps too short to get anywhere.
  bool was_jammed() const { return jammed_; }

  /// Each stall is told once, and convergence again only after a further gain.
  Trend observe(const Reading<T>& reading) {
    constexpr T log_of_gain = 0.7;  // Progress is a halving of the distance, or a fall in the cost.
    constexpr T short_step = 0.1;   // It takes seven to halve the residuals.
    constexpr int most_short_steps = 4;  // More in a row are a jam.
    constexpr T further_gain = 30;       // Less would not change the verifier's mind.
    constexpr T held_back = 1e3;         // Rounding in Px can stall x this far short on a ray.
    short_steps_ = reading.step < short_step ? short_steps_ + 1 : 0;
    const T fall = std::exchange(last_cost_, reading.cost) - reading.cost;
    if (fall > negligible_share<T> * std::abs(reading.cost)) be_patient();
    if (reading.log_distance < least_distance_ - log_of_gain) {
      least_distance_ = reading.log_distance;
      idle_ = 0;
    }
    jammed_ = short_steps_ > most_short_steps;
    const bool stalled = ++idle_ > patience_ || jammed_;
    if (stalled) be_patient();
    if (reading.size * (stalled ? held_back : 1) > growth_limit_ * first_size_)
      return Trend::diverging;
    if (stalled) return Trend::stalled;
    if (!(reading.error <= converged_below_)) return Trend::advancing;
    converged_below_ = reading.error / further_gain;
    return Trend::converged;
  }

 private:
  void be_patient() {
    least_distance_ = infinity<T>;
    idle_ = short_steps_ = 0;
  }

  T tol_;
  int patience_;
  T growth_limit_;
  T first_size_ = 1;
  T converged_below_ = tol_;
  T least_distance_ = infinity<T>;
  T last_cost_ = infinity<T>;
  int idle_ = 0;
  int short_steps_ = 0;
  bool jammed_ = false;
};

}  // namespace tallqp::detail
