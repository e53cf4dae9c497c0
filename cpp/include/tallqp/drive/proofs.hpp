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
    if (model_.m() + model_.p() == 0) return false;
    // The cost has no part in a conflict, and so none in the units that one is sought in.
    Model<T> constraints = model_;
    if (!model_.restated && !model_.hessian.is_zero()) {
      constraints.hessian = Hessian<T>({}, model_.n());
      scale_model(constraints, false, stage_.workers.watch());
    }
    const OwnedProblem<T> relaxed = least_violation_problem(constraints);
    const Proposed found = propose("a proof of infeasibility", relaxed);
    Candidate<T> ray = as_conflict(found.point);
    // The search below would lose sight of what a budget allows its members. So it cannot supply
    // the digits that a narrow conflict needs, and only a stricter solve can.
    if (!model_.budgets.empty()) {
      if (Candidate<T> whole = ray; stage_.offer_conflict(whole)) return true;
      if (found.objective > proof_tol<T>) {
        Candidate<T> whole =
            as_conflict(propose("its last digits", relaxed, Standard::answer).point);
        if (stage_.offer_conflict(whole)) return true;
      }
    }
    WorkingSet<T> set(constraints, stage_.workers);
    for (const Index row : ray.rows) set.add(row);
    set.rebuild();
    Buffer<T> z;
    set.scale_multipliers(ray, z);
    return FarkasSearch<T>(stage_, constraints, set).run(z);
  }

  bool seek_ray() {
    if (!allowed_.seeks_proofs || max_abs(model_.scaled_q) == 0) return false;
    // An iterate that has run far enough is a ray already.
    if (stage_.offer_ray(stage_.latest().x)) return seek_feasible_point();
    if (std::exchange(sought_ray_, true)) return false;
    const OwnedProblem<T> descent = descent_problem(model_);
    return stage_.offer_ray(propose("a ray", descent).point.x) && seek_feasible_point();
  }

  /// A point far along an accepted ray would be feasible only up to its own large rounding. So one
  /// is sought apart from the cost, and from any frame that the cost has led to.
  bool seek_feasible_point() {
    stage_.monitor.say("%s", "looking for a feasible point");
    Judge<T>& judge = stage_.judge;
    const OwnedProblem<T> feasibility = feasibility_problem(judge.model());
    Auxiliary<T> auxiliary(stage_, feasibility.problem, Standard::answer, stage_.options.tol,
                           feasibility.budgets);
    const Judge<T>& found = auxiliary.solve({allowed_.dualises, false});
    Candidate<T> point = found.certificate();
    if (found.verdict() == Status::infeasible) return judge.grant_infeasible(point, stage_.near());
    point.set_zero(judge.model());
    point.x = found.answer().x;
    point.implies_slopes = has_soft_rows(judge.model().problem);
    return judge.grant_unbounded(point);
  }

 private:
  struct Proposed {
    Candidate<T> point;
    T objective;
  };

  Proposed propose(const char* purpose, const OwnedProblem<T>& made,
                   Standard standard = Standard::proposal) {
    stage_.monitor.say("looking for %s", purpose);
    Auxiliary<T> auxiliary(stage_, made.problem, standard, proof_tol<T>, made.budgets);
    const Judge<T>& judge =
        auxiliary.solve({allowed_.dualises, false, true, has_soft_rows(model_.problem)});
    Proposed found{judge.answer(), judge.quality().objective};
    found.point.spell_out();
    return found;
  }

  /// From the multipliers of the least violation, whose last rows are the equalities.
  Candidate<T> as_conflict(const Candidate<T>& found) const {
    Candidate<T> ray;
    ray.set_zero(model_);
    ray.z_box = found.z_box;
    for (Index k = 0; k < found.rows.size(); ++k) {
      const Index row = found.rows[k];
      row < model_.m() ? ray.add_row(row, found.z[k]) : void(ray.y[row - model_.m()] = found.z[k]);
    }
    return ray;
  }

  Stage<T>& stage_;
  const Model<T>& model_;
  AllowedAttempts allowed_;
  bool sought_ray_ = false;
};

}  // namespace tallqp::detail
