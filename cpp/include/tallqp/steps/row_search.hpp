// Decides when to look for rows that a working set lacks, where to look, and for how many.
#pragma once

#include <algorithm>

#include "tallqp/finders/shortlist.hpp"
#include "tallqp/steps/stage.hpp"
#include "tallqp/working_set/working_set.hpp"

namespace tallqp::detail {

template <class T>
class RowSearch {
 public:
  /// `quota_factor` multiplies the least numbers of rows to start with and to look for.
  RowSearch(Stage<T>& stage, const WorkingSet<T>& set, Index quota_factor)
      : model_(stage.model),
        scanner_(stage.scanner),
        set_(set),
        scan_(stage.finders.scan()),
        shortlist_(model_, scanner_, stage.workers) {
    if (!model_.is_dense) {
      constexpr Index first_each = 6;  // Rows for each column. Fewer often leave an LP unbounded.
      quota_ = quota_factor * model_.n();
      first_rows_ = first_each * quota_;
      return;
    }
    // Where a search costs many iterations, more rows at a time are nearly free and save searches.
    const double search_cost = std::min(scanner_.cost(), shortlist_.cost());
    constexpr double share = 0.15;  // Of a search's time, that its rows may add to an iteration.
    const auto affordable = static_cast<Index>(share * search_cost / row_cost());
    // Fewer rows seldom hold x in, or cover the changes to its active set.
    constexpr auto least_sample = [](Index n) { return 4 * n + 20; };
    constexpr auto least_quota = [](Index n) { return 7 * n / 10 + 14; };
    quota_ = std::max(quota_factor * least_quota(model_.n()), affordable);
    first_rows_ = std::max(quota_factor * least_sample(model_.n()), 2 * affordable);
  }

  /// The size of the sample that a working set starts with.
  Index first_rows() const { return first_rows_; }

  void add_sample(WorkingSet<T>& set) const {
    if (!model_.is_dense) {
      // A sample would miss columns. Rows near the origin also tend to join near variables, and so
      // to fill little.
      const Buffer<T> origin(model_.n(), T(0));
      for (const NearRow<T>& near :
           scan_.find(origin.view(), infinity<T>, first_rows_, &set.members()))
        set.add(near.row);
      return;
    }
    const Buffer<Index> sample = sample_rows(model_.m(), first_rows_);
    for (Index k = 0; k < sample.size(); ++k) {
      if (k + rows_ahead < sample.size()) scanner_.prefetch(sample[k + rows_ahead]);
      set.add(sample[k]);
    }
  }

  /// Whether a working set would soon hold half of the rows. Its extra iterations and its searches
  /// then cost what it saves.
  bool is_pointless() const { return model_.m() <= 2 * (first_rows_ + quota_); }

  /// Counts an iteration's work. Searches come often enough to take a steady share of the time.
  /// None is due for a method that `finds_its_own` rows. Sparse rows cost less to scan than to
  /// hold, so a search of them always is.
  bool search_is_due(bool finds_its_own) {
    const double work =
        double(set_.rows()) * row_cost() + timing::cholesky(double(model_.n())) + timing::iteration;
    work_ += work;
    if (finds_its_own || !model_.is_dense) return !finds_its_own;
    work_since_search_ += work;
    work_since_scan_ += work;
    constexpr double payback = 4;  // A shortlist costs a few searches to set up.
    const bool scans_dominate = scanner_.cost() > payback * std::max(work, shortlist_.cost());
    if (scans_dominate && !shortlist_.is_started()) shortlist_.start();
    const double cost = shortlist_.is_started() ? shortlist_.cost() : scanner_.cost();
    return 2 * work_since_search_ >= cost;
  }

  /// The work so far, of which searches take about as much as steps.
  double unreduced_iterations_spent() const {
    return 2 * work_ / (double(model_.m()) * row_cost() + timing::cholesky(double(model_.n())));
  }

  /// Scans all of G for rows outside the working set with a slack below `threshold` at the scaled
  /// x.
  void scan(const Buffer<T>& x, T threshold) {
    if (shortlist_.is_started() && (ask(shortlist_, x, threshold) ||
                                    (!shortlist_.is_refilled() && refill_shortlist(x, threshold))))
      return;
    work_since_scan_ = 0;
    ask(scan_, x, threshold);
  }

  /// Like `scan`, but content with the shortlist while that is fresh. Returns whether all of G was
  /// looked at.
  bool search(const Buffer<T>& x, T threshold, T error) {
    constexpr T settled = 1e-2;  // Below this error x has stopped making large moves.
    if (!shortlist_.is_started()) {
      scan(x, threshold);
      return true;
    }
    ask(shortlist_, x, threshold);
    const bool outgrown =
        !shortlist_.is_refilled() && error < settled && worst_violation(found()) == 0;
    if (!outgrown && work_since_scan_ < 2 * scanner_.cost()) return false;
    refill_shortlist(x, threshold);
    return true;
  }

  const Buffer<NearRow<T>>& found() const { return asked_->found(); }

 private:
  double row_cost() const { return timing::working_row(double(model_.n())); }

  /// True if it finds any row.
  bool ask(RowFinder<T>& finder, const Buffer<T>& x, T threshold) {
    work_since_search_ = 0;
    asked_ = &finder;
    return !finder.find(model_.unscaled(x), threshold, quota_, &set_.members()).empty();
  }

  bool refill_shortlist(const Buffer<T>& x, T threshold) {
    work_since_scan_ = 0;
    shortlist_.refill(scan_, model_.unscaled(x), threshold);
    return ask(shortlist_, x, threshold);
  }

  const Model<T>& model_;
  Scanner<T>& scanner_;
  const WorkingSet<T>& set_;
  RowFinder<T>& scan_;
  Shortlist<T> shortlist_;
  const RowFinder<T>* asked_ = &shortlist_;
  Index quota_ = 0;
  Index first_rows_ = 0;
  double work_ = 0;
  double work_since_search_ = 0;
  double work_since_scan_ = 0;
};

}  // namespace tallqp::detail
