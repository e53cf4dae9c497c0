// The sparse factor of the KKT matrix. Equalities and long rows are heavy, and the rest are summed
// into a normal matrix.
#pragma once

#include "tallqp/newton/kkt_solver.hpp"
#include "tallqp/sparse/augmented.hpp"
#include "tallqp/sparse/ldl.hpp"

namespace tallqp::detail {

template <class T>
class SparseKkt final : public KktSolver<T> {
 public:
  /// With `is_twofold` every row is heavy, and the factor has twice the digits. That does for a
  /// fixed order of elimination what pivoting does for a dense one.
  SparseKkt(const KktMatrix<T>& kkt, bool is_twofold)
      : n_(kkt.set.model().n()),
        is_twofold_(is_twofold),
        matrix_(n_, kkt.set.listed_rows(), kkt.with_hessian ? &kkt.set.model().hessian : nullptr) {}

  bool is_twofold() const { return is_twofold_; }

  bool factor(KktMatrix<T>& kkt, const Buffer<T>& chosen) override {
    const WorkingSet<T>& set = kkt.set;
    const Model<T>& model = set.model();
    weights_.assign(set.slots().size(), T(0));
    for (Index j = 0; j < set.sides(); ++j)
      weights_[set.slot_of(j)] += chosen.empty() ? kkt.weights[j] : kkt.weights[j] * chosen[j];
    weights_.range(0, n_) += kkt.regularization;
    if (std::exchange(changes_, set.changes()) != set.changes() || !suits_weights()) arrange(kkt);
    list_heavy_sides(kkt, chosen);
    {
      const Watch::Phase phase(kkt.workers.watch(), &Profile::assembly);
      phase.count_assembled([&] { return (weights_.range(n_, weights_.size()) != 0).count(); });
      matrix_.assemble({model.column_scale.data(), scales_.data(), weights_.data() + n_,
                        weights_.data(), model.cost_scale},
                       kkt.workers.watch());
    }
    return is_twofold_ ? twofold_.factor(matrix_.matrix(), kkt.workers.watch())
                       : plain_.factor(matrix_.matrix(), kkt.workers.watch());
  }

  /// Two heavy sides of one row share an equation, for the difference of their multipliers.
  void solve(const KktMatrix<T>& kkt, T* values) override {
    T* sides = values + n_;
    right_side_.resize(matrix_.matrix().diagonal.size());
    std::copy_n(values, n_, right_side_.data());
    T* rows = right_side_.data() + n_;
    std::fill(rows, right_side_.end(), T(0));
    for (Index k = 0; k < heavy_.size(); ++k)
      rows[heavy_[k].equation] += heavy_[k].share * sides[k];
    is_twofold_ ? twofold_.solve(right_side_.data()) : plain_.solve(right_side_.data());
    std::copy_n(right_side_.data(), n_, values);
    for (Index k = 0; k < kkt.heavy.size(); ++k) {
      const T share = heavy_[k].share;
      const T difference = rows[heavy_[k].equation];
      if (k + 1 == heavy_.size() || heavy_[k + 1].equation != heavy_[k].equation) {
        sides[k] = share * difference;
        continue;
      }
      const T other = heavy_[k + 1].share;
      const T common = kkt.weights[kkt.heavy[k]] * other * (sides[k] + sides[k + 1]);
      sides[k] = common + share * difference;
      sides[++k] = common + other * difference;
    }
  }

  bool had_full_rank(const KktMatrix<T>& kkt) const override {
    return is_twofold_ ||
           (plain_.failed_node() < 0 && plain_.least_pivot() > 2 * kkt.regularization);
  }

  bool shape_probe(T* signs) override {
    if (is_twofold_) return false;
    right_side_.assign(matrix_.matrix().diagonal.size(), T(0));
    std::copy_n(signs, n_, right_side_.data());
    plain_.solve_upper(right_side_.data());
    std::copy_n(right_side_.data(), n_, signs);
    return true;
  }

 private:
  struct Heavy {
    Index equation;
    T share;  // Of its row's weight; negative for a lower side.
  };

  Index rows_with_weight() const { return (weights_.range(n_, weights_.size()) > 0).count(); }

  /// Whether the pattern has every row that has a weight, and not so many more that a new one would
  /// pay.
  bool suits_weights() const {
    for (Index i = 0; i < matrix_.roles.size() && rows_in_pattern_ < matrix_.roles.size(); ++i) {
      if (matrix_.roles[i] == RowRole::absent && weights_[n_ + i] > 0) return false;
    }
    return matrix_.structure().time < 2 * matrix_.ordering_time() ||
           2 * rows_with_weight() >= rows_in_pattern_;
  }

  void arrange(const KktMatrix<T>& kkt) {
    const WorkingSet<T>& set = kkt.set;
    const Index count = set.slots().size() - n_;
    // A few rows without weight are likely to get some soon.
    const bool takes_all = 2 * rows_with_weight() >= count;
    rows_in_pattern_ = takes_all ? count : rows_with_weight();
    scales_.resize(count);
    matrix_.roles.resize(count);
    for (Index i = 0; i < count; ++i) {
      const auto& slot = set.slots()[n_ + i];
      scales_[i] = slot.scale;
      const bool is_heavy = is_twofold_ || slot.kinds[0] == set.equality;
      matrix_.roles[i] = !(takes_all || weights_[n_ + i] > 0) ? RowRole::absent
                         : is_heavy                           ? RowRole::kept
                                                              : RowRole::summed;
    }
    matrix_.arrange(kkt.workers.watch());
  }

  void list_heavy_sides(KktMatrix<T>& kkt, const Buffer<T>& chosen) {
    kkt.heavy.clear();
    heavy_.clear();
    if (!matrix_.kept().empty()) kkt.light = kkt.weights;
    for (Index k = 0; k < matrix_.kept().size(); ++k) {
      const Index slot = n_ + matrix_.kept()[k];
      for (const Index side : kkt.set.slots()[slot].sides) {
        if (side < 0 || !(kkt.weights[side] > 0) || (!chosen.empty() && chosen[side] == 0))
          continue;
        kkt.heavy.push_back(side);
        kkt.light[side] = 0;
        heavy_.push_back(
            {k, std::copysign(kkt.weights[side] / weights_[slot], kkt.set.factor(side))});
      }
    }
  }

  Index n_;
  bool is_twofold_;
  AugmentedMatrix<T> matrix_;
  SparseLdl<T> plain_{matrix_.structure()};
  SparseLdl<Twofold<T>> twofold_{matrix_.structure()};
  Index changes_ = -1;  // Of the working set, when the matrix was arranged.
  Index rows_in_pattern_ = 0;
  Buffer<T> weights_;  // For each slot.
  Buffer<T> scales_;   // For each row.
  Buffer<Heavy> heavy_;
  Buffer<T> right_side_;
};

}  // namespace tallqp::detail
