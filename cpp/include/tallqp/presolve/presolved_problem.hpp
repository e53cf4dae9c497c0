// What any presolve leaves: a problem that gets a workspace of its own.
#pragma once

#include <array>
#include <optional>

#include "tallqp/model/derived_problem.hpp"
#include "tallqp/prepare/linear_solver.hpp"
#include "tallqp/support/watch.hpp"

namespace tallqp::detail {

class PresolvedProblem : public DerivedProblem<double> {
 public:
  virtual Index n() const = 0;
  /// The parent's variables that come first here.
  const Buffer<Index>& kept() const { return kept_; }

  /// Makes the arrays. Throws TooLarge before anything is made dense.
  virtual void build(const Options<double>& options) = 0;

  /// Whether another presolve may find more in it.
  virtual bool is_final() const = 0;

  /// Its arrays but for the matrices that `old` has too, whose G it then shares. Empty if the two
  /// differ in shape.
  std::optional<Problem<double>> changes_from(const PresolvedProblem& old) {
    Problem<double> changes = made_.problem;
    const Problem<double>& before = old.problem();
    if (!changes.budgets.empty() || !before.budgets.empty() || is_final() != old.is_final() ||
        made_.P.size() != old.made_.P.size() || changes.sparse_P.rows() != before.sparse_P.rows() ||
        changes.cones.size() != before.cones.size())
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

  Buffer<double> restrict(VectorView<double> x) const {
    Buffer<double> own(x.empty() ? 0 : n(), 0.0);
    for (Index k = 0; k < kept_.size() && !x.empty(); ++k) own[k] = x[kept_[k]];
    return own;
  }

  bool lift_iterate(Candidate<double>& point, double& objective) const final {
    lift_values(point.x);
    Buffer<double> curved(n_);
    parent_.hessian.multiply(point.x.data(), curved.data());
    objective = (point.x.array() * (curved.array() / 2 + parent_.problem.q.vector().array())).sum();
    return true;
  }
  virtual Buffer<double> lift_scales(const Buffer<double>& scales) const = 0;

  /// Frees all but the arrays. Nothing can be lifted afterwards.
  virtual void forget_trail() {}

 protected:
  explicit PresolvedProblem(const Model<double>& model) : DerivedProblem(model, Shares::nothing) {}

  /// For each of the parent's variables its place here, or -1.
  Buffer<Index> places() const {
    Buffer<Index> found(n_, -1);
    for (Index k = 0; k < kept_.size(); ++k) found[kept_[k]] = k;
    return found;
  }

  /// A copy of rows that have entries only in variables that are kept.
  Rows<double> narrowed(const Rows<double>& rows, const Buffer<Index>& places,
                        const Watch& watch) const {
    const RowSource<double>& source = *rows.detail_source();
    RowRoom<double> room;
    return Rows<double>(copy_rows<double>(
        rows.rows(), n(), estimate_entries(rows), watch, [&](Index i, const auto& visit) {
          source.entries(i, room).for_each([&](Index j, double entry) {
            if (entry != 0) visit(places[j], entry);
          });
        }));
  }

  Buffer<Index> kept_;

 private:
  virtual void lift_values(Buffer<double>& x) const = 0;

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
};

}  // namespace tallqp::detail
