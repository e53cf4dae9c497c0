// Solves a wide LP through its dual, which is tall.
#pragma once

#include <algorithm>
#include <utility>

#include "tallqp/drive/proofs.hpp"
#include "tallqp/prepare/dual.hpp"

namespace tallqp::detail {

/// True if the judge then holds an optimum within that radius. Zero asks for no search.
template <class T>
bool find_solution_within(Stage<T>& stage, T radius) {
  if (radius == 0) return false;
  const DualLp<T> dual(stage.model, stage.workers.watch(), radius);
  Auxiliary<T> auxiliary(stage, dual.problem(), Standard::guess, stage.options.tol);
  auxiliary.solve(AllowedAttempts::none(), &dual);
  Candidate<T> point = stage.latest();
  stage.show(point);
  return stage.judge.leaves_nothing_hidden();
}

template <class T>
void solve_through_dual(Stage<T>& stage, Proofs<T>& proofs) {
  const DualLp<T> dual(stage.model, stage.workers.watch());
  // The dual's strict test comes last, as it can ask for more than ours: the digits of a side that
  // is all but zero.
  const double tol = stage.options.tol;
  const double finest = std::min(tol, double(sum_noise<T>));
  for (const auto& [standard, accuracy] :
       {std::pair{Standard::guess, tol}, {Standard::guess, finest}, {Standard::answer, tol}}) {
    Auxiliary<T> auxiliary(stage, dual.problem(), standard, accuracy);
    AllowedAttempts allowed{/*dualises=*/false};
    if (standard == Standard::guess) allowed.rescalings = 0;
    const Judge<T>& found = auxiliary.solve(allowed, &dual);
    const Candidate<T>& proof = found.certificate();
    Candidate<T> point = stage.latest();
    if (found.verdict() == Status::unbounded) {
      dual.to_multipliers(proof.x, point);
      stage.offer_conflict(point);
    } else if (found.verdict() == Status::infeasible) {
      Buffer<T> ray(stage.model.n(), T(0));
      for (Index k = 0; k < proof.rows.size(); ++k) ray[proof.rows[k]] = proof.z[k];
      if (stage.offer_ray(ray)) proofs.seek_feasible_point();
    } else if (!find_solution_within(stage, dual.radius_short_of(point.x))) {
      stage.show(point);
    }
    if (stage.is_settled() || stage.judge.leaves_nothing_hidden()) break;
  }
  stage.judge.grant_optimum();
}

}  // namespace tallqp::detail
