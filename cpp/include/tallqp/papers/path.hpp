// Safe bounds on all slacks along a path of straight steps. One product with the sketch says how
// far a direction is clear, and also moves the bounds, so that the next point needs no scan.
#pragma once

#include <algorithm>

#include "tallqp/rows/scanner.hpp"

namespace tallqp::detail {

/// Points and directions are scaled. The screen must have a sketch.
template <class T>
class Path {
 public:
  Path(Scanner<T>& scanner, const Buffer<T>& column_scale, Workers& workers)
      : scanner_(scanner),
        screen_(scanner.screen()),
        column_scale_(column_scale),
        workers_(workers) {}

  /// Bounds stay sharp if x is on the line that was last looked along.
  void move_to(const Buffer<T>& x) {
    point_ = x.array() * column_scale_.array();
    if (x_.empty()) {
      if (!screen_.is_anchored_at(point_.data())) scanner_.survey_at(point_.data());
      screen_.copy_slacks(upper_, lower_);
      rise_.assign(upper_.size(), 0);
      error_.assign(upper_.size(), 0);
      direction_.assign(x.size(), T(0));
    } else if ((x_.array() != x.array()).any()) {
      x_.array() = x.array() - x_.array();
      const T squares = dot(direction_, direction_);
      const T length = squares > 0 ? std::max(dot(x_, direction_) / squares, T(0)) : 0;
      x_.array() -= length * direction_.array();
      const float astray = Screen<T>::round_away(double(norm(x_)));
      const auto fall = [&](Buffer<float>& slacks, float sign) {
        slacks.array() -= float(length) * (sign * rise_.array() + error_.array()) + astray +
                          float_slack * slacks.array().abs();
      };
      fall(upper_, 1);
      if (!lower_.empty()) fall(lower_, -1);
    }
    x_ = x;
  }

  /// Every row whose slack at x is below `threshold`, in order.
  void arrive(const Buffer<T>& x, T threshold, Buffer<NearRow<T>>& found) {
    move_to(x);
    found.clear();
    const float cut = Scanner<T>::float_above(threshold);
    for (Index chunk = 0; chunk < screen_.chunks(); ++chunk) {
      Bounds bounds;
      for (const Index i : Bits{below(chunk, 0, cut, bounds)})
        found.push_back({chunk * chunk_rows + i, 0});
    }
    scanner_.measure(point_.data(), found);
    Index kept = 0;
    for (const NearRow<T> near : found) {
      // The bounds lose a little with each step, and this gives it back.
      const float exact = -Scanner<T>::float_above(-near.slack);
      upper_[near.row] = std::max(upper_[near.row], exact);
      if (!lower_.empty()) lower_[near.row] = std::max(lower_[near.row], exact);
      if (near.slack < threshold) found[kept++] = near;
    }
    found.resize(kept);
  }

  /// The least of `limit` and `crossing(row)` over the rows outside `skip`, where that is the step
  /// along dx at which a row's slack falls to −(shift + step·dshift).
  template <class Crossing>
  T max_step(const Buffer<T>& x, T shift, const Buffer<T>& dx, T dshift, T limit,
             const RowSet& skip, const Crossing& crossing) {
    move_to(x);
    look_along(dx, limit);
    for (Index chunk = 0; chunk < screen_.chunks(); ++chunk) {
      if (chunk % chunk_rows == 0) workers_.watch().poll();
      for (std::uint64_t done = skip.chunk(chunk);;) {
        Bounds bounds;
        const float cut = Scanner<T>::float_above(-(shift + limit * dshift));
        std::uint64_t mask = below(chunk, float(limit), cut, bounds) & ~done;
        if (mask == 0) break;
        // The deepest first: a shorter step clears most of the others.
        Index worst = first_of(mask);
        for (const Index i : Bits{mask})
          worst = bounds[std::size_t(i)] < bounds[std::size_t(worst)] ? i : worst;
        limit = std::min(limit, crossing(chunk * chunk_rows + worst));
        done |= std::uint64_t{1} << std::uint64_t(worst);
      }
    }
    return limit;
  }

 private:
  using Bounds = typename Screen<T>::Bounds;

  void look_along(const Buffer<T>& dx, T length) {
    direction_ = dx;
    screen_.round_move(dx, move_);
    // A step this short comes near so few rows that reading them costs less than the sketch.
    constexpr Index sketched_rows_a_row = 30;
    const float range = float(length) * move_.distance;
    const Index near = (upper_.array() < range).count() + (lower_.array() < range).count();
    if (near * sketched_rows_a_row < upper_.size()) {
      rise_.array() = 0;
      error_.array() = move_.distance;
      return;
    }
    for_each_chunk(workers_, 0, screen_.chunks(), screen_.bounds_cost(), [&](Index chunk, int) {
      vectorised(sizeof(Bounds), [&](auto width) TALLQP_KERNEL {
        using F = Lanes<float, width.value>;
        screen_.template for_rises<width.value>(
            chunk, move_, [&](Index row, const auto& rise, const auto& error) TALLQP_KERNEL {
              F::store(rise_.data() + row, rise);
              F::store(error_.data() + row, error);
            });
      });
    });
  }

  /// The rows of a chunk whose `bounds`, after a step of this length, are below the cut.
  std::uint64_t below(Index chunk, float length, float cut, Bounds& bounds) const {
    const std::uint64_t mask = vectorised(sizeof bounds, [&](auto width) TALLQP_KERNEL {
      using F = Lanes<float, width.value>;
      for (Index i = 0, row = chunk * chunk_rows; i < chunk_rows; i += F::count, row += F::count) {
        typename F::Pack rise;
        typename F::Pack bound;
        typename F::Pack other;
        F::load(rise, rise_.data() + row);
        F::load(bound, upper_.data() + row);
        bound -= length * rise;
        if (!lower_.empty()) {
          F::load(other, lower_.data() + row);
          other += length * rise;
          bound = other < bound ? other : bound;
        }
        F::load(other, error_.data() + row);
        F::store(bounds.data() + i, bound - length * other);
      }
      return mask_below<width.value>(bounds, cut);
    });
    return mask & (~std::uint64_t{0} >> std::uint64_t(chunk_rows - screen_.rows_in(chunk)));
  }

  Scanner<T>& scanner_;
  const Screen<T>& screen_;
  const Buffer<T>& column_scale_;
  Workers& workers_;
  Buffer<T> x_;      // Where the bounds hold.
  Buffer<T> point_;  // The same in the caller's units.
  Buffer<T> direction_;
  typename Screen<T>::Move move_;

  // An entry a row: bounds on the slacks of its two sides, and its rise along the direction.
  Buffer<float> upper_;
  Buffer<float> lower_;
  Buffer<float> rise_;
  Buffer<float> error_;
};

}  // namespace tallqp::detail
