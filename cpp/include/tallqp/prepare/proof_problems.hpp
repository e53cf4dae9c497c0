// Problems whose solutions prove that another is infeasible or unbounded.
#pragma once

#include <cstdint>

#include "tallqp/model/derived_problem.hpp"
#include "tallqp/model/owned_problem.hpp"

namespace tallqp::detail {

/// The hard constraints without a cost: any solution is a feasible point.
template <class T>
class FeasibilityProblem final : public DerivedProblem<T> {
  using Base = DerivedProblem<T>;
  using Base::parent_, Base::made_;

 public:
  explicit FeasibilityProblem(const Model<T>& model) : Base(model, Base::Shares::constraints) {
    made_.q.assign(model.n(), T(0));
    for (Index i = 0; i < model.m() && has_soft_rows(model.problem); ++i)
      made_.push_row(model.constraint(i));
    made_.bind(model.n());
  }

  void lift(Candidate<T>& point) const override {
    const Buffer<T> x = point.x;
    point.set_zero(parent_);
    point.x = x;
    point.implies_slopes = has_soft_rows(parent_.problem);
  }
  void lift_certificate(Proposal<T>& /*proof*/) const override {}
};

/// A proof needs its active set exactly, whatever accuracy the caller wants of a solution.
template <class T>
inline constexpr double proof_tol = by_precision<T>(1e-11, 1e-5);

enum class Violations : std::uint8_t {
  of_unit_rows,
  beside_own_sides,  // As the verifier counts them: a small side allows only a small violation.
};

/// The least sum of the rows' violations, with A's rows below G's. It has an interior however
/// degenerate the constraints are, and if its value is positive its multipliers are a Farkas ray.
template <class T>
class LeastViolation final : public DerivedProblem<T> {
  using Base = DerivedProblem<T>;
  using Base::parent_, Base::made_;

 public:
  explicit LeastViolation(const Model<T>& model, Violations measure = Violations::of_unit_rows)
      : Base(model, Base::Shares::constraints) {
    Problem<T>& problem = made_.problem;
    problem.G = stack(problem.G, problem.A.empty() ? problem.sparse_A : Rows<T>(problem.A));
    problem.A = {};
    problem.sparse_A = {};
    problem.b = {};
    made_.q.assign(model.n(), T(0));
    RowRoom<T> room;
    for (Index i = 0; i < problem.G.rows(); ++i) {
      Limits<T> limits = model.constraint(i);
      if (!model.is_member(i)) {
        T length = model.length_of(i, model.row(i, room));
        const T own = std::abs(limits.nearer_side(0));
        if (measure == Violations::beside_own_sides && !model.is_rounded_zero(own, length))
          length = std::min(length, own);
        limits.above = limits.below = {std::min(length > 0 ? 1 / length : 1, absent_side<T> / 2)};
      }
      made_.push_row(limits);
    }
    made_.bind(model.n());
  }

  /// To the conflict that its multipliers make.
  void lift(Candidate<T>& point) const override {
    point.spell_out();
    const Candidate<T> found = point;
    point.set_zero(parent_);
    point.z_box = found.z_box;
    point.cones = found.cones;
    point.cone_z = found.cone_z;
    for (Index k = 0; k < found.rows.size(); ++k)
      point.add_multiplier(parent_, found.rows[k], found.z[k]);
  }
};

/// The projection of the steepest descent onto the directions along which x can go for ever
/// without curvature. It is zero unless the cost falls along one.
template <class T>
class DescentProblem final : public DerivedProblem<T> {
  using Base = DerivedProblem<T>;
  using Base::n_, Base::made_;

 public:
  explicit DescentProblem(const Model<T>& model) : Base(model, Base::Shares::constraints) {
    const Hessian<T>& P = model.hessian;
    const T slope = max_abs(model.problem.q.vector().array() * model.column_scale.array());
    Buffer<T> metric;
    metric = slope / model.column_scale.array().square();
    metric_ = {std::move(metric), CompressedRows<T>(n_)};
    Buffer<Index> curved;
    double entries = 0;
    for (Index j = 0; j < n_; ++j) {
      made_.push_bounds(variable_limits(model.problem, j).recession());
      if (P(j, j) == 0 && model.convex) continue;
      curved.push_back(j);
      entries += P.is_diagonal() ? 1 : double(P.row(j).count);
    }
    RowRoom<T> room;
    for (Index i = 0; i < model.p(); ++i) entries += double(model.row(model.m() + i, room).count);
    made_.problem.cones = recession_of(model.problem.cones);
    made_.b.assign(model.p() + curved.size(), T(0));
    made_.problem.A = {};
    made_.problem.sparse_A =
        Rows<T>(copy_rows<T>(made_.b.size(), n_, entries, Watch(), [&](Index i, const auto& visit) {
          if (i < model.p()) return model.row(model.m() + i, room).for_each(visit);
          const Index j = curved[i - model.p()];
          P.is_diagonal() ? visit(j, P(j, j)) : P.row(j).for_each(visit);
        }));
    for (Index i = 0; i < model.m(); ++i) made_.push_row(model.limits(i).recession());
    made_.bind(n_);
  }

  Model<T> model() const override { return this->model_with(&metric_); }

 private:
  Hessian<T> metric_;
};

}  // namespace tallqp::detail
