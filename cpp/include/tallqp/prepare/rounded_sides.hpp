// Constraints that conflict by so little that the data's own rounding may be the cause, and the
// nearest ones that do not.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <limits>

#include "tallqp/linalg/compensated.hpp"
#include "tallqp/model/candidate.hpp"

namespace tallqp::detail {

/// What a few roundings to float32 leave of a sum.
template <class T>
inline constexpr T float32_noise = 1e-6;

/// The same beside a slack or a price somewhat smaller than its terms.
template <class T>
inline constexpr T float32_tolerance = 10 * float32_noise<T>;

/// How many binary digits it takes to write a finite number.
inline int significant_bits(double number) {
  int exponent = 0;
  const double leading = std::frexp(std::abs(number), &exponent);
  constexpr int digits = std::numeric_limits<double>::digits;
  const auto mantissa = static_cast<std::uint64_t>(std::ldexp(leading, digits));
  return mantissa == 0 ? 0 : digits - __builtin_ctzll(mantissa);
}

/// Whether a number fills the digits of a float32 and no more, as 0.2f does. One that is a short
/// decimal, such as 1000000.5, is taken to be exact.
template <class T>
bool looks_like_float32(T number) {
  constexpr int spare_bits = 7;         // All but one in 128 rounded numbers leave fewer unused.
  constexpr double long_decimal = 1e9;  // No more digits are needed to write any float32.
  if (!(std::abs(number) < absent_side<T>) || number == 0 || T(float(number)) != number)
    return false;
  const int exponent = std::ilogb(number) + 1;
  const int bits = significant_bits(number);
  return bits > std::numeric_limits<float>::digits - spare_bits && bits > exponent &&
         std::abs(double(number)) * std::pow(10, bits - exponent) >= 10 * long_decimal;
}

/// Sums up a conflict: sides times multipliers that come to −1 while the rows cancel.
template <class T>
class ConflictSize {
 public:
  ConflictSize(const Model<T>& model, const Candidate<T>& proof) : model_(model) {
    RowRoom<T> room;
    proof.for_each_row(
        model, [&](Index i, T z) { add_row(z, model.limits(i).side(z), model.row(i, room)); });
    for (Index j = 0; j < model.n(); ++j) {
      add(proof.z_box[j], variable_limits(model.problem, j).side(proof.z_box[j]),
          model.column_scale[j]);
    }
  }

  /// The caller's tolerance, or that of float32 if such numbers take part.
  T tolerance(T tol) const { return is_float32() ? std::max(tol, float32_tolerance<T>) : tol; }

  /// False if no point can come within that tolerance of all the sides. Whole numbers and the like
  /// show no sign of rounding, so they have to come far closer.
  bool may_be_within(T tol) const {
    constexpr T far_closer = 0.01;  // Two digits, which a designed conflict seldom has.
    if (is_float32()) return std::max(tol, float32_noise<T>) * size_ >= 1;
    return tol * size_ * (has_full_side_ ? 1 : far_closer) >= 1;
  }

 private:
  /// Among large whole numbers some look like float32 by chance, beside others a little longer.
  bool is_float32() const { return has_float32_ && !has_longer_; }

  /// True if the number fills its digits, as all but one in a thousand rounded ones do.
  bool note_digits(T number) {
    constexpr int spare_bits = 10;  // All zero once in 1,024 times.
    const int bits = significant_bits(number);
    const bool is_full = bits > std::numeric_limits<T>::digits - spare_bits;
    has_float32_ = has_float32_ || looks_like_float32(number);
    // One rounded double in a thousand is short by chance, but hardly ever by this much.
    const bool is_short = bits + 2 * spare_bits <= std::numeric_limits<T>::digits;
    has_longer_ = has_longer_ || (is_short && bits > std::numeric_limits<float>::digits);
    return is_full;
  }

  void add(T multiplier, T side, T length) {
    if (multiplier == 0) return;
    size_ += std::abs(multiplier) * (std::abs(side) + length);
    has_full_side_ = note_digits(side) || has_full_side_;
  }

  void add_row(T multiplier, T side, RowView<T> row) {
    if (multiplier == 0) return;
    const T length = scaled_norm(row, model_.column_scale.data());
    add(multiplier, side, length > 0 ? length : model_.largest_side);
    row.for_each([&](Index, T entry) {
      if (entry != 0) note_digits(entry);
    });
  }

  const Model<T>& model_;
  T size_ = 0;
  bool has_float32_ = false;
  bool has_longer_ = false;
  bool has_full_side_ = false;
};

/// A model whose sides and bounds can be moved.
template <class T>
class MovedSides : Immovable {
 public:
  explicit MovedSides(const Model<T>& given) : model_(given) {
    const auto own = [&](VectorView<T>& view, Buffer<T>& copy) {
      copy.assign(view.data(), view.size());
      view = copy.view();
    };
    own(model_.problem.h, h_);
    own(model_.problem.h_lower, h_lower_);
    own(model_.problem.b, b_);
    own(model_.problem.lb, lb_);
  }

  const Model<T>& model() const { return model_; }

  /// Lowers each lower side that lies above its upper side. Returns the tolerance that this takes:
  /// `tol`, that of float32, or zero if neither will do.
  T uncross(T tol) {
    T needed = tol;
    RowRoom<T> room;
    const auto mend = [&](T& lower, T upper, T length) {
      const bool is_float32 = looks_like_float32(lower) || looks_like_float32(upper);
      const T own = is_float32 ? std::max(tol, float32_noise<T>) : tol;
      const T size = std::abs(lower) + std::abs(upper);
      const T allowed = std::max(own * std::min(size, length), few_roundings<T> * (size + length));
      if (is_float32) needed = std::max(tol, float32_tolerance<T>);
      return std::exchange(lower, upper) - upper <= allowed;
    };
    const Problem<T>& problem = model_.problem;
    for (Index j = 0; j < model_.n(); ++j) {
      const Limits<T> bounds = variable_limits(problem, j);
      if (bounds.lower > bounds.upper && !mend(lb_[j], bounds.upper, model_.column_scale[j]))
        return 0;
    }
    for (Index i = 0; i < model_.m() && !h_lower_.empty(); ++i) {
      const Limits<T> limits = row_limits(problem, i);
      if (limits.lower > limits.upper &&
          !mend(h_lower_[i], limits.upper, model_.length_of(i, model_.row(i, room))))
        return 0;
    }
    return needed;
  }

  /// Moves the hard sides that x violates, until it lies on them.
  void admit(const Buffer<T>& x, const Watch& watch) {
    model_.for_each_value(
        x, false, watch, [&](Index i, RowView<T>, const ExactSum<T>& sum, const Limits<T>& limits) {
          const T value = sum.value();
          const Limits<T> hard = limits.hard_part();
          if (i >= model_.m()) b_[i - model_.m()] = value;
          if (i < model_.m() && (value > hard.upper || limits.fixed())) h_[i] = value;
          if (i < model_.m() && (value < hard.lower || limits.fixed())) h_lower_[i] = value;
          return true;
        });
  }

 private:
  Model<T> model_;
  Buffer<T> h_;
  Buffer<T> h_lower_;
  Buffer<T> b_;
  Buffer<T> lb_;
};

}  // namespace tallqp::detail
