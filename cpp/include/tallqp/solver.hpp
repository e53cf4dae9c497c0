// The public entry points.
#pragma once

#include <array>
#include <memory>
#include <utility>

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
/// It keeps its own copy of everything but G. G must outlive it, and after a change to G's entries
/// G has to be passed to `update`. A call that throws InvalidInput changes nothing.
template <class Scalar = double>
class Solver {
 public:
  explicit Solver(Problem<Scalar> problem, Options<Scalar> options = {}) : base_(problem.G) {
    adopt(problem, vectors_);
    session_ = std::make_unique<detail::Session<Scalar>>(problem, std::move(options));
  }

  Result<Scalar> solve(VectorView<Scalar> x0 = {}) { return session_->solve(x0); }

  /// Replaces the arrays that `changes` has, and keeps the rest. A new G replaces added rows too.
  void update(Problem<Scalar> changes) {
    adopt(changes, spares_);
    session_->update(changes);
    for (std::size_t k = 0; k < members.size(); ++k) {
      if (!(changes.*members[k]).empty()) vectors_[k].swap(spares_[k]);
    }
    if (!changes.G.empty()) {
      base_ = changes.G;
      added_.clear();
    }
  }

  /// Appends a copy of the rows in `more`, of which only G, h, h_lower and the penalties are read.
  void add_rows(const Problem<Scalar>& more) {
    const Problem<Scalar> old = session_->problem();
    const Index n = old.q.size();
    Problem<Scalar> checked = old;
    checked.G = more.G;
    for (std::size_t k = 0; k < row_members; ++k) checked.*members[k] = more.*members[k];
    detail::validate_shapes(checked);
    detail::validate_vectors(checked);
    if (more.G.empty()) return;
    detail::Buffer<Scalar> entries(more.G.rows() * n);
    more.G.detail_source()->copy(0, more.G.rows(), entries.data());
    detail::require_finite("G", detail::row_major_view(entries, n));
    session_->require_acceptable(checked, old.G.rows());

    Problem<Scalar> grown = old;
    for (std::size_t k = 0; k < row_members; ++k) append_limits(k, old, more, grown);
    added_.resize(added_.size() + entries.size());
    std::copy(entries.begin(), entries.end(), added_.end() - entries.size());
    const Rows<Scalar> added(detail::row_major_view(added_, n));
    grown.G = base_.empty() ? added : detail::stack(base_, added);
    session_->grow(grown);
  }

 private:
  using Member = VectorView<Scalar> Problem<Scalar>::*;
  using Vectors = std::array<detail::Buffer<Scalar>, 8>;

  /// The first four have an entry for each row of G.
  static constexpr std::size_t row_members = 4;
  static constexpr std::array<Member, 8> members = {
      &Problem<Scalar>::h,       &Problem<Scalar>::h_lower,
      &Problem<Scalar>::penalty, &Problem<Scalar>::quadratic_penalty,
      &Problem<Scalar>::q,       &Problem<Scalar>::b,
      &Problem<Scalar>::lb,      &Problem<Scalar>::ub};

  static void adopt(Problem<Scalar>& problem, Vectors& copies) {
    for (std::size_t k = 0; k < members.size(); ++k) {
      VectorView<Scalar>& view = problem.*members[k];
      copies[k].assign(view.data(), view.size());
      view = copies[k].view();
    }
  }

  /// What an absent array stands for, when the other rows need it to be present.
  static Scalar filler(std::size_t k, const Problem<Scalar>& problem) {
    constexpr Scalar infinity = detail::infinity<Scalar>;
    if (k >= 2 && detail::has_soft_rows(problem)) return 0;
    return k == 1 ? -infinity : infinity;
  }

  void append_limits(std::size_t k, const Problem<Scalar>& old, const Problem<Scalar>& more,
                     Problem<Scalar>& grown) {
    const VectorView<Scalar> extra = more.*members[k];
    detail::Buffer<Scalar>& values = vectors_[k];
    if (extra.empty() && values.empty()) return;
    if (values.empty()) values.assign(old.G.rows(), filler(k, old));
    for (Index i = 0; i < more.G.rows(); ++i) {
      values.push_back(extra.empty() ? filler(k, more) : extra[i]);
    }
    grown.*members[k] = values.view();
  }

  Vectors vectors_;
  Vectors spares_;
  Rows<Scalar> base_;
  detail::Buffer<Scalar> added_;
  std::unique_ptr<detail::Session<Scalar>> session_;
};

}  // namespace tallqp
