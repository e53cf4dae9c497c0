// Newton's method on a sparse fit whose losses have no kink, as squares and Huber's have none. It
// ends once every row stays on its piece (Mangasarian, Optim. Methods Softw. 17, 2002).
#pragma once

#include "tallqp/model/assessment.hpp"
#include "tallqp/sparse/gram.hpp"
#include "tallqp/steps/stage.hpp"

namespace tallqp::detail {

template <class T>
class SparseNewton {
 public:
  /// Whether nothing in the model needs a barrier.
  static bool suits(const Model<T>& model) {
    if (model.is_dense || model.p() + model.cones() > 0 || !model.is_separable() ||
        !has_curved_losses(model.problem))
      return false;
    for (Index j = 0; j < model.n(); ++j) {
      if (!variable_limits(model.problem, j).is_smooth()) return false;
    }
    for (Index i = 0; i < model.m(); ++i) {
      if (!model.limits(i).is_smooth()) return false;
    }
    return true;
  }

  explicit SparseNewton(Stage<T>& stage)
      : stage_(stage),
        model_(stage.model),
        n_(model_.n()),
        m_(model_.m()),
        rows_(copy_of_rows(model_, stage.workers.watch())),
        gram_(n_, rows_, &model_.hessian, Buffer<RowRole>(m_, RowRole::summed),
              stage.workers.watch()),
        ones_(m_, T(1)),
        values_(m_),
        rises_(m_, T(0)),
        slopes_(m_),
        curvatures_(m_),
        scratch_(2 * n_) {}

  /// From a point in the model's units, or from zero. True if the judge granted `optimal`.
  bool run(const Buffer<T>& x0) {
    constexpr int most_steps = 20;  // An interior-point method is the quicker one beyond them.
    x_ = x0.empty() ? Buffer<T>(n_, T(0)) : x0;
    rows_.multiply(x_.data(), values_.data());
    assess_at(0);
    for (int count = 0, settled = 0; count < most_steps; ++count) {
      if (!stage_.monitor.begin_iteration()) return false;
      // Steps on one factor refine the first, whose normal equations have lost some digits.
      if (!find_direction(settled == 0)) return false;
      const T step = search_line();
      if (!(step > 0 && step < infinity<T>)) return false;
      x_.array() += step * move_.array();
      rows_.multiply(x_.data(), values_.data());
      report(step, assess_at(0));
      if (stage_.is_halted()) return false;
      settled = (curvatures_.array() == factored_.array()).all() ? settled + 1 : 0;
      if (settled == 2) return offer();
    }
    return false;
  }

 private:
  bool offer() {
    Candidate<T> point = stage_.latest();
    stage_.show(point);
    if (stage_.judge.holds_clear_optimum()) return stage_.judge.grant_optimum();
    // The slopes carry the rounding of x. One more step mends them, though it is too short to move
    // x.
    find_direction(false);
    point.set_zero(model_);
    point.x = x_.array() + move_.array();
    for (Index i = 0; i < m_; ++i) point.add_row(i, slopes_[i] + factored_[i] * rises_[i]);
    stage_.show(point);
    return stage_.judge.holds_clear_optimum() && stage_.judge.grant_optimum();
  }

  static CompressedRows<T> copy_of_rows(const Model<T>& model, const Watch& watch) {
    CompressedRows<T> rows(model.n());
    RowRoom<T> room;
    for (Index i = 0; i < model.m(); ++i) {
      watch.poll_at(i, model.row_length());
      rows.push_back(model.row(i, room));
      rows[i].require_finite("G", i);
    }
    return rows;
  }

  /// Sets the rows' slopes and curvatures after this step, and returns their cost.
  T assess_at(T step) {
    Run<T> values{};
    Assessment<T> at;
    T cost = 0;
    for (Index first = 0; first < m_; first += run_rows) {
      const Index count = std::min(run_rows, m_ - first);
      for (Index i = 0; i < count; ++i)
        values[std::size_t(i)] = values_[first + i] + (step == 0 ? 0 : step * rises_[first + i]);
      assess<T>(model_.problem, first, count, values, nullptr, at);
      std::copy_n(at.slope.data(), count, &slopes_[first]);
      std::copy_n(at.curvature.data(), count, &curvatures_[first]);
      cost += at.total_cost;
    }
    return cost;
  }

  bool find_direction(bool factors) {
    // Holds x along directions without curvature, and is small enough for one more step to undo.
    constexpr T proximal_weight = by_precision<T>(1e-10, 1e-5);
    const Buffer<T>& scale = model_.column_scale;
    if (factors) {
      factored_ = curvatures_;
      curvatures_.array() *= model_.cost_scale;
      const Buffer<T> diagonal(n_, proximal_weight);
      if (!gram_.factor(
              {scale.data(), ones_.data(), curvatures_.data(), diagonal.data(), model_.cost_scale}))
        return false;
    }
    gradient_.resize(n_);
    model_.hessian.multiply(x_.data(), gradient_.data());
    gradient_.array() += model_.problem.q.vector().array();
    move_ = gradient_;
    rows_.add_rows(slopes_.data(), move_.data(), scratch_.data());
    move_.array() *= -model_.cost_scale * scale.array();
    residual_ = max_abs(move_);
    const Buffer<T> descent = move_;
    gram_.solve(move_);
    fall_ = dot(move_, descent) / model_.cost_scale;
    move_.array() *= scale.array();
    rows_.multiply(move_.data(), rises_.data());
    return true;
  }

  /// By Newton's method on the slope along the direction, inside a bracket.
  T search_line() {
    // Halving alone then undoes a step that only the proximal weight held.
    constexpr int most_trials = 40;
    constexpr T flat = 0.05;  // Of the first slope.
    model_.hessian.multiply(move_.data(), scratch_.data());
    const T curvature = (scratch_.range(0, n_) * move_.array()).sum();
    T step = 1;
    T lower = 0;
    T upper = infinity<T>;
    for (int trial = 0; trial < most_trials; ++trial, stage_.workers.watch().poll()) {
      assess_at(step);
      const T slope = dot(gradient_, move_) + step * curvature + dot(slopes_, rises_);
      if (std::abs(slope) <= flat * fall_ || (curvatures_.array() == factored_.array()).all())
        break;
      (slope < 0 ? lower : upper) = step;
      step -= slope / (curvature + (curvatures_.array() * rises_.array().square()).sum());
      if (!(step > lower && step < upper))
        step = upper < infinity<T> ? (lower + upper) / 2 : 2 * lower;
    }
    return step;
  }

  void report(T step, T cost_of_rows) {
    Candidate<T>& point = stage_.next();
    point.set_zero(model_);
    point.x = x_;
    point.imply_slopes();
    model_.hessian.multiply(x_.data(), scratch_.data());
    const T cost =
        cost_of_rows +
        (x_.array() * (scratch_.range(0, n_) / 2 + model_.problem.q.vector().array())).sum();
    stage_.report({0, Method::automatic, cost, 0, residual_,
                   fall_ / (std::abs(cost) + model_.cost_floor / model_.cost_scale), step, step,
                   (factored_.array() > 0).count()});
  }

  Stage<T>& stage_;
  const Model<T>& model_;
  Index n_;
  Index m_;
  CompressedRows<T> rows_;
  SparseGram<T> gram_;
  // For each row.
  Buffer<T> ones_;
  Buffer<T> values_;
  Buffer<T> rises_;
  Buffer<T> slopes_;
  Buffer<T> curvatures_;
  Buffer<T> factored_;  // The curvatures in the factor.
  // For each variable.
  Buffer<T> scratch_;
  Buffer<T> x_;
  Buffer<T> gradient_;  // But for the rows'.
  Buffer<T> move_;
  T fall_ = 0;  // Of the cost over a unit step, to first order.
  T residual_ = 0;
};

}  // namespace tallqp::detail
