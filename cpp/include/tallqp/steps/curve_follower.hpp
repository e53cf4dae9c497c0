// Keeps a working set on the dips of a curve, from step to step, without a scan of G.
#pragma once

#include <algorithm>

#include "tallqp/steps/admission.hpp"
#include "tallqp/steps/row_exchange.hpp"
#include "tallqp/steps/stage.hpp"

namespace tallqp::detail {

template <class T>
class CurveFollower {
 public:
  CurveFollower(Stage<T>& stage, WorkingSet<T>& set, Admission<T>& admission)
      : stage_(stage), set_(set), admission_(admission), exchange_(stage.model, set) {}

  /// Adds a sample of the curve, if there is one.
  bool seed() {
    if (stage_.finders.guide() == nullptr) return false;
    const Buffer<Index> sample = stage_.finders.guide()->sample();
    for (const Index row : sample) set_.add(row);
    sampled_ = sample.size();
    return true;
  }

  bool is_following() {
    constexpr int most_rounds = 80;  // Flat optima take up to fifty.
    return sampled_ > 0 && rounds_ < most_rounds && stage_.finders.guide() != nullptr;
  }

  /// True if rows joined. An `urgent` search is only for violations beyond `noise`. `overstated` is
  /// by how much each slack of the iterate exceeds the true one.
  bool renew(bool urgent, T error, T noise, const Buffer<T>& overstated, Iterate<T>& point) {
    // Both in near slacks. A dip further out holds nothing yet, and a finer one is found next time.
    constexpr T horizon = 10;
    constexpr T precision = 0.02;
    const T near = admission_.near_slack(point);
    const Index quota = 2 * stage_.model.n() + 10;  // Twice the dips of a vertex.
    DipSearch<T>& search = *stage_.finders.guide();
    const VectorView<T> x = stage_.model.unscaled(point.x);
    const Buffer<Dip<T>>& dips =
        urgent ? search.find_violated(x, noise, set_.members())
               : search.find_dips(x, horizon * near, quota, std::max(noise, precision * near));
    T worst = 0;
    for (const Dip<T>& dip : dips) worst = std::max(worst, -dip.slack);
    stage_.rate_latest(std::max(error, worst / (1 + max_abs(point.x))));
    if (!exchange_.choose(search.curve(), dips, point, overstated, near, noise, urgent))
      return false;
    exchange_.hand_over(near, point);
    // Idle rows hold x where the optimum is flat, so they stay until they add half to the work.
    if (2 * set_.rows() > 3 * sampled_) admission_.thin_out(point);
    exchange_.admit(point);
    ++rounds_;
    return true;
  }

 private:
  Stage<T>& stage_;
  WorkingSet<T>& set_;
  Admission<T>& admission_;
  RowExchange<T> exchange_;
  Index sampled_ = 0;
  int rounds_ = 0;
};

}  // namespace tallqp::detail
