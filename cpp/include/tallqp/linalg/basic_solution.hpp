// Carathéodory's reduction: rewrites a nonnegative combination of vectors as one of linearly
// independent vectors with the same sum.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/support/buffer.hpp"
#include "tallqp/support/numbers.hpp"

namespace tallqp::detail {

/// Takes the vectors one at a time, keeping the inverse of a basis that starts as the identity.
template <class T>
class BasicSolution {
  using Square = Eigen::Map<Eigen::Array<T, Eigen::Dynamic, Eigen::Dynamic>>;

 public:
  explicit BasicSolution(Index dimension)
      : dimension_(dimension),
        inverse_(dimension * dimension, T(0)),
        members_(dimension, -1),
        weights_(dimension, T(0)) {
    for (Index i = 0; i < dimension; ++i) inverse()(i, i) = 1;
  }

  void add(Index name, const T* vector, T weight) {
    coordinates_.assign(dimension_, T(0));
    for (Index j = 0; j < dimension_; ++j) {
      if (vector[j] != 0) coordinates_.array() += vector[j] * inverse().col(j);
    }
    constexpr T least_pivot = by_precision<T>(1e-10, 1e-4);  // The inverse keeps six digits.
    const T noise = least_pivot * std::max(max_abs(coordinates_), T(1));
    Index place = -1;
    T largest = noise;
    for (Index i = 0; i < dimension_; ++i) {
      if (members_[i] < 0 && std::abs(coordinates_[i]) > largest) {
        largest = std::abs(coordinates_[i]);
        place = i;
      }
    }
    if (place < 0) {
      // It depends on the basis: hand its weight over until it, or a member, has none left.
      T handed = weight;
      for (Index i = 0; i < dimension_; ++i) {
        if (members_[i] >= 0 && coordinates_[i] < -noise &&
            weights_[i] < -handed * coordinates_[i]) {
          handed = weights_[i] / -coordinates_[i];
          place = i;
        }
      }
      weights_ = (weights_.array() + handed * coordinates_.array()).max(T(0));
      weight -= handed;
    }
    if (place >= 0) enter(place, name, weight);
  }

  /// Calls `visit(name, weight)` for each member, with the weights that sum to the last unit
  /// vector times `last`. Those may be slightly negative.
  template <class Visitor>
  void for_each_member(T last, const Visitor& visit) {
    for (Index i = 0; i < dimension_; ++i) {
      if (members_[i] >= 0) visit(members_[i], last * inverse()(i, dimension_ - 1));
    }
  }

 private:
  Square inverse() { return {inverse_.data(), dimension_, dimension_}; }

  void enter(Index place, Index name, T weight) {
    members_[place] = name;
    weights_[place] = weight;
    const T pivot = std::exchange(coordinates_[place], T(0));
    for (Index j = 0; j < dimension_; ++j) {
      const T entry = inverse()(place, j) /= pivot;
      if (entry != 0) inverse().col(j) -= entry * coordinates_.array();
    }
  }

  Index dimension_;
  Buffer<T> inverse_;
  Buffer<Index> members_;
  Buffer<T> weights_;
  Buffer<T> coordinates_;
};

}  // namespace tallqp::detail
