// A cone's part in a verdict. For any ‖w‖ ≤ 1 it implies the *tangent*  w'(Fx − f) ≤ c'x + d, which
// is judged as a row is. With w = u/λ that row carries the cone's multipliers, and with w along Fx
// − f it has the cone's violation.
#pragma once

#include "tallqp/linalg/cone_algebra.hpp"
#include "tallqp/model/candidate.hpp"
#include "tallqp/rows/cone_pass.hpp"

namespace tallqp::detail {

/// Raises each λ to ‖u‖.
template <class T>
void move_into_cones(const Model<T>& model, Candidate<T>& point) {
  point.for_each_cone(model, [&](const Cone<T>& cone, Index first) {
    T* z = &point.cone_z[first];
    ExactSum<T> squares;
    const T rough = tail_norm(z, cone.size());
    for (Index j = 1; j < cone.size() && rough > 0; ++j) squares.add(square(z[j] / rough));
    z[0] = std::max(z[0], rough * std::sqrt(squares.value()));
  });
}

/// total += F'u − λc.
template <class T>
void add_cone_exactly(const Cone<T>& cone, const T* z, const Watch& watch, ExactVector<T>& total) {
  RowRoom<T> room;
  for (Index j = 0; j < cone.size(); ++j) {
    watch.poll_at(j + 1, cone.given->F.cols());
    if (z[j] != 0) add_row_exactly(cone.row(j, room), cone.sign(j) * z[j], total);
  }
}

template <class T>
class Tangents {
 public:
  struct Tangent {
    RowView<T> shape;  // Its row, or the magnitudes of that row's terms.
    ExactSum<T> value;
    Limits<T> limits;
  };

  Tangents(const Model<T>& model, const Watch& watch)
      : watch_(watch), sum_(model.n(), model.is_dense) {}

  /// The calls that follow are for this cone, at x. Throws if the cone is not finite.
  void place(const Cone<T>& cone, const T* x) {
    cone_ = cone;
    values_.resize(cone.size());
    slacks_.resize(cone.size());
    T size = 0;
    for (Index j = 0; j < cone.size(); ++j) {
      watch_.poll_at(j + 1, cone.given->F.cols());
      const ExactSum<T> value = exact_dot(cone.row(j, room_), x);
      values_[j] = {cone.sign(j) * value.high, cone.sign(j) * value.low, value.size};
      slacks_[j] = -values_[j].minus(cone.side(j));
      size += value.size + std::abs(cone.side(j));
    }
    if (!std::isfinite(size)) cone.require_finite();
  }

  Spectrum<T> spectrum() const { return {slacks_.data(), slacks_.size()}; }

  /// The one that x is nearest to, or furthest beyond. Its shape is its own row: where c and F
  /// nearly cancel, as in a rotated cone, a small violation may be a long way from the boundary.
  Tangent nearest() {
    return weighted(outward(), [](T term) { return term; });
  }

  /// They lie in the cone, and are not zero.
  Tangent for_multipliers(const T* z) {
    return weighted(z, [](T term) { return std::abs(term); });
  }

 private:
  template <class Shape>
  Tangent weighted(const T* z, const Shape& shape) {
    ExactSum<T> value;
    ExactSum<T> side;
    for (Index j = 0; j < cone_.size(); ++j) {
      const T weight = z[j] / z[0];
      if (weight == 0) continue;
      value.add(values_[j], weight);
      side.add_product(weight, cone_.side(j));
      sum_.add(cone_.row(j, room_),
               [&, factor = cone_.sign(j) * weight](T entry) { return shape(factor * entry); });
    }
    // The weights are rounded, so the sides count as terms too.
    return {sum_.take(),
            {value.high, value.low - side.low, value.size + side.size},
            {-infinity<T>, side.high}};
  }

  const T* outward() {
    outward_.resize(slacks_.size());
    const T rough = tail_norm(slacks_.data(), slacks_.size());
    ExactSum<T> squares;
    for (Index j = 1; j < slacks_.size(); ++j) {
      outward_[j] = rough > 0 ? -slacks_[j] / rough : 0;
      squares.add(square(outward_[j]));
    }
    outward_[0] = rough > 0 ? std::sqrt(squares.value()) : 1;
    return outward_.data();
  }

  const Watch& watch_;
  Cone<T> cone_{};
  Buffer<ExactSum<T>> values_;
  Buffer<T> slacks_;
  Buffer<T> outward_;
  RowSum<T> sum_;
  RowRoom<T> room_;
};

/// Calls `visit(cone, its tangents)` for the cones that a ray may leave, as they look from far
/// away, until that returns false.
template <class T, class Visitor>
bool for_each_receding_cone(const Model<T>& model, const Buffer<T>& ray, Workers& workers,
                            const Visitor& visit) {
  if (model.cones() == 0) return true;
  const std::vector<Cones<T>> families = recession_of(model.problem.cones);
  Tangents<T> tangents(model, workers.watch());
  for (const Index number : cones_in_doubt(families, ray.data(), workers)) {
    workers.watch().poll_at(number, model.n());
    Cone<T> cone = model.cone(number);
    cone.given = &families[std::size_t(cone.family)];
    tangents.place(cone, ray.data());
    if (!visit(cone, tangents)) return false;
  }
  return true;
}

}  // namespace tallqp::detail
