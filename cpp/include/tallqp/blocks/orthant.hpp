// What the blocks of nonnegative pairs share: the step to the boundary, and centring.
#pragma once

#include <utility>

#include "tallqp/blocks/block.hpp"

namespace tallqp::detail {

template <class T>
class Orthant : public ConstraintBlock<T> {
 public:
  explicit Orthant(const WorkingSet<T>& set) : set_(set) {}

  StepLengths<T> max_step(const Linearisation<T>& at, const Direction<T>& direction) const final {
    const auto step = [&](const Buffer<T>& change, const Buffer<T>& inverse) {
      const T rate = own(change).size() == 0 ? 0 : -(own(change) * own(inverse)).minCoeff();
      return rate > 0 ? 1 / rate : infinity<T>;
    };
    return {step(direction.ds, at.inverse_s), step(direction.dz, at.inverse_z)};
  }

  void aim(const Iterate<T>& point, T goal, bool second_order,
           Direction<T>& direction) const final {
    if (second_order) {
      own(direction.target) += goal - own(direction.ds) * own(direction.dz);
    } else {
      own(direction.target) = goal - own(point.s) * own(point.z);
    }
  }

  void recentre(const Iterate<T>& point, T goal, StepLengths<T> lengths, const Direction<T>& from,
                Direction<T>& trial) const final {
    constexpr T box = gondzio_box<T>;
    auto products = own(trial.target);
    products = (own(point.s) + lengths.primal * own(from.ds)) *
               (own(point.z) + lengths.dual * own(from.dz));
    products =
        own(from.target) + (products.max(goal / box).min(goal * box) - products).max(-box * goal);
  }

 protected:
  /// The first of its pairs, and the one after the last.
  virtual std::pair<Index, Index> pairs() const = 0;

  template <class Values>
  auto own(Values& values) const {
    const auto [first, last] = pairs();
    return values.range(first, last);
  }

  void invert(Linearisation<T>& at) const {
    own(at.inverse_s) = own(at.point.s).inverse();
    own(at.inverse_z) = own(at.point.z).inverse();
  }

  const WorkingSet<T>& set_;
};

}  // namespace tallqp::detail
