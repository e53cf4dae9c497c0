// The quadratic part of a presolved problem's cost, as a sparse P.
#pragma once

#include "tallqp/prepare/linear_solver.hpp"
#include "tallqp/presolve/tall_form.hpp"
#include "tallqp/sparse/pattern.hpp"

namespace tallqp::detail {

/// The cost is a sum of products weight·(a'x + α)(b'x + β), each with its mirror image among them.
class SparseCost {
 public:
  SparseCost(const Tableau& tableau, TallForm& form) : t_(tableau), form_(form), n_(form.n()) {}

  /// That of the problem that `build` would leave.
  Shape shape(bool squares_may_stay) const {
    Shape shape{n_, form_.rows.size(), form_.equalities.size(),
                double(form_.count_entries(form_.rows) + form_.count_entries(form_.equalities))};
    const auto& prices = form_.rows.sides.of_rows;
    shape.budgets = Index(form_.terms.size()) - 1;
    shape.has_losses =
        shape.budgets > 0 || std::any_of(prices.begin() + first_price, prices.end(),
                                         [](const auto& own) { return !own.empty(); });
    for (const TallTerm& term : form_.terms) {
      shape.m += term.members.size();
      shape.entries += double(form_.count_entries(term.members));
    }
    shape.hessian_entries = double((form_.curvature.array() != 0).count());
    shape.is_diagonal = t_.given().hessian.is_diagonal();
    for_each_coupling(
        [&](Index i, Index j, double) { shape.hessian_entries += length_of(i) * length_of(j); });
    for (const Square& square : form_.squares) {
      const auto length = double(t_.row(square.row).span.count);
      const bool stays = squares_may_stay && length > longest_folded;
      (stays ? shape.entries : shape.hessian_entries) += stays ? length : length * length;
      shape.m += stays ? 1 : 0;
      shape.is_diagonal = shape.is_diagonal && (stays || length == 1);
      shape.has_losses = shape.has_losses || stays;
    }
    shape.hessian_entries = std::min(shape.hessian_entries, square(double(n_)));
    return shape;
  }

  /// Adds to q, and returns P, or no rows if that is zero. Squares of sums become soft rows if they
  /// may.
  Rows<double> build(bool squares_may_stay, Buffer<double>& q) {
    for (Index k = 0; k < n_; ++k) add(k, k, form_.curvature[k]);
    for (const Definition& definition : form_.definitions) {
      const double slope = t_.function_of(Tableau::variable(definition.variable))[0].slope;
      form_.expand(definition.variable, [&](Index k, double factor) { q[k] += factor * slope; });
    }
    for_each_coupling([&](Index i, Index j, double entry) {
      form_.expand(i, [&](Index k, double left) {
        q[k] += left * entry *
                form_.expand(j, [&](Index l, double right) { add(k, l, left * entry * right); });
      });
    });
    Buffer<Square> folded;
    Buffer<Square> staying;
    for (const Square& square : form_.squares)
      (squares_may_stay && t_.row(square.row).span.count > longest_folded ? staying : folded)
          .push_back(square);
    for (const Square& square : folded) {
      form_.for_each_entry({square.row, square.weight}, [&](Index k, double left) {
        q[k] -= left * square.centre;
        form_.for_each_entry({square.row, 1},
                             [&](Index l, double right) { add(k, l, left * right); });
      });
    }
    form_.squares = std::move(staying);
    form_.keep_squares_as_rows();
    form_.squares = std::move(folded);
    return terms_.empty() ? Rows<double>() : sum_terms();
  }

 private:
  /// Forming M'M of longer ones would square M's condition, and fill P in.
  static constexpr Index longest_folded = 1;

  struct Term {
    Node row;
    Node column;
    double value;
  };

  double length_of(Index j) const {
    const Definition* definition = form_.definition_of(j);
    return definition ? double(t_.row(definition->row).span.count) : 1;
  }

  /// Calls `visit(i, j, entry)` for the part of the given P that no kept variable's function holds.
  template <class Visitor>
  void for_each_coupling(const Visitor& visit) const {
    const Hessian<double>& given = t_.given().hessian;
    const auto take = [&](Index i, double own) {
      t_.watch().poll_at(i);
      own += std::min(given.diagonal()[i], 0.0);
      if (own != 0) visit(i, i, own);
      if (given.is_diagonal()) return;
      given.row(i).for_each([&](Index j, double entry) {
        if (j != i && entry != 0) visit(i, j, entry);
      });
    };
    for (const Index j : form_.kept) {
      if (j < t_.given().n()) take(j, 0);
    }
    for (const Definition& definition : form_.definitions)
      take(definition.variable,
           t_.function_of(Tableau::variable(definition.variable))[0].curvature);
  }

  void add(Index row, Index column, double value) {
    if (value != 0) terms_.push_back({Node(row), Node(column), value});
  }

  Rows<double> sum_terms() const {
    Lists<Term> rows;
    rows.collect(n_, [&](const auto& put) {
      for (const Term& term : terms_) put(term.row, term);
    });
    Buffer<double> sums(n_, 0.0);
    return Rows<double>(copy_rows<double>(
        n_, n_, double(terms_.size()), t_.watch(), [&](Index i, const auto& visit) {
          for (const Term& term : rows[i]) sums[term.column] += term.value;
          for (const Term& term : rows[i]) {
            if (sums[term.column] != 0) visit(term.column, std::exchange(sums[term.column], 0.0));
          }
        }));
  }

  const Tableau& t_;
  TallForm& form_;
  Index n_;
  Buffer<Term> terms_;
};

}  // namespace tallqp::detail
