// The dual active-set method of Goldfarb and Idnani, on a pool that violated rows join. For a
// small, strictly convex problem its cheap steps beat any interior-point iteration. It gives up at
// the first sign of trouble, since `auto` has sturdier methods behind it.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/linalg/updated_qr.hpp"
#include "tallqp/methods/context.hpp"

namespace tallqp::detail {

template <class T>
class ActiveSet {
 public:
  static bool is_worthwhile(const Model<T>& model) {
    return model.n() <= 64 && model.m() * model.n() <= 30'000 && !has_soft_rows(model.problem) &&
           model.hessian.diagonal().array().minCoeff() > 0;
  }

  explicit ActiveSet(Context<T>& context)
      : context_(context), model_(context.model), pool_(model_, context.workers) {}

  /// True if the judge granted `optimal`.
  bool run() {
    if (!start_unconstrained()) return false;
    model_.m() <= 4 * model_.n() + 32 ? pool_.add_every_row() : pool_.rebuild();
    z_.assign(pool_.sides(), T(0));
    for (Index j = 0; j < pool_.equalities(); ++j) enforce(j);
    for (Index steps = 0; steps < 5 * model_.n() + 30; ++steps) {
      Index side = most_violated();
      if (side < 0 && admit_violated_rows()) side = most_violated();
      if (side < 0) return finish();
      context_.monitor.begin_iteration();
      if (!enforce(side)) return false;
      report();
    }
    return false;
  }

 private:
  bool start_unconstrained() {
    const Index n = model_.n();
    Symmetric<T> hessian;
    hessian.set_zero(n);
    model_.hessian.add_to(hessian, model_.cost_scale, model_.column_scale.data());
    Cholesky<T> cholesky;
    if (!cholesky.factor(hessian, 0, 0, context_.workers)) return false;
    x_ = -model_.scaled_q.array();
    cholesky.solve(x_.data());
    objective_ = dot(x_, model_.scaled_q) / 2;
    qr_.reset(n);
    T largest = 0;
    for (Index i = 0; i < n; ++i) {
      cholesky.solve_upper(qr_.basis(i));
      largest = std::max(largest, std::abs(qr_.basis(i)[i]));
    }
    // The way back from a distant unconstrained minimum would cost too many digits.
    return largest < by_precision<T>(1e3, 30);
  }

  T noise() const { return 32 * epsilon<T> * max_abs(x_); }

  Index most_violated() {
    pool_.multiply(x_, excess_);
    excess_.array() -= pool_.limits().array();
    excess_.range(0, pool_.equalities()) = 0;
    for (const Index side : active_) excess_[side] = 0;
    violation_ = excess_.empty() ? 0 : excess_.array().maxCoeff();
    if (!(violation_ > noise())) return -1;
    return std::find(excess_.begin(), excess_.end(), violation_) - excess_.begin();
  }

  bool admit_violated_rows() {
    if (pool_.holds_every_row()) return false;
    model_.unscale(x_, normal_);
    context_.scanner.spread_below(normal_.data(), -noise(), 2 * model_.n() + 8, &pool_.members(),
                                  found_);
    if (found_.empty()) return false;
    for (Index& side : active_) side = 2 * pool_.slot_of(side) + (pool_.factor(side) < 0 ? 1 : 0);
    for (const NearRow<T>& found : found_) pool_.add(found.row);
    pool_.rebuild();
    pool_.carry_over(z_, 0);
    for (Index& side : active_) side = pool_.slots()[side / 2].sides[std::size_t(side % 2)];
    return true;
  }

  /// Moves onto a side, and lets go of those whose multipliers reach zero on the way.
  bool enforce(Index side) {
    normal_.resize(model_.n());
    pool_.normal(side, normal_.data());
    for (;;) {
      const T freedom = qr_.project(normal_.data());
      qr_.weights(rates_);
      const T excess = dot(normal_, x_) - pool_.limits()[side];
      T step = freedom > 0 ? excess / freedom : infinity<T>;
      Index leaving = -1;
      for (Index k = 0; k < active_.size(); ++k) {
        if (active_[k] >= pool_.equalities() && rates_[k] > 0 &&
            z_[active_[k]] < step * rates_[k]) {
          step = z_[active_[k]] / rates_[k];
          leaving = k;
        }
      }
      if (!std::isfinite(step)) return false;
      qr_.free_part(direction_);
      if (freedom > 0) x_.array() -= step * direction_.array();
      objective_ += step * freedom * (step / 2 + z_[side]);
      for (Index k = 0; k < active_.size(); ++k) z_[active_[k]] -= step * rates_[k];
      z_[side] += step;
      if (leaving < 0) break;
      z_[active_[leaving]] = 0;
      qr_.remove(leaving);
      active_.erase(leaving);
    }
    qr_.append();
    active_.push_back(side);
    return true;
  }

  void report() {
    Candidate<T>& latest = context_.judge.latest();
    latest.assign(model_, pool_, x_, z_);
    context_.monitor.end_iteration({0, Method::active_set, objective_ / model_.cost_scale,
                                    violation_, 0, 0, 1, 1, active_.size()},
                                   latest);
  }

  bool finish() {
    for (const Index side : active_) {
      if (pool_.is_bound(side)) x_[pool_.slot_of(side)] = pool_.bound(side);
    }
    Candidate<T> solution;
    solution.assign(model_, pool_, x_, z_);
    if (!context_.judge.grant_optimal(solution)) return false;
    context_.monitor.credit(Method::active_set);
    return true;
  }

  Context<T>& context_;
  const Model<T>& model_;
  Pool<T> pool_;
  UpdatedQr<T> qr_;
  Buffer<T> x_;
  Buffer<T> z_;
  Buffer<Index> active_;  // In the order of the factorisation's columns.
  T objective_ = 0;
  T violation_ = 0;
  Buffer<T> normal_;
  Buffer<T> direction_;
  Buffer<T> rates_;
  Buffer<T> excess_;
  Buffer<NearRow<T>> found_;
};

}  // namespace tallqp::detail
