// The dual active-set method of Goldfarb and Idnani (1983, section 3), on priced rows that violated
// rows join. Its steps cost O(n²), which beats any interior-point iteration on a small problem or
// after a small change. It gives up at the first sign of trouble, since `auto` has sturdier methods
// behind it.
//
// Where P is singular it adds ½ρ‖x − centre‖² to the cost, and moves the centre until x stays put.
#pragma once

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>

#include "tallqp/linalg/updated_qr.hpp"
#include "tallqp/steps/stage.hpp"
#include "tallqp/working_set/priced_rows.hpp"

namespace tallqp::detail {

/// It outlives a solve, and can `resume` for as long as P, A, G's old rows and the scales stand.
template <class T>
class ActiveSet : public InArena {
  using Side = PricedSide<T>;
  using Kind = typename Side::Kind;

 public:
  /// Whether it is the quickest method without a start.
  static bool is_worthwhile(Stage<T>& stage) {
    const Model<T>& model = stage.model;
    const Index n = model.n();
    const bool curved = model.hessian.diagonal().array().minCoeff() > 0;
    // The steps it needs grow with n and with the rows for each variable, and faster for an LP.
    constexpr Index most_for_lp = 32;
    constexpr Index most_for_qp = 56;
    constexpr Index few_rows_each = 3;
    constexpr Index most_entries = 300'000;  // Beyond this, scans and not steps take the time.
    // The dips of a curve need no scans, and bring it only the rows that matter.
    const Index most_on_curve = curved ? 128 : most_for_lp;
    const bool few_steps =
        curved ? n <= most_for_qp || model.m() <= few_rows_each * n : n <= most_for_lp;
    return can_follow(model) && ((few_steps && model.m() * n <= most_entries) ||
                                 (n <= most_on_curve && stage.finders.guide() != nullptr));
  }

  /// Whether it is the quicker way from one solution to the next.
  static bool can_follow(const Model<T>& model) {
    constexpr Index most_variables = 256;  // Its two n×n factors then leave the cache.
    return model.n() <= most_variables && model.cones() == 0 && !has_soft_rows(model.problem);
  }

  explicit ActiveSet(const Model<T>& model) : model_(model), n_(model.n()), rows_(model) {}

  /// These return true if the judge granted `optimal`.
  bool run(Stage<T>& stage) {
    if (!begin(stage)) return false;
    x_.assign(n_, T(0));
    auto* guide = is_short() ? nullptr : stage.finders.guide();
    if (!is_short()) {
      const Buffer<Index> sample = guide ? guide->sample() : sample_rows(model_.m(), quota(stage));
      rows_.add(sample.size(), [&](Index k) { return sample[k]; });
    }
    return iterate(stage, guide);
  }

  /// From another method's solution of a slightly different problem, and the rows near it.
  bool run_from(Stage<T>& stage, const Candidate<T>& solution, const Buffer<Index>& near) {
    if (!begin(stage)) return false;
    x_ = solution.x.array() / model_.column_scale.array();
    rows_.add(solution.rows.size(), [&](Index k) { return solution.rows[k]; });
    rows_.add(near.size(), [&](Index k) { return near[k]; });
    for (Index j = 0; j < n_; ++j) {
      if (solution.z_box[j] != 0) hold(rows_.side(Kind::bound, j, solution.z_box[j] > 0));
    }
    for (Index k = 0; k < solution.rows.size(); ++k) {
      stage.workers.watch().poll();
      hold(rows_.side(Kind::row, k, solution.z[k] > 0));
    }
    return iterate(stage);
  }

  /// From its own last solution.
  bool resume(Stage<T>& stage) {
    const T change = model_.cost_scale / std::exchange(cost_scale_, model_.cost_scale);
    if (change != 1) qr_.rescale(1 / std::sqrt(change));
    proximal_weight_ *= change;
    const Index wanted = 2 * quota(stage);
    if (!is_short() && rows_.size() > 2 * wanted) rows_.keep_nearest(wanted, active_);
    rows_.follow();
    for (Index k = active_.size() - 1; k >= 0; --k) {
      active_[k] = rows_.renewed(active_[k]);
      rows_.close(active_[k]);
      if (!std::isfinite(active_[k].limit)) let_go(k);
    }
    return iterate(stage);
  }

  /// As `run`, but with the priced rows and the factors that it has.
  bool restart(Stage<T>& stage) {
    if (!is_short()) return false;
    for (const Side& side : active_) rows_.open(side);
    active_.clear();
    z_.clear();
    x_.assign(n_, T(0));
    if (!first_state_) {
      proximal_weight_ = 0;
      if (!begin(stage)) return false;
      first_state_ = {qr_, active_, cost_scale_, proximal_weight_};
      return iterate(stage);
    }
    qr_ = first_state_->qr;
    cost_scale_ = first_state_->cost_scale;
    proximal_weight_ = first_state_->proximal_weight;
    for (const Side& side : first_state_->equalities) take(side, 0);
    return resume(stage);
  }

 private:
  /// The state before the first step.
  struct FirstState {
    UpdatedQr<T> qr;
    Buffer<Side> equalities;
    T cost_scale;
    T proximal_weight;
  };

  /// The way back from the unconstrained minimum of a flatter cost would take too many digits.
  static constexpr T flattest = by_precision<T>(1e-7, 1e-3);

  /// Whether pricing all of G is cheaper than scanning it now and then.
  bool is_short() const { return !is_worth_screening(model_.m(), n_); }

  /// The rows that one scan may bring: as many as cost what the scan does to copy and price.
  Index quota(const Stage<T>& stage) const {
    const Index least = 2 * n_ + 8;  // Fewer seldom hold x in.
    return std::max(least, Index(stage.scanner.cost() / 2 / timing::priced_row(double(n_))));
  }

  bool begin(Stage<T>& stage) {
    cost_scale_ = model_.cost_scale;
    if (!factor_hessian(stage.workers)) {
      proximal_weight_ = flattest;
      if (!factor_hessian(stage.workers)) return false;
    }
    rows_.follow();
    for (Index i = 0; i < model_.p(); ++i) {
      stage.workers.watch().poll();
      hold(rows_.side(Kind::equality, i, true));
    }
    return true;
  }

  /// Starts the basis as the inverse factor of P + ρI. False if that is too nearly singular.
  bool factor_hessian(Workers& workers) {
    const auto scale = model_.column_scale.array();
    if (!model_.hessian.is_dense()) {
      normal_ = cost_scale_ * model_.hessian.diagonal().array() * scale.square() + proximal_weight_;
      if (!(normal_.array().minCoeff() > flattest / 2)) return false;
      qr_.reset(n_);
      for (Index i = 0; i < n_; ++i) qr_.basis(i)[i] = 1 / std::sqrt(normal_[i]);
      return true;
    }
    Symmetric<T> hessian;
    hessian.set_zero(n_);
    model_.add_hessian_to(hessian);
    Cholesky<T> cholesky;
    if (!cholesky.factor(hessian, proximal_weight_, 0, workers)) return false;
    if (!(cholesky.least_pivot() > flattest / 2)) return false;
    qr_.reset(cholesky, workers.watch());
    return true;
  }

  /// With a `guide`, G is scanned only if the judge finds fault.
  bool iterate(Stage<T>& stage, RowFinder<T>* guide = nullptr) {
    if (is_short() && !rows_.holds_every_row()) {
      rows_.add(model_.m(), [](Index row) { return row; });
    }
    steps_ = 0;
    // Under `auto`, about what an interior-point solve would cost.
    constexpr Index for_curves = 3;  // Each dip is closed in on by several steps.
    const Index most_steps = std::min(15 * n_ + 40, n_ + 600) * (guide ? for_curves : 1);
    const bool alone = stage.options.method == Method::active_set;
    constexpr int most_centres = 10;  // In a row. After a third of them, x is creeping along a ray.
    constexpr T least_proximal_gradient = 1e-4;  // Of the proximal term, beside a cost of size 1.
    constexpr T long_way = 30;  // A start this many times the size of x leaves its rounding in it.
    bool centred = recentre();
    const T start = max_abs(x_);
    if (!(start < infinity<T>)) return false;
    // The judge asks for more where the room between the sides is far smaller than x.
    constexpr T finest_share = rounding<T>;
    T noise_share = std::max(stage.tol() * exact_share<T>, sum_noise<T>);
    for (int idle = 0; (alone || steps_ < most_steps) && idle < most_centres;) {
      model_.unscale(x_, point_);
      // With the verifier's floor, or a solution at the origin would be chased for ever.
      const T size = std::max(max_abs(x_), negligible_share<T>);
      const T noise = noise_share * size;
      // Only the proximal term may be holding x, for want of rows.
      const bool unheld =
          proximal_weight_ * size > least_proximal_gradient || idle > most_centres / 3;
      if (const std::optional<Side> side = rows_.most_violated(x_, point_, noise)) {  // Step 1
        if (!step(stage, *side)) return false;                                        // Step 2
        centred = centred && proximal_weight_ == 0 && start < long_way * size;
      } else if ((centred || unheld) &&
                 admit_violated_rows(stage, guide ? *guide : stage.finders.scan(), noise)) {
        idle = 0;
      } else if (centred) {
        if (finish(stage)) return true;
        if (stage.is_halted()) return false;
        if (guide != nullptr && admit_violated_rows(stage, stage.finders.scan(), noise)) {
          stage.finders.note_miss(stage.finders.scan().found().size());
          guide = stage.finders.guide();
        } else if (std::exchange(noise_share, finest_share) == finest_share) {
          return false;
        }
      } else {
        centred = recentre();
        ++idle;
      }
    }
    return false;
  }

  /// Makes a side active without moving x, unless the active sides imply it.
  void hold(const Side& side) {
    rows_.normal(side, normal_);
    if (std::isfinite(side.limit) && qr_.try_append(normal_.data())) take(side, 0);
  }

  void take(const Side& side, T multiplier) {
    rows_.close(side);
    active_.push_back(side);
    z_.push_back(multiplier);
  }

  void let_go(Index place) {
    rows_.open(active_[place]);
    qr_.remove(place);
    active_.erase(place);
    z_.erase(place);
  }

  /// Solves for x and z on the active sides, about a centre at x, and lets go of sides until no
  /// multiplier is negative. True if another call would change nothing.
  bool recentre() {
    model_.curve(x_, normal_);
    normal_.array() += model_.scaled_q.array();
    const T gradient_size = std::max(max_abs(normal_), max_abs(model_.scaled_q));
    qr_.project(normal_.data());
    model_.unscale(x_, point_);
    gaps_.resize(active_.size());
    for (Index k = 0; k < active_.size(); ++k) gaps_[k] = -rows_.excess(active_[k], point_);
    for (;;) {
      qr_.weights_with_products(gaps_, z_);
      z_.array() = -z_.array();
      Index leaving = -1;
      T least = -few_roundings<T> * max_abs(z_);
      for (Index k = 0; k < active_.size(); ++k) {
        if (active_[k].fixed) continue;
        if (z_[k] < least) least = z_[leaving = k];
        z_[k] = std::max(z_[k], T(0));
      }
      if (leaving < 0) break;
      let_go(leaving);
      gaps_.erase(leaving);
    }
    qr_.shortest_with_products(gaps_, normal_);
    qr_.free_part(direction_);
    direction_.array() -= normal_.array();
    x_.array() -= direction_.array();
    return proximal_weight_ * max_abs(direction_) <= few_roundings<T> * gradient_size;
  }

  /// A step is much less work than another method's iteration, so this many count as one. In a
  /// batch nobody watches them, and reports take a noticeable share of a tiny solve.
  Index group() const { return first_state_ ? n_ : divide_up(n_, 4); }

  bool step(Stage<T>& stage, const Side& side) {
    if (steps_ % group() == 0 && !stage.monitor.begin_iteration()) return false;
    if (!enforce(side)) return false;
    if (++steps_ % group() == 0) report(stage, rows_.violation());
    return !stage.is_halted();
  }

  /// Moves onto a side, and lets go of those whose multipliers reach zero on the way.
  bool enforce(const Side& side) {
    rows_.normal(side, normal_);
    T freedom = qr_.project(normal_.data());
    T multiplier = 0;
    for (;; freedom = qr_.freedom()) {
      qr_.weights(rates_);
      T length = freedom > 0 ? (dot(normal_, x_) - side.limit) / freedom : infinity<T>;
      Index leaving = -1;
      for (Index k = 0; k < active_.size(); ++k) {
        if (z_[k] < length * rates_[k] && rates_[k] > 0 && !active_[k].fixed) {
          length = z_[k] / rates_[k];
          leaving = k;
        }
      }
      if (!std::isfinite(length)) return false;
      if (freedom > 0) {
        qr_.free_part(direction_);
        x_.array() -= length * direction_.array();
      }
      z_.array() -= length * rates_.array();
      multiplier += length;
      if (leaving < 0) break;
      let_go(leaving);
    }
    qr_.append(direction_);
    take(side, multiplier);
    return true;
  }

  bool admit_violated_rows(Stage<T>& stage, RowFinder<T>& finder, T noise) {
    if (rows_.holds_every_row()) return false;
    const auto& found = finder.find(point_.view(), -noise, quota(stage), &rows_.members());
    rows_.add(found.size(), [&](Index k) { return found[k].row; });
    return !found.empty();
  }

  void describe(Candidate<T>& point) const {
    point.set_zero(model_);
    model_.unscale(x_, point.x);
    for (Index k = 0; k < active_.size(); ++k) {
      const Side& side = active_[k];
      const T multiplier = z_[k] * side.factor / cost_scale_;
      if (side.kind == Kind::row) point.add_row(side.index, multiplier);
      if (side.kind == Kind::equality) point.y[side.index] = multiplier;
      if (side.kind != Kind::bound) continue;
      point.z_box[side.index] = multiplier;
      point.x[side.index] = side.limit / side.factor;
    }
  }

  void report(Stage<T>& stage, T violation) {
    describe(stage.next());
    model_.curve(x_, normal_);
    const T objective = (dot(normal_, x_) / 2 + dot(model_.scaled_q, x_)) / cost_scale_;
    stage.report({0, Method::active_set, objective, violation, 0, 0, 1, 1, active_.size()});
  }

  bool finish(Stage<T>& stage) {
    if (steps_ % group() != 0) report(stage, 0);
    steps_ = round_up(steps_, group());  // That iteration is over, whatever follows.
    if (stage.is_halted()) return false;
    describe(solution_);
    if (!stage.offer_as_final(solution_)) return false;
    stage.monitor.credit(Method::active_set);
    return true;
  }

  const Model<T>& model_;
  Index n_;
  PricedRows<T> rows_;
  UpdatedQr<T> qr_;
  T cost_scale_ = 1;
  T proximal_weight_ = 0;  // ρ
  Buffer<T> x_;
  Buffer<Side> active_;  // In the order of the factorisation's columns, as z_ is.
  Buffer<T> z_;
  Index steps_ = 0;
  std::optional<FirstState> first_state_;

  Buffer<T> point_;  // x in the caller's units.
  Buffer<T> normal_;
  Buffer<T> direction_;
  Buffer<T> rates_;
  Buffer<T> gaps_;

  Candidate<T> solution_;
};

}  // namespace tallqp::detail
