// The block of second-order cones, under the scaling W of Nesterov and Todd (SIAM J. Optim. 8,
// 1998). On a cone's own axes W is diagonal. So its rows are turned to those, and are then sides
// like any other in the Newton system.
#pragma once

#include "tallqp/blocks/block.hpp"

namespace tallqp::detail {

template <class T>
class ConeBlock final : public ConstraintBlock<T> {
 public:
  explicit ConeBlock(const WorkingSet<T>& set) : set_(set) {}

  /// A cone's rows count together, or not at all.
  void weigh_start(Buffer<T>& weights) const override {
    for (const auto& [number, first, size] : set_.cones())
      weights.range(first + 1, first + size) = weights[first];
  }

  /// Mehrotra's shifts, on the eigenvalues. No product starts far below those of the other blocks.
  void start(const LeastSquares<T>& found, Iterate<T>& point) const override {
    constexpr T floor = by_precision<T>(1e-7, 1e-3);
    const auto count = T(set_.cones().size());
    const auto shift = [&](Buffer<T>& values, T amount) {
      T sum = 0;
      for (const HeldCone& cone : set_.cones())
        sum += found.weights[cone.first] * (values[cone.first] += amount);
      return sum / count;
    };
    const auto move_inside = [&](Buffer<T>& values) {
      T least = 0;
      for (const HeldCone& cone : set_.cones())
        least = std::min(least, Spectrum<T>(&values[cone.first], cone.size).least);
      const T mean = shift(values, -overshoot<T> * least);
      return mean < floor ? shift(values, 1) : mean;
    };
    const auto product = [&] {
      const Index first = set_.equalities();
      const Index last = set_.first_inequality();
      return std::max((point.s.range(first, last) * point.z.range(first, last) *
                       found.weights.range(first, last))
                              .sum() /
                          count,
                      T(0));
    };
    const T s_mean = move_inside(point.s);
    const T z_mean = move_inside(point.z);
    const T before = product();
    constexpr T least_share = 0.01;  // Of the mean, so that no pair starts on the boundary.
    shift(point.s, std::max(before / (2 * z_mean + floor), least_share * s_mean + floor) +
                       (found.inflation - 1) * s_mean);
    shift(point.z, std::max(before / (2 * s_mean + floor), least_share * z_mean + floor) +
                       (found.inflation - 1) * z_mean);
    const Index others = set_.pairs() - set_.first_inequality();
    const T rest = (point.s.range(set_.first_inequality(), set_.pairs()) *
                    point.z.range(set_.first_inequality(), set_.pairs()))
                       .sum();
    const T mu = (product() * count + rest) / (count + T(others)) + floor * floor;
    for (const auto& [number, first, size] : set_.cones()) {
      if (found.weights[first] == 0) point.z.range(first, first + size) = 0;
      raise_products(&point.s[first], size, least_product<T> * mu, &point.z[first]);
    }
    for (Index j = set_.first_inequality(); j < set_.first_soft(); ++j)
      point.z[j] = std::max(point.z[j], least_share * mu / point.s[j]);
  }

  void keep_inside(Iterate<T>& point) const override {
    for (const HeldCone& cone : set_.cones()) {
      for (T* v : {&point.s[cone.first], &point.z[cone.first]})
        v[0] = std::max(v[0], (1 + rounding<T>)*tail_norm(v, cone.size));
    }
  }

  /// The block of the sides has done that for all.
  void add_residuals(const Iterate<T>& /*point*/, BlockResiduals<T>& /*residuals*/) const override {
  }

  void scale(Linearisation<T>& at, Buffer<T>& inverse_weights) override {
    const Index end = set_.first_inequality();
    for (Buffer<T>* values : {&scales_, &scaled_, &residual_, &determinants_}) values->resize(end);
    axes_.resize(end);
    for (const HeldCone& cone : set_.cones()) {
      scale_cone(cone, &at.point.s[cone.first], &at.point.z[cone.first]);
      std::copy_n(&at.residuals.primal[cone.first], cone.size, &residual_[cone.first]);
      turn_to_axes(&axes_[cone.first], cone.size, &residual_[cone.first]);
      set_.turn_normals(cone, &axes_[cone.first]);
    }
    own(inverse_weights) += own(scales_).square();
  }

  void reduce(const Linearisation<T>& /*at*/, Direction<T>& direction) const override {
    direction.quotient.resize(set_.first_inequality());
    for (const auto& [number, first, size] : set_.cones()) {
      T* quotient = &direction.quotient[first];
      jordan_divide(&scaled_[first], determinants_[first], &direction.target[first], size,
                    quotient);
      Reflection<T>::diagonal().apply(quotient[0], quotient[1]);
    }
    own(direction.right_side) = -own(residual_) - own(scales_) * own(direction.quotient);
  }

  void recover(const Linearisation<T>& /*at*/, Direction<T>& direction) const override {
    Buffer<T>& ds = direction.scaled_ds;
    Buffer<T>& dz = direction.scaled_dz;
    for (Buffer<T>* values : {&ds, &dz}) values->resize(set_.first_inequality());
    own(dz) = own(scales_) * own(direction.dz);
    own(ds) = own(direction.quotient) - own(dz);
    own(direction.ds) = own(scales_) * own(ds);
    for (const auto& [number, first, size] : set_.cones()) {
      for (Buffer<T>* values : {&ds, &dz})
        Reflection<T>::diagonal().apply((*values)[first], (*values)[first + 1]);
      for (Buffer<T>* values : {&direction.ds, &direction.dz})
        turn_from_axes(&axes_[first], size, &(*values)[first]);
    }
  }

  /// A short step stops well before the boundary. That is curved, so a point close to it could
  /// follow it only in tiny steps, and would never get back to the centre.
  StepLengths<T> max_step(const Linearisation<T>& /*at*/,
                          const Direction<T>& direction) const override {
    constexpr T holding_back = 0.2;  // Anything from 0.1 to 0.5 serves.

    const auto step = [&](const Buffer<T>& change) {
      T rate = 0;
      for (const auto& [number, first, size] : set_.cones())
        rate = std::max(
            rate, rate_to_boundary(&scaled_[first], determinants_[first], &change[first], size));
      return rate > 0 ? 1 / (rate + holding_back * std::max(rate - 1, T(0))) : infinity<T>;
    };
    return {step(direction.scaled_ds), step(direction.scaled_dz)};
  }

  void aim(const Iterate<T>& /*point*/, T goal, bool second_order,
           Direction<T>& direction) const override {
    if (!second_order) own(direction.target) = 0;
    const Buffer<T>& a = second_order ? direction.scaled_ds : scaled_;
    const Buffer<T>& b = second_order ? direction.scaled_dz : scaled_;
    for (const auto& [number, first, size] : set_.cones()) {
      direction.target[first] += goal;
      add_jordan_product(&a[first], &b[first], size, T(-1), &direction.target[first]);
    }
  }

  void recentre(const Iterate<T>& /*point*/, T goal, StepLengths<T> lengths,
                const Direction<T>& from, Direction<T>& trial) const override {
    for (Buffer<T>* values : {&trial.scaled_ds, &trial.scaled_dz})
      values->resize(set_.first_inequality());
    own(trial.scaled_ds) = own(scaled_) + lengths.primal * own(from.scaled_ds);
    own(trial.scaled_dz) = own(scaled_) + lengths.dual * own(from.scaled_dz);
    own(trial.target) = 0;
    const auto change = [goal](T product) {
      return std::max(std::clamp(product, goal / gondzio_box<T>, goal * gondzio_box<T>) - product,
                      -gondzio_box<T> * goal);
    };
    for (const auto& [number, first, size] : set_.cones()) {
      T* products = &trial.target[first];
      add_jordan_product(&trial.scaled_ds[first], &trial.scaled_dz[first], size, T(1), products);
      const Spectrum<T> spectrum(products, size);
      spectrum.compose(products, size, change(spectrum.least), change(spectrum.most), products);
    }
    own(trial.target) += own(from.target);
  }

 private:
  template <class Values>
  auto own(Values& values) const {
    return values.range(set_.equalities(), set_.first_inequality());
  }

  /// Finds the axes, W on them, and λ = Wz = W⁻¹s.
  void scale_cone(const HeldCone& cone, const T* s, const T* z) {
    const auto [number, first, size] = cone;
    const T s_size = std::sqrt(Spectrum<T>(s, size).determinant());
    const T z_size = std::sqrt(Spectrum<T>(z, size).determinant());
    const T eta = std::sqrt(s_size / z_size);
    const T twice_gamma =
        std::sqrt(2 + 2 * std::max(cone_dot(s, z, size) / (s_size * z_size), T(1)));
    T* w = &scales_[first];
    for (Index j = 1; j < size; ++j) w[j] = (s[j] / s_size - z[j] / z_size) / twice_gamma;
    const T along = find_axes(w, size, &axes_[first]);
    const T stretch = std::sqrt(1 + square(along)) + std::abs(along);
    std::fill_n(w, size, eta);

    const Index of_s = along < 0 ? 1 : 0;
    w[of_s] *= stretch;
    w[1 - of_s] /= stretch;
    T* lambda = &scaled_[first];
    std::copy_n(s, size, lambda);
    turn_to_axes(&axes_[first], size, lambda);
    T across = 0;
    for (Index j = 0; j < size; ++j) lambda[j] /= w[j];
    for (Index j = 2; j < size; ++j) across += square(lambda[j]);
    // Where s is small it has lost its digits, which the determinant supplies.
    determinants_[first] = s_size * z_size;
    lambda[1 - of_s] = (determinants_[first] + across) / (2 * lambda[of_s]);
    Reflection<T>::diagonal().apply(lambda[0], lambda[1]);
  }

  const WorkingSet<T>& set_;
  // These are indexed by the sides. A scaled vector has the axes' tail, but the cone's first entry.
  Buffer<Reflection<T>> axes_;
  Buffer<T> scales_;        // W
  Buffer<T> scaled_;        // λ
  Buffer<T> determinants_;  // Of λ, at each cone's first side.
  Buffer<T> residual_;      // The primal one, on the axes.
};

}  // namespace tallqp::detail
