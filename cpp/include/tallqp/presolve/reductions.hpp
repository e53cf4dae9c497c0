// The rules that eliminate a variable with few rows. Each looks at that variable and its rows, and
// leaves an equivalent problem and a note on the trail.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/presolve/trail.hpp"

namespace tallqp::detail {

struct AllowedReductions {
  bool eliminations = true;  // Without them, rows of one entry become bounds, and that is all.
  bool losses = true;        // Whether functions may get more than one piece, and budgets be made.
  bool guesses = true;  // Whether to make reductions that are exact only near the likely solution.
};

class Reductions {
  using Holder = Tableau::Holder;
  using Handle = Tableau::Handle;
  using Link = Tableau::Link;
  using State = Tableau::State;

 public:
  Reductions(Tableau& tableau, Trail& trail, AllowedReductions allowed)
      : t_(tableau), trail_(trail), allowed_(allowed), room_(most_growth * tableau.entries()) {}

  /// These are true if they change something. This one adds no entry.
  bool simplify(Index j) {
    t_.list_links(j, links_);
    bool changed = false;
    for (Index k = links_.size() - 1; k >= 0; --k) {
      if (!absorb(j, k)) continue;
      links_.erase(k);
      changed = true;
    }
    return drop_if_unopposed(j) || eliminate_slack(j) || eliminate_epigraph(j) || changed;
  }

  /// This one copies rows into others.
  bool expand(Index j, bool may_guess) {
    if (simplify(j)) return true;
    return t_.entries() < room_ &&
           (substitute(j) || serve_a_user(j, 1, may_guess) || serve_a_user(j, -1, may_guess));
  }

  /// A hard row of one entry becomes bounds, however many rows the variable is in.
  void turn_into_bounds(Index i) {
    const Tableau::Row& row = t_.row(i);
    if (row.state == State::open && row.span.count == 1 && t_.term_of(i) == any_term)
      merge(Tableau::variable(*row.span.columns), i, *row.span.values);
  }

  /// What variables that are gone add to each term.
  double constant(TermId term) const { return term < constants_.size() ? constants_[term] : 0; }
  bool has_guessed() const { return has_guessed_; }

  /// Moves a multiple of a variable from a row to the variable's own function.
  bool take_over(Index j, const Link& link, double slope, TermId term) {
    const Holder holder = Tableau::variable(j);
    if (!may_combine(t_.term_of(holder), term)) return false;
    const Piecewise line = Piecewise::on(everywhere, slope * link.coefficient);
    t_.assign(holder, t_.store(t_.function_of(holder) + line, std::max(term, t_.term_of(holder))));
    trail_.pass(holder, -link.coefficient, link.row);
    return true;
  }

  /// Whether nothing in the variable's own function or in its rows but one minds if it moves on.
  bool is_free_to_move(Index j, const Buffer<Link>& links, double direction, Index but = -1) const {
    const auto lets = [&](const Link& link) {
      return link.row == but ||
             t_.function_of(link.row).rises_towards(-direction * link.coefficient);
    };
    return t_.function_of(Tableau::variable(j)).rises_towards(-direction) &&
           std::all_of(links.begin(), links.end(), lets);
  }

  /// Whether the variable looks like a sample's loss, in a sum that wants it low or, for a `sign`
  /// of -1, high.
  bool is_summand(Index j, const Link& sum, double sign) {
    const double direction = sign * sum.coefficient > 0 ? 1 : -1;
    t_.list_links(j, links_);
    if (links_.size() <= 2 && t_.term_of(Tableau::variable(j)) == any_term) return true;
    const Piecewise own = t_.function_of(Tableau::variable(j)).stretched(direction);
    floors_.clear();
    for (const Link& link : links_) {
      if (link.row != sum.row && !std::isnan(floor_side(link, direction))) floors_.push_back(link);
    }
    return own[0].slope_at(own[0].start) >= 0 && !floors_.empty() &&
           draw_lines(j, floors_, direction);
  }

 private:
  static constexpr Interval everywhere{-infinity<double>, infinity<double>};

  /// These keep the work and the memory linear, and rounding from building up along a chain.
  static constexpr int most_age = 12;
  static constexpr int age_of_a_copy = 3;
  static constexpr Index most_growth = 8;

  bool is_open(const Link& link) const {
    return t_.row(link.row).state == State::open && t_.row(link.row).age < most_age;
  }

  /// Without losses a function has one piece. Numbers may also have left the range of the data.
  bool is_acceptable(const Piecewise& f) const {
    if (f.size() == 0 || f.size() > (allowed_.losses ? Piecewise::most_pieces : 1)) return false;
    const auto is_ordinary = [](double value) { return std::abs(value) < absent_side<double>; };
    bool fits = (is_ordinary(f.domain().upper) || f.domain().upper == infinity<double>);
    for (int k = 0; k < f.size(); ++k) {
      fits = fits && is_ordinary(f[k].curvature) && std::isfinite(f[k].slope) &&
             (f[k].curvature > 0 || is_ordinary(2 * f[k].slope)) &&
             (is_ordinary(f[k].start) || f[k].start == -infinity<double>);
    }
    return fits;
  }

  void retire(Index j) { t_.set_state(j, State::gone); }

  void add_constant(TermId term, double value) {
    if (term <= objective_term) return;
    while (constants_.size() <= term) constants_.push_back(0);
    constants_[term] += value;
  }

  /// Gets the variable out of its k-th row, if that is its alone, repeats an earlier one, or is a
  /// linear cost.
  bool absorb(Index j, Index k) {
    const Link link = links_[k];
    Tableau::Row& row = t_.row(link.row);
    if (row.state != State::open) return false;
    if (row.span.count == 1) return merge(Tableau::variable(j), link.row, link.coefficient);
    for (Index other = 0; other < k; ++other) {
      if (!is_open(links_[other])) continue;
      const double ratio = t_.ratio(t_.row(links_[other].row), row);
      if (ratio != 0 && merge(links_[other].row, link.row, ratio)) return true;
    }
    const Interval sides = t_.domain(row.function);
    if (std::isfinite(sides.lower) || std::isfinite(sides.upper)) return false;
    const Piecewise f = t_.function_of(link.row);
    if (f.slopes().lower != f.slopes().upper || !is_open(link) ||
        !take_over(j, link, f[0].slope, t_.term_of(link.row)))
      return false;
    t_.remove_entry(link.row, j);
    ++row.age;
    return true;
  }

  bool merge(Holder holder, Index row, double ratio) {
    const Piecewise own = t_.function_of(holder);
    const Piecewise other = t_.function_of(row).stretched(1 / ratio);
    if (!may_combine(t_.term_of(holder), t_.term_of(row)) ||
        own.domain().meet(other.domain()).empty())
      return false;
    const Piecewise sum = own + other;
    if (!is_acceptable(sum)) return false;
    const Handle stored = t_.store(sum, std::max(t_.term_of(holder), t_.term_of(row)));
    trail_.share(holder, row, ratio, t_.handle(holder), stored);
    t_.assign(holder, stored);
    t_.row(row).state = State::gone;
    return true;
  }

  /// A variable in no row takes its best value. So does one without a cost that can meet all its
  /// rows.
  bool drop_if_unopposed(Index j) {
    const Holder holder = Tableau::variable(j);
    const auto is_hard = [&](const Link& link) {
      return t_.row(link.row).state == State::open && t_.term_of(link.row) == any_term;
    };
    if (!links_.empty() &&
        (t_.term_of(holder) != any_term || !std::all_of(links_.begin(), links_.end(), is_hard) ||
         !(is_free_to_move(j, links_, 1) || is_free_to_move(j, links_, -1))))
      return false;
    const Piecewise own = t_.function_of(holder);
    if (own.slopes().nearest(0) != 0) return false;
    trail_.place(j, t_.handle(holder), links_.data(), links_.size());
    add_constant(t_.term_of(holder), own(own.place_of(0)));
    for (const Link& link : links_) t_.row(link.row).state = State::gone;
    retire(j);
    return true;
  }

  /// A variable in one row goes into that row's function.
  bool eliminate_slack(Index j) {
    if (links_.size() != 1 || !is_open(links_[0])) return false;
    const Holder holder = Tableau::variable(j);
    const auto [row, coefficient] = links_[0];
    const Piecewise own = t_.function_of(holder).stretched(-coefficient);
    const Piecewise of_row = t_.function_of(row);
    if (t_.row(row).span.count == 1 || !may_combine(t_.term_of(holder), t_.term_of(row)) ||
        !have_common_slope(own, of_row))
      return false;
    const Piecewise least = convolve(own, of_row);
    if (!is_acceptable(least)) return false;
    trail_.place(j, t_.handle(holder), links_.data(), 1);
    trail_.pass(holder, -coefficient, row);
    t_.assign(row, t_.store(least, std::max(t_.term_of(holder), t_.term_of(row))));
    t_.remove_entry(row, j);
    ++t_.row(row).age;
    retire(j);
    return true;
  }

  /// The side of a hard row that holds the variable back from going against `direction`, or NaN.
  double floor_side(const Link& link, double direction) const {
    if (!is_open(link) || t_.term_of(link.row) != any_term || t_.row(link.row).span.count == 1)
      return std::nan("");
    const Interval sides = t_.domain(t_.handle(link.row));
    const bool is_lower = link.coefficient * direction > 0;
    const double side = is_lower ? sides.lower : sides.upper;
    return std::isinf(is_lower ? sides.upper : sides.lower) && std::isfinite(side) ? side
                                                                                   : std::nan("");
  }

  /// Makes the lines that these rows put under direction·x[j], in terms of the rest of the first.
  /// False unless all are floors, and that rest is the same in all up to a factor.
  bool draw_lines(Index j, const Buffer<Link>& floors, double direction) {
    lines_.clear();
    for (const Link& link : floors) {
      const double side = floor_side(link, direction);
      if (std::isnan(side)) return false;
      const double ratio =
          lines_.empty() ? 1 : t_.ratio(t_.row(floors[0].row), t_.row(link.row), j);
      const double unit = direction / link.coefficient;
      const Line line{-ratio * unit, side * unit, link.row, link.coefficient};
      if (!std::isnormal(line.slope) || !std::isfinite(line.offset)) return false;
      lines_.push_back(line);
    }
    keep_envelope(lines_);
    return true;
  }

  /// A variable that only has to lie above several affine functions of one number.
  bool eliminate_epigraph(Index j) {
    if (links_.size() < 2) return false;
    const double direction = std::isnan(floor_side(links_[0], 1)) ? -1 : 1;
    if (!draw_lines(j, links_, direction)) return false;
    const Holder holder = Tableau::variable(j);
    const Piecewise own = t_.function_of(holder).stretched(direction);
    if (own.slopes().upper < 0) return false;
    const Piecewise rising = least_beyond(own, 1);
    const Piecewise cost = compose(rising, lines_);
    if (!is_acceptable(cost)) return false;
    const TermId term = t_.term_of(holder);
    trail_.place(j, t_.handle(holder), links_.data(), links_.size());
    for (const Link& link : links_) t_.row(link.row).state = State::gone;
    retire(j);
    t_.remove_entry(links_[0].row, j);
    const Tableau::Row first = t_.row(links_[0].row);
    const Index row = t_.add_row(first.span, t_.store(cost, term), first.age + 1);
    trail_.envelop(j, direction, row, t_.store(rising, term), lines_);
    return true;
  }

  /// Copies a row with the variable replaced by what `pivot` gives for it when that is at `side`.
  void copy_through(Index j, const Link& link, const Link& pivot, double side) {
    const double factor = link.coefficient / pivot.coefficient;
    const Handle moved =
        t_.store(t_.function_of(link.row).stretched(1, -factor * side), t_.term_of(link.row));
    const Tableau::Row row = t_.row(link.row);
    const Tableau::Row other = t_.row(pivot.row);
    const Index copy = t_.add_row(row.span, -factor, other.span, j, moved,
                                  std::max(row.age, other.age) + age_of_a_copy);
    // The next link of a running sum is no longer than the last, and takes no product that could
    // round.
    if (std::abs(factor) == 1 && t_.function_of(link.row).is_point() &&
        t_.row(copy).span.count <= std::max(row.span.count, other.span.count))
      t_.row(copy).age = std::max(row.age, other.age);
    trail_.pass(link.row, 1, copy);
    trail_.pass(pivot.row, -factor, copy);
  }

  bool stays_ordinary(const Link& link, const Link& pivot, double side) const {
    const double shift = -link.coefficient / pivot.coefficient * side;
    return std::isfinite(shift) && is_acceptable(t_.function_of(link.row).stretched(1, shift));
  }

  /// A name for an expression has one long row that defines it, and perhaps two that bound it.
  /// Substituting any other variable is plain elimination, which only fills the rows in.
  bool is_a_name() const {
    constexpr Index most_own_entries = 8;  // A longer row is data, not a definition.
    const auto is_long = [&](const Link& link) {
      return t_.row(link.row).span.count > most_own_entries;
    };
    return std::count_if(links_.begin(), links_.end(), is_long) <= 3;
  }

  /// A variable that an equality defines.
  bool substitute(Index j) {
    const Link* pivot = nullptr;
    for (const Link& link : links_) {
      if (!is_open(link)) return false;
      if (t_.term_of(link.row) != any_term || !t_.function_of(link.row).is_point()) continue;
      if (pivot == nullptr || t_.row(link.row).span.count < t_.row(pivot->row).span.count)
        pivot = &link;
    }
    if (pivot == nullptr || t_.row(pivot->row).span.count == 1 || !is_a_name()) return false;
    const Holder holder = Tableau::variable(j);
    const double side = t_.function_of(pivot->row).anchor();
    const Piecewise own = t_.function_of(holder).stretched(-pivot->coefficient, side);
    const auto fits = [&](const Link& link) { return stays_ordinary(link, *pivot, side); };
    if (!is_acceptable(own) || !std::all_of(links_.begin(), links_.end(), fits)) return false;
    trail_.place(j, t_.store(Piecewise::on(t_.function_of(holder).domain()), any_term), pivot, 1);
    for (const Link& link : links_) {
      if (&link == pivot) continue;
      t_.row(link.row).state = State::gone;
      copy_through(j, link, *pivot, side);
    }
    trail_.pass(holder, -pivot->coefficient, pivot->row);
    t_.assign(pivot->row, t_.store(own, t_.term_of(holder)));
    t_.remove_entry(pivot->row, j);
    t_.row(pivot->row).age += age_of_a_copy;
    retire(j);
    return true;
  }

  /// If all but its floors want direction·x[j] low, it lies on the highest floor. One of the rows
  /// that use it then gets the floors in its place.
  bool serve_a_user(Index j, double direction, bool may_guess) {
    const Piecewise own = t_.function_of(Tableau::variable(j)).stretched(direction);
    if (own[0].slope_at(own[0].start) < 0) return false;
    floors_.clear();
    const Link* user = nullptr;
    for (const Link& link : links_) {
      if (!std::isnan(floor_side(link, direction))) {
        floors_.push_back(link);
      } else if (!t_.function_of(link.row).rises_towards(direction * link.coefficient)) {
        return false;
      } else if (user == nullptr || t_.row(link.row).budget > 0) {
        user = &link;
      }
    }
    constexpr Index most_users = 4;  // With more, it is one of the model's own variables.
    if (user == nullptr || floors_.empty() || links_.size() > floors_.size() + most_users)
      return false;
    return t_.row(user->row).budget > 0 ? serve_budget(j, direction, own.domain(), *user)
                                        : serve_row(j, direction, own.domain(), *user, may_guess);
  }

  void place_on_floors(Index j, double direction, Interval range) {
    const Handle lowest = t_.store(Piecewise::on(range, 1).stretched(direction), objective_term);
    trail_.place(j, lowest, floors_.data(), floors_.size());
  }

  bool serve_budget(Index j, double direction, Interval range, const Link& user) {
    if (!draw_lines(j, floors_, direction)) return false;
    const Piecewise price =
        Piecewise::on({range.lower, infinity<double>}, std::abs(user.coefficient));
    const Piecewise rising = least_beyond(price, 1);
    const Piecewise cost = compose(rising, lines_);
    if (!is_acceptable(cost)) return false;
    const TermId term = t_.row(user.row).budget;
    place_on_floors(j, direction, range);
    const Tableau::Row first = t_.row(floors_[0].row);
    const Index row = t_.add_row(first.span, 0, {}, j, t_.store(cost, term), first.age + 1);
    trail_.envelop(j, direction, row, t_.store(rising, term), lines_);
    trail_.pass(Tableau::variable(j), -user.coefficient, user.row);
    t_.excuse(j, user.row);
    return true;
  }

  /// A function of the largest floor becomes its sum over the floors. That is exact for a hard row.
  /// For a loss it is a guess that no two are in play at once, as with |r| beyond a width.
  bool serve_row(Index j, double direction, Interval range, const Link& user, bool may_guess) {
    const auto fits = [&](const Link& floor) {
      return stays_ordinary(user, floor, floor_side(floor, direction));
    };
    const Piecewise f = t_.function_of(user.row);
    const double bound = direction * range.lower;
    const Piecewise at_bound = f.stretched(1, std::isinf(bound) ? 0 : -user.coefficient * bound);
    if (!is_open(user) || t_.row(user.row).is_sum ||
        !std::all_of(floors_.begin(), floors_.end(), fits) || !is_acceptable(at_bound))
      return false;
    if (!f.is_flat() && floors_.size() + (std::isinf(bound) ? 0 : 1) > 1) {
      const bool starts_free = f.slopes().lower == 0 || f.slopes().upper == 0;
      if (!(may_guess && starts_free && draw_lines(j, floors_, direction))) return false;
      if (t_.term_of(user.row) > objective_term && f(f.place_of(0)) != 0) return false;
      has_guessed_ = true;
    }
    place_on_floors(j, direction, range);
    t_.row(user.row).state = State::gone;
    for (const Link& floor : floors_) copy_through(j, user, floor, floor_side(floor, direction));
    if (std::isinf(bound)) return true;
    const Tableau::Row row = t_.row(user.row);
    const Index copy = t_.add_row(row.span, 0, {}, j, t_.store(at_bound, t_.term_of(user.row)),
                                  row.age + age_of_a_copy);
    trail_.pass(user.row, 1, copy);
    trail_.pass(Tableau::variable(j), -user.coefficient, copy);
    if (!f.is_flat()) note_guess(copy);
    return true;
  }

  /// What is left of a guess at its variable's bound is mostly the same for every sample.
  void note_guess(Index row) {
    trail_.note_guess(row, floors_.size());
    const bool is_there = common_row_ >= 0 && t_.row(common_row_).state == State::open;
    const double ratio = is_there ? t_.ratio(t_.row(common_row_), t_.row(row)) : 0;
    if (ratio == 0 || !merge(common_row_, row, ratio)) common_row_ = row;
  }

  Tableau& t_;
  Trail& trail_;
  AllowedReductions allowed_;
  Index room_;
  bool has_guessed_ = false;
  Index common_row_ = -1;
  Buffer<double> constants_;
  Buffer<Link> links_;
  Buffer<Link> floors_;
  Buffer<Line> lines_;
};

}  // namespace tallqp::detail
