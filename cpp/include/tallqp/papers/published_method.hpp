// Chooses among the papers' methods, and runs one again where it fails as published.
//
// On a fine grid the nearest rows are all neighbours. Rows outside the working set then cut the
// steps so short that a proof of convergence says nothing of any run that one could wait for, and
// rMPC, which has no proof, diverges. By then the iterate is jammed, so only a new start helps.
#pragma once

#include <algorithm>
#include <memory>

#include "tallqp/papers/cr_mpc.hpp"
#include "tallqp/papers/interior_newton.hpp"
#include "tallqp/papers/relaxed_affine_scaling.hpp"
#include "tallqp/papers/rmpc.hpp"
#include "tallqp/papers/sphere.hpp"

namespace tallqp::detail {

/// The one that the stage's options ask for.
template <class T>
class PublishedMethod final : public IterativeMethod<T> {
 public:
  PublishedMethod(Stage<T>& stage, WorkingSet<T>& set)
      : stage_(stage), options_(stage.options), set_(set) {}

  bool start(const Buffer<T>& guess) override {
    constexpr Index papers_limit = 200;  // Iterations. They count a longer run as a failure.
    guess_ = guess;
    sides_ = may_depart() ? count_inequalities(stage_.model.problem) : 0;
    return begin(papers_limit);
  }

  Outcome run() override {
    constexpr Index widening = 4;      // Each start is paid for, so they are few.
    constexpr Index first_each = 3;    // Rows for a variable, as in the papers' experiments.
    constexpr Index later_limit = 80;  // Iterations; twice what a set that suffices takes.
    for (;;) {
      const Outcome outcome = method_->run();
      if (outcome != Outcome::stalled || least_rows_ >= sides_) return outcome;
      least_rows_ = options_.rule == Rule::all
                        ? sides_
                        : widening * std::max(least_rows_, first_each * stage_.model.n());
      stage_.monitor.say("it has failed, so it starts again on at least %td rows",
                         std::min(least_rows_, sides_));
      stage_.monitor.note_retry();
      stage_.offer_trail();
      if (!begin(later_limit)) return outcome;
    }
  }

 private:
  /// A size that the caller has given holds, and `auto` has other attempts. Only interior-newton
  /// has more to change than its rows.
  bool may_depart() const {
    return !has_given_size(options_) && options_.method != Method::sphere &&
           options_.method != Method::automatic &&
           (uses_published_rule(options_) ||
            (options_.method == Method::interior_newton && options_.rule == Rule::all));
  }

  bool begin(Index most_iterations) {
    method_.reset();
    method_ = make(least_rows_ < sides_ ? Retry{least_rows_, most_iterations} : Retry{least_rows_});
    return method_->start(guess_);
  }

  std::unique_ptr<IterativeMethod<T>> make(Retry retry) {
    const Method method = options_.method;
    if (method == Method::interior_newton)
      return std::make_unique<InteriorNewton<T>>(stage_, set_, retry);
    if (method == Method::sphere) return std::make_unique<Sphere<T>>(stage_, set_);
    if (method == Method::affine_scaling) {
      if (needs_relaxed_start(stage_, guess_))
        return std::make_unique<RelaxedAffineScaling<T>>(stage_, set_);
      return std::make_unique<AffineScaling<T>>(stage_, set_, retry);
    }
    // `auto` takes cr-mpc where it can, since its proof of convergence covers any such rule.
    if (method == Method::mehrotra || has_soft_rows(stage_.model.problem)) {
      set_.add_every_row();
      return std::make_unique<Rmpc<T>>(stage_, set_, retry);
    }
    // Iterations without progress. On its own it has nothing to hand over to.
    constexpr int short_patience = 15;
    constexpr int long_patience = 100;
    return std::make_unique<CrMpc<T>>(stage_, set_, needs_relaxed_start(stage_, guess_),
                                      method == Method::automatic ? short_patience : long_patience,
                                      retry);
  }

  Stage<T>& stage_;
  const Options<T>& options_;
  WorkingSet<T>& set_;
  Buffer<T> guess_;
  Index sides_ = 0;  // Zero if there is to be one run only.
  Index least_rows_ = 0;
  std::unique_ptr<IterativeMethod<T>> method_;
};

}  // namespace tallqp::detail
