// One problem of a batch that shares its passes over G with others.
#pragma once

#include <memory>
#include <optional>
#include <utility>

#include "tallqp/drive/audited_rows.hpp"
#include "tallqp/drive/message.hpp"
#include "tallqp/drive/report.hpp"
#include "tallqp/losses/shared_pass.hpp"
#include "tallqp/prepare/convexity.hpp"
#include "tallqp/steps/stage.hpp"

namespace tallqp::detail {

template <class T>
class Fit : Immovable {
 public:
  Fit(const Batch<T>& batch, Index number, const Options<T>& options)
      : index(number), problem(batch.shared), monitor(options, workers.watch()), options_(options) {
    batch.fill(index, entry);
    replace_given(problem, entry.own);
  }

  Index index;
  BatchEntry<T> entry;
  Problem<T> problem;  // Its prices lack the entry's factors.
  Workers workers;     // For its clock. It has no more threads.
  Monitor<T> monitor;
  double seconds = 0;  // Its own time so far, and its share of the passes.

  /// Follows the checks of its data. False if P is not convex.
  bool set_up(const Buffer<T>& column_scale, const Extensions<T>* extensions,
              bool is_known_convex) {
    Problem<T> bare = problem;
    bare.G = {};
    for (const auto member : row_vectors<T>) bare.*member = {};
    Model<T> model(bare, checked_hessian(problem));
    model.make_dense();
    model.column_scale = column_scale;
    if (!is_known_convex && !find_nonconvexity(model.hessian, column_scale, {}, workers).empty())
      return false;
    rowless_ = std::make_unique<Rowless>(*this, std::move(model));
    rowless_->stage.extensions = extensions;
    return true;
  }

  /// It has no rows: those come from the passes.
  Stage<T>& stage() { return rowless_->stage; }

  /// For a pass of its own.
  RowRange<T> all_rows(bool on_disk) {
    entry.multiply_out();
    replace_given(problem, entry.own);
    return {&problem, problem.q.size(), 0, problem.G.rows(), nullptr, on_disk};
  }

  /// The query for the audit of a point, which keeps the `typical` rows too.
  Query<T> audit_of(Candidate<T> point, const Buffer<Index>& typical, bool lists_multipliers) {
    point_ = std::move(point);
    if (!lists_multipliers) every_row_ = std::make_unique<RowValues<T>>(problem.G.rows());
    Query<T> query;
    query.pass = Pass::audit;
    query.point = point_;
    Buffer<Index>& rows = query.point.rows = typical;
    rows.append(point_.rows.data(), point_.rows.size());
    sort_rows(rows);
    return query;
  }

  SharedQuery<T> request(const Query<T>& query) const {
    return {&problem, &entry, &query, every_row_.get()};
  }

  /// Takes that audit. Gives the result if the judge finds a clear optimum, or with `settles` any.
  std::optional<Result<T>> judge(const Tier<T>& audit, bool settles) {
    const Model<T>& model = stage().model;
    AuditedRows<T> seen(model.problem, model.hessian, audit, options_, workers);
    const Buffer<T> x = point_.x;
    seen.renumber(point_);
    seen.judge.consider(point_);
    if (!seen.is_at(x) || !(settles || seen.judge.holds_clear_optimum()) ||
        !seen.judge.grant_optimum())
      return std::nullopt;
    Result<T> result;
    Certificate<T> spare;
    write_result(seen.instance.scanner, seen.judge, Status::optimal, result, spare);
    result.message = describe(Status::optimal);
    monitor.describe(result);
    if (!every_row_) {
      result.violations.resize(0);
      return result;
    }
    for (Index i = 0; i < audit.size(); ++i) {
      every_row_->z[audit.index[i]] = result.z[i];
      every_row_->violations[audit.index[i]] = result.violations[i];
    }
    every_row_->hand_over(result);
    return result;
  }

 private:
  struct Rowless {
    Instance<T> instance;
    Judge<T> judge;
    Stage<T> stage;

    Rowless(Fit& fit, Model<T> model)
        : instance(std::move(model), fit.options_, fit.workers),
          judge(instance.model, instance.scanner, fit.workers, T(fit.options_.tol)),
          stage(instance.model, instance.scanner, fit.options_, fit.workers, fit.monitor, judge) {}
  };

  const Options<T>& options_;
  std::unique_ptr<Rowless> rowless_;
  Candidate<T> point_;
  std::unique_ptr<RowValues<T>> every_row_;
};

}  // namespace tallqp::detail
