// Finds the tall problem inside a sparse one that has variables for each sample, and maps answers
// back. docs/presolve.md says what it recognises.
#pragma once

#include <cmath>

#include "tallqp/model/candidate.hpp"
#include "tallqp/presolve/tall_form.hpp"

namespace tallqp::detail {

class Presolve : Immovable {
 public:
  /// The model and the watch outlive this. With `vertex`, a vertex is lifted to one.
  Presolve(const Model<double>& model, AllowedReductions allowed, bool vertex, const Watch& watch)
      : allowed_(allowed),
        tableau_(model, watch),
        trail_(tableau_, vertex),
        reductions_(tableau_, trail_, allowed),
        sums_(tableau_, trail_, reductions_),
        form_(reduce()) {}

  const Tableau& tableau() const { return tableau_; }
  TallForm& form() { return form_; }
  bool has_guessed() const { return reductions_.has_guessed(); }

  /// Makes a point or a ray of the tall problem one of the given problem.
  void lift_values(Buffer<double>& x, bool is_ray) const {
    Buffer<double> all = scatter(x);
    for (const auto& [j, row, coefficient, side] : form_.definitions)
      all[j] =
          coefficient * ((is_ray ? 0 : side) - plain_dot(tableau_.row(row).span, all.data()).high);
    trail_.recover_values(all.data(), is_ray);
    x.assign(all.data(), tableau_.given().n());
  }

  Buffer<double> lift_scales(const Buffer<double>& scales) const {
    Buffer<double> all = scatter(scales);
    for (const Definition& definition : form_.definitions)
      all[definition.variable] = std::max(
          plain_dot(tableau_.row(definition.row).span, all.data()).size, 1 / absent_side<double>);
    trail_.recover_scales(all.data());
    all.resize(tableau_.given().n());
    return all;
  }

  /// Makes a point of the tall problem, with every multiplier listed, one of the given problem. In
  /// a conflict the objective has the `weight` 0, and else 1.
  void lift(Candidate<double>& point, double weight) const {
    const Model<double>& given = tableau_.given();
    const Buffer<double> tall_box = point.z_box;
    Slopes slopes = tall_slopes(point, weight);
    Buffer<double> x = point.x;
    lift_values(x, false);
    for (const auto& [j, row, coefficient, side] : form_.definitions) {
      slopes.of_variables[j] =
          weight * tableau_.function_of(Tableau::variable(j))[0].slope_at(x[j]);
      const double coupled =
          given.hessian.exact_product(j, x.data()).minus(tableau_.given_curvature(j) * x[j]);
      slopes.of_rows[row] = -coefficient * (slopes.of_variables[j] + weight * coupled);
    }
    Buffer<double> before;
    for (const Index j : form_.kept) before.push_back(slopes.of_variables[j]);
    trail_.recover_slopes(slopes);
    Candidate<double> tall = std::exchange(point, {});
    point.set_zero(given);
    point.x.swap(x);
    point.cones.swap(tall.cones);
    point.cone_z.swap(tall.cone_z);
    for (Index i = 0; i < given.m() + given.p(); ++i)
      point.add_multiplier(given, i, slopes.of_rows[i]);
    for (Index j = 0; j < given.n(); ++j) {
      const double slope = slopes.of_variables[j];
      const double curved = weight * tableau_.given_curvature(j) * point.x[j];
      const double z = slope - weight * given.problem.q[j] - curved;
      point.z_box[j] =
          std::abs(z) > few_roundings<double> * (std::abs(slope) + std::abs(curved)) ? z : 0;
    }
    // A variable that the presolve has left alone keeps its multiplier, to the last bit.
    for (Index k = 0; k < before.size() && form_.kept[k] < given.n(); ++k) {
      const Index j = form_.kept[k];
      if (tableau_.handle(Tableau::variable(j)) < 0 && slopes.of_variables[j] == before[k])
        point.z_box[j] = tall_box[k];
    }
  }

 private:
  /// A chain of variables in one sample may need a round for each, and a few for each budget.
  static constexpr int most_rounds = 32;
  /// Rounds in a row that change under this share of the variables leave a model as sparse as it
  /// was.
  static constexpr double least_share = 0.01;
  static constexpr int most_slow_rounds = 3;

  /// Tries the rules from the cheapest on, and goes back to those after any change.
  TallForm reduce() {
    for (Index j = 0; j < tableau_.variables(); ++j) open_.push_back(j);
    const auto simplify = [&](Index j) { return reductions_.simplify(j); };
    const auto expand = [&](bool may_guess) {
      return sweep([&](Index j) { return reductions_.expand(j, may_guess); });
    };
    for (int round = 0, slow = 0;
         round < most_rounds && slow < most_slow_rounds && allowed_.eliminations; ++round) {
      changes_ = 0;
      const bool has_gained = sweep(simplify);
      const bool has_sums = !has_gained && !open_.empty() && sums_.open_up(open_, allowed_.losses);
      if (has_gained || (!has_sums && (expand(false) || (allowed_.guesses && expand(true))))) {
        slow = 0;
        continue;
      }
      if (!has_sums && changes_ == 0) break;
      ++slow;
    }
    for (Index i = 0; i < tableau_.rows(); ++i) reductions_.turn_into_bounds(i);
    return {tableau_, reductions_, sums_.heads(), allowed_.eliminations};
  }

  Buffer<double> scatter(const Buffer<double>& tall) const {
    Buffer<double> all(tableau_.variables(), 0.0);
    for (Index k = 0; k < form_.kept.size(); ++k) all[form_.kept[k]] = tall[k];
    return all;
  }

  /// Those of the holders that stay. The tall problem's rows are the form's, and then each further
  /// term's members and head.
  Slopes tall_slopes(const Candidate<double>& point, double weight) const {
    Index count = form_.rows.size();
    Buffer<Index> heads;
    for (std::size_t k = 1; k < form_.terms.size(); ++k, ++count)
      heads.push_back(count += form_.terms[k].members.size());
    Buffer<double> z(count, 0.0);
    for (Index k = 0; k < point.rows.size(); ++k) z[point.rows[k]] = point.z[k];
    Buffer<double> weights(1, weight);
    for (const Index head : heads) weights.push_back(z[head]);
    Slopes slopes = form_.start_slopes(weights.view(), point.x.view(), point.z_box.view());
    const double* next = TallForm::add_multipliers(form_.rows, z.data(), slopes);
    for (std::size_t k = 1; k < form_.terms.size(); ++k)
      next = TallForm::add_multipliers(form_.terms[k].members, next, slopes) + 1;
    TallForm::add_multipliers(form_.equalities, point.y.data(), slopes);
    const Buffer<double> x = scatter(point.x);
    for (const auto& [row, centre, curvature] : form_.squares)
      slopes.of_rows[row] +=
          weight * curvature * (plain_dot(tableau_.row(row).span, x.data()).high - centre);
    return slopes;
  }

  /// True if the rule changes more than a few variables.
  template <class Rule>
  bool sweep(const Rule& rule) {
    const Index before = changes_;
    Index count = 0;
    for (Index k = 0; k < open_.size(); ++k) {
      tableau_.watch().poll_at(k);
      const Index j = open_[k];
      if (tableau_.state(j) == Tableau::State::open) changes_ += rule(j) ? 1 : 0;
      if (tableau_.state(j) == Tableau::State::open) open_[count++] = j;
    }
    open_.resize(count);
    return double(changes_ - before) > least_share * double(count);
  }

  AllowedReductions allowed_;
  Tableau tableau_;
  Trail trail_;
  Reductions reductions_;
  Sums sums_;
  Buffer<Index> open_;
  Index changes_ = 0;  // In this round.
  TallForm form_;
};

}  // namespace tallqp::detail
