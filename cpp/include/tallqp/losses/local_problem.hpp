// A small problem in the move from a point x, made of a model's constraints and of what a level of
// its losses says. Newton's steps and the exact solves on a band are both of this kind.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/linalg/row_gram.hpp"
#include "tallqp/losses/tier.hpp"
#include "tallqp/model/derived_problem.hpp"

namespace tallqp::detail {

template <class T>
class LocalProblem final : public DerivedProblem<T> {
  using Base = DerivedProblem<T>;
  using Base::parent_, Base::n_, Base::made_;

 public:
  /// Starts with the model's own cost, bounds, equalities and cones.
  LocalProblem(const Model<T>& model, const Buffer<T>& x, const Watch& watch)
      : Base(model, Base::Shares::nothing), x_(x) {
    made_.problem.cones = model.problem.cones;
    made_.shift_cones(x, watch);
    for (Index j = 0; j < n_; ++j) {
      ExactSum<T> slope = model.hessian.exact_product(j, x.data());
      constant_ += x[j] * (slope.value() / 2 + model.problem.q[j]);
      slope.add(model.problem.q[j]);
      slopes_.push_back(slope);
      const Limits<T> bounds = variable_limits(model.problem, j);
      made_.push_bounds({bounds.lower - x[j], bounds.upper - x[j]});
    }
    for (Index i = 0; i < model.p(); ++i) {
      made_.b.push_back(-exact_dot(model.equality_row(i), n_, x.data()).minus(model.problem.b[i]));
    }
  }

  void add_curvature(const Symmetric<T>& more) { row_hessian_.add(more); }

  /// `index` is the row's in the model.
  void add_row(Index index, const T* entries, Limits<T> limits, T more_value = 0) {
    ExactSum<T> value = exact_dot(entries, n_, x_.data());
    value.add(more_value);
    limits.lower = -value.minus(limits.lower);
    limits.upper = -value.minus(limits.upper);
    made_.push_row(limits);
    made_.G.append(entries, n_);
    index_.push_back(index);
  }

  /// Ends the objective's term, or the budget's with this head. Its last `members` rows were just
  /// added, and the others have this cost and gradient.
  void end_term(Index head, Index members, T cost, const ExactVector<T>& gradient) {
    if (head < 0) {
      constant_ += cost;
      for (Index j = 0; j < n_; ++j) slopes_[j].add(gradient[j]);
      return;
    }
    if (members > 0) made_.budgets.push_back({made_.rows() - members, made_.rows()});
    Buffer<T> scratch(n_);
    add_row(head, parent_.source().row(head, scratch.data()), row_limits(parent_.problem, head),
            cost);
    for (Index j = 0; j < n_; ++j) made_.G[made_.G.size() - n_ + j] += gradient[j].value();
  }

  /// All of a term.
  void add_tier(Tier<T>& tier, Index head) {
    for (Index i = 0; i < tier.size(); ++i)
      add_row(tier.index[i], tier.rows[i], row_limits(tier.sides, i));
    ExactSum<T> cost;
    ExactVector<T> gradient;
    gradient.set_zero(n_);
    tier.add_rest(x_, cost, gradient);
    end_term(head, tier.size(), cost.value(), gradient);
    add_curvature(tier.hessian.sum());
  }

  Index rows() const { return made_.rows(); }

  bool is_constrained() const {
    return rows() + parent_.p() + parent_.cones() > 0 || made_.lb.array().isFinite().any() ||
           made_.ub.array().isFinite().any();
  }

  /// Call once all is added.
  void complete() {
    for (const ExactSum<T>& slope : slopes_) made_.q.push_back(slope.value());
    const Symmetric<T>& hessian = row_hessian_.sum();
    made_.P.assign(parent_.hessian.is_zero() && hessian.order() == 0 ? 0 : n_ * n_, T(0));
    for (Index i = 0; i < n_ && !made_.P.empty(); ++i) {
      for (Index j = i; j < n_; ++j)
        made_.P[i * n_ + j] = made_.P[j * n_ + i] =
            parent_.hessian(i, j) + (hessian.order() > 0 ? hessian(i, j) : 0);
    }
    made_.problem.A = parent_.problem.A;
    made_.bind(n_);
  }

  /// How far the cost's curvature lets x move, in a metric; infinite if it has none. Follows
  /// `complete`.
  T free_length(const Buffer<T>& metric) const {
    T curvature = 0;
    for (Index j = 0; j < n_ && !made_.P.empty(); ++j)
      curvature = std::max(curvature, made_.P[j * n_ + j] * square(metric[j]));
    const T slope = max_abs(made_.q.array() * metric.array());
    return curvature > 0 && slope > 0 ? slope / curvature : infinity<T>;
  }

  T constant() const override { return constant_; }

  /// Every row here is listed, and the others take their slopes.
  void lift(Candidate<T>& point) const override {
    Buffer<T> z(rows(), T(0));
    for (Index k = 0; k < point.rows.size(); ++k) z[point.rows[k]] = point.z[k];
    point.z.swap(z);
    point.rows = index_;
    point.implies_slopes = true;
    // What is left where the move cancels the origin is its rounding, and stands for zero.
    const T noise = few_roundings<T> * max_abs(point.x.array() / parent_.column_scale.array());
    for (Index j = 0; j < n_; ++j) {
      const Limits<T> bounds = variable_limits(parent_.problem, j);
      const T move = point.x[j];
      const T sum = std::abs(x_[j] + move) < noise * parent_.column_scale[j] ? 0 : x_[j] + move;
      point.x[j] = move == made_.lb[j]   ? bounds.lower
                   : move == made_.ub[j] ? bounds.upper
                                         : std::min(std::max(sum, bounds.lower), bounds.upper);
    }
  }

  bool lift_iterate(Candidate<T>& point, double& /*objective*/) const override {
    lift(point);
    return true;
  }

 private:
  Buffer<T> x_;
  Buffer<ExactSum<T>> slopes_;
  RowGram<T> row_hessian_;
  Buffer<Index> index_;
  T constant_ = 0;
};

}  // namespace tallqp::detail
