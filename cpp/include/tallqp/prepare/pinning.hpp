// Takes the large multipliers of a nearly optimal point as settled, so that small costs show.
//
// A side with such a multiplier is made an equality, and its term of the Lagrangian is added to the
// cost, where it cancels what it balances. A soft row with a large penalty is held on the piece of
// its cost that x lies on. The problem that is left has the same solution, unless a correction
// outweighs one of them.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/linalg/compensated.hpp"
#include "tallqp/model/candidate.hpp"
#include "tallqp/model/owned_problem.hpp"

namespace tallqp::detail {

template <class T>
class Pinning {
 public:
  Pinning(const Model<T>& model, const Candidate<T>& point, const Watch& watch)
      : model_(model), n_(model.n()), z_(model.m(), T(0)), y_(point.y) {
    // At the tolerance, a side with this share of the largest multiplier has no slack to speak of.
    constexpr T large_share = 1e-3;
    for (Index k = 0; k < point.rows.size(); ++k) {
      z_[point.rows[k]] = point.z[k];
      large_ = std::max(large_, std::abs(point.z[k]) * length_of(point.rows[k]));
    }
    for (Index i = 0; i < model.p(); ++i)
      large_ = std::max(large_, std::abs(y_[i]) * length_of(model.m() + i));
    large_ =
        large_share * std::max(large_, max_abs(point.z_box.array() * model.column_scale.array()));
    settled_gradient_.set_zero(n_);
    for (Index i = 0; i < model.p(); ++i)
      add_row_exactly(model.row(model.m() + i, room_), y_[i], settled_gradient_);
    for (Index i = 0; i < model.m(); ++i) {
      watch.poll_at(i);
      Limits<T> limits = row_limits(model.problem, i);
      if (z_[i] != 0 || limits.soft()) z_[i] = pin(limits, z_[i], length_of(i));
      if (z_[i] != 0) {
        const RowView<T> row = model.row(i, room_);
        add_row_exactly(row, z_[i], settled_gradient_);
        const T side = std::isfinite(limits.upper) ? limits.upper : limits.lower;
        constant_ += z_[i] * exact_dot(row, point.x.data()).minus(side);
      }
      made_.push_row(limits);
    }
    for (Index j = 0; j < n_; ++j) {
      Limits<T> bounds = variable_limits(model.problem, j);
      z_box_.push_back(pin(bounds, point.z_box[j], model.column_scale[j]));
      made_.push_bounds(bounds);
    }
    made_.problem = model.problem;
    made_.bind(n_);
  }

  /// Its q lacks the settled sides' gradient.
  const Problem<T>& problem() const { return made_.problem; }

  /// The cost at the point of the soft rows that stay violated.
  T constant() const { return constant_; }

  void add_settled_gradient(Index j, ExactSum<T>& slope) const {
    for (const T part : {settled_gradient_[j].high, settled_gradient_[j].low, z_box_[j]})
      slope.add(part);
  }

  /// Adds the settled multipliers to their corrections.
  void restore(Candidate<T>& point) const {
    Buffer<T> z = z_;
    for (Index k = 0; k < point.rows.size(); ++k) z[point.rows[k]] += point.z[k];
    point.rows.clear();
    point.z.clear();
    for (Index i = 0; i < z.size(); ++i) point.add_row(i, z[i]);
    point.y.array() += y_.array();
    point.z_box.array() += z_box_.array();
  }

 private:
  T length_of(Index i) { return scaled_norm(model_.row(i, room_), model_.column_scale.data()); }

  /// Changes the limits to suit the multiplier z, and returns the part of z that is settled.
  T pin(Limits<T>& limits, T z, T length) const {
    const auto is_large = [&](T multiplier) { return multiplier * length > large_; };
    if (limits.fixed()) return z;
    for (const Loss<T>& price : {limits.above, limits.below}) {
      if (price.soft() && (price.quadratic > 0 || !is_large(price.linear / 2))) return 0;
    }
    const T penalty = limits.loss(z).linear;
    limits.above = limits.below = {};
    if (!is_large(std::abs(z))) return 0;
    const T side = limits.side(z);
    limits.lower = limits.upper = side;
    if (is_large(penalty - std::abs(z))) return z;
    // It is violated, and stays so.
    (z > 0 ? limits.upper : limits.lower) = std::copysign(infinity<T>, z);
    return std::copysign(penalty, z);
  }

  const Model<T>& model_;
  Index n_;
  RowRoom<T> room_;
  OwnedProblem<T> made_;
  ExactVector<T> settled_gradient_;  // Of the settled rows and equalities.
  Buffer<T> z_;
  Buffer<T> y_;
  Buffer<T> z_box_;
  T large_ = 0;
  T constant_ = 0;
};

}  // namespace tallqp::detail
