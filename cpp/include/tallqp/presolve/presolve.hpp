// Finds the tall problem inside a sparse one that has variables for each sample, and maps answers
// back. docs/presolve.md says what it recognises.
#pragma once

#include <cmath>
#include <optional>

#include "tallqp/presolve/tall_form.hpp"

namespace tallqp::detail {

class Presolve : Immovable {
 public:
  /// The problem's arrays and the watch outlive this. With `vertex`, a vertex is lifted to one.
  Presolve(const SparseProblem& problem, Liberties liberties, bool vertex, const Watch& watch)
      : liberties_(liberties),
        tableau_(problem, watch),
        trail_(tableau_, vertex),
        reductions_(tableau_, trail_, liberties),
        sums_(tableau_, trail_, reductions_) {}

  /// Tries the rules from the cheapest on, and goes back to those after any change.
  void reduce() {
    for (Index j = 0; j < tableau_.variables(); ++j) open_.push_back(j);
    const auto simplify = [&](Index j) { return reductions_.simplify(j); };
    const auto expand = [&](bool may_guess) {
      return sweep([&](Index j) { return reductions_.expand(j, may_guess); });
    };
    for (int round = 0; round < most_rounds && liberties_.eliminations; ++round) {
      const bool changed = sweep(simplify) ||
                           (!open_.empty() && sums_.open_up(open_, liberties_.losses)) ||
                           expand(false) || (liberties_.guesses && expand(true));
      if (!changed) break;
    }
    for (Index i = 0; i < tableau_.rows(); ++i) reductions_.turn_into_bounds(i);
    form_.emplace(tableau_, reductions_, sums_.heads());
  }

  const SparseProblem& given() const { return tableau_.given(); }
  /// After `reduce`.
  const TallForm& form() const { return *form_; }  // NOLINT(bugprone-unchecked-optional-access)
  bool has_guessed() const { return reductions_.has_guessed(); }

  /// A point or a ray of the given problem, from the tall one's.
  Buffer<double> lift(VectorView<double> reduced, bool is_ray) const {
    Buffer<double> x(tableau_.variables(), 0.0);
    for (Index k = 0; k < form().kept.size(); ++k) x[form().kept[k]] = reduced[k];
    trail_.recover_values(x.data(), is_ray);
    x.resize(given().n());
    return x;
  }

  /// Leaves the given problem's z and z_box at the front of the slopes. `x` is the lifted point,
  /// and `reduced_box` the tall problem's z_box.
  void lift(Slopes& slopes, VectorView<double> x, VectorView<double> reduced_box) const {
    Buffer<double> before;
    for (const Index j : form().kept) before.push_back(slopes.of_variables[j]);
    trail_.recover_slopes(slopes);
    // A variable that the presolve has left alone keeps its multiplier, to the last bit.
    Buffer<Index> untouched;
    for (Index k = 0; k < before.size(); ++k) {
      const Index j = form().kept[k];
      const bool is_as_given = tableau_.handle(Tableau::variable(j)) < 0 && j < given().n();
      if (is_as_given && slopes.of_variables[j] == before[k]) untouched.push_back(k);
    }
    for (Index i = 0; i < given().rows(); ++i)
      slopes.of_rows[i] = given().sides(i).allowed(slopes.of_rows[i]);
    const double weight = slopes.weights[objective_term];
    for (Index j = 0; j < given().n(); ++j) {
      double& z = slopes.of_variables[j];
      const double curved = weight * tableau_.given_curvature(j) * x[j];
      const double noise = few_roundings<double> * (std::abs(z) + std::abs(curved));
      z = given().bounds(j).allowed(z - weight * given().q[j] - curved);
      if (std::abs(z) <= noise) z = 0;
    }
    for (const Index k : untouched) slopes.of_variables[form().kept[k]] = reduced_box[k];
  }

 private:
  /// A chain of variables in one sample may need a round for each, and a few for each budget.
  static constexpr int most_rounds = 32;

  template <class Rule>
  bool sweep(const Rule& rule) {
    bool changed = false;
    Index count = 0;
    for (Index k = 0; k < open_.size(); ++k) {
      tableau_.watch().poll_at(k);
      const Index j = open_[k];
      if (tableau_.state(j) == Tableau::State::open) changed = rule(j) || changed;
      if (tableau_.state(j) == Tableau::State::open) open_[count++] = j;
    }
    open_.resize(count);
    return changed;
  }

  Liberties liberties_;
  Tableau tableau_;
  Trail trail_;
  Reductions reductions_;
  Sums sums_;
  Buffer<Index> open_;
  std::optional<TallForm> form_;
};

}  // namespace tallqp::detail
