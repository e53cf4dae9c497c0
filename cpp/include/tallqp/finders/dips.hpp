// Finds the rows at which the slacks along a curve have their local minima, from the knots and a
// few rows around each minimum. It may miss one; only the verifier's pass settles that.
#pragma once

#include <algorithm>
#include <array>
#include <utility>

#include "tallqp/finders/curve.hpp"
#include "tallqp/finders/row_finder.hpp"

namespace tallqp::detail {

template <class T>
struct Dip {
  Index place;
  Index row;
  T slack;  // Of the unit row.
  T inverse_norm;
  Index knot;  // The nearest.
  int end;     // 0 for the upper side, 1 for the lower.
};

template <class T>
class DipSearch final : public RowFinder<T> {
 public:
  DipSearch(const Model<T>& model, Curve<T> curve, Workers& workers)
      : model_(model), curve_(std::move(curve)), workers_(workers), n_(model.n()) {
    const Index count = curve_.knots().size();
    const bool copies = source().in_place(0, model.m()).data == nullptr;
    if (copies && !source().multiplies_itself()) copies_.resize(count * n_);
    for (Index k = 0; k < count; ++k) {
      const Index row = curve_.row_at(curve_.knots()[k].place);
      for (int end = 0; end < 2; ++end) sides_[std::size_t(end)].push_back(side(row, end));
      if (!source().multiplies_itself())
        rows_.push_back(source().row(row, copies ? copies_.data() + k * n_ : nullptr));
    }
  }

  const Curve<T>& curve() const { return curve_; }

  /// Rows to start from: three for each ripple that the variables can make.
  Buffer<Index> sample() const { return curve_.sample(3 * n_ + 20); }

  /// Up to `quota` dips whose slack at x may be below `threshold`, in order for each
  /// end. Each is followed down until less than `precision` seems left to gain.
  const Buffer<Dip<T>>& find_dips(VectorView<T> x, T threshold, Index quota, T precision) {
    point_.assign(x.data(), n_);
    expressed_ = source().express(point_.data(), expression_);
    measure_knots();
    dips_.clear();
    if (!model_.problem.h.empty()) list_dips(0, threshold);
    if (!model_.problem.h_lower.empty()) list_dips(1, threshold);
    keep_worst_of_runs(quota, dips_);
    const Index stride = round_up(n_, cache_line / sizeof(float));
    scratch_.resize(workers_.threads() * stride);
    constexpr double rows_each = 4;  // To refine a dip: a parabola's three, and its minimum.
    const double cost = double(dips_.size()) * rows_each * (timing::missed_row + double(n_));
    workers_.split(dips_.size(), cost, [&](Index first, Index last, int lane) {
      for (Index k = first; k < last; ++k) {
        Dip<T>& dip = dips_[k];
        const auto [before, after] = around(dip.knot);
        descend(at_knot(before, dip.end), at_knot(dip.knot, dip.end), at_knot(after, dip.end),
                precision, &scratch_[lane * stride], dip);
      }
    });
    return dips_;
  }

  /// For violations, so the threshold is negative. Dips are few, and all are found.
  const Buffer<NearRow<T>>& find(VectorView<T> x, T threshold, Index /*quota*/,
                                 const RowSet* skip) override {
    const Watch::Phase phase(workers_.watch(), &Profile::scans);
    this->found_.clear();
    for (const Dip<T>& dip : find_violated(x, -threshold, *skip))
      this->found_.push_back({dip.row, dip.slack});
    return this->found_;
  }

  /// The dips that x violates by more than `noise`, less the rows that are `held`.
  const Buffer<Dip<T>>& find_violated(VectorView<T> x, T noise, const RowSet& held) {
    const auto is_harmless = [&](const Dip<T>& dip) {
      return !(dip.slack < -noise) || held.contains(dip.row);
    };
    find_dips(x, -noise, model_.m(), noise / 2);
    dips_.resize(std::remove_if(dips_.begin(), dips_.end(), is_harmless) - dips_.begin());
    return dips_;
  }

 private:
  struct Probe {
    Index place;
    T slack;  // Of the row as it is given.
  };

  const RowSource<T>& source() const { return model_.source(); }

  /// As an upper limit on the row, or on its negative.
  T side(Index row, int end) const {
    const Limits<T> limits = limits_at(model_.problem.h_lower, model_.problem.h, row);
    return end == 0 ? limits.upper : -limits.lower;
  }

  T product(Index row, T* scratch) const {
    if (!source().multiplies_itself())
      return dot_row(source().row(row, scratch), n_, point_.data());
    T value = 0;
    source().multiply(row, 1, expressed_, &value, point_.data(), nullptr);
    return value;
  }

  void measure_knots() {
    const Index count = curve_.knots().size();
    products_.resize(count);
    const double cost =
        double(count) * (timing::scattered_entry * double(n_) + timing::scattered_row);
    workers_.split(count, cost, [&](Index first, Index last, int) {
      const SubnormalsAsZero mode;
      if (!rows_.empty()) {
        dot_rows<true>(rows_.data() + first, last - first, n_, point_.data(), &products_[first]);
        return;
      }
      for (Index k = first; k < last; ++k)
        products_[k] = product(curve_.row_at(curve_.knots()[k].place), nullptr);
    });
  }

  Probe at_knot(Index k, int end) const {
    const T limit = sides_[std::size_t(end)][k];
    return {curve_.knots()[k].place, end == 0 ? limit - products_[k] : limit + products_[k]};
  }

  /// The knots on either side, or the same one at the end of a piece.
  std::pair<Index, Index> around(Index k) const {
    const auto& knots = curve_.knots();
    return {knots[k].starts_piece ? k : k - 1,
            k + 1 == knots.size() || knots[k + 1].starts_piece ? k : k + 1};
  }

  Probe measure(Index place, int end, T* scratch) const {
    const Index row = curve_.row_at(place);
    const T value = product(row, scratch);
    return {place, side(row, end) - (end == 0 ? value : -value)};
  }

  static T slope(const Probe& a, const Probe& b) {
    return (b.slack - a.slack) / T(b.place - a.place);
  }

  /// Of the parabola through three probes. NaN if two are the same.
  static T second_difference(const Probe& a, const Probe& b, const Probe& c) {
    return (slope(a, c) - slope(a, b)) / T(c.place - b.place);
  }

  /// Its vertex, as an offset from the first and a fall below it, which is negative for a maximum.
  static std::pair<T, T> vertex(const Probe& a, const Probe& b, const Probe& c) {
    const T curvature = second_difference(a, b, c);
    const T offset = (T(b.place - a.place) - slope(a, b) / curvature) / 2;
    return {offset, curvature > 0 ? curvature * square(offset) : -1};
  }

  void list_dips(int end, T threshold) {
    for (Index k = 0; k < products_.size(); ++k) {
      const auto [before, after] = around(k);
      const Probe here = at_knot(k, end);
      const Probe left = at_knot(before, end);
      const Probe right = at_knot(after, end);
      if (!((before == k || here.slack < left.slack) && here.slack <= right.slack)) continue;
      const T fall = before < k && k < after ? vertex(here, left, right).second : 0;
      const T rise = std::max(left.slack, right.slack) - here.slack;
      // A parabola misses the bottom by a share of the rise, and a cusp by more.
      constexpr T doubt = 0.25;
      const T inverse_norm = curve_.knots()[k].inverse_norm;
      const T bottom = here.slack - (fall > 0 ? fall : 0);
      if ((bottom - doubt * rise) * inverse_norm < threshold)
        dips_.push_back({here.place, -1, bottom * inverse_norm, inverse_norm, k, end});
    }
  }

  /// Brent's search on whole places: parabolas through the best three, or else halving. The middle
  /// one of the first three is the lowest, and may be the same as another.
  void descend(Probe second, Probe best, Probe third, T precision, T* scratch, Dip<T>& dip) const {
    constexpr int trusted_steps = 5;  // After these every other step halves, as a cusp needs.

    Index low = second.place;
    Index high = third.place;
    if (low == best.place || (high != best.place && third.slack < second.slack))
      std::swap(second, third);
    for (int step = 0; best.place - low > 1 || high - best.place > 1; ++step) {
      const bool goes_up = high - best.place > best.place - low;
      Index place = goes_up ? (best.place + high) / 2 : (low + best.place + 1) / 2;
      if (third.place == best.place) {
        place = best.place + (goes_up ? 1 : -1);
      } else if (step < trusted_steps || step % 2 == 0) {
        const auto [offset, fall] = vertex(best, second, third);
        if (fall >= 0 && offset > T(low - best.place) && offset < T(high - best.place)) {
          if (step > 0 && fall * dip.inverse_norm < precision) break;
          place = best.place + Index(offset + (offset > 0 ? T(0.5) : T(-0.5)));
          if (place == best.place) place += offset > 0 ? 1 : -1;
          place = std::clamp(place, low + 1, high - 1);
          if (place == best.place) place += goes_up ? 1 : -1;
        }
      }
      Probe probe = measure(place, dip.end, scratch);
      if (probe.slack < best.slack) std::swap(probe, best);
      (probe.place < best.place ? low : high) = probe.place;
      if (probe.slack < second.slack) std::swap(probe, second);
      if (probe.slack < third.slack || step == 0) third = probe;
    }
    dip.place = best.place;
    dip.row = curve_.row_at(best.place);
    dip.slack = best.slack * dip.inverse_norm;
  }

  const Model<T>& model_;
  Curve<T> curve_;
  Workers& workers_;
  Index n_;
  Buffer<const T*> rows_;  // Of the knots, unless the source multiplies them itself.
  Buffer<T> copies_;
  std::array<Buffer<T>, 2> sides_;

  Buffer<T> point_;
  Buffer<T> expression_;
  const T* expressed_ = nullptr;
  Buffer<T> products_;
  Buffer<T> scratch_;
  Buffer<Dip<T>> dips_;
};

}  // namespace tallqp::detail
