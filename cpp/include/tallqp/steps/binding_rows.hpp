// The rows that a point of a sparse model lies on, as equations in the variables that are off their
// bounds.
#pragma once

#include "tallqp/model/model.hpp"
#include "tallqp/sparse/gram.hpp"
#include "tallqp/support/random.hpp"

namespace tallqp::detail {

template <class T>
class BindingRows {
 public:
  BindingRows(const Model<T>& model, const Buffer<T>& x, const Watch& watch)
      : n_(model.n()),
        rows_(n_),
        column_scales_(model.column_scale),
        gram_(n_, rows_, nullptr, list_rows(model, x, watch), watch) {
    Buffer<T> diagonal(n_, few_roundings<T>);
    for (Index j = 0; j < n_; ++j) {
      if (variable_limits(model.problem, j).slack(x[j]) != 0) continue;
      column_scales_[j] = 0;
      diagonal[j] = 1;
    }
    const Buffer<T> ones(rows_.size(), T(1));
    is_factored_ =
        gram_.factor({column_scales_.data(), row_scales_.data(), ones.data(), diagonal.data(), 0});
  }

  static void put_on_near_bounds(const Model<T>& model, Buffer<T>& x) {
    const T noise = touching * model.extent(x);
    for (Index j = 0; j < model.n(); ++j) {
      const Limits<T> bounds = variable_limits(model.problem, j);
      if (bounds.slack(x[j]) <= noise * model.column_scale[j]) x[j] = bounds.nearer_side(x[j]);
    }
  }

  /// Whether inverse iteration finds no smaller eigenvalue of the unit rows' Gram matrix.
  bool determine_x(T least_eigenvalue) {
    Random random;
    Buffer<T> values(n_);
    for (T& entry : values) entry = T(random.uniform());
    for (int round = 0; round < 2 && is_factored_; ++round) {
      values.array() /= norm(values);
      gram_.solve(values);
    }
    return is_factored_ && norm(values) * least_eigenvalue < 1;
  }

  /// Solves the equations to the last bit.
  void refine(Buffer<T>& x) {
    Buffer<T> move;
    for (int round = 0; round < 2; ++round) {
      move.assign(n_, T(0));
      for (Index k = 0; k < rows_.size(); ++k) {
        const T miss = exact_dot(rows_[k], x.data()).minus(sides_[k]) * row_scales_[k];
        add_row_to(rows_[k], miss * row_scales_[k], move.data());
      }
      move.array() *= column_scales_.array();
      gram_.solve(move);
      x.array() -= move.array() * column_scales_.array();
    }
  }

 private:
  /// What a polished solve leaves of a slack that should be zero, beside the size of x.
  static constexpr T touching = 16 * few_roundings<T>;

  Buffer<RowRole> list_rows(const Model<T>& model, const Buffer<T>& x, const Watch& watch) {
    const auto take = [&](RowView<T> row, const Limits<T>& limits) {
      const ExactSum<T> value = plain_dot(row, x.data());
      const T length = scaled_norm(row, model.column_scale.data());
      const T side = limits.nearer_side(value.high);
      if (length == 0 ||
          !(limits.fixed() || std::abs(value.high - side) <= touching * (value.size + length)))
        return;
      rows_.push_back(row);
      row_scales_.push_back(1 / length);
      sides_.push_back(side);
    };
    RowRoom<T> room;
    for (Index i = 0; i < model.m() + model.p(); ++i) {
      watch.poll_at(i, model.row_length());
      if (!model.is_head(i)) take(model.row(i, room), model.limits(i));
    }
    for (const Index i : model.heads()) {
      Limits<T> limits;
      model.linearise(i, x, watch, room.values, limits);
      take({room.values.data(), n_}, limits);
    }
    return Buffer<RowRole>(rows_.size(), RowRole::summed);
  }

  Index n_;
  CompressedRows<T> rows_;
  Buffer<T> row_scales_;
  Buffer<T> sides_;
  Buffer<T> column_scales_;  // Zero for a variable on a bound.
  SparseGram<T> gram_;
  bool is_factored_ = false;
};

}  // namespace tallqp::detail
