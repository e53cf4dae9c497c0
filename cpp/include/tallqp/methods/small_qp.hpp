// The method for a small dense QP with a positive definite P: Goldfarb and Idnani's dual steps
// on the problem  minimise ½‖w + v‖²,  in the variables that make P the identity. Those steps are
// the same in any units, so it needs no scales, and as it prices every row it needs no scans. It
// gives up at the first sign of trouble, and the attempts of `auto` then start as if it had not
// run.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "tallqp/linalg/pseudo_inverse.hpp"
#include "tallqp/model/candidate.hpp"
#include "tallqp/model/monitor.hpp"
#include "tallqp/working_set/whitened_constraints.hpp"

namespace tallqp::detail {

/// It outlives a solve, and keeps its factors until it is told to `forget` them.
template <class T>
class SmallQp : Immovable {
 public:
  /// Only a warm one keeps the sides that were active last.
  enum class Start : std::uint8_t { cold, warm, in_batch };

  static bool suits(const Model<T>& model) {
    constexpr Index most_variables = 128;   // Beyond them an interior-point method catches up.
    constexpr Index most_entries = 25'000;  // Of rows. With more, scans beat pricing at each step.
    return model.is_dense && model.n() <= most_variables &&
           model.all_rows() * model.n() <= most_entries &&
           WhitenedConstraints<T>::rows_of(model) <= WhitenedConstraints<T>::most_rows &&
           !model.hessian.is_zero() && model.cones() == 0 && !has_soft_rows(model.problem) &&
           model.source().is_array();
  }

  /// For when P, G or A has changed.
  void forget() { state_ = State::unfactored; }

  /// False unless P is clearly positive definite.
  bool factor(const Model<T>& model) {
    if (state_ == State::unfactored) {
      state_ = constraints_.factor(model) ? State::factored : State::refused;
      if (state_ == State::factored) place(model);
    }
    return state_ == State::factored;
  }

  bool holds_active_sides() const { return !active_.empty(); }

  /// True if no side is left violated.
  bool run(Monitor<T>& monitor, Start start) {
    constraints_.follow();
    if (start != Start::warm) {
      active_.clear();
      normals_.clear();
    }
    dispatch([&](auto width) TALLQP_KERNEL { begin<width.value>(); });
    // So many steps count as an iteration. In a batch nobody watches them.
    const Index group = start == Start::in_batch ? n_ : divide_up(n_, 4);
    if (!step_until_feasible(monitor, group)) return false;
    refine();
    // The way from the unconstrained minimum leaves its rounding in w, which hides small
    // violations.
    constexpr T long_way = 100;  // Times the length of w.
    const T square_length =
        dispatch([this](auto width) TALLQP_KERNEL { return dot_strips<width.value>(w_, w_, n_); });
    if (!(size_ > square(long_way) * square_length)) return true;
    size_ = std::max(square_length, square(noise) * size_);
    dispatch([&](auto width) TALLQP_KERNEL { price<width.value>(); });
    if (violation_ == 0) return true;
    if (!step_until_feasible(monitor, group)) return false;
    refine();
    return true;
  }

  /// The point that a run has reached, if it succeeded or was halted.
  void describe(Candidate<T>& point) const {
    point.set_zero(*model_);
    std::copy_n(x_, n_, point.x.data());
    for (Index k = 0; k < active_.size(); ++k) {
      const auto [row, sign] = active_[k];
      const T z = sign * (constraints_.is_fixed(row) ? z_[k] : std::max(z_[k], T(0)));
      if (constraints_.place_of(row) >= 0) {
        point.add_multiplier(*model_, constraints_.place_of(row), z);
      } else {
        point.z_box[row] = z;
        point.x[row] = constraints_.limit(row, sign);
      }
    }
  }

 private:
  enum class State : std::uint8_t { unfactored, factored, refused };

  /// A smaller violation, as a share of the longest w so far, may be rounding among tied rows.
  static constexpr T noise = by_precision<T>(1e-13, 2e-6);

  /// sign·(row's value − limit) ≤ 0.
  struct Side {
    Index row;
    T sign;
  };

  template <class Kernel>
  static auto dispatch(const Kernel& kernel) {
    return vectorised(bytes_of<T>(strip_length), kernel);
  }

  /// `group` steps make an iteration.
  bool step_until_feasible(Monitor<T>& monitor, Index group) {
    const Index most_steps = 15 * n_ + 40;  // About what an interior-point solve would cost.
    for (Index steps = 0; violation_ > 0 && monitor.begin_iteration(); steps += group) {
      if (steps >= most_steps ||
          !dispatch([&](auto width) TALLQP_KERNEL { return iterate<width.value>(group); }))
        return false;
      monitor.end_iteration({0, Method::active_set, double(objective_),
                             std::sqrt(double(violation_ / size_)), 0, 0, 1, 1, active_.size()},
                            [&](double&) { return find_x(); });
    }
    find_x();
    return !monitor.is_halted();
  }

  void place(const Model<T>& model) {
    model_ = &model;
    n_ = model.n();
    const std::array vectors = {&v_,      &w_, &x_,       &normal_, &rest_,
                                &change_, &z_, &least_z_, &rates_,  &gaps_};
    const Index padded = round_up(n_, strip_length);
    storage_.assign(PseudoInverse<T>::room_for(n_) + Index(vectors.size()) * padded, T(0));
    T* next = storage_.data();
    for (T** vector : vectors) *vector = std::exchange(next, next + padded);
    normals_.place(n_, next);
    active_.clear();
  }

  /// Solves on the active sides, and lets go of them until no multiplier is negative.
  template <int Bytes>
  TALLQP_KERNEL void begin() {
    std::copy_n(model_->problem.q.data(), n_, normal_);
    constraints_.template whiten<Bytes>(normal_, v_);
    for (Index k = 0; k < active_.size(); ++k) {
      const auto [row, sign] = active_[k];
      gaps_[k] = sign * constraints_.limit(row, sign);
      close(k);
    }
    for (Index k = active_.size() - 1; k >= 0; --k) {
      if (!(std::abs(gaps_[k]) < absent_side<T>)) let_go<Bytes>(k);
    }
    for (;;) {
      find_correction<Bytes>(v_, z_, w_);
      Index leaving = -1;
      T least = 0;
      for (Index k = 0; k < active_.size(); ++k) {
        const T distance = z_[k] * std::abs(z_[k]) * constraints_.square_length(active_[k].row);
        if (z_[k] < least_z_[k] && distance < least) {
          least = distance;
          leaving = k;
        }
      }
      if (leaving < 0) break;
      let_go<Bytes>(leaving);
    }
    size_ = std::max(dot_strips<Bytes>(v_, v_, n_), dot_strips<Bytes>(w_, w_, n_));
    price<Bytes>();
  }

  /// The changes to z and w that remove a residual in the gradient, and the active sides' `gaps_`.
  template <int Bytes>
  TALLQP_KERNEL void find_correction(const T* residual, T* dz, T* dw) {
    normals_.template solve_transposed<Bytes>(gaps_, rest_);
    negate_strips<Bytes>(residual, n_, dw);
    add_strips<Bytes>(dw, T(-1), rest_, n_, rest_);
    normals_.template solve<Bytes>(rest_, dz);
    normals_.template subtract<Bytes>(dw, dz, dw);
  }

  template <int Bytes>
  TALLQP_KERNEL void price() {
    const auto [row, violation] = constraints_.template most_violated<Bytes>(w_);
    entering_ = row;
    const T least = std::max(square(noise) * size_, std::numeric_limits<T>::min());
    violation_ = violation > least ? violation : 0;
  }

  /// False if the sides seem to conflict.
  template <int Bytes>
  TALLQP_KERNEL bool iterate(Index steps) {
    T square_length = 0;
    for (; steps > 0 && violation_ > 0; --steps) {
      if (!enforce<Bytes>(entering_)) return false;
      square_length = dot_strips<Bytes>(w_, w_, n_);
      size_ = std::max(size_, square_length);
      price<Bytes>();
    }
    objective_ = square_length / 2 + dot_strips<Bytes>(v_, w_, n_);
    return true;
  }

  /// Moves onto a row's violated side, and lets go of those whose multipliers reach zero on the
  /// way.
  template <int Bytes>
  TALLQP_KERNEL bool enforce(Index row) {
    constraints_.copy(row, normal_);
    const T value = dot_strips<Bytes>(normal_, w_, n_);
    const T sign =
        value - constraints_.limit(row, 1) > constraints_.limit(row, -1) - value ? 1 : -1;
    if (sign < 0) negate_strips<Bytes>(normal_, n_, normal_);
    T excess = sign * (value - constraints_.limit(row, sign));
    for (T multiplier = 0;;) {
      const T freedom =
          normals_.template split<Bytes>(normal_, constraints_.square_length(row), rates_, rest_);
      T length = freedom > 0 ? excess / freedom : infinity<T>;
      const Index leaving = find_leaving(length);
      if (!(length < infinity<T>)) return false;
      if (freedom > 0) add_strips<Bytes>(w_, -length, rest_, n_, w_);
      add_strips<Bytes>(z_, -length, rates_, active_.size(), z_);
      excess -= length * freedom;
      multiplier += length;
      if (leaving >= 0) {
        let_go<Bytes>(leaving);
        continue;
      }
      normals_.template append<Bytes>(normal_, rates_, rest_, freedom);
      z_[active_.size()] = multiplier;
      active_.push_back({row, sign});
      close(active_.size() - 1);
      return true;
    }
  }

  /// The active side that shortens a step of this length the most, or -1.
  TALLQP_KERNEL Index find_leaving(T& length) const {
    Index leaving = -1;
    for (Index k = 0; k < active_.size(); ++k) {
      if (z_[k] - least_z_[k] < length * rates_[k] && rates_[k] > 0) {
        length = z_[k] / rates_[k];
        leaving = k;
      }
    }
    return leaving;
  }

  void close(Index place) {
    constraints_.close(active_[place].row);
    least_z_[place] = constraints_.is_fixed(active_[place].row) ? -infinity<T> : 0;
  }

  template <int Bytes>
  TALLQP_KERNEL void let_go(Index place) {
    const Index last = active_.size() - 1;
    constraints_.open(active_[place].row);
    normals_.template remove<Bytes>(place);
    active_[place] = active_[last];
    active_.pop_back();
    for (T* values : {z_, least_z_, gaps_}) values[place] = std::exchange(values[last], T(0));
  }

  VectorView<T> find_x() {
    dispatch([this](auto width)
                 TALLQP_KERNEL { constraints_.template unwhiten<width.value>(w_, x_); });
    return {x_, n_};
  }

  /// A step of iterative refinement of x, w and z, on the caller's own data.
  void refine() {
    T* residual = normal_;
    model_->hessian.multiply(x_, residual);
    for (Index j = 0; j < n_; ++j) residual[j] += model_->problem.q[j];
    given_.resize(active_.size());
    Index rows = 0;
    for (Index k = 0; k < active_.size(); ++k) {
      const auto [row, sign] = active_[k];
      if (constraints_.place_of(row) < 0) {
        residual[row] += sign * z_[k];
      } else {
        rates_[rows] = sign * z_[k];
        given_[rows++] = constraints_.given_entries(constraints_.place_of(row));
      }
    }
    add_rows(given_.data(), rows, n_, rates_, residual);
    dot_rows(given_.data(), rows, n_, x_, rates_);
    for (Index k = 0, next = 0; k < active_.size(); ++k) {
      const auto [row, sign] = active_[k];
      const T value = constraints_.place_of(row) < 0 ? x_[row] : rates_[next++];
      gaps_[k] = sign * (constraints_.limit(row, sign) - value);
    }
    dispatch([&](auto width) TALLQP_KERNEL {
      constexpr int bytes = width.value;
      constraints_.template whiten<bytes>(residual, change_);
      find_correction<bytes>(change_, rates_, change_);
      add_strips<bytes>(w_, T(1), change_, n_, w_);
      constraints_.template unwhiten<bytes>(change_, residual);
      // What the step cancels was the rounding of a zero.
      for (Index j = 0; j < n_; ++j) {
        const T refined = x_[j] + residual[j];
        x_[j] = std::abs(refined) < negligible_share<T> * std::abs(x_[j]) ? 0 : refined;
      }
      add_strips<bytes>(z_, T(1), rates_, active_.size(), z_);
    });
  }

  State state_ = State::unfactored;
  const Model<T>* model_ = nullptr;
  Index n_ = 0;
  WhitenedConstraints<T> constraints_;
  PseudoInverse<T> normals_;  // Of the active sides.
  Buffer<Side> active_;
  Buffer<const T*> given_;
  Buffer<T> storage_;

  // An entry for each variable.
  T* v_ = nullptr;
  T* w_ = nullptr;
  T* x_ = nullptr;
  T* normal_ = nullptr;
  T* rest_ = nullptr;
  T* change_ = nullptr;
  // One for each active side.
  T* z_ = nullptr;
  T* least_z_ = nullptr;
  T* rates_ = nullptr;
  T* gaps_ = nullptr;

  Index entering_ = 0;
  T violation_ = 0;  // That row's, squared; zero if no row is violated.
  T size_ = 0;       // The largest square of w so far.
  T objective_ = 0;
};

}  // namespace tallqp::detail
