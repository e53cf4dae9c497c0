// The dual active-set method of Goldfarb and Idnani, on a roster that violated rows join. Its steps
// cost O(n²), which beats any interior-point iteration on a small problem or after a small change.
// It gives up at the first sign of trouble, since `auto` has sturdier methods behind it.
//
// Where P is singular it adds ½ρ‖x − centre‖² to the cost, and moves the centre until x stays put.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <optional>
#include <utility>

#include "tallqp/linalg/updated_qr.hpp"
#include "tallqp/steps/context.hpp"
#include "tallqp/working_set/priced_rows.hpp"

namespace tallqp::detail {

/// It outlives a solve, and can `resume` for as long as P, A, G's old rows and the scales stand.
template <class T>
class ActiveSet {
  using Side = PricedSide<T>;
  using Kind = typename Side::Kind;

 public:
  /// Whether it is the quickest method without a start.
  static bool is_worthwhile(const Model<T>& model) {
    const Index n = model.n();
    const bool curved = model.hessian.diagonal().array().minCoeff() > 0;
    // The steps it needs grow with n and with the rows for each variable, and faster for an LP.
    const bool few_steps = curved ? n <= 56 || (n <= 256 && model.m() <= 3 * n) : n <= 32;
    return few_steps && model.m() * n <= 300'000 && !has_soft_rows(model.problem);
  }

  /// Whether it is the quicker way from one solution to the next.
  static bool can_follow(const Model<T>& model) {
    return model.n() <= 256 && !has_soft_rows(model.problem);
  }

  explicit ActiveSet(const Model<T>& model) : model_(model), n_(model.n()), rows_(model) {}

  /// These return true if the judge granted `optimal`.
  bool run(Context<T>& context) {
    if (!begin(context)) return false;
    x_.assign(n_, T(0));
    if (!is_short()) {
      Buffer<Index> sample;
      sample_rows(model_.m(), quota(context), sample);
      rows_.add(sample.size(), [&](Index k) { return sample[k]; });
    }
    return iterate(context);
  }

  /// From another method's solution of a slightly different problem, and the rows near it.
  bool run_from(Context<T>& context, const Candidate<T>& solution, const Buffer<Index>& near) {
    if (!begin(context)) return false;
    x_ = solution.x.array() / model_.column_scale.array();
    rows_.add(solution.rows.size(), [&](Index k) { return solution.rows[k]; });
    rows_.add(near.size(), [&](Index k) { return near[k]; });
    for (Index j = 0; j < n_; ++j) {
      if (solution.z_box[j] != 0) hold(rows_.side(Kind::bound, j, solution.z_box[j] > 0));
    }
    for (Index k = 0; k < solution.rows.size(); ++k) {
      context.workers.watch().poll();
      hold(rows_.side(Kind::row, k, solution.z[k] > 0));
    }
    return iterate(context);
  }

  /// From its own last solution.
  bool resume(Context<T>& context) {
    const T change = model_.cost_scale / std::exchange(cost_scale_, model_.cost_scale);
    if (change != 1) qr_.rescale(1 / std::sqrt(change));
    proximity_ *= change;
    if (!is_short() && rows_.size() > 4 * quota(context)) {
      rows_.keep_nearest(2 * quota(context), active_);
    }
    rows_.follow();
    for (Index k = active_.size() - 1; k >= 0; --k) {
      active_[k] = rows_.renewed(active_[k]);
      rows_.close(active_[k]);
      if (!std::isfinite(active_[k].limit)) let_go(k);
    }
    return iterate(context);
  }

 private:
  /// The way back from the unconstrained minimum of a flatter cost would take too many digits.
  static constexpr T flattest = by_precision<T>(1e-7, 1e-3);

  /// Whether pricing all of G is cheaper than scanning it now and then.
  bool is_short() const { return model_.m() * n_ <= 30'000 || model_.m() <= 8 * n_; }

  /// The rows that one scan may bring: as many as cost what the scan does to copy and price.
  Index quota(const Context<T>& context) const {
    const double row_cost = 100 + 3 * double(n_) + 0.05 * square(double(n_));
    return std::max(2 * n_ + 8, static_cast<Index>(0.5 * context.scanner.cost() / row_cost));
  }

  bool begin(Context<T>& context) {
    cost_scale_ = model_.cost_scale;
    if (!factor_hessian(context.workers)) {
      proximity_ = flattest;
      if (!factor_hessian(context.workers)) return false;
    }
    rows_.follow();
    for (Index i = 0; i < model_.p(); ++i) {
      context.workers.watch().poll();
      hold(rows_.side(Kind::equality, i, true));
    }
    return true;
  }

  /// Starts the basis as the inverse factor of P + ρI. False if that is too nearly singular.
  bool factor_hessian(Workers& workers) {
    const auto scale = model_.column_scale.array();
    if (!model_.hessian.is_dense()) {
      normal_ = cost_scale_ * model_.hessian.diagonal().array() * scale.square() + proximity_;
      if (!(normal_.array().minCoeff() > flattest / 2)) return false;
      qr_.reset(n_);
      for (Index i = 0; i < n_; ++i) qr_.basis(i)[i] = 1 / std::sqrt(normal_[i]);
      return true;
    }
    Symmetric<T> hessian;
    hessian.set_zero(n_);
    model_.hessian.add_to(hessian, cost_scale_, scale.data());
    Cholesky<T> cholesky;
    if (!cholesky.factor(hessian, proximity_, 0, workers)) return false;
    if (!(cholesky.least_pivot() > flattest / 2)) return false;
    qr_.reset(cholesky, workers.watch());
    return true;
  }

  bool iterate(Context<T>& context) {
    if (is_short() && !rows_.holds_every_row()) {
      rows_.add(model_.m(), [](Index row) { return row; });
    }
    steps_ = 0;
    // Under `auto`, about what an interior-point solve would cost.
    const Index budget = context.options.method == Method::active_set
                             ? std::numeric_limits<Index>::max()
                             : std::min(15 * n_ + 40, n_ + 600);
    bool centred = recentre();
    const T start = max_abs(x_);
    if (!(start < infinity<T>)) return false;
    for (int idle = 0; steps_ < budget && idle < 10;) {
      model_.unscale(x_, point_);
      // With the verifier's floor, or a solution at the origin would be chased for ever.
      const T size = std::max(max_abs(x_), T(1e-3));
      const T noise = std::max(context.tol() * T(1e-5), 32 * epsilon<T>) * size;
      // Only the proximal term may be holding x, for want of rows.
      const bool unheld = proximity_ * size > T(1e-4) || idle > 3;
      if (const std::optional<Side> side = rows_.most_violated(x_, point_, noise)) {
        if (!step(context, *side)) return false;
        // Long steps leave their rounding in x.
        centred = centred && proximity_ == 0 && start < 30 * size;
      } else if ((centred || unheld) && admit_violated_rows(context, noise)) {
        idle = 0;
      } else if (centred) {
        return finish(context);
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
    if (!std::isfinite(side.limit) || qr_.project(normal_.data()) == 0) return;
    qr_.append();
    take(side, 0);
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
      T least = -100 * epsilon<T> * max_abs(z_);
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
    return proximity_ * max_abs(direction_) <= 100 * epsilon<T> * gradient_size;
  }

  /// A step is much less work than another method's iteration, so several count as one.
  bool step(Context<T>& context, const Side& side) {
    const Index group = divide_up(n_, 4);
    if (steps_ % group == 0) context.monitor.begin_iteration();
    if (!enforce(side)) return false;
    if (++steps_ % group == 0) report(context, rows_.violation());
    return true;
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

  bool admit_violated_rows(Context<T>& context, T noise) {
    if (rows_.holds_every_row()) return false;
    context.scanner.spread_below(point_.data(), -noise, quota(context), &rows_.members(), found_);
    rows_.add(found_.size(), [&](Index k) { return found_[k].row; });
    return !found_.empty();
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

  void report(Context<T>& context, T violation) {
    describe(context.judge.latest());
    model_.curve(x_, normal_);
    const T objective = (dot(normal_, x_) / 2 + dot(model_.scaled_q, x_)) / cost_scale_;
    context.monitor.end_iteration(
        {0, Method::active_set, objective, violation, 0, 0, 1, 1, active_.size()},
        context.judge.latest());
  }

  bool finish(Context<T>& context) {
    if (steps_ % divide_up(n_, 4) != 0) report(context, 0);
    describe(solution_);
    if (!context.judge.grant_optimal(solution_)) return false;
    context.monitor.credit(Method::active_set);
    return true;
  }

  const Model<T>& model_;
  Index n_;
  PricedRows<T> rows_;
  UpdatedQr<T> qr_;
  T cost_scale_ = 1;
  T proximity_ = 0;  // ρ
  Buffer<T> x_;
  Buffer<Side> active_;  // In the order of the factorisation's columns, as z_ is.
  Buffer<T> z_;
  Index steps_ = 0;

  Buffer<T> point_;  // x in the caller's units.
  Buffer<T> normal_;
  Buffer<T> direction_;
  Buffer<T> rates_;
  Buffer<T> gaps_;
  Buffer<NearRow<T>> found_;
  Candidate<T> solution_;
};

}  // namespace tallqp::detail
