// Keeps what the methods have to show, and is the only place where a status is granted.
#pragma once

#include <optional>
#include <utility>

#include "tallqp/status.hpp"
#include "tallqp/verify/second_order.hpp"
#include "tallqp/verify/verifier.hpp"

namespace tallqp::detail {

template <class T>
class Judge {
 public:
  Judge(const Model<T>& model, Scanner<T>& scanner, Workers& workers, T tol)
      : model_(model), workers_(workers), verifier_(model, scanner, workers), tol_(tol) {
    latest_.set_zero(model);
  }

  /// Empty until something is proved.
  std::optional<Status> verdict() const { return verdict_; }

  /// A method's newest point, which it keeps up to date in case the solve is stopped.
  Candidate<T>& latest() { return latest_; }

  /// Keeps `latest` if its error, as the method estimates it over all rows, is the lowest so far.
  void remember_latest(T error) {
    if (!(error < remembered_error_)) return;
    remembered_error_ = error;
    remembered_ = latest_;
  }

  /// Measures a point, which is spoiled, and keeps it if it is the best. True if it is optimal.
  bool consider(Candidate<T>& point) {
    Quality<T> quality = verifier_.measure(point);
    if (!model_.convex && quality.worst() <= tol_) {
      quality.may_be_saddle = !curves_upwards(model_, point, tol_, workers_);
    }
    if (holds_optimum() && !passes(quality)) return false;
    if (answer_.x.empty() || quality.worst() <= std::max(quality_.worst(), tol_)) {
      std::swap(answer_, point);
      quality_ = quality;
    }
    return passes(quality);
  }

  bool holds_optimum() const { return passes(quality_); }

  bool grant_held_optimum() {
    if (holds_optimum()) verdict_ = optimum();
    return holds_optimum();
  }

  bool grant_optimal(Candidate<T>& point) { return consider(point) && grant_held_optimum(); }

  /// Stricter than `grant_optimal`: violations must be within `share` of the tolerance.
  bool grant_if_within(Candidate<T> point, T share) {
    return verifier_.measure(point).primal <= share * tol_ && grant_optimal(point);
  }

  bool grant_infeasible(Candidate<T>& ray) {
    if (!verifier_.proves_infeasible(ray)) return false;
    certificate_ = ray;
    verdict_ = Status::infeasible;
    return true;
  }

  /// The first half of a proof of unboundedness.
  /// For a nonconvex P the ray may depend on its starting point, `from`.
  bool accept_descent(Buffer<T>& ray, const Buffer<T>& from = {}) {
    if (!verifier_.proves_descent(ray, from)) return false;
    certificate_.x = ray;
    return true;
  }

  /// The second half: a feasible point to start the ray from.
  bool grant_unbounded(Candidate<T>& point) {
    const Quality<T> quality = verifier_.measure(point);
    if (certificate_.x.empty() || !(quality.primal <= tol_)) return false;
    std::swap(answer_, point);
    quality_ = quality;
    verdict_ = Status::unbounded;
    return true;
  }

  /// Makes `answer` the best point seen. True if the verifier passes it.
  bool choose_best() {
    if (verdict_ == optimum() || verdict_ == Status::unbounded) return true;
    if (!remembered_.x.empty()) consider(remembered_);
    remembered_.x.clear();
    remembered_error_ = infinity<T>;
    Candidate<T> last = latest_;
    consider(last);
    return holds_optimum();
  }

  /// For a solve that ended without a proof and without being stopped.
  Status last_word() {
    if (choose_best()) return optimum();
    return quality_.worst() <= std::sqrt(tol_) ? Status::inaccurate : Status::numerical_error;
  }

  const Candidate<T>& answer() const { return answer_; }
  const Quality<T>& quality() const { return quality_; }
  const Candidate<T>& certificate() const { return certificate_; }
  Verifier<T>& verifier() { return verifier_; }

 private:
  Status optimum() const { return model_.convex ? Status::optimal : Status::local_optimum; }
  bool passes(const Quality<T>& quality) const {
    return quality.worst() <= tol_ && !quality.may_be_saddle;
  }

  const Model<T>& model_;
  Workers& workers_;
  Verifier<T> verifier_;
  T tol_;
  std::optional<Status> verdict_;
  Candidate<T> latest_;
  Candidate<T> remembered_;
  T remembered_error_ = infinity<T>;
  Candidate<T> answer_;
  Quality<T> quality_;
  Candidate<T> certificate_;
};

}  // namespace tallqp::detail
