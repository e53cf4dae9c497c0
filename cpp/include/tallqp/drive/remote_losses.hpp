// A solve whose soft rows lie on other machines. Those make the passes, and send back sums and the
// few rows that a pass keeps.
#pragma once

#include <algorithm>
#include <memory>
#include <optional>
#include <utility>

#include "tallqp/drive/audited_rows.hpp"
#include "tallqp/drive/message.hpp"
#include "tallqp/drive/report.hpp"
#include "tallqp/losses/loss_search.hpp"
#include "tallqp/prepare/convexity.hpp"

namespace tallqp::detail {

template <class T>
class RemoteLosses : Immovable {
 public:
  /// `problem` is valid and convex, and has no G. `term` stands for that.
  RemoteLosses(const Problem<T>& problem, Term<T> term, const Options<T>& options)
      : problem_(problem),
        hessian_(checked_hessian(problem)),
        term_(std::move(term)),
        options_(options),
        monitor_(options_, workers_.watch()) {
    hessian_.make_dense();
  }

  /// The result's z and violations are those of `rows`. The other rows take their slopes.
  Result<T> solve(VectorView<T> x0, Buffer<Index>& rows) {
    workers_.watch().start(options_.time_limit, options_.interrupted);
    Status status = Status::numerical_error;
    Buffer<T> x(problem_.q.size(), T(0));
    if (!x0.empty()) x = x0.vector().array();
    try {
      search(x);
      if (seen_) status = seen_->judge.last_word();
    } catch (const Halt& halt) {
      status = seen_ && seen_->judge.grant_optimum() ? Status::optimal : halt.status;
    }
    workers_.watch().stop();
    const bool measured = seen_ != nullptr;
    if (!measured) seen_ = see(Tier<T>(x.size()));
    if (seen_->judge.answer().x.empty()) {
      Candidate<T> point;
      point.set_zero(seen_->instance.model);
      point.x.swap(x);
      seen_->judge.consider(point);
    }
    Result<T> result;
    Certificate<T> spare;
    write_result(seen_->instance.scanner, seen_->judge, status, result, spare);
    explain(status, seen_->judge.quality(), T(options_.tol), Options<T>(), result.message);
    if (!measured) {
      result.objective = std::numeric_limits<T>::quiet_NaN();
      result.primal_residual = result.dual_residual = result.duality_gap = infinity<T>;
      if (status == Status::numerical_error)
        result.message =
            "No solution was found on samples of the rows, so the cost may fall without limit; "
            "bound the variables.";
    }
    monitor_.describe(result);
    rows = seen_->index;
    return result;
  }

 private:
  using Seen = AuditedRows<T>;

  std::unique_ptr<Seen> see(const Tier<T>& tier) {
    return std::make_unique<Seen>(problem_, hessian_, tier, options_, workers_);
  }

  /// Starts at x, and keeps it up to date for when it is stopped.
  void search(Buffer<T>& x) {
    Query<T> query;
    query.rate = T(Sampling<T>::pilot_rows(x.size())) / T(term_.rows);
    std::optional<Tier<T>> pilot = term_.ask(query);
    Seen typical(problem_, hessian_, *pilot, options_, workers_);
    Term<T> term = term_;
    term.ask_elsewhere = [&](const Query<T>& next) {
      return pilot ? *std::exchange(pilot, std::nullopt) : term_.ask(next);
    };
    Stage<T> stage(typical.instance.model, typical.instance.scanner, options_, workers_, monitor_,
                   typical.judge);
    stage.next().x = x;
    const Buffer<T> start = x;
    // As in memory, a failure gives the best point met, and the start counts.
    const auto weigh_ends = [&] {
      if (seen_ && (seen_->judge.verdict() || seen_->judge.holds_optimum())) return;
      for (const Buffer<T>* end : {&stage.latest().x, &start}) audit_point(*end, typical);
    };
    try {
      std::shared_ptr<LossTrace<T>> trace;
      LossSearch<T>(stage, {term}, trace).run([&](Proposal<T>& found) {
        audit(found, typical.index, stage.latest().x);
        return &seen_->judge;
      });
      monitor_.unwind_if_halted();
    } catch (const Halt& halt) {
      x = stage.latest().x;
      if (halt.status == Status::iteration_limit) weigh_ends();
      throw;
    }
    if (seen_) weigh_ends();
  }

  void audit_point(const Buffer<T>& x, const Seen& typical) {
    Proposal<T> found;
    found.point.set_zero(typical.instance.model);
    found.point.implies_slopes = true;
    for (Index j = 0; j < x.size(); ++j) {
      const Limits<T> bounds = variable_limits(problem_, j);
      found.point.x[j] = std::clamp(x[j], bounds.lower, bounds.upper);
    }
    if (x.array().allFinite()) audit(found, typical.index, x);
  }

  /// The `typical` rows give the verifier its scales.
  void audit(Proposal<T>& found, const Buffer<Index>& typical, const Buffer<T>& near) {
    monitor_.say("%s", "verifying on all rows");
    Query<T> query;
    query.pass = Pass::audit;
    query.point = found.point;
    query.point.rows.append(typical.data(), typical.size());
    auto seen = see(term_.ask(query));
    seen->renumber(found.point);
    if (found.status == Status::infeasible) {
      seen->judge.grant_infeasible(found.point, near);
      found.point.set_zero(seen->instance.model);
      found.point.x = query.point.x;
      found.point.implies_slopes = true;
    }
    seen->judge.consider(found.point);
    if (!seen->is_at(query.point.x) && !seen->judge.verdict()) throw Halt{Status::numerical_error};
    if (!seen_ || seen->judge.improves_on(seen_->judge)) seen_ = std::move(seen);
  }

  Problem<T> problem_;
  Hessian<T> hessian_;
  Term<T> term_;
  Options<T> options_;
  Workers workers_;
  Monitor<T> monitor_;
  std::unique_ptr<Seen> seen_;
};

}  // namespace tallqp::detail
