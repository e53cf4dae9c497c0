// `infeasible` has to mean more than rounding. Where a conflict is small enough, this solves the
// nearest problem without one, and offers its answer for the problem as given.
#pragma once

#include "tallqp/prepare/auxiliary.hpp"
#include "tallqp/prepare/proof_problems.hpp"
#include "tallqp/prepare/rounded_sides.hpp"

namespace tallqp::detail {

/// True if the judge, at the tolerance `tol`, then has another verdict, or the solve is halted.
template <class T>
bool solve_without_conflict(Stage<T>& stage, MovedSides<T>& sides, T tol) {
  const Model<T>& model = sides.model();
  stage.judge.reopen(tol);
  stage.monitor.say("%s", "the conflict may be rounding; moving the sides to meet");
  if (model.m() + model.p() > 0) {
    const LeastViolation<T> nearest(model, Violations::beside_own_sides);
    Auxiliary<T> auxiliary(stage, nearest, Standard::proposal, proof_tol<T>);
    sides.admit(auxiliary.solve({/*dualises=*/true, /*seeks_proofs=*/false}).answer().x,
                stage.workers.watch());
  }
  if (stage.is_halted()) return true;
  const DerivedProblem<T> moved(model);
  Auxiliary<T> auxiliary(stage, moved, Standard::answer, stage.options.tol);
  const Judge<T>& found = auxiliary.solve({});
  if (stage.is_halted()) return true;
  Candidate<T> point = found.answer();
  if (found.verdict() == Status::unbounded)
    return stage.offer_ray(found.certificate().x) && stage.judge.grant_unbounded(point);
  return stage.offer_as_final(point);
}

/// For a judge whose verdict is `infeasible`. That stands unless there is a better one.
template <class T>
void reconsider_conflict(Stage<T>& stage) {
  Candidate<T> proof = stage.judge.certificate();
  const ConflictSize<T> size(stage.model, proof);
  if (!stage.model.convex || !proof.cones.empty() || !size.may_be_within(stage.tol())) return;
  MovedSides<T> sides(stage.model);
  if (solve_without_conflict(stage, sides, size.tolerance(stage.tol()))) return;
  stage.judge.grant_infeasible(proof, Buffer<T>(stage.model.n(), T(0)));
}

/// For a problem with a lower side above its upper side. False if that conflict stands.
template <class T>
bool reconsider_crossing(Stage<T>& stage) {
  MovedSides<T> sides(stage.model);
  const T tol = stage.model.convex ? sides.uncross(stage.tol()) : 0;
  return tol > 0 && solve_without_conflict(stage, sides, tol);
}

}  // namespace tallqp::detail
