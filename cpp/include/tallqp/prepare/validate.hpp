// Checks of the caller's data. G's entries are checked by the first pass that reads them.
#pragma once

#include "tallqp/errors.hpp"
#include "tallqp/model/fields.hpp"
#include "tallqp/model/sides.hpp"
#include "tallqp/rows/cone_pass.hpp"
#include "tallqp/support/finite.hpp"
#include "tallqp/support/machine.hpp"

namespace tallqp::detail {

template <class T>
void require_penalty(const char* name, VectorView<T> penalty) {
  const Index i = first_bad(penalty.data(), penalty.size(), [](T v) { return v >= 0; });
  if (i >= 0) refuse(name, "[", i, "] is ", penalty[i], ", but a penalty must be at least 0");
}

template <class T>
void validate_shapes(const Problem<T>& problem) {
  const Index n = problem.q.size();
  if (n == 0) refuse("q is empty: a problem needs at least one variable");
  const auto require_shape = [&](const char* name, const auto& matrix) {
    if (matrix.empty()) return;
    if (*name == 'P' && (matrix.rows() != n || matrix.cols() != n))
      refuse("P is ", matrix.rows(), " by ", matrix.cols(), ", but q has ", n, " entries");
    if (matrix.cols() != n)
      refuse(name, " has ", matrix.cols(), " columns, but q has ", n, " entries");
  };
  const auto require_one = [&](const char* name, MatrixView<T> dense, const Rows<T>& sparse) {
    if (!dense.empty() && !sparse.empty()) refuse(name, " and sparse_", name, " are both given");
    dense.empty() ? require_shape(name, sparse) : require_shape(name, dense);
  };
  require_one("P", problem.P, problem.sparse_P);
  require_shape("G", problem.G);
  require_one("A", problem.A, problem.sparse_A);
  if (!problem.G.empty() && problem.h.empty() && problem.h_lower.empty()) {
    refuse("G has ", problem.G.rows(), " rows, but h and h_lower are both missing or empty");
  }
  const Index p = problem.A.rows() + problem.sparse_A.rows();
  if (p > 0 && problem.b.empty()) refuse("A has ", p, " rows, but b is missing or empty");
  for (std::size_t k = 0; k < row_vectors<T>.size(); ++k) {
    require_length(row_vector_names[k], problem.*row_vectors<T>[k], problem.G.rows(), "rows in G");
  }
  if (!problem.max_slope.empty() && !has_soft_rows(problem)) {
    refuse("max_slope caps the cost of soft rows, but no penalty makes any row soft");
  }
  validate_cones(problem.cones, n);
  require_length("b", problem.b, p, "rows in A");
  require_length("lb", problem.lb, n, "variables");
  require_length("ub", problem.ub, n, "variables");
}

template <class T>
void validate_vectors(const Problem<T>& problem) {
  require_finite("q", problem.q);
  require_finite("b", problem.b);
  require_side("h", problem.h, T(1));
  require_side("h_lower", problem.h_lower, T(-1));
  require_side("ub", problem.ub, T(1));
  require_side("lb", problem.lb, T(-1));
  for (std::size_t k = first_price; k < row_vectors<T>.size(); ++k)
    require_penalty(row_vector_names[k], problem.*row_vectors<T>[k]);
}

template <class T>
void require_finite(const char* name, const Rows<T>& rows) {
  RowRoom<T> room;
  for (Index i = 0; i < rows.rows(); ++i)
    rows.detail_source()->entries(i, room).require_finite(name, i);
}

/// The shapes are valid.
template <class T>
void require_finite_cones(const Problem<T>& problem) {
  for (std::size_t k = 0; k < problem.cones.size(); ++k) {
    const Cones<T>& cones = problem.cones[k];
    const Buffer<T> origin(cones.F.cols(), T(0));
    Workers workers;
    pass_over_cones(cones, origin.data(), false, workers,
                    [&](Index first, Index count, const T* slacks, int) {
                      for (Index i = 0; i < count; ++i) {
                        if (!std::isfinite(slacks[i]))
                          Cone<T>{&cones, Index(k), first + i}.require_finite();
                      }
                    });
  }
}

/// The normal matrix and its factor in two precisions, and a copy of P.
template <class T>
double bytes_for_order(Index n) {
  return 4 * sizeof(T) * square(double(n));
}

/// Refuses a problem whose dense work would not fit, before any of it is allocated. A wide LP is
/// solved through its dual, which has G and A for its rows. The caller is about to make
/// `more_entries` dense.
template <class T>
void require_memory(Index n, Index m, Index p, bool is_wide_lp, double more_entries = 0) {
  constexpr double dual_copies = 2;  // Its rows, and those of its working set.
  const double copies = double(n) * (double(p) + (is_wide_lp ? dual_copies * double(m + p) : 0));
  const double bytes =
      bytes_for_order<T>(is_wide_lp ? m + p : n) + sizeof(T) * (copies + more_entries);
  if (fits_in_memory(bytes)) return;
  refuse<TooLarge>("the dense work for ", n, " variables",
                   p > 0 ? join(" and ", p, " equalities") : "", " needs about ",
                   Words("%.1f", bytes / 1e9), " GB of memory, but only ",
                   Words("%.1f", usable_memory() / 1e9), " GB is available");
}

}  // namespace tallqp::detail
