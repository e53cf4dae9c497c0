// Solves a problem that was derived from another, by the same attempts and with a judge of its own.
#pragma once

#include "tallqp/prepare/instance.hpp"
#include "tallqp/steps/stage.hpp"

namespace tallqp::detail {

/// What a problem's attempts may do. A derived problem may do less, so that recursion ends.
struct AllowedAttempts {
  bool dualises = true;
  bool seeks_proofs = true;
  bool recovers = true;  // From a stall of the first method.
  bool bands = true;
  bool runs_far = true;  // On, when x seems to run away but no ray is found.
  int rescalings = 2;    // The first may come from a point that is far off.

  static AllowedAttempts none() { return {false, false, false, false, false}; }
};

/// Defined with the attempts, some of which solve auxiliary problems in turn.
template <class T>
void run_attempts(Stage<T>& stage, AllowedAttempts allowed);

template <class T>
class Auxiliary : Immovable {
 public:
  /// A `proposal` has its parent's variables, and is only offered to it as a proof.
  Auxiliary(Stage<T>& parent, const DerivedProblem<T>& derived, Standard standard, double tol)
      : parent_(parent),
        derived_(derived),
        keeps_frame_(standard == Standard::proposal && parent.model.restated),
        instance_(derived.model(), options_, parent.workers),
        judge_(instance_.model, instance_.scanner, parent.workers, static_cast<T>(tol), standard) {
    if (parent.options.method != Method::automatic) options_.method = Method::mehrotra;
    options_.tol = tol;
    options_.screening = parent.options.screening;
    keeps_frame_ ? instance_.scale_by(parent.model.column_scale) : instance_.rescale();
  }

  /// For a problem in the move from a point, whose sides say little of its size.
  void scale_by(const Buffer<T>& metric, T length) {
    Buffer<T> scale = metric;
    for (T& entry : scale) entry = nearest_power_of_two(entry * length);
    instance_.scale_by(std::move(scale));
  }

  Options<T>& options() { return options_; }

  /// The parent's latest point follows this problem's, unless that has a monitor of its own.
  const Judge<T>& solve(AllowedAttempts allowed, Monitor<T>* own_monitor = nullptr) {
    Stage<T> stage(instance_.model, instance_.scanner, options_, parent_.workers,
                   own_monitor ? *own_monitor : parent_.monitor, judge_);
    stage.derive_from(parent_, derived_);
    stage.may_reframe = !keeps_frame_;
    try {
      run_attempts(stage, allowed);
    } catch (const Halt&) {
      if (!own_monitor) stage.hand_over();
      throw;
    }
    if (!own_monitor) stage.hand_over();
    return judge_;
  }

  // The outcome in the parent's terms.

  Candidate<T> answer() const {
    Candidate<T> point = judge_.answer();
    derived_.lift(point);
    return point;
  }

  Proposal<T> certificate() const {
    Proposal<T> proof{judge_.verdict().value_or(Status::numerical_error), judge_.certificate()};
    derived_.lift_certificate(proof);
    return proof;
  }

 private:
  Stage<T>& parent_;
  const DerivedProblem<T>& derived_;
  bool keeps_frame_;
  Options<T> options_;
  Instance<T> instance_;
  Judge<T> judge_;
};

}  // namespace tallqp::detail
