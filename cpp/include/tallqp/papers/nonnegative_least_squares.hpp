// The nonnegative combination of given vectors that is nearest to a target (Lawson and Hanson). It
// starts from the vectors that its last solve used, so a small change costs O(n²).
#pragma once

#include <algorithm>

#include "tallqp/linalg/updated_qr.hpp"

namespace tallqp::detail {

template <class T>
class NonnegativeLeastSquares {
 public:
  /// Forgets the last solve. Vectors have n entries.
  void reset(Index n) {
    qr_.reset(n);
    used_.clear();
    weights_.clear();
  }

  /// Lets go of the vectors in use for whose names `is_stale` holds, as when they have changed.
  template <class Predicate>
  void release(const Predicate& is_stale) {
    for (Index k = used_.size() - 1; k >= 0; --k) {
      if (is_stale(used_[k])) let_go(k);
    }
  }

  /// `vector_of(name)` points to a vector. Those in use stay on offer beside the `names`.
  template <class VectorOf>
  void solve(const Buffer<Index>& names, const VectorOf& vector_of, const Buffer<T>& target,
             const Watch& watch) {
    const Index n = target.size();
    const T negligible = few_roundings<T> * norm(target);
    const Index most_rounds = 10 * (n + 1);  // Only cycling on rounding takes more.
    vectors_.clear();
    for (const Index name : names) vectors_.push_back(vector_of(name));
    gains_.resize(names.size());
    fit(target);
    for (Index round = 0; round < most_rounds && !names.empty(); ++round) {
      if (n > least_blas_order) watch.poll();
      dot_rows(vectors_.data(), names.size(), n, residual_.data(), gains_.data());
      const Index best = std::max_element(gains_.begin(), gains_.end()) - gains_.begin();
      // The residual is orthogonal to the vectors in use to within its own rounding.
      const T size = norm(residual_);
      if (!(size > negligible && gains_[best] > few_roundings<T> * size) ||
          !qr_.try_append(vectors_[best]))
        return;
      used_.push_back(names[best]);
      weights_.push_back(0);
      fit(target);
      if (used_.empty() || used_.back() != names[best]) return;  // Its gain was rounding.
    }
  }

  const Buffer<Index>& used() const { return used_; }
  /// One for each vector in use.
  const Buffer<T>& weights() const { return weights_; }
  /// The target less the combination.
  const Buffer<T>& residual() const { return residual_; }

 private:
  void let_go(Index place) {
    qr_.remove(place);
    used_.erase(place);
    weights_.erase(place);
  }

  /// Moves towards the least-squares weights, dropping each vector whose weight reaches zero.
  void fit(const Buffer<T>& target) {
    for (qr_.project(target.data());;) {
      qr_.weights(goal_);
      T share = 1;
      Index leaving = -1;
      for (Index k = 0; k < used_.size(); ++k) {
        if (goal_[k] < 0 && weights_[k] < share * (weights_[k] - goal_[k])) {
          share = weights_[k] / (weights_[k] - goal_[k]);
          leaving = k;
        }
      }
      weights_.array() += share * (goal_.array() - weights_.array());
      if (leaving < 0) break;
      let_go(leaving);
    }
    qr_.free_part(residual_);
  }

  UpdatedQr<T> qr_;
  Buffer<Index> used_;
  Buffer<T> weights_;
  Buffer<const T*> vectors_;
  Buffer<T> goal_;
  Buffer<T> gains_;
  Buffer<T> residual_;
};

}  // namespace tallqp::detail
