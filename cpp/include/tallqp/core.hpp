// The solver without what `tallqp.hpp` adds: the papers' methods and rules, the presolve, the
// reduction of many soft rows, vertices and oracles. So it compiles sooner.
#pragma once

#include <array>
#include <memory>
#include <utility>
#include <vector>

#include "tallqp/drive/reserve.hpp"
#include "tallqp/drive/session.hpp"
#include "tallqp/sources/appended.hpp"

namespace tallqp::core {

/// Solves a problem. Malformed input throws InvalidInput. x0 is an optional starting point.
template <class Scalar>
Result<Scalar> solve(const Problem<Scalar>& problem, Options<Scalar> options = {},
                     std::common_type_t<VectorView<Scalar>> x0 = {}) {
  return detail::Session<Scalar>(problem, std::move(options), nullptr).solve(x0);
}

/// Solves a problem as it changes, reusing the set-up and the last solution.
///
/// It keeps its own copy of everything but G, the budgets' G and the cones. They must outlive it,
/// and after a change to G's entries G has to be passed to `update`. A call that throws
/// InvalidInput changes nothing.
template <class Scalar = double>
class Solver {
 public:
  explicit Solver(Problem<Scalar> problem, Options<Scalar> options = {})
      : Solver(std::move(problem), std::move(options), nullptr, detail::Presolving::never) {}

  /// For the library's own use.
  Solver(Problem<Scalar> problem, Options<Scalar> options,
         const detail::Extensions<Scalar>* extensions, detail::Presolving presolving)
      : base_(problem.G) {
    adopt(problem, vectors_);
    budgets_ = adopt_budgets(problem);
    session_ = std::make_unique<detail::Session<Scalar>>(problem, std::move(options), extensions,
                                                         presolving);
    check_sample(problem.G);
  }

  Result<Scalar> solve(VectorView<Scalar> x0 = {}) {
    const detail::Arena::Use use(reserve_);
    return session_->solve(x0);
  }

  /// The same for a control loop. The first call sets memory aside, in the solver and in `result`.
  /// After it, this and `update` make no heap call and throw nothing but InvalidInput, whatever the
  /// status. docs/cpp.md says for which problems.
  void solve_into(Result<Scalar>& result, VectorView<Scalar> x0 = {}) {
    constexpr double leeway = 0.05;  // Seconds. Only a longer iteration is cut short.
    const std::size_t bytes = detail::bytes_to_reserve(session_->workspace().model());
    {
      const detail::Arena::Use use(reserve_);
      session_->solve(x0, result, bytes > 0 ? leeway : 0);
    }
    if (bytes == 0) return;
    if (!reserve_.is_open()) reserve_.open(bytes);
    session_->make_room(result);
  }

  /// Replaces the arrays that `changes` has, and keeps the rest. A new G replaces added rows too,
  /// and any budgets or cones replace all the old ones.
  void update(Problem<Scalar> changes) {
    const detail::Arena::Use use(reserve_);
    adopt(changes, spares_);
    auto budgets = adopt_budgets(changes);
    session_->set_up([&](auto& workspace) { workspace.update(changes); });
    if (!changes.budgets.empty()) budgets_ = std::move(budgets);
    for (std::size_t k = 0; k < fields.size(); ++k) {
      if (fields[k].vector && !(changes.*fields[k].vector).empty()) vectors_[k].swap(spares_[k]);
    }
    if (!changes.G.empty()) {
      base_ = changes.G;
      added_.clear();
    }
  }

  /// Appends a copy of the rows in `more`, of which only G, h, h_lower and the prices are read.
  void add_rows(const Problem<Scalar>& more) {
    const detail::Arena::Use use(reserve_);
    const Problem<Scalar> old = session_->workspace().problem();
    Problem<Scalar> checked = old;
    checked.G = more.G;
    checked.budgets.clear();
    for (const auto member : detail::row_vectors<Scalar>) checked.*member = more.*member;
    detail::validate_shapes(checked);
    detail::validate_vectors(checked);
    if (more.G.empty()) return;
    detail::require_finite("G", more.G);
    session_->workspace().require_acceptable(checked, old.G.rows());

    Problem<Scalar> grown = old;
    for (std::size_t k = 0; k < fields.size(); ++k) {
      if (fields[k].is_of_rows()) append_limits(k, old, more, grown);
    }
    const bool is_sparse = (base_.empty() ? more.G : base_).detail_source()->multiplies_itself();
    const Rows<Scalar> added(added_.append(*more.G.detail_source(), is_sparse));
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
  static constexpr const auto& fields = detail::fields<Scalar>;
  using Vectors = std::array<detail::Buffer<Scalar>, detail::fields<Scalar>.size()>;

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
    for (std::size_t k = 0; k < fields.size(); ++k) {
      if (!fields[k].vector) continue;
      VectorView<Scalar>& view = problem.*fields[k].vector;
      if (view.empty()) continue;
      copies[k].assign(view.data(), view.size());
      view = copies[k].view();
    }
  }

  void append_limits(std::size_t k, const Problem<Scalar>& old, const Problem<Scalar>& more,
                     Problem<Scalar>& grown) {
    const auto member = fields[k].vector;
    if (!detail::has_own_entries(old, member) && !detail::has_own_entries(more, member)) return;
    detail::Buffer<Scalar>& values = vectors_[k];
    detail::Buffer<Scalar> longer;
    // `old` may still be read, so its memory stays until the next call.
    const bool grows = !values.empty() && fields[k].kind == detail::FieldKind::side;
    detail::Buffer<Scalar>& target = grows ? values : longer;
    for (Index i = target.size(); i < old.G.rows(); ++i)
      target.push_back(detail::row_entry(old, member, i));
    for (Index i = 0; i < more.G.rows(); ++i) target.push_back(detail::row_entry(more, member, i));
    if (!grows) spares_[k] = std::exchange(values, std::move(longer));
    grown.*member = values.view();
  }

  detail::Arena::Reserve reserve_;  // First, since the others may hold its blocks.
  Vectors vectors_;
  Vectors spares_;
  std::vector<detail::Buffer<Scalar>> budgets_;
  Rows<Scalar> base_;
  detail::AppendedRows<Scalar> added_;
  std::unique_ptr<detail::Session<Scalar>> session_;
};

}  // namespace tallqp::core
