// A problem as a method is given it: the caller's, the same in another frame, or an auxiliary one.
// Methods report and offer in their stage's terms, and the stage translates.
#pragma once

#include <optional>
#include <utility>

#include "tallqp/finders/finders.hpp"
#include "tallqp/verify/judge.hpp"

namespace tallqp::detail {

template <class T>
class Extensions;

template <class T>
class Stage : Immovable {
 public:
  Stage(const Model<T>& own_model, Scanner<T>& own_scanner, const Options<T>& own_options,
        Workers& shared_workers, Monitor<T>& shared_monitor, Judge<T>& own_judge)
      : model(own_model),
        scanner(own_scanner),
        options(own_options),
        workers(shared_workers),
        monitor(shared_monitor),
        judge(own_judge),
        finders(model, scanner, workers, monitor) {
    latest_.set_zero(model);
  }

  const Model<T>& model;
  Scanner<T>& scanner;
  const Options<T>& options;
  Workers& workers;
  Monitor<T>& monitor;
  Judge<T>& judge;  // A frame shares its parent's. An auxiliary problem has its own.
  Finders<T> finders;
  const Extensions<T>* extensions = nullptr;
  /// Whether a shortfall will get a closer look.
  bool may_reframe = true;
  /// Of the last point offered.
  std::optional<Shortfall<T>> shortfall;

  void derive_from(Stage& parent, const DerivedProblem<T>& derived) {
    parent_ = &parent;
    derived_ = &derived;
    extensions = parent.extensions;
  }

  /// Makes the judge's answer the parent's latest point, if it stands for one.
  void hand_over() {
    double objective = 0;
    lifted_ = judge.answer();
    if (!lifted_.x.empty() && derived_->lift_iterate(lifted_, objective)) parent_->next() = lifted_;
  }

  bool is_frame() const { return parent_ != nullptr && &judge == &parent_->judge; }
  bool is_settled() const { return judge.verdict().has_value(); }
  bool is_halted() const { return monitor.is_halted(); }
  bool is_over() const { return is_settled() || is_halted(); }
  bool wants_closer_look() const { return may_reframe && shortfall && !is_over(); }
  T tol() const { return static_cast<T>(options.tol); }

  /// For a method to write its newest point to, in case the solve is stopped.
  Candidate<T>& next() {
    moved_ = true;
    return latest_;
  }
  const Candidate<T>& latest() const { return latest_; }

  /// Keeps the latest point if the method's estimate of its error, over all rows, is the lowest
  /// yet.
  void rate_latest(T error) {
    if (!(error < least_error_)) return;
    least_error_ = error;
    promising_ = latest_;
  }

  /// Ends an iteration at the latest point. The callback may halt the solve.
  void report(Iteration record) {
    if (derived_) record.objective += double(derived_->constant());
    monitor.end_iteration(record, [&](double& objective) { return callers_x(latest_, objective); });
  }

  /// These spoil what they are given. This one is true if the judge now holds an optimum.
  bool offer_point(Candidate<T>& point) {
    const T extent = model.extent(point.x) * (is_frame() ? derived_->length() : 1);
    shortfall = judge.consider(for_judge(point), extent);
    return judge.holds_optimum();
  }

  bool is_promising(Candidate<T>& point) { return judge.is_promising(for_judge(point)); }

  /// For an attempt that has others behind it, which come before a closer look.
  bool offer_as_final(Candidate<T>& point) {
    judge.consider(for_judge(point));
    return judge.grant_optimum();
  }

  /// For an attempt that will mend the point itself.
  void show(Candidate<T>& point) { judge.consider(for_judge(point)); }

  bool offer_conflict(Candidate<T>& ray) { return judge.grant_infeasible(for_judge(ray), near()); }

  /// With `from_latest`, the ray starts at the latest point, which completes the proof.
  bool offer_ray(Buffer<T> ray, bool from_latest = false) {
    if (is_frame()) derived_->lift_ray(ray);
    const Buffer<T> x = near();
    return judge.accept_descent(std::move(ray), from_latest ? x : Buffer<T>(), x) &&
           (!from_latest || judge.grant_unbounded(lifted_));
  }

  /// Offers the points that a method reached but did not offer: the latest and the most promising.
  void offer_trail() {
    if (is_settled() && judge.verdict() != Status::infeasible) return;
    const bool has_promising = std::exchange(least_error_, infinity<T>) < infinity<T>;
    const bool has_moved = std::exchange(moved_, false);
    if (has_promising) judge.consider(for_judge(promising_));
    if ((has_moved && !(has_promising && workers.watch().is_overdue())) || judge.answer().x.empty())
      judge.consider(for_judge(lifted_ = latest_));
  }

  /// The latest point in the judge's terms.
  const Buffer<T>& near() { return for_judge(lifted_ = latest_).x; }

 private:
  Candidate<T>& for_judge(Candidate<T>& point) const {
    if (is_frame()) derived_->lift(point);
    return point;
  }

  VectorView<T> callers_x(const Candidate<T>& point, double& objective) {
    if (parent_ == nullptr) return point.x.view();
    const bool is_lifted = derived_->lift_iterate(lifted_ = point, objective);
    return parent_->callers_x(is_lifted ? lifted_ : parent_->latest_, objective);
  }

  Stage* parent_ = nullptr;
  const DerivedProblem<T>* derived_ = nullptr;
  Candidate<T> latest_;
  bool moved_ = false;  // Since the trail was last offered.
  Candidate<T> promising_;
  T least_error_ = infinity<T>;
  Candidate<T> lifted_;
};

}  // namespace tallqp::detail
