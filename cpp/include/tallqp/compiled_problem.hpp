// The problem of `compiled.hpp`. Its members mean what those of `tallqp::Problem` do.
#pragma once

#include <cstdint>
#include <utility>
#include <vector>

#include "tallqp/compiled_error.hpp"
#include "tallqp/views.hpp"

namespace tallqp::compiled {

/// A view of a matrix: a dense one in any order, or compressed sparse rows.
class Rows {
 public:
  Rows() = default;
  Rows(MatrixView<double> matrix) : dense_(matrix) {}
  Rows(const SparseView<double, std::int32_t>& matrix) : narrow_(matrix) {}
  Rows(const SparseView<double, std::int64_t>& matrix) : wide_(matrix) {}

  template <class Derived>
  Rows(const Eigen::DenseBase<Derived>& matrix) : dense_(matrix) {}

  /// An Eigen::SparseMatrix, row-major and compressed. Any other is refused when it is used.
  template <class Sparse, class = decltype(std::declval<Sparse&>().outerIndexPtr())>
  Rows(Sparse& matrix)
      : Rows(SparseView<double, typename Sparse::StorageIndex>{
            matrix.rows(), matrix.cols(), matrix.isCompressed() ? matrix.outerIndexPtr() : nullptr,
            matrix.innerIndexPtr(), matrix.valuePtr()}) {
    static_assert(Sparse::IsRowMajor, "a sparse matrix must be row-major");
  }

  template <class Derived>
  Rows(Eigen::PlainObjectBase<Derived>&&) = delete;

  /// For the library's own use.
  tallqp_code detail_set(tallqp_problem* problem, const char* name) const {
    if (narrow_.rows != 0)
      return tallqp_problem_set_sparse_matrix32(problem, name, narrow_.rows, narrow_.cols,
                                                narrow_.row_starts, narrow_.columns,
                                                narrow_.values);
    if (wide_.rows != 0)
      return tallqp_problem_set_sparse_matrix(problem, name, wide_.rows, wide_.cols,
                                              wide_.row_starts, wide_.columns, wide_.values);
    if (dense_.empty()) return TALLQP_OK;
    return tallqp_problem_set_strided_matrix(problem, name, dense_.data(), dense_.rows(),
                                             dense_.cols(), dense_.row_stride(),
                                             dense_.col_stride());
  }

 private:
  MatrixView<double> dense_;
  SparseView<double, std::int32_t> narrow_{};
  SparseView<double, std::int64_t> wide_{};
};

/// The constraint  a'x + Σ penalty[i]·max(G[i]·x − h[i], 0) ≤ limit.
struct Budget {
  Rows G;
  VectorView<double> h;
  VectorView<double> penalty;
  VectorView<double> a;  // Empty for zero.
  double limit = 0;
};

/// Second-order cones  ‖Fᵢx − fᵢ‖ ≤ cᵢ'x + dᵢ,  whose Fᵢ each have `size` rows. An array has a part
/// for every cone, one after another, or one that all share. Any but F may be empty for zero.
struct Cones {
  Index size = 0;
  Rows F;
  VectorView<double> f;
  Rows c;
  VectorView<double> d;
};

/// Views of the caller's arrays. Only q is required.
struct Problem {
  Rows P;
  VectorView<double> q;
  Rows G;
  VectorView<double> h;
  Rows A;
  VectorView<double> b;
  VectorView<double> lb;
  VectorView<double> ub;
  VectorView<double> h_lower;
  VectorView<double> penalty;
  VectorView<double> quadratic_penalty;
  VectorView<double> penalty_lower;
  VectorView<double> quadratic_penalty_lower;
  VectorView<double> max_slope;
  std::vector<Budget> budgets;
  std::vector<Cones> cones;
};

namespace detail {

using ProblemHandle = Handle<tallqp_problem, tallqp_problem_free>;

inline const double* start_of(VectorView<double> x0) { return x0.empty() ? nullptr : x0.data(); }

/// Makes the handle hold the problem's arrays, but for its budgets and cones.
inline Error describe_arrays(const Problem& problem, ProblemHandle& handle) {
  tallqp_code code =
      handle.get() ? tallqp_problem_clear(handle.get()) : tallqp_problem_create(handle.place());
  for (const auto& [name, rows] :
       {std::pair{"P", &problem.P}, {"G", &problem.G}, {"A", &problem.A}}) {
    if (code == TALLQP_OK) code = rows->detail_set(handle.get(), name);
  }
  for (const auto& [name, values] : {std::pair{"q", &problem.q},
                                     {"h", &problem.h},
                                     {"b", &problem.b},
                                     {"lb", &problem.lb},
                                     {"ub", &problem.ub},
                                     {"h_lower", &problem.h_lower},
                                     {"penalty", &problem.penalty},
                                     {"quadratic_penalty", &problem.quadratic_penalty},
                                     {"penalty_lower", &problem.penalty_lower},
                                     {"quadratic_penalty_lower", &problem.quadratic_penalty_lower},
                                     {"max_slope", &problem.max_slope}}) {
    if (code == TALLQP_OK && !values->empty())
      code = tallqp_problem_set_vector(handle.get(), name, values->data(), values->size());
  }
  return Error(code);
}

inline Error describe(const Problem& problem, ProblemHandle& handle) {
  Error error = describe_arrays(problem, handle);
  ProblemHandle parts;
  for (const Budget& budget : problem.budgets) {
    Problem sum;
    sum.G = budget.G;
    sum.h = budget.h;
    sum.penalty = budget.penalty;
    sum.q = budget.a;
    if (!error) error = describe_arrays(sum, parts);
    if (!error) error = Error(tallqp_problem_add_budget(handle.get(), parts.get(), budget.limit));
  }
  for (const Cones& cones : problem.cones) {
    Problem sides;
    sides.G = cones.F;
    sides.h = cones.f;
    sides.A = cones.c;
    sides.b = cones.d;
    if (!error) error = describe_arrays(sides, parts);
    if (!error) error = Error(tallqp_problem_add_cones(handle.get(), parts.get(), cones.size));
  }
  return error;
}

}  // namespace detail
}  // namespace tallqp::compiled
