// Newton's method on losses whose kinks are smoothed over a width. The gradient is that of all
// rows, and the Hessian that of a sample of those near their kinks. It only guesses where to look:
// `Band` makes the answer exact.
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

  /// Steps until x is within about `accuracy` widths of the minimum. False if it is not by then, or
  /// if `stops()` before a step.
  template <class Stop>
  bool converge(T width, T accuracy, int most_steps, const Stop& stops) {
    constexpr T caution = 2;      // In a guess from two steps of the next.
    constexpr T needless = 0.25;  // Of the accuracy. Such a step is not worth its visit.
    bool has_step = std::exchange(width_ahead_, T(0)) == width;
    if (!has_step) prepare(width);
    T last_left = 0;
    for (int count = 0; count < most_steps && !stops(); ++count) {
      if (!stage_.monitor.begin_iteration()) return false;
      if (!std::exchange(has_step, false) && !find_step(width)) return false;
      const T length = ladder_.length_of(move_);
      if (length <= needless * accuracy * width) return true;
      const T left = search_line(width, length);
      report(length / width);
      // Full steps shrink by about the same factor each time.
      const T rate = share_ == 1 && last_left > 0 ? std::min(caution * left / last_left, T(1)) : 1;
      if (rate * left <= accuracy * width) return true;
      last_left = share_ == 1 ? left : 0;
      ladder_.narrow_again(estimate_.x, width);
    }
    return false;
  }
  static constexpr int usual_steps = 30;  // Two or three are enough as a rule.
  bool converge(T width, T accuracy, int most_steps = usual_steps) {
    return converge(width, accuracy, most_steps, [] { return false; });
  }

  /// The steps so far that met far more curvature than their models had.
  int cuts() const { return cuts_; }

  /// Newton's step from the estimate, which `converge` will take if that stays where it is. Empty
  /// if there is none.
  Buffer<T> look_ahead(T width) {
    prepare(width);
    width_ahead_ = find_step(width) ? width : 0;
    return width_ahead_ > 0 ? move_ : Buffer<T>();
  }

  /// Distances as small as the rows' rounding are those of an exact fit. All such rows tie, within
  /// a width that leaves their smoothed slopes some digits.
  T clear_of_rounding(T width) const {
    const T size = (estimate_.x.array() / ladder_.metric().array()).matrix().norm();
    constexpr T clear = by_precision<T>(1e5, 1e3);  // Roundings: that many digits are left.
    return width < rounding<T> * size ? clear * epsilon<T> * size : width;
  }

 private:
  static constexpr T first_longest = 8;  // In widths. The Hessian says nothing of what is further.
  static constexpr T growth = 8;  // Of the damping or the longest step. A few steps span any need.
  static constexpr T usual_tail = 0.05;  // It shortens a good Newton step by about a tenth.

  void prepare(T width) {
    longest_ = first_longest * width;
    damping_ = std::max(damping_, T(1));
    ladder_.visit(estimate_.x, width);
  }

  /// The rows that a step takes as they are. A budget's would need their own place in its problem.
  const Buffer<Index>& exact_rows(std::size_t term) {
    return ladder_.terms()[term].head < 0 ? ladder_.top().layers[term].heavy_rows() : no_rows_;
  }

  ExactVector<T> smoothed_gradient(std::size_t term) {
    const Layer<T>& layer = ladder_.top().layers[term];
    ExactVector<T> gradient = layer.gradient;
    for (const Index i : exact_rows(term)) gradient.add(layer.tier.rows[i], -layer.slope[i]);
    return gradient;
  }

  /// Of the Lagrangian's part that the smoothed rows give, along the move.
  T slope_of_rows() {
    T slope = 0;
    for (std::size_t k = 0; k < ladder_.terms().size(); ++k) {
      const T charge = ladder_.standing().is_short(k) ? 0 : estimate_.charge(k);
      const ExactVector<T> gradient = smoothed_gradient(k);
      for (Index j = 0; j < n_; ++j) slope += charge * gradient[j].value() * move_[j];
    }
    return slope;
  }

  /// The rows near their kinks stand for those that a step will bring onto them. A direction that
  /// has none of either, as a rare category may, is given half a row.
  Symmetric<T> hessian_of_rows(T width) {
    // Each step gains about √(n/rows), and they cost no more than the gradient does.
    constexpr auto affordable = [](Index rows, Index n) {
      return std::clamp(12 * rows / n, 30 * n, 1000 * n);
    };
    const Buffer<T>& metric = ladder_.metric();
    RowGram<T> gram;
    T steepest = 0;
    T curved_rows = 1;
    T trace = 0;
    for (std::size_t k = 0; k < ladder_.terms().size(); ++k) {
      Layer<T>& layer = ladder_.top().layers[k];
      const T charge = estimate_.charge(k);
      if (charge == 0 || ladder_.standing().is_short(k)) continue;
      const auto [mass, rows] =
          layer.add_hessian(charge, width, damping_ * usual_tail, affordable(layer.tier.size(), n_),
                            exact_rows(k), gram);
      trace += mass;
      curved_rows += rows;
      for (Index j = 0; j < n_; ++j)
        steepest = std::max(steepest, charge * std::abs(layer.gradient[j].value()) * metric[j]);
    }
    Symmetric<T> hessian = gram.sum();
    if (gram.empty()) hessian.set_zero(n_);
    if (trace == 0)
      trace = (steepest + max_abs(model_.problem.q.vector().array() * metric.array())) / width /
              first_longest;
    hessian.add(ladder_.any_row(), damping_ * trace / (2 * curved_rows));
    for (Index j = 0; j < n_; ++j) hessian(j, j) += few_roundings<T> * trace / square(metric[j]);
    return hessian;
  }

  /// Long terms enter by their tangents. Hard rows, heavy rows and short terms enter as they are.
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
      local.end_term(head, 0, layer.cost.value(), smoothed_gradient(k));
      for (const Index i : exact_rows(k))
        local.add_row(layer.tier.index[i], layer.tier.rows[i], row_limits(layer.tier.sides, i));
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
    constexpr T deep_cut = 0.35;
    cuts_ += overshot && trial.share < deep_cut ? 1 : 0;
    adapt_damping(overshot, trial.slope < -near_enough && trial.share == 1);
    longest_ = std::max(first_longest * width, (overshot ? 2 : growth) * trial.share * length);
    share_ = trial.share;
    // Where the curvature was less than the model's, the step was too short by that factor.
    return length / std::clamp(1 + trial.slope, margin, T(1));
  }

  /// As in Levenberg and Marquardt's method: more after a step that was too long, and else less.
  void adapt_damping(bool overshot, bool fell_short) {
    constexpr T factor = 3;
    constexpr T weakest =
        1e-4;  // A step with no row in its way is then only bounded by `longest_`.
    damping_ = overshot ? std::min(factor * std::max(damping_, T(1)), 1 / usual_tail)
                        : std::max(damping_ / (fell_short ? growth : factor), weakest);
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
  Buffer<Index> no_rows_;
  T objective_ = 0;
  T damping_ = 1;  // Times the usual.
  T longest_ = 0;
  T share_ = 0;
  int cuts_ = 0;
  T width_ahead_ = 0;  // That of a step which has been found and not taken.
};

}  // namespace tallqp::detail
