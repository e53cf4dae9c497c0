// How far a point and its multipliers are from optimal, on the caller's data and over every row.
// docs/statuses.md states the test.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "tallqp/verify/gauge.hpp"
#include "tallqp/verify/rows_in_doubt.hpp"

namespace tallqp::detail {

enum class Standard : std::uint8_t {
  answer,
  proposal,  // For an auxiliary problem, whose solution is only offered as a proof and judged then.
};

template <class T>
struct Quality {
  T objective = 0;

  // What is left beyond rounding, as shares of the gauge.
  T primal = infinity<T>;
  T dual = infinity<T>;
  T gap = infinity<T>;

  /// The most that was put down to rounding, as a share of the data. It is large if x or the
  /// multipliers are so huge that they would excuse anything.
  T primal_blur = 0;
  T dual_blur = 0;

  /// The scale of what is left to get right in x, in the model's units; zero if nothing is.
  T detail = 0;
  T violation = 0;  // The largest, of a unit row.

  /// The worst of what is left beyond rounding, as a share of the largest terms of its kind.
  T normwise = 0;

  bool may_be_saddle = false;

  /// No tolerance finer than the arithmetic can be met.
  T residual() const {
    return std::isnan(primal + dual + gap) ? infinity<T>
                                           : std::max({primal, dual, gap, epsilon<T> / 2});
  }

  /// Blur may take half the digits that the tolerance asks for.
  T worst() const { return std::max(residual(), square(std::max(primal_blur, dual_blur))); }
  T worst_primal() const { return std::max(primal, square(primal_blur)); }
};

/// By how much a row's multiplier z fails to be the slope of its cost, in units of cost: Fenchel's
/// gap. `past` is the row's value less the side that z belongs to, signed so that a violation is
/// positive, and `noise` is its rounding.
template <class T>
T complementarity_gap(const Limits<T>& limits, T z, T past, T noise) {
  if (!limits.soft()) return z * std::max(std::abs(past) - noise, T(0));
  const T spare = limits.penalty - z;
  const T fitting = spare < 0 ? -spare / limits.curvature : 0;  // The violation that z stands for.
  if (spare < 0) noise += rounding<T> * z / limits.curvature;
  past -= std::clamp(past - fitting, -noise, noise);
  if (past >= 0) {
    return beyond_rounding(spare, z) * past + limits.curvature * square(past - fitting) / 2;
  }
  const T past_other_side = std::max(-past - (limits.upper - limits.lower), T(0));
  return -z * past + limits.curvature * square(fitting) / 2 + limits.cost(past_other_side);
}

/// One measurement.
template <class T>
class Optimality {
  using Row = Eigen::Map<const Eigen::Array<T, Eigen::Dynamic, 1>>;

 public:
  /// First moves x inside its bounds and the multipliers inside their ranges.
  static Quality<T> measure(const Model<T>& model, Scanner<T>& scanner, Workers& workers,
                            Standard standard, Candidate<T>& point) {
    move_into_range(model, point);
    if (!std::isfinite(point.x.array().sum())) return {};
    Optimality test(model, workers, point);
    test.add_cost();
    test.add_rows(scanner);
    test.add_bounds();
    return test.conclude(standard);
  }

 private:
  Optimality(const Model<T>& model, Workers& workers, Candidate<T>& point)
      : model_(model), problem_(model.problem), n_(model.n()), workers_(workers), point_(point) {
    forces_.set_zero(n_);
    for (Buffer<T>* sum : {&own_, &penalties_, &pushes_, &gaps_}) sum->assign(n_, T(0));
  }

  static void move_into_range(const Model<T>& model, Candidate<T>& point) {
    const Problem<T>& problem = model.problem;
    // Without a cost any feasible point is optimal, and multipliers could only be noise.
    if (model.hessian.is_zero() && max_abs(problem.q.vector()) == 0 && !has_soft_rows(problem)) {
      for (Buffer<T>* block : {&point.z, &point.y, &point.z_box}) block->array() = 0;
    }
    for (Index j = 0; j < model.n(); ++j) {
      const Limits<T> limits = variable_limits(problem, j);
      point.x[j] = std::min(std::max(point.x[j], limits.lower), limits.upper);
      point.z_box[j] = limits.allowed(point.z_box[j]);
    }
    for (Index k = 0; k < point.rows.size(); ++k) {
      point.z[k] = row_limits(problem, point.rows[k]).allowed(point.z[k]);
    }
  }

  auto scale() const { return model_.column_scale.array(); }

  void add_cost() {
    for (Index j = 0; j < n_; ++j) {
      ExactSum<T> slope = model_.hessian.exact_product(j, point_.x.data());
      slope.add(problem_.q[j]);
      forces_.set(j, slope);
      own_[j] = std::abs(slope.value());
      for (const T part : {slope.high, slope.low, problem_.q[j]}) {
        objective_.add_product(point_.x[j] / 2, part);
      }
    }
  }

  void add_rows(Scanner<T>& scanner) {
    RowSet seen;
    seen.clear(model_.m());
    pulls_.resize(point_.rows.size());
    for (Index k = 0; k < point_.rows.size(); ++k) {
      workers_.watch().poll_at(k);
      const Index i = point_.rows[k];
      seen.insert(i);
      pulls_[k] = add_row(scanner.row(i), row_limits(problem_, i), point_.z[k]);
    }
    for (const NearRow<T>& found : rows_in_doubt(model_, scanner, point_.x)) {
      if (seen.contains(found.row)) continue;
      const T* row = scanner.row(found.row);
      const Limits<T> limits = row_limits(problem_, found.row);
      const T z = point_.implies_slopes && limits.soft() ? slope_at(row, limits) : 0;
      const T pull = add_row(row, limits, z);
      if (z == 0) continue;
      point_.add_row(found.row, z);
      pulls_.push_back(pull);
    }
    for (Index i = 0; i < model_.p(); ++i) {
      add_row(model_.equality_row(i), {problem_.b[i], problem_.b[i]}, point_.y[i]);
    }
  }

  T slope_at(const T* row, const Limits<T>& limits) const {
    const ExactSum<T> value = exact_dot(row, n_, point_.x.data());
    const T violation = violation_of(value, limits);
    if (!(violation > 0)) return 0;
    return value.minus(limits.upper) > 0 ? limits.slope(violation) : -limits.slope(violation);
  }

  /// Returns the row's pull, as `typical_room` takes it.
  T add_row(const T* row, const Limits<T>& limits, T z) {
    const ExactSum<T> value = exact_dot(row, n_, point_.x.data());
    const T above = value.minus(limits.upper);
    const T below = -value.minus(limits.lower);
    const T violation = std::max(above, below);
    if (!(value.size < infinity<T>)) violation_ = infinity<T>;
    if (z == 0 && !(violation > 0)) return 0;
    if (limits.soft() && violation > 0) objective_.add(limits.cost(violation));
    const T length = scaled_norm(row, scale().data(), n_);
    if (length == 0) {
      if (!limits.soft() && !zero_row_holds(limits)) violation_ = infinity<T>;
      return 0;
    }
    const bool upper = z == 0 ? above > below : z > 0;
    const T past = upper ? above : below;
    const T noise = rounding<T> * value.size;
    const auto entries = Row(row, n_).abs();
    const T side = std::abs(upper ? limits.upper : limits.lower);
    if (limits.soft()) {
      penalties_.array() += limits.slope(std::abs(past)) * entries;
    } else {
      violation_ = std::max(violation_, (violation - noise) / length);
      const T own_share = side > 0 ? (violation - noise) / (side + value.size) : 0;
      share_of_side_ = std::max(share_of_side_, own_share);
    }
    // A side that is far from x only has a multiplier because the point is an interior one.
    if (side <= 2 * value.size || violation > 0) sides_ = std::max(sides_, side / length);
    excused_ = std::max(excused_, std::min(std::abs(past), noise) / length);
    const T gap = complementarity_gap(limits, std::abs(z), past, noise);
    if (gap != 0) gaps_.array() += gap / length * entries * scale();
    if (z != 0) forces_.add(row, z);
    if (limits.fixed()) return 0;
    pushes_.array() += std::abs(z) * entries;
    return std::clamp(limits.penalty - std::abs(z), T(0), std::abs(z)) * length;
  }

  /// A variable that lies on a bound gets the multiplier that balances it, if the sign is right.
  void add_bounds() {
    for (Index j = 0; j < n_; ++j) {
      const Limits<T> limits = variable_limits(problem_, j);
      const T x = point_.x[j];
      T& z = point_.z_box[j];
      ExactSum<T> force = forces_[j];
      const bool unbalanced = z != 0 || beyond_rounding(std::abs(force.value()), force.size) > 0;
      if (unbalanced && x == limits.side(-force.value())) z = -force.value();
      if (z == 0) continue;
      force.add(z);
      forces_.set(j, force);
      gaps_[j] += std::abs(z) * beyond_rounding(std::abs(x - limits.side(z)), std::abs(x));
      if (!limits.fixed()) pushes_[j] += std::abs(z);
      bounds_ = std::max(bounds_, std::min(std::abs(limits.side(z)), std::abs(x)) / scale()[j]);
    }
  }

  Quality<T> conclude(Standard standard) {
    Buffer<T> excess(n_);
    Buffer<T> sizes(n_);
    T excused_force = 0;
    T excused_cost = 0;
    for (Index j = 0; j < n_; ++j) {
      const T residual = std::abs(forces_[j].value()) * scale()[j];
      sizes[j] = forces_[j].size * scale()[j];
      excess[j] = beyond_rounding(residual, sizes[j]);
      excused_force = std::max(excused_force, residual - excess[j]);
      excused_cost += forces_[j].value() * point_.x[j];
    }
    Quality<T> quality{objective_.value()};
    if (!std::isfinite(sizes.array().sum() + gaps_.array().sum() + violation_)) return quality;

    const T curvature = max_abs(model_.hessian.diagonal().array() * scale().square());
    const T slope = max_abs(problem_.q.vector().array() * scale());
    const T extent = std::max({T(1), sides_, bounds_, curvature > 0 ? slope / curvature : 0});
    // A conflict can be far smaller than the sides, so rows are allowed less blur than forces.
    constexpr T strictness = by_precision<T>(100, 10);
    quality.primal_blur = strictness * excused_ / extent;
    const T cost_size = std::max(
        {slope, curvature * extent, max_abs((own_.array() + penalties_.array()) * scale())});
    quality.dual_blur =
        std::max(share(excused_force, cost_size),
                 share(std::abs(excused_cost), std::abs(quality.objective) + cost_size * extent));
    // A far origin enlarges those yardsticks. An x far beyond the data must not hide behind them.
    if (model_.extent(point_.x) > horizon<T> * extent && max_abs(pushes_) > 0) {
      quality.dual_blur =
          std::max(quality.dual_blur,
                   share(excused_force, max_abs((own_.array() + penalties_.array()) * scale())));
    }
    if (standard == Standard::proposal) {
      const T length = model_.extent(point_.x);
      const T price = std::max(cost_size, max_abs(sizes));
      quality.primal = violation_ / length;
      quality.dual = share(max_abs(excess), price);
      quality.gap = share(max_abs(gaps_), price * length);
    } else if (violation_ > 0 || max_abs(excess) > 0 || max_abs(gaps_) > 0) {
      measure_against_gauge(excess, sizes, quality);
    } else {
      quality.primal = quality.dual = quality.gap = 0;
    }
    return quality;
  }

  void measure_against_gauge(const Buffer<T>& excess, const Buffer<T>& sizes, Quality<T>& quality) {
    const T length = gauge_length(typical_room(model_, point_, pulls_), sides_,
                                  max_abs(point_.x.array() / scale()));
    const T extent = model_.extent(point_.x);
    const T bending = max_abs(model_.hessian.diagonal().array() * scale().square()) * length;
    const T force = max_abs((own_.array() + pushes_.array()) * scale());
    const T least = std::numeric_limits<T>::min();
    quality.normwise = std::max(
        {violation_ / extent, max_abs(excess.array() / (sizes.array() + force + bending + least)),
         share(max_abs(gaps_), force * extent)});
    quality.detail = std::max(length, violation_);
    quality.violation = violation_;
    quality.primal = std::max(violation_ / length, share_of_side_);
    quality.dual = quality.gap = 0;
    Buffer<T>& prices = own_;
    for (Index j = 0; j < n_; ++j) {
      T own = own_[j] + std::abs(model_.hessian(j, j)) * scale()[j] * length;
      if (own == 0) own = penalties_[j];
      prices[j] = own > 0 && !variable_limits(problem_, j).fixed() ? own * scale()[j] : -1;
    }
    gauge_prices(max_abs(pushes_.array() * scale()), bending, sizes, prices);
    for (Index j = 0; j < n_; ++j) {
      quality.dual = std::max(quality.dual, share(excess[j], prices[j]));
      quality.gap = std::max(quality.gap, share(gaps_[j], prices[j] * length));
    }
    const T push = max_abs(pushes_.array() * scale());
    if ((excess.array() <= (weak_roundings<T> - 1) * rounding<T> * (sizes.array() + push)).all())
      return;
    const T hidden = effect_along_weak_directions(model_, forces_, workers_);
    quality.dual = std::max(quality.dual, share(hidden, max_abs(prices) * std::sqrt(T(n_))));
  }

  static T share(T part, T whole) { return part == 0 ? 0 : part / whole; }

  const Model<T>& model_;
  const Problem<T>& problem_;
  Index n_;
  Workers& workers_;
  Candidate<T>& point_;

  ExactSum<T> objective_;

  // For each variable.
  ExactVector<T> forces_;  // Px + q + G'z + A'y + z_box
  Buffer<T> own_;          // |Px + q|
  Buffer<T> penalties_;    // The magnitudes of the soft rows' steepest forces.
  Buffer<T> pushes_;       // The magnitudes of the inequalities' forces.
  Buffer<T> gaps_;         // Each side's gap, times the variable's entry in its unit row.

  Buffer<T> pulls_;  // For each listed row.

  // The largest of each, on unit rows.
  T violation_ = 0;  // Beyond rounding.
  T excused_ = 0;
  T sides_ = 0;  // Of the rows that bind or are violated.
  T bounds_ = 0;

  /// The largest violation as a share of its row's own terms, which no choice of units can hide.
  T share_of_side_ = 0;
};

/// The amount by which x violates each row of G.
template <class T>
Vector<T> row_violations(const Model<T>& model, Scanner<T>& scanner, const Buffer<T>& x) {
  Vector<T> violations = Vector<T>::Zero(model.m());
  for (const NearRow<T>& found : rows_in_doubt(model, scanner, x)) {
    const ExactSum<T> value = exact_dot(scanner.row(found.row), model.n(), x.data());
    violations[found.row] =
        std::max(violation_of(value, row_limits(model.problem, found.row)), T(0));
  }
  return violations;
}

}  // namespace tallqp::detail
