// Keeps the pool of an infeasible method small: rows that the iterate violates or nears join it,
// and rows that add next to nothing to the normal matrix leave.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/methods/starting_point.hpp"

namespace tallqp::detail {

template <class T>
class Exchange {
 public:
  Exchange(Context<T>& context, Pool<T>& pool, NewtonSystem<T>& system)
      : model_(context.model), scanner_(context.scanner), pool_(pool), system_(system) {
    dropped_.clear(model_.m());
    // Where a scan costs many iterations, more rows a scan are nearly free and save scans.
    const auto affordable = static_cast<Index>(TUNE(BAL,0.1) * scanner_.cost() / row_cost());
    quota_ = std::max(Index(TUNE(QUOTA,1) * T(model_.n()) + TUNE(QADD,20)), affordable);
    first_rows_ = std::max(Index(TUNE(INIT,4) * T(model_.n())) + 20, 2 * affordable);
  }

  /// Whether the pool would soon hold most rows anyway.
  bool is_pointless() const { return model_.m() <= first_rows_ + quota_; }

  /// The first rows: a sample, and those nearest to a scaled `guess` if it is not empty.
  void seed(const Buffer<T>& guess) {
    Buffer<Index> sample;
    sample_rows(model_.m(), first_rows_, sample);
    for (const Index row : sample) pool_.add(row);
    if (!guess.empty()) {
      search(guess, infinity<T>);
      for (const NearRow<T>& found : found_) pool_.add(found.row);
    }
    pool_.rebuild();
  }

  /// Counts an iteration's work. Scans come often enough to take a steady share of the time.
  bool scan_is_due() {
    work_ += double(pool_.rows()) * row_cost() + cube(double(model_.n())) / 100 + 1000;
    return work_ >= TUNE(RATIO,0.5) * scanner_.cost();
  }

  /// Looks for rows outside the pool with a slack below `threshold`. Returns the worst violation.
  T search(const Buffer<T>& x, T threshold) {
    work_ = 0;
    model_.unscale(x, point_);
    scanner_.spread_below(point_.data(), threshold, quota_, &pool_.members(), found_);
    T worst = 0;
    for (const NearRow<T>& found : found_) worst = std::max(worst, -found.slack);
    return worst;
  }

  bool found_any() const { return !found_.empty(); }

  /// The slack that separates the pool's likely active sides from the rest.
  T near_slack(const Iterate<T>& point) {
    sorted_ = point.s.range(pool_.equalities(), pool_.sides());
    if (sorted_.empty()) return 0;
    return order_statistic(sorted_.data(), sorted_.size(),
                           std::min(model_.n(), sorted_.size() / 2));
  }

  /// Adds what the last search found, for a fresh start.
  void add_found() {
    for (const NearRow<T>& found : found_) pool_.add(found.row);
    pool_.rebuild();
    quota_ = std::min(2 * quota_, model_.m());
  }

  /// Adds what the last search found, and fits the iterate to the new pool. With `may_drop`, the
  /// system still holds the factor of the last step.
  void admit(Iterate<T>& point, T near, bool may_drop) {
    const T mu = duality_measure(point);
    const bool converging = mu < TUNE(PROG,0.5) * last_mu_;
    if (may_drop && converging && pool_.rows() > TUNE(KEEP,3) * T(model_.n())) drop_idle_rows(point);
    T squares = 0;
    for (const NearRow<T>& found : found_) {
      pool_.add(found.row);
      squares += square(std::min(found.slack + TUNE(BETA,0) * near, T(0)));
    }
    pool_.rebuild();
    pool_.carry_over(point.s, 0);
    pool_.carry_over(point.z, 0);
    const T violation = std::sqrt(squares / T(found_.size()));
    last_mu_ = make_room(point, TUNE(LIFT,0.2) * violation, mu);
    start_new_sides(point, near, last_mu_);
    // A pool that keeps missing rows grows faster, so that the rounds stay few.
    if (++rounds_ > TUNE(ROUNDS,20) || pool_.first_soft() < pool_.sides()) {
      quota_ = std::min(std::max(quota_ + quota_ / 4, pool_.rows() / 2), model_.m());
    }
  }

 private:
  /// Estimated nanoseconds that a row of the pool adds to an iteration.
  double row_cost() const {
    const auto n = double(model_.n());
    return n * n / 50 + 1.5 * n + 40;
  }

  T duality_measure(const Iterate<T>& point) const {
    const Index count = pool_.pairs() - pool_.equalities();
    const T total = dot(point.s, point.z);
    return total > 0 ? total / T(count) : T(1e-3);
  }

  /// Small slack alone is no guide: a distant row may be all that holds x in some direction.
  /// A row leaves only once, so the pool cannot cycle.
  void drop_idle_rows(const Iterate<T>& point) {
    if (!system_.estimate_widths(widths_, random_)) return;
    pool_.retain([&](const auto& slot) {
      for (const Index j : slot.sides) {
        if (j < 0) continue;
        if (j < pool_.equalities()) return true;
        const T weight = std::max(system_.weights()[j], point.z[j] / point.s[j]);
        if (weight * widths_[j] > TUNE(DROP,0.01)) return true;
      }
      if (dropped_.contains(slot.index)) return true;
      dropped_.insert(slot.index);
      return false;
    });
  }

  /// Steps can undo a violation only if the old slacks leave room on its scale. Returns the new
  /// duality measure.
  T make_room(Iterate<T>& point, T room, T mu) const {
    T total = 0;
    Index count = 0;
    for (Index j = pool_.equalities(); j < pool_.pairs(); ++j) {
      if (pool_.is_new(j)) continue;
      point.s[j] = std::max(point.s[j], room);
      total += point.s[j] * point.z[j];
      ++count;
    }
    if (count > 0) mu = total / T(count);
    for (Index j = pool_.equalities(); j < pool_.pairs(); ++j) {
      if (!pool_.is_new(j)) point.z[j] = std::max(point.z[j], TUNE(ZL,0.3) * mu / point.s[j]);
    }
    return mu;
  }

  void start_new_sides(Iterate<T>& point, T near, T mu) {
    pool_.multiply(point.x, values_);
    for (Index j = pool_.equalities(); j < pool_.sides(); ++j) {
      if (!pool_.is_new(j)) continue;
      const T slack = pool_.limits()[j] - values_[j];
      point.s[j] = std::max({std::abs(slack) * (slack < 0 ? TUNE(JS,1) : 1), near, epsilon<T>});
      point.z[j] = TUNE(ZJ,1) * mu / point.s[j];
      if (j >= pool_.first_soft()) start_violation(pool_, j, mu, point);
    }
  }

  const Model<T>& model_;
  Scanner<T>& scanner_;
  Pool<T>& pool_;
  NewtonSystem<T>& system_;
  Index quota_ = 0;
  Index first_rows_ = 0;
  int rounds_ = 0;
  double work_ = 0;
  T last_mu_ = infinity<T>;
  RowSet dropped_;
  Random random_;
  Buffer<NearRow<T>> found_;
  Buffer<T> point_;
  Buffer<T> values_;
  Buffer<T> widths_;
  Buffer<T> sorted_;
};

}  // namespace tallqp::detail
