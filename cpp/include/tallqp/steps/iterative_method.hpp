// An interior-point method, as the attempts see it.
#pragma once

#include <cstdint>

#include "tallqp/support/buffer.hpp"

namespace tallqp::detail {

enum class Outcome : std::uint8_t {
  done,      // There is a verdict, or a point that deserves a closer look.
  diverged,  // x runs away with a falling cost. The method can be run on if that is a false alarm.
  stalled,
  halted,  // By a limit or the callback.
};

template <class T>
class IterativeMethod : Immovable, public InArena {
 public:
  virtual ~IterativeMethod() = default;

  /// `guess` is a scaled point, or empty. False if there is nothing to `run`.
  virtual bool start(const Buffer<T>& guess) = 0;
  virtual Outcome run() = 0;
};

}  // namespace tallqp::detail
