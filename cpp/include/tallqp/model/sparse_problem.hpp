// A problem with hard rows whose matrices are all sparse, as a modelling layer hands it over.
#pragma once

#include <algorithm>
#include <cstdint>
#include <utility>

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

  /// Calls `visit(row, column, value)`, for each row in the order of its columns. Throws rather
  /// than leave an array.
  template <class Visitor>
  void for_each(const Visitor& visit) const {
    for_each_run([&](Index outer, const auto& entries) {
      if (by_rows) return entries([&](Index inner, double value) { visit(outer, inner, value); });
      entries([&](Index inner, double value) { visit(inner, outer, value); });
    });
  }

  /// Calls `visit(outer, entries)` for stretches of a compressed row or column, where
  /// `entries(take)` calls `take(inner, value)`.
  template <class Visitor>
  void for_each_run(const Visitor& visit) const {
    if (!values.empty()) is_wide ? walk<std::int64_t>(visit) : walk<std::int32_t>(visit);
  }

 private:
  template <class Integer, class Visitor>
  void walk(const Visitor& visit) const {
    // Long neighbours advance together by tiles, so that what they touch stays in the cache.
    constexpr Index tile = 512;
    constexpr Index most_together = 64;
    const auto* first = static_cast<const Integer*>(starts);
    const auto* inner = static_cast<const Integer*>(indices);
    const auto inner_count = std::size_t(by_rows ? cols : rows);
    const auto run = [&](Index outer, Index begin, Index end) {
      if (begin < 0 || end < begin || end > values.size())
        refuse("the sparse ", name, " has damaged starts");
      visit(outer, [&, entries = values.data()](const auto& take) {
        for (Index k = begin; k < end; ++k) {
          if (std::size_t(inner[k]) >= inner_count)
            refuse("the sparse ", name, " has damaged indices");
          take(Index(inner[k]), entries[k]);
        }
      });
    };
    const auto is_long = [&](Index outer) {
      return !by_rows && outer < cols && first[outer] >= 0 && first[outer + 1] <= values.size() &&
             first[outer + 1] - tile > first[outer];
    };
    for (Index outer = 0; outer < (by_rows ? rows : cols);) {
      Index count = 0;
      Index next[most_together];
      for (; count < most_together && is_long(outer + count); ++count)
        next[count] = first[outer + count];
      for (Index top = tile; count > 0 && top - tile < rows; top += tile) {
        for (Index k = 0; k < count; ++k) {
          const Index end = first[outer + k + 1];
          const Index tile_end = std::min(next[k] + tile, end);
          const Index stop =
              top >= rows ? end : std::lower_bound(inner + next[k], inner + tile_end, top) - inner;
          run(outer + k, std::exchange(next[k], stop), stop);
        }
      }
      if (count == 0) run(outer, first[outer], first[outer + 1]);
      outer += std::max<Index>(count, 1);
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
