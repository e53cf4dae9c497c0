// What a method iterates on: a cost, the bounds, the equalities, some rows of G, and some cones.
//
// Each is a "side" c'x̂ ≤ limit with a unit normal c, ordered as equalities, the rows of cones, hard
// sides, soft sides. A cone's rows share a scale, and the longest is a unit row.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "tallqp/finders/row_finder.hpp"
#include "tallqp/model/candidate.hpp"
#include "tallqp/model/model.hpp"
#include "tallqp/rows/sample.hpp"
#include "tallqp/working_set/held_cones.hpp"
#include "tallqp/working_set/held_rows.hpp"
#include "tallqp/working_set/soft_slack.hpp"

namespace tallqp::detail {

template <class T>
class WorkingSet {
 public:
  enum Kind : std::uint8_t { equality, conic, hard, soft, absent };

  /// A variable, a row of A, or after those a row of G or of a cone. That has the cone's number.
  struct Slot {
    Index index;
    T scale;
    // For the upper side or the equality, then for the lower side.
    std::array<T, 2> limits;
    std::array<Kind, 2> kinds;
    std::array<Index, 2> sides;  // -1 if absent.
  };

  WorkingSet(const Model<T>& model, Workers& workers)
      : model_(model),
        workers_(workers),
        n_(model.n()),
        rows_(n_, model.is_dense, workers),
        cones_(model, workers.watch()) {
    members_.clear(model.m());
    for (Index j = 0; j < n_; ++j) {
      add_slot(j, 1 / model.column_scale[j], variable_limits(model.problem, j));
    }
    RowRoom<T> room;
    for (Index i = 0; i < model.p(); ++i) {
      const RowView<T> row = rows_.push_back(model.row(model.m() + i, room));
      append(i, row, scaled_norm(row, model.column_scale.data()),
             {model.problem.b[i], model.problem.b[i]});
    }
  }

  // Changing the rows: any calls of these, then `rebuild`.

  void add(Index row) {
    if (members_.contains(row)) return;
    members_.insert(row);
    ++changes_;
    const RowView<T> entries = !model_.is_dense && model_.is_head(row)
                                   ? push_back_head(row)
                                   : rows_.push_back(model_.source(), row);
    append(row, entries, model_.length_of(row, entries), row_limits(model_.problem, row));
  }

  void add_cone(Index number) {
    if (cones_.members.contains(number)) return;
    ++changes_;
    cones_.add(number, rows_, [&](T side, T length) {
      slots_.push_back({number, 1 / length, {side, 0}, {conic, absent}, {-1, -1}});
      ++cone_rows_;
    });
  }

  void add_every_cone() {
    for (Index number = 0; number < model_.cones(); ++number) {
      workers_.watch().poll_at(number);
      add_cone(number);
    }
  }

  /// Also rebuilds.
  void admit(const Buffer<NearRow<T>>& rows) {
    for (const NearRow<T>& near : rows) add(near.row);
    rebuild();
  }

  /// Admits some of the rows whose slacks at a scaled x are below `threshold`. True if there are
  /// any.
  bool admit_below(RowFinder<T>& finder, const Buffer<T>& x, T threshold) {
    const Index quota = RowSample<T>::usual_count(n_);
    if (holds_every_row() || finder.find(model_.unscaled(x), threshold, quota, &members_).empty())
      return false;
    admit(finder.found());
    return true;
  }

  /// Lets the products skip zeros, if the rows turn out to be sparse.
  void compress_rows() {
    if (model_.is_separable() && model_.cones() == 0) rows_.compress();
  }

  /// Also rebuilds.
  void add_every_row() {
    for (Index row = 0; row < model_.m() && !holds_every_row(); ++row) {
      workers_.watch().poll_at(row);
      add(row);
    }
    rebuild();
  }

  /// With the heads, which are of no use without all their members, and with the other rows too
  /// if those are fewer. Also rebuilds.
  void add_every_soft_row() {
    for (Index row = 0; row < model_.m(); ++row) {
      workers_.watch().poll_at(row);
      if (row_limits(model_.problem, row).soft() || !model_.stands_alone(row)) add(row);
    }
    2 * rows() > model_.m() ? add_every_row() : rebuild();
  }

  /// Drops the rows of G, and the cones, for whose slots `keep` is false.
  template <class Predicate>
  void retain(const Predicate& keep) {
    restore_normals();
    kept_.clear();
    for (Index k = n_; k < slots_.size(); ++k) {
      if (k < first_row_slot() || keep(slots_[k])) {
        slots_[n_ + kept_.size()] = slots_[k];
        kept_.push_back(k - n_);
      } else if (slots_[k].kinds[0] == conic) {
        cones_.members.erase(slots_[k].index);
        --cone_rows_;
      } else {
        members_.erase(slots_[k].index);
      }
    }
    changes_ += slots_.size() - n_ - kept_.size();
    slots_.resize(n_ + kept_.size());
    rows_.retain(kept_);
  }

  /// Numbers the sides anew. `origin` then maps each pair to its old number.
  void rebuild() {
    const Index old_sides = sides();
    const Index old_soft = first_soft_;
    restore_normals();
    std::array<Index, 4> next{};
    for_each_side([&](Index, std::size_t, std::size_t kind) { ++next[kind]; });
    equalities_ = next[equality];
    first_soft_ = first_inequality() + next[hard];
    const Index count = first_soft_ + next[soft];
    next = {0, equalities_, first_inequality(), first_soft_};
    slot_.resize(count);
    factor_.resize(count);
    limit_.resize(count);
    origin_.resize(count);
    for_each_side([&](Index k, std::size_t end, std::size_t kind) {
      Slot& slot = slots_[k];
      const Index j = next[kind]++;
      origin_[j] = std::exchange(slot.sides[end], j);
      slot_[j] = k;
      factor_[j] = end == 0 ? slot.scale : -slot.scale;
      limit_[j] = factor_[j] * slot.limits[end];
    });
    list_cones();
    price_soft_slacks(old_sides, old_soft);
  }

  /// Reorders a vector over the pairs after `rebuild`; new pairs get `fill`.
  void carry_over(Buffer<T>& values, T fill) const {
    carried_.resize(pairs());
    for (Index j = 0; j < pairs(); ++j) carried_[j] = origin_[j] < 0 ? fill : values[origin_[j]];
    values.assign(carried_.data(), pairs());
  }

  bool is_new(Index side) const { return origin_[side] < 0; }

  const Model<T>& model() const { return model_; }

  Index equalities() const { return equalities_; }
  /// From here on, each slack and each multiplier is positive by itself.
  Index first_inequality() const { return equalities_ + cone_rows_; }
  Index first_soft() const { return first_soft_; }
  Index sides() const { return slot_.size(); }

  /// Each soft slack has a complementary pair too. Those follow the sides', and the soft sides'
  /// first slacks come first, in order.
  Index pairs() const { return sides() + soft_slacks_.size(); }
  /// How many products s·z there are. A cone has one.
  Index degree() const { return pairs() - first_inequality() + cones().size(); }
  Index barrier_free_slacks() const { return barrier_free_slacks_; }
  bool has_curved_soft_slacks() const { return has_curved_soft_slacks_; }
  Index partner(Index soft_side) const { return soft_side - first_soft_ + sides(); }
  const Buffer<SoftSlack<T>>& soft_slacks() const { return soft_slacks_; }
  const SoftSlack<T>& soft_slack_of(Index soft_side) const {
    return soft_slacks_[soft_side - first_soft_];
  }

  /// Of a soft side's cost at the violation t, for the multipliers z.
  T slope(Index soft_side, T t, const Buffer<T>& z) const {
    return std::min(soft_slack_of(soft_side).marginal_cost(t, z), soft_slack_of(soft_side).cap);
  }

  /// The sides of the rows that have members, in order.
  const Buffer<Index>& heads() const { return heads_; }

  /// Gives a side another normal for the products here, until `restore_normals`. That is no change
  /// to the set itself.
  void replace_normal(Index side, const Buffer<T>& normal) const {
    carried_ = normal.array() / (factor_[side] * model_.column_scale.array());
    rows_.substitute(slot_[side] - n_, carried_.data());
  }

  /// The same for a cone's sides, which turn to its axes. Cones turn after all other changes.
  void turn_normals(const HeldCone& cone, const Reflection<T>* axes) const {
    rows_.turn(slot_[cone.first] - n_, cone.size, axes);
  }

  void restore_normals() const { rows_.restore(); }

  const Buffer<HeldCone>& cones() const { return cones_.list; }
  const RowSet& cone_members() const { return cones_.members; }
  bool holds_every_cone() const { return cones().size() == model_.cones(); }

  Index rows() const { return slots_.size() - first_row_slot() - cone_rows_; }
  bool holds_every_row() const { return rows() == model_.m(); }
  /// How many rows have joined or left so far.
  Index changes() const { return changes_; }
  /// Those of a sparse model, for the slots after the variables.
  const CompressedRows<T>& listed_rows() const { return rows_.listed(); }
  const RowSet& members() const { return members_; }
  Index first_row_slot() const { return n_ + model_.p(); }
  const Buffer<Slot>& slots() const { return slots_; }
  Index slot_of(Index side) const { return slot_[side]; }
  bool is_bound(Index side) const { return slot_[side] < n_; }

  /// A side's normal is this times its unscaled row, times the column scales.
  T factor(Index side) const { return factor_[side]; }
  const Buffer<T>& limits() const { return limit_; }
  /// The value that a side's variable, or unit row, has on it.
  T bound(Index side) const { return factor_[side] > 0 ? limit_[side] : -limit_[side]; }

  void normal(Index side, T* out) const {
    const Index k = slot_[side];
    const T factor = factor_[side];
    if (k < n_) {
      std::fill_n(out, n_, T(0));
      out[k] = factor > 0 ? 1 : -1;
      return;
    }
    if (!model_.is_dense) std::fill_n(out, n_, T(0));
    rows_[k - n_].for_each(
        [&](Index j, T entry) { out[j] = factor * entry * model_.column_scale[j]; });
  }

  /// c'x̂ for one side, from x in the caller's units.
  T value(Index side, const Buffer<T>& unscaled_x) const {
    const Index k = slot_[side];
    return factor_[side] * (k < n_ ? unscaled_x[k] : dot_row(rows_[k - n_], unscaled_x.data()));
  }

  /// out = Cx̂, an entry a side.
  void multiply(const Buffer<T>& x, Buffer<T>& out) const {
    TALLQP_ASSERT(x.size() == n_);
    values_.resize(slots_.size());
    values_.range(0, n_) = x.array() * model_.column_scale.array();
    rows_.multiply(values_.data(), values_.data() + n_);
    out.resize(sides());
    for (Index j = 0; j < sides(); ++j) out[j] = factor_[j] * values_[slot_[j]];
  }

  /// limit − c'x̂ for each side; zero for equalities.
  void slacks(const Buffer<T>& x, Buffer<T>& out) const {
    multiply(x, out);
    out.array() = limit_.array() - out.array();
    out.range(0, equalities_) = 0;
  }

  /// Sets the equalities' right-hand sides in a system that is solved for new multipliers, rather
  /// than for their change from `z`.
  void equality_gaps(const Buffer<T>& x, const Buffer<T>& z, T weight, Buffer<T>& gaps) const {
    model_.unscale(x, carried_);
    for (Index j = 0; j < equalities_; ++j)
      gaps[j] = limit_[j] - value(j, carried_) - z[j] / weight;
  }

  /// out = C'u, for the first `sides()` entries of u.
  void multiply_transposed(const Buffer<T>& u, Buffer<T>& out) const {
    values_.assign(slots_.size(), T(0));
    for (Index j = 0; j < sides(); ++j) values_[slot_[j]] += factor_[j] * u[j];
    out = values_.range(0, n_);
    rows_.add_weighted(values_.data() + n_, out);
    out.array() *= model_.column_scale.array();
  }

  /// The point in the model's units, from a scaled one and a scaled multiplier for each side.
  /// The multipliers of a long cone take a pass over it, and are left out unless it `is_offered`.
  void describe(const Buffer<T>& x, const Buffer<T>& z, Candidate<T>& point,
                bool is_offered = true) const {
    TALLQP_ASSERT(z.size() >= sides());
    point.set_zero(model_);
    model_.unscale(x, point.x);
    const T unit = 1 / model_.cost_scale;
    for (const HeldCone& cone : cones()) {
      if (z[cone.first] != 0 && (is_offered || !cones_.is_short(cone.number)))
        cones_.describe(cone, &z[cone.first], factor_[cone.first] * unit, point);
    }
    for (Index k = 0; k < slots_.size(); ++k) {
      const Slot& slot = slots_[k];
      if (slot.kinds[0] == conic) continue;
      const T upper = slot.sides[0] < 0 ? 0 : z[slot.sides[0]];
      const T lower = slot.sides[1] < 0 ? 0 : z[slot.sides[1]];
      const T multiplier = (upper - lower) * slot.scale * unit;
      if (k >= first_row_slot()) {
        point.add_row(slot.index, multiplier);
      } else {
        (k < n_ ? point.z_box : point.y)[slot.index] = multiplier;
      }
    }
  }

  /// The reverse of `describe` for the multipliers, if the point's rows were the first to be added,
  /// and its cones the first cones. A long cone gets its λ alone.
  void scale_multipliers(const Candidate<T>& point, Buffer<T>& z) const {
    z.resize(sides());
    for (Index j = 0; j < sides(); ++j) {
      const Index k = slot_[j];
      const Index listed = k - first_row_slot();
      T multiplier = 0;
      if (listed < 0) {
        multiplier = k < n_ ? point.z_box[k] : point.y[k - n_];
      } else if (listed < point.z.size()) {
        multiplier = point.z[listed];
      }
      multiplier *= model_.cost_scale / factor_[j];
      z[j] = j < equalities_ ? multiplier : std::max(multiplier, T(0));
    }
    z.range(equalities_, first_inequality()) = 0;
    const HeldCone* held = cones().begin();
    point.for_each_cone(model_, [&](const Cone<T>& cone, Index first) {
      for (Index j = 0; j < (held->size == cone.size() ? cone.size() : 1); ++j)
        z[held->first + j] = point.cone_z[first + j] * model_.cost_scale / factor_[held->first];
      ++held;
    });
  }

  /// Splits C'WC into its diagonal from the bounds and the rows that have any weight.
  void weigh(const Buffer<T>& weights, Buffer<T>& diagonal, WeightedRows<T>& rows) const {
    rows_.select_nonzero(row_factors(weights, diagonal), rows);
  }

  /// The same, with the rows' part added to a matrix.
  template <class Stored>
  void weigh(const Buffer<T>& weights, Buffer<T>& diagonal, WeightedGram<Stored>& gram,
             Symmetric<Stored>& matrix) const {
    rows_.add_gram(row_factors(weights, diagonal), model_.column_scale.data(), gram, matrix);
  }

  /// How many rows have a side of some weight.
  Index rows_with(const Buffer<T>& weights) const {
    return std::count_if(slots_.begin() + n_, slots_.end(), [&](const auto& slot) {
      return std::any_of(slot.sides.begin(), slot.sides.end(),
                         [&](Index side) { return side >= 0 && weights[side] != 0; });
    });
  }

 private:
  /// On the central path s/z is about μ over the square of the price, and has to be finite.
  static constexpr T least_price = by_precision<T>(1e-100, 1e-12);

  const T* row_factors(const Buffer<T>& weights, Buffer<T>& diagonal) const {
    values_.assign(slots_.size(), T(0));
    for (Index j = 0; j < sides(); ++j) values_[slot_[j]] += weights[j];
    diagonal = values_.range(0, n_);
    values_.range(n_, slots_.size()) = values_.range(n_, slots_.size()).sqrt();
    for (Index k = n_; k < slots_.size(); ++k) values_[k] *= slots_[k].scale;
    return values_.data() + n_;
  }

  void add_slot(Index index, T scale, const Limits<T>& limits) {
    const auto kind = [](T side, const Loss<T>& price) {
      return std::abs(side) == infinity<T> ? absent : price.soft() ? soft : hard;
    };
    std::array<Kind, 2> kinds = {kind(limits.upper, limits.above),
                                 kind(limits.lower, limits.below)};
    if (limits.fixed()) kinds = {equality, absent};
    slots_.push_back({index, scale, {limits.upper, limits.lower}, kinds, {-1, -1}});
  }

  /// With a place for each column of its members, which `replace_normal` needs.
  RowView<T> push_back_head(Index head) {
    RowRoom<T> room;
    Buffer<bool> is_used(n_, false);
    for (Index i = model_.budgets[model_.budget_of(head)].first; i <= head; ++i)
      model_.row(i, room).for_each([&](Index j, T entry) { is_used[j] |= entry != 0; });
    carried_.resize(n_);
    const T* own = model_.dense_row(head, carried_.data());
    room = {};
    for (Index j = 0; j < n_; ++j) {
      if (!is_used[j] && j > 0) continue;  // Without columns a row would pass for dense.
      room.columns.push_back(std::int32_t(j));
      room.values.push_back(own[j]);
    }
    return rows_.push_back({room.values.data(), room.values.size(), room.columns.data()});
  }

  void append(Index index, RowView<T> entries, T length, Limits<T> limits) {
    if (!std::isfinite(length)) entries.require_finite("G", index);
    if (length == 0) {
      // Only a violated side of a zero row says anything. Its violation sets its scale.
      length = zero_row_holds(limits) ? 1 : -limits.slack(0);
      if (zero_row_holds(limits)) limits = {};
    }
    add_slot(index, 1 / length, limits);
  }

  /// Calls `visit(slot, end, kind)`.
  template <class Visitor>
  void for_each_side(const Visitor& visit) const {
    for (Index k = 0; k < slots_.size(); ++k) {
      for (std::size_t end = 0; end < 2; ++end) {
        if (slots_[k].kinds[end] != absent) visit(k, end, slots_[k].kinds[end]);
      }
    }
  }

  void list_cones() {
    Buffer<HeldCone>& list = cones_.list;
    list.clear();
    for (Index j = equalities_; j < first_inequality(); ++j) {
      if (list.empty() || list.back().number != row_of(j)) list.push_back({row_of(j), j, 0});
      ++list.back().size;
    }
  }

  void list_heads() {
    heads_.clear();
    for (Index k = first_row_slot(); k < slots_.size() && !model_.is_separable(); ++k) {
      if (slots_[k].kinds[0] != conic && model_.is_head(slots_[k].index) && slots_[k].sides[0] >= 0)
        heads_.push_back(slots_[k].sides[0]);
    }
    std::sort(heads_.begin(), heads_.end(),
              [&](Index a, Index b) { return row_of(a) < row_of(b); });
  }

  Index row_of(Index side) const { return slots_[slot_[side]].index; }

  /// The side of a member's head; -1 for another row, or if the head has none.
  Index find_head(Index row) const {
    if (!model_.is_member(row)) return -1;
    const Index* next = std::partition_point(heads_.begin(), heads_.end(),
                                             [&](Index side) { return row_of(side) < row; });
    return next != heads_.end() && row_of(*next) == model_.head_of(row) ? *next : -1;
  }

  void price_soft_slacks(Index old_sides, Index old_soft) {
    list_heads();
    barrier_free_slacks_ = 0;
    has_curved_soft_slacks_ = false;
    soft_slacks_.swap(old_soft_slacks_);
    soft_slacks_.resize(sides() - first_soft_);
    origin_.resize(pairs());
    for (Index j = first_soft_; j < sides(); ++j) {
      const Slot& slot = slots_[slot_[j]];
      const Loss<T> price =
          row_limits(model_.problem, slot.index).loss(factor_[j]).times(1 / slot.scale);
      const Index old = origin_[j] < 0 ? -1 : origin_[j] - old_soft;
      origin_[partner(j)] = old < 0 ? -1 : old_sides + old;
      SoftSlack<T> soft_slack{price.times(model_.cost_scale), j, -1, find_head(slot.index)};
      soft_slack.quadratic /= slot.scale;
      if (soft_slack.is_member()) soft_slack.linear = price.linear * factor_[soft_slack.head];
      T& leading = price.quadratic > 0 ? soft_slack.quadratic : soft_slack.linear;
      leading = std::max(leading, least_price);
      if (price.cap < infinity<T>) {
        soft_slack.cap = std::max(soft_slack.cap, least_price);
        soft_slack.second = soft_slacks_.size();
        soft_slacks_.push_back({{soft_slack.cap}, j});
        origin_.push_back(old < 0 ? -1 : old_sides + old_soft_slacks_[old].second);
      }
      soft_slacks_[j - first_soft_] = soft_slack;
      barrier_free_slacks_ += soft_slack.needs_no_barrier() ? 1 : 0;
      has_curved_soft_slacks_ = has_curved_soft_slacks_ || soft_slack.quadratic > 0;
    }
  }

  const Model<T>& model_;
  Workers& workers_;
  Index n_;

  Buffer<Slot> slots_;
  mutable HeldRows<T> rows_;  // For the slots after the variables.
  HeldCones<T> cones_;
  Index cone_rows_ = 0;
  RowSet members_;
  Buffer<Index> kept_;
  Index changes_ = 0;

  Index equalities_ = 0;
  Index first_soft_ = 0;
  Buffer<Index> slot_;
  Buffer<T> factor_;
  Buffer<T> limit_;
  Buffer<SoftSlack<T>> soft_slacks_;
  Buffer<SoftSlack<T>> old_soft_slacks_;
  Index barrier_free_slacks_ = 0;
  bool has_curved_soft_slacks_ = false;
  Buffer<Index> heads_;
  Buffer<Index> origin_;

  mutable Buffer<T> values_;

  mutable Buffer<T> carried_;
};

}  // namespace tallqp::detail
