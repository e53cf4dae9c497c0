// Solves a problem in other frames than its own: the one that its data call for, and closer ones
// around a point that falls short. Most problems need none. One lives at a time.
#pragma once

#include <cstdint>
#include <utility>

#include "tallqp/drive/memory.hpp"
#include "tallqp/prepare/auxiliary.hpp"
#include "tallqp/prepare/restatement.hpp"

namespace tallqp::detail {

template <class T>
class Attempts;

template <class T>
class Frames {
 public:
  Frames(Stage<T>& stage, AllowedAttempts allowed, Memory<T>& memory)
      : stage_(stage), model_(stage.model), allowed_(allowed), memory_(memory) {}

  /// From a sample of the rows. False if the problem's own frame will do.
  bool choose(VectorView<T> x0) {
    Workers& workers = stage_.workers;
    WeakDirections<T> weak = find_weak_directions(model_, model_.cost_scale, workers);
    frame_.whitening = choose_whitening(model_, weak, bearable_gain_for(stage_.options), workers);
    if (frame_.whitening) {
      // Least squares needs the better basis as much as any method does.
      const Restatement<T> whitened(model_, frame_, nullptr, workers);
      const Instance<T> instance(whitened.model(), stage_.options, workers);
      weak = find_weak_directions(instance.model, instance.model.cost_scale, workers);
      choose_origin(instance.model, weak, frame_, workers.watch());
      if (!frame_.origin.empty()) whitened.lift_ray(frame_.origin);
    } else {
      choose_origin(model_, weak, frame_, workers.watch());
    }
    if (x0.empty() || frame_.is_plain()) return !frame_.is_plain();
    // As the origin, a starting point needs no transforming, so a feasible one stays feasible.
    const auto start = x0.vector().array();
    if (!frame_.origin.empty() && !frame_.whitening) {
      frame_.length += max_abs((start - frame_.origin.array()) / model_.column_scale.array());
    }
    frame_.origin = start;
    return true;
  }

  /// By how much the chosen frame stretches the weakest direction.
  T gain() const { return frame_.whitening ? frame_.whitening->gain() : 1; }

  void solve_in_chosen(bool from_origin) {
    visit(frame_, nullptr, from_origin ? Start::origin : Start::anywhere);
    look_closer();
  }

  /// In the frame that the remembered solution was found in, moved to that solution.
  void resume() {
    frame_ = memory_.frame;
    frame_.origin = memory_.solution.x;
    visit(frame_, nullptr, Start::memory);
    look_closer();
  }

  /// Starts again from a point that a method could not improve, with what is large taken out: the
  /// point itself, and once the frame is fine enough, its large multipliers too.
  void look_closer() {
    constexpr int most_looks = 5;  // Each gains three digits or more, and a double has no more.
    constexpr T least_gain = 10;   // Less is noise, which another look would only stir.
    while (stage_.wants_closer_look() && stage_.shortfall) {
      Shortfall<T> shortfall = std::move(*stage_.shortfall);
      stage_.shortfall.reset();
      const Frame<T> closer{shortfall.point.x, shortfall.detail, frame_.whitening};
      stage_.may_reframe = ++looks_ < most_looks;
      if (shortfall.is_too_fine) {
        visit(frame_ = closer, nullptr, Start::anywhere);
        continue;
      }
      if (!model_.is_separable()) break;  // No multiplier could be settled alone.
      const T before = stage_.judge.quality().worst();
      shortfall.point.spell_out();
      const Pinning<T> pinning(model_, shortfall.point, stage_.workers.watch());
      visit(closer, &pinning, Start::anywhere);
      if (!(stage_.judge.quality().worst() < before / least_gain)) stage_.shortfall.reset();
    }
    if (!stage_.is_halted() && stage_.judge.grant_optimum()) memory_.frame = frame_;
  }

  /// Scales from a sample are a guess. Where a failure shows them to be far off, this solves once
  /// more under those that make the KKT terms at the best point equal. A conflict or a ray makes
  /// them uneven too, so `before_proofs` it takes a point that shows no sign of either.
  void solve_in_kkt_scales(bool before_proofs) {
    Judge<T>& judge = stage_.judge;
    if (stage_.is_frame() || !model_.convex || allowed_.rescalings == 0) return;
    stage_.offer_trail();
    if (judge.holds_optimum() || judge.has_run_away()) return;
    const T doubt = std::max(judge.quality().primal, judge.quality().dual_blur);
    if (before_proofs && doubt > negligible_share<T>) return;
    const Buffer<T> scales = scales_to_retry(model_, judge.answer(), stage_.workers.watch());
    if (scales.empty()) return;
    stage_.monitor.say("%s", "scaling the variables by their KKT terms");
    const DerivedProblem<T> same(model_);
    Auxiliary<T> auxiliary(stage_, same, judge.standard(), stage_.options.tol);
    auxiliary.scale_by(scales, 1);
    AllowedAttempts allowed = allowed_;
    allowed.seeks_proofs = before_proofs;
    allowed.runs_far = false;
    allowed.rescalings = std::exchange(allowed_.rescalings, 0) - 1;
    const Judge<T>& found = auxiliary.solve(allowed);
    // A proof is left to the attempts that follow, whose scales are the judge's.
    if (stage_.is_halted() || (found.verdict() && found.verdict() != Status::optimal)) return;
    Candidate<T> point = found.answer();
    if (stage_.offer_as_final(point) || !found.holds_optimum()) return;
    judge.reconsider(found.answer());
    judge.grant_optimum();
  }

 private:
  enum class Start : std::uint8_t { anywhere, origin, memory };

  /// Runs the attempts in a frame, until they end or ask for a closer one.
  void visit(const Frame<T>& frame, const Pinning<T>* pinning, Start start) {
    const Restatement<T> restatement(model_, frame, pinning, stage_.workers);
    stage_.monitor.say("restating with lengths times %.0e%s%s", double(restatement.length()),
                       frame.whitening ? ", whitened" : "",
                       pinning ? ", large multipliers settled" : "");
    Instance<T> instance(restatement.model(), stage_.options, stage_.workers);
    Stage<T> stage(instance.model, instance.scanner, stage_.options, stage_.workers, stage_.monitor,
                   stage_.judge);
    stage.derive_from(stage_, restatement);
    stage.may_reframe = stage_.may_reframe;
    AllowedAttempts allowed = allowed_;
    if (pinning) allowed.recovers = allowed.seeks_proofs = allowed.bands = false;
    Memory<T> memory;
    Attempts<T> attempts(stage, allowed, memory);
    if (start == Start::memory) {
      restatement.lower_from_origin(memory.solution = memory_.solution);
      memory.rows = memory_.rows;
      memory.cones = memory_.cones;
      attempts.resume();
    } else {
      attempts.run(Buffer<T>(start == Start::origin ? model_.n() : 0, T(0)));
    }
    stage_.shortfall = std::move(stage.shortfall);
    memory_.active_set.reset();
    if (pinning) return;
    memory_.cones = memory.cones;
    memory_.rows.clear();
    for (const Index row : memory.rows) {
      if (row < model_.m()) memory_.rows.push_back(row);
    }
  }

  Stage<T>& stage_;
  const Model<T>& model_;
  AllowedAttempts allowed_;
  Memory<T>& memory_;
  Frame<T> frame_;
  int looks_ = 0;
};

}  // namespace tallqp::detail
