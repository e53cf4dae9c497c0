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

  /// For rows with such sides.
  void reserve(const Problem<T>& from, Index count) {
    index.reserve(count);
    rows.reserve(count);
    row_norm.reserve(count);
    for (std::size_t k = 0; k < of_rows.size(); ++k)
      of_rows[k].reserve((from.*row_vectors<T>[k]).empty() ? 0 : count);
  }

  /// Keeps the row at `place` among the vectors of `from`.
  void keep(const Problem<T>& from, Index place, Index row, const T* entries, bool in_place,
            T norm) {
    keep_each(
        1, from, place, [&](Index) { return row; }, [&](Index) { return entries; }, in_place,
        [&](Index) { return norm; });
  }

  /// The same for the rows of a mask, whose first bit is for `place`. `row(bit)`, `entries(bit)`
  /// and `norm(bit)` describe each.
  template <class Row, class Entries, class Norm>
  void keep_each(std::uint64_t mask, const Problem<T>& from, Index place, const Row& row,
                 const Entries& entries, bool in_place, const Norm& norm) {
    if (mask == 0) return;
    const auto extend = [mask, count = count_of(mask)](auto& values, const auto& value_of) {
      values.resize(values.size() + count);
      auto* next = values.end() - count;
      for (const Index bit : Bits{mask}) *next++ = value_of(bit);
    };
    extend(index, row);
    extend(row_norm, norm);
    extend(rows, [&](Index bit) { return in_place ? entries(bit) : nullptr; });
    for (std::size_t k = 0; k < of_rows.size(); ++k) {
      const VectorView<T> values = from.*row_vectors<T>[k];
      if (!values.empty())
        extend(of_rows[k], [first = values.data() + place](Index bit) { return first[bit]; });
    }
    for (const Index bit : Bits{in_place ? 0 : mask}) copies.append(entries(bit), n);
  }

  /// For the rows of a run. `offset` is the index in G of its range's place 0.
  template <class Reader>
  void keep_of_run(std::uint64_t mask, const Reader& run, Index offset, const Run<T>& squares) {
    keep_each(
        mask, run.sides(), run.place(),
        [first = offset + run.first()](Index bit) { return first + bit; },
        [&](Index bit) { return run.row(bit); }, run.in_place(),
        [&](Index bit) { return std::sqrt(squares[std::size_t(bit)]); });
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
