// The nonnegative combination of given vectors that is nearest to a target (Lawson and Hanson).
#pragma once

#include <algorithm>

#include "tallqp/linalg/updated_qr.hpp"

namespace tallqp::detail {

template <class T>
class NonnegativeLeastSquares {
 public:
  /// `vectors` holds them one after another, each as long as the target.
  void solve(const Buffer<T>& vectors, const Buffer<T>& target) {
    const Index n = target.size();
    const Index count = vectors.size() / n;
    const T noise = few_roundings<T> * norm(target);
    qr_.reset(n);
    used_.clear();
    weights_.assign(count, T(0));
    gains_.resize(count);
    residual_ = target;
    const Index most_rounds = 10 * (n + 1);  // Only cycling on rounding takes more.
    for (Index round = 0; round < most_rounds && count > 0; ++round) {
      dot_block(vectors.data(), n, count, n, residual_.data(), gains_.data());
      for (const Index k : used_) gains_[k] = 0;
      const Index best = std::max_element(gains_.begin(), gains_.end()) - gains_.begin();
      if (!(gains_[best] > noise) || qr_.project(vectors.data() + best * n) == 0) return;
      qr_.append();
      used_.push_back(best);
      fit(target);
      qr_.free_part(residual_);
    }
  }

  const Buffer<T>& weights() const { return weights_; }

  /// The target less the combination.
  const Buffer<T>& residual() const { return residual_; }

 private:
  /// Moves towards the least-squares weights, dropping each vector whose weight reaches zero.
  void fit(const Buffer<T>& target) {
    for (;;) {
      qr_.project(target.data());
      qr_.weights(goal_);
      T share = 1;
      Index leaving = -1;
      for (Index k = 0; k < used_.size(); ++k) {
        const T now = weights_[used_[k]];
        if (goal_[k] < 0 && now < share * (now - goal_[k])) {
          share = now / (now - goal_[k]);
          leaving = k;
        }
      }
      for (Index k = 0; k < used_.size(); ++k) {
        weights_[used_[k]] += share * (goal_[k] - weights_[used_[k]]);
      }
      if (leaving < 0) return;
      weights_[used_[leaving]] = 0;
      qr_.remove(leaving);
      used_.erase(leaving);
    }
  }

  UpdatedQr<T> qr_;
  Buffer<Index> used_;
  Buffer<T> weights_;
  Buffer<T> goal_;
  Buffer<T> gains_;
  Buffer<T> residual_;
};

}  // namespace tallqp::detail
