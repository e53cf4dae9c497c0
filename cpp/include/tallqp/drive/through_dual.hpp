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
  const TallDual<T> dual(stage.model, stage.workers.watch(), radius);
  Auxiliary<T> auxiliary(stage, dual, Standard::guess, stage.options.tol);
  auxiliary.solve(AllowedAttempts::none());
  if (stage.is_halted()) return false;
  Candidate<T> point = stage.latest();
  stage.show(point);
  return stage.judge.leaves_nothing_hidden();
}

template <class T>
void solve_through_dual(Stage<T>& stage, Proofs<T>& proofs) {
  const TallDual<T> dual(stage.model, stage.workers.watch());
  // The dual's strict test comes last, as it can ask for more than ours: the digits of a side that
  // is all but zero.
  const double tol = stage.options.tol;
  const double finest = std::min(tol, double(sum_noise<T>));
  for (const auto& [standard, accuracy] :
       {std::pair{Standard::guess, tol}, {Standard::guess, finest}, {Standard::answer, tol}}) {
    Auxiliary<T> auxiliary(stage, dual, standard, accuracy);
    AllowedAttempts allowed{/*dualises=*/false};
    if (standard == Standard::guess) allowed.rescalings = 0;
    if (auxiliary.solve(allowed).has_certificate()) {
      proofs.offer(auxiliary.certificate());
    } else if (Candidate<T> point = stage.latest();
               !stage.is_halted() && !find_solution_within(stage, dual.radius_short_of(point.x))) {
      stage.show(point);
    }
    if (stage.is_halted()) return;
    if (stage.is_settled() || stage.judge.leaves_nothing_hidden()) break;
  }
  stage.judge.grant_optimum();
}

}  // namespace tallqp::detail
