// The constraints that an active-set method chooses from: the bounds, and some rows of G.
#pragma once

#include <cstdint>
#include <optional>

#include "tallqp/finders/scan.hpp"
#include "tallqp/working_set/row_tiles.hpp"

namespace tallqp::detail {

/// One side of a constraint, as c'x̂ ≤ limit.
template <class T>
struct PricedSide {
  enum class Kind : std::uint8_t { bound, equality, row };

  Kind kind;
  bool fixed;   // Its multiplier may have either sign.
  Index index;  // Of the variable, or of the row in A or G.
  Index place;  // A row's, among those priced.
  T factor;     // c is this times the unscaled row, times the column scales.
  T limit;
};

template <class T>
class PricedRows {
  using Side = PricedSide<T>;
  using Kind = typename Side::Kind;

 public:
  explicit PricedRows(const Model<T>& model)
      : model_(model), n_(model.n()), copies_(model), scratch_(n_) {}

  Index size() const { return rows_.size(); }
  bool holds_every_row() const { return size() == model_.m(); }
  const RowSet& members() const { return members_; }

  /// Reads the limits anew, and opens every constraint. G may have grown.
  void follow() {
    members_.clear(model_.m());
    for (const Index row : rows_) members_.insert(row);
    load_limits(0);
    if (model_.problem.lb.empty() && model_.problem.ub.empty()) return;
    lowest_.resize(n_);
    highest_.resize(n_);
    for (Index j = 0; j < n_; ++j) open_bound(j);
  }

  /// Adds `row_at(k)` for each k below `count`, unless it is there.
  template <class RowAt>
  void add(Index count, const RowAt& row_at) {
    const Index first = size();
    for (Index k = 0; k < count; ++k) {
      const Index row = row_at(k);
      if (members_.contains(row)) continue;
      members_.insert(row);
      rows_.push_back(row);
    }
    copies_.copy(rows_, first);
    load_limits(first);
  }

  /// Keeps the `closed` rows, and the others that were nearest at the last pricing: about `count`
  /// in all. Call `follow` next.
  void keep_nearest(Index count, Buffer<Side>& closed) {
    Buffer<float>& excess = copies_.excess();
    for (const Side& side : closed) {
      if (side.kind == Kind::row) excess[side.place] = infinity<float>;
    }
    Buffer<float> sorted = excess;
    const float cut = order_statistic(sorted.data(), size(), size() - count);
    Buffer<Index> places(size());
    Index kept = 0;
    for (Index place = 0; place < size(); ++place) {
      if (excess[place] < cut) continue;
      rows_[kept] = rows_[place];
      places[place] = kept++;
    }
    rows_.resize(kept);
    copies_.copy(rows_, 0);
    for (Side& side : closed) {
      if (side.kind == Kind::row) side.place = places[side.place];
    }
  }

  /// A side of a variable, a row of A, or the row at a place. Its limit is infinite if it is
  /// absent.
  Side side(Kind kind, Index position, bool upper) const {
    const Problem<T>& problem = model_.problem;
    Side side{kind, false, position, position, upper ? T(1) : T(-1), 0};
    Limits<T> limits;
    if (kind == Kind::bound) {
      limits = variable_limits(problem, position);
      side.factor /= model_.column_scale[position];
    } else if (kind == Kind::equality) {
      limits = {problem.b[position], problem.b[position]};
      const T length = scaled_norm(model_.equality_row(position), model_.column_scale.data(), n_);
      side.factor /= length > 0 ? length : 1;
    } else {
      side.index = rows_[position];
      limits = row_limits(problem, side.index);
      side.factor *= copies_.scale(position);
    }
    side.fixed = limits.fixed();
    side.limit = side.factor * (upper ? limits.upper : limits.lower);
    return side;
  }

  /// The same side, with the problem's present limit.
  Side renewed(const Side& old) const { return side(old.kind, old.place, old.factor > 0); }

  /// Pricing passes over a closed constraint.
  void close(const Side& side) {
    if (side.kind == Kind::row) {
      copies_.limit(side.place, {});
    } else if (side.kind == Kind::bound) {
      lowest_[side.index] = -infinity<T>;
      highest_[side.index] = infinity<T>;
    }
  }

  void open(const Side& side) {
    if (side.kind == Kind::row) open_row(side.place);
    if (side.kind == Kind::bound) open_bound(side.index);
  }

  void normal(const Side& side, Buffer<T>& out) {
    if (side.kind == Kind::bound) {
      out.assign(n_, T(0));
      out[side.index] = side.factor > 0 ? 1 : -1;
    } else {
      out = Eigen::Map<const Vector<T>>(entries_of(side), n_).array() * side.factor *
            model_.column_scale.array();
    }
  }

  /// c'x̂ − limit, from x in the caller's units.
  T excess(const Side& side, const Buffer<T>& x) {
    const T value =
        side.kind == Kind::bound ? x[side.index] : dot_row(entries_of(side), n_, x.data());
    return side.factor * value - side.limit;
  }

  /// About the most violated open side, if any is violated by more than `noise`. The point comes
  /// both scaled and in the caller's units.
  std::optional<Side> most_violated(const Buffer<T>& scaled_x, const Buffer<T>& x, T noise) {
    violation_ = noise;
    worst_.reset();
    if (!lowest_.empty()) {
      Index j = 0;
      const auto beyond =
          (scaled_x.array() - highest_.array()).max(lowest_.array() - scaled_x.array());
      if (beyond.maxCoeff(&j) > noise) consider(Kind::bound, j, x[j]);
    }
    if (rows_.empty()) return worst_;
    const Index best = copies_.price(scaled_x);
    const float blur = float_slack * static_cast<float>(norm(scaled_x));
    if (!(copies_.excess()[best] >= -blur)) return worst_;
    consider(Kind::row, best, dot_row(source_row(rows_[best]), n_, x.data()));
    if (!worst_) consider_rows_above(-blur, x);
    return worst_;
  }

  /// Of the side that `most_violated` found.
  T violation() const { return violation_; }

 private:
  const T* source_row(Index row) { return model_.source().row(row, scratch_.data()); }

  const T* entries_of(const Side& side) {
    return side.kind == Kind::row ? source_row(side.index) : model_.equality_row(side.index);
  }

  /// `value` is the variable, or the row's product with x, in the caller's units.
  void consider(Kind kind, Index position, T value) {
    for (const bool upper : {true, false}) {
      const Side candidate = side(kind, position, upper);
      const T amount = candidate.factor * value - candidate.limit;
      if (!(amount > violation_)) continue;
      violation_ = amount;
      worst_ = candidate;
    }
  }

  /// Looks exactly at the rows that float cannot judge. At a degenerate point they are many.
  void consider_rows_above(float rough_excess, const Buffer<T>& x) {
    for (Index place = 0; place < size(); ++place) {
      if (!(copies_.excess()[place] >= rough_excess)) continue;
      const T value = dot_row(source_row(rows_[place]), n_, x.data());
      const T slack =
          limits_at(model_.problem.h_lower, model_.problem.h, rows_[place]).slack(value);
      if (-slack * copies_.scale(place) > violation_) consider(Kind::row, place, value);
    }
  }

  void load_limits(Index first) {
    for (Index place = first; place < size(); ++place) open_row(place);
  }

  void open_row(Index place) {
    copies_.limit(place, limits_at(model_.problem.h_lower, model_.problem.h, rows_[place]));
  }

  void open_bound(Index j) {
    const Limits<T> limits = variable_limits(model_.problem, j);
    lowest_[j] = limits.lower / model_.column_scale[j];
    highest_[j] = limits.upper / model_.column_scale[j];
  }

  const Model<T>& model_;
  Index n_;
  RowSet members_;
  Buffer<Index> rows_;
  RowTiles<T> copies_;
  Buffer<T> lowest_;  // The bounds on x̂; empty if there are none.
  Buffer<T> highest_;
  std::optional<Side> worst_;
  T violation_ = 0;
  Buffer<T> scratch_;
};

}  // namespace tallqp::detail
