// The way back from a reduced tableau. Values and multipliers are recovered apart, each in the best
// way that the reduced ones allow. So a ray or a conflict comes back as a solution does.
#pragma once

#include <cmath>
#include <cstdint>

#include "tallqp/presolve/envelope.hpp"
#include "tallqp/presolve/tableau.hpp"

namespace tallqp::detail {

/// A slope of each holder's function, times its term's weight. Along each variable they balance.
struct Slopes {
  Buffer<double> of_rows;
  Buffer<double> of_variables;
  Buffer<double> weights;  // Of the terms.

  double& operator[](Tableau::Holder holder) {
    return holder >= 0 ? of_rows[holder] : of_variables[Tableau::variable(holder)];
  }
  double weight(TermId term) const { return term == any_term ? 1 : weights[term]; }
};

class Trail {
  using Holder = Tableau::Holder;
  using Handle = Tableau::Handle;

 public:
  /// With `to_ends`, a variable that has many best values takes an end of them, as at a vertex.
  Trail(const Tableau& tableau, bool to_ends) : tableau_(tableau), to_ends_(to_ends) {
    const Index usual = 2 * (tableau.rows() + tableau.variables());
    placings_.reserve(usual);
    uses_.reserve(usual);
    steps_.reserve(usual);
    handles_.reserve(usual);
    lines_.reserve(usual);
  }

  /// The variable takes the value that minimises `own` and the functions of some rows, as they are
  /// now. With `only_towards`, 1 or -1, it moves from its value only that way.
  void place(Index j, Handle own, const Tableau::Link* links, Index count, int only_towards = 0) {
    placings_.push_back({j, own, std::int32_t(count), only_towards});
    for (Index k = 0; k < count; ++k) {
      const Tableau::Row& row = tableau_.row(links[k].row);
      uses_.push_back({row.span, links[k].coefficient, row.function});
    }
  }

  /// One holder's slope gains a multiple of another's.
  void pass(Holder to, double factor, Holder from) {
    steps_.push_back({Kind::pass, to, from, factor});
  }

  /// The function of `merged`, whose value is `ratio` times that of `holder`, was added to the
  /// latter's.
  void share(Holder holder, Holder merged, double ratio, Handle before, Handle sum) {
    steps_.push_back({Kind::share, holder, merged, ratio});
    for (const Handle handle : {before, tableau_.handle(merged), sum}) handles_.push_back(handle);
  }

  /// The row's function is `rising` of the largest line, as seen from `direction` times variable j.
  void envelop(Index j, double direction, Index row, Handle rising, const Buffer<Line>& lines) {
    steps_.push_back({Kind::envelope, Tableau::variable(j), row, direction});
    for (const Index number : {rising, tableau_.handle(row), lines.size()})
      handles_.push_back(number);
    lines_.append(lines.data(), lines.size());
  }

  /// The `floors` rows before this one stand with it for the largest of them, and so share the
  /// slopes of one function.
  void note_guess(Index row, Index floors) { guesses_.push_back({row, floors}); }

  /// `x` has an entry for each variable, and is right for those that stayed.
  void recover_values(double* x, bool is_ray) const {
    const Use* uses = uses_.end();
    for (Index k = placings_.size() - 1; k >= 0; --k) {
      uses -= placings_[k].uses;
      x[placings_[k].variable] = best_value(placings_[k], uses, x, is_ray);
    }
  }

  /// The same for the variables' units. One that is gone moves a row of its own as far as the
  /// others do.
  void recover_scales(double* scales) const {
    const Use* uses = uses_.end();
    for (Index k = placings_.size() - 1; k >= 0; --k) {
      uses -= placings_[k].uses;
      double& scale = scales[placings_[k].variable];
      if (scale == 0 && placings_[k].uses > 0)
        scale = plain_dot(uses->span, scales).size / std::abs(uses->coefficient);
      if (!std::isnormal(scale)) scale = 1;
    }
  }

  /// The slopes are right for the holders that stayed, and zero for the others.
  void recover_slopes(Slopes& slopes) const {
    Buffer<double> taken;
    if (!guesses_.empty()) {
      // The last rows of many guesses may share a kink. Each can bear what its floors leave over.
      Slopes trial = slopes;
      undo_steps(trial, taken);
      taken.assign(slopes.of_rows.size(), std::nan(""));
      for (const Guess& guess : guesses_)
        taken[guess.row] = trial.of_rows.range(guess.row - guess.floors, guess.row).sum();
    }
    undo_steps(slopes, taken);
  }

 private:
  struct Placing {
    Index variable;
    Handle own;
    std::int32_t uses;
    std::int32_t only_towards;
  };

  struct Use {
    Tableau::Span span;
    double coefficient;
    Handle function;
  };

  enum class Kind : std::uint8_t { pass, share, envelope };

  struct Step {
    Kind kind;
    Holder to;
    Holder from;
    double factor;
  };

  struct Guess {
    Index row;
    Index floors;
  };

  void undo_steps(Slopes& slopes, const Buffer<double>& taken) const {
    const Handle* handles = handles_.end();
    const Line* lines = lines_.end();
    for (Index k = steps_.size() - 1; k >= 0; --k) {
      const Step& step = steps_[k];
      if (step.kind == Kind::pass) {
        slopes[step.to] += step.factor * slopes[step.from];
        continue;
      }
      handles -= 3;
      if (step.kind == Kind::share) {
        divide(step, handles, taken.empty() ? std::nan("") : taken[step.from], slopes);
      } else {
        lines -= handles[2];
        divide_envelope(step, handles, lines, slopes);
      }
    }
  }

  double best_value(const Placing& placing, const Use* uses, double* x, bool is_ray) const {
    const auto seen = [&](Handle handle) {
      return is_ray ? tableau_.function(handle).recession() : tableau_.function(handle);
    };
    const double old = std::exchange(x[placing.variable], 0);
    double terms = 0;
    const auto rest_of = [&](const Use& use) {
      const ExactSum<double> rest = plain_dot(use.span, x);
      terms = std::max(terms, rest.size / std::abs(use.coefficient));
      return rest.high;
    };
    const auto along = [&](const Use& use) {
      const double rest = rest_of(use);
      return seen(use.function).stretched(1 / use.coefficient, -rest / use.coefficient);
    };
    if (placing.only_towards != 0) {
      const double best = along(*uses).places_of(0).nearest(old);
      return (best - old) * placing.only_towards > 0 && std::isfinite(best) ? best : old;
    }
    Piecewise cost = seen(placing.own);
    const Interval bounds = cost.domain();
    Interval allowed{-infinity<double>, infinity<double>};
    for (const Use* use = uses; use != uses + placing.uses; ++use) {
      if (!is_ray && tableau_.term(use->function) == any_term) {
        const double rest = rest_of(*use);
        const Interval sides = tableau_.domain(use->function);
        const double a = (sides.lower - rest) / use->coefficient;
        const double b = (sides.upper - rest) / use->coefficient;
        allowed = allowed.meet({std::min(a, b), std::max(a, b)});
        continue;
      }
      const Piecewise f = along(*use);
      allowed = allowed.meet(f.domain());
      if (!cost.domain().meet(f.domain()).empty()) cost = cost + f;
    }
    // A cost that falls for ever is least at the end of what is allowed.
    const double fall = cost.slopes().nearest(0);
    const double end = fall > 0 ? allowed.lower : allowed.upper;
    const double best = fall != 0 && std::isfinite(end) ? end : cost.place_of(0);
    // Where the rows leave no room, they take the violation and the bounds hold.
    const double value = bounds.nearest(allowed.nearest(best));
    if (is_ray) return value;
    const Interval ties =
        to_ends_ && fall == 0 ? cost.places_of(0).meet(allowed) : Interval{value, value};
    const double at_end = ties.empty() ? value : bounds.nearest(ties.nearer_end(value));
    const double bound = bounds.nearer_end(at_end);
    return std::abs(bound - at_end) <= sum_noise<double> * terms ? bound : at_end;
  }

  /// Without weight, only the ends of the domain have any slope.
  static Interval weighted(Interval slopes, double weight) {
    const auto times = [&](double slope) { return std::isinf(slope) ? slope : weight * slope; };
    return {times(slopes.lower), times(slopes.upper)};
  }

  double place_of(Handle handle, double slope, const Slopes& slopes) const {
    const double unweighted = slope == 0 ? 0 : slope / slopes.weight(tableau_.term(handle));
    return tableau_.function(handle).place_of(unweighted);
  }

  /// `taken` is NaN unless the merged row is the last of a guess.
  void divide(const Step& step, const Handle* handles, double taken, Slopes& slopes) const {
    const double total = slopes[step.to];
    const double r = place_of(handles[2], total, slopes);
    const Interval own = weighted(tableau_.function(handles[0]).slopes_at(r),
                                  slopes.weight(tableau_.term(handles[0])));
    const Interval other =
        weighted(tableau_.function(handles[1]).stretched(1 / step.factor).slopes_at(r),
                 slopes.weight(tableau_.term(handles[1])));
    const double fullest =
        std::abs(other.lower) > std::abs(other.upper) ? other.lower : other.upper;
    const double wanted = std::isfinite(fullest + taken) ? fullest - taken * step.factor : 0;
    double kept = own.nearest(total - other.nearest(wanted));
    double given = other.nearest(total - kept);
    // What rounding leaves goes where it cannot turn a zero into a claim that a side binds.
    (std::abs(kept) >= std::abs(given) ? kept : given) += total - kept - given;
    slopes[step.to] = kept;
    slopes[step.from] = given / step.factor;
  }

  void divide_envelope(const Step& step, const Handle* handles, const Line* lines,
                       Slopes& slopes) const {
    const double total = slopes[step.from];
    const double r = place_of(handles[1], total, slopes);
    double height = -infinity<double>;
    for (Index k = 0; k < handles[2]; ++k) height = std::max(height, lines[k](r));
    const Piecewise rising = tableau_.function(handles[0]);
    const Interval prices = weighted(rising.slopes_at(rising.domain().nearest(height)),
                                     slopes.weight(tableau_.term(handles[0])));
    weigh_lines(lines, handles[2], r, total, prices.lower, [&](const Line& line, double weight) {
      slopes[line.row] -= step.factor * weight / line.coefficient;
      slopes[step.to] += step.factor * weight;
    });
  }

  const Tableau& tableau_;
  bool to_ends_;
  Buffer<Placing> placings_;
  Buffer<Use> uses_;
  Buffer<Step> steps_;
  Buffer<Handle> handles_;  // Three numbers for each step that is no pass.
  Buffer<Line> lines_;
  Buffer<Guess> guesses_;
};

}  // namespace tallqp::detail
