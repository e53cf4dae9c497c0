// What is left of a tableau, as the solver takes it: each function as a slope, hard sides, and one
// soft side for each of its further pieces.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "tallqp/linalg/compensated.hpp"
#include "tallqp/model/owned_problem.hpp"
#include "tallqp/presolve/sums.hpp"

namespace tallqp::detail {

/// A row of the tall problem: a holder's row of the tableau, or its unit row, times a sign.
struct RowOrigin {
  Tableau::Holder holder;
  double sign;
};

struct RowGroup {
  Buffer<RowOrigin> origins;
  OwnedProblem<double> sides;

  Index size() const { return origins.size(); }
  void add(RowOrigin origin, const Limits<double>& limits) {
    origins.push_back(origin);
    sides.push_row(limits);
  }
};

/// A row whose cost is one square, which P may hold.
struct Square {
  Index row;
  double centre;
  double weight;
};

/// A free variable that P couples to others and one equality defines, as CVXPY's t = Mx − y in a
/// `quad_form`. P takes the expression in its place.
struct Definition {
  Index variable;
  Index row;
  double coefficient;
  double side;
};

/// The objective or a budget.
struct TallTerm {
  RowGroup members;            // The objective's are with the hard rows.
  Buffer<ExactSum<double>> a;  // Its linear part.
  ExactSum<double> limit;
};

class TallForm {
  using Holder = Tableau::Holder;
  static constexpr double inf = infinity<double>;

 public:
  TallForm(const Tableau& tableau, const Reductions& reductions, const Buffer<Head>& heads,
           bool substitutes)
      : terms(std::size_t(heads.size()) + 1), t_(tableau), places_(tableau.variables(), -1) {
    Buffer<bool> defines(t_.rows(), false);
    if (substitutes && !t_.given().hessian.is_diagonal()) find_definitions(defines);
    for (Index j = 0; j < t_.variables(); ++j) {
      if (t_.state(j) == Tableau::State::gone || definition_of(j) != nullptr) continue;
      places_[j] = kept.size();
      kept.push_back(j);
    }
    for (TallTerm& term : terms) term.a.assign(n(), {});
    for (const Index j : kept) add_variable(j);
    if (kept.empty()) add_stand_in();
    for (Index i = 0; i < t_.rows(); ++i) {
      t_.watch().poll_at(i);
      if (t_.row(i).state != Tableau::State::gone && t_.row(i).budget == 0 && !defines[i])
        add_row(i);
    }
    for (TermId k = 1; k <= heads.size(); ++k) {
      const auto [row, sign] = heads[k - 1];
      const Interval sides = t_.function_of(row).domain();
      add_slope(row, k, sign);
      term(k).limit.add(sign > 0 ? sides.upper : -sides.lower);
      term(k).limit.add(-reductions.constant(k));
    }
    for (TallTerm& term : terms) {
      for (ExactSum<double>& slope : term.a) drop_noise(slope);
      drop_noise(term.limit);
    }
  }

  Buffer<Index> kept;  // The tableau's variables that stay.
  Buffer<double> lb;
  Buffer<double> ub;
  Buffer<double> curvature;
  RowGroup rows;
  RowGroup equalities;
  Buffer<Square> squares;
  Buffer<Definition> definitions;
  std::vector<TallTerm> terms;

  /// The solver wants a variable, even if none is left.
  Index n() const { return std::max<Index>(kept.size(), 1); }

  const Definition* definition_of(Index j) const {
    return places_[j] < -1 ? &definitions[-2 - places_[j]] : nullptr;
  }

  /// Calls `visit(column, value)` for the entries of a row, but for a variable that it defines.
  template <class Visitor>
  void for_each_entry(RowOrigin origin, const Visitor& visit) const {
    if (origin.holder < 0) return visit(places_[Tableau::variable(origin.holder)], origin.sign);
    t_.row(origin.holder).span.for_each([&, places = places_.data()](Index j, double value) {
      if (places[j] >= 0 && value != 0) visit(places[j], origin.sign * value);
    });
  }

  RowView<double> entries(RowOrigin origin, RowRoom<double>& room) const {
    room.values.resize(origin.holder < 0 ? 1 : t_.row(origin.holder).span.count + 1);
    room.columns.resize(room.values.size());
    Index count = 0;
    for_each_entry(origin, [&count, columns = room.columns.data(), values = room.values.data()](
                               Index j, double value) {
      columns[count] = std::int32_t(j);
      values[count++] = value;
    });
    return {room.values.data(), count, room.columns.data()};
  }

  /// Calls `visit(column, factor)` for the given variable j as a sum of tall ones, and returns that
  /// sum's constant.
  template <class Visitor>
  double expand(Index j, const Visitor& visit) const {
    const Definition* definition = definition_of(j);
    for_each_entry(definition ? RowOrigin{definition->row, -definition->coefficient}
                              : RowOrigin{Tableau::variable(j), 1},
                   visit);
    return definition ? definition->coefficient * definition->side : 0;
  }

  /// Puts the squares among the soft rows.
  void keep_squares_as_rows() {
    for (const auto& [row, centre, weight] : squares)
      rows.add({row, 1}, {centre, centre, {0, weight}, {0, weight}});
    squares.clear();
  }

  Index count_entries(const RowGroup& group) const {
    Index count = 0;
    for (const auto& [holder, sign] : group.origins)
      count += holder < 0 ? 1 : t_.row(holder).span.count;
    return count;
  }

  /// The slopes of the holders that stay, but for what `add_multipliers` brings. `weights` has the
  /// objective's and then the budgets' multipliers.
  Slopes start_slopes(VectorView<double> weights, VectorView<double> x,
                      VectorView<double> z_box) const {
    Slopes slopes{Buffer<double>(t_.rows(), 0.0), Buffer<double>(t_.variables(), 0.0), {}};
    slopes.weights.assign(weights.data(), weights.size());
    for (const auto& [holder, term, slope] : bases_) slopes[holder] += weights[term] * slope;
    for (Index k = 0; k < kept.size(); ++k)
      slopes.of_variables[kept[k]] += weights[objective_term] * curvature[k] * x[k] + z_box[k];
    return slopes;
  }

  /// Returns the end of the group's multipliers.
  static const double* add_multipliers(const RowGroup& group, const double* z, Slopes& slopes) {
    for (const RowOrigin& origin : group.origins) slopes[origin.holder] += origin.sign * *z++;
    return z;
  }

 private:
  struct Base {
    Holder holder;
    TermId term;
    double slope;
  };

  /// A side that starts at `place`.
  struct Ramp {
    double place;
    Loss<double> price;
  };

  static void drop_noise(ExactSum<double>& sum) {
    if (std::abs(sum.value()) < few_roundings<double> * sum.size) sum = {};
  }

  TallTerm& term(TermId id) { return terms[std::size_t(id)]; }

  void find_definitions(Buffer<bool>& defines) {
    constexpr Index several = -2;
    Buffer<Tableau::Link> only(t_.variables(), {-1, 0});
    for (Index i = 0; i < t_.rows(); ++i) {
      if (t_.row(i).state == Tableau::State::gone) continue;
      t_.row(i).span.for_each(
          [&](Index j, double value) { only[j] = {only[j].row == -1 ? i : several, value}; });
    }
    for (Index j = 0; j < t_.variables(); ++j) {
      const auto [i, coefficient] = only[j];
      // Only a modelling layer's own pivots, ±1, are sure to be harmless.
      if (i < 0 || defines[i] || std::abs(coefficient) != 1 || !t_.is_coupled(j) ||
          t_.is_in_cone(j))
        continue;
      const Piecewise own = t_.function_of(Tableau::variable(j));
      const Piecewise of_row = t_.function_of(i);
      const bool is_plain = own.size() == 1 && own.domain().lower == -inf &&
                            own.domain().upper == inf &&
                            t_.term_of(Tableau::variable(j)) <= objective_term;
      if (!is_plain || !of_row.is_point() || t_.term_of(i) != any_term) continue;
      places_[j] = -2 - definitions.size();
      definitions.push_back({j, i, coefficient, of_row.anchor()});
      defines[i] = true;
    }
  }

  void add_stand_in() {
    for (Buffer<double>* values : {&lb, &ub, &curvature}) values->push_back(0);
  }

  void add_slope(Holder holder, TermId id, double slope) {
    if (slope == 0) return;
    bases_.push_back({holder, id, slope});
    for_each_entry({holder, 1},
                   [&](Index j, double value) { term(id).a[j].add_product(slope, value); });
  }

  void add_variable(Index j) {
    const Holder holder = Tableau::variable(j);
    const Piecewise f = t_.function_of(holder);
    lb.push_back(f.domain().lower);
    ub.push_back(f.domain().upper);
    const bool is_plain = f.size() == 1 && t_.term_of(holder) <= objective_term;
    curvature.push_back(is_plain ? f[0].curvature : 0);
    is_plain ? add_slope(holder, objective_term, f[0].slope) : add_cost(holder, f);
  }

  void add_row(Index i) {
    const Piecewise f = t_.function_of(i);
    const Interval sides = f.domain();
    if (sides.lower > -inf || sides.upper < inf)
      (f.is_point() ? equalities : rows).add({i, 1}, {sides.lower, sides.upper});
    if (t_.term_of(i) == any_term) return;
    if (f.size() > 1 || f[0].curvature == 0) return add_cost(i, f);
    squares.push_back({i, -f[0].slope / f[0].curvature, f[0].curvature});
  }

  /// Within the domain. The slope nearest to zero is the base, and soft sides make the rest.
  void add_cost(Holder holder, const Piecewise& f) {
    const TermId id = t_.term_of(holder);
    const Interval inner{f[0].slope_at(f[0].start), f.last().slope_at(f.domain().upper)};
    const double base = inner.nearest(0);
    const Interval level = f.places_of(base);
    add_slope(holder, id, base);
    list_ramps(f, level.upper, base, above_);
    list_ramps(f.stretched(-1), -level.lower, -base, below_);
    if (id == objective_term) return add_soft_rows(holder);
    const double place = f.place_of(base);
    term(id).limit.add_product(base, place);
    term(id).limit.add(-f(place));
    for (const Ramp& ramp : above_)
      term(id).members.add({holder, 1}, {-inf, ramp.place, {}, ramp.price});
    for (const Ramp& ramp : below_)
      term(id).members.add({holder, -1}, {-inf, ramp.place, {}, ramp.price});
  }

  /// The sides that raise the slope from `level`, which it has at `from`.
  static void list_ramps(const Piecewise& f, double from, double level, Buffer<Ramp>& ramps) {
    ramps.clear();
    for (int k = 0; k < f.size(); ++k) {
      if (!(f.end_of(k) > from)) continue;
      const bool is_inside = k == 0 || f[k].start < from;
      const double opening = is_inside ? level : f.joint(k).upper;
      const bool is_smooth = is_inside || f.joint(k).lower == opening;
      Loss<double> price{is_smooth ? 0 : std::max(opening - level, 0.0), f[k].curvature};
      const bool is_capped = k + 1 < f.size() && price.quadratic > 0;
      const double closing = is_capped ? f.joint(k + 1).lower : level + price.linear;
      if (is_capped)
        price = Loss<double>::of(price.linear, price.quadratic, std::max(closing - level, 0.0));
      if (!price.is_zero()) ramps.push_back({std::max(f[k].start, from), price});
      level = closing;
    }
  }

  /// A row has a side each way, but only one cap.
  void add_soft_rows(Holder holder) {
    for (Index k = 0; k < std::max(above_.size(), below_.size()); ++k) {
      Limits<double> limits;
      if (k < below_.size()) limits = {-below_[k].place, inf, below_[k].price, {}};
      if (k < above_.size()) {
        if (k < below_.size() && below_[k].price.cap != above_[k].price.cap)
          rows.add({holder, 1}, std::exchange(limits, {}));
        limits.upper = above_[k].place;
        limits.above = above_[k].price;
      }
      rows.add({holder, 1}, limits);
    }
  }

  const Tableau& t_;
  Buffer<Index> places_;  // Among those kept; -1 if it is gone, and -2 - k for definition k.
  Buffer<Base> bases_;
  Buffer<Ramp> above_;
  Buffer<Ramp> below_;  // Of the mirrored function.
};

}  // namespace tallqp::detail
