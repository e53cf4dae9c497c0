// Affine scaling under the tuned rule, from a point that is not strictly feasible. The extended
// problem has only some rows, and the violated ones join.
#pragma once

#include "tallqp/papers/affine_scaling.hpp"
#include "tallqp/steps/renewal.hpp"
#include "tallqp/steps/starting_point.hpp"

namespace tallqp::detail {

template <class T>
class RelaxedAffineScaling final : public AffineScaling<T> {
  using Base = AffineScaling<T>;
  using Base::set_, Base::system_, Base::point_, Base::t_, Base::price_, Base::elastic;

 public:
  using Base::Base;

  bool start(const Buffer<T>& guess) override {
    // On few rows of a flat problem, a higher floor sends x from one gap between them to the next.
    constexpr T share_of_floor = 1e-4;
    this->highest_floor_ *= share_of_floor;
    this->finisher_.polish_early();
    renewal_.seed(guess);
    if (!StartingPoint<T>(set_, system_).compute(guess, false, point_)) return false;
    absorb_residuals();
    this->progress_.restart(max_abs(point_.x));
    system_.prefer_float();
    set_.describe(point_.x, point_.z, this->stage_.next());
    return true;
  }

 protected:
  bool renew(Urgency urgency) override {
    if (renewal_.renew(urgency, this->error_, this->violation_, point_) == Change::none)
      return false;
    absorb_residuals();
    return true;
  }

  bool select_and_factor() override {
    this->chosen_.assign(set_.sides(), T(1));
    this->working_set_size_ = t_.size();
    system_.weights() = this->full_weights_;
    return system_.factor(1 / equality_weight<T>);  // A sample may leave x free somewhere.
  }

 private:
  // It recovers slowly from a change of rows, so it wants few and gentle ones.
  static constexpr RenewalSettings settings{2, 5, 10};

  /// Makes the iterate's slacks true ones, with a t for each side, at a price far above any
  /// multiplier.
  void absorb_residuals() {
    constexpr T margin = 1000;  // The multipliers may yet grow.
    this->first_elastic_ = set_.equalities();
    set_.slacks(point_.x, this->ds_);
    t_ = (elastic(point_.s) - elastic(this->ds_)).max(slack_floor<T>);
    price_.assign(t_.size(),
                  std::max(T(this->options_.initial_penalty), margin * max_abs(elastic(point_.z))));
    this->u_ = price_;
    this->curvature_.assign(t_.size(), T(0));
    this->update_gradient();
  }

  Renewal<T> renewal_{this->stage_, set_, system_, settings};
};

}  // namespace tallqp::detail
