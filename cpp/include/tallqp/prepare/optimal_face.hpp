// An LP's optimal face, under a cost that has one best point on it. That point is a vertex, so a
// sparse model needs no basis to find one.
#pragma once

#include "tallqp/model/derived_problem.hpp"
#include "tallqp/support/random.hpp"

namespace tallqp::detail {

template <class T>
class OptimalFace final : public DerivedProblem<T> {
  using Base = DerivedProblem<T>;
  using Base::parent_, Base::n_, Base::made_;

 public:
  /// The optimum lists all its multipliers, which hold at every point of the face.
  OptimalFace(const Model<T>& model, const Candidate<T>& optimum, const Watch& watch)
      : Base(model, Base::Shares::constraints), extent_(model.extent(optimum.x)) {
    made_.budgets.clear();
    made_.q.assign(n_, T(0));
    Buffer<T> z(model.m(), T(0));
    for (Index k = 0; k < optimum.rows.size(); ++k) z[optimum.rows[k]] = optimum.z[k];
    RowRoom<T> room;
    for (Index i = 0; i < model.m(); ++i) {
      watch.poll_at(i, model.row_length());
      Limits<T> limits = model.limits(i);
      if (model.is_member(i)) limits.above = limits.above.times(z[model.head_of(i)]);
      made_.push_row(model.is_head(i) ? Limits<T>{}
                                      : confine(model.row(i, room), limits, z[i], optimum.x));
    }
    // With its members on their pieces, a budget is one row.
    Buffer<T> entries;
    for (const Index i : model.heads()) {
      Limits<T> limits;
      model.linearise(i, optimum.x, watch, entries, limits);
      made_.G.append(entries.data(), n_);
      made_.push_row(confine({entries.data(), n_}, limits, z[i], optimum.x));
    }
    for (Index j = 0; j < n_; ++j) {
      const T one = 1;
      const auto column = std::int32_t(j);
      made_.push_bounds(confine({&one, 1, &column}, variable_limits(model.problem, j),
                                optimum.z_box[j], optimum.x));
    }
    made_.bind(n_);
    if (!made_.G.empty()) made_.problem.G = stack(model.problem.G, made_.problem.G);
  }

 private:
  /// The hard sides within which a row keeps its multiplier. The cost draws it to the nearer one.
  Limits<T> confine(RowView<T> row, const Limits<T>& limits, T z, const Buffer<T>& x) {
    const T length = scaled_norm(row, parent_.column_scale.data());
    const T value = exact_dot(row, x.data()).value();
    const T side = limits.nearer_side(value);
    if (length == 0 || !std::isfinite(side)) return {};
    const bool is_beyond = limits.slack(value) < 0 && limits.loss(value - side).soft();
    // Of the distance and the multiplier's own distance from the slope there, the smaller is the
    // zero.
    const T spare = is_beyond ? limits.loss(value - side).linear - std::abs(z) : std::abs(z);
    if (limits.fixed() ||
        spare * length * parent_.cost_scale * extent_ > std::abs(value - side) / length)
      return {side, side};
    const T towards = (is_beyond ? value < side : side == limits.upper) ? 1 : -1;
    add_row_to(row, -towards * (2 + T(random_.uniform())) / length, made_.q.data());
    if (!is_beyond) return {limits.lower, limits.upper};
    return value > side ? Limits<T>{side, infinity<T>} : Limits<T>{-infinity<T>, side};
  }

  T extent_;
  Random random_;
};

}  // namespace tallqp::detail
