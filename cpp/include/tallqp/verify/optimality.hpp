// How far a point and its multipliers are from optimal, on the caller's data and over every row.
// docs/statuses.md states the test.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <memory>
#include <optional>

#include "tallqp/verify/bulk.hpp"
#include "tallqp/verify/charges.hpp"
#include "tallqp/verify/rating.hpp"
#include "tallqp/verify/rows_in_doubt.hpp"
#include "tallqp/verify/tangents.hpp"

namespace tallqp::detail {

/// One measurement.
template <class T>
class Optimality {
 public:
  /// First moves x inside its bounds and the multipliers inside their ranges. `absent_rows` has
  /// the sums at x over rows that the model lacks, because they lie on other machines. A residual
  /// above `enough` may be understated.
  static Quality<T> measure(const Model<T>& model, Scanner<T>& scanner, Workers& workers,
                            Standard standard, Candidate<T>& point,
                            const Bulk<T>* absent_rows = nullptr, T enough = infinity<T>) {
    std::optional<KktSums<T>> sums = sum(model, &scanner, workers, point, absent_rows);
    return sums ? Rating<T>(model, point, *sums, workers).conclude(standard, enough) : Quality<T>{};
  }

  /// Empty if x is not finite. Without a scanner it sees only the rows that the point lists, and so
  /// proves nothing.
  static std::optional<KktSums<T>> sum(const Model<T>& model, Scanner<T>* scanner, Workers& workers,
                                       Candidate<T>& point, const Bulk<T>* absent_rows = nullptr) {
    move_into_range(model, point);
    if (!std::isfinite(point.x.array().sum())) return std::nullopt;
    Optimality test(model, workers, point);
    test.add_cost();
    if (absent_rows != nullptr) test.add_bulk(*absent_rows, -1);
    test.add_rows(scanner == nullptr     ? Buffer<Index>()
                  : point.implies_slopes ? test.add_clear_rows()
                                         : test.list_rows_in_doubt(*scanner));
    if (model.cones() > 0) test.add_cones(scanner != nullptr);
    test.add_bounds();
    return std::move(test.sums_);
  }

 private:
  Optimality(const Model<T>& model, Workers& workers, Candidate<T>& point)
      : model_(model),
        problem_(model.problem),
        n_(model.n()),
        workers_(workers),
        point_(point),
        charges_(model, point) {
    for (Buffer<T>* sum : {&sums_.own, &sums_.penalties, &sums_.row_curvatures,
                           &sums_.inequality_terms, &sums_.gaps, &sums_.spans})
      sum->assign(n_, T(0));
  }

  static void move_into_range(const Model<T>& model, Candidate<T>& point) {
    const Problem<T>& problem = model.problem;
    // Without a cost any feasible point is optimal, and multipliers could only be noise.
    if (model.hessian.is_zero() && max_abs(problem.q.vector()) == 0 && !model.pays_for_rows()) {
      for (Buffer<T>* block : {&point.z, &point.y, &point.z_box, &point.cone_z}) block->array() = 0;
    }
    move_into_cones(model, point);
    for (Index j = 0; j < model.n(); ++j) {
      const Limits<T> limits = variable_limits(problem, j);
      point.x[j] = std::min(std::max(point.x[j], limits.lower), limits.upper);
      point.z_box[j] = limits.allowed(point.z_box[j]);
    }
    const Charges<T> charges(model, point);
    for (Index k = 0; k < point.rows.size(); ++k) {
      point.z[k] = charges.limits(point.rows[k]).allowed(point.z[k]);
    }
  }

  static void add_magnitudes(RowView<T> row, T weight, T* __restrict sum) {
    row.for_each([=](Index j, T entry) { sum[j] += weight * std::abs(entry); });
  }

  auto scale() const { return model_.column_scale.array(); }

  void add_cost() {
    model_.hessian.exact_gradient(point_.x.data(), problem_.q.data(), sums_.stationarity);
    sums_.objective = vectorised(0, [&](auto) TALLQP_KERNEL {
      std::array<ExactSum<T>, 3> parts;  // Apart, so that they need not wait for each other.
      for (Index j = 0; j < n_; ++j) {
        const ExactSum<T> slope = sums_.stationarity[j];
        sums_.own[j] = std::abs(slope.value());
        parts[0].add_product(point_.x[j] / 2, slope.high);
        parts[1].add_product(point_.x[j] / 2, slope.low);
        parts[2].add_product(point_.x[j] / 2, problem_.q[j]);
      }
      parts[0].add(parts[1]);
      parts[0].add(parts[2]);
      return parts[0];
    });
  }

  void add_rows(const Buffer<Index>& doubtful) {
    RowSet seen;
    seen.clear(model_.m());
    for (const Index head : model_.heads()) seen.insert(head);  // They wait for their members.
    sums_.unit_z.assign(point_.rows.size(), T(0));
    for (Index k = 0; k < point_.rows.size(); ++k) {
      workers_.watch().poll_at(k, row_length_);
      const Index i = point_.rows[k];
      seen.insert(i);
      if (!model_.is_head(i))
        sums_.unit_z[k] = add_row_of_g(i, model_.row(i, room_), point_.z[k], false);
    }
    for (Index k = 0; k < doubtful.size(); ++k) {
      workers_.watch().poll_at(k, row_length_);
      const Index i = doubtful[k];
      if (seen.contains(i)) continue;
      T z = 0;
      add_row_of_g(i, model_.row(i, room_), z, point_.implies_slopes);
    }
    for (const Index head : model_.heads()) add_head(head, model_.row(head, room_));
    for (Index i = 0; i < model_.p(); ++i) {
      workers_.watch().poll_at(i, row_length_);
      const RowView<T> row = model_.row(model_.m() + i, room_);
      add_row(row, row, exact_dot(row, point_.x.data()), model_.limits(model_.m() + i), point_.y[i],
              true);
    }
  }

  Buffer<Index> list_rows_in_doubt(Scanner<T>& scanner) const {
    Buffer<Index> rows;
    for (const NearRow<T>& found : rows_in_doubt(model_, scanner, point_.x))
      rows.push_back(found.row);
    return rows;
  }

  /// Returns the others.
  Buffer<Index> add_clear_rows() {
    Buffer<Index> listed = point_.rows;
    sort_rows(listed);
    point_.every_row = share_in_arena<RowValues<T>>(model_.m());
    Buffer<Index> doubtful;
    model_.for_each_stretch([&](Index first, Index last, Index head) {
      const auto sum = model_.is_dense ? sum_bulk<RunReader, T> : sum_bulk<SparseRunReader, T>;
      const Bulk<T> bulk = sum({&problem_, n_, first, last}, point_, listed, charges_.of(head),
                               point_.every_row.get(), workers_);
      add_bulk(bulk, head);
      for (const Index row : bulk.doubtful) doubtful.push_back(row);
    });
#ifdef TALLQP_AUDIT
    audit_clear_rows(model_, point_.x, doubtful, *point_.every_row);
#endif
    return doubtful;
  }

  /// `head` is -1 for rows of the objective.
  void add_bulk(const Bulk<T>& bulk, Index head) {
    const T charge = charges_.of(head);
    sums_.stationarity.add(bulk.gradient, charge);
    ExactSum<T> cost = bulk.cost;
    for (Index j = 0; j < n_; ++j) {
      const T size = bulk.gradient[j].size;
      sums_.penalties[j] += charge * size;
      sums_.inequality_terms[j] += charge * size;
      cost.size += size * std::abs(point_.x[j]);
      if (head >= 0) charges_.magnitudes(head)[j] += size;
    }
    (head < 0 ? sums_.objective : charges_.spent(head)).add(cost);
  }

  T implied_slope(RowView<T> row, const ExactSum<T>& value, const Limits<T>& limits) const {
    const T below = -value.minus(limits.lower);
    const T above = value.minus(limits.upper);
    if (point_.guide.empty()) return limits.slope(below, above);
    const T guided = dot_row(row, point_.guide.data());
    const T least = std::numeric_limits<T>::min();
    return limits.slope(guided < limits.lower ? std::max(below, least) : 0,
                        guided > limits.upper ? std::max(above, least) : 0);
  }

  T add_row_of_g(Index i, RowView<T> row, T& z, bool is_implied) {
    const ExactSum<T> value = exact_dot(row, point_.x.data());
    if (!std::isfinite(value.size)) row.require_finite("G", i);
    const Limits<T> limits = charges_.limits(i);
    if (is_implied) z = implied_slope(row, value, limits);
    const T violation = violation_of(value, limits);
    // Beside a weight that has faded to nothing, a method's noise stands for an absurd violation.
    const Loss<T>& own = limits.loss(z);
    if (own.quadratic > 0 && std::abs(z) * epsilon<T> > own.slope(value.size + std::abs(violation)))
      z = limits.slope(-value.minus(limits.lower), value.minus(limits.upper));
    if (point_.implies_slopes) {
      point_.every_row->z[i] = z;
      point_.every_row->violations[i] = std::max(violation, T(0));
    }
    const bool is_member = model_.is_member(i);
    if (is_member && violation > -rounding<T> * value.size) {
      const T price = row_limits(problem_, i).above.linear;
      charges_.spent(i).add({std::max(violation, T(0)), 0, value.size}, price);
      add_magnitudes(row, price, charges_.magnitudes(i));
    }
    return add_row(row, row, value, limits, z, !is_member);
  }

  void add_head(Index i, RowView<T> row) {
    ExactSum<T> value = exact_dot(row, point_.x.data());
    value.add(charges_.spent(i));
    add_magnitudes(row, 1, charges_.magnitudes(i));
    if (point_.implies_slopes) {
      point_.every_row->z[i] = charges_.of(i);
      point_.every_row->violations[i] = 0;
    }
    const T unit_z =
        add_row(row, {charges_.magnitudes(i), n_}, value, model_.limits(i), charges_.of(i), true);
    const Index k = std::find(point_.rows.begin(), point_.rows.end(), i) - point_.rows.begin();
    if (k < point_.rows.size()) sums_.unit_z[k] = unit_z;
  }

  void add_cones(bool all) {
    Tangents<T> tangents(model_, workers_.watch());
    const auto add = [&](const typename Tangents<T>::Tangent& tangent, T z) {
      const std::int32_t no_column = 0;
      return add_row({nullptr, 0, &no_column}, tangent.shape, tangent.value, tangent.limits, z,
                     true);
    };
    const auto place = [&](const Cone<T>& cone) {
      workers_.watch().poll_at(cone.place, n_);
      tangents.place(cone, point_.x.data());
      if (!(tangents.spectrum().least > 0)) add(tangents.nearest(), 0);
    };
    point_.for_each_cone(model_, [&](const Cone<T>& cone, Index first) {
      const T* z = &point_.cone_z[first];
      place(cone);
      sums_.unit_z.push_back(z[0] == 0 ? 0 : add(tangents.for_multipliers(z), z[0]));
      add_cone_exactly(cone, z, workers_.watch(), sums_.stationarity);
    });
    if (!all) return;
    Buffer<Index> listed = point_.cones;
    std::sort(listed.begin(), listed.end());
    for (const Index number : cones_in_doubt(problem_.cones, point_.x.data(), workers_)) {
      if (!std::binary_search(listed.begin(), listed.end(), number)) place(model_.cone(number));
    }
  }

  /// `shape` has the magnitudes of the value's gradient. Returns the row's `unit_z`, as
  /// `typical_room` takes it.
  T add_row(RowView<T> row, RowView<T> shape, const ExactSum<T>& value, const Limits<T>& limits,
            T z, bool in_objective) {
    const T above = value.minus(limits.upper);
    const T below = -value.minus(limits.lower);
    const T violation = std::max(above, below);
    if (!(value.size < infinity<T>)) sums_.violation = infinity<T>;
    if (z == 0 && !(violation > 0)) return 0;
    const Loss<T>& passed = limits.loss(above > below ? 1 : -1);
    if (in_objective && passed.soft() && violation > 0)
      sums_.objective.add(passed.value(violation));
    const T sign = z != 0 ? z : above > below ? 1 : -1;
    const Loss<T>& price = limits.loss(sign);
    const T past = sign > 0 ? above : below;
    const T noise = rounding<T> * value.size;
    const T gap = limits.gap(z, sign, past, noise);
    const T length = scaled_norm(shape, scale().data());
    if (length == 0) {
      const bool is_noise =
          violation <= rounding<T> || model_.is_rounded_zero(violation, infinity<T>);
      if (!passed.soft() && !is_noise) sums_.violation = infinity<T>;
      // Members that the head's multiplier leaves out of `shape` may still pull on x.
      if (shape.values != row.values) sums_.gaps.array() += gap / T(n_);
      return 0;
    }
    const T side = std::abs(limits.side(sign));
    if (price.soft()) add_magnitudes(shape, price.slope(std::abs(past)), sums_.penalties.data());
    if (price.curvature(past) > 0)
      shape.for_each(
          [&](Index j, T entry) { sums_.row_curvatures[j] += price.quadratic * square(entry); });
    if (!passed.soft()) sums_.violation = std::max(sums_.violation, (violation - noise) / length);
    if (!passed.soft() && !model_.is_rounded_zero(violation, length)) {
      sums_.share_of_side =
          std::max(sums_.share_of_side, (violation - noise) / (side + value.size));
      sums_.clear_violation =
          std::max(sums_.clear_violation, (violation - few_roundings<T> * value.size) / length);
    }
    // A side that is far from x only has a multiplier because the point is an interior one, or
    // pulls as hard as it would from any other distance.
    const bool pulls_by_distance = violation > 0 && passed.slope(violation) < passed.steepest();
    const bool is_in_play =
        side <= 2 * value.size || pulls_by_distance || (violation > 0 && !passed.soft());
    if (is_in_play && !model_.is_rounded_zero(side, length))
      sums_.sides = std::max(sums_.sides, side / length);
    sums_.excused = std::max(sums_.excused, std::min(std::abs(past), noise) / length);
    constexpr T half_the_digits = by_precision<T>(1e-8, 1e-4);
    if (side > 0 && std::min(violation, noise) > half_the_digits * side) sums_.blurs_side = true;
    if (!price.soft() && violation > 0) {
      sums_.overshoot = std::max(sums_.overshoot, gap);
    } else if (gap != 0) {
      const T span =
          model_.is_rounded_zero(side, length) ? infinity<T> : (side + value.size) / length;
      shape.for_each([&, share = gap / length](Index j, T entry) {
        sums_.gaps[j] += share * std::abs(entry) * model_.column_scale[j];
        if (entry != 0) sums_.spans[j] = std::max(sums_.spans[j], span);
      });
    }
    if (z != 0) add_row_exactly(row, z, sums_.stationarity);
    if (limits.fixed()) return 0;
    add_magnitudes(shape, std::abs(z), sums_.inequality_terms.data());
    return std::clamp(price.linear - std::abs(z), T(0), std::abs(z)) * length;
  }

  /// A variable that lies on a bound gets the multiplier that balances it, if the sign is right.
  void add_bounds() {
    for (Index j = 0; j < n_; ++j) {
      workers_.watch().poll_at(j);
      const Limits<T> limits = variable_limits(problem_, j);
      const T x = point_.x[j];
      T& z = point_.z_box[j];
      ExactSum<T> residual = sums_.stationarity[j];
      const bool unbalanced =
          z != 0 || beyond_rounding(std::abs(residual.value()), residual.size) > 0;
      if (unbalanced && x == limits.side(-residual.value())) z = -residual.value();
      if (z == 0) continue;
      residual.add(z);
      sums_.stationarity.set(j, residual);
      sums_.gaps[j] += std::abs(z) * beyond_rounding(std::abs(x - limits.side(z)), std::abs(x));
      if (!limits.fixed()) sums_.inequality_terms[j] += std::abs(z);
      sums_.bounds =
          std::max(sums_.bounds, std::min(std::abs(limits.side(z)), std::abs(x)) / scale()[j]);
    }
  }

  const Model<T>& model_;
  const Problem<T>& problem_;
  Index n_;
  Index row_length_ = model_.row_length();
  Workers& workers_;
  Candidate<T>& point_;

  Charges<T> charges_;

  KktSums<T> sums_;
  RowRoom<T> room_;
};

}  // namespace tallqp::detail
