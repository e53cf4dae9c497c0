// The only place where a status is granted. It keeps the best point offered and the verdict, both
// in the caller's terms, and knows nothing of who offers them.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <optional>
#include <utility>

#include "tallqp/model/derived_problem.hpp"
#include "tallqp/status.hpp"
#include "tallqp/verify/certificates.hpp"
#include "tallqp/verify/kkt_scales.hpp"
#include "tallqp/verify/optimality.hpp"
#include "tallqp/verify/ray_polish.hpp"
#include "tallqp/verify/second_order.hpp"

namespace tallqp::detail {

/// A point that a method took for optimal, and the scale on which it falls short.
template <class T>
struct Shortfall {
  Candidate<T> point;
  T detail;
  bool is_violated;  // Whether the primal residual is the worst.
  /// Whether its frame is too coarse to show that scale.
  bool is_too_fine;
  T normwise;  // As in `Quality`.
};

template <class T>
class Judge {
 public:
  Judge(const Model<T>& model, Scanner<T>& scanner, Workers& workers, T tol,
        Standard standard = Standard::answer)
      : model_(model), scanner_(scanner), workers_(workers), tol_(tol), standard_(standard) {}

  /// The problem as the caller gave it.
  const Model<T>& model() const { return model_; }

  Standard standard() const { return standard_; }

  /// For a judge that will see one point: the sums there over the rows that its model lacks.
  void count_in(const Bulk<T>& absent_rows) { absent_rows_ = &absent_rows; }

  /// Empty until something is proved.
  std::optional<Status> verdict() const { return verdict_; }
  bool has_certificate() const {
    return verdict_ == Status::infeasible || verdict_ == Status::unbounded;
  }
  const Candidate<T>& answer() const { return answer_; }
  const Quality<T>& quality() const { return quality_; }
  const Candidate<T>& certificate() const { return certificate_; }

  /// Measures a point, which is spoiled, and keeps it if it is the best. Says what a closer look
  /// could mend, if the method that found it handled numbers up to `extent`.
  std::optional<Shortfall<T>> consider(Candidate<T>& point, T extent = 0) {
    // Below this share of the extent, a method has too few digits left to work with.
    constexpr T finest_detail = by_precision<T>(1e-4, 1e-2);
    const Quality<T> quality = or_keep_unmeasured(point, [&] { return measure(point); });
    std::optional<Shortfall<T>> shortfall;
    // Where rounding blurs the dual residual, x has run away. A closer look at that, or at a point
    // that is not even roughly right, would only mislead.
    if (extent > 0 && quality.detail > 0 && !is_sharp(quality) &&
        square(quality.dual_blur) <= tol_ && quality.normwise < negligible_share<T>) {
      shortfall = {
          point, quality.detail, quality.primal == quality.residual() && quality.violation > 0,
          std::max(quality.primal, quality.gap) > tol_ && quality.detail < finest_detail * extent,
          quality.normwise};
    }
    keep_if_best(point, quality);
    return shortfall;
  }

  /// Takes over the outcome of a presolved problem from its judge, as far as it stands on this one.
  /// `kept` lists, in order, the variables that the two share.
  void confirm(const Judge& tall, const DerivedProblem<T>& derived, const Buffer<Index>& kept) {
    const Watch::Phase phase = verifying();
    Candidate<T> point = tall.answer_;
    derived.lift(point);
    Quality<T> quality = or_keep_unmeasured(point, [&] {
      std::optional<KktSums<T>> sums = Optimality<T>::sum(model_, &scanner_, workers_, point);
      return sums ? Rating<T>(model_, point, *sums, workers_).conclude_lifted(kept) : Quality<T>();
    });
    quality.include(tall.quality_);
    tol_ = tall.tol_;
    if (!tall.has_certificate()) return keep_if_best(point, quality);
    keep(point, quality);
    Proposal<T> proof{tall.verdict_.value_or(Status::infeasible), tall.certificate_};
    derived.lift_certificate(proof);
    if (proof.status == Status::infeasible)
      return void(grant_crossed() || grant_infeasible(proof.point, answer_.x));
    if (!(quality.worst_primal() <= tol_ &&
          Descent<T>::proves(model_, workers_, proof.point.x,
                             model_.convex ? Buffer<T>() : answer_.x, answer_.x)))
      return;
    certificate_ = proof.point;
    verdict_ = Status::unbounded;
  }

  bool holds_optimum() const { return passes(quality_); }

  /// Whether the optimum held is so much better than asked that more work could hardly change it.
  bool holds_sharp_optimum() const { return is_sharp(quality_); }

  /// Whether the tolerance can hide neither a conflict nor a small cost in the optimum held.
  bool leaves_nothing_hidden() const { return hides_nothing(quality_); }

  /// Whether a point, which is spoiled, would leave nothing hidden if the rows that it does not
  /// list all hold. This takes no pass over G, and keeps nothing.
  bool is_promising(Candidate<T>& point) {
    const Watch::Phase phase = verifying();
    std::optional<KktSums<T>> sums = Optimality<T>::sum(model_, nullptr, workers_, point);
    return sums && hides_nothing(Rating<T>(model_, point, *sums, workers_).conclude(standard_));
  }

  /// For a point that an exact solve gave, which another would hardly better.
  bool holds_clear_optimum() const { return is_clear(quality_); }

  /// These return true if they give a verdict.
  bool grant_optimum() {
    if (!verdict_ && holds_optimum())
      verdict_ = model_.convex ? Status::optimal : Status::local_optimum;
    return holds_optimum();
  }

  /// Stricter: a point that violates a row by more than `violation` is not even kept.
  bool grant_if_within(Candidate<T>& point, T violation) {
    const Quality<T> quality = measure(point);
    if (quality.primal <= violation && passes(quality)) keep(point, quality);
    return grant_optimum();
  }

  /// The same for a point that is not a clear optimum.
  bool grant_if_clear(Candidate<T>& point) {
    const Quality<T> quality = measure(point);
    if (is_clear(quality)) keep(point, quality);
    return grant_optimum();
  }

  /// And for one that is not exact. This needs no balanced units.
  bool grant_if_exact(Candidate<T>& point) {
    const Quality<T> quality = measure(point);
    if (quality.is_exact && passes(quality)) keep(point, quality);
    return grant_optimum();
  }

  /// `near` is a point that roughly meets the conflicting sides.
  bool grant_infeasible(Candidate<T>& ray, const Buffer<T>& near) {
    const Watch::Phase phase = verifying();
    const Proof proof = prove_infeasible(model_, workers_, near, ray);
    if (proof == Proof::none) return false;
    proof_ = proof;
    certificate_ = ray;
    verdict_ = Status::infeasible;
    return true;
  }

  /// A lower side above its own upper side needs no multipliers.
  bool grant_crossed() {
    if (crossed_sides(model_.problem).empty()) return false;
    certificate_.set_zero(model_);
    verdict_ = Status::infeasible;
    return true;
  }

  bool holds_exact_proof() const { return proof_ == Proof::exact; }

  /// Needs a ray that `accept_descent` took, and a feasible point to start it from.
  bool grant_unbounded(Candidate<T>& point) {
    TALLQP_ASSERT(!certificate_.x.empty());
    const Quality<T> quality = measure(point);
    if (certificate_.x.empty() || !(quality.worst_primal() <= tol_)) return false;
    keep(point, quality);
    verdict_ = Status::unbounded;
    return true;
  }

  /// For a nonconvex P a ray may depend on its starting point, `from`.
  bool accept_descent(Buffer<T> ray, const Buffer<T>& from, const Buffer<T>& near) {
    const Watch::Phase phase = verifying();
    Buffer<T> polished = ray;
    const bool may_polish = from.empty() || model_.convex;
    if (may_polish && !RayPolisher<T>(model_, workers_).run(polished)) return false;
    for (Buffer<T>* candidate : {&polished, &ray}) {
      if (!Descent<T>::proves(model_, workers_, *candidate, from, near)) continue;
      certificate_.x = *candidate;
      return true;
    }
    return false;
  }

  /// Withdraws the verdict, and goes on at this tolerance.
  void reopen(T tol) {
    verdict_.reset();
    certificate_ = {};
    tol_ = tol;
  }

  /// For a point that was refused, but passed under other scales. Those from its own KKT terms
  /// decide. True if it is kept.
  bool reconsider(Candidate<T> point) {
    Optimality<T>::measure(model_, scanner_, workers_, standard_, point);
    Model<T> rescaled = model_;
    rescaled.column_scale = scales_to_verify(model_, point, workers_.watch());
    // Beyond this the point's terms cancel, and scales from them would excuse a run along a ray.
    if (rescaled.extent(point.x) > horizon<T>) return false;
    const Quality<T> quality =
        Optimality<T>::measure(rescaled, scanner_, workers_, standard_, point);
    if (passes(quality)) keep(point, quality);
    return passes(quality);
  }

  /// Takes this point in place of the optimum held, if it passes too.
  bool prefer(const Candidate<T>& other) {
    Candidate<T> point = other;
    const Quality<T> quality = measure(point);
    if (passes(quality)) keep(point, quality);
    return passes(quality) || reconsider(other);
  }

  /// Whether the best point is so far out that rounding hides all its sides.
  bool has_run_away() const {
    return !(quality_.primal_blur < 1 && quality_.residual() < infinity<T>);
  }

  /// Without a verdict, an answer whose residuals are not small gives way to the point of least
  /// violation and then cost. So does one that such a point clearly beats.
  void settle_for_best() {
    if (holds_optimum() || verdict_ || cheapest_.x.empty()) return;
    const T saving = quality_.objective - cheapest_quality_.objective;
    const bool is_beaten = violation_of(cheapest_quality_) <= violation_of(quality_) &&
                           saving > std::sqrt(tol_) * std::abs(quality_.objective);
    if (!is_near() || is_beaten) keep(cheapest_, cheapest_quality_);
    cheapest_ = {};
  }

  /// For judges that have each seen one point of the same problem.
  bool improves_on(const Judge& other) const {
    if (other.holds_optimum() || holds_optimum()) return holds_optimum();
    if (verdict_ || is_near() || other.is_near()) return verdict_ || is_near();
    return rank(quality_) < rank(other.quality_);
  }

  /// For a solve that was not stopped.
  Status last_word() {
    grant_optimum();
    if (verdict_) return *verdict_;
    return is_near() ? Status::inaccurate : Status::numerical_error;
  }

 private:
  bool passes(const Quality<T>& quality) const {
    return quality.worst() <= tol_ && !quality.may_be_saddle;
  }

  /// A first point is kept even if there is no time to measure it.
  template <class Measure>
  Quality<T> or_keep_unmeasured(Candidate<T>& point, const Measure& measured) {
    try {
      return measured();
    } catch (const Halt&) {
      point.implies_slopes = false;
      point.every_row.reset();
      if (answer_.x.empty()) keep(point, {std::numeric_limits<T>::quiet_NaN()});
      throw;
    }
  }

  bool is_near() const { return quality_.worst() <= std::sqrt(tol_); }

  /// A point that has run far away must not hide its violations in its rounding.
  T violation_of(const Quality<T>& quality) const {
    return std::max(quality.violation + quality.excused, tol_);
  }

  std::pair<T, T> rank(const Quality<T>& quality) const {
    return {violation_of(quality), quality.objective};
  }

  void keep_if_best(Candidate<T>& point, const Quality<T>& quality) {
    if (standard_ == Standard::answer && !passes(quality) && !holds_optimum())
      keep_if_cheapest(point, quality);
    const bool better =
        passes(quality) == holds_optimum() ? quality.worst() <= quality_.worst() : passes(quality);
    if (answer_.x.empty() || better) keep(point, quality);
  }

  void keep_if_cheapest(const Candidate<T>& point, const Quality<T>& quality) {
    if (!std::isfinite(quality.objective + quality.violation)) return;
    if (!cheapest_.x.empty() && !(rank(quality) < rank(cheapest_quality_))) return;
    cheapest_ = point;
    cheapest_quality_ = quality;
  }

  /// Whether a residual is far below the tolerance, or about the rounding of the largest terms.
  bool is_negligible(T residual, const Quality<T>& quality) const {
    return standard_ != Standard::answer || residual <= square(tol_) ||
           std::min(residual, quality.normwise) <= few_roundings<T>;
  }

  bool is_sharp(const Quality<T>& quality) const {
    return passes(quality) && is_negligible(quality.residual(), quality);
  }

  /// A cost of one term has no small part.
  bool hides_nothing(const Quality<T>& quality) const {
    return is_sharp(quality) || (passes(quality) && is_negligible(quality.primal, quality) &&
                                 model_.hessian.is_zero() && !has_soft_rows(model_.problem) &&
                                 count_nonzero(model_.problem.q.data(), model_.n()) <= 1);
  }

  bool is_clear(const Quality<T>& quality) const {
    return hides_nothing(quality) ||
           (passes(quality) && quality.residual() <= exact_share<T> * tol_);
  }

  Watch::Phase verifying() const { return {workers_.watch(), &Profile::verification}; }

  void keep(Candidate<T>& point, const Quality<T>& quality) {
    std::swap(answer_, point);
    quality_ = quality;
  }

  Quality<T> measure(Candidate<T>& point) {
    TALLQP_ASSERT(point.x.size() == model_.n() && point.rows.size() == point.z.size());
    const Watch::Phase phase = verifying();
    // After a limit nothing is left to mend, so it need not be known by how much a point fails.
    const T enough = workers_.watch().is_winding_down() ? std::sqrt(tol_) : infinity<T>;
    Quality<T> quality =
        Optimality<T>::measure(model_, scanner_, workers_, standard_, point, absent_rows_, enough);
    if (!model_.convex && quality.worst() <= tol_) {
      quality.may_be_saddle = !curves_upwards(model_, point, tol_, workers_);
    }
    return quality;
  }

  const Model<T>& model_;
  Scanner<T>& scanner_;
  Workers& workers_;
  T tol_;
  Standard standard_;
  const Bulk<T>* absent_rows_ = nullptr;
  std::optional<Status> verdict_;
  Candidate<T> answer_;
  Quality<T> quality_;
  Candidate<T> cheapest_;
  Quality<T> cheapest_quality_;
  Candidate<T> certificate_;
  Proof proof_ = Proof::none;
};

}  // namespace tallqp::detail
