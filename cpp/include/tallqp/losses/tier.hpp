// Some rows of a sum of losses, kept one by one, and a quadratic that stands for all the others.
#pragma once

#include <array>

#include "tallqp/linalg/row_gram.hpp"
#include "tallqp/model/fields.hpp"
#include "tallqp/rows/run_reader.hpp"

namespace tallqp::detail {

template <class T>
struct Tier {
  Index n = 0;

  // An entry for each row that is kept.
  Buffer<Index> index;  // In G, ascending.
  Buffer<const T*> rows;
  std::array<Buffer<T>, row_vectors<T>.size()> of_rows;
  Buffer<T> row_norm;  // How far its value moves for a unit move of x, in the metric.
  Buffer<T> chance;    // Of being drawn; empty unless the tier is a sample.
  Buffer<T> copies;    // The rows themselves, if they lie nowhere else.
  Problem<T> sides;    // Views of `of_rows`.

  // The others, as cost + gradient'd + ½·d'·hessian·d for d = x − origin.
  Buffer<T> origin;
  ExactSum<T> cost;
  ExactVector<T> gradient;
  RowGram<T> hessian;

  explicit Tier(Index columns) : n(columns), origin(columns, T(0)) { gradient.set_zero(n); }

  Index size() const { return index.size(); }
  RowRange<T> range() const { return {&sides, n, 0, size(), rows.data()}; }

  /// Keeps the row at `place` among the vectors of `from`.
  void keep(const Problem<T>& from, Index place, Index row, const T* entries, bool in_place,
            T norm) {
    index.push_back(row);
    row_norm.push_back(norm);
    for (std::size_t k = 0; k < of_rows.size(); ++k) {
      const VectorView<T> values = from.*row_vectors<T>[k];
      if (!values.empty()) of_rows[k].push_back(values[place]);
    }
    rows.push_back(in_place ? entries : nullptr);
    if (!in_place) copies.append(entries, n);
  }

  /// Adds a tier of later rows, with the same origin.
  void append(Tier& other) {
    const auto take = [&](auto... members) {
      ((this->*members).append((other.*members).data(), (other.*members).size()), ...);
    };
    take(&Tier::index, &Tier::rows, &Tier::row_norm, &Tier::chance, &Tier::copies);
    for (std::size_t k = 0; k < of_rows.size(); ++k)
      of_rows[k].append(other.of_rows[k].data(), other.of_rows[k].size());
    cost.add(other.cost);
    gradient.add(other.gradient);
    hessian.add(other.hessian.sum());
  }

  /// Call once all rows are in.
  void seal() {
    const T* next = copies.data();
    for (const T*& row : rows) {
      if (row == nullptr) row = std::exchange(next, next + n);
    }
    for (std::size_t k = 0; k < of_rows.size(); ++k) sides.*row_vectors<T>[k] = of_rows[k].view();
  }

  /// Multiplies every price.
  void reprice(T factor) {
    for (std::size_t k = first_price; k < of_rows.size(); ++k) of_rows[k].array() *= factor;
    const ExactSum<T> old_cost = std::exchange(cost, {});
    cost.add(old_cost, factor);
    const ExactVector<T> old_gradient = gradient;
    gradient.set_zero(n);
    gradient.add(old_gradient, factor);
    RowGram<T> old_hessian = std::exchange(hessian, {});
    hessian.add(old_hessian.sum(), factor);
  }

  /// Adds the cost at x of the rows left out, and its gradient.
  void add_rest(const Buffer<T>& x, ExactSum<T>& value, ExactVector<T>& total_gradient) {
    Buffer<T> move;
    move = x.array() - origin.array();
    Buffer<T> curved(n, T(0));
    if (!hessian.empty()) hessian.sum().multiply(move, curved);
    value.add(cost);
    for (Index j = 0; j < n; ++j) value.add((gradient[j].value() + curved[j] / 2) * move[j]);
    total_gradient.add(gradient);
    total_gradient.add(curved.data(), 1);
  }
};

/// The parts of one pass as one sealed tier.
template <class T>
Tier<T> join_tiers(ArenaVector<Tier<T>> parts) {
  for (std::size_t k = 1; k < parts.size(); ++k) parts[0].append(parts[k]);
  parts[0].seal();
  return std::move(parts[0]);
}

}  // namespace tallqp::detail
