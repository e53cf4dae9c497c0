// The published working-set rules. They ask for the sides of smallest slack, and differ in how
// many.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "tallqp/options.hpp"
#include "tallqp/working_set/working_set.hpp"

namespace tallqp::detail {

/// The sides with slack at most `threshold`, but no fewer than `least` and no more than `most`.
template <class T>
struct Request {
  T threshold;
  Index least;
  Index most;
};

/// How a run departs from the published algorithm, after one that has failed.
struct Retry {
  Index least_rows = 0;  // Of its working sets. Zero for the first run.
  Index most_iterations = std::numeric_limits<Index>::max();
};

template <class T>
Index count_inequalities(const Problem<T>& problem) {
  Index count = 0;
  for (const VectorView<T> side : {problem.h, problem.h_lower, problem.lb, problem.ub})
    count += (side.vector().array().abs() < absent_side<T>).count();
  return count;
}

template <class T>
class SelectionRule {
 public:
  SelectionRule(const Options<T>& options, const Model<T>& model, Retry retry)
      : options_(options), model_(model), retry_(retry), n_(model.n()) {}

  /// `error` is the method's measure of optimality and `mu` its duality measure.
  Request<T> request(T error, T mu) {
    if (state_.iteration++ == 0) total_ = count_inequalities(model_.problem);
    state_.error = error;
    state_.duality_measure = mu;
    const Request<T> asked = as_published(error, mu);
    return {asked.threshold, std::max(asked.least, retry_.least_rows),
            std::max(asked.most, retry_.least_rows)};
  }

  /// Whether the run has had its iterations.
  bool is_spent() const { return state_.iteration >= retry_.most_iterations; }

  /// Asks for twice `size`. False if that is not this rule's to give.
  bool double_size(Request<T>& request, Index size) const {
    const Index asked = std::max(size, request.least);
    request = exactly(std::max(2 * asked, n_));
    return !options_.custom_rule && asked < total_;
  }

  /// Sets `chosen` to 1 or 0 for each side of a working set that holds all that the request can
  /// reach. Equalities are always chosen. Returns how many inequalities are.
  Index select(const Request<T>& request, const WorkingSet<T>& set, const Buffer<T>& slacks,
               Buffer<T>& chosen) {
    const Index first = set.equalities();
    chosen.assign(set.sides(), T(1));
    if (options_.custom_rule) return ask_caller(set, slacks, chosen);
    const auto s = slacks.range(first, set.sides());
    const Index natural = (s <= request.threshold).count();
    const Index size = std::min({std::max(natural, request.least), request.most, s.size()});
    T cutoff = request.threshold;
    Index ties = size;
    if (size != natural) {
      sorted_ = s;
      cutoff = size == 0 ? -infinity<T> : order_statistic(sorted_.data(), s.size(), size - 1);
      ties -= (s < cutoff).count();
    }
    for (Index j = first; j < set.sides(); ++j) {
      chosen[j] = slacks[j] < cutoff || (slacks[j] == cutoff && ties-- > 0) ? 1 : 0;
    }
    if (std::isnan(threshold_)) threshold_ = cutoff;
    if (!uses_tuned_rule(options_) || size == s.size()) return size;
    // On a fine grid those are all neighbours, so the nearest of each stretch joins them.
    for_worst_of_runs(s.size(), std::min(2 * n_, s.size()), s,
                      [&](Index k) { chosen[first + k] = 1; });
    return Index(chosen.range(first, set.sides()).sum());
  }

 private:
  static constexpr Index usual_each = 3;  // Rows for a variable, as in the papers' experiments.

  Request<T> as_published(T error, T mu) {
    switch (options_.custom_rule ? Rule::all : options_.rule) {
      case Rule::tuned:
        if (options_.method == Method::affine_scaling) return rule_jot(mu);
        break;
      case Rule::r:
        return rule_r(error);
      case Rule::jot:
        return rule_jot(mu);
      case Rule::ffk_cwh:
        return {std::sqrt(error), 0, total_};
      case Rule::most_active:
        return exactly(options_.working_set_size > 0 ? options_.working_set_size : usual_each * n_);
      case Rule::all:
        break;
    }
    return {infinity<T>, 0, total_};
  }

  static Request<T> exactly(Index count) { return {-infinity<T>, count, count}; }

  Request<T> rule_jot(T mu) const {
    const double share = mu < 1 ? std::pow(double(std::max(mu, T(0))), options_.jot_beta) : 1;
    const Index cap = options_.max_working_set > 0 ? options_.max_working_set : total_;
    const auto wanted = static_cast<Index>(std::ceil(share * double(total_)));
    return exactly(std::max(std::min(wanted, cap), n_));
  }

  Request<T> rule_r(T error) {
    if (std::isnan(threshold_)) {
      least_error_ = error;
      return exactly(2 * n_);
    }
    if (error <= T(options_.r_beta) * least_error_) {
      threshold_ *= T(options_.r_theta);
      least_error_ = error;
    }
    return {threshold_, 0, total_};
  }

  /// The caller's rule speaks of rows of G. Bounds are always chosen: they cost nothing.
  Index ask_caller(const WorkingSet<T>& set, const Buffer<T>& slacks, Buffer<T>& chosen) {
    const Index m = model_.m() - model_.bound_rows;
    const auto for_each_row_side = [&](const auto& visit) {
      for (Index j = set.equalities(); j < set.sides(); ++j) {
        const Index row = set.slots()[set.slot_of(j)].index;
        if (set.slot_of(j) >= set.first_row_slot() && row < m) visit(j, row);
      }
    };
    sorted_.assign(m, infinity<T>);
    for_each_row_side(
        [&](Index j, Index row) { sorted_[row] = std::min(sorted_[row], slacks[j]); });
    state_.slacks = sorted_.view();
    picked_.clear();
    {
      const Arena::Use callers_code;
      options_.custom_rule(state_, picked_);
    }
    wanted_.clear(m);
    for (const Index row : picked_) {
      if (row < 0 || row >= m) refuse("the rule chose row ", row, ", but G has ", m, " rows");
      wanted_.insert(row);
    }
    for_each_row_side([&](Index j, Index row) { chosen[j] = wanted_.contains(row) ? 1 : 0; });
    return static_cast<Index>(chosen.range(set.equalities(), set.sides()).sum());
  }

  const Options<T>& options_;
  const Model<T>& model_;
  Retry retry_;
  Index n_;
  Index total_ = 0;
  T threshold_ = std::numeric_limits<T>::quiet_NaN();  // Set by the first selection.
  T least_error_ = 0;
  Buffer<T> sorted_;
  RuleState<T> state_;
  std::vector<Index> picked_;
  RowSet wanted_;
};

}  // namespace tallqp::detail
