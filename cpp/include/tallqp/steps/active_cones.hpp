// The cones' part in polishing. A cone is idle, or its slack is at the apex, or that slack s and
// the multiplier z lie on the boundary, at right angles. Newton's method for that last state is an
// equation along one of the cone's axes, and curvature across it.
#pragma once

#include <cstdint>

#include "tallqp/working_set/working_set.hpp"

namespace tallqp::detail {

template <class T>
class ActiveCones {
 public:
  explicit ActiveCones(const WorkingSet<T>& set) : set_(set) {}

  /// Calls `visit(slack, multiplier)` for the two pairs of eigenvalues of each cone.
  template <class Visitor>
  void for_each_pair(const Buffer<T>& s, const Buffer<T>& z, const Visitor& visit) const {
    for (const auto& [number, first, size] : set_.cones()) {
      const Spectrum<T> slacks(&s[first], size);
      const Spectrum<T> multipliers(&z[first], size);
      visit(slacks.least, multipliers.most);
      visit(slacks.most, multipliers.least);
    }
  }

  /// A pair is active if z / s is above `ratio`.
  void guess(const Buffer<T>& s, const Buffer<T>& z, T ratio) {
    states_.assign(set_.cones().size(), State::idle);
    Index count = 0;
    for_each_pair(s, z, [&](T slack, T multiplier) {
      if (multiplier > ratio * slack)
        states_[count / 2] = count % 2 == 0 ? State::on_boundary : State::at_apex;
      ++count;
    });
  }

  bool has_curvature() const {
    return std::count(states_.begin(), states_.end(), State::on_boundary) > 0;
  }

  /// Finds the axes for these slacks and multipliers, and the weights on them.
  void weigh(const Buffer<T>& s, const Buffer<T>& z, T heavy, Buffer<T>& weights) {
    axes_.resize(set_.first_inequality());
    boundaries_.resize(states_.size());
    for_each([&](State state, Index k, Index first, Index size) {
      weights.range(first, first + size) = state == State::at_apex ? heavy : 0;
      if (state != State::on_boundary) return;
      const T width = std::max(Spectrum<T>(&s[first], size).most, std::numeric_limits<T>::min());
      const T price = std::max(Spectrum<T>(&z[first], size).most, std::numeric_limits<T>::min());
      s_ = s.range(first, first + size) / width - z.range(first, first + size) / price;
      boundaries_[k] = {find_axes(s_.data(), size, &axes_[first]) < 0 ? 0 : 1,
                        std::min(price / width, heavy)};
      weights.range(first + 2, first + size) = boundaries_[k].curvature;
      weights[first + boundaries_[k].normal] = heavy;
    });
  }

  /// Until the set restores them.
  void turn_normals() const {
    for_each([&](State state, Index k, Index first, Index) {
      if (state == State::on_boundary) set_.turn_normals(set_.cones()[k], &axes_[first]);
    });
  }

  /// From the sides' values: sets what the states fix of z, and the residuals on the axes.
  void measure(const Buffer<T>& values, Buffer<T>& z, Buffer<T>& gaps) {
    for_each([&](State state, Index k, Index first, Index size) {
      auto own = gaps.range(first, first + size);
      if (state == State::idle) return void(z.range(first, first + size) = 0);
      own = set_.limits().range(first, first + size) - values.range(first, first + size);
      if (state == State::at_apex) return;
      T* s = &gaps[first];
      T* u = &z[first];
      turn_to_axes(&axes_[first], size, s);
      turn_to_axes(&axes_[first], size, u);
      const Index normal = boundaries_[k].normal;
      const T width = std::exchange(s[1 - normal], T(0));
      const bool is_sound = width > 0 && u[normal] > 0;
      u[1 - normal] = is_sound ? cone_dot(u + 2, u + 2, size - 2) / (2 * u[normal]) : 0;
      if (is_sound) s[normal] -= cone_dot(s + 2, s + 2, size - 2) / (2 * width);
      const T radius = is_sound ? width / u[normal] : 1 / boundaries_[k].curvature;
      // A multiplier near zero must not magnify the residual.
      const T share = std::min(1 / (radius * boundaries_[k].curvature), T(1));
      for (Index j = 2; j < size; ++j) s[j] = share * (s[j] + radius * u[j]);
      turn_from_axes(&axes_[first], size, u);
    });
  }

  void turn_back(Buffer<T>& dz) const {
    for_each([&](State state, Index, Index first, Index size) {
      if (state == State::on_boundary) turn_from_axes(&axes_[first], size, &dz[first]);
    });
  }

  /// Returns how many states it has changed.
  Index correct_guess(const Buffer<T>& values, const Buffer<T>& z, T primal_noise, T dual_noise) {
    Index changes = 0;
    for_each([&](State state, Index k, Index first, Index size) {
      s_ = set_.limits().range(first, first + size) - values.range(first, first + size);
      const bool is_violated = Spectrum<T>(s_.data(), size).least < -primal_noise;
      const bool pulls = Spectrum<T>(&z[first], size).least < -dual_noise;
      if (state == State::idle ? is_violated : state == State::at_apex && pulls)
        states_[k] = State::on_boundary;
      if (state == State::on_boundary && z[first] < -dual_noise) states_[k] = State::idle;
      if (state == State::on_boundary && s_[0] < -primal_noise && z[first] > 0)
        states_[k] = State::at_apex;
      changes += states_[k] != state ? 1 : 0;
    });
    return changes;
  }

 private:
  enum class State : std::uint8_t { idle, on_boundary, at_apex };

  struct Boundary {
    Index normal;  // The axis that z lies along.
    T curvature;
  };

  template <class Visitor>
  void for_each(const Visitor& visit) const {
    for (Index k = 0; k < states_.size(); ++k)
      visit(states_[k], k, set_.cones()[k].first, set_.cones()[k].size);
  }

  const WorkingSet<T>& set_;
  Buffer<State> states_;
  Buffer<Boundary> boundaries_;
  Buffer<Reflection<T>> axes_;
  Buffer<T> s_;
};

}  // namespace tallqp::detail
