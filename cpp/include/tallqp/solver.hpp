// The public entry points.
#pragma once

#include <array>
#include <memory>
#include <tuple>
#include <utility>
#include <vector>

#include "tallqp/drive/session.hpp"

namespace tallqp {

/// Solves a problem. Malformed input throws InvalidInput. x0 is an optional starting point.
template <class Scalar>
Result<Scalar> solve(const Problem<Scalar>& problem, Options<Scalar> options = {},
                     std::common_type_t<VectorView<Scalar>> x0 = {}) {
  return detail::Session<Scalar>(problem, std::move(options)).solve(x0);
}

/// Solves a problem as it changes, reusing the set-up and the last solution.
///
/// It keeps its own copy of everything but G and the budgets' G. They must outlive it, and after a
/// change to G's entries G has to be passed to `update`. A call that throws InvalidInput changes
/// nothing.
template <class Scalar = double>
class Solver {
 public:
  explicit Solver(Problem<Scalar> problem, Options<Scalar> options = {})
      : Solver(std::move(problem), std::move(options), detail::Presolving::where_promising) {}

  /// For the library's own use.
  Solver(Problem<Scalar> problem, Options<Scalar> options, detail::Presolving presolving)
      : base_(problem.G) {
    adopt(problem, vectors_);
    budgets_ = adopt_budgets(problem);
    session_ = std::make_unique<detail::Session<Scalar>>(problem, std::move(options), presolving);
    check_sample(problem.G);
  }

  Result<Scalar> solve(VectorView<Scalar> x0 = {}) { return session_->solve(x0); }

  /// Replaces the arrays that `changes` has, and keeps the rest. A new G replaces added rows too,
  /// and any budgets replace all the old ones.
  void update(Problem<Scalar> changes) {
    adopt(changes, spares_);
    auto budgets = adopt_budgets(changes);
    session_->set_up([&](auto& workspace) { workspace.update(changes); });
    if (!changes.budgets.empty()) budgets_ = std::move(budgets);
    for (std::size_t k = 0; k < members.size(); ++k) {
      if (!(changes.*members[k]).empty()) vectors_[k].swap(spares_[k]);
    }
    if (!changes.G.empty()) {
      base_ = changes.G;
      added_.clear();
    }
  }

  /// Appends a copy of the rows in `more`, of which only G, h, h_lower and the prices are read.
  void add_rows(const Problem<Scalar>& more) {
    const Problem<Scalar> old = session_->workspace().problem();
    const Index n = old.q.size();
    Problem<Scalar> checked = old;
    checked.G = more.G;
    checked.budgets.clear();
    for (std::size_t k = 0; k < row_members; ++k) checked.*members[k] = more.*members[k];
    detail::validate_shapes(checked);
    detail::validate_vectors(checked);
    if (more.G.empty()) return;
    detail::Buffer<Scalar> entries(more.G.rows() * n);
    more.G.detail_source()->copy(0, more.G.rows(), entries.data());
    detail::require_finite("G", detail::row_major_view(entries, n));
    session_->workspace().require_acceptable(checked, old.G.rows());

    Problem<Scalar> grown = old;
    for (std::size_t k = 0; k < row_members; ++k) append_limits(k, old, more, grown);
    added_.resize(added_.size() + entries.size());
    std::copy(entries.begin(), entries.end(), added_.end() - entries.size());
    const Rows<Scalar> added(detail::row_major_view(added_, n));
    grown.G = base_.empty() ? added : detail::stack(base_, added);
    session_->set_up([&](auto& workspace) { workspace.grow(grown); });
  }

  /// The gradients of dx'x. The last solve must have found an optimum, with no change since.
  Gradients<Scalar> gradients(VectorView<Scalar> dx) const {
    return session_->workspace().gradients(session_->workspace().optimum(), dx);
  }

  /// The same. The solver knows its own solution, so the result is not read.
  Gradients<Scalar> gradients(const Result<Scalar>& /*last*/, VectorView<Scalar> dx) const {
    return gradients(dx);
  }

  /// For the library's own use.
  detail::Session<Scalar>& detail_session() { return *session_; }

 private:
  using Member = VectorView<Scalar> Problem<Scalar>::*;
  using Vectors = std::array<detail::Buffer<Scalar>, 11>;

  /// The first have an entry for each row of G.
  static constexpr std::size_t row_members = detail::row_vectors<Scalar>.size();
  static constexpr std::array<Member, 11> members = std::apply(
      [](auto... of_rows) {
        using Data = Problem<Scalar>;
        return std::array<Member, 11>{of_rows..., &Data::q, &Data::b, &Data::lb, &Data::ub};
      },
      detail::row_vectors<Scalar>);

  /// A solve checks all of G. This finds a bad entry of a small G where it was handed over.
  static void check_sample(const Rows<Scalar>& G) {
    constexpr Index most_entries = 1'000'000;  // A millisecond, in which no limit is polled.
    detail::RowRoom<Scalar> room;
    for (const Index i : detail::sample_rows(
             G.rows(), std::min(4 * G.cols() + 24, 1 + most_entries / (1 + G.cols()))))
      G.detail_source()->entries(i, room).require_finite("G", i);
  }

  static std::vector<detail::Buffer<Scalar>> adopt_budgets(Problem<Scalar>& problem) {
    std::vector<detail::Buffer<Scalar>> copies;
    copies.reserve(3 * problem.budgets.size());
    for (Budget<Scalar>& budget : problem.budgets) {
      for (VectorView<Scalar>* view : {&budget.h, &budget.penalty, &budget.a}) {
        copies.emplace_back().assign(view->data(), view->size());
        *view = copies.back().view();
      }
    }
    return copies;
  }

  static void adopt(Problem<Scalar>& problem, Vectors& copies) {
    for (std::size_t k = 0; k < members.size(); ++k) {
      VectorView<Scalar>& view = problem.*members[k];
      copies[k].assign(view.data(), view.size());
      view = copies[k].view();
    }
  }

  /// An entry of a row vector, or what its absence stands for.
  static Scalar entry(std::size_t k, const Problem<Scalar>& problem, Index i) {
    constexpr Scalar infinity = detail::infinity<Scalar>;
    if (!(problem.*members[k]).empty()) return (problem.*members[k])[i];
    if (k < detail::first_price || k + 1 == row_members) return k == 1 ? -infinity : infinity;
    const auto prices = detail::penalties_of(problem, k < detail::first_price + 2);
    if (prices[0].empty() && prices[1].empty()) return infinity;
    return prices[k % 2].empty() ? 0 : prices[k % 2][i];
  }

  void append_limits(std::size_t k, const Problem<Scalar>& old, const Problem<Scalar>& more,
                     Problem<Scalar>& grown) {
    detail::Buffer<Scalar>& values = vectors_[k];
    const bool is_lower_price = k == detail::first_price + 2 || k == detail::first_price + 3;
    const auto has_own = [&](const Problem<Scalar>& problem) {
      return is_lower_price
                 ? problem.penalty_lower.size() + problem.quadratic_penalty_lower.size() > 0
                 : !(problem.*members[k]).empty();
    };
    if (!has_own(old) && !has_own(more)) return;
    detail::Buffer<Scalar> longer;
    // `old` may still be read, so its memory stays until the next call.
    const bool grows = !values.empty() && k < detail::first_price;
    detail::Buffer<Scalar>& target = grows ? values : longer;
    for (Index i = target.size(); i < old.G.rows(); ++i) target.push_back(entry(k, old, i));
    for (Index i = 0; i < more.G.rows(); ++i) target.push_back(entry(k, more, i));
    if (!grows) spares_[k] = std::exchange(values, std::move(longer));
    grown.*members[k] = values.view();
  }

  Vectors vectors_;
  Vectors spares_;
  std::vector<detail::Buffer<Scalar>> budgets_;
  Rows<Scalar> base_;
  detail::Buffer<Scalar> added_;
  std::unique_ptr<detail::Session<Scalar>> session_;
};

}  // namespace tallqp
