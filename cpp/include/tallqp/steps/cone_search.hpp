// Decides which cones a working set starts with, and where to look for those that it lacks.
#pragma once

#include "tallqp/finders/cone_scan.hpp"
#include "tallqp/steps/progress.hpp"
#include "tallqp/working_set/working_set.hpp"

namespace tallqp::detail {

template <class T>
class ConeSearch {
 public:
  ConeSearch(const WorkingSet<T>& set, Workers& workers)
      : set_(set), model_(set.model()), scan_(model_, workers) {
    // A cone holds x in several directions, so it takes about half as many of them as of rows.
    const Index n = model_.n();
    first_cones_ = model_.is_dense ? 2 * n + 20 : 3 * n;
    quota_ = model_.is_dense ? n / 2 + 14 : n;
  }

  /// Whether a working set would soon hold half of the cones.
  bool is_pointless() const { return model_.cones() <= 2 * (first_cones_ + quota_); }

  void add_sample(WorkingSet<T>& set) const {
    if (is_pointless()) return set.add_every_cone();
    for (const Index number : sample_cones(model_, first_cones_)) set.add_cone(number);
  }

  /// Looks for cones with a slack below `threshold` at the scaled x. As a routine it takes about as
  /// long as the iterations do, and may look only at a shortlist. Returns whether it has ruled out
  /// all others.
  bool search(const Buffer<T>& scaled_x, T threshold, Urgency urgency, T error) {
    constexpr T settled = 0.1;   // Below this error x has made the most of the cones that it knows.
    constexpr double haste = 3;  // A pass may then come so much sooner.
    const VectorView<T> x = model_.unscaled(scaled_x);
    if (sample_.empty()) shortlist_ = sample_ = sample_cones(model_, affordable() / 2);
    work_since_pass_ += iteration_work();
    const bool is_due = urgency != Urgency::routine || work_since_pass_ > pass_cost_;
    if (urgency <= Urgency::offering && scan_.has_passed() &&
        search_by_bounds(x, threshold, is_due))
      return true;
    if (!is_due) {
      look_at(shortlist_, x, threshold);
      const bool is_outgrown = error < settled && worst_violation(found_) == 0;
      if (!is_outgrown || (scan_.has_passed() && haste * work_since_pass_ < pass_cost_))
        return false;
    }
    scan_.pass(x);
    work_since_pass_ = 0;
    level_ = scan_.level_of(affordable() / 2);
    scan_.list_below(level_, sample_, shortlist_);
    scan_.search_anchor(threshold, found_);
    thin_out();
    return true;
  }

  void forget() { found_.clear(); }
  const Buffer<NearRow<T>>& found() const { return found_; }

 private:
  double iteration_work() const {
    const auto n = double(model_.n());
    const auto sides = double(set_.sides());
    return model_.is_dense
               ? sides * timing::working_row(n) + timing::cholesky(n) + timing::iteration
               : (sides + n) * timing::sparse_equation;
  }

  /// How many cones a shortlist may have.
  Index affordable() const {
    constexpr double share = 0.5;  // Of an iteration's time.
    const double each = pass_cost_ / double(model_.cones()) + timing::missed_row;
    return std::max(Index(share * iteration_work() / each), 4 * quota_);
  }

  /// Looks at the cones that may have come near since the last pass. False if they are too many.
  bool search_by_bounds(VectorView<T> x, T threshold, bool is_due) {
    const T level = threshold + scan_.drift(x);
    if (level > level_) {
      if (!is_due) return false;
      scan_.list_below(level, {}, suspects_);
      if (2 * suspects_.size() > model_.cones()) return false;
      work_since_pass_ -= pass_cost_ * double(suspects_.size()) / double(model_.cones());
    }
    look_at(level > level_ ? suspects_ : shortlist_, x, threshold);
    return true;
  }

  void look_at(const Buffer<Index>& numbers, VectorView<T> x, T threshold) {
    scan_.search(numbers, x, threshold, found_);
    thin_out();
  }

  /// Neighbours tend to say the same thing, so of each dip only the bottom stays. A violated cone
  /// does not give way to one that is held already.
  void thin_out() {
    const RowSet& held = set_.cone_members();
    const auto outdoes = [&](const NearRow<T>& other, const NearRow<T>& own) {
      return std::abs(other.row - own.row) == 1 && other.slack < own.slack &&
             (own.slack > 0 || !held.contains(other.row));
    };
    NearRow<T> last{-2, 0};
    Index count = 0;
    for (Index k = 0; k < found_.size(); ++k) {
      const NearRow<T> own = found_[k];
      const bool is_bottom = !outdoes(std::exchange(last, own), own) &&
                             (k + 1 == found_.size() || !outdoes(found_[k + 1], own));
      if (is_bottom && !held.contains(own.row)) found_[count++] = own;
    }
    found_.resize(count);
    keep_worst_of_runs(quota_, found_);
  }

  const WorkingSet<T>& set_;
  const Model<T>& model_;
  ConeScan<T> scan_;
  double pass_cost_ = scan_.cost();
  Index first_cones_;
  Index quota_;
  Buffer<Index> sample_;
  Buffer<Index> shortlist_;  // The sample, and the cones that were below `level_` in the last pass.
  T level_ = 0;
  Buffer<Index> suspects_;
  Buffer<NearRow<T>> found_;
  double work_since_pass_ = 0;
};

}  // namespace tallqp::detail
