// Recognises rows that sample a smooth curve in order, as those of a fine grid do, and marks it
// with knots: rows so close together that no dip in the slacks is likely to hide between them.
//
// Arcs are measured between unit rows. A curve may jump, as from one band of a filter to the next.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <optional>

#include "tallqp/model/model.hpp"
#include "tallqp/model/sampled_rows.hpp"
#include "tallqp/rows/scanner.hpp"

namespace tallqp::detail {

template <class T>
class Curve {
 public:
  struct Knot {
    Index place;
    T arc;  // From the first knot, not counting jumps.
    T inverse_norm;
    bool starts_piece;
  };

  /// Empty if the rows are not a smooth curve, or too coarse a one to gain by it.
  static std::optional<Curve> trace(const Model<T>& model, const Scanner<T>& scanner,
                                    const Watch& watch) {
    // The sides of a sample are often written one after the other, so each is a strand.
    constexpr Index most_strands = 4;
    if (model.m() < least_step * least_knots(model.n())) return std::nullopt;
    for (Index strands = 1; strands <= most_strands; ++strands) {
      Curve curve(model, strands);
      const T speed = curve.typical_speed();
      if (speed < infinity<T>)
        return curve.lay_knots(speed, scanner, watch) ? std::optional(std::move(curve))
                                                      : std::nullopt;
    }
    return std::nullopt;
  }

  const Buffer<Knot>& knots() const { return knots_; }

  /// Places run along one strand after the other.
  Index row_at(Index place) const {
    if (strands_ == 1) return place;
    return std::min(place % length_ * strands_ + place / length_, model_->m() - 1);
  }
  Index place_of(Index row) const {
    return strands_ == 1 ? row : row % strands_ * length_ + row / strands_;
  }

  /// About `count` rows at even arcs, and the ends of the pieces if those are few.
  Buffer<Index> sample(Index count) const {
    const T spacing = knots_[knots_.size() - 1].arc / T(count);
    // Rows this far apart are unrelated, and could fall into step with the lines of a grid.
    constexpr T unrelated = 2;
    const bool with_ends = 4 * pieces_ <= count;
    const bool jitters = spacing > unrelated || !with_ends;
    Random random;
    Buffer<Index> rows;
    Index taken = 0;
    const auto next_arc = [&] {
      return spacing * (T(taken++) + (jitters ? 1 + T(random.uniform()) : 1) / 2);
    };
    T arc = next_arc();
    for (Index k = 0; k < knots_.size(); ++k) {
      const Knot& from = knots_[k];
      const bool is_last = k + 1 == knots_.size() || knots_[k + 1].starts_piece;
      if (with_ends && (from.starts_piece || is_last)) rows.push_back(row_at(from.place));
      while (!is_last && arc < knots_[k + 1].arc) {
        const Knot& to = knots_[k + 1];
        const T share = std::max(arc - from.arc, T(0)) / (to.arc - from.arc);
        rows.push_back(row_at(from.place + Index(share * T(to.place - from.place))));
        arc = next_arc();
      }
    }
    return rows;
  }

 private:
  /// A ripple of the highest frequency that a basis has spans an arc of about 3.6.
  static constexpr T knot_arc = 0.6;

  /// Closer knots cost as much as a scan.
  static constexpr Index least_step = 4;

  /// The sides may curve where the rows hardly do.
  static Index least_knots(Index n) { return 6 * n + 40; }

  Curve(const Model<T>& model, Index strands)
      : model_(&model), n_(model.n()), strands_(strands), length_(divide_up(model.m(), strands)) {}

  auto unit(Index slot) { return units_.range(slot * n_, (slot + 1) * n_); }
  T chord(Index slot, Index other) { return (unit(slot) - unit(other)).matrix().norm(); }

  /// Leaves the unit row in a slot, and returns its inverse norm.
  T load(Index place, Index slot) {
    units_.resize(std::max(units_.size(), (slot + 1) * n_));
    T* out = units_.data() + slot * n_;
    const T* row = model_->source().rough_row(row_at(place), out);
    const T length = scaled_norm(row, model_->column_scale.data(), n_);
    if (!std::isfinite(length)) require_finite_row(row, n_, row_at(place));
    const T inverse = length > 0 ? 1 / length : 0;
    pack_rows(&row, 1, n_, &inverse, model_->column_scale.data(), spare_.data(), n_);
    unit(slot) = spare_.array();
    return inverse;
  }

  /// Whether the second difference of three values is small beside the first.
  static bool is_smooth(T second_difference, T movement) {
    return second_difference <= movement / 4;
  }

  bool sides_are_smooth(Index place, T length) const {
    for (const VectorView<T> side : {model_->problem.h, model_->problem.h_lower}) {
      if (side.empty() || !(std::abs(side[row_at(place)]) < absent_side<T>)) continue;
      const T a = side[row_at(place)];
      const T b = side[row_at(place + 1)];
      const T c = side[row_at(place + 2)];
      const T noise = few_roundings<T> * std::abs(b) + 4 * model_->grain * length;
      if (!is_smooth(std::abs(a - 2 * b + c) - noise, std::abs(c - a))) return false;
    }
    return true;
  }

  /// The arc from one row to the next, or infinity if rows or sides are rough in many places.
  T typical_speed() {
    constexpr Index probes = 16;     // Enough for a median.
    constexpr Index most_rough = 4;  // Probes can fall on jumps and turns.
    std::array<T, probes> speeds{};
    Index count = 0;
    Index rough = 0;
    spare_.resize(n_);
    for (const Index place : sample_rows(strands_ * length_ - 2, probes)) {
      std::array<T, 3> inverses{load(place, 0), load(place + 1, 1)};
      bool smooth = chord(0, 1) < knot_arc / 2 && sides_are_smooth(place, 1 / inverses[1]);
      if (smooth) {
        inverses[2] = load(place + 2, 2);
        const T movement = chord(0, 2);
        // The rows as they are given have to be smooth, since their slacks are interpolated.
        const T second_difference = (unit(0) * (inverses[1] / inverses[0]) - 2 * unit(1) +
                                     unit(2) * (inverses[1] / inverses[2]))
                                        .matrix()
                                        .norm();
        smooth = movement > 0 && is_smooth(second_difference, movement);
        if (smooth) speeds[std::size_t(count++)] = movement / 2;
      }
      if (!smooth && ++rough > most_rough) return infinity<T>;
    }
    return count > most_rough ? order_statistic(speeds.data(), count, count / 2) : infinity<T>;
  }

  /// Whether the pieces are lines of a grid. A hollow then shows in many, and ridges abound, so a
  /// shortlist does better.
  bool is_grid() const {
    constexpr Index convincing = 4;  // Fewer may be chance.
    return parallels_ >= convincing && 2 * parallels_ > pieces_;
  }

  /// False if there would be too many, or the rows turn out to be a grid's.
  bool lay_knots(T speed, const Scanner<T>& scanner, const Watch& watch) {
    const Index last = strands_ * length_ - 1;
    const Index longest = last / least_knots(n_);
    step_ = Index(std::min(knot_arc / speed, T(longest)));
    if (step_ < least_step) return false;
    knots_.push_back({0, 0, load(0, 0), true});
    opening_ = unit(0);
    for (Index from = 0; from < last; from += step_) {
      watch.poll_at(knots_.size());
      if (from + rows_ahead * step_ <= last) scanner.prefetch(row_at(from + rows_ahead * step_));
      const Index to = std::min(from + step_, last);
      extend_to(to, load(to, 1), 1);
      if (least_step * knots_.size() > last + least_knots(n_) || is_grid()) return false;
    }
    return true;
  }

  /// Lays knots up to the row in `slot`. Slot 0 has the last knot's row, before and after.
  void extend_to(Index place, T inverse_norm, Index slot) {
    constexpr T stretch = 1.6;  // Halving a shorter chord would leave knots needlessly close.
    T length = chord(0, slot);
    while (length > stretch * knot_arc && place > knots_.back().place + 1) {
      const Index middle = (knots_.back().place + place) / 2;
      extend_to(middle, load(middle, slot + 1), slot + 1);
      length = chord(0, slot);
    }
    const bool jumps = length > stretch * knot_arc;
    const Knot knot{place, knots_.back().arc + (jumps ? 0 : length), inverse_norm, jumps};
    // The search for a jump leaves knots on its way that are not needed.
    if (!jumps && !knots_.back().starts_piece) {
      const Knot& earlier = knots_[knots_.size() - 2];
      if (place - earlier.place <= step_ && knot.arc - earlier.arc <= knot_arc) knots_.pop_back();
    }
    knots_.push_back(knot);
    if (jumps) {
      ++pieces_;
      parallels_ += (unit(slot) - opening_.array()).matrix().norm() < knot_arc ? 1 : 0;
      opening_ = unit(slot);
    }
    unit(0) = unit(slot);
  }

  const Model<T>* model_;
  Index n_;
  Index strands_;
  Index length_;  // Of a strand.
  Index step_ = 0;
  Index pieces_ = 1;
  Index parallels_ = 0;  // Pieces that start close to the one before.
  Buffer<T> opening_;    // The unit row that starts the last piece.
  Buffer<Knot> knots_;
  Buffer<T> units_;
  Buffer<T> spare_;
};

}  // namespace tallqp::detail
