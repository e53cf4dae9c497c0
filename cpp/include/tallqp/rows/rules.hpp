// Working-set rules. Each asks for the sides of smallest slack, and they differ in how many.
#pragma once

#include <algorithm>
#include <cmath>

#include "tallqp/options.hpp"
#include "tallqp/support/buffer.hpp"
#include "tallqp/support/numbers.hpp"

namespace tallqp::detail {

/// Whether the working set is chosen by slack, as in the papers, rather than tuned or whole.
template <class T>
bool uses_published_rule(const Options<T>& options) {
  return options.rule != Rule::tuned && options.rule != Rule::all;
}

/// The sides with slack at most `threshold`, but no fewer than `least` and no more than `most`.
template <class T>
struct Request {
  T threshold;
  Index least;
  Index most;
};

template <class T>
class WorkingSetRule {
 public:
  /// `total` counts all inequalities.
  WorkingSetRule(const Options<T>& options, Index n, Index total)
      : options_(options), n_(n), total_(total) {}

  /// `error` is the method's measure of optimality and `mu` its duality measure.
  Request<T> request(T error, T mu) {
    switch (options_.rule) {
      case Rule::r:
        return rule_r(error, 0, total_);
      case Rule::tuned:
        return rule_r(error, 3 * n_, 10 * n_);
      case Rule::jot: {
        const double share = std::min(1.0, std::pow(double(mu), options_.jot_beta));
        const Index cap = options_.max_working_set > 0 ? options_.max_working_set : total_;
        const auto wanted = static_cast<Index>(std::ceil(share * double(total_)));
        return exactly(std::max(std::min(wanted, cap), n_));
      }
      case Rule::ffk_cwh:
        return {std::sqrt(error), 0, total_};
      case Rule::most_active:
        return exactly(options_.working_set_size > 0 ? options_.working_set_size : 3 * n_);
      case Rule::all:
        break;
    }
    return {infinity<T>, 0, total_};
  }

  /// Sets `chosen` to 1 or 0 for each of the slacks, which include all that the request can reach.
  /// Returns how many were chosen.
  Index select(const Request<T>& request, const T* slacks, Index count, T* chosen) {
    const auto below = [&](T slack) { return slack <= request.threshold; };
    const Index natural = std::count_if(slacks, slacks + count, below);
    const Index size = std::min({std::max(natural, request.least), request.most, count});
    T cutoff = request.threshold;
    Index ties = size;
    if (size != natural) {
      sorted_.assign(slacks, count);
      cutoff = size == 0 ? -infinity<T> : order_statistic(sorted_.data(), count, size - 1);
      ties -= std::count_if(slacks, slacks + count, [&](T slack) { return slack < cutoff; });
    }
    for (Index j = 0; j < count; ++j) {
      chosen[j] = slacks[j] < cutoff || (slacks[j] == cutoff && ties-- > 0) ? 1 : 0;
    }
    if (std::isnan(threshold_)) threshold_ = cutoff;
    return size;
  }

 private:
  Request<T> exactly(Index count) const { return {-infinity<T>, count, count}; }

  Request<T> rule_r(T error, Index least, Index most) {
    if (std::isnan(threshold_)) {
      least_error_ = error;
      return exactly(std::max(2 * n_, least));
    }
    if (error <= T(options_.r_beta) * least_error_) {
      threshold_ *= T(options_.r_theta);
      least_error_ = error;
    }
    return {threshold_, least, most};
  }

  const Options<T>& options_;
  Index n_;
  Index total_;
  T threshold_ = std::numeric_limits<T>::quiet_NaN();  // Set by the first selection.
  T least_error_ = 0;
  Buffer<T> sorted_;
};

}  // namespace tallqp::detail
