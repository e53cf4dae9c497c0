// Finds the variables that only stand for a norm. A modelling layer writes one, t, for each, with
// the cone ‖y‖ ≤ t, or for a square ‖(1 − t, 2y)‖ ≤ 1 + t.
#pragma once

#include <cstdint>

#include "tallqp/model/model.hpp"

namespace tallqp::detail {

/// It is in one cone's c, and in no equality. It is in no F, or alone in one row of the same
/// cone's, which is then *rotated*.
struct NormVariable {
  enum class Use : std::uint8_t {
    limited,     // One side keeps it down, and it has no cost.
    squared,     // Its cost is a square, and nothing keeps it down.
    whole_cost,  // The same for a linear cost, and no other variable has any.
    parabolic,   // The same for a linear cost in a rotated cone.
  };

  Index variable;
  Index cone;
  double in_cone;      // Its entry in c.
  Index tail = 0;      // That row of a rotated cone,
  double in_tail = 0;  // and its entry there, which is as large as that in c.
  Use use = Use::limited;
  Index row = -1;  // That of the side; -1 for its own bound.
  double in_row = 1;
  double side = 0;

  /// Of a rotated cone: the sum or the difference of its two slacks that does not depend on the
  /// variable.
  double width(const Cone<double>& own) const {
    return own.side(0) + in_tail / in_cone * own.side(tail);
  }
};

/// The problem has only hard rows.
class NormVariables {
 public:
  NormVariables(const Model<double>& model, const Watch& watch)
      : is_spent(model.m(), false), model_(model), notes_(model.n()) {
    look_at_cones(watch);
    look_at_rows(watch);
    const Problem<double>& problem = model.problem;
    const bool has_one_cost =
        model.hessian.is_zero() && count_nonzero(problem.q.data(), model.n()) == 1;
    RowRoom<double> room;
    for (Index j = 0; j < model.n(); ++j) {
      Note& note = notes_[j];
      if (note.own.cone < 0) continue;
      note_sides(note, -1, 1, variable_limits(problem, j), true);
      if (note.is_ruled_out || !find_use(note, has_one_cost)) continue;

      // Any other such variable in its cone or its row has to stay, as this one is stated by it.
      rule_out(model.cone(note.own.cone).row(0, room));
      if (note.own.row >= 0) rule_out(model.row(note.own.row, room));
      if (note.own.row >= 0) is_spent[note.own.row] = true;
      for (Index k = note.last_idle; k >= 0; k = idle_[k].before) is_spent[idle_[k].row] = true;
      found.push_back(note.own);
    }
  }

  Buffer<NormVariable> found;  // In order.
  Buffer<bool> is_spent;       // For each row of G, whether it goes with them.

 private:
  struct Note {
    NormVariable own{-1, -1, 0};
    bool is_alone = false;  // In its c.
    bool is_ruled_out = false;
    Index limits = 0;
    Index last_idle = -1;
  };

  /// A row that says no more than that a norm is not negative.
  struct Idle {
    Index row;
    Index before;  // Of the same variable.
  };

  void look_at_cones(const Watch& watch) {
    RowRoom<double> room;
    for (Index number = 0; number < model_.cones(); ++number) {
      watch.poll_at(number);
      const RowView<double> c = model_.cone(number).row(0, room);
      const bool is_alone = c.nonzeros() == 1;
      c.for_each([&](Index j, double entry) {
        if (entry == 0) return;
        notes_[j].is_ruled_out |= notes_[j].own.cone >= 0 || !std::isfinite(entry);
        notes_[j].own = {j, number, entry};
        notes_[j].is_alone = is_alone;
      });
    }
    for (Index number = 0; number < model_.cones(); ++number) {
      const Cone<double> cone = model_.cone(number);
      for (Index k = 1; k < cone.size(); ++k) {
        watch.poll_at(number + k);
        const RowView<double> row = cone.row(k, room);
        row.for_each([&](Index j, double entry) {
          Note& note = notes_[j];
          if (entry == 0 || note.own.cone < 0 || note.is_ruled_out) return;
          note.is_ruled_out = note.own.cone != number || std::exchange(note.own.tail, k) > 0 ||
                              !note.is_alone || std::abs(entry) != std::abs(note.own.in_cone) ||
                              row.nonzeros() > 1;
          note.own.in_tail = entry;
        });
      }
    }
  }

  void look_at_rows(const Watch& watch) {
    RowRoom<double> room;
    for (Index i = 0; i < model_.m() + model_.p(); ++i) {
      watch.poll_at(i);
      const RowView<double> row = model_.row(i, room);
      if (i >= model_.m()) {
        rule_out(row);
        continue;
      }
      row.require_finite("G", i);
      row.for_each([&](Index j, double entry) {
        if (entry != 0 && notes_[j].own.cone >= 0 && !notes_[j].is_ruled_out)
          note_sides(notes_[j], i, entry, model_.limits(i),
                     row.count == 1 || (row.columns == nullptr && row.nonzeros() == 1));
      });
    }
  }

  void rule_out(RowView<double> row) {
    row.for_each([&](Index j, double entry) { notes_[j].is_ruled_out |= entry != 0; });
  }

  void note_sides(Note& note, Index row, double entry, const Limits<double>& limits,
                  bool is_bound) {
    NormVariable& own = note.own;
    const double rising = entry * own.in_cone;
    if (std::isfinite(limits.side(rising))) {
      ++note.limits;
      own.row = row;
      own.in_row = entry;
      own.side = limits.side(rising);
    }
    if (!std::isfinite(limits.side(-rising))) return;
    const double floor = limits.side(-rising) / entry;
    const Cone<double> cone = model_.cone(own.cone);
    const double least_norm =
        own.tail == 0 ? 0 : std::abs(own.in_tail * floor - cone.side(own.tail));
    note.is_ruled_out |=
        !is_bound || !note.is_alone || own.in_cone * floor + cone.side(0) > least_norm;
    if (row < 0) return;
    idle_.push_back({row, note.last_idle});
    note.last_idle = idle_.size() - 1;
  }

  bool find_use(Note& note, bool has_one_cost) const {
    NormVariable& own = note.own;
    const Index j = own.variable;
    if (own.tail > 0 && !(own.width(model_.cone(own.cone)) > 0)) return false;
    const double slope = model_.problem.q[j];
    const double curvature = model_.hessian.diagonal()[j];
    if (!model_.hessian.is_diagonal() &&
        model_.hessian.row(j).nonzeros() > (curvature != 0 ? 1 : 0))
      return false;
    if (slope == 0 && curvature == 0) {
      const double shift = own.in_cone / own.in_row * own.side;
      return note.limits == 1 && std::abs(shift) < absent_side<double>;
    }
    if (note.limits > 0 || !note.is_alone) return false;
    if (own.tail > 0) {
      own.use = NormVariable::Use::parabolic;
      return curvature == 0 && slope * own.in_cone > 0;
    }
    own.use = curvature != 0 ? NormVariable::Use::squared : NormVariable::Use::whole_cost;
    return curvature != 0 ? curvature > 0 && slope == 0 && model_.cone(own.cone).side(0) == 0
                          : has_one_cost && slope * own.in_cone > 0;
  }

  const Model<double>& model_;
  Buffer<Note> notes_;
  Buffer<Idle> idle_;
};

}  // namespace tallqp::detail
