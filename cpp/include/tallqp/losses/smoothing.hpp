// Newton's method on losses whose kinks are smoothed over a width that shrinks. The gradient is
// that of all rows, and the Hessian that of a sample of those on their kinks. It only guesses where
// to look: `Band` makes the answer exact.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/losses/ladder.hpp"
#include "tallqp/losses/local_problem.hpp"
#include "tallqp/losses/trace.hpp"
#include "tallqp/prepare/auxiliary.hpp"

namespace tallqp::detail {

template <class T>
class Smoothing {
 public:
  Smoothing(Stage<T>& stage, Ladder<T>& ladder, Estimate<T>& estimate)
      : stage_(stage), model_(stage.model), n_(model_.n()), ladder_(ladder), estimate_(estimate) {}

  /// Steps until one is shorter than `accuracy` widths. False if none is.
  bool converge(T width, T accuracy) {
    constexpr int most_steps = 30;  // Two or three are usual.
    longest_ = first_longest * width;

    ladder_.visit(estimate_.x, width);
    for (int count = 0; count < most_steps; ++count) {
      if (!stage_.monitor.begin_iteration() || !find_step(width)) return false;
      const T length = ladder_.length_of(move_);
      const T left = search_line(width, length);
      report(length / width);
      if (left <= accuracy * width) return true;
    }
    return false;
  }

  /// Distances as small as the rows' rounding are those of an exact fit. All such rows tie, within
  /// a width that leaves their smoothed slopes some digits.
  T clear_of_rounding(T width) const {
    const T size = (estimate_.x.array() / ladder_.metric().array()).matrix().norm();
    constexpr T clear = by_precision<T>(1e5, 1e3);  // Roundings: that many digits are left.
    return width < rounding<T> * size ? clear * epsilon<T> * size : width;
  }

  /// From a width that holds `count` rows down to one that holds `goal`, or only rows that tie on
  /// their kinks. Returns that width.
  T descend(T count, T goal) {
    constexpr T shrinking = 4;       // Further, and the next width's first step is a poor one.
    constexpr T roughly = 0.5;       // In widths. The next width moves x as far.
    constexpr T room = 3.5;          // Of a level, in widths.
    constexpr T hardly = 0.6;        // A count that falls less than this is one of ties.
    constexpr int most_widths = 24;  // At `shrinking` each, they span a double's digits.
    T width = ladder_.width_for(estimate_.x, count);
    T tie_width = 0;  // So narrow that the rows that do not tie are few beside `goal`.
    T last_width = 0;
    T last_count = infinity<T>;
    Buffer<T> last_x;
    for (int round = 0;; ++round) {
      if (clear_of_rounding(width) > width) tie_width = width = clear_of_rounding(width);
      const bool last =
          count <= std::sqrt(shrinking) * goal || width <= tie_width || round == most_widths;
      if (!converge(width, last ? roughly / 2 * goal / std::max(count, goal) : roughly) || last)
        return width;
      const Census<T> census = ladder_.top().census(count / shrinking);
      const T found = census.within(width);
      if (tie_width == 0 && found > hardly * last_count)
        tie_width = width * goal / found / shrinking;
      last_count = found;
      count = tie_width > 0 ? found : std::max(goal, found / shrinking);
      const T next = tie_width > 0 ? width / (2 * shrinking)
                                   : std::max(census.radius_for(count), width / (2 * shrinking));
      const T radius = room * (tie_width > 0 ? width / 2 : next);
      ladder_.narrow(estimate_.x, width,
                     census.window_for(std::min(room * count, goal * shrinking)).at_least(radius),
                     census.within(radius));
      // Ties keep their places within the width, so x is linear in it.
      const Buffer<T> earlier = std::exchange(last_x, estimate_.x);
      if (tie_width > 0)
        estimate_.x.array() +=
            (last_x.array() - earlier.array()) * (next - width) / (width - last_width);
      last_width = std::exchange(width, next);
    }
  }

 private:
  static constexpr T first_longest = 8;  // In widths. The Hessian says nothing of what is further.
  static constexpr T growth = 8;  // Of the damping or the longest step. A few steps span any need.
  static constexpr T usual_damping = 1e-4;  // Too little to shorten a good Newton step.

  /// Of the Lagrangian's part that the rows give, along the move.
  T slope_of_rows() {
    T slope = 0;
    for (std::size_t k = 0; k < ladder_.terms().size(); ++k) {
      const T charge = ladder_.standing().is_short(k) ? 0 : estimate_.charge(k);
      for (Index j = 0; j < n_; ++j)
        slope += charge * ladder_.top().layers[k].gradient[j].value() * move_[j];
    }
    return slope;
  }

  /// A share of the rows' Gram matrix stands for the rows that a step will bring onto their kinks.
  Symmetric<T> hessian_of_rows(T width) {
    // Each step gains about √(n/rows), and they cost no more than the gradient does.
    constexpr auto affordable = [](Index rows, Index n) {
      return std::clamp(12 * rows / n, 30 * n, 200 * n);
    };
    RowGram<T> gram;
    T steepest = 0;
    T curved_rows = 1;
    T trace = 0;
    for (std::size_t k = 0; k < ladder_.terms().size(); ++k) {
      Layer<T>& layer = ladder_.top().layers[k];
      const T charge = estimate_.charge(k);
      if (charge == 0 || ladder_.standing().is_short(k)) continue;
      const auto [mass, rows] = layer.add_hessian(charge, affordable(layer.tier.size(), n_), gram);
      trace += mass;
      curved_rows += rows;
      for (Index j = 0; j < n_; ++j)
        steepest =
            std::max(steepest, charge * std::abs(layer.gradient[j].value()) * ladder_.metric()[j]);
    }
    Symmetric<T> hessian = gram.sum();
    if (gram.empty()) hessian.set_zero(n_);
    const Buffer<T>& metric = ladder_.metric();
    if (trace == 0)
      trace = (steepest + max_abs(model_.problem.q.vector().array() * metric.array())) / width;
    hessian.add(ladder_.row_gram(), damping_ * trace);
    // A sparse column may have no row on its kink just now, so it is given half a one.
    const Buffer<T>& chances = ladder_.top().layers[0].tier.chance;
    const T weight = chances.empty() ? 1 : chances.array().inverse().mean();
    for (Index j = 0; j < n_; ++j) {
      const T damping =
          ladder_.rare_norms()[j] > 0 ? std::max(ladder_.rare_norms()[j] / weight, T(1)) : 0;
      hessian(j, j) += (few_roundings<T> + damping / (2 * curved_rows)) * trace / square(metric[j]);
    }
    return hessian;
  }

  /// Long terms enter by their tangents. Hard rows and short terms enter as they are.
  bool find_step(T width) {
    LocalProblem<T> local(model_, estimate_.x, stage_.workers.watch());
    hessian_ = hessian_of_rows(width);
    local.add_curvature(hessian_);
    for (std::size_t k = 0; k < ladder_.terms().size(); ++k) {
      const Layer<T>& layer = ladder_.top().layers[k];
      const Index head = ladder_.terms()[k].head;
      if (ladder_.standing().is_short(k)) {
        local.add_tier(ladder_.top().layers[k].tier, head);
        continue;
      }
      local.end_term(head, 0, layer.cost.value(), layer.gradient);
      for (Index i = 0; i < layer.tier.size() && layer.any_hard; ++i) {
        const Limits<T> limits = row_limits(layer.tier.sides, i).hard_part();
        if (limits.slack(0) < infinity<T>)
          local.add_row(layer.tier.index[i], layer.tier.rows[i], limits);
      }
    }
    local.complete();
    objective_ = local.constant();
    return (local.is_constrained() ? solve_constrained(local, width)
                                   : solve_freely(local.problem())) &&
           std::isfinite(norm(move_));
  }

  bool solve_freely(const Problem<T>& problem) {
    const Buffer<T>& metric = ladder_.metric();
    Symmetric<T> matrix;
    matrix.set_zero(n_);
    for (Index i = 0; i < n_; ++i) {
      for (Index j = i; j < n_; ++j) matrix(i, j) = metric[i] * problem.P(i, j) * metric[j];
    }
    if (!cholesky_.factor_with_doubling(matrix, 0, stage_.workers)) return false;
    move_ = -problem.q.vector().array() * metric.array();
    cholesky_.solve(move_.data());
    move_.array() *= metric.array();
    return true;
  }

  bool solve_constrained(const LocalProblem<T>& local, T width) {
    constexpr auto tol = by_precision<T>(1e-7, 1e-3);  // Only a direction is wanted.
    const Options<T> silent;
    Monitor<T> monitor(silent, stage_.workers.watch());
    Auxiliary<T> auxiliary(stage_, local, Standard::guess, tol);
    auxiliary.scale_by(ladder_.metric(), std::max(width, longest_ / first_longest));
    AllowedAttempts allowed = AllowedAttempts::none();
    allowed.runs_far = true;
    const Judge<T>& found = auxiliary.solve(allowed, &monitor);
    if (!found.holds_optimum()) return false;
    move_ = found.answer().x;
    estimate_.take_charges(ladder_.terms(), {model_, auxiliary.answer()});
    return true;
  }

  /// Looks for where the slope along the move has about vanished, and returns how far off the
  /// minimum may still be.
  T search_line(T width, T length) {
    constexpr int most_trials = 12;  // Each is a pass over the level. One is usual.
    constexpr T near_enough = 0.5;   // Of the slope at the start.
    constexpr T margin = 0.1;        // Keeps a trial off the ends of its bracket.
    Buffer<T> curved(n_);
    model_.hessian.multiply(move_.data(), curved.data());
    const T own = dot(curved, move_);
    hessian_.multiply(move_, curved);
    const T promised = own + dot(curved, move_);
    const T at_start = slope_of_rows();
    const Buffer<T> from = estimate_.x;
    struct Trial {
      T share;
      T slope;  // As a share of that at the start, which is -1.
    };
    Trial low{0, -1};
    Trial high{infinity<T>, 0};
    Trial trial{std::min(T(1), longest_ / length), 0};
    for (int count = 0; count < most_trials && promised > 0; ++count) {
      if (count > 0)
        trial.share =
            low.share + (high.share - low.share) *
                            std::clamp(low.slope / (low.slope - high.slope), margin, 1 - margin);
      estimate_.x = from.array() + trial.share * move_.array();
      ladder_.visit(estimate_.x, width);
      trial.slope = (slope_of_rows() - at_start + trial.share * own) / promised - 1;
      if (!std::isfinite(trial.slope)) break;
      if (trial.slope <= near_enough && (count == 0 || trial.slope >= -near_enough)) break;
      (trial.slope > 0 ? high : low) = trial;
    }
    const bool overshot = high.share < infinity<T>;
    if (!(std::abs(trial.slope) < infinity<T> && trial.slope <= near_enough)) {
      trial = low;
      estimate_.x = from.array() + trial.share * move_.array();
      ladder_.visit(estimate_.x, width);
    }
    adapt_damping(overshot, trial.slope < -near_enough && trial.share == 1);
    longest_ = std::max(first_longest * width, (overshot ? 2 : growth) * trial.share * length);
    share_ = trial.share;
    // Where the curvature was less than the model's, the step was too short by that factor.
    return std::max(length, sparse_length()) / std::clamp(1 + trial.slope, margin, T(1));
  }

  /// As in Levenberg and Marquardt's method: more after a step that was too long, and else less.
  void adapt_damping(bool overshot, bool fell_short) {
    const T least = fell_short ? square(usual_damping) : std::min(damping_, usual_damping);
    damping_ = overshot ? std::min(growth * damping_, T(1)) : std::max(damping_ / growth, least);
  }

  /// A typical row does not feel a move of a sparse column's coefficient, but the rows that have it
  /// do.
  T sparse_length() const {
    constexpr T deviations = 4;  // Of the largest among many.
    // The rarest columns' rows are in every band, so it matters little where they are.
    const T standing = ladder_.standing().long_row_norm(0) / std::sqrt(T(n_));
    return max_abs((ladder_.rare_norms().array() > 0 && ladder_.rare_norms().array() < standing)
                       .select(move_.array() / ladder_.metric().array(), T(0))) /
           deviations;
  }

  void report(T widths) {
    Candidate<T>& latest = stage_.next();
    latest.set_zero(model_);
    latest.x = estimate_.x;
    latest.implies_slopes = true;
    stage_.report(
        {0, Method::automatic, objective_, 0, widths, 0, share_, 1, ladder_.top().size()});
  }

  Stage<T>& stage_;
  const Model<T>& model_;
  Index n_;
  Ladder<T>& ladder_;
  Estimate<T>& estimate_;
  Symmetric<T> hessian_;
  Cholesky<T> cholesky_;
  Buffer<T> move_;
  T objective_ = 0;
  T damping_ = usual_damping;
  T longest_ = 0;
  T share_ = 0;
};

}  // namespace tallqp::detail
