// Turns the sums of the optimality conditions at a point into its residuals.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>

#include "tallqp/verify/gauge.hpp"
#include "tallqp/verify/quality.hpp"
#include "tallqp/verify/rounding.hpp"

namespace tallqp::detail {

template <class T>
struct KktSums {
  ExactSum<T> objective;

  // For each variable.
  ExactVector<T> stationarity;  // Px + q + G'z + A'y + z_box
  Buffer<T> own;                // |Px + q|
  Buffer<T> penalties;          // The magnitudes of the soft rows' steepest gradients.
  Buffer<T>
      row_curvatures;  // The curvature of those that are not in the bulk, which counts as P's does.
  Buffer<T> inequality_terms;  // The magnitudes of the terms of G'z + z_box.
  Buffer<T> gaps;              // Each side's gap, times the variable's entry in its unit row.
  Buffer<T> spans;             // The largest terms of those unit rows; infinite if a side is zero.

  Buffer<T> unit_z;  // For each listed row, and then for each listed cone.

  // The largest of each, on unit rows.
  T violation = 0;  // Beyond rounding.
  T excused = 0;
  T sides = 0;  // Of the rows that bind or are violated.
  T bounds = 0;
  T overshoot = 0;  // A hard side's violation times its multiplier.

  /// The largest violation as a share of its row's own terms, which no choice of units can hide.
  T share_of_side = 0;
  /// The largest that an exact solve would not leave, of a unit row, beyond what a computed zero
  /// may be.
  T clear_violation = 0;
  /// Whether rounding excuses more of some side than the last half of its digits.
  bool blurs_side = false;
};

template <class T>
class Rating {
 public:
  /// It spoils the sums.
  Rating(const Model<T>& model, const Candidate<T>& point, KktSums<T>& sums, Workers& workers)
      : model_(model), n_(model.n()), point_(point), sums_(sums), workers_(workers) {}

  /// A residual above `enough` may be understated.
  Quality<T> conclude(Standard standard, T enough = infinity<T>) {
    Buffer<T> excess(n_);
    Buffer<T> sizes(n_);
    T excused_dual = 0;
    T excused_cost = 0;
    for (Index j = 0; j < n_; ++j) {
      const T residual = std::abs(sums_.stationarity[j].value()) * scale()[j];
      sizes[j] = sums_.stationarity[j].size * scale()[j];
      excess[j] = beyond_rounding(residual, sizes[j]);
      excused_dual = std::max(excused_dual, residual - excess[j]);
      excused_cost += sums_.stationarity[j].value() * point_.x[j];
    }
    Quality<T> quality{sums_.objective.value()};
    if (!std::isfinite(sizes.array().sum() + sums_.gaps.array().sum() + sums_.overshoot +
                       sums_.violation))
      return quality;

    const T curvature = max_abs(model_.hessian.diagonal().array() * scale().square());
    const T slope = max_abs(model_.problem.q.vector().array() * scale());
    const T extent =
        std::max({T(1), sums_.sides, sums_.bounds, curvature > 0 ? slope / curvature : 0});
    // A conflict can be far smaller than the sides, so rows are allowed less blur than the dual
    // residual.
    constexpr T strictness = by_precision<T>(100, 10);
    quality.violation = sums_.violation;
    quality.excused = sums_.excused;
    quality.primal_blur = strictness * sums_.excused / extent;
    const T cost_size =
        std::max({slope, curvature * extent,
                  max_abs((sums_.own.array() + sums_.penalties.array()) * scale())});
    quality.dual_blur =
        std::max(share(excused_dual, cost_size),
                 share(std::abs(excused_cost), std::abs(quality.objective) + cost_size * extent));
    // A far origin enlarges those yardsticks. An x far beyond the data must not hide behind them.
    if (model_.extent(point_.x) > horizon<T> * extent && max_abs(sums_.inequality_terms) > 0) {
      quality.dual_blur = std::max(
          quality.dual_blur,
          share(excused_dual, max_abs((sums_.own.array() + sums_.penalties.array()) * scale())));
    }
    if (standard != Standard::answer) {
      const T length = model_.extent(point_.x);
      const T price = std::max(cost_size, max_abs(sizes));
      quality.primal = sums_.violation / length;
      quality.dual = share(max_abs(excess), price);
      quality.gap = share(largest_gap(), price * length);
    } else if (sums_.violation > 0 || max_abs(excess) > 0 || largest_gap() > 0) {
      measure_against_gauge(excess, sizes, enough, quality);
    } else {
      quality.primal = quality.dual = quality.gap = 0;
      quality.is_exact = !sums_.blurs_side;
    }
    return quality;
  }

  /// For the lifted answer to a presolved problem, which has passed the gauge in the variables that
  /// were `kept`. Lifting leaves some roundings, so here each residual is a share of its own terms,
  /// or of the largest of its kind where those are next to nothing.
  Quality<T> conclude_lifted(const Buffer<Index>& kept) const {
    Quality<T> quality{sums_.objective.value()};
    const T extent = model_.extent(point_.x);
    const auto curvature = model_.hessian.diagonal().array() * scale().square();
    Buffer<T> sizes(n_);
    for (Index j = 0; j < n_; ++j) sizes[j] = sums_.stationarity[j].size * scale()[j];
    const T largest = max_abs(sizes.array() + curvature * extent);
    T gap = sums_.gaps.array().sum() + sums_.overshoot;
    if (!std::isfinite(sizes.array().sum() + gap + sums_.violation)) return quality;
    quality.dual = 0;
    for (Index j = 0, k = 0; j < n_; ++j) {
      const T left = std::max(
          std::abs(sums_.stationarity[j].value()) * scale()[j] - few_roundings<T> * sizes[j], T(0));
      const bool is_kept = k < kept.size() && kept[k] == j;
      k += is_kept ? 1 : 0;
      if (!is_kept && curvature[j] > 0) {
        gap += square(left) / curvature[j] / 2;  // Fenchel's, as for a soft row.
      } else {
        quality.dual =
            std::max(quality.dual, share(left, sizes[j] + (is_kept ? 1 : finest_gauge<T>)*largest));
      }
    }
    quality.violation = sums_.violation;
    quality.excused = sums_.excused;
    quality.primal = sums_.violation / extent;
    quality.gap =
        share(gap, extent * largest + (point_.x.array().abs() / scale() * sizes.array()).sum());
    return quality;
  }

 private:
  auto scale() const { return model_.column_scale.array(); }

  void measure_against_gauge(const Buffer<T>& excess, const Buffer<T>& sizes, T enough,
                             Quality<T>& quality) {
    const T room = typical_room(model_, point_, sums_.unit_z, stretch(), workers_.watch());
    const bool only_equalities = room == infinity<T>;
    const T length =
        gauge_length(only_equalities ? 0 : room, sums_.sides, max_abs(point_.x.array() / scale()));
    const T extent = model_.extent(point_.x);
    const T curvature_term = max_abs(model_.hessian.diagonal().array() * scale().square()) * length;
    const T largest_term = max_abs((sums_.own.array() + sums_.inequality_terms.array()) * scale());
    const T least = std::numeric_limits<T>::min();
    quality.normwise =
        std::max({sums_.violation / extent,
                  max_abs(excess.array() / (sizes.array() + largest_term + curvature_term + least)),
                  share(largest_gap(), largest_term * extent)});
    quality.detail = std::max(length, sums_.violation);
    const T push = max_abs(sums_.inequality_terms.array() * scale());
    // What a violation saves may take half the digits that the tolerance asks of the objective.
    const T saved = sums_.clear_violation * push;
    const T primal_length = std::max(length, only_equalities ? sums_.sides : 0);
    quality.primal = std::max({sums_.violation / primal_length, sums_.share_of_side,
                               square(std::min(share(saved, sums_.objective.size), T(1)))});
    quality.dual = 0;
    Buffer<T>& prices = sums_.own;
    for (Index j = 0; j < n_; ++j) {
      const T row_curvature = sums_.row_curvatures[j] * scale()[j] * length;
      T own = sums_.own[j] + std::abs(model_.hessian(j, j)) * scale()[j] * length;
      own = own > 0 ? own + row_curvature : std::max(sums_.penalties[j], row_curvature);
      prices[j] = own > 0 && !variable_limits(model_.problem, j).fixed() ? own * scale()[j] : -1;
    }
    gauge_prices(push, curvature_term, sizes, prices);
    // Where no inequality binds, only the gradient itself sets a price for a violation.
    quality.gap = share(sums_.overshoot,
                        std::max(max_abs(prices), push == 0 ? largest_term : 0) * primal_length);
    for (Index j = 0; j < n_; ++j) {
      quality.dual = std::max(quality.dual, share(excess[j], prices[j]));
      // Rows in far larger units than a variable's own say nothing of its digits.
      const T own_length =
          sums_.spans[j] > 0 && point_.z_box[j] == 0 ? std::min(length, sums_.spans[j]) : length;
      const T gap = share(sums_.gaps[j], prices[j] * own_length);
      if (gap > quality.gap) quality.detail = std::max(own_length, sums_.violation);
      quality.gap = std::max(quality.gap, gap);
    }
    if (quality.residual() > enough ||
        (excess.array() <= (weak_roundings<T> - 1) * rounding<T> * (sizes.array() + push)).all())
      return;
    const T price = max_abs(prices) * std::sqrt(T(n_));
    const T hidden = effect_along_weak_directions(model_, point_, sums_.stationarity,
                                                  price > 0 ? length / price : 0, workers_);
    quality.dual = std::max(quality.dual, share(hidden, price));
  }

  /// How far the constraints have drawn x against the cost's curvature.
  T stretch() const {
    const auto curvature = model_.hessian.diagonal().array();
    const auto drawn = (sums_.own.array() / curvature).min(point_.x.array().abs());
    return max_abs((curvature > 0).select(drawn, T(0)) / scale());
  }

  T largest_gap() const { return std::max(max_abs(sums_.gaps), sums_.overshoot); }

  static T share(T part, T whole) { return part == 0 ? 0 : part / whole; }

  const Model<T>& model_;
  Index n_;
  const Candidate<T>& point_;
  KktSums<T>& sums_;
  Workers& workers_;
};

}  // namespace tallqp::detail
