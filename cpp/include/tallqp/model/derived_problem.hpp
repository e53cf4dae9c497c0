// A problem that is solved in place of another, its parent, and how its outcome is lifted to that.
#pragma once

#include <cstdint>

#include "tallqp/model/candidate.hpp"
#include "tallqp/model/owned_problem.hpp"
#include "tallqp/problem.hpp"

namespace tallqp::detail {

/// As it stands it is the parent's own problem. Another kind overwrites parts of `made_`.
template <class T>
class DerivedProblem : Immovable {
 public:
  /// The parent outlives this.
  explicit DerivedProblem(const Model<T>& parent) : DerivedProblem(parent, Shares::everything) {}
  virtual ~DerivedProblem() = default;

  const Problem<T>& problem() const { return made_.problem; }

  /// Without column scales, unless the parent's imply them.
  virtual Model<T> model() const {
    return model_with(shares_ == Shares::everything && made_.P.empty() ? &parent_.hessian
                                                                       : nullptr);
  }

  /// A point and its multipliers.
  virtual void lift(Candidate<T>& /*point*/) const {}
  virtual void lift_ray(Buffer<T>& /*ray*/) const {}
  virtual void lift_certificate(Proposal<T>& proof) const {
    proof.status == Status::infeasible ? lift(proof.point) : lift_ray(proof.point.x);
  }

  /// For a callback, or a solve that is stopped, so only x has to be right. False if the iterates
  /// say nothing of the parent's solution.
  virtual bool lift_iterate(Candidate<T>& /*point*/, double& /*objective*/) const { return false; }

  /// Its unit of length, in the parent's.
  virtual T length() const { return 1; }
  /// What its objective lacks.
  virtual T constant() const { return 0; }

 protected:
  enum class Shares : std::uint8_t { nothing, constraints, everything };

  DerivedProblem(const Model<T>& parent, Shares shares)
      : parent_(parent), n_(parent.n()), shares_(shares) {
    if (shares != Shares::nothing) made_.share(parent);
  }

  /// It is dense if its parent is. `hessian`, if given, stands for P.
  Model<T> model_with(const Hessian<T>* hessian) const {
    Model<T> made = made_.model(hessian);
    parent_.is_dense ? made.make_dense() : made.make_sparse();
    return made;
  }

  const Model<T>& parent_;
  Index n_;  // The parent's variables.
  OwnedProblem<T> made_;

 private:
  Shares shares_;
};

}  // namespace tallqp::detail
