// Intel processors take a hundred times as long over a subnormal number, and data that decay, such
// as Gaussian features, are full of them.
#pragma once

#ifdef __x86_64__
#include <xmmintrin.h>
#endif

#include "tallqp/support/contract.hpp"

namespace tallqp::detail {

/// While it lives, this thread takes subnormal numbers for zero. Neither the verifier's exact sums
/// nor any code of the caller's may run under it.
class SubnormalsAsZero : Immovable {
 public:
  /// With `results_only`, no operation is off by more than the least normal number.
  explicit SubnormalsAsZero(bool results_only = false) {
    set_mode(usual_ | flush_results | (results_only ? 0 : ignore_operands));
  }
  ~SubnormalsAsZero() { set_mode(usual_); }

 private:
  static constexpr unsigned flush_results = 0x8000;
  static constexpr unsigned ignore_operands = 0x40;

#ifdef __x86_64__
  static unsigned mode() { return _mm_getcsr(); }
  static void set_mode(unsigned bits) { _mm_setcsr(bits); }
#else
  static unsigned mode() { return 0; }
  static void set_mode(unsigned /*bits*/) {}
#endif

  unsigned usual_ = mode();
};

}  // namespace tallqp::detail
