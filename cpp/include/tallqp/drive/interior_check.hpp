// Where a point stands among the rows that an oracle has named, and a point just inside them.
#pragma once

#include <algorithm>
#include <optional>

#include "tallqp/drive/attempts.hpp"
#include "tallqp/sources/oracle.hpp"

namespace tallqp::detail {

template <class T>
class InteriorCheck {
 public:
  InteriorCheck(const OracleRows<T>& rows, Workers& workers)
      : rows_(rows), workers_(workers), n_(rows.cols()) {}

  T excess(Index i, const Vector<T>& x) const {
    return exact_dot(rows_.named(i), n_, x.data()).minus(rows_.side(i));
  }

  /// |x|, where an entry that is all but zero takes the least size at which it would count in a
  /// row.
  Vector<T> sizes_at(const Vector<T>& x) const {
    Vector<T> counting = Vector<T>::Constant(n_, infinity<T>);
    for (Index i = 0; i < rows_.count_named(); ++i) {
      const T terms = exact_dot(rows_.named(i), n_, x.data()).size + std::abs(rows_.side(i));
      if (rows_.side(i) == 0) continue;
      counting = counting.cwiseMin(
          terms * Eigen::Map<const Vector<T>>(rows_.named(i), n_).cwiseAbs().cwiseInverse());
    }
    return counting.array().isFinite().select(counting.cwiseMax(x.cwiseAbs()), x.cwiseAbs());
  }

  /// The point nearest to x at which the known rows hold in any arithmetic. It is about as far away
  /// as their rounding, or their violations, and so close that no slack changes to speak of. Empty
  /// if there is none.
  std::optional<Vector<T>> step_inside(const Vector<T>& x) const {
    constexpr T share = by_precision<T>(1e-8, 1e-4);  // Of any slack; the default tolerance.
    const std::optional<Vector<T>> inside = step_inside(x, share);
    // Rounding in a row with a large level may take more of another's slack.
    return inside ? inside : step_inside(x, std::sqrt(share));
  }

 private:
  std::optional<Vector<T>> step_inside(const Vector<T>& x, T share_of_slack) const {
    // In margins: how far any row may move, and how far those that x touches may, where they meet
    // at sharp angles.
    constexpr T usual_move = by_precision<T>(300, 10);
    constexpr T sharp_move = by_precision<T>(1e4, 100);
    const Vector<T> sizes = sizes_at(x);
    OwnedProblem<T> step;
    step.q.assign(n_, T(0));
    for (Index i = 0; i < rows_.count_named(); ++i) {
      const T past = excess(i, x);
      const T margin = 2 * rows_.own_rounding() * exact_dot(rows_.named(i), n_, sizes.data()).size +
                       std::max(past, T(0));
      if (!(margin > 0 && past > -infinity<T>)) continue;
      const T room = -past / margin - 1;
      const bool touches = room < usual_move;
      const T most_move = touches ? sharp_move : std::max(usual_move, share_of_slack * room);
      step.push_row({-most_move, std::min(room, most_move)});
      for (Index j = 0; j < n_; ++j) {
        step.G.push_back(rows_.named(i)[j] / margin);
        if (room < 0) step.q[j] -= step.G.back();
      }
    }
    if (step.G.empty()) return x;
    step.bind(n_);
    const Options<T> options;
    Instance<T> instance(step.model(), options, workers_);
    instance.rescale();
    Monitor<T> monitor(options, workers_.watch());
    Judge<T> judge(instance.model, instance.scanner, workers_, T(options.tol));
    Stage<T> stage(instance.model, instance.scanner, options, workers_, monitor, judge);
    run_attempts(stage, {});
    workers_.watch().resume();
    workers_.watch().poll();  // Only the step's own limit on iterations is no end of the solve.
    if (!judge.holds_optimum()) return std::nullopt;
    return x + judge.answer().x.array().matrix();
  }

  const OracleRows<T>& rows_;
  Workers& workers_;
  Index n_;
};

}  // namespace tallqp::detail
