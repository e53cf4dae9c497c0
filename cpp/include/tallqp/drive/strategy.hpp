// Which methods run and in what order, and the search for a proof when they find no optimum.
#pragma once

#include <memory>
#include <optional>
#include <utility>

#include "tallqp/drive/instance.hpp"
#include "tallqp/drive/memory.hpp"
#include "tallqp/methods/affine_scaling.hpp"
#include "tallqp/methods/cr_mpc.hpp"
#include "tallqp/methods/interior_newton.hpp"
#include "tallqp/methods/mehrotra.hpp"
#include "tallqp/methods/sphere.hpp"
#include "tallqp/prepare/auxiliary.hpp"
#include "tallqp/prepare/dual.hpp"
#include "tallqp/prepare/validate.hpp"

namespace tallqp::detail {

/// An auxiliary problem is solved by the same machinery, less the parts that would recurse.
struct Freedom {
  bool dualise = true;
  bool seek_proofs = true;
  bool degenerate = false;        // Any number of rows may meet at the solution, with no interior.
  bool shares_variables = false;  // With its parent, whose frame then suits it too.
};

template <class T>
class Framing;

template <class T>
class Strategy {
 public:
  Strategy(Context<T>& context, Freedom freedom, Memory<T>& memory)
      : context_(context),
        model_(context.model),
        judge_(context.judge),
        freedom_(freedom),
        memory_(memory) {}

  /// Tries to get from the remembered solution to this problem's. True if that settles it.
  bool resume() {
    const Options<T>& options = context_.options;
    const bool pooled = options.method == Method::mehrotra ||
                        (options.method == Method::automatic && !DualLp<T>::is_worthwhile(model_));
    const bool stepwise =
        options.method == Method::automatic
            ? pooled && uses_tuned_rule(options) && ActiveSet<T>::can_follow(model_)
            : options.method == Method::active_set;
    if (stepwise && resume_active_set()) return true;
    memory_.active_set.reset();
    if (!pooled || uses_published_rule(options)) return false;
    Mehrotra<T> method(context_);
    if (!method.resume(memory_.solution, memory_.rows)) finish(method);
    method.remember_pool(memory_.rows);
    return settled();
  }

  /// What `auto` tries first on problems of special shapes. True if there is no more to do.
  bool try_shortcuts() {
    if (context_.options.method != Method::automatic) return false;
    if (freedom_.dualise && DualLp<T>::is_worthwhile(model_)) {
      solve_dual();
      if (settled() || !order_fits_in_memory<T>(model_.n())) return true;
    }
    const bool stepwise = ActiveSet<T>::is_worthwhile(model_) ||
                          (freedom_.degenerate && ActiveSet<T>::can_follow(model_));
    return uses_tuned_rule(context_.options) && stepwise && attempt_active_set();
  }

  /// Runs the named method, or the first choice of `auto`. `guess` is a scaled point, or empty.
  bool lead(const Buffer<T>& guess) {
    switch (context_.options.method) {
      case Method::automatic:
        if (uses_published_rule(context_.options) && !has_soft_rows(model_.problem)) {
          return attempt(CrMpc<T>(context_, 15), guess);
        }
        [[fallthrough]];
      case Method::mehrotra:
        return attempt_mehrotra(guess);
      case Method::cr_mpc:
        return attempt(CrMpc<T>(context_, 100), guess);
      case Method::affine_scaling:
        return attempt(AffineScaling<T>(context_), guess);
      case Method::interior_newton:
        return attempt(InteriorNewton<T>(context_), guess);
      case Method::sphere:
        return attempt(Sphere<T>(context_), guess);
      case Method::active_set:
        break;
    }
    return attempt_active_set();
  }

  void start(const Buffer<T>& guess) {
    if (!try_shortcuts()) lead(guess);
  }

  /// After `lead` found nothing: the search for a proof, and under `auto` sturdier methods.
  void recover(const Buffer<T>& guess) {
    if (context_.options.method != Method::automatic) {
      seek_proof();
      return;
    }
    // A point that is nearly optimal makes a proof unlikely, so that search can wait.
    judge_.choose_best();
    const bool close = judge_.quality().worst() < T(1e-4);
    if (judge_.grant_held_optimum() || (!close && seek_proof())) return;
    if (left_rows_out_ && uses_tuned_rule(context_.options) && !has_soft_rows(model_.problem) &&
        attempt(CrMpc<T>(context_, 15), guess)) {
      return;
    }
    if (!attempt(Mehrotra<T>(context_, true), {}) && close) seek_proof();
  }

 private:
  /// A proof needs its active set exactly, whatever accuracy the caller wants of a solution.
  static constexpr double proof_tol = by_precision<T>(1e-11, 1e-5);

  bool settled() const { return judge_.verdict().has_value(); }

  template <class Algorithm>
  bool attempt(Algorithm&& method, const Buffer<T>& guess) {
    require_memory_for_order<T>(model_.n());
    method.start(guess);
    return finish(method);
  }

  bool attempt_active_set() {
    auto method = std::make_unique<ActiveSet<T>>(model_);
    return method->run(context_) && remember(method);
  }

  bool resume_active_set() {
    judge_.latest() = memory_.solution;
    // Out of memory's hands while it runs, so that a stop cannot leave it there half changed.
    if (auto kept = std::move(memory_.active_set)) return kept->resume(context_) && remember(kept);
    auto method = std::make_unique<ActiveSet<T>>(model_);
    return method->run_from(context_, memory_.solution, memory_.rows) && remember(method);
  }

  bool remember(std::unique_ptr<ActiveSet<T>>& method) {
    memory_.active_set = std::move(method);
    memory_.rows.clear();
    return true;
  }

  bool attempt_mehrotra(const Buffer<T>& guess) {
    Mehrotra<T> method(context_);
    attempt(method, guess);
    method.remember_pool(memory_.rows);
    left_rows_out_ = !method.used_every_row();
    return settled();
  }

  template <class Algorithm>
  bool finish(Algorithm& method) {
    while (method.run() == Outcome::diverged && !seek_unboundedness()) continue;
    if (!settled() && !judge_.shortfall() && !sought_ray_) judge_.consider_remembered();
    if (!settled() && !context_.wants_closer_look()) judge_.grant_held_optimum();
    return settled() || judge_.holds_optimum();
  }

  /// Solves an auxiliary problem and calls `use(judge)` on the outcome. `translation` keeps
  /// this problem's latest point up to date meanwhile.
  template <class Use>
  void solve_auxiliary(const Problem<T>& problem, Freedom freedom, double tol,
                       const std::function<void(const Candidate<T>&)>& translation,
                       const Use& use) {
    Options<T> options;
    if (context_.options.method != Method::automatic) options.method = Method::mehrotra;
    options.tol = tol;
    options.screening = context_.options.screening;
    const bool keeps_frame = freedom.shares_variables && model_.restated;
    Hessian<T> hessian(problem.P, problem.q.size());
    Workers& workers = context_.workers;
    Instance<T> instance = keeps_frame ? Instance<T>(problem, std::move(hessian),
                                                     model_.column_scale, options, workers)
                                       : Instance<T>(problem, std::move(hessian), options, workers);
    Memory<T> memory;
    Judge<T> judge(instance.model, instance.scanner, workers, static_cast<T>(tol),
                   freedom.shares_variables ? Standard::proposal : Standard::answer);
    Monitor<T>& monitor = context_.monitor;
    Context<T> context{instance.model, options, instance.scanner, workers,
                       monitor,        judge,   !keeps_frame};
    const auto outer = monitor.translation();
    monitor.translation() = [&](const Candidate<T>& point) {
      translation(point);
      return outer ? outer(judge_.latest()) : judge_.latest().x.view();
    };
    std::optional<Status> halt;
    try {
      Framing<T>(context, freedom, memory).run({});
    } catch (const Halt& stop) {
      halt = stop.status;
      context_.workers.watch().disarm();
    }
    monitor.translation() = outer;
    judge.choose_best();
    if (halt) {
      translation(judge.answer());
      throw Halt(*halt);
    }
    use(judge);
  }

  template <class Use>
  void solve_for_proof(const char* purpose, const Problem<T>& problem, double tol, const Use& use,
                       bool degenerate = false, bool shares_variables = true) {
    context_.monitor.say("looking for %s", purpose);
    solve_auxiliary(
        problem, {freedom_.dualise, false, degenerate, shares_variables}, tol,
        [](const Candidate<T>&) {}, use);
  }

  void solve_dual() {
    context_.monitor.say("%s", "solving the dual LP");
    const DualLp<T> dual(model_);
    const auto translate = [&](const Candidate<T>& point) {
      dual.to_primal(point, judge_.latest());
    };
    solve_auxiliary(dual.problem(), {false, true}, context_.options.tol, translate,
                    [&](const Judge<T>& outcome) {
                      Candidate<T> point;
                      const Candidate<T>& proof = outcome.certificate();
                      if (outcome.verdict() == Status::unbounded) {
                        dual.to_multipliers(proof.x, point);
                        judge_.grant_infeasible(point);
                      } else if (outcome.verdict() == Status::infeasible) {
                        Buffer<T> ray(model_.n(), T(0));
                        for (Index k = 0; k < proof.rows.size(); ++k)
                          ray[proof.rows[k]] = proof.z[k];
                        if (judge_.accept_descent(ray)) seek_feasible_point();
                      } else {
                        translate(outcome.answer());
                        judge_.grant_optimal(point = judge_.latest());
                      }
                    });
  }

  bool seek_proof() { return seek_infeasibility() || seek_unboundedness(); }

  bool seek_infeasibility() {
    if (!freedom_.seek_proofs || model_.m() + model_.p() == 0) return false;
    // The cost has no part in a conflict, and so none in the units that one is sought in.
    Model<T> constraints = model_;
    if (!model_.restated && !model_.hessian.is_zero()) {
      constraints.hessian = Hessian<T>({}, model_.n());
      scale_model(constraints, false);
    }
    const OwnedProblem<T> relaxed = least_violation_problem(constraints);
    solve_for_proof("a proof of infeasibility", relaxed.problem, proof_tol,
                    [&](const Judge<T>& outcome) {
                      const Candidate<T>& found = outcome.answer();
                      Candidate<T> ray;
                      ray.set_zero(model_);
                      ray.z_box = found.z_box;
                      for (Index k = 0; k < found.rows.size(); ++k) {
                        if (found.rows[k] < model_.m()) {
                          ray.add_row(found.rows[k], found.z[k]);
                        } else {
                          ray.y[found.rows[k] - model_.m()] = found.z[k];
                        }
                      }
                      offer_farkas_ray(constraints, context_.workers, judge_, ray);
                    });
    return settled();
  }

  bool seek_unboundedness() {
    if (!freedom_.seek_proofs || std::exchange(sought_ray_, true) ||
        max_abs(model_.scaled_q) == 0) {
      return false;
    }
    // An iterate that has run far enough is a ray already.
    if (accept_descent(judge_.latest().x)) return seek_feasible_point();
    OwnedProblem<T> descent = descent_problem(model_);
    Buffer<T> found = project_onto_rays(descent.problem);
    if (accept_descent(found)) return seek_feasible_point();
    // A projection much shorter than the gradient is mostly noise. Its own projection is not.
    const auto scaled = found.array() / model_.column_scale.array();
    const T slope = max_abs(model_.scaled_q) / model_.cost_scale;
    if (!(max_abs(scaled) > proof_tol) || !((scaled * model_.scaled_q.array()).sum() < 0))
      return false;
    descent.q = -slope / max_abs(scaled) * scaled / model_.column_scale.array();
    descent.problem.q = descent.q.view();
    descent.problem.penalty = {};
    return accept_descent(project_onto_rays(descent.problem)) && seek_feasible_point();
  }

  Buffer<T> project_onto_rays(const Problem<T>& problem) {
    Buffer<T> found;
    const auto keep = [&](const Judge<T>& outcome) { found = outcome.answer().x; };
    solve_for_proof("a ray", problem, proof_tol, keep, /*degenerate=*/true);
    return found;
  }

  bool accept_descent(const Buffer<T>& found) {
    const auto sizes = (found.array() / model_.column_scale.array()).abs();
    Buffer<T> ray;
    // Noise where there should be zeros breaks rows that involve nothing else.
    for (const T noise : {64 * epsilon<T>, std::sqrt(epsilon<T>) / 10, T(0)}) {
      ray = (sizes > noise * sizes.maxCoeff()).select(found.array(), T(0));
      if (judge_.accept_descent(ray)) return true;
    }
    return false;
  }

  /// A point far along the ray would be feasible only up to its own large rounding. So one is
  /// sought apart from the cost, and from any frame that the cost has led to.
  bool seek_feasible_point() {
    const Model<T>& given = judge_.model();
    const OwnedProblem<T> feasibility = feasibility_problem(given);
    const auto offer = [&](const Judge<T>& outcome) {
      const WayBack<T>* way_back = judge_.change_frame(nullptr);
      Candidate<T> point = outcome.certificate();
      if (outcome.verdict() == Status::infeasible) {
        judge_.grant_infeasible(point);
      } else {
        point.set_zero(given);
        point.x = outcome.answer().x;
        judge_.grant_unbounded(point);
      }
      judge_.change_frame(way_back);
    };
    solve_for_proof("a feasible point", feasibility.problem, context_.options.tol, offer, false,
                    false);
    return settled();
  }

  Context<T>& context_;
  const Model<T>& model_;
  Judge<T>& judge_;
  Freedom freedom_;
  Memory<T>& memory_;
  bool sought_ray_ = false;
  bool left_rows_out_ = false;
};

}  // namespace tallqp::detail
