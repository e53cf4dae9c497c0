// The sparse matrix of a weighted least-squares problem over rows C, with weights W:
//
//     [ P + D + Cₛ'WₛCₛ    Cₖ'  ]
//     [ Cₖ                −Wₖ⁻¹ ]
//
// Short rows are *summed* into the normal matrix. A long one would fill that, and is *kept* as an
// equation of its own, which the ordering eliminates when that is cheapest.
#pragma once

#include <algorithm>

#include "tallqp/linalg/compressed_rows.hpp"
#include "tallqp/linalg/hessian.hpp"
#include "tallqp/sparse/ordering.hpp"
#include "tallqp/sparse/supernodes.hpp"

namespace tallqp::detail {

enum class RowRole : std::uint8_t { absent, summed, kept };

template <class T>
class AugmentedMatrix : Immovable {
 public:
  /// Row i of C is `row_scales[i]` times that of the rows, times the column scales. P is the
  /// Hessian between those scales, times `cost_scale`.
  struct Terms {
    const T* column_scales;
    const T* row_scales;
    const T* weights;
    const T* diagonal;
    T cost_scale;
  };

  /// The rows have their columns in order. They and the Hessian, if there is one, outlive this.
  AugmentedMatrix(Index n, const CompressedRows<T>& rows, const Hessian<T>* hessian)
      : n_(n),
        rows_(rows),
        hessian_(hessian != nullptr && !hessian->is_zero() ? hessian : nullptr) {}

  /// One for each row, to be set before `arrange`. That keeps the summed rows that are too long.
  Buffer<RowRole> roles;

  const SparseSymmetric<T>& matrix() const { return matrix_; }
  const Supernodes& structure() const { return structure_; }
  /// The rows of the nodes after the variables.
  const Buffer<Node>& kept() const { return kept_; }

  /// Estimated nanoseconds to find an order and a structure.
  double ordering_time() const {
    return timing::ordered_entry * double(matrix_.pattern.items.size()) +
           timing::ordered_node * double(matrix_.pattern.size());
  }

  /// Finds the pattern and the factor's structure. Call it whenever the rows or their roles change.
  void arrange(const Watch& watch) {
    const Buffer<Node> kept_before = kept_;
    keep_long_rows();
    links_.collect(n_, [&](const auto& add) {
      for (Node i = 0; i < roles.size(); ++i) {
        const RowView<T> row = rows_[i];
        const Index first = row.values - rows_.all().values;
        for (Node k = 0; k < row.count && roles[i] == RowRole::summed; ++k)
          add(row.columns[k], Link{i, Node(row.count - k), first + k});
      }
    });
    std::swap(matrix_.pattern, last_pattern_);
    find_pattern(watch);
    const bool has_same_nodes = last_pattern_.size() > 0 && are_equal(kept_, kept_before);
    if (has_same_nodes && are_equal(matrix_.pattern.starts, last_pattern_.starts) &&
        are_equal(matrix_.pattern.items, last_pattern_.items))
      return;
    // The old order serves while it loses less than a new one would cost. Whether rows that left
    // have made a better one possible only a trial can tell.
    constexpr double patience = 20;  // Orderings. So the trials take little of the time.
    if (has_same_nodes && time_since_ordering_ < patience * ordering_time() &&
        structure_.analyse(matrix_.pattern, ordered_time_ + ordering_time(), watch))
      return;
    Ordering::find(matrix_.pattern, watch, structure_.order);
    structure_.analyse(matrix_.pattern, infinity<double>, watch);
    ordered_time_ = structure_.time;
    time_since_ordering_ = 0;
  }

  /// A kept row of weight zero is left with an equation that says nothing of x.
  void assemble(const Terms& terms, const Watch& watch) {
    time_since_ordering_ += structure_.time;
    matrix_.positives = n_;
    matrix_.values.resize(matrix_.pattern.items.size());
    matrix_.diagonal.resize(matrix_.pattern.size());
    sums_.assign(n_, T(0));
    T* value = matrix_.values.data();
    const T* scales = terms.column_scales;
    for (Node j = 0; j < n_; ++j) {
      watch.poll_at(j);
      sum_column(j, terms);
      matrix_.diagonal[j] = terms.diagonal[j] + std::exchange(sums_[j], T(0)) * scales[j];
      for (const Node i : matrix_.pattern[j]) *value++ = std::exchange(sums_[i], T(0)) * scales[i];
    }
    for (Index k = 0; k < kept_.size(); ++k) {
      const T weight = terms.weights[kept_[k]];
      const T factor = weight > 0 ? terms.row_scales[kept_[k]] : 0;
      matrix_.diagonal[n_ + k] = weight > 0 ? -1 / weight : -1;
      rows_[kept_[k]].for_each([&](Index j, T entry) { *value++ = factor * entry * scales[j]; });
    }
  }

 private:
  /// An entry of a summed row, and those after it.
  struct Link {
    Node row;
    Node count;
    Index entry;
  };

  /// Calls `visit(row, its entries from column j on)` for the summed rows that have that column.
  template <class Visitor>
  void for_each_tail(Node j, const Visitor& visit) const {
    constexpr Index ahead = 12;  // About the misses that a core overlaps.
    const RowView<T> all = rows_.all();
    for (const Link& link : links_[j]) {
      if (links_.items.end() - &link > ahead) {
        __builtin_prefetch(all.values + (&link)[ahead].entry);
        __builtin_prefetch(all.columns + (&link)[ahead].entry);
      }
      visit(link.row, RowView<T>{all.values + link.entry, link.count, all.columns + link.entry});
    }
  }

  template <class Item>
  static bool are_equal(const Buffer<Item>& a, const Buffer<Item>& b) {
    return std::equal(a.begin(), a.end(), b.begin(), b.end());
  }

  /// Minimum degree would take a row before its variables if it has fewer entries than they have.
  void keep_long_rows() {
    constexpr Node harmless = 3;  // Its clique has no more entries than the row.
    Buffer<Node> counts(n_, 0);
    Index longest = 0;
    for (Index i = 0; i < roles.size(); ++i) {
      if (roles[i] != RowRole::summed) continue;
      rows_[i].for_each([&](Index j, T) { ++counts[j]; });
      longest = std::max(longest, rows_[i].count);
    }
    Buffer<Node> sorted = counts;
    const Node usual = longest <= harmless
                           ? harmless
                           : std::max(harmless, order_statistic(sorted.data(), n_, n_ / 2));
    kept_.clear();
    for (Node i = 0; i < roles.size(); ++i) {
      const RowView<T> row = rows_[i];
      if (roles[i] == RowRole::summed && row.count > usual && !shares_clique(i) &&
          std::any_of(row.columns, row.columns + row.count,
                      [&](Node j) { return counts[j] < row.count; }))
        roles[i] = RowRole::kept;
      if (roles[i] == RowRole::kept) kept_.push_back(i);
    }
  }

  /// Whether a row has neighbours with the same columns, as a cone's rows do, and their one clique
  /// has no more entries than they have.
  bool shares_clique(Index i) const {
    const RowView<T> row = rows_[i];
    const auto is_alike = [&](Index k) {
      return k >= 0 && k < roles.size() && rows_[k].count == row.count &&
             std::equal(row.columns, row.columns + row.count, rows_[k].columns);
    };
    Index alike = 1;
    for (const Index step : {-1, 1}) {
      for (Index k = i + step; row.count > 2 * alike + 1 && is_alike(k); k += step) ++alike;
    }
    return row.count <= 2 * alike + 1;
  }

  void find_pattern(const Watch& watch) {
    Pattern& pattern = matrix_.pattern;
    pattern.clear();
    Buffer<Node> marks(n_, -1);
    FactorRoom room;
    for (Node j = 0; j < n_; ++j) {
      watch.poll_at(j, links_[j].size());
      const Index before = pattern.items.size();
      pattern.items.resize(before + n_ - j);
      Node* out = pattern.items.data() + before;
      const auto take = [&](Node i) {
        *out = i;
        out += std::exchange(marks[i], j) != j ? 1 : 0;
      };
      for_each_tail(j, [&](Node, RowView<T> tail) {
        for (Index k = 1; k < tail.count; ++k) take(tail.columns[k]);
      });
      if (hessian_ != nullptr && !hessian_->is_diagonal()) {
        hessian_->row(j).for_each([&](Index i, T) {
          if (i > j) take(Node(i));
        });
      }
      pattern.items.resize(out - pattern.items.data());
      pattern.end_list();
      room.require(n_ + kept_.size(), copies * double(pattern.items.size()));
    }
    for (const Node i : kept_) {
      pattern.items.append(rows_[i].columns, rows_[i].count);
      pattern.end_list();
    }
    if (pattern.items.size() > std::numeric_limits<Node>::max())
      refuse<TooLarge>("a sparse Newton system has too many entries: ", pattern.items.size());
  }

  /// Leaves column j, from the diagonal down and but for the scales of its rows, in `sums_`.
  void sum_column(Node j, const Terms& terms) {
    T* sums = sums_.data();
    const T scale = terms.column_scales[j];
    for_each_tail(j, [&](Node i, RowView<T> tail) {
      const T factor =
          terms.row_scales[i] * tail.values[0] * scale * terms.weights[i] * terms.row_scales[i];
      if (factor == 0) return;
      for (Index k = 0; k < tail.count; ++k) sums[tail.columns[k]] += factor * tail.values[k];
    });
    if (hessian_ == nullptr) return;
    const T factor = terms.cost_scale * scale;
    if (hessian_->is_diagonal()) return void(sums[j] += factor * hessian_->diagonal()[j]);
    hessian_->row(j).for_each([&](Index i, T entry) {
      if (i >= j) sums[i] += factor * entry;
    });
  }

  /// An entry of the matrix takes as much memory, in all its forms, as so many of the factor.
  static constexpr double copies = 4;

  Index n_;
  const CompressedRows<T>& rows_;
  const Hessian<T>* hessian_;
  Buffer<Node> kept_;
  Lists<Link> links_;  // For each column.
  SparseSymmetric<T> matrix_;
  Pattern last_pattern_;
  Supernodes structure_;
  double ordered_time_ = 0;  // Of a factorisation, when the order was new.
  double time_since_ordering_ = 0;
  Buffer<T> sums_;
};

}  // namespace tallqp::detail
