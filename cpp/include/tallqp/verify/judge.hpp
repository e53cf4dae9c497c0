// Keeps what the methods have to show, and is the only place where a status is granted.
//
// Methods offer points in the frame that they work in. All that is kept is in the caller's terms.
#pragma once

#include <optional>
#include <utility>

#include "tallqp/status.hpp"
#include "tallqp/verify/certificates.hpp"
#include "tallqp/verify/optimality.hpp"
#include "tallqp/verify/ray_polish.hpp"
#include "tallqp/verify/second_order.hpp"

namespace tallqp::detail {

/// A point that a method took for optimal, and the scale on which it falls short.
template <class T>
struct Shortfall {
  Candidate<T> point;
  T detail;
  T violation;  // Zero unless the primal residual is the worst.

  /// Whether its frame is too coarse to show that scale.
  bool is_too_fine;

  /// For when the method has shown that it cannot lessen what is wrong.
  void blame_violation_if_worst() {
    if (!(violation > 0)) return;
    detail = violation;
    is_too_fine = true;
  }
};

template <class T>
class Judge {
 public:
  Judge(const Model<T>& model, Scanner<T>& scanner, Workers& workers, T tol,
        Standard standard = Standard::answer)
      : model_(model), scanner_(scanner), workers_(workers), tol_(tol), standard_(standard) {
    latest_.set_zero(model);
  }

  /// The problem as the caller gave it.
  const Model<T>& model() const { return model_; }

  /// Empty until something is proved.
  std::optional<Status> verdict() const { return verdict_; }

  /// Offers now come from the frame that `way_back` leads out of; null is the caller's own. Returns
  /// the one before.
  const WayBack<T>* change_frame(const WayBack<T>* way_back) {
    for (Candidate<T>* point : {&latest_, &remembered_}) {
      if (!point->x.empty()) lift(*point);
    }
    if (!remembered_.x.empty()) std::swap(earlier_, remembered_);
    remembered_.x.clear();
    remembered_error_ = infinity<T>;
    if (way_back != nullptr) latest_.set_zero(model_);
    return std::exchange(way_back_, way_back);
  }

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
    const T extent = way_back_ ? way_back_->extent(point.x) : model_.extent(point.x);
    lift(point);
    const Quality<T> quality = measure(point);
    // Below this share of a frame's extent, a method has too few digits left to work with.
    constexpr T finest_detail = by_precision<T>(1e-4, 1e-2);
    shortfall_.reset();
    // Where the forces are blurred, x has run away, and a closer look would only mislead.
    if (quality.detail > 0 && !is_sharp(quality) && square(quality.dual_blur) <= tol_) {
      shortfall_ = {
          point, quality.detail, quality.primal == quality.residual() ? quality.violation : 0,
          std::max(quality.primal, quality.gap) > tol_ && quality.detail < finest_detail * extent};
    }
    return keep_if_best(point, quality);
  }

  /// For a method that came close to an optimum, and then lost its way without offering it.
  void consider_remembered() {
    constexpr T close = by_precision<T>(1e-5, 1e-3);
    if (!(remembered_error_ < close)) return;
    Candidate<T> point = remembered_;
    consider(point);
  }

  /// Of the last point considered, unless that was sharp.
  std::optional<Shortfall<T>>& shortfall() { return shortfall_; }

  bool holds_optimum() const { return passes(quality_); }

  /// Whether the optimum held is so much better than asked that more work could hardly change it.
  bool holds_sharp_optimum() const { return is_sharp(quality_); }

  /// Whether the tolerance can hide neither a conflict nor a small cost in the optimum held. A cost
  /// of one term has no small part.
  bool leaves_nothing_hidden() const {
    if (holds_sharp_optimum()) return true;
    return holds_optimum() && is_negligible(quality_.primal, quality_) &&
           model_.hessian.is_zero() && !has_soft_rows(model_.problem) &&
           count_nonzero(model_.problem.q.data(), model_.n()) <= 1;
  }

  bool grant_held_optimum() {
    if (holds_optimum()) verdict_ = optimum();
    return holds_optimum();
  }

  bool grant_optimal(Candidate<T>& point) { return consider(point) && grant_held_optimum(); }

  /// Stricter than `grant_optimal`: violations must be within `share` of the tolerance.
  bool grant_if_within(Candidate<T> point, T share) {
    lift(point);
    const Quality<T> quality = measure(point);
    return quality.primal <= share * tol_ && keep_if_best(point, quality) && grant_held_optimum();
  }

  bool grant_infeasible(Candidate<T>& ray) {
    lift(ray);
    const Proof proof = prove_infeasible(model_, workers_, latest_point(), ray);
    if (proof == Proof::none) return false;
    proof_ = proof;
    certificate_ = ray;
    verdict_ = Status::infeasible;
    return true;
  }

  bool holds_exact_proof() const { return proof_ == Proof::exact; }

  /// The first half of a proof of unboundedness.
  /// For a nonconvex P the ray may depend on its starting point, `from`.
  bool accept_descent(Buffer<T> ray, Candidate<T> from = {}) {
    if (way_back_) way_back_->lift_direction(ray);
    if (!from.x.empty()) lift(from);
    const Buffer<T> near = latest_point();
    Buffer<T> polished = ray;
    const bool may_polish = from.x.empty() || model_.convex;
    if (may_polish && !RayPolisher<T>(model_, workers_.watch()).run(polished)) return false;
    for (Buffer<T>* candidate : {&polished, &ray}) {
      if (!Descent<T>::proves(model_, workers_.watch(), *candidate, from.x, near)) continue;
      certificate_.x = *candidate;
      return true;
    }
    return false;
  }

  /// The second half: a feasible point to start the ray from.
  bool grant_unbounded(Candidate<T>& point) {
    lift(point);
    const Quality<T> quality = measure(point);
    if (certificate_.x.empty() || !(quality.worst_primal() <= tol_)) return false;
    std::swap(answer_, point);
    quality_ = quality;
    verdict_ = Status::unbounded;
    return true;
  }

  /// Makes `answer` the best point seen. True if the verifier passes it.
  bool choose_best() {
    if (verdict_ == optimum() || verdict_ == Status::unbounded) return true;
    Candidate<T> last = latest_;
    if (!remembered_.x.empty()) lift(remembered_);
    lift(last);
    for (Candidate<T>* point : {&earlier_, &remembered_, &last}) {
      if (!point->x.empty()) keep_if_best(*point, measure(*point));
      point->x.clear();
    }
    remembered_error_ = infinity<T>;
    return holds_optimum();
  }

  /// For a solve that ended without a proof and without being stopped.
  Status last_word() {
    if (choose_best()) return optimum();
    return quality_.residual() <= std::sqrt(tol_) ? Status::inaccurate : Status::numerical_error;
  }

  const Candidate<T>& answer() const { return answer_; }
  const Quality<T>& quality() const { return quality_; }
  const Candidate<T>& certificate() const { return certificate_; }

 private:
  Status optimum() const { return model_.convex ? Status::optimal : Status::local_optimum; }
  bool passes(const Quality<T>& quality) const {
    return quality.worst() <= tol_ && !quality.may_be_saddle;
  }

  /// Whether a residual is far below the tolerance, or about the rounding of the largest terms.
  bool is_negligible(T residual, const Quality<T>& quality) const {
    return standard_ == Standard::proposal || residual <= square(tol_) ||
           std::min(residual, quality.normwise) <= few_roundings<T>;
  }

  bool is_sharp(const Quality<T>& quality) const {
    return passes(quality) && is_negligible(quality.residual(), quality);
  }

  void lift(Candidate<T>& point) const {
    if (way_back_) way_back_->lift(point);
  }

  Buffer<T> latest_point() const {
    Candidate<T> point = latest_;
    lift(point);
    return point.x;
  }

  Quality<T> measure(Candidate<T>& point) {
    Quality<T> quality = Optimality<T>::measure(model_, scanner_, workers_, standard_, point);
    if (!model_.convex && quality.worst() <= tol_) {
      quality.may_be_saddle = !curves_upwards(model_, point, tol_, workers_);
    }
    return quality;
  }

  bool keep_if_best(Candidate<T>& point, const Quality<T>& quality) {
    const bool better =
        passes(quality) == holds_optimum() ? quality.worst() <= quality_.worst() : passes(quality);
    if (answer_.x.empty() || better) {
      std::swap(answer_, point);
      quality_ = quality;
    }
    return passes(quality);
  }

  const Model<T>& model_;
  Scanner<T>& scanner_;
  Workers& workers_;
  T tol_;
  Standard standard_;
  const WayBack<T>* way_back_ = nullptr;
  std::optional<Status> verdict_;
  std::optional<Shortfall<T>> shortfall_;
  Candidate<T> latest_;
  Candidate<T> remembered_;
  Candidate<T> earlier_;  // What was remembered in the frame before.
  T remembered_error_ = infinity<T>;
  Candidate<T> answer_;
  Quality<T> quality_;
  Candidate<T> certificate_;
  Proof proof_ = Proof::none;
};

}  // namespace tallqp::detail
