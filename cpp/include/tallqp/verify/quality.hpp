// What a measurement of a point says, and how strictly it is taken.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "tallqp/support/numbers.hpp"

namespace tallqp::detail {

enum class Standard : std::uint8_t {
  answer,
  proposal,  // For an auxiliary problem, whose solution is only offered as a proof and judged then.
  guess,     // The same for one in units of its own.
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
  T violation = infinity<T>;  // The largest beyond rounding, of a unit row.
  T excused = 0;              // The largest that was put down to rounding.

  /// The worst of what is left beyond rounding, as a share of the largest terms of its kind.
  T normwise = 0;

  bool may_be_saddle = false;

  /// Whether nothing is left beyond rounding, and that is far less than each side that it excuses.
  /// No choice of units enters into this.
  bool is_exact = false;

  /// No tolerance finer than the arithmetic can be met.
  T residual() const {
    return std::isnan(primal + dual + gap) ? infinity<T>
                                           : std::max({primal, dual, gap, epsilon<T> / 2});
  }

  /// Blur may take half the digits that the tolerance asks for.
  T worst() const { return std::max(residual(), square(std::max(primal_blur, dual_blur))); }
  /// Takes the worse of each measure.
  void include(const Quality& other) {
    for (T Quality::* part : {&Quality::primal, &Quality::dual, &Quality::gap,
                              &Quality::primal_blur, &Quality::dual_blur})
      this->*part =
          this->*part < other.*part || std::isnan(other.*part) ? other.*part : this->*part;
    may_be_saddle = may_be_saddle || other.may_be_saddle;
  }

  T worst_primal() const { return std::max(primal, square(primal_blur)); }
};

}  // namespace tallqp::detail
