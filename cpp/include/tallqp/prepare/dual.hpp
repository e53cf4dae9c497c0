// A wide LP, or a wide QP with a diagonal P, is a tall problem in disguise: its dual has a variable
// for each side of a row, and a row for each variable. That row is soft if the variable has two
// bounds or some curvature, and its multiplier is the variable's distance from a bound.
#pragma once

#include <cmath>

#include "tallqp/model/candidate.hpp"
#include "tallqp/model/derived_problem.hpp"
#include "tallqp/model/typical_distance.hpp"

namespace tallqp::detail {

template <class T>
class TallDual final : public DerivedProblem<T> {
  using Base = DerivedProblem<T>;
  using Base::parent_, Base::made_;

 public:
  static bool is_wide(Index n, Index rows) {
    constexpr Index least_variables = 32;  // Fewer are quicker solved as they are.
    return n >= least_variables && 2 * rows <= n;
  }

  /// With `earlier_rows` more rows than G has.
  static bool is_wide(const Problem<T>& problem, Index earlier_rows = 0) {
    return is_wide(problem.q.size(), earlier_rows + problem.G.rows() + problem.b.size()) &&
           !has_soft_rows(problem);
  }

  static bool is_worthwhile(const Model<T>& model) {
    return model.is_dense && model.cones() == 0 && takes_cost(model.n(), model.hessian) &&
           is_wide(model.problem);
  }

  /// With fewer variables the active-set method is the quicker one for a QP, and can follow its
  /// changes.
  static constexpr Index least_curved_variables = 257;

  static bool takes_cost(Index n, const Hessian<T>& P) {
    return P.is_zero() || (P.is_diagonal() && n >= least_curved_variables);
  }

  /// No variable goes further than `radius` from its bound, in the model's units.
  TallDual(const Model<T>& model, const Watch& watch, T radius = infinity<T>)
      : Base(model, Base::Shares::nothing) {
    const Problem<T>& primal = model.problem;
    const Index n = model.n();
    for (Index j = 0; j < n; ++j) {
      watch.poll_at(j);
      add_variable(variable_limits(primal, j), primal.q[j], std::max(model.hessian(j, j), T(0)),
                   radius * model.column_scale[j]);
    }
    made_.G.reserve((model.p() + model.m()) * n);
    Buffer<T> scratch(n);
    for (Index i = 0; i < model.p(); ++i) {
      watch.poll_at(i, n);
      add_column(model.equality_row(i), primal.b[i], -infinity<T>, infinity<T>);
    }
    for (Index i = 0; i < model.m(); ++i) {
      watch.poll_at(i, n);
      const Limits<T> limits = row_limits(primal, i);
      const T* row = model.source().row(i, scratch.data());
      require_finite_row(row, n, i);
      const auto add = [&](T side, T lower, T upper) {
        if (!std::isfinite(side)) return;
        add_column(row, side, lower, upper);
        row_of_column_.push_back(i);
      };
      add(limits.upper, limits.fixed() ? -infinity<T> : 0, infinity<T>);
      if (!limits.fixed()) add(limits.lower, -infinity<T>, 0);
    }
    if (made_.q.empty()) add_column(Buffer<T>(n, T(0)).data(), 0, 0, 0);
    made_.bind(made_.q.size());
    made_.problem.G = MatrixView<T>(made_.G.data(), n, made_.q.size(), 1, n);
  }

  /// The primal point and multipliers, from the dual's multipliers and point.
  void lift(Candidate<T>& primal) const override {
    Candidate<T> dual = primal;
    dual.spell_out();
    to_multipliers(dual.x, primal);
    primal.x = anchor_;
    for (Index k = 0; k < dual.rows.size(); ++k) primal.x[dual.rows[k]] += dual.z[k];
    const Index n = parent_.n();
    const auto curved = parent_.hessian.diagonal().array() * primal.x.array();
    primal.z_box = -(parent_.problem.q.vector().array() + curved);
    Buffer<T> terms;
    terms = parent_.problem.q.vector().array().abs() + curved.abs();
    for (Index c = 0; c < dual.x.size(); ++c) {
      const auto column_term = dual.x[c] * made_.G.range(c * n, (c + 1) * n);
      primal.z_box.array() += column_term;
      terms.array() += column_term.abs();
    }
    for (Index j = 0; j < n; ++j) {
      // Sums put a variable near its far bound rather than on it, and leave noise in z_box.
      const Limits<T> limits = variable_limits(parent_.problem, j);
      const T side = limits.side(primal.z_box[j]);
      const T distance = std::abs(side - primal.x[j]);
      const T size = std::abs(primal.x[j]) + std::abs(anchor_[j]);
      if (distance <= sum_noise<T> * size) primal.x[j] = side;
      // Of the distance and the multiplier, the one that is less beside its own terms is the zero.
      if (distance * terms[j] > std::abs(primal.z_box[j]) * (size + parent_.column_scale[j]))
        primal.z_box[j] = 0;
    }
  }

  bool lift_iterate(Candidate<T>& point, double& /*objective*/) const override {
    lift(point);
    return true;
  }

  /// The dual's ray is a conflict, and its conflict a ray.
  void lift_certificate(Proposal<T>& proof) const override {
    const Candidate<T> dual = proof.point;
    proof.status = proof.status == Status::unbounded ? Status::infeasible : Status::unbounded;
    if (proof.status == Status::infeasible) return to_multipliers(dual.x, proof.point);
    proof.point.set_zero(parent_);
    for (Index k = 0; k < dual.rows.size(); ++k) proof.point.x[dual.rows[k]] = dual.z[k];
  }

  /// Where the solutions run on without end, an interior one lies far out, and the rows' terms
  /// cancel there. For such an x this gives a radius that should hold another, and else zero.
  T radius_short_of(const Buffer<T>& x) const {
    constexpr T ample = 100;  // Times the furthest side.
    const Index n = parent_.n();
    T furthest = 1;
    T terms = 0;
    for (Index c = 0; c < made_.q.size(); ++c) {
      const auto row = made_.G.range(c * n, (c + 1) * n);
      const T length = scaled_norm(row.data(), parent_.column_scale.data(), n);
      if (length == 0 || !(std::abs(made_.q[c]) < stand_in<T> * length)) continue;
      furthest = std::max(furthest, std::abs(made_.q[c]) / length);
      terms = std::max(terms, (row * (x.array() - anchor_.array())).abs().sum() / length);
    }
    return terms > square(ample) * furthest ? ample * furthest : 0;
  }

 private:
  /// The primal's row multipliers for a dual point or ray.
  void to_multipliers(const Buffer<T>& dual_x, Candidate<T>& primal) const {
    primal.set_zero(parent_);
    primal.y = dual_x.range(0, parent_.p());
    for (Index c = 0; c < row_of_column_.size(); ++c) {
      const T multiplier = dual_x[parent_.p() + c];
      if (!primal.rows.empty() && primal.rows.back() == row_of_column_[c]) {
        primal.z.back() += multiplier;
      } else {
        primal.add_row(row_of_column_[c], multiplier);
      }
    }
  }

  void add_variable(const Limits<T>& bounds, T cost, T curvature, T radius) {
    const bool from_lower = std::abs(bounds.lower) <= std::abs(bounds.upper);
    const T anchor = from_lower ? bounds.lower : bounds.upper;
    const bool free = !std::isfinite(anchor);
    anchor_.push_back(free ? 0 : anchor);
    cost += curvature * anchor_.back();
    Limits<T> row;
    if (free || from_lower) row.upper = cost;
    if (free || !from_lower) row.lower = cost;
    const T width = std::min(bounds.upper - bounds.lower, radius);
    row.above = row.below =
        curvature * absent_side<T> > 1 ? Loss<T>::of(0, 1 / curvature, width) : Loss<T>{width};
    made_.push_row(row);
  }

  void add_column(const T* row, T side, T lower, T upper) {
    for (Index j = 0; j < parent_.n(); ++j) made_.G.push_back(-row[j]);
    made_.q.push_back(side - dot_row(row, parent_.n(), anchor_.data()));
    made_.push_bounds({lower, upper});
  }

  Buffer<T> anchor_;
  Buffer<Index> row_of_column_;  // For the columns after those of A.
};

}  // namespace tallqp::detail
