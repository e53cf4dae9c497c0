// What is tried, in what order, and when. docs/methods.md has the same list.
#pragma once

#include <array>
#include <memory>
#include <optional>
#include <utility>

#include "tallqp/drive/extensions.hpp"
#include "tallqp/drive/frames.hpp"
#include "tallqp/drive/through_dual.hpp"
#include "tallqp/methods/mehrotra.hpp"
#include "tallqp/prepare/linear_solver.hpp"
#include "tallqp/prepare/validate.hpp"

namespace tallqp::detail {

template <class T>
class Attempts {
 public:
  Attempts(Stage<T>& stage, AllowedAttempts allowed, Memory<T>& memory)
      : stage_(stage),
        model_(stage.model),
        options_(stage.options),
        allowed_(allowed),
        memory_(memory),
        proofs_(stage, allowed),
        frames_(stage, allowed, memory) {}

  /// `x0` is a point in the stage's units, or empty. The outcome is with the judge.
  void run(Buffer<T> x0) {
    static constexpr std::array<Attempt, 9> list = {{
        {"the tall dual", &Attempts::is_wide, &Attempts::solve_dual},
        {"active-set", &Attempts::is_small, &Attempts::run_active_set},
        {"merged duplicates", &Attempts::has_many_duplicates, &Attempts::merge_duplicates},
        {"a band of the losses", &Attempts::has_many_losses, &Attempts::search_losses},
        {"Newton's method", &Attempts::is_smooth_fit, &Attempts::run_newton},
        {"another frame", &Attempts::needs_frame, &Attempts::solve_in_frame},
        {"the main method", &Attempts::always, &Attempts::run_main_method},
        {"a proof", &Attempts::may_prove, &Attempts::seek_proof},
        {"cautious mehrotra", &Attempts::may_recover, &Attempts::run_cautiously},
    }};
    x0_ = std::move(x0);
    memory_.frame = {};
    memory_.losses.reset();
    with_trail([&] {
      for (const Attempt& attempt : list) {
        if (!(this->*attempt.applies)()) continue;
        stage_.monitor.say("trying %s", attempt.name);
        (this->*attempt.make)();
        if (is_over() || is_too_wide()) return;
        // What the data themselves call for comes first.
        if (may_recover() && (sought_proof_ || !needs_frame()))
          frames_.solve_in_kkt_scales(!sought_proof_);
        if (is_over()) return;
      }
    });
  }

  /// Tries to get from the remembered solution to this problem's. True if that ends the solve.
  bool resume() {
    // Nothing can go on from it, and judging it would take a pass.
    if (memory_.solution.implies_slopes && !memory_.losses && !is_smooth_fit()) return false;
    stage_.next() = memory_.solution;
    with_trail([&] {
      if (memory_.losses) return search_losses();
      if (is_smooth_fit()) return stage_.extensions->run_newton(stage_, memory_.solution.x);
      if (!model_.is_separable()) return;
      if (!memory_.frame.is_plain()) return frames_.resume();
      const bool is_ours =
          is_auto() ? !TallDual<T>::is_worthwhile(model_) : options_.method == Method::mehrotra;
      const bool stepwise = is_auto() ? is_ours && model_.is_dense && uses_tuned_rule(options_) &&
                                            ActiveSet<T>::can_follow(model_)
                                      : options_.method == Method::active_set;
      if (stepwise) resume_active_set();
      if (stage_.is_over()) return;
      memory_.active_set.reset();
      if (is_ours && !uses_published_rule(options_)) resume_mehrotra();
    });
    return stage_.is_over();
  }

 private:
  struct Attempt {
    const char* name;
    bool (Attempts::*applies)();
    void (Attempts::*make)();
  };

  // The conditions.

  bool is_auto() const { return options_.method == Method::automatic; }
  bool is_over() const { return stage_.is_over() || stage_.wants_closer_look(); }
  bool always() { return true; }
  bool is_wide() { return is_auto() && allowed_.dualises && TallDual<T>::is_worthwhile(model_); }

  /// Of a dense model's attempts, only the dual gets by without n×n work.
  bool is_too_wide() {
    return is_wide() && (is_sparse_after_dual(model_.n(), options_) ||
                         !fits_in_memory(bytes_for_order<T>(model_.n())));
  }

  bool is_small() {
    return is_auto() && model_.is_dense && model_.cones() == 0 && uses_tuned_rule(options_) &&
           ActiveSet<T>::is_worthwhile(stage_);
  }

  bool may_use_losses() const {
    return stage_.extensions && is_auto() && uses_tuned_rule(options_) &&
           has_soft_rows(model_.problem);
  }

  bool may_reduce_losses() const {
    return may_use_losses() && model_.is_dense && allowed_.bands &&
           stage_.extensions->has_many_losses(model_);
  }

  bool has_many_duplicates() {
    return may_reduce_losses() && model_.is_separable() && !stage_.is_frame() &&
           stage_.extensions->has_many_duplicates(model_);
  }

  /// A band takes raw data as they are, unless its Newton steps would have no digits left.
  bool has_many_losses() {
    constexpr T bearable_gain = by_precision<T>(1e6, 100);  // Its square is nearly all the digits.
    return may_reduce_losses() && !(needs_frame() && frames_.gain() > bearable_gain);
  }

  bool is_smooth_fit() { return may_use_losses() && stage_.extensions->is_smooth_fit(model_); }

  bool needs_frame() {
    if (!needs_frame_)
      needs_frame_ =
          model_.is_dense && stage_.may_reframe && !stage_.is_frame() && frames_.choose(x0_.view());
    return *needs_frame_;
  }

  bool may_prove() { return allowed_.seeks_proofs; }
  bool may_recover() { return is_auto() && allowed_.recovers; }

  // The attempts.

  void solve_dual() { solve_through_dual(stage_, proofs_); }

  void run_active_set() {
    auto method = std::make_unique<ActiveSet<T>>(model_);
    if (method->run(stage_)) remember(method);
  }

  void merge_duplicates() { stage_.extensions->merge_duplicates(stage_, proofs_); }
  void search_losses() { stage_.extensions->search_losses(stage_, memory_, proofs_, may_prove()); }
  void run_newton() { stage_.extensions->run_newton(stage_, x0_); }
  void solve_in_frame() { frames_.solve_in_chosen(!x0_.empty()); }

  void run_main_method() {
    if (options_.method == Method::active_set) return run_active_set();
    if (is_general(options_)) return run_mehrotra(!uses_tuned_rule(options_), default_settings);
    {
      WorkingSet<T> set(model_, stage_.workers);
      const auto method = stage_.extensions->published_method(stage_, set);
      if (method->start(guess())) iterate(*method);
      remember(set);
    }
    conclude();
  }

  void seek_proof() { sought_proof_ = !(proofs_.seek_conflict() || proofs_.seek_ray()); }

  void run_cautiously() {
    x0_.clear();
    run_mehrotra(true, cautious_settings);
  }

  void resume_active_set() {
    // Out of memory's hands while it runs, so that a stop cannot leave it there half changed.
    std::unique_ptr<ActiveSet<T>> method = std::move(memory_.active_set);
    const bool kept = method != nullptr;
    if (!kept) method = std::make_unique<ActiveSet<T>>(model_);
    if (kept ? method->resume(stage_) : method->run_from(stage_, memory_.solution, memory_.rows))
      remember(method);
  }

  void resume_mehrotra() {
    {
      WorkingSet<T> set(model_, stage_.workers);
      for (const Index row : memory_.solution.rows) set.add(row);
      for (const Index row : memory_.rows) set.add(row);
      for (const Index number : memory_.solution.cones) set.add_cone(number);
      for (const Index number : memory_.cones) set.add_cone(number);
      if (!uses_tuned_rule(options_)) set.add_every_cone();
      uses_tuned_rule(options_) ? set.rebuild() : set.add_every_row();
      Mehrotra<T> method(stage_, set);
      if (method.resume(memory_.solution)) iterate(method);
      remember(set);
    }
    conclude();
  }

  // What they share.

  /// x0 in scaled variables.
  Buffer<T> guess() const {
    Buffer<T> scaled = x0_;
    if (!scaled.empty()) scaled.array() /= model_.column_scale.array();
    return scaled;
  }

  void run_mehrotra(bool on_every_row, const MehrotraSettings& settings) {
    {
      WorkingSet<T> set(model_, stage_.workers);
      if (on_every_row) set.add_every_cone();
      if (on_every_row) set.add_every_row();
      Mehrotra<T> method(stage_, set, settings);
      if (method.start(guess())) iterate(method);
      remember(set);
    }
    conclude();
  }

  void iterate(IterativeMethod<T>& method) {
    while (method.run() == Outcome::diverged && allowed_.runs_far && !proofs_.seek_ray()) continue;
  }

  /// A frame leaves a closer look to its parent, so that the two never hold memory at once.
  void conclude() {
    if (stage_.is_halted()) return;
    stage_.offer_trail();
    if (!stage_.is_frame() && !finds_conflict_first()) frames_.look_closer();
    if (!is_over()) stage_.judge.grant_optimum();
  }

  /// Curvature has a say in the scales, and a closer look keeps them. A search for a conflict does
  /// not, so it comes first where a violation remains.
  bool finds_conflict_first() {
    return stage_.wants_closer_look() && stage_.shortfall && stage_.shortfall->is_violated &&
           may_prove() && !model_.hessian.is_zero() && proofs_.seek_conflict();
  }

  /// However the attempts end, the judge sees the points that they reached.
  template <class Body>
  void with_trail(const Body& body) {
    try {
      body();
      if (stage_.is_halted()) stage_.workers.watch().wind_down();
      stage_.offer_trail();
    } catch (const Halt&) {
      stage_.workers.watch().wind_down();
      stage_.offer_trail();
      throw;
    }
  }

  void remember(std::unique_ptr<ActiveSet<T>>& method) {
    memory_.active_set = std::move(method);
    memory_.rows.clear();
  }

  void remember(const WorkingSet<T>& set) {
    memory_.rows.clear();
    for (Index k = set.first_row_slot(); k < set.slots().size() && uses_tuned_rule(options_); ++k) {
      if (set.slots()[k].kinds[0] != set.conic) memory_.rows.push_back(set.slots()[k].index);
    }
    memory_.cones.clear();
    for (const HeldCone& cone : set.cones()) memory_.cones.push_back(cone.number);
  }

  Stage<T>& stage_;
  const Model<T>& model_;
  const Options<T>& options_;
  AllowedAttempts allowed_;
  Memory<T>& memory_;
  Proofs<T> proofs_;
  Frames<T> frames_;
  Buffer<T> x0_;

  bool sought_proof_ = !allowed_.seeks_proofs;  // In vain.
  std::optional<bool> needs_frame_;
};

template <class T>
void run_attempts(Stage<T>& stage, AllowedAttempts allowed) {
  Memory<T> memory;
  Attempts<T>(stage, allowed, memory).run({});
}

}  // namespace tallqp::detail
