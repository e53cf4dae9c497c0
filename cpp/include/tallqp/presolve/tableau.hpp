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

#include "tallqp/model/sparse_problem.hpp"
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

  struct Span {
    Index start;
    Index length;
  };

  struct Row {
    Span span;
    Handle function;
    std::uint32_t pattern;  // The sum of its columns, to tell most rows apart at a glance.
    TermId budget;          // The one that it heads, if it is positive.
    std::uint8_t age;       // How often it was rewritten.
    State state;
    bool is_sum;  // Whether it was last seen with many open variables.
  };

  struct Link {
    Index row;
    double coefficient;
  };

  /// Both outlive this.
  Tableau(const SparseProblem& problem, const Watch& watch)
      : given_(problem), watch_(watch), curvature_(problem.n(), 0.0) {
    if (problem.n() > std::numeric_limits<std::int32_t>::max() / 2)
      refuse<TooLarge>("too many variables");
    Buffer<Index> lengths(problem.rows(), 0);
    count_entries(lengths);
    problem.P.for_each([&](Index i, Index j, double value) {
      if (i == j) curvature_[j] = std::max(value, 0.0);  // P keeps the rest, as it does couplings.
      if (i == j ? value < 0 : value != 0) states_[i] = states_[j] = State::kept;
    });
    load_rows(lengths);
  }

  const SparseProblem& given() const { return given_; }
  const Watch& watch() const { return watch_; }
  double given_curvature(Index j) const { return curvature_[j]; }
  Index variables() const { return states_.size(); }
  Index rows() const { return rows_.size(); }
  Index entries() const { return values_.size(); }

  State state(Index j) const { return states_[j]; }
  void set_state(Index j, State state) { states_[j] = state; }
  Row& row(Index i) { return rows_[i]; }
  const Row& row(Index i) const { return rows_[i]; }
  const std::int32_t* columns(Span span) const { return columns_.data() + span.start; }
  const double* values(Span span) const { return values_.data() + span.start; }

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
    const Index j = -1 - handle - given_.rows();
    return j < 0 ? Piecewise::on(domain(handle))
                 : Piecewise::on(domain(handle), given_.q[j], curvature_[j]);
  }

  TermId term(Handle handle) const {
    if (handle >= 0) return stored_[handle].term;
    const Index j = -1 - handle - given_.rows();
    return j >= 0 && (given_.q[j] != 0 || curvature_[j] != 0) ? objective_term : any_term;
  }

  /// The domain of a function, sooner than `function` gives it.
  Interval domain(Handle handle) const {
    if (handle >= 0) return {pieces_[stored_[handle].first].start, stored_[handle].end};
    const Index j = -1 - handle - given_.rows();
    const Limits<double> limits = j < 0 ? given_.sides(-1 - handle) : given_.bounds(j);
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

  /// Takes the entries for which `leaves(column, value)` out of a row, and keeps them behind it.
  template <class Predicate>
  void remove_entries(Index i, const Predicate& leaves) {
    Row& row = rows_[i];
    Index next = row.span.start;
    for (Index k = next; k < row.span.start + row.span.length; ++k) {
      if (leaves(columns_[k], values_[k])) {
        row.pattern -= std::uint32_t(columns_[k]);
        unlink(columns_[k], i);
      } else {
        std::swap(columns_[next], columns_[k]);
        std::swap(values_[next++], values_[k]);
      }
    }
    row.span.length = next - row.span.start;
  }

  void remove_entry(Index i, Index j) {
    Row& row = rows_[i];
    // A sample's own variables come first or last, as a rule. Then nothing has to move.
    const bool is_first = columns_[row.span.start] == j;
    if (!is_first && columns_[row.span.start + row.span.length - 1] != j)
      return remove_entries(i, [=](Index column, double) { return column == j; });
    row.span = {row.span.start + (is_first ? 1 : 0), row.span.length - 1};
    row.pattern -= std::uint32_t(j);
    unlink(j, i);
  }

  /// A new row a + factor·b, without column j. Entries that cancel are left out.
  Index add_row(Span a, double factor, Span b, Index j, Handle function, int age) {
    const Index start = entries();
    Index end = start;
    columns_.resize(start + a.length + b.length);
    values_.resize(columns_.size());
    const auto next = [&](const Span& span) {
      return span.length > 0 ? columns_[span.start] : std::numeric_limits<std::int32_t>::max();
    };
    const auto take = [&](Span& span, std::int32_t column) {
      return next(span) == column ? (--span.length, values_[span.start++]) : 0;
    };
    while (a.length + b.length > 0) {
      const std::int32_t column = columns_[end] = std::min(next(a), next(b));
      const double own = take(a, column);
      values_[end] = sum_or_zero(own, factor * take(b, column));
      end += column != j && values_[end] != 0 ? 1 : 0;
    }
    columns_.resize(end);
    values_.resize(end);
    return add_row({start, end - start}, function, age);
  }

  /// A new row on entries that no other row will change.
  Index add_row(Span span, Handle function, int age) {
    Row row{span, function, 0, 0, std::uint8_t(age), State::open, false};
    const std::int32_t* own = columns(span);
    const State* states = states_.data();
    for (Index k = 0; k < span.length; ++k) {
      row.pattern += std::uint32_t(own[k]);
      if (states[own[k]] == State::open) link(own[k], {rows(), values(span)[k]});
    }
    rows_.push_back(row);
    return rows() - 1;
  }

  /// Makes a row the head of a budget, on entries of its own. With a `soft_slack`, it gets a new
  /// variable with that function and the coefficient -1.
  void make_head(Index i, TermId budget, std::optional<Handle> soft_slack) {
    Span& span = rows_[i].span;
    const Index start = entries();
    for (Index k = span.start; k < span.start + span.length; ++k) {
      columns_.push_back(columns_[k]);
      values_.push_back(values_[k]);
    }
    if (soft_slack) {
      columns_.push_back(std::int32_t(variables()));
      values_.push_back(-1);
      variables_.push_back({0, 0, 0, *soft_slack});
      states_.push_back(State::kept);
    }
    span = {start, entries() - start};
    rows_[i].state = State::kept;
    rows_[i].budget = budget;
  }

  /// Takes a variable out of a budget's head, which is too long to shift. It leaves a zero.
  void excuse(Index j, Index head) {
    const Span span = rows_[head].span;
    values_[std::lower_bound(columns(span), columns(span) + span.length, j) - columns_.data()] = 0;
    unlink(j, head);
  }

  /// The ρ with b = ρ·a apart from column j, or zero.
  double ratio(const Row& a, const Row& b, Index j = -1) const {
    if (a.pattern != b.pattern || a.span.length != b.span.length) return 0;
    double ratio = 0;
    for (Index k = 0; k < a.span.length; ++k) {
      if (columns(a.span)[k] != columns(b.span)[k]) return 0;
      if (columns(a.span)[k] == j) continue;
      const double value = values(b.span)[k];
      if (ratio == 0) ratio = value / values(a.span)[k];
      if (!(std::abs(value - ratio * values(a.span)[k]) <= rounding<double> * std::abs(value)))
        return 0;
    }
    return ratio;
  }

  double product(Span span, const double* x) const {
    double sum = 0;
    for (Index k = 0; k < span.length; ++k) sum += values(span)[k] * x[columns(span)[k]];
    return sum;
  }

  /// The sum of that product's magnitudes.
  double terms(Span span, const double* x) const {
    double sum = 0;
    for (Index k = 0; k < span.length; ++k) sum += std::abs(values(span)[k] * x[columns(span)[k]]);
    return sum;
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

  void count_entries(Buffer<Index>& lengths) {
    Buffer<Index> counts(given_.n(), 0);
    for (const auto& [matrix, first] :
         {std::pair{&given_.G, Index(0)}, {&given_.A, given_.G.rows}}) {
      Index* of_outer = matrix->by_rows ? lengths.data() + first : counts.data();
      Index* of_inner = matrix->by_rows ? counts.data() : lengths.data() + first;
      matrix->for_each_run([&](Index outer, const auto& entries) {
        watch_.poll_at(outer);
        Index own = 0;
        entries([&](Index inner, double value) {
          own += value != 0 ? 1 : 0;
          of_inner[inner] += value != 0 ? 1 : 0;
        });
        of_outer[outer] += own;
      });
    }
    variables_.reserve(given_.n());
    Index start = 0;
    for (Index j = 0; j < given_.n(); ++j) {
      const Limits<double> bounds = given_.bounds(j);
      const bool stays = counts[j] > most_links || bounds.lower > bounds.upper;
      const auto room = std::int32_t(stays ? 0 : counts[j]);
      states_.push_back(stays ? State::kept : State::open);
      variables_.push_back({std::exchange(start, start + room), 0, room, -1 - given_.rows() - j});
    }
    links_.reserve(usual_growth * start);
    stored_.reserve(usual_growth * start);
    pieces_.reserve(2 * usual_growth * start);
    links_.resize(start);
  }

  /// `next` has the rows' lengths.
  void load_rows(Buffer<Index>& next) {
    Index total = 0;
    for (Index& place : next) place = std::exchange(total, total + place);
    columns_.reserve(usual_growth * total);
    values_.reserve(usual_growth * total);
    rows_.reserve(usual_growth * given_.rows());
    columns_.resize(total);
    values_.resize(total);
    given_.for_each_entry([total, place = next.data(), columns = columns_.data(),
                           values = values_.data()](Index i, Index j, double value) {
      if (value == 0 || place[i] >= total) return;
      columns[place[i]] = std::int32_t(j);
      values[place[i]++] = value;
    });
    for (Index i = 0, start = 0; i < given_.rows(); start = next[i++]) {
      watch_.poll_at(i);
      add_row({start, next[i] - start}, -1 - i, 0);
      const Limits<double> sides = given_.sides(i);
      if (next[i] == start || sides.lower > sides.upper) rows_[i].state = State::kept;
    }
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

  SparseProblem given_;
  const Watch& watch_;
  Buffer<double> curvature_;
  Buffer<Row> rows_;
  Buffer<std::int32_t> columns_;
  Buffer<double> values_;
  Buffer<Variable> variables_;
  Buffer<State> states_;
  Buffer<Link> links_;
  Buffer<Stored> stored_;
  Buffer<Piecewise::Piece> pieces_;
};

}  // namespace tallqp::detail
