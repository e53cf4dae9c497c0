// Finds a strictly feasible point, without regard to the cost: damped Newton steps towards the
// analytic centre of the working set, which the rows that are violated on the way join.
#pragma once

#include <algorithm>

#include "tallqp/papers/scaled_null_space.hpp"
#include "tallqp/steps/stage.hpp"
#include "tallqp/working_set/iterate.hpp"
#include "tallqp/working_set/working_set.hpp"

namespace tallqp::detail {

template <class T>
class InteriorSearch {
 public:
  /// Works on a scaled x, and on `s`, which gets its slacks.
  InteriorSearch(Stage<T>& stage, WorkingSet<T>& set, Buffer<T>& x, Buffer<T>& s)
      : stage_(stage), set_(set), x_(x), s_(s) {}

  /// Moves x inside, unless it is so already. Where there is no interior, the slacks are positive
  /// only by a violation far below the tolerance. False if it gets nowhere.
  bool run() {
    if (!meet_equalities()) return false;
    do {
      if (!enter_working_set()) return false;
    } while (admit_near_rows());
    return true;
  }

 private:
  auto sides(Buffer<T>& values) const { return values.range(set_.equalities(), set_.sides()); }
  bool is_inside() { return (sides(slacks_) > 0).all(); }

  void measure() {
    stage_.workers.watch().poll();
    set_.multiply(x_, slacks_);
    slacks_.array() = set_.limits().array() - slacks_.array();
    noise_ = few_roundings<T> * (1 + max_abs(x_));
  }

  /// By QR, as are the steps within them: normal equations would square their condition.
  bool meet_equalities() {
    const Index count = set_.equalities();
    space_.factor(
        count, [&](Index j, T* out) { set_.normal(j, out); }, Buffer<T>(x_.size(), T(1)),
        stage_.workers);
    measure();
    for (int round = 0; round < 2 && max_abs(slacks_.range(0, count)) > noise_; ++round) {
      space_.shortest_move(slacks_, dx_);
      x_.array() += dx_.array();
      measure();
    }
    return max_abs(slacks_.range(0, count)) < std::sqrt(noise_);
  }

  bool enter_working_set() {
    constexpr int most_steps =
        60;  // Each leaves a tenth of some slack, so more only meet rounding.
    constexpr int further_steps = 10;  // Once inside. From next to a side, a method creeps.
    z_.clear();
    for (int outside = 0, inside = 0; outside < most_steps;) {
      measure();
      if (is_inside()) {
        s_ = slacks_;
        if (!moved_ || inside++ == further_steps) return true;
      } else {
        if (!z_.empty() && max_abs(sides(slacks_) - sides(s_)) <= noise_) return true;
        ++outside;
      }
      if (z_.empty()) start_pairs();
      if (!step()) return false;
    }
    return false;
  }

  void start_pairs() {
    // The scales make a typical side about 1 away.
    T room = std::max(moved_ ? clearance_ : T(1), noise_);
    if (set_.equalities() < set_.sides()) room = std::max(room, -sides(slacks_).minCoeff());
    s_ = slacks_.array().max(room);
    z_ = s_.array().inverse();
    moved_ = true;
  }

  /// Towards s·z = 1 and C'z = 0. The regularisation keeps x finite in an unbounded set.
  bool step() {
    constexpr T share = 0.9;  // Of the way to the boundary, which it must stay off.
    Workers& workers = stage_.workers;
    dz_.assign(set_.sides(), T(0));
    sides(dz_) = sides(z_) / sides(s_);
    set_.weigh(dz_, scratch_, rows_);
    scratch_.array() += 1;
    normal_.set_zero(x_.size());
    gram_.add(rows_, stage_.model.column_scale.data(), normal_, workers);
    space_.reduce(normal_, scratch_, workers);
    if (!cholesky_.factor_with_doubling(normal_, 0, workers)) return false;
    sides(dz_) = sides(dz_) * (sides(slacks_) - sides(s_)) - sides(s_).inverse();
    set_.multiply_transposed(dz_, dx_);
    space_.reduce(dx_, scratch_);
    cholesky_.solve(scratch_.data());
    space_.expand(scratch_, dx_);
    set_.multiply(dx_, ds_);
    ds_.array() = slacks_.array() - s_.array() - ds_.array();
    sides(dz_) = (1 - sides(z_) * sides(ds_)) / sides(s_) - sides(z_);
    const T primal = std::min(T(1), share * step_to_boundary(sides(s_), sides(ds_)));
    const T dual = std::min(T(1), share * step_to_boundary(sides(z_), sides(dz_)));
    x_.array() += primal * dx_.array();
    sides(s_) += primal * sides(ds_);
    sides(z_) += dual * sides(dz_);
    return true;
  }

  /// Rows join that are much nearer than the working set's own. True if there were any.
  bool admit_near_rows() {
    s_.range(0, set_.equalities()) = 0;
    if (set_.holds_every_row()) return false;
    if (moved_ && set_.equalities() < set_.sides()) {
      clearance_ = is_inside() ? sides(s_).minCoeff() / 2 : -noise_;
    }
    return set_.admit_below(stage_.finders.scan(), x_, clearance_ + std::numeric_limits<T>::min());
  }

  Stage<T>& stage_;
  WorkingSet<T>& set_;
  Buffer<T>& x_;
  Buffer<T>& s_;
  Buffer<T> z_;
  Buffer<T> slacks_;  // The true ones, which s_ approaches.
  Buffer<T> scratch_;

  ScaledNullSpace<T> space_;
  WeightedRows<T> rows_;
  WeightedGram<T> gram_;
  Symmetric<T> normal_;
  Cholesky<T> cholesky_;
  Buffer<T> dx_;
  Buffer<T> ds_;
  Buffer<T> dz_;
  T noise_ = 0;
  T clearance_ = 0;
  bool moved_ = false;
};

}  // namespace tallqp::detail
