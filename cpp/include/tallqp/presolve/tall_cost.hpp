// The quadratic part of a presolved problem's cost, as a dense P.
#pragma once

#include <algorithm>

#include "tallqp/linalg/hessian.hpp"
#include "tallqp/linalg/row_gram.hpp"
#include "tallqp/presolve/tall_form.hpp"

namespace tallqp::detail {

class TallCost {
 public:
  /// `q` has the linear part. P stays empty if it is zero.
  TallCost(const Tableau& tableau, const TallForm& form, Buffer<double>& P, Buffer<double>& q)
      : t_(tableau), form_(form), n_(form.n()), P_(P), q_(q) {}

  static bool is_curved(const Tableau& tableau, const TallForm& form) {
    const Hessian<double>& given = tableau.given().hessian;
    return !form.squares.empty() || max_abs(form.curvature) > 0 || !given.is_diagonal() ||
           given.diagonal().array().minCoeff() < 0;
  }

  /// The variables' own curvatures, and the part of the given P that no variable's function holds.
  void add_variables() {
    P_.assign(n_ * n_, 0.0);
    for (Index k = 0; k < n_; ++k) P_[k * n_ + k] = form_.curvature[k];
    for (const Index j : form_.kept) {
      if (j < t_.given().n()) add_row_of_p(j, {0, 0, 0});
    }
    for (const Definition& definition : form_.definitions)
      add_row_of_p(definition.variable, t_.function_of(Tableau::variable(definition.variable))[0]);
  }

  /// Adds the squares, unless they `may_stay` as soft rows and need to, to keep their digits.
  bool fold_squares(bool may_stay, Workers& workers) {
    // Forming M'M squares M's condition. A pivot below this share of its diagonal entry has lost
    // half of its digits.
    constexpr double least_pivot = 1e-7;
    RowGram<double> gram;
    RowRoom<double> room;
    Buffer<double> q = q_;
    for (const Square& square : form_.squares) {
      workers.watch().poll_at(&square - form_.squares.begin(), n_);
      const RowView<double> row = form_.entries({square.row, 1}, room);
      gram.add(row, n_, square.weight);
      row.for_each([&](Index j, double value) { q[j] -= square.weight * square.centre * value; });
    }
    Symmetric<double> total = gram.sum();
    for_each_pair(n_, [&](Index i, Index j) { total(i, j) += P_[i * n_ + j]; });
    if (may_stay && form_.squares.size() >= n_) {
      Symmetric<double> used = total;
      for (Index j = 0; j < n_; ++j) used(j, j) = used(j, j) == 0 ? 1 : used(j, j);
      Cholesky<double> cholesky;
      if (!cholesky.factor(used, 0, 0, workers) ||
          !(cholesky.least_pivot_share(used) > least_pivot))
        return false;
    }
    for_each_pair(n_, [&](Index i, Index j) { P_[i * n_ + j] = P_[j * n_ + i] = total(i, j); });
    q_.swap(q);
    return true;
  }

 private:
  /// `own` is the variable's own cost, if that is not in yet.
  void add_row_of_p(Index i, Piecewise::Piece own) {
    t_.watch().poll_at(i, n_);
    const Hessian<double>& given = t_.given().hessian;
    gradient_.assign(n_, 0.0);
    double constant = own.slope;
    const auto add = [&](Index j, double entry) {
      if (entry != 0)
        constant += entry * form_.expand(
                                j, [&](Index k, double factor) { gradient_[k] += entry * factor; });
    };
    add(i, own.curvature + std::min(given.diagonal()[i], 0.0));
    if (!given.is_diagonal())
      given.row(i).for_each([&](Index j, double entry) { add(j, j == i ? 0 : entry); });
    form_.expand(i, [&](Index k, double factor) {
      P_.range(k * n_, (k + 1) * n_) += factor * gradient_.array();
      q_[k] += factor * constant;
    });
  }

  const Tableau& t_;
  const TallForm& form_;
  Index n_;
  Buffer<double>& P_;
  Buffer<double>& q_;
  Buffer<double> gradient_;
};

}  // namespace tallqp::detail
