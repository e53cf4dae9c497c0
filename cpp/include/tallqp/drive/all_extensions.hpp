// Everything that `tallqp.hpp` has beyond `core.hpp`.
#pragma once

#include <memory>
#include <type_traits>
#include <utility>

#include "tallqp/drive/extensions.hpp"
#include "tallqp/drive/through_presolve.hpp"
#include "tallqp/drive/vertex.hpp"
#include "tallqp/losses/loss_search.hpp"
#include "tallqp/losses/sparse_newton.hpp"
#include "tallqp/papers/published_method.hpp"
#include "tallqp/prepare/duplicate_rows.hpp"

namespace tallqp::detail {

template <class T>
class AllExtensions final : public Extensions<T> {  // NOLINT(*-virtual-class-destructor)
 public:
  std::unique_ptr<IterativeMethod<T>> published_method(Stage<T>& stage,
                                                       WorkingSet<T>& set) const override {
    return std::make_unique<PublishedMethod<T>>(stage, set);
  }

  bool has_many_losses(const Model<T>& model) const override {
    const Index least = LossSearch<T>::least_rows(model.n());
    return model.cone_rows <= LossSearch<T>::most_cone_rows(model.n()) && model.m() >= least &&
           count_soft_rows(model) >= least / 2;
  }

  bool has_many_duplicates(const Model<T>& model) const override {
    return DuplicateRows<T>::are_many(model);
  }

  bool is_smooth_fit(const Model<T>& model) const override { return SparseNewton<T>::suits(model); }

  void merge_duplicates(Stage<T>& stage, Proofs<T>& proofs) const override {
    DuplicateRows<T> duplicates(stage.model);
    if (!duplicates.merge(stage.workers.watch())) return;
    Auxiliary<T> auxiliary(stage, duplicates, Standard::answer, stage.options.tol);
    if (auxiliary.solve({}).has_certificate()) return void(proofs.offer(auxiliary.certificate()));
    if (stage.is_halted()) return;
    Candidate<T> point = auxiliary.answer();
    stage.offer_as_final(point);
  }

  void search_losses(Stage<T>& stage, Memory<T>& memory, Proofs<T>& proofs,
                     bool may_prove) const override {
    // Out of memory's hands while it runs, so that a stop cannot leave it there half changed.
    std::shared_ptr<LossTrace<T>> trace = std::move(memory.losses);
    LossSearch<T> search(
        stage, LossSearch<T>::terms_of(stage.model, stage.workers, !stage.options.screening),
        trace);
    search.run([&](Proposal<T>& found) -> const Judge<T>* {
      if (found.status == Status::infeasible) {
        const bool proved = (!found.is_unproved && stage.offer_conflict(found.point)) ||
                            (may_prove && proofs.seek_conflict());
        return found.is_unproved && !proved ? &stage.judge : nullptr;
      }
      stage.show(found.point);
      stage.monitor.say("the residual on all rows is %.1e", double(stage.judge.quality().worst()));
      return &stage.judge;
    });
    if (stage.is_over()) return;
    // Where the cost curves, a gap just within the tolerance leaves x half its digits.
    const bool curves = has_curved_cost(stage.model.hessian, stage.model.problem);
    if ((!curves || stage.judge.holds_clear_optimum()) && stage.judge.grant_optimum())
      memory.losses = std::move(trace);
  }

  void run_newton(Stage<T>& stage, const Buffer<T>& x0) const override {
    SparseNewton<T>(stage).run(x0);
  }

  bool follow(LossTrace<T>& trace, const Problem<T>& old, const Problem<T>& next) const override {
    return trace.follow(old, next);
  }

  bool may_presolve(const Problem<T>& problem, const Options<T>& options,
                    Presolving mode) const override {
    if constexpr (std::is_same_v<T, double>)
      return ThroughPresolve<T>::suits(problem, options, mode);
    return false;
  }

  std::unique_ptr<Presolver<T>> presolver(Presolving mode) const override {
    if constexpr (std::is_same_v<T, double>) return std::make_unique<ThroughPresolve<T>>(mode);
    return nullptr;
  }

  void require_linear(const Problem<T>& problem, const Hessian<T>& hessian) const override {
    detail::require_linear(problem, hessian);
  }

  bool move_to_vertex(Judge<T>& judge, Scanner<T>& scanner, const Options<T>& options,
                      Workers& workers) const override {
    return detail::move_to_vertex(judge, scanner, options, workers);
  }
};

template <class T>
inline constexpr AllExtensions<T> all_extensions{};

}  // namespace tallqp::detail
