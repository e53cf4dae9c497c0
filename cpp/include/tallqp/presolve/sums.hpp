// Rows that add up the losses of many samples. Each becomes a budget, and its summands pay into
// that through their own functions, which frees them for the other rules.
#pragma once

#include <optional>

#include "tallqp/presolve/reductions.hpp"

namespace tallqp::detail {

/// sign·(the row) plus the functions of its term is at most sign·(the row's one side).
struct Head {
  Index row;
  double sign;
};

class Sums {
  using Link = Tableau::Link;
  using State = Tableau::State;

 public:
  Sums(Tableau& tableau, Trail& trail, Reductions& reductions)
      : t_(tableau), trail_(trail), reductions_(reductions) {}

  const Buffer<Head>& heads() const { return heads_; }

  /// Looks at the rows of these open variables. True if it changes any.
  bool open_up(const Buffer<Index>& variables, bool with_budgets) {
    Buffer<Index> counts(t_.rows(), 0);
    for (const Index j : variables) {
      t_.list_links(j, links_);
      for (const Link& link : links_) ++counts[link.row];
    }
    bool changed = false;
    for (Index i = 0; i < counts.size(); ++i) {
      t_.watch().poll_at(i);
      t_.row(i).is_sum = counts[i] >= least_summands;
      if (t_.row(i).budget > 0) {
        changed = (counts[i] > 0 && charge(i)) || changed;
      } else if (t_.row(i).is_sum && t_.row(i).state == State::open) {
        changed = dissolve(i) || (with_budgets && make_budget(i, counts[i])) || changed;
      }
    }
    return changed;
  }

 private:
  /// Fewer variables cost the solver less than a budget does.
  static constexpr Index least_summands = 16;

  /// Calls `visit(variable, link)` for the row's open variables.
  template <class Visitor>
  void for_each_open(Index i, const Visitor& visit) {
    const Tableau::Span span = t_.row(i).span;
    span.for_each([&](Index j, double value) {
      if (t_.state(j) == State::open && value != 0) visit(j, Link{i, value});
    });
  }

  /// A sum at a fixed price needs no budget of its own.
  bool dissolve(Index i) {
    const Interval slopes = t_.function_of(i).slopes();
    if (slopes.lower != slopes.upper) return false;
    const Index length = t_.row(i).span.count;
    t_.remove_entries(i, [&](Index j, double value) {
      return t_.state(j) == State::open &&
             reductions_.take_over(j, {i, value}, slopes.lower, t_.term_of(i));
    });
    return t_.row(i).span.count < length;
  }

  /// Looks at no more of the row's `open` variables than it takes to tell.
  bool has_summands(Index i, Index open, double sign) {
    Index wanted = least_summands;
    for_each_open(i, [&](Index j, const Link& link) {
      if (wanted > 0 && open-- >= wanted && reductions_.is_summand(j, link, sign)) --wanted;
    });
    return wanted == 0;
  }

  bool make_budget(Index i, Index open) {
    for (const double sign : {1.0, -1.0}) {
      if (!has_summands(i, open, sign) || !make_rise(i, sign)) continue;
      const Piecewise f = t_.function_of(i);
      if (f.slopes().lower == f.slopes().upper) return dissolve(i);
      std::optional<Tableau::Handle> soft_slack;
      if (!f.is_flat() || t_.term_of(i) != any_term) {
        soft_slack = t_.handle(i);
        const Piecewise at_most_zero = Piecewise::on({-infinity<double>, 0});
        t_.assign(i, t_.store(at_most_zero.stretched(sign), any_term));
      }
      heads_.push_back({i, sign});
      t_.make_head(i, TermId(heads_.size()), soft_slack);
      charge(i);
      return true;
    }
    return false;
  }

  /// An equality that names a sum is as good as an inequality, if a variable can take up the slack.
  bool make_rise(Index i, double sign) {
    const Piecewise f = t_.function_of(i);
    if (f.rises_towards(sign)) return true;
    if (f.slopes().nearest(0) != 0) return false;
    bool found = false;
    for_each_open(i, [&](Index j, const Link& link) {
      if (found) return;
      const int direction = sign * link.coefficient > 0 ? 1 : -1;
      t_.list_links(j, links_);
      found = reductions_.is_free_to_move(j, links_, direction, i);
      if (found) trail_.place(j, t_.handle(Tableau::variable(j)), &link, 1, direction);
    });
    if (found) t_.assign(i, t_.store(least_beyond(f, sign), t_.term_of(i)));
    return found;
  }

  bool charge(Index i) {
    const TermId term = t_.row(i).budget;
    const double sign = heads_[term - 1].sign;
    bool changed = false;
    for_each_open(i, [&](Index j, const Link& link) {
      const bool has_paid = t_.term_of(Tableau::variable(j)) == term;
      if (!(has_paid || reductions_.is_summand(j, link, sign)) ||
          !reductions_.take_over(j, link, sign, term))
        return;
      t_.excuse(j, i);
      changed = true;
    });
    return changed;
  }

  Tableau& t_;
  Trail& trail_;
  Reductions& reductions_;
  Buffer<Head> heads_;
  Buffer<Link> links_;
};

}  // namespace tallqp::detail
