// A problem in another frame, and the way back. Digits cancel on both ways, so both are exact.
//
// Rows keep their numbers and multipliers. Under a whitening, bounds become rows below G's.
#pragma once

#include <algorithm>
#include <cmath>
#include <memory>
#include <utility>

#include "tallqp/model/candidate.hpp"
#include "tallqp/model/derived_problem.hpp"
#include "tallqp/prepare/frame.hpp"
#include "tallqp/prepare/pinning.hpp"
#include "tallqp/sources/whitened.hpp"

namespace tallqp::detail {

template <class T>
class Restatement final : public DerivedProblem<T> {
  using Base = DerivedProblem<T>;
  using Base::parent_, Base::n_, Base::made_;

 public:
  /// `pinning`, if not null, outlives this.
  Restatement(const Model<T>& model, Frame<T> frame, const Pinning<T>* pinning, Workers& workers)
      : Base(model), frame_(std::move(frame)), pinning_(pinning) {
    const Problem<T>& given = pinning ? pinning->problem() : model.problem;
    const bool shifted = !frame_.origin.empty();
    if (!shifted) frame_.origin.assign(n_, T(0));
    made_.problem = given;
    restate_cost(workers.watch());
    restate_equalities();
    if (shifted) made_.shift_cones(frame_.origin, workers.watch());
    if (whitening()) whiten_cones();
    for (Index j = 0; j < n_; ++j) {
      const Limits<T> bounds = variable_limits(given, j);
      made_.lb.push_back(shift(bounds.lower, {frame_.origin[j]}));
      made_.ub.push_back(shift(bounds.upper, {frame_.origin[j]}));
      if (whitening() && bounds.slack(0) < infinity<T>) bounded_.push_back(j);
    }
    made_.problem.lb = whitening() || given.lb.empty() ? VectorView<T>() : made_.lb.view();
    made_.problem.ub = whitening() || given.ub.empty() ? VectorView<T>() : made_.ub.view();
    if (shifted || !bounded_.empty()) restate_sides(given, workers);
    if (whitening()) {
      made_.problem.G = Rows<T>(share_in_arena<WhitenedRows<T>>(model.problem.G.detail_source(),
                                                                *whitening(), bounded_, n_));
    }
  }

  Model<T> model() const override {
    Model<T> made = Base::model();
    made.column_scale = column_scale();
    made.convex = parent_.convex;
    made.grain = grain();
    made.bound_rows = bounded_.size();
    return made;
  }

  T constant() const override { return constant_ + (pinning_ ? pinning_->constant() : 0); }

  T length() const override { return nearest_power_of_two(frame_.length); }

  void lift_ray(Buffer<T>& direction) const override {
    if (!whitening()) return;
    const Buffer<T> u = direction;
    for (Index j = 0; j < n_; ++j) {
      direction[j] = without_noise(exact_dot(whitening()->row(j), n_, u.data()));
    }
  }

  void lift(Candidate<T>& point) const override {
    Index kept = 0;
    for (Index k = 0; k < point.rows.size(); ++k) {
      if (point.rows[k] >= parent_.m()) {
        point.z_box[bounded_[point.rows[k] - parent_.m()]] = point.z[k];
      } else {
        point.rows[kept] = point.rows[k];
        point.z[kept++] = point.z[k];
      }
    }
    point.rows.resize(kept);
    point.z.resize(kept);
    if (pinning_) pinning_->restore(point);
    if (!point.guide.empty()) {
      lift_ray(point.guide);
      point.guide.array() += frame_.origin.array();
    }
    const Buffer<T> u = point.x;
    for (Index j = 0; j < n_; ++j) {
      ExactSum<T> x = whitening() ? exact_dot(whitening()->row(j), n_, u.data())
                                  : ExactSum<T>{u[j], 0, std::abs(u[j])};
      x.add(frame_.origin[j]);
      const T side = variable_limits(parent_.problem, j).side(point.z_box[j]);
      const bool on_bound = point.z_box[j] != 0 && std::abs(x.minus(side)) <= rounding<T> * x.size;
      point.x[j] = on_bound ? side : without_noise(x);
    }
  }

  bool lift_iterate(Candidate<T>& point, double& /*objective*/) const override {
    lift(point);
    return true;
  }

  /// The reverse of `lift`, for a point that lies at the origin.
  void lower_from_origin(Candidate<T>& point) const {
    point.x.array() = 0;
    for (Index k = 0; k < bounded_.size(); ++k) {
      point.add_row(parent_.m() + k, std::exchange(point.z_box[bounded_[k]], T(0)));
    }
  }

 private:
  Buffer<T> column_scale() const {
    Buffer<T> scale = whitening() ? Buffer<T>(n_, T(1)) : parent_.column_scale;
    scale.array() *= length();
    return scale;
  }

  /// Half the least violation of a few rows that the verifier tells from rounding. The other half
  /// is for the rounding of x on its way back.
  T grain() const {
    constexpr Index enough = 16;  // Only its order of magnitude matters.
    const Buffer<T> scale = column_scale();
    Buffer<T> scratch(n_);
    RowRoom<T> room;
    T least = infinity<T>;
    for (const Index i : sample_rows(parent_.m(), enough)) {
      const T size = exact_dot(parent_.row(i, room), frame_.origin.data()).size;
      const T* row = made_.problem.G.detail_source()->rough_row(i, scratch.data());
      least = std::min(least, rounding<T> * size / scaled_norm(row, scale.data(), n_));
    }
    return least < infinity<T> ? least / 2 : 0;
  }

  static T without_noise(const ExactSum<T>& sum) {
    return std::abs(sum.value()) <= rounding<T> * sum.size ? 0 : sum.value();
  }

  const Whitening<T>* whitening() const { return frame_.whitening.get(); }

  /// A side less a row's value at the origin. A side that was present stays so.
  static T shift(T side, const ExactSum<T>& value) {
    constexpr T most = (1 - negligible_share<T>)*absent_side<T>;
    return std::abs(side) < absent_side<T> ? std::clamp(-value.minus(side), -most, most) : side;
  }

  /// out = T'(high + low), for a sum of these `terms`.
  void transform_sum(const Buffer<T>& high, const Buffer<T>& low, const Buffer<T>& terms,
                     T* out) const {
    Buffer<T> small(n_);
    Buffer<T> dropped(n_);
    whitening()->transform(high.data(), out, dropped.data());
    whitening()->transform_roughly(low.data(), small.data());
    for (Index j = 0; j < n_; ++j) out[j] += small[j] + dropped[j];
    whitening()->drop_noise(terms.data(), out);
  }

  void restate_cost(const Watch& watch) {
    Buffer<T> high(n_);
    Buffer<T> low(n_);
    Buffer<T> terms(n_);
    for (Index j = 0; j < n_; ++j) {
      ExactSum<T> slope = parent_.hessian.exact_product(j, frame_.origin.data());
      slope.add(parent_.problem.q[j]);
      constant_ += frame_.origin[j] * (slope.value() + parent_.problem.q[j]) / 2;
      if (pinning_) pinning_->add_settled_gradient(j, slope);
      high[j] = slope.value();
      low[j] = slope.minus(high[j]);
      terms[j] = slope.size;
    }
    // What is left of the gradient has to move x, whatever scale the sides have.
    const auto scale = parent_.column_scale.array();
    const T curvature = max_abs(parent_.hessian.diagonal().array() * scale.square());
    if (pinning_ && curvature > 0) {
      frame_.length = std::clamp(max_abs(high.array() * scale) / curvature, frame_.length,
                                 std::max(frame_.length, T(1)));
    }
    made_.q = high;
    if (whitening()) transform_sum(high, low, terms, made_.q.data());
    made_.problem.q = made_.q.view();
    if (whitening() && !parent_.hessian.is_zero()) whiten_hessian(watch);
  }

  void whiten_hessian(const Watch& watch) {
    Buffer<T> high(n_);
    Buffer<T> low(n_);
    Buffer<T> highs(n_ * n_);  // P·T
    Buffer<T> lows(n_ * n_);
    for (Index i = 0; i < n_; ++i) {
      watch.poll();
      for (Index j = 0; j < n_; ++j) high[j] = parent_.hessian(i, j);
      whitening()->transform(high.data(), highs.data() + i * n_, lows.data() + i * n_);
    }
    made_.P.resize(n_ * n_);
    for (Index k = 0; k < n_; ++k) {
      watch.poll();
      for (Index i = 0; i < n_; ++i) {
        high[i] = highs[i * n_ + k];
        low[i] = lows[i * n_ + k];
      }
      transform_sum(high, low, high, made_.P.data() + k * n_);
    }
    made_.problem.P = row_major_view(made_.P, n_);
  }

  void restate_equalities() {
    RowRoom<T> room;
    if (whitening()) made_.A.resize(parent_.p() * n_);
    for (Index i = 0; i < parent_.p(); ++i) {
      const RowView<T> row = parent_.row(parent_.m() + i, room);
      made_.b.push_back(-exact_dot(row, frame_.origin.data()).minus(parent_.problem.b[i]));
      if (whitening()) whitening()->transform(row.values, made_.A.data() + i * n_);
    }
    if (whitening()) made_.problem.A = row_major_view(made_.A, n_);
    made_.problem.b = made_.b.view();
  }

  void whiten_cones() {
    for (Cones<T>& cones : made_.problem.cones) {
      for (Rows<T>* rows : {&cones.F, &cones.c}) {
        if (!rows->empty())
          *rows = Rows<T>(share_in_arena<WhitenedRows<T>>(rows->detail_source(), *whitening(),
                                                          Buffer<Index>(), n_));
      }
    }
  }

  void restate_sides(const Problem<T>& given, Workers& workers) {
    const Index m = parent_.m();
    const Index rows = m + bounded_.size();
    const bool boxed = !bounded_.empty();
    Buffer<T>& h = made_.of_rows[0];
    Buffer<T>& h_lower = made_.of_rows[1];
    if (boxed || !given.h.empty()) h.assign(rows, infinity<T>);
    if (boxed || !given.h_lower.empty()) h_lower.assign(rows, -infinity<T>);
    workers.split(m, double(m) * (double(parent_.row_length()) + timing::sparse_row),
                  [&](Index first, Index last, int) {
                    RowRoom<T> room;
                    for (Index i = first; i < last; ++i) {
                      const RowView<T> row = parent_.row(i, room);
                      const ExactSum<T> value = exact_dot(row, frame_.origin.data());
                      if (!std::isfinite(value.size)) row.require_finite("G", i);
                      if (!given.h.empty()) h[i] = shift(given.h[i], value);
                      if (!given.h_lower.empty()) h_lower[i] = shift(given.h_lower[i], value);
                    }
                  });
    for (Index k = 0; k < bounded_.size(); ++k) {
      h[m + k] = made_.ub[bounded_[k]];
      h_lower[m + k] = made_.lb[bounded_[k]];
    }
    made_.problem.h = h.view();
    made_.problem.h_lower = h_lower.view();
    for (std::size_t k = first_price; k < row_vectors<T>.size() && boxed; ++k) {
      VectorView<T>& prices = made_.problem.*row_vectors<T>[k];
      if (prices.empty()) continue;
      made_.of_rows[k].assign(rows, infinity<T>);  // The bounds are hard.
      made_.of_rows[k].range(0, m) = prices.vector().array();
      prices = made_.of_rows[k].view();
    }
  }

  Frame<T> frame_;
  const Pinning<T>* pinning_;
  Buffer<Index> bounded_;
  T constant_ = 0;
};

}  // namespace tallqp::detail
