// Decides when to look for rows that a working set lacks, where to look, and for how many.
//
// The decisions come from estimated costs, never from the clock, so a solve is reproducible.
#pragma once

#include <algorithm>

#include "tallqp/working_set/shortlist.hpp"
#include "tallqp/working_set/working_set.hpp"

namespace tallqp::detail {

template <class T>
class RowSearch {
 public:
  RowSearch(const Model<T>& model, Scanner<T>& scanner, const WorkingSet<T>& set, Workers& workers)
      : model_(model), scanner_(scanner), set_(set), shortlist_(model, scanner, workers) {
    // Where a search costs many iterations, more rows at a time are nearly free and save searches.
    const double search_cost = std::min(scanner.cost(), shortlist_.cost());
    const auto affordable = static_cast<Index>(0.15 * search_cost / row_cost());
    quota_ = std::max(7 * model.n() / 10 + 14, affordable);
    first_rows_ = std::max(4 * model.n() + 20, 2 * affordable);
  }

  /// The size of the sample that a working set starts with.
  Index first_rows() const { return first_rows_; }

  /// Whether a working set would soon hold most rows anyway.
  bool is_pointless() const { return model_.m() <= first_rows_ + quota_; }

  /// Near a solution a few scans suffice, and a shortlist would not repay its set-up.
  void forgo_shortlist() { may_shortlist_ = false; }

  /// Gives up the sketch if it could not resolve slacks of size `near` after a move of this length.
  void judge_sketch(T move, T near) {
    if (move > 200 * near) scanner_.forgo_sketch();
  }

  /// Raises the number of rows that a search may find, in step with the working set.
  void hurry() { quota_ = std::min(std::max(quota_ + quota_ / 2, set_.rows() / 2), model_.m()); }

  /// Counts an iteration's work. Searches come often enough to take a steady share of the time.
  bool search_is_due() {
    const double work = double(set_.rows()) * row_cost() + cube(double(model_.n())) / 100 + 2500;
    work_since_search_ += work;
    work_since_scan_ += work;
    const bool scans_dominate = scanner_.cost() > 4 * std::max(work, shortlist_.cost());
    if (scans_dominate && may_shortlist_ && !shortlist_.is_started()) shortlist_.start();
    const double cost = shortlist_.is_started() ? shortlist_.cost() : scanner_.cost();
    return 2 * work_since_search_ >= cost;
  }

  /// Scans all of G for rows outside the working set with a slack below `threshold` at the scaled
  /// x.
  void scan(const Buffer<T>& x, T threshold) {
    work_since_search_ = 0;
    model_.unscale(x, point_);
    if (shortlist_.is_started()) {
      search_shortlist(threshold);
      if (found_any()) return;
      if (!shortlist_.is_refilled() && refill_shortlist(threshold)) return;
    }
    work_since_scan_ = 0;
    scanner_.spread_below(point_.data(), threshold, quota_, &set_.members(), found_);
    if (shortlist_.is_started() && 2 * found_.size() > quota_) {
      spare_.swap(found_);
      if (!refill_shortlist(threshold)) found_.swap(spare_);
    }
  }

  /// Like `scan`, but content with the shortlist while that is fresh. `settling` says that x has
  /// stopped making large moves. Returns whether all of G was looked at.
  bool search(const Buffer<T>& x, T threshold, bool settling) {
    if (!shortlist_.is_started()) {
      scan(x, threshold);
      // Once x has settled and violates nothing, the next search can wait.
      if (settling && worst_violation() == 0) work_since_search_ = -scanner_.cost();
      return true;
    }
    work_since_search_ = 0;
    model_.unscale(x, point_);
    search_shortlist(threshold);
    const bool outgrown = !shortlist_.is_refilled() && settling && worst_violation() == 0;
    if (!outgrown && work_since_scan_ < 2 * scanner_.cost()) return false;
    refill_shortlist(threshold);
    return true;
  }

  const Buffer<NearRow<T>>& found() const { return found_; }
  bool found_any() const { return !found_.empty(); }

  T worst_violation() const {
    T worst = 0;
    for (const NearRow<T>& found : found_) worst = std::max(worst, -found.slack);
    return worst;
  }

 private:
  /// Estimated nanoseconds that a row of the working set adds to an iteration.
  double row_cost() const {
    const auto n = double(model_.n());
    return n * n / 50 + 1.5 * n + 40;
  }

  void search_shortlist(T threshold) {
    shortlist_.search(point_.data(), threshold, quota_, set_.members(), found_);
  }

  bool refill_shortlist(T threshold) {
    work_since_scan_ = 0;
    shortlist_.refill(point_.data(), threshold);
    search_shortlist(threshold);
    return found_any();
  }

  const Model<T>& model_;
  Scanner<T>& scanner_;
  const WorkingSet<T>& set_;
  Shortlist<T> shortlist_;
  bool may_shortlist_ = true;
  Index quota_ = 0;
  Index first_rows_ = 0;
  double work_since_search_ = 0;
  double work_since_scan_ = 0;
  Buffer<T> point_;
  Buffer<NearRow<T>> found_;
  Buffer<NearRow<T>> spare_;
};

}  // namespace tallqp::detail
