// The problem that the presolve leaves, with its arrays as the solver takes them.
#pragma once

#include <algorithm>
#include <array>
#include <memory>
#include <optional>
#include <utility>
#include <vector>

#include "tallqp/prepare/dual.hpp"
#include "tallqp/prepare/linear_solver.hpp"
#include "tallqp/prepare/validate.hpp"
#include "tallqp/presolve/presolve.hpp"
#include "tallqp/presolve/sparse_cost.hpp"
#include "tallqp/presolve/tall_cost.hpp"

namespace tallqp::detail {

class TallProblem final : public DerivedProblem<double> {
 public:
  /// With `vertex`, a vertex is lifted to one. Call `build` next.
  TallProblem(const Model<double>& model, AllowedReductions allowed, bool vertex, Workers& workers)
      : DerivedProblem(model, Shares::nothing),
        has_losses_(allowed.losses),
        workers_(workers),
        presolve_(std::make_unique<Presolve>(model, allowed, vertex, workers.watch())),
        kept_(presolve_->form().kept) {
    kept_.resize(std::lower_bound(kept_.begin(), kept_.end(), n_) - kept_.begin());
  }

  Index n() const { return presolve_->form().n(); }
  bool has_guessed() const { return presolve_->has_guessed(); }
  /// The parent's variables that come first here.
  const Buffer<Index>& kept() const { return kept_; }

  Shape shape() const {
    return SparseCost(presolve_->tableau(), presolve_->form()).shape(has_losses_);
  }

  /// Throws TooLarge before anything is made dense.
  void build(const Options<double>& options) {
    TallForm& form = presolve_->form();
    made_.q = values_of(form.terms[0].a);
    SparseCost sparse(presolve_->tableau(), form);
    const Shape shape = sparse.shape(has_losses_);
    if (chooses_sparse(shape, options) || shape.goes_through_dual()) {
      made_.problem.sparse_P = sparse.build(has_losses_, made_.q);
    } else {
      build_dense_cost(shape);
    }
    made_.lb = form.lb;
    made_.ub = form.ub;
    made_.b = form.equalities.sides.of_rows[0];
    made_.of_rows.swap(form.rows.sides.of_rows);
    made_.bind(n());
    made_.problem.G = matrix_of(form.rows);
    made_.problem.sparse_A = matrix_of(form.equalities);
    for (std::size_t k = 1; k < form.terms.size(); ++k) {
      TallTerm& term = form.terms[k];
      OwnedProblem<double>& sum = sums_.emplace_back(std::move(term.members.sides));
      sum.q = values_of(term.a);
      sum.bind(n());
      made_.problem.budgets.push_back({matrix_of(term.members), sum.problem.h, sum.problem.penalty,
                                       sum.problem.q, term.limit.value()});
    }
  }

  /// Its arrays but for the matrices that `old` has too, whose G it then shares. Empty if the two
  /// differ in shape.
  std::optional<Problem<double>> changes_from(const TallProblem& old) {
    Problem<double> changes = made_.problem;
    const Problem<double>& before = old.problem();
    if (!sums_.empty() || !old.sums_.empty() || made_.P.size() != old.made_.P.size() ||
        changes.sparse_P.rows() != before.sparse_P.rows())
      return std::nullopt;
    for (const Field<double>& field : fields<double>) {
      if (field.vector && (changes.*field.vector).size() != (before.*field.vector).size())
        return std::nullopt;
    }
    if ((made_.P.array() == old.made_.P.array()).all()) changes.P = {};
    if (are_equal(changes.sparse_P, before.sparse_P)) changes.sparse_P = {};
    if (are_equal(changes.sparse_A, before.sparse_A)) changes.sparse_A = {};
    if (!are_equal(changes.G, before.G)) return changes;
    made_.problem.G = before.G;
    changes.G = {};
    return changes;
  }

  /// Frees all but the arrays. Nothing can be lifted afterwards.
  void forget_trail() { presolve_.reset(); }

  Buffer<double> restrict(VectorView<double> x) const {
    Buffer<double> tall(x.empty() ? 0 : n(), 0.0);
    for (Index k = 0; k < kept_.size() && !x.empty(); ++k) tall[k] = x[kept_[k]];
    return tall;
  }

  void lift(Candidate<double>& point) const override {
    point.spell_out();
    presolve_->lift(point, 1);
  }
  void lift_ray(Buffer<double>& ray) const override { presolve_->lift_values(ray, true); }
  void lift_certificate(Proposal<double>& proof) const override {
    proof.point.spell_out();
    proof.status == Status::infeasible ? presolve_->lift(proof.point, 0) : lift_ray(proof.point.x);
  }
  bool lift_iterate(Candidate<double>& point, double& objective) const override {
    presolve_->lift_values(point.x, false);
    Buffer<double> curved(n_);
    parent_.hessian.multiply(point.x.data(), curved.data());
    objective = (point.x.array() * (curved.array() / 2 + parent_.problem.q.vector().array())).sum();
    return true;
  }
  Buffer<double> lift_scales(const Buffer<double>& scales) const {
    return presolve_->lift_scales(scales);
  }

 private:
  void build_dense_cost(const Shape& shape) {
    TallForm& form = presolve_->form();
    const bool is_curved = TallCost::is_curved(presolve_->tableau(), form);
    require_memory<double>(n(), shape.m, shape.p, false,
                           double(n()) * double(shape.p + (is_curved ? n() : 0)));
    if (!is_curved) return;
    TallCost cost(presolve_->tableau(), form, made_.P, made_.q);
    cost.add_variables();
    if (!form.squares.empty() && !cost.fold_squares(has_losses_, workers_))
      form.keep_squares_as_rows();
  }

  static Buffer<double> values_of(const Buffer<ExactSum<double>>& sums) {
    Buffer<double> values;
    for (const ExactSum<double>& sum : sums) values.push_back(sum.value());
    return values;
  }

  static bool are_equal(const Rows<double>& a, const Rows<double>& b) {
    std::array<RowRoom<double>, 2> rooms;
    for (Index i = 0; i < a.rows(); ++i) {
      const RowView<double> one = a.detail_source()->entries(i, rooms[0]);
      const RowView<double> other = b.detail_source()->entries(i, rooms[1]);
      if (one.count != other.count || !one.columns != !other.columns ||
          !std::equal(one.values, one.values + one.count, other.values) ||
          (one.columns && !std::equal(one.columns, one.columns + one.count, other.columns)))
        return false;
    }
    return true;
  }

  Rows<double> matrix_of(const RowGroup& group) const {
    const TallForm& form = presolve_->form();
    return Rows<double>(copy_rows<double>(
        group.size(), n(), double(form.count_entries(group)), workers_.watch(),
        [&](Index i, const auto& visit) { form.for_each_entry(group.origins[i], visit); }));
  }

  bool has_losses_;
  Workers& workers_;
  std::unique_ptr<Presolve> presolve_;
  Buffer<Index> kept_;
  std::vector<OwnedProblem<double>> sums_;  // The budgets' vectors.
};

}  // namespace tallqp::detail
