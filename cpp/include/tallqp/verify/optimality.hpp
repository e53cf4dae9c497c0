// How far a point and its multipliers are from optimal, on the caller's data and over every row.
// docs/statuses.md states the test.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "tallqp/verify/bulk.hpp"
#include "tallqp/verify/charges.hpp"
#include "tallqp/verify/complementarity.hpp"
#include "tallqp/verify/gauge.hpp"
#include "tallqp/verify/quality.hpp"
#include "tallqp/verify/rows_in_doubt.hpp"

namespace tallqp::detail {

/// One measurement.
template <class T>
class Optimality {
  using Row = Eigen::Map<const Eigen::Array<T, Eigen::Dynamic, 1>>;

 public:
  /// First moves x inside its bounds and the multipliers inside their ranges. `absent_rows` has
  /// the sums at x over rows that the model lacks, because they lie on other machines.
  static Quality<T> measure(const Model<T>& model, Scanner<T>& scanner, Workers& workers,
                            Standard standard, Candidate<T>& point,
                            const Bulk<T>* absent_rows = nullptr) {
    move_into_range(model, point);
    if (!std::isfinite(point.x.array().sum())) return {};
    Optimality test(model, workers, point);
    test.add_cost();
    if (absent_rows != nullptr) test.add_bulk(*absent_rows, -1);
    test.add_rows(scanner,
                  point.implies_slopes ? test.add_clear_rows() : test.list_rows_in_doubt(scanner));
    test.add_bounds();
    return test.conclude(standard);
  }

  /// The same if the point violated no row but those that it lists. It proves nothing.
  static Quality<T> foresee(const Model<T>& model, Scanner<T>& scanner, Workers& workers,
                            Standard standard, Candidate<T>& point) {
    TALLQP_ASSERT(!point.implies_slopes);
    move_into_range(model, point);
    if (!std::isfinite(point.x.array().sum())) return {};
    Optimality test(model, workers, point);
    test.add_cost();
    test.add_rows(scanner, {});
    test.add_bounds();
    return test.conclude(standard);
  }

 private:
  Optimality(const Model<T>& model, Workers& workers, Candidate<T>& point)
      : model_(model),
        problem_(model.problem),
        n_(model.n()),
        workers_(workers),
        point_(point),
        charges_(model, point) {
    if (!model.budgets.empty()) {
      spent_.assign(model.budgets.size(), {});
      spending_.assign(model.budgets.size() * n_, T(0));
    }
    for (Buffer<T>* sum : {&own_, &penalties_, &bends_, &pushes_, &gaps_, &spans_})
      sum->assign(n_, T(0));
  }

  static void move_into_range(const Model<T>& model, Candidate<T>& point) {
    const Problem<T>& problem = model.problem;
    // Without a cost any feasible point is optimal, and multipliers could only be noise.
    if (model.hessian.is_zero() && max_abs(problem.q.vector()) == 0 && !model.pays_for_rows()) {
      for (Buffer<T>* block : {&point.z, &point.y, &point.z_box}) block->array() = 0;
    }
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

  auto scale() const { return model_.column_scale.array(); }

  void add_cost() {
    model_.hessian.exact_gradient(point_.x.data(), problem_.q.data(), forces_);
    objective_ = vectorised(0, [&](auto) TALLQP_KERNEL {
      std::array<ExactSum<T>, 3> parts;  // Apart, so that they need not wait for each other.
      for (Index j = 0; j < n_; ++j) {
        const ExactSum<T> slope = forces_[j];
        own_[j] = std::abs(slope.value());
        parts[0].add_product(point_.x[j] / 2, slope.high);
        parts[1].add_product(point_.x[j] / 2, slope.low);
        parts[2].add_product(point_.x[j] / 2, problem_.q[j]);
      }
      parts[0].add(parts[1]);
      parts[0].add(parts[2]);
      return parts[0];
    });
  }

  void add_rows(Scanner<T>& scanner, const Buffer<Index>& doubtful) {
    RowSet seen;
    seen.clear(model_.m());
    Buffer<Index> heads(model_.budgets.size(), -1);  // They wait for their members.
    pulls_.assign(point_.rows.size(), T(0));
    for (Index k = 0; k < point_.rows.size(); ++k) {
      workers_.watch().poll_at(k, n_);
      const Index i = point_.rows[k];
      seen.insert(i);
      const Index budget = model_.budget_of(i);
      if (budget >= 0 && i == model_.budgets[budget].head) {
        heads[budget] = k;
      } else {
        pulls_[k] = add_row_of_g(i, scanner.row(i), point_.z[k]);
      }
    }
    for (const BudgetRows& budget : model_.budgets) seen.insert(budget.head);
    for (Index k = 0; k < doubtful.size(); ++k) {
      workers_.watch().poll_at(k, n_);
      const Index i = doubtful[k];
      if (seen.contains(i)) continue;
      const T* row = scanner.row(i);
      T z = point_.implies_slopes ? implied_slope(row, charges_.limits(i)) : 0;
      add_row_of_g(i, row, z);
    }
    for (Index k = 0; k < heads.size(); ++k) {
      const T pull = add_budget(k, scanner.row(model_.budgets[k].head));
      if (heads[k] >= 0) pulls_[heads[k]] = pull;
    }
    for (Index i = 0; i < model_.p(); ++i) {
      workers_.watch().poll_at(i, n_);
      const T* row = model_.equality_row(i);
      add_row(row, row, exact_dot(row, n_, point_.x.data()), {problem_.b[i], problem_.b[i]},
              point_.y[i], true);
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
    std::sort(listed.begin(), listed.end());
    point_.every_row = std::make_shared<RowValues<T>>(model_.m());
    Buffer<Index> doubtful;
    model_.for_each_stretch([&](Index first, Index last, Index budget) {
      const Bulk<T> bulk = sum_bulk<T>({&problem_, n_, first, last}, point_, listed,
                                       charges_.of(budget), point_.every_row.get(), workers_);
      add_bulk(bulk, budget);
      for (const Index row : bulk.doubtful) doubtful.push_back(row);
    });
#ifdef TALLQP_AUDIT
    audit_clear_rows(model_, point_.x, doubtful, *point_.every_row);
#endif
    return doubtful;
  }

  void add_bulk(const Bulk<T>& bulk, Index budget) {
    const T charge = charges_.of(budget);
    forces_.add(bulk.forces, charge);
    ExactSum<T> cost = bulk.cost;
    for (Index j = 0; j < n_; ++j) {
      const T size = bulk.forces[j].size;
      penalties_[j] += charge * size;
      pushes_[j] += charge * size;
      cost.size += size * std::abs(point_.x[j]);
      if (budget >= 0) spending_[budget * n_ + j] += size;
    }
    (budget < 0 ? objective_ : spent_[budget]).add(cost);
  }

  T implied_slope(const T* row, const Limits<T>& limits) const {
    const ExactSum<T> value = exact_dot(row, n_, point_.x.data());
    const T below = -value.minus(limits.lower);
    const T above = value.minus(limits.upper);
    if (point_.guide.empty()) return limits.slope(below, above);
    const T guided = dot_row(row, n_, point_.guide.data());
    const T least = std::numeric_limits<T>::min();
    return limits.slope(guided < limits.lower ? std::max(below, least) : 0,
                        guided > limits.upper ? std::max(above, least) : 0);
  }

  T add_row_of_g(Index i, const T* row, T& z) {
    const ExactSum<T> value = exact_dot(row, n_, point_.x.data());
    const Limits<T> limits = charges_.limits(i);
    const T violation = violation_of(value, limits);
    // Beside a weight that has faded to nothing, a method's noise stands for an absurd violation.
    const Price<T>& own = limits.price(z);
    if (own.quadratic > 0 && std::abs(z) * epsilon<T> > own.slope(value.size + std::abs(violation)))
      z = limits.slope(-value.minus(limits.lower), value.minus(limits.upper));
    if (point_.implies_slopes) {
      point_.every_row->z[i] = z;
      point_.every_row->violations[i] = std::max(violation, T(0));
    }
    const Index budget = model_.budget_of(i);
    if (budget >= 0 && violation > -rounding<T> * value.size) {
      const T price = row_limits(problem_, i).above.linear;
      spent_[budget].add({std::max(violation, T(0)), 0, value.size}, price);
      spending_.range(budget * n_, (budget + 1) * n_) += price * Row(row, n_).abs();
    }
    return add_row(row, row, value, limits, z, budget < 0);
  }

  /// A budget is a row whose value and magnitudes include its members'.
  T add_budget(Index budget, const T* row) {
    const Index head = model_.budgets[budget].head;
    ExactSum<T> value = exact_dot(row, n_, point_.x.data());
    value.add(spent_[budget]);
    spending_.range(budget * n_, (budget + 1) * n_) += Row(row, n_).abs();
    if (point_.implies_slopes) {
      point_.every_row->z[head] = charges_.of(budget);
      point_.every_row->violations[head] = 0;
    }
    return add_row(row, spending_.data() + budget * n_, value, row_limits(problem_, head),
                   charges_.of(budget), true);
  }

  /// `shape` has the magnitudes of the value's gradient. Returns the row's pull, as `typical_room`
  /// takes it.
  T add_row(const T* row, const T* shape, const ExactSum<T>& value, const Limits<T>& limits, T z,
            bool in_objective) {
    const T above = value.minus(limits.upper);
    const T below = -value.minus(limits.lower);
    const T violation = std::max(above, below);
    if (!(value.size < infinity<T>)) violation_ = infinity<T>;
    if (z == 0 && !(violation > 0)) return 0;
    const Price<T>& passed = limits.price(above > below ? 1 : -1);
    if (in_objective && passed.soft() && violation > 0) objective_.add(passed.cost(violation));
    const T sign = z != 0 ? z : above > below ? 1 : -1;
    const Price<T>& price = limits.price(sign);
    const T past = sign > 0 ? above : below;
    const T noise = rounding<T> * value.size;
    const T gap = complementarity_gap(price, limits.price(-sign), limits.upper - limits.lower,
                                      std::abs(z), past, noise);
    const T length = scaled_norm(shape, scale().data(), n_);
    if (length == 0) {
      const bool is_noise =
          violation <= rounding<T> || model_.is_rounded_zero(violation, infinity<T>);
      if (!passed.soft() && !is_noise) violation_ = infinity<T>;
      // Members that the budget's multiplier leaves out of `shape` may still pull on x.
      if (shape != row) gaps_.array() += gap / T(n_);
      return 0;
    }
    const auto entries = Row(shape, n_).abs();
    const T side = std::abs(limits.side(sign));
    if (price.soft()) penalties_.array() += price.slope(std::abs(past)) * entries;
    if (price.quadratic > 0 && past > 0 && price.slope(past) < price.cap)
      bends_.array() += price.quadratic * entries.square();
    if (!passed.soft()) violation_ = std::max(violation_, (violation - noise) / length);
    if (!passed.soft() && !model_.is_rounded_zero(violation, length)) {
      share_of_side_ = std::max(share_of_side_, (violation - noise) / (side + value.size));
      clear_violation_ =
          std::max(clear_violation_, (violation - few_roundings<T> * value.size) / length);
    }
    // A side that is far from x only has a multiplier because the point is an interior one, or
    // pulls as hard as it would from any other distance.
    const bool pulls_by_distance = violation > 0 && passed.slope(violation) < passed.steepest();
    const bool is_in_play =
        side <= 2 * value.size || pulls_by_distance || (violation > 0 && !passed.soft());
    if (is_in_play && !model_.is_rounded_zero(side, length))
      sides_ = std::max(sides_, side / length);
    excused_ = std::max(excused_, std::min(std::abs(past), noise) / length);
    if (!price.soft() && violation > 0) {
      overshoot_ = std::max(overshoot_, gap);
    } else if (gap != 0) {
      gaps_.array() += gap / length * entries * scale();
      const T span =
          model_.is_rounded_zero(side, length) ? infinity<T> : (side + value.size) / length;
      spans_ = (entries > 0).select(spans_.array().max(span), spans_.array());
    }
    if (z != 0) forces_.add(row, z);
    if (limits.fixed()) return 0;
    pushes_.array() += std::abs(z) * entries;
    return std::clamp(price.linear - std::abs(z), T(0), std::abs(z)) * length;
  }

  /// A variable that lies on a bound gets the multiplier that balances it, if the sign is right.
  void add_bounds() {
    for (Index j = 0; j < n_; ++j) {
      workers_.watch().poll_at(j);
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
    if (!std::isfinite(sizes.array().sum() + gaps_.array().sum() + overshoot_ + violation_))
      return quality;

    const T curvature = max_abs(model_.hessian.diagonal().array() * scale().square());
    const T slope = max_abs(problem_.q.vector().array() * scale());
    const T extent = std::max({T(1), sides_, bounds_, curvature > 0 ? slope / curvature : 0});
    // A conflict can be far smaller than the sides, so rows are allowed less blur than forces.
    constexpr T strictness = by_precision<T>(100, 10);
    quality.violation = violation_;
    quality.excused = excused_;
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
    if (standard != Standard::answer) {
      const T length = model_.extent(point_.x);
      const T price = std::max(cost_size, max_abs(sizes));
      quality.primal = violation_ / length;
      quality.dual = share(max_abs(excess), price);
      quality.gap = share(largest_gap(), price * length);
    } else if (violation_ > 0 || max_abs(excess) > 0 || largest_gap() > 0) {
      measure_against_gauge(excess, sizes, quality);
    } else {
      quality.primal = quality.dual = quality.gap = 0;
    }
    return quality;
  }

  void measure_against_gauge(const Buffer<T>& excess, const Buffer<T>& sizes, Quality<T>& quality) {
    const T room = typical_room(model_, point_, pulls_, stretch());
    const bool only_equalities = room == infinity<T>;
    const T length =
        gauge_length(only_equalities ? 0 : room, sides_, max_abs(point_.x.array() / scale()));
    const T extent = model_.extent(point_.x);
    const T bending = max_abs(model_.hessian.diagonal().array() * scale().square()) * length;
    const T force = max_abs((own_.array() + pushes_.array()) * scale());
    const T least = std::numeric_limits<T>::min();
    quality.normwise = std::max(
        {violation_ / extent, max_abs(excess.array() / (sizes.array() + force + bending + least)),
         share(largest_gap(), force * extent)});
    quality.detail = std::max(length, violation_);
    // What a violation saves may take half the digits that the tolerance asks of the objective.
    const T saved = clear_violation_ * max_abs(pushes_.array() * scale());
    quality.primal =
        std::max({violation_ / std::max(length, only_equalities ? sides_ : 0), share_of_side_,
                  square(std::min(share(saved, objective_.size), T(1)))});
    quality.dual = 0;
    Buffer<T>& prices = own_;
    for (Index j = 0; j < n_; ++j) {
      const T bent = bends_[j] * scale()[j] * length;
      T own = own_[j] + std::abs(model_.hessian(j, j)) * scale()[j] * length;
      own = own > 0 ? own + bent : std::max(penalties_[j], bent);
      prices[j] = own > 0 && !variable_limits(problem_, j).fixed() ? own * scale()[j] : -1;
    }
    gauge_prices(max_abs(pushes_.array() * scale()), bending, sizes, prices);
    quality.gap = share(overshoot_, max_abs(prices) * length);
    for (Index j = 0; j < n_; ++j) {
      quality.dual = std::max(quality.dual, share(excess[j], prices[j]));
      // Rows in far larger units than a variable's own say nothing of its digits.
      const T own_length =
          spans_[j] > 0 && point_.z_box[j] == 0 ? std::min(length, spans_[j]) : length;
      const T gap = share(gaps_[j], prices[j] * own_length);
      if (gap > quality.gap) quality.detail = std::max(own_length, violation_);
      quality.gap = std::max(quality.gap, gap);
    }
    const T push = max_abs(pushes_.array() * scale());
    if ((excess.array() <= (weak_roundings<T> - 1) * rounding<T> * (sizes.array() + push)).all())
      return;
    const T price = max_abs(prices) * std::sqrt(T(n_));
    const T hidden =
        effect_along_weak_directions(model_, forces_, price > 0 ? length / price : 0, workers_);
    quality.dual = std::max(quality.dual, share(hidden, price));
  }

  /// How far the constraints have drawn x against the cost's curvature.
  T stretch() const {
    const auto curvature = model_.hessian.diagonal().array();
    const auto drawn = (own_.array() / curvature).min(point_.x.array().abs());
    return max_abs((curvature > 0).select(drawn, T(0)) / scale());
  }

  T largest_gap() const { return std::max(max_abs(gaps_), overshoot_); }

  static T share(T part, T whole) { return part == 0 ? 0 : part / whole; }

  const Model<T>& model_;
  const Problem<T>& problem_;
  Index n_;
  Workers& workers_;
  Candidate<T>& point_;

  Charges<T> charges_;

  ExactSum<T> objective_;
  Buffer<ExactSum<T>> spent_;  // The cost of each budget's members.
  Buffer<T> spending_;         // For each budget, the magnitudes of that cost's gradient.

  // For each variable.
  ExactVector<T> forces_;  // Px + q + G'z + A'y + z_box
  Buffer<T> own_;          // |Px + q|
  Buffer<T> penalties_;    // The magnitudes of the soft rows' steepest forces.
  Buffer<T> bends_;   // The curvature of those that are not in the bulk, which counts as P's does.
  Buffer<T> pushes_;  // The magnitudes of the inequalities' forces.
  Buffer<T> gaps_;    // Each side's gap, times the variable's entry in its unit row.

  Buffer<T> spans_;  // The largest terms of those unit rows; infinite if a side is zero.

  Buffer<T> pulls_;  // For each listed row.

  // The largest of each, on unit rows.
  T violation_ = 0;  // Beyond rounding.
  T excused_ = 0;
  T sides_ = 0;  // Of the rows that bind or are violated.
  T bounds_ = 0;
  T overshoot_ = 0;  // A hard side's violation times its multiplier.

  /// The largest violation as a share of its row's own terms, which no choice of units can hide.
  T share_of_side_ = 0;
  /// The largest that an exact solve would not leave, of a unit row whose side is not zero.
  T clear_violation_ = 0;
};

}  // namespace tallqp::detail
