// A sparse problem while it is being reduced. Each row and each variable holds a convex function of
// its value. The problem is to minimise those of the objective, within the budgets on the others.
//
// Functions and a row's set of entries are never overwritten, so the way back can refer to them.
#pragma once

#include <algorithm>
#include <cstdint>
#include <limits>
#include <optional>
#include <utility>
#include <vector>

#include "tallqp/model/model.hpp"
#include "tallqp/presolve/piecewise.hpp"
#include "tallqp/support/buffer.hpp"
#include "tallqp/support/watch.hpp"

namespace tallqp::detail {

/// The sum that a function counts in: the objective, or budget k as k + 1. A function that only
/// says where a value may lie fits any.
using TermId = std::int32_t;
inline constexpr TermId any_term = -1;
inline constexpr TermId objective_term = 0;

inline bool may_combine(TermId a, TermId b) { return a == b || std::min(a, b) == any_term; }

class Tableau {
 public:
  /// A variable in more rows belongs to no sample. A loss seldom has half as many pieces.
  static constexpr Index most_links = 32;

  /// Row i as i, and variable j as its complement.
  using Holder = Index;
  static Holder variable(Index j) { return -1 - j; }

  /// A function. Those of the given problem are negative, and take no room.
  using Handle = Index;

  enum class State : std::uint8_t {
    open,
    kept,  // No rule changes it. Such a row may still hand entries to its budget.
    gone,
  };

  /// Entries in the order of their columns.
  using Span = RowView<double>;

  struct Row {
    Span span;
    Handle function;
    std::uint32_t pattern;  // The sum of its columns, to tell most rows apart at a glance.
    TermId budget;          // The one that it heads, if it is positive.
    std::uint8_t age;       // How often it was rewritten.
    State state;
    bool is_sum;                          // Whether it was last seen with many open variables.
    mutable std::int32_t difference = 0;  // The place at which it last differed from a row.
  };

  struct Link {
    Index row;
    double coefficient;
  };

  /// Both outlive this.
  Tableau(const Model<double>& model, const Watch& watch)
      : given_(model), given_rows_(model.m() + model.p()), watch_(watch) {
    if (model.n() > std::numeric_limits<std::int32_t>::max() / 2)
      refuse<TooLarge>("too many variables");
    find_variables_in_cones();
    Buffer<Span> spans;
    load_variables(load_entries(spans));
    rows_.reserve(usual_growth * given_rows_);
    for (Index i = 0; i < given_rows_; ++i) {
      watch_.poll_at(i);
      add_row(spans[i], -1 - i, 0);
      if (spans[i].count == 0 || domain(-1 - i).empty()) rows_[i].state = State::kept;
    }
  }

  const Model<double>& given() const { return given_; }
  const Watch& watch() const { return watch_; }
  /// P keeps a negative entry, as it does those off its diagonal.
  double given_curvature(Index j) const { return std::max(given_.hessian.diagonal()[j], 0.0); }
  bool is_coupled(Index j) const {
    if (j >= given_.n() || given_.hessian.is_diagonal()) return false;
    const RowView<double> row = given_.hessian.row(j);
    return count_nonzero(row.values, row.count) > (given_.hessian.diagonal()[j] != 0 ? 1 : 0);
  }
  /// No rule looks into a cone, so its variables stay.
  bool is_in_cone(Index j) const { return j < is_in_cone_.size() && is_in_cone_[j]; }
  Index variables() const { return states_.size(); }
  Index rows() const { return rows_.size(); }
  Index entries() const { return entries_; }

  State state(Index j) const { return states_[j]; }
  void set_state(Index j, State state) { states_[j] = state; }
  Row& row(Index i) { return rows_[i]; }
  const Row& row(Index i) const { return rows_[i]; }

  Handle handle(Holder holder) const {
    return holder >= 0 ? rows_[holder].function : variables_[variable(holder)].function;
  }
  void assign(Holder holder, Handle function) {
    (holder >= 0 ? rows_[holder].function : variables_[variable(holder)].function) = function;
  }

  Piecewise function(Handle handle) const {
    if (handle >= 0) {
      const Stored& f = stored_[handle];
      return {pieces_.data() + f.first, f.count, f.end, f.anchor, f.value};
    }
    const Index j = -1 - handle - given_rows_;
    return j < 0 ? Piecewise::on(domain(handle))
                 : Piecewise::on(domain(handle), given_.problem.q[j], given_curvature(j));
  }

  TermId term(Handle handle) const {
    if (handle >= 0) return stored_[handle].term;
    const Index j = -1 - handle - given_rows_;
    return j >= 0 && (given_.problem.q[j] != 0 || given_curvature(j) != 0) ? objective_term
                                                                           : any_term;
  }

  /// The domain of a function, sooner than `function` gives it.
  Interval domain(Handle handle) const {
    if (handle >= 0) return {pieces_[stored_[handle].first].start, stored_[handle].end};
    const Index j = -1 - handle - given_rows_;
    const Problem<double>& problem = given_.problem;
    if (j < 0 && j >= -given_.p()) return {problem.b[j + given_.p()], problem.b[j + given_.p()]};
    const Limits<double> limits =
        j < 0 ? limits_at(problem.h_lower, problem.h, -1 - handle) : variable_limits(problem, j);
    return {limits.lower, limits.upper};
  }

  Piecewise function_of(Holder holder) const { return function(handle(holder)); }
  TermId term_of(Holder holder) const { return term(handle(holder)); }

  Handle store(const Piecewise& f, TermId term) {
    if (f.is_flat() && (term == objective_term || f.value() == 0)) term = any_term;
    stored_.push_back({pieces_.size(), f.size(), term, f.domain().upper, f.anchor(),
                       term == any_term ? 0 : f.value()});
    for (int k = 0; k < f.size(); ++k) pieces_.push_back(f[k]);
    return stored_.size() - 1;
  }

  /// The rows that an open variable is in.
  void list_links(Index j, Buffer<Link>& out) {
    Variable& own = variables_[j];
    out.clear();
    for (Index k = own.first; k < own.first + own.count; ++k) {
      if (rows_[links_[k].row].state != State::gone) out.push_back(links_[k]);
    }
    own.count = std::int32_t(out.size());
    std::copy(out.begin(), out.end(), links_.begin() + own.first);
  }

  /// Takes the entries for which `leaves(column, value)` out of a row.
  template <class Predicate>
  void remove_entries(Index i, const Predicate& leaves) {
    const Span old = rows_[i].span;
    rows_[i].span = write(old.count, [&](const auto& append) {
      old.for_each([&](Index j, double value) {
        if (!leaves(j, value)) return append(j, value);
        rows_[i].pattern -= std::uint32_t(j);
        unlink(j, i);
      });
    });
  }

  void remove_entry(Index i, Index j) {
    Row& row = rows_[i];
    // A sample's own variables come first or last, as a rule. Then nothing has to move.
    const Index skip = row.span.columns[0] == j ? 1 : 0;
    if (skip == 0 && row.span.columns[row.span.count - 1] != j)
      return remove_entries(i, [=](Index column, double) { return column == j; });
    row.span = {row.span.values + skip, row.span.count - 1, row.span.columns + skip};
    row.pattern -= std::uint32_t(j);
    unlink(j, i);
  }

  /// A new row a + factor·b, without column j. Entries that cancel are left out.
  Index add_row(Span a, double factor, Span b, Index j, Handle function, int age) {
    const auto next = [](const Span& span) {
      return span.count > 0 ? *span.columns : std::numeric_limits<std::int32_t>::max();
    };
    const auto take = [&](Span& span, std::int32_t column) {
      return next(span) == column ? (--span.count, ++span.columns, *span.values++) : 0;
    };
    const auto merge = [&](const auto& append) {
      while (a.count + b.count > 0) {
        const std::int32_t column = std::min(next(a), next(b));
        const double own = take(a, column);
        const double sum = sum_or_zero(own, factor * take(b, column));
        if (column != j && sum != 0) append(column, sum);
      }
    };
    return add_row(write(a.count + b.count, merge), function, age);
  }

  /// A new row on entries that no other row will change.
  Index add_row(Span span, Handle function, int age) {
    Row row{span, function, 0, 0, std::uint8_t(age), State::open, false};
    span.for_each([&, states = states_.data()](Index j, double value) {
      row.pattern += std::uint32_t(j);
      if (states[j] == State::open) link(j, {rows(), value});
    });
    rows_.push_back(row);
    return rows() - 1;
  }

  /// Makes a row the head of a budget, on entries of its own. With a `soft_slack`, it gets a new
  /// variable with that function and the coefficient -1.
  void make_head(Index i, TermId budget, std::optional<Handle> soft_slack) {
    rows_[i].span = write(rows_[i].span.count + 1, [&](const auto& append) {
      rows_[i].span.for_each(append);
      if (soft_slack) append(variables(), -1);
    });
    if (soft_slack) {
      variables_.push_back({0, 0, 0, *soft_slack});
      states_.push_back(State::kept);
    }
    rows_[i].state = State::kept;
    rows_[i].budget = budget;
  }

  /// Takes a variable out of a budget's head, which is too long to shift. It leaves a zero.
  void excuse(Index j, Index head) {
    const Span span = rows_[head].span;
    const Index k = std::lower_bound(span.columns, span.columns + span.count, j) - span.columns;
    const_cast<double&>(span.values[k]) = 0;
    unlink(j, head);
  }

  /// The ρ with b = ρ·a apart from column j, or zero.
  double ratio(const Row& a, const Row& b, Index j = -1) const {
    if (a.pattern != b.pattern || a.span.count != b.span.count) return 0;
    double ratio = 0;
    const auto agrees = [&](Index k) {
      if (a.span.columns[k] != b.span.columns[k]) return false;
      if (a.span.columns[k] == j) return true;
      const double value = b.span.values[k];
      if (ratio == 0) ratio = value / a.span.values[k];
      return std::abs(value - ratio * a.span.values[k]) <= rounding<double> * std::abs(value);
    };
    // Each of their variables asks about the same two long rows. Where they differed last comes
    // second.
    for (Index k = 0; k < a.span.count; ++k) {
      if (!agrees(k)) {
        if (k > 1) b.difference = std::int32_t(k);
        return 0;
      }
      if (k == 0 && b.difference < a.span.count && !agrees(b.difference)) return 0;
    }
    return ratio;
  }

 private:
  static constexpr Index usual_growth = 3;  // Room for it saves copying.

  struct Variable {
    Index first;  // Of its links.
    std::int32_t count;
    std::int32_t room;
    Handle function;
  };

  struct Stored {
    Index first;
    std::int32_t count;
    TermId term;
    double end;
    double anchor;
    double value;
  };

  /// A span of the entries, up to `most`, that `fill(append)` passes to `append(column, value)`.
  template <class Fill>
  Span write(Index most, const Fill& fill) {
    if (most >= room_) {
      room_ = std::max(most, entries_ / 2) + 1;  // Blocks grow, and are never moved.
      auto& [columns, values] = blocks_.emplace_back();
      columns.resize(room_);
      values.resize(room_);
    }
    std::int32_t* columns = blocks_.back().first.end() - room_;
    double* values = blocks_.back().second.end() - room_;
    Index count = 0;
    fill([&](Index j, double value) {
      columns[count] = std::int32_t(j);
      values[count++] = value;
    });
    room_ -= count;
    entries_ += count;
    return {values, count, columns};
  }

  /// Rows stay where they lie, if they can. Returns how many entries each column has.
  Buffer<Index> load_entries(Buffer<Span>& spans) {
    Buffer<Index> counts(given_.n(), 0);
    RowRoom<double> room;
    std::vector<std::pair<Index, double>> sorted;
    for (Index i = 0; i < given_rows_; ++i) {
      Span span = given_.row(i, room);
      watch_.poll_at(i, span.count);
      bool is_tidy = true;
      Index last = -1;
      span.for_each([&, of_column = counts.data()](Index j, double value) {
        of_column[j] += value != 0 ? 1 : 0;
        is_tidy &= std::exchange(last, j) < j && value != 0 && std::isfinite(value);
      });
      if (!is_tidy) {
        span.require_finite("G", i);
        sorted.clear();
        span.for_each([&](Index j, double value) {
          if (value != 0) sorted.emplace_back(j, value);
        });
        std::sort(sorted.begin(), sorted.end());
        span = write(Index(sorted.size()), [&](const auto& append) {
          for (const auto& [j, value] : sorted) append(j, value);
        });
      } else if (span.columns == nullptr || span.columns == room.columns.data()) {
        span = write(span.count, [&](const auto& append) { span.for_each(append); });
      } else {
        entries_ += span.count;
      }
      spans.push_back(span);
    }
    return counts;
  }

  void find_variables_in_cones() {
    is_in_cone_.assign(given_.cones() > 0 ? given_.n() : 0, false);
    RowRoom<double> room;
    for (const Cones<double>& cones : given_.problem.cones) {
      for (const Rows<double>* rows : {&cones.F, &cones.c}) {
        for (Index i = 0; i < rows->rows(); ++i) {
          watch_.poll_at(i);
          rows->detail_source()->entries(i, room).for_each(
              [&](Index j, double entry) { is_in_cone_[j] |= entry != 0; });
        }
      }
    }
  }

  void load_variables(const Buffer<Index>& counts) {
    variables_.reserve(given_.n());
    Index start = 0;
    for (Index j = 0; j < given_.n(); ++j) {
      const Handle function = -1 - given_rows_ - j;
      const bool stays = counts[j] > most_links || domain(function).empty() ||
                         given_.hessian.diagonal()[j] < 0 || is_coupled(j) || is_in_cone(j);
      const auto room = std::int32_t(stays ? 0 : counts[j]);
      states_.push_back(stays ? State::kept : State::open);
      variables_.push_back({std::exchange(start, start + room), 0, room, function});
    }
    links_.reserve(usual_growth * start);
    stored_.reserve(usual_growth * start);
    pieces_.reserve(2 * usual_growth * start);
    links_.resize(start);
  }

  void link(Index j, Link link) {
    Variable& own = variables_[j];
    if (own.count == own.room) unlink(j, -1);
    if (own.count == most_links) return set_state(j, State::kept);
    if (own.count == own.room) {
      const Index old = std::exchange(own.first, links_.size());
      own.room = 2 * own.room + 1;
      links_.resize(own.first + own.room);
      std::copy_n(links_.begin() + old, own.count, links_.begin() + own.first);
    }
    links_[own.first + own.count++] = link;
  }

  /// Also forgets the rows that are gone.
  void unlink(Index j, Index i) {
    Variable& own = variables_[j];
    Link* first = links_.begin() + own.first;
    const auto is_stale = [&](const Link& link) {
      return link.row == i || rows_[link.row].state == State::gone;
    };
    own.count = std::int32_t(std::remove_if(first, first + own.count, is_stale) - first);
  }

  const Model<double>& given_;
  Index given_rows_;
  const Watch& watch_;
  Buffer<Row> rows_;
  std::vector<std::pair<Buffer<std::int32_t>, Buffer<double>>> blocks_;
  Index room_ = 0;  // In the last block.
  Index entries_ = 0;
  Buffer<Variable> variables_;
  Buffer<State> states_;
  Buffer<bool> is_in_cone_;
  Buffer<Link> links_;
  Buffer<Stored> stored_;
  Buffer<Piecewise::Piece> pieces_;
};

}  // namespace tallqp::detail
