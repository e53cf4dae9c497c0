// Follows the minimum of smoothed losses as their width shrinks, until few rows lie within it but
// those that tie on their kinks.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <optional>
#include <utility>

#include "tallqp/losses/band.hpp"
#include "tallqp/losses/smoothing.hpp"

namespace tallqp::detail {

template <class T>
class Narrowing {
 public:
  /// The last width is to hold `goal` rows.
  Narrowing(Stage<T>& stage, Ladder<T>& ladder, Estimate<T>& estimate, T goal)
      : stage_(stage),
        ladder_(ladder),
        estimate_(estimate),
        goal_(goal),
        smoothing_(stage, ladder, estimate) {}

  Smoothing<T>& smoothing() { return smoothing_; }

  /// From a width that holds `count` rows. Returns the last. If it `may_give_up`, it returns none
  /// where the rows' norms seem to mislead the steps.
  std::optional<T> run(T width, T count, bool may_give_up = false) {
    constexpr T room = 3.5;          // Of a level, in widths.
    constexpr int most_widths = 24;  // At `shrinking` each, they span a double's digits.
    T tie_width = 0;
    T last_count = infinity<T>;
    Extrapolation path;
    for (int round = 0;; ++round) {
      if (smoothing_.clear_of_rounding(width) > width)
        tie_width = width = smoothing_.clear_of_rounding(width);
      const bool last =
          count <= std::sqrt(shrinking) * goal_ || width <= tie_width || round == most_widths;
      // Ties cut steps short too, in any norm.
      const Outcome outcome =
          converge(width, last ? accuracy_among(count) : roughly, may_give_up && tie_width == 0);
      if (outcome == Outcome::misled) return std::nullopt;
      if (outcome == Outcome::ended || last) return width;
      const Census<T> census = ladder_.top().census(count / shrinking);
      const T found = census.within(width);
      if (tie_width == 0 && found > hardly * last_count) tie_width = width_for_ties(width, found);
      last_count = found;
      count = tie_width > 0 ? found : std::max(goal_, found / shrinking);
      const T next =
          std::max(tie_width > 0 ? 0 : census.radius_for(count), width / (2 * shrinking));
      const T radius = room * (tie_width > 0 ? width / 2 : next);
      ladder_.narrow(estimate_.x, width,
                     census.window_for(std::min(room * count, goal_ * shrinking)).at_least(radius),
                     census.within(radius));
      path.advance(estimate_.x, width, tie_width > 0 ? next : width);
      width = next;
    }
  }

 private:
  static constexpr T shrinking = 4;     // Further, and the next width's first step is a poor one.
  static constexpr T roughly = 0.5;     // In widths. The next width moves x as far.
  static constexpr T hardly = 0.6;      // A count that falls less than this is one of ties.
  static constexpr int most_tries = 2;  // To skip ties. The first may come before x has settled.
  static constexpr int most_cuts = 3;   // Sound norms seldom give more than one.

  /// Ties keep their places within the width, so x is linear in it.
  struct Extrapolation {
    Buffer<T> last_x;
    T last_width = 0;

    void advance(Buffer<T>& x, T width, T next) {
      const Buffer<T> earlier = std::exchange(last_x, x);
      if (last_width > 0)
        x.array() += (last_x.array() - earlier.array()) * (next - width) / (width - last_width);
      last_width = width;
    }
  };

  enum class Outcome : std::uint8_t { converged, ended, misled };

  /// If it can skip ties, that has `ended` the search at a new `width`.
  Outcome converge(T& width, T accuracy, bool may_give_up) {
    const auto is_misled = [&] {
      return may_give_up && tries_ == 0 && smoothing_.cuts() >= most_cuts;
    };
    for (;;) {
      int wait = 2 * tries_;  // Steps. Another try is of no use until x has moved.
      bool is_crowded = false;
      const auto stops = [&] {
        is_crowded = wait-- <= 0 && seem_to_tie(width);
        return is_crowded || is_misled();
      };
      const bool has_converged =
          smoothing_.converge(width, accuracy, smoothing_.usual_steps, stops);
      if (has_converged) is_crowded = accuracy == roughly && seem_to_tie(width);
      if (is_crowded && skip_ties(width)) return Outcome::ended;
      if (has_converged) return Outcome::converged;
      if (!is_crowded) return is_misled() ? Outcome::misled : Outcome::ended;
    }
  }

  /// In widths, so that a band of `goal_` among so many rows can take up what is left.
  T accuracy_among(T count) const { return roughly / 2 * goal_ / std::max(count, goal_); }

  /// So narrow that the rows within it that do not tie are few beside `goal_`.
  T width_for_ties(T width, T count) const { return width * goal_ / count / 2; }

  T count_within(T distance) const {
    return ladder_.top().census(T(ladder_.sample_size())).within(distance);
  }

  /// Whether far more rows than the sample has crowd at their kinks, and a try is left to skip
  /// them. Ties whose multipliers are at an end of their range lie just beyond the width.
  bool seem_to_tie(T width) const {
    constexpr T least_samples = 2;  // With fewer rows, steps on the sample save little.
    constexpr T crowded = 0.7;  // Of the rows within twice the distance. A density has about half.
    const T least = least_samples * T(ladder_.sample_size());
    return tries_ < most_tries && T(ladder_.top().size()) >= least &&
           count_within(2 * width) >= std::max(least, crowded * count_within(4 * width));
  }

  /// No level can leave ties out, so the sample finds the last width at once. If all rows then
  /// agree, `width` becomes that. If not, x stays where it was.
  bool skip_ties(T& width) {
    constexpr int most_steps = 8;  // More, or two that are cut short, show that they tie elsewhere.
    const T crowd = count_within(2 * width);
    ++tries_;
    stage_.monitor.say("looking on a sample for the point where %.0f rows seem to tie",
                       double(crowd));
    const Buffer<T> start = estimate_.x;
    T narrowest = width;
    if (ladder_.on_corrected_sample(start, width, [&] { return find_ties(narrowest); })) {
      ladder_.visit(estimate_.x, narrowest);
      Smoothing<T> smoothing(stage_, ladder_, estimate_);
      if (smoothing.converge(narrowest, accuracy_among(count_within(narrowest)), most_steps,
                             [&] { return smoothing.cuts() > 1; })) {
        width = narrowest;
        return true;
      }
      tries_ = most_tries;
    }
    estimate_.x = start;
    ladder_.visit(start, width);
    return false;
  }

  /// On a sample. Whether most rows within the width do tie at some point. If so, the width shrinks
  /// until it holds few others, and x moves towards that point in proportion.
  bool find_ties(T& width) {
    constexpr T close = 1e-3;  // In widths. Few rows are by chance.
    Smoothing<T> smoothing(stage_, ladder_, estimate_);
    if (!smoothing.converge(width, accuracy_among(count_within(width)))) return false;
    const Buffer<T> vertex =
        Band<T>(stage_, ladder_, estimate_).solve_as_ties(T(band_rows(stage_.model.n())), width);
    if (vertex.empty()) return false;
    // For each row within a radius of its kink, how many it stands for.
    const auto weights = [&](T radius) {
      Buffer<T> all;
      for (const Layer<T>& layer : ladder_.top().layers) {
        for (Index i = 0; i < layer.tier.size(); ++i)
          all.push_back(std::abs(layer.distance[i]) < radius ? 1 / layer.tier.chance[i] : 0);
      }
      return all;
    };
    const Buffer<T> smoothed = weights(width);
    ladder_.visit(vertex, 0);
    const T within = smoothed.array().sum();
    const T others = within - smoothed.array().min(weights(close * width).array()).sum();
    if (!(others < (1 - hardly) * within)) return false;
    const T next =
        smoothing.clear_of_rounding(std::min(width, width_for_ties(width, std::max(others, T(1)))));
    estimate_.x = vertex.array() + (estimate_.x.array() - vertex.array()) * (next / width);
    width = next;
    return true;
  }

  Stage<T>& stage_;
  Ladder<T>& ladder_;
  Estimate<T>& estimate_;
  T goal_;
  Smoothing<T> smoothing_;
  int tries_ = 0;
};

}  // namespace tallqp::detail
