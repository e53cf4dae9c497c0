// Differentiates the optimality conditions, with each row kept on its piece of its cost.
#pragma once

#include <cmath>
#include <cstdint>

#include "tallqp/derivatives/adjoint.hpp"
#include "tallqp/derivatives/optimum.hpp"
#include "tallqp/derivatives/sparse_adjoint.hpp"
#include "tallqp/gradients.hpp"
#include "tallqp/linalg/hessian.hpp"
#include "tallqp/losses/tier.hpp"
#include "tallqp/model/model.hpp"
#include "tallqp/prepare/validate.hpp"

namespace tallqp::detail {

template <class T>
class Differentiation {
 public:
  /// The model's problem is the caller's, with its budgets apart.
  Differentiation(const Model<T>& model, Optimum<T> optimum)
      : model_(model),
        problem_(model.problem),
        hessian_(model.hessian),
        at_(std::move(optimum)),
        n_(model.n()),
        scratch_(n_),
        binding_(n_),
        curved_(n_) {}

  Gradients<T> gradients(Cotangent<T> cotangent) {
    of_ = cotangent;
    const VectorView<T> dx = of_.x;
    if (dx.size() != n_) refuse("dx has ", dx.size(), " entries, but there are ", n_, " variables");
    require_finite("dx", dx);
    if (at_.z.size() != problem_.G.rows() || at_.z_box.size() != n_ ||
        at_.budget_z.size() != problem_.budgets.size())
      refuse("the result is not that of this problem");
    set_zeros();
    d_.assign(dx.data(), n_);
    for (Index i = 0; i < model_.p(); ++i)
      bind(model_.row(model_.m() + i, room_), &out_.b[i], entry(of_.y, i));
    sort_bounds();
    sort_rows();
    for (std::size_t k = 0; k < problem_.budgets.size(); ++k) sort_budget(k);
    const Buffer<T> u = model_.is_dense ? take(solve_densely()) : take(solve_sparsely());
    for (const Index i : violated_) price_row(i, u);
    for (std::size_t k = 0; k < problem_.budgets.size(); ++k) price_budget(k, u);
    return std::move(out_);
  }

 private:
  enum class Piece : std::uint8_t { clear, binding, violated };

  /// Of a slope, beside its price.
  static constexpr T noise = by_precision<T>(1e-10, 1e-5);

  Adjoint<T> solve_densely() {
    Symmetric<T> curvature;
    curvature.set_zero(n_);
    hessian_.add_to(curvature, T(1), Buffer<T>(n_, T(1)).data());
    if (!row_hessian_.empty()) curvature.add(row_hessian_.sum(), T(1));
    Buffer<T> rows(binding_.size() * n_);
    for (Index k = 0; k < binding_.size(); ++k) binding_[k].copy_to(&rows[k * n_], n_);
    return {std::move(curvature), std::move(rows), d_, e_};
  }

  SparseAdjoint<T> solve_sparsely() {
    for (Index k = 0; k < curved_.size(); ++k) binding_.push_back(curved_[k]);
    return {hessian_, binding_, curvatures_, d_, e_};
  }

  /// Sets the gradients that an adjoint's solution is, and returns its u.
  template <class Solved>
  Buffer<T> take(const Solved& adjoint) {
    if (!(adjoint.u.array().allFinite() && adjoint.v.array().allFinite()))
      refuse("the gradients overflow; scale dx down");
    out_.q = -adjoint.u.array().matrix();
    out_.degenerate = adjoint.is_degenerate;
    for (Index k = 0; k < sides_.size(); ++k) *sides_[k] = adjoint.v[k];
    return adjoint.u;
  }

  void set_zeros() {
    for (const Field<T>& field : fields<T>) {
      if (field.vector != nullptr) (out_.*field.gradient).setZero((problem_.*field.vector).size());
    }
    for (const Budget<T>& budget : problem_.budgets)
      out_.budgets.push_back({Vector<T>::Zero(budget.h.size()), Vector<T>::Zero(budget.h.size())});
  }

  static T entry(VectorView<T> values, Index i) { return values.empty() ? 0 : values[i]; }

  /// `of_multiplier` is the row's part of the cotangent.
  void bind(RowView<T> row, T* side, T of_multiplier = 0) {
    e_.push_back(of_multiplier);
    binding_.push_back(row);
    sides_.push_back(side);
  }

  RowView<T> row_of(const Rows<T>& rows, Index i) {
    return rows.detail_source()->entries(i, room_);
  }

  /// A polished solution's multipliers say it all. In another, rows that are clear have small ones,
  /// so there the further of the multiplier and the slack from zero decides. `past` is how far the
  /// row is beyond its side.
  Piece piece_of(RowView<T> row, T past, T multiplier, T price) const {
    if (multiplier >= price * (1 - noise)) return Piece::violated;
    const T terms = plain_dot(row, at_.x.data()).size;
    if (std::abs(past) <= noise * terms + few_roundings<T> * plain_dot(row, lengths_.data()).size)
      return Piece::binding;
    // Compares the multiplier, as a share of the cost's terms, with the slack as one of the row's.
    const T margin = past > 0 ? price - multiplier : multiplier;
    if (margin * square(terms) > std::abs(past) * work_ || terms == 0) return Piece::binding;
    return past > 0 && price < infinity<T> ? Piece::violated
           : past > 0                      ? Piece::binding
                                           : Piece::clear;
  }

  void sort_bounds() {
    const auto curvatures = hessian_.diagonal().array();
    lengths_ = (curvatures > 0)
                   .select(problem_.q.vector().array().abs() / curvatures, T(0))
                   .max(max_abs(at_.x.vector()));
    hessian_.multiply(at_.x.data(), scratch_.data());
    work_ = ((scratch_.array().abs() + problem_.q.vector().array().abs()) *
             at_.x.vector().array().abs())
                .sum();
    for (Index j = 0; j < n_; ++j) {
      const Limits<T> limits = limits_at(problem_.lb, problem_.ub, j);
      const T z = at_.z_box[j];
      if (z == 0 && !limits.fixed()) continue;
      const T one = 1;
      const auto column = std::int32_t(j);
      const RowView<T> unit{&one, 1, &column};
      const T past = (z > 0 ? 1 : -1) * (at_.x[j] - limits.side(z));
      if (piece_of(unit, past, std::abs(z), infinity<T>) == Piece::binding)
        bind(unit, &(z > 0 ? out_.ub : out_.lb)[j], entry(of_.z_box, j));
    }
  }

  void sort_rows() {
    const bool has_both = !problem_.h.empty() && !problem_.h_lower.empty();
    for (Index i = 0; i < at_.z.size(); ++i) {
      const T z = at_.z[i];
      if (z == 0 && !(has_both && problem_.h[i] == problem_.h_lower[i])) continue;
      const Limits<T> limits = row_limits(problem_, i);
      if (z == 0 && limits.lower != limits.upper) continue;
      const Loss<T>& price = limits.loss(z);
      RowView<T> row{};
      Piece piece = Piece::violated;
      if (std::abs(z) < price.linear) {
        row = row_of(problem_.G, i);
        const T past = (z > 0 ? 1 : -1) * (dot_row(row, at_.x.data()) - limits.side(z));
        piece = piece_of(row, past, std::abs(z), price.linear);
      }
      if (piece == Piece::binding) bind(row, &(z > 0 ? out_.h : out_.h_lower)[i], entry(of_.z, i));
      if (piece != Piece::violated) continue;
      violated_.push_back(i);
      if (!is_curved(price, z)) continue;
      row = row_of(problem_.G, i);
      add_curvature(row, price.quadratic);
      // On a parabola the multiplier moves with x.
      const T weight = price.quadratic * entry(of_.z, i);
      if (weight != 0) add_row_to(row, weight, d_.data());
    }
  }

  void add_curvature(RowView<T> row, T weight) {
    if (model_.is_dense)
      return row.columns == nullptr ? row_hessian_.add(row.values, n_, weight)
                                    : row_hessian_.add(row, n_, weight);
    curved_.push_back(row);
    curvatures_.push_back(weight);
  }

  static bool is_curved(const Loss<T>& price, T z) {
    return price.quadratic > 0 && std::abs(z) < price.cap * (1 - noise);
  }

  /// Its multiplier follows from its prices and, on a parabola, from its violation.
  void price_row(Index i, const Buffer<T>& u) {
    const T z = at_.z[i];
    const Loss<T> price = row_limits(problem_, i).loss(z);
    const T along = dot_row(row_of(problem_.G, i), u.data()) - entry(of_.z, i);
    const T by_slope = z > 0 ? -along : along;
    if (!problem_.max_slope.empty() && std::abs(z) >= problem_.max_slope[i] * (1 - noise))
      return void(out_.max_slope[i] = by_slope);
    Vector<T>& linear = z > 0 || out_.penalty_lower.size() == 0 ? out_.penalty : out_.penalty_lower;
    Vector<T>& quadratic = z > 0 || out_.quadratic_penalty_lower.size() == 0
                               ? out_.quadratic_penalty
                               : out_.quadratic_penalty_lower;
    if (linear.size() > 0) linear[i] = by_slope;
    if (price.quadratic > 0) (z > 0 ? out_.h : out_.h_lower)[i] = price.quadratic * along;
    if (quadratic.size() == 0) return;
    const T value = dot_row(row_of(problem_.G, i), at_.x.data());
    quadratic[i] = by_slope * std::abs(value - (z > 0 ? problem_.h : problem_.h_lower)[i]);
  }

  /// Calls `visit(i, row, past, piece)` for a budget's rows that have a multiplier.
  template <class Visitor>
  void for_each_member(std::size_t k, const Visitor& visit) {
    const Budget<T>& budget = problem_.budgets[k];
    if (at_.budget_z[k].size() != budget.h.size()) refuse("the result is not that of this problem");
    for (Index i = 0; i < budget.h.size(); ++i) {
      if (at_.budget_z[k][i] == 0) continue;
      const RowView<T> row = row_of(budget.G, i);
      const T past = dot_row(row, at_.x.data()) - budget.h[i];
      const T price = at_.budget_multipliers[Index(k)] * budget.penalty[i];
      visit(i, row, past, piece_of(row, past, at_.budget_z[k][i], price));
    }
  }

  /// With its members on their pieces, a budget is one row: a and the violated ones at their
  /// prices.
  void sort_budget(std::size_t k) {
    const Budget<T>& budget = problem_.budgets[k];
    Buffer<T> head(n_, T(0));
    if (!budget.a.empty()) head.assign(budget.a.data(), n_);
    T past = dot_row(head.data(), n_, at_.x.data()) - budget.limit;
    const Index earlier = sides_.size();
    for_each_member(k, [&](Index i, RowView<T> row, T own, Piece piece) {
      if (piece == Piece::binding) bind(row, &out_.budgets[k].h[i]);
      if (piece != Piece::violated) return;
      add_row_to(row, budget.penalty[i], head.data());
      past += budget.penalty[i] * own;
    });
    const T multiplier = at_.budget_multipliers[Index(k)];
    is_spent_.push_back(multiplier > 0 && piece_of({head.data(), n_}, past, multiplier,
                                                   infinity<T>) == Piece::binding);
    if (is_spent_.back()) return bind({head.data(), n_}, &out_.budgets[k].limit);
    sides_.resize(earlier);
    e_.resize(earlier);
    binding_.truncate(earlier);
  }

  void price_budget(std::size_t k, const Buffer<T>& u) {
    if (!is_spent_[Index(k)]) return;
    typename Gradients<T>::OfBudget& own = out_.budgets[k];
    for_each_member(k, [&](Index i, RowView<T> row, T past, Piece piece) {
      if (piece != Piece::violated) return;
      own.h[i] = own.limit * problem_.budgets[k].penalty[i];
      own.penalty[i] =
          -at_.budget_multipliers[Index(k)] * dot_row(row, u.data()) - own.limit * past;
    });
  }

  const Model<T>& model_;
  const Problem<T>& problem_;
  const Hessian<T>& hessian_;
  Optimum<T> at_;
  Cotangent<T> of_;
  Buffer<T> d_;  // The adjoint system's two right-hand sides.
  Buffer<T> e_;
  Index n_;
  Buffer<T> scratch_;
  T work_ = 0;         // Of the cost's terms.
  Buffer<T> lengths_;  // An entry of x that should be zero is some roundings of its length here.
  Gradients<T> out_;
  RowRoom<T> room_;
  CompressedRows<T> binding_;  // Rows that stay on their sides.
  Buffer<T*> sides_;           // Where the gradient for each of those goes.
  Buffer<Index> violated_;
  Buffer<bool> is_spent_;  // For each budget.
  // The soft rows on a parabola: summed in a dense model, and else listed.
  RowGram<T> row_hessian_;
  CompressedRows<T> curved_;
  Buffer<T> curvatures_;
};

}  // namespace tallqp::detail
