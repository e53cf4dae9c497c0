// Moves an LP's optimum to a vertex, by the primal push of Megiddo (1991).
//
// Each variable that is off its bounds moves in turn, with the basic variables following so that
// the basic rows stay put. It stops at the nearest side, kink or bound, forwards or backwards. That
// at most doubles any slack, so no row that has a multiplier is left, and the multipliers stay
// valid.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "tallqp/linalg/basis_inverse.hpp"
#include "tallqp/linalg/compensated.hpp"
#include "tallqp/model/model.hpp"

namespace tallqp::detail {

template <class T>
class Crossover {
 public:
  Crossover(const Model<T>& model, const Watch& watch, Buffer<T>& x)
      : model_(model),
        watch_(watch),
        n_(model.n()),
        x_(x),
        inverse_(std::min(n_, model.m() + model.p())),
        direction_(n_, T(0)),
        scratch_(n_) {
    sizes_ = x.array().abs();
  }

  void run() {
    hold_near_rows();
    for (Index j = 0; j < n_; ++j) {
      if (variable_limits(model_.problem, j).slack(x_[j]) == 0) continue;
      watch_.poll();
      push(j);
    }
    refine();
  }

 private:
  /// Of a unit row along a unit direction. Less may be the rounding of a dependent row.
  static constexpr T least_pivot = by_precision<T>(1e-11, 1e-5);

  /// A row whose entries are copied, and whose value follows x.
  struct Held {
    Limits<T> limits;
    T length;
    T value;
    T size;  // Of the terms that have gone into the value.
    T rate = 0;
    T rate_size = 0;
    bool is_basic = false;
  };

  /// What a push would meet.
  struct Block {
    enum class Kind : std::uint8_t { bound, held_row, other_row } kind;
    Index index;
    T side;
    T step;  // Zero if the side is met but for rounding.
    T pivot;
  };

  const T* entries_of(Index k) const { return entries_.data() + k * n_; }
  T length_of(const T* row) const { return scaled_norm(row, model_.column_scale.data(), n_); }

  void hold(const T* row, const Limits<T>& limits) {
    entries_.append(row, n_);
    const ExactSum<T> value = exact_dot(row, n_, x_.data());
    held_.push_back({limits, length_of(row), value.value(), value.size});
  }

  void hold_row(Index i) {
    is_held_[i] = true;
    hold(model_.source().row(i, scratch_.data()), row_limits(model_.problem, i));
  }

  /// Calls `visit(i, row, value, rate)` for the rows that are not held.
  template <class Visitor>
  void for_each_other_row(const Visitor& visit) {
    constexpr Index cached_entries = 2048;  // Both products then read the first-level cache.
    const Index run = 1 + cached_entries / n_;
    Buffer<T> room;
    Buffer<T> values(run);
    Buffer<T> rates(run);
    for (Index first = 0; first < model_.m(); first += run) {
      watch_.poll_at(first / run, run * n_);
      const Index count = std::min(run, model_.m() - first);
      const RowBlock<T> block = model_.source().read(first, count, room);
      dot_block(block.data, block.stride, count, n_, x_.data(), values.data());
      dot_block(block.data, block.stride, count, n_, direction_.data(), rates.data());
      for (Index k = 0; k < count; ++k) {
        if (!is_held_[first + k]) visit(first + k, block.row(k), values[k], rates[k]);
      }
    }
  }

  void hold_near_rows() {
    is_held_.assign(model_.m(), false);
    for (Index i = 0; i < model_.p(); ++i)
      hold(model_.equality_row(i), {model_.problem.b[i], model_.problem.b[i]});
    // No push crosses a kink, so a head with its members is one row throughout.
    for (const Index i : model_.heads()) {
      Limits<T> limits;
      model_.linearise(i, x_, watch_, scratch_, limits);
      is_held_[i] = true;
      hold(scratch_.data(), limits);
    }
    Buffer<T> distances(model_.m());
    Buffer<Index> order;
    for_each_other_row([&](Index i, const T* row, T value, T /*rate*/) {
      distances[i] =
          std::abs(row_limits(model_.problem, i).nearer_side(value) - value) / length_of(row);
      if (distances[i] < infinity<T>) order.push_back(i);
    });
    const Index count = std::min(2 * n_, order.size());  // A vertex's rows, and as many again.
    if (count < order.size()) {
      std::nth_element(order.begin(), order.begin() + count, order.end(),
                       [&](Index a, Index b) { return distances[a] < distances[b]; });
      clearance_ = distances[order[count]];
    }
    entries_.reserve(entries_.size() + count * n_);
    for (Index k = 0; k < count; ++k) {
      watch_.poll_at(k, n_);
      hold_row(order[k]);
    }
  }

  /// The direction's other entries are zero.
  ExactSum<T> rate_of(const T* row, Index j) const {
    ExactSum<T> rate{row[j] * direction_[j], 0, std::abs(row[j] * direction_[j])};
    for (const Index k : columns_) {
      rate.high += row[k] * direction_[k];
      rate.size += std::abs(row[k] * direction_[k]);
    }
    return rate;
  }

  /// Moves variable j by 1. The second round refines, since the inverse drifts with its updates.
  void find_direction(Index j) {
    direction_[j] = 1;
    for (int round = 0; round < 2; ++round) {
      residuals_.clear();
      for (const Index k : rows_) residuals_.push_back(rate_of(entries_of(k), j).high);
      inverse_.solve(residuals_, solved_);
      for (Index k = 0; k < columns_.size(); ++k) direction_[columns_[k]] -= solved_[k];
    }
    direction_norm_ = square(1 / model_.column_scale[j]);
    for (Index k = 0; k < columns_.size(); ++k) {
      solved_[k] = -direction_[columns_[k]];
      direction_norm_ += square(solved_[k] / model_.column_scale[columns_[k]]);
    }
    direction_norm_ = std::sqrt(direction_norm_);
  }

  /// The first pass of Harris's ratio test: no side may be passed by more than its rounding.
  void note(typename Block::Kind kind, Index index, const Limits<T>& limits, T value, T size,
            T rate, T length) {
    const T side = limits.nearer_side(value);
    const T distance = std::abs(side - value);
    const T noise = few_roundings<T> * size;
    if (!(distance < infinity<T> && std::abs(rate) > least_pivot * length * direction_norm_))
      return;
    longest_ = std::min(longest_, (distance + noise) / std::abs(rate));
    blocks_.push_back({kind, index, side, distance <= noise ? 0 : (side - value) / rate,
                       std::abs(rate) / length});
  }

  /// The second pass: the largest pivot within that step. Null if nothing blocks.
  const Block* best_block() const {
    const Block* best = nullptr;
    for (const Block& block : blocks_) {
      if (std::abs(block.step) <= longest_ && (!best || block.pivot > best->pivot)) best = &block;
    }
    return best;
  }

  const Block* find_block(Index j) {
    using Kind = typename Block::Kind;
    blocks_.clear();
    longest_ = infinity<T>;
    const auto note_bounds = [&](Index k) {
      note(Kind::bound, k, variable_limits(model_.problem, k), x_[k], sizes_[k], direction_[k],
           model_.column_scale[k]);
    };
    note_bounds(j);
    for (const Index k : columns_) note_bounds(k);
    for (Index k = 0; k < held_.size(); ++k) {
      Held& row = held_[k];
      if (row.is_basic) continue;
      const ExactSum<T> rate = rate_of(entries_of(k), j);
      row.rate = rate.high;
      row.rate_size = rate.size;
      note(Kind::held_row, k, row.limits, row.value, row.size, row.rate, row.length);
    }
    const Block* near = best_block();
    if ((near ? std::abs(near->step) * direction_norm_ : infinity<T>) <= clearance_) return near;
    for_each_other_row([&](Index i, const T* row, T value, T rate) {
      const Limits<T> limits = row_limits(model_.problem, i);
      if (std::abs(limits.nearer_side(value) - value) > longest_ * std::abs(rate)) return;
      note(Kind::other_row, i, limits, value, plain_dot(row, n_, sizes_.data()).size, rate,
           length_of(row));
    });
    return best_block();
  }

  void move(Index j, T step) {
    const auto follow = [&](Index k) {
      x_[k] += step * direction_[k];
      sizes_[k] = std::max(sizes_[k], std::abs(x_[k]));
    };
    follow(j);
    for (const Index k : columns_) follow(k);
    for (Held& row : held_) {
      if (row.is_basic) continue;
      row.value += step * row.rate;
      row.size = std::max(row.size, std::abs(step) * row.rate_size);
    }
    clearance_ = std::max(clearance_ - std::abs(step) * direction_norm_, T(0));
  }

  void push(Index j) {
    find_direction(j);
    const Block* block = find_block(j);
    // A feasible set that holds a line has no vertex. The simplex method leaves a zero there.
    move(j, block ? block->step : -x_[j]);
    if (block && block->kind != Block::Kind::bound) return stop_at_row(j, *block);
    clear_direction(j);
    if (block) stop_at_bound(j, block->index, block->side);
  }

  void clear_direction(Index j) {
    direction_[j] = 0;
    for (const Index k : columns_) direction_[k] = 0;
  }

  void stop_at_bound(Index j, Index stopped, T bound) {
    x_[stopped] = bound;
    if (stopped == j) return;
    const Index place = std::find(columns_.begin(), columns_.end(), stopped) - columns_.begin();
    inverse_.replace_column(place, solved_);
    columns_[place] = j;
  }

  void stop_at_row(Index j, const Block& block) {
    const bool is_new = block.kind == Block::Kind::other_row;
    const Index row = is_new ? held_.size() : block.index;
    if (is_new) hold_row(block.index);
    const T pivot = rate_of(entries_of(row), j).high;
    clear_direction(j);
    residuals_.clear();
    for (const Index k : columns_) residuals_.push_back(entries_of(row)[k]);
    inverse_.border(solved_, residuals_, pivot);
    held_[row].is_basic = true;
    held_[row].value = block.side;
    rows_.push_back(row);
    columns_.push_back(j);
  }

  /// Solves the basic rows to the last bit, and puts on a bound or on zero what is there but for
  /// rounding.
  void refine() {
    Buffer<T> errors(rows_.size());
    residuals_.resize(rows_.size());
    for (int round = 0; round < 2; ++round) {
      for (Index k = 0; k < rows_.size(); ++k) {
        const ExactSum<T> value = exact_dot(entries_of(rows_[k]), n_, x_.data());
        residuals_[k] = value.minus(held_[rows_[k]].value);
        errors[k] = rounding<T> * value.size + std::abs(residuals_[k]);
      }
      inverse_.solve(residuals_, solved_);
      for (Index k = 0; k < columns_.size(); ++k) x_[columns_[k]] -= solved_[k];
    }
    for (Index k = 0; k < columns_.size(); ++k) {
      T& value = x_[columns_[k]];
      const Limits<T> bounds = variable_limits(model_.problem, columns_[k]);
      const T noise =
          std::min(inverse_.error_of(k, errors), few_roundings<T> * sizes_[columns_[k]]);
      if (std::abs(value) <= noise) value = 0;
      if (bounds.slack(value) <= noise) value = bounds.nearer_side(value);
    }
  }

  const Model<T>& model_;
  const Watch& watch_;
  Index n_;
  Buffer<T>& x_;
  Buffer<T> sizes_;  // The largest that each variable has been.

  Buffer<Held> held_;
  Buffer<T> entries_;
  Buffer<bool> is_held_;
  T clearance_ = infinity<T>;  // How far x may move, scaled, before any other row can block.

  Buffer<Index> rows_;  // Of the basis, among the held ones.
  Buffer<Index> columns_;
  BasisInverse<T> inverse_;

  Buffer<T> direction_;
  T direction_norm_ = 0;  // In scaled variables.
  Buffer<T> solved_;
  Buffer<T> residuals_;
  Buffer<Block> blocks_;
  T longest_ = 0;
  Buffer<T> scratch_;
};

}  // namespace tallqp::detail
