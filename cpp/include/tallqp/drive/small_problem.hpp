// Takes a small dense QP straight from `SmallQp` to the judge, without the set-up that the attempts
// need. On such a problem that would take longer than the solve.
#pragma once

#include <utility>

#include "tallqp/methods/small_qp.hpp"
#include "tallqp/prepare/instance.hpp"
#include "tallqp/verify/judge.hpp"

namespace tallqp::detail {

template <class T>
bool is_small_qp(const Model<T>& model, const Options<T>& options) {
  return options.method == Method::automatic && uses_tuned_rule(options) &&
         SmallQp<T>::suits(model);
}

/// For the blur of an exact point. These give P a unit diagonal, and are so short beside x that the
/// judge's lengths come from the data alone.
template <class T>
void take_units_from_hessian(Model<T>& model, const Buffer<T>& x) {
  constexpr T share = by_precision<T>(1e-20, 1e-6);
  Buffer<T>& scale = model.column_scale;
  scale = model.hessian.diagonal().array().rsqrt();
  const T length = max_abs(x.array() / scale.array());
  if (length > 0) scale.array() *= share * length;
  model.largest_side = 0;
}

/// P is factored. True if that ends the solve, with a verdict or at a limit; if not, the judge has
/// kept nothing.
template <class T>
bool solve_small_qp(SmallQp<T>& method, typename SmallQp<T>::Start start, Instance<T>& instance,
                    Judge<T>& judge, Monitor<T>& monitor, Watch& watch) {
  using Start = typename SmallQp<T>::Start;
  monitor.say("the Newton system is %s", "dense");
  monitor.say("trying %s", "the method for small QPs");
  Candidate<T> point;
  // A failure from the last active set may be due to the rounding that its updates have gathered.
  for (int runs = start == Start::warm && method.holds_active_sides() ? 2 : 1; runs > 0; --runs) {
    if (!method.run(monitor, std::exchange(start, Start::cold)) && !monitor.is_halted()) continue;
    method.describe(point);
    if (monitor.is_halted()) {
      watch.wind_down();
    } else if (!instance.is_scaled()) {
      take_units_from_hessian(instance.model, point.x);
      judge.grant_if_exact(point);
    }
    // Nearly every point is exact. Any other is judged as the attempts' points are.
    if (!judge.verdict() && !instance.is_scaled()) instance.rescale();
    if (monitor.is_halted()) {
      judge.consider(point);
      return true;
    }
    if (judge.verdict() || judge.grant_if_clear(point)) {
      monitor.credit(Method::active_set);
      return true;
    }
  }
  return false;
}

}  // namespace tallqp::detail
