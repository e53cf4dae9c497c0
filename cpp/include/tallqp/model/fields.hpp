// The one table of a problem's arrays. C, the bindings and Python take their names and order from
// it.
#pragma once

#include <array>
#include <cstdint>
#include <tuple>

#include "tallqp/gradients.hpp"
#include "tallqp/problem.hpp"

namespace tallqp::detail {

/// What an array has an entry for. Sides and prices have one for each row of G.
enum class FieldKind : std::uint8_t { matrix, variable, equality, side, price };

template <class T>
struct Field {
  const char* name;
  FieldKind kind;
  // Both are null for a matrix.
  VectorView<T> Problem<T>::* vector;
  Vector<T> Gradients<T>::* gradient;

  constexpr bool is_of_rows() const { return kind == FieldKind::side || kind == FieldKind::price; }
};

#define TALLQP_VECTOR(name, kind) \
  Field<T> { #name, FieldKind::kind, &Problem<T>::name, &Gradients<T>::name }

/// In the order of `solve`'s arguments.
template <class T>
inline constexpr std::array fields = {Field<T>{"P", FieldKind::matrix, nullptr, nullptr},
                                      TALLQP_VECTOR(q, variable),
                                      Field<T>{"G", FieldKind::matrix, nullptr, nullptr},
                                      TALLQP_VECTOR(h, side),
                                      Field<T>{"A", FieldKind::matrix, nullptr, nullptr},
                                      TALLQP_VECTOR(b, equality),
                                      TALLQP_VECTOR(lb, variable),
                                      TALLQP_VECTOR(ub, variable),
                                      TALLQP_VECTOR(h_lower, side),
                                      TALLQP_VECTOR(penalty, price),
                                      TALLQP_VECTOR(quadratic_penalty, price),
                                      TALLQP_VECTOR(penalty_lower, price),
                                      TALLQP_VECTOR(quadratic_penalty_lower, price),
                                      TALLQP_VECTOR(max_slope, price)};

#undef TALLQP_VECTOR

/// One member of each field that has an entry for each row of G: the sides, and then the prices.
template <class T, class Member>
constexpr auto of_row_fields(Member Field<T>::* member) {
  std::array<Member, 7> found{};
  std::size_t count = 0;
  for (const Field<T>& field : fields<T>) {
    if (field.is_of_rows()) found[count++] = field.*member;
  }
  return found;
}

template <class T>
inline constexpr auto row_vectors = of_row_fields(&Field<T>::vector);
inline constexpr auto row_vector_names = of_row_fields(&Field<double>::name);
inline constexpr std::size_t first_price = 2;

template <class T>
bool has_hessian(const Problem<T>& problem) {
  return !problem.P.empty() || !problem.sparse_P.empty();
}

template <class T>
bool has_equalities(const Problem<T>& problem) {
  return !problem.A.empty() || !problem.sparse_A.empty();
}

/// Puts the arrays that `changes` has in the place of the problem's.
template <class T>
void replace_given(Problem<T>& problem, const Problem<T>& changes) {
  for (const Field<T>& field : fields<T>) {
    if (field.vector && !(changes.*field.vector).empty())
      problem.*field.vector = changes.*field.vector;
  }
  if (!changes.G.empty()) problem.G = changes.G;
  if (!changes.budgets.empty()) problem.budgets = changes.budgets;
  if (!changes.cones.empty()) problem.cones = changes.cones;
  if (has_hessian(changes))
    std::tie(problem.P, problem.sparse_P) = std::tie(changes.P, changes.sparse_P);
  if (has_equalities(changes))
    std::tie(problem.A, problem.sparse_A) = std::tie(changes.A, changes.sparse_A);
}

}  // namespace tallqp::detail
