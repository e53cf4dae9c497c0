// The search for a proof of infeasibility or unboundedness, when the methods have shown none.
#pragma once

#include <utility>

#include "tallqp/prepare/auxiliary.hpp"
#include "tallqp/prepare/proof_problems.hpp"
#include "tallqp/steps/farkas.hpp"

namespace tallqp::detail {

/// Each search returns true if it led to a verdict.
template <class T>
class Proofs {
 public:
  Proofs(Stage<T>& stage, AllowedAttempts allowed)
      : stage_(stage), model_(stage.model), allowed_(allowed) {}

  bool seek_conflict() {
    if (model_.all_rows() == 0 || stage_.is_halted()) return false;
    // The cost has no part in a conflict, and so none in the units that one is sought in.
    Model<T> constraints = model_;
    if (!model_.restated && !model_.hessian.is_zero()) {
      constraints.hessian = Hessian<T>({}, model_.n());
      scale_model(constraints, false, stage_.workers.watch());
    }
    const LeastViolation<T> relaxed(constraints);
    T violation = 0;
    Candidate<T> ray = propose("a proof of infeasibility", relaxed, Standard::proposal, violation);
    if (stage_.is_halted()) return false;
    // The search below takes each row by itself. So where rows hang together it cannot supply the
    // digits that a narrow conflict needs, and only a stricter solve can.
    if (!model_.is_separable() || model_.cones() > 0) {
      if (Candidate<T> whole = ray; stage_.offer_conflict(whole)) return true;
      if (violation > proof_tol<T>) {
        Candidate<T> whole = propose("its last digits", relaxed, Standard::answer, violation);
        if (stage_.is_halted() || stage_.offer_conflict(whole)) return stage_.is_settled();
      }
    }
    WorkingSet<T> set(constraints, stage_.workers);
    for (const Index row : ray.rows) set.add(row);
    for (const Index number : ray.cones) set.add_cone(number);
    set.rebuild();
    Buffer<T> z;
    set.scale_multipliers(ray, z);
    return FarkasSearch<T>(stage_, constraints, set).run(z);
  }

  bool seek_ray() {
    if (!allowed_.seeks_proofs || max_abs(model_.scaled_q) == 0 || stage_.is_halted()) return false;
    // An iterate that has run far enough is a ray already.
    if (stage_.offer_ray(stage_.latest().x)) return seek_feasible_point();
    if (std::exchange(sought_ray_, true)) return false;
    T objective = 0;
    const DescentProblem<T> descent(model_);
    return offer({Status::unbounded, propose("a ray", descent, Standard::proposal, objective)});
  }

  /// A conflict or a ray.
  bool offer(Proposal<T> proof) {
    if (stage_.is_halted()) return false;
    if (proof.status == Status::infeasible) return stage_.offer_conflict(proof.point);
    return stage_.offer_ray(proof.point.x) && seek_feasible_point();
  }

 private:
  /// A point far along an accepted ray would be feasible only up to its own large rounding. So one
  /// is sought apart from the cost, and from any frame that the cost has led to.
  bool seek_feasible_point() {
    stage_.monitor.say("%s", "looking for a feasible point");
    Judge<T>& judge = stage_.judge;
    const FeasibilityProblem<T> feasibility(judge.model());
    Auxiliary<T> auxiliary(stage_, feasibility, Standard::answer, stage_.options.tol);
    const bool conflicts =
        auxiliary.solve({allowed_.dualises, false}).verdict() == Status::infeasible;
    if (stage_.is_halted()) return false;
    Candidate<T> point = conflicts ? auxiliary.certificate().point : auxiliary.answer();
    return conflicts ? judge.grant_infeasible(point, stage_.near()) : judge.grant_unbounded(point);
  }

  Candidate<T> propose(const char* purpose, const DerivedProblem<T>& derived, Standard standard,
                       T& objective) {
    stage_.monitor.say("looking for %s", purpose);
    Auxiliary<T> auxiliary(stage_, derived, standard, proof_tol<T>);
    const Judge<T>& found =
        auxiliary.solve({allowed_.dualises, false, true, has_soft_rows(model_.problem)});
    objective = found.quality().objective;
    // Cones are never relaxed, and may conflict among themselves.
    if (found.verdict() == Status::infeasible && model_.cones() > 0)
      return auxiliary.certificate().point;
    return auxiliary.answer();
  }

  Stage<T>& stage_;
  const Model<T>& model_;
  AllowedAttempts allowed_;
  bool sought_ray_ = false;
};

}  // namespace tallqp::detail
