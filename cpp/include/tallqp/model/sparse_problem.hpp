// A problem with hard rows whose matrices are all sparse, as a modelling layer hands it over.
#pragma once

#include <algorithm>
#include <cstdint>

#include "tallqp/model/sides.hpp"
#include "tallqp/support/finite.hpp"

namespace tallqp::detail {

/// A view of compressed rows or columns, in ascending order and without repeated entries.
struct Compressed {
  const char* name = "";
  Index rows = 0;
  Index cols = 0;
  bool by_rows = true;
  bool is_wide = false;  // Whether the indices have 64 bits or 32.
  const void* starts = nullptr;
  const void* indices = nullptr;
  VectorView<double> values;

  /// Calls `visit(row, column, value)`. Throws rather than leave an array.
  template <class Visitor>
  void for_each(const Visitor& visit) const {
    if (values.empty()) return;
    const auto swapped = [&](Index outer, Index inner, double value) {
      visit(inner, outer, value);
    };
    if (by_rows) return is_wide ? walk<std::int64_t>(visit) : walk<std::int32_t>(visit);
    is_wide ? walk<std::int64_t>(swapped) : walk<std::int32_t>(swapped);
  }

 private:
  template <class Integer, class Visitor>
  void walk(const Visitor& visit) const {
    const auto* first = static_cast<const Integer*>(starts);
    const auto* inner = static_cast<const Integer*>(indices);
    const double* entries = values.data();
    const Index outer_count = by_rows ? rows : cols;
    const Index inner_count = by_rows ? cols : rows;
    for (Index outer = 0, k = 0; outer < outer_count; ++outer) {
      const Index end = first[outer + 1];
      if (end < k || end > values.size()) refuse("the sparse ", name, " has damaged starts");
      for (; k < end; ++k) {
        const Index index = inner[k];
        if (index < 0 || index >= inner_count) refuse("the sparse ", name, " has damaged indices");
        visit(outer, index, entries[k]);
      }
    }
  }
};

/// Its rows are those of G and then those of A.
struct SparseProblem {
  Compressed P;
  VectorView<double> q;
  Compressed G;
  VectorView<double> h;
  Compressed A;
  VectorView<double> b;
  VectorView<double> lb;
  VectorView<double> ub;
  VectorView<double> h_lower;

  Index n() const { return q.size(); }
  Index rows() const { return G.rows + A.rows; }
  Limits<double> bounds(Index j) const { return limits_at(lb, ub, j); }
  Limits<double> sides(Index i) const {
    return i < G.rows ? limits_at(h_lower, h, i) : Limits<double>{b[i - G.rows], b[i - G.rows]};
  }

  template <class Visitor>
  void for_each_entry(const Visitor& visit) const {
    G.for_each(visit);
    A.for_each([&](Index i, Index j, double value) { visit(G.rows + i, j, value); });
  }

  /// The caller has checked the shapes.
  void validate() const {
    require_finite("q", q);
    require_finite("b", b);
    require_side("h", h, 1.0);
    require_side("h_lower", h_lower, -1.0);
    require_side("ub", ub, 1.0);
    require_side("lb", lb, -1.0);
    for (const Compressed* matrix : {&P, &G, &A}) {
      if (first_not_finite(matrix->values.data(), matrix->values.size()) < 0) continue;
      matrix->for_each([&](Index i, Index j, double value) {
        if (!std::isfinite(value)) refuse(matrix->name, "[", i, ", ", j, "] is ", value);
      });
    }
  }
};

}  // namespace tallqp::detail
