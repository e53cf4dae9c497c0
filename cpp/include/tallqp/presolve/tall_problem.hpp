// The problem that the presolve leaves, with its arrays as the solver takes them.
#pragma once

#include <algorithm>
#include <memory>
#include <utility>
#include <vector>

#include "tallqp/prepare/dual.hpp"
#include "tallqp/prepare/linear_solver.hpp"
#include "tallqp/prepare/validate.hpp"
#include "tallqp/presolve/presolve.hpp"
#include "tallqp/presolve/presolved_problem.hpp"
#include "tallqp/presolve/sparse_cost.hpp"
#include "tallqp/presolve/tall_cost.hpp"

namespace tallqp::detail {

class TallProblem final : public PresolvedProblem {
 public:
  /// With `vertex`, a vertex is lifted to one. Call `build` next.
  TallProblem(const Model<double>& model, AllowedReductions allowed, bool vertex, Workers& workers)
      : PresolvedProblem(model),
        has_losses_(allowed.losses),
        workers_(workers),
        presolve_(std::make_unique<Presolve>(model, allowed, vertex, workers.watch())) {
    kept_ = presolve_->form().kept;
    kept_.resize(std::lower_bound(kept_.begin(), kept_.end(), n_) - kept_.begin());
  }

  Index n() const override { return presolve_->form().n(); }
  bool has_guessed() const { return presolve_->has_guessed(); }
  bool is_final() const override { return true; }

  Shape shape() const {
    Shape found = SparseCost(presolve_->tableau(), presolve_->form()).shape(has_losses_);
    add_cones(parent_.problem.cones, found);
    return found;
  }

  void build(const Options<double>& options) override {
    TallForm& form = presolve_->form();
    made_.q = values_of(form.terms[0].a);
    SparseCost sparse(presolve_->tableau(), form);
    const Shape shape = this->shape();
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
    made_.problem.cones = parent_.problem.cones;
    const Buffer<Index> columns = parent_.problem.cones.empty() ? Buffer<Index>() : places();
    for (Cones<double>& cones : made_.problem.cones) {
      for (Rows<double>* rows : {&cones.F, &cones.c})
        *rows = narrowed(*rows, columns, workers_.watch());
    }
    for (std::size_t k = 1; k < form.terms.size(); ++k) {
      TallTerm& term = form.terms[k];
      OwnedProblem<double>& sum = sums_.emplace_back(std::move(term.members.sides));
      sum.q = values_of(term.a);
      sum.bind(n());
      made_.problem.budgets.push_back({matrix_of(term.members), sum.problem.h, sum.problem.penalty,
                                       sum.problem.q, term.limit.value()});
    }
  }

  void forget_trail() override { presolve_.reset(); }

  void lift(Candidate<double>& point) const override {
    point.spell_out();
    presolve_->lift(point, 1);
  }
  void lift_ray(Buffer<double>& ray) const override { presolve_->lift_values(ray, true); }
  void lift_certificate(Proposal<double>& proof) const override {
    proof.point.spell_out();
    proof.status == Status::infeasible ? presolve_->lift(proof.point, 0) : lift_ray(proof.point.x);
  }
  Buffer<double> lift_scales(const Buffer<double>& scales) const override {
    return presolve_->lift_scales(scales);
  }

 private:
  void lift_values(Buffer<double>& x) const override { presolve_->lift_values(x, false); }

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

  Rows<double> matrix_of(const RowGroup& group) const {
    const TallForm& form = presolve_->form();
    return Rows<double>(copy_rows<double>(
        group.size(), n(), double(form.count_entries(group)), workers_.watch(),
        [&](Index i, const auto& visit) { form.for_each_entry(group.origins[i], visit); }));
  }

  bool has_losses_;
  Workers& workers_;
  std::unique_ptr<Presolve> presolve_;

  std::vector<OwnedProblem<double>> sums_;  // The budgets' vectors.
};

}  // namespace tallqp::detail
