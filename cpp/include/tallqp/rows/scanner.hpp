// Finds the rows of G that a point violates or comes near to, reading as few as the screen allows.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "tallqp/rows/plain_pass.hpp"
#include "tallqp/rows/screen.hpp"

namespace tallqp::detail {

/// A G that fits in the second-level cache, or is hardly taller than a working set, is best read.
constexpr bool is_worth_screening(Index m, Index n) { return m * n > 30'000 && m > 8 * n; }

/// How far ahead to prefetch in a list of scattered rows: about the misses that a core overlaps.
inline constexpr Index rows_ahead = 6;

/// Points are in the caller's units. The rows in `skip`, if given, are left out.
template <class T>
class Scanner {
 public:
  using Bounds = typename Screen<T>::Bounds;

  struct Summary {
    float floor;  // Bounds every slack in the chunk, and outlives the scan.
    float least;  // The lowest bound among the suspects.
    std::uint64_t suspects;
  };

  Scanner(const Problem<T>& problem, const Buffer<T>& column_scale, Workers& workers)
      : problem_(problem),
        column_scale_(column_scale),
        workers_(workers),
        screen_(problem, column_scale, workers) {}

  void reset(bool screening) {
    const Index n = column_scale_.size();
    const Index m = problem_.G.rows();
    screen_.reset(screening && !source().multiplies_itself() && n > 2 && is_worth_screening(m, n));
    scratch_.resize(n);
    blurred_beyond_ = infinity<float>;
    last_point_.clear();
  }

  /// Call after the problem's vectors were replaced, while those of `old` still exist.
  void follow(const Problem<T>& old) {
    screen_.move_sides(old);
    if (old.h.data() != problem_.h.data() || old.h_lower.data() != problem_.h_lower.data()) {
      last_point_.clear();
    }
  }

  /// Call after rows were appended to `old`.
  void follow_growth(const Problem<T>& old) {
    screen_.match_sides(old);
    last_point_.clear();
  }

  /// Estimated nanoseconds for one scan.
  double cost() const {
    const bool sharp = screen_.sketched() && !(last_distance_ > blurred_beyond_);
    return timing::scan +
           double(screen_.chunks()) * (sharp ? screen_.bounds_cost() : screen_.exact_cost());
  }

  const Watch& watch() const { return workers_.watch(); }
  const Screen<T>& screen() const { return screen_; }

  /// Slacks beyond float's range count as equal.
  static float float_above(T value) {
    const auto rounded = static_cast<float>(std::clamp(value, -T(huge_float), T(huge_float / 2)));
    return rounded + std::abs(rounded) * 2 * epsilon<float> + std::numeric_limits<float>::min();
  }

  /// Fills in the exact slacks of some rows.
  void measure(const T* x, Buffer<NearRow<T>>& rows) {
    x_ = x;
    find_exact_slacks(rows);
    for (Index k = 0; k < rows.size(); ++k) rows[k].slack = values_[k];
  }

  /// Makes the first pass over G now rather than at the first scan.
  void survey_at(const T* x) { screen_.anchor(x); }

  /// Every row whose slack is below `threshold`, in order.
  void all_below(const T* x, T threshold, const RowSet* skip, Buffer<NearRow<T>>& found) {
    const Watch::Phase phase(watch(), &Profile::scans);
    summarise(x, threshold, skip);
    evaluate_suspects(found);
  }

  /// The rows that x violates in exact arithmetic, and some that it nearly does, in order. Every
  /// other row is proved to hold. Their slacks are not filled in.
  void all_in_doubt(const T* x, Buffer<NearRow<T>>& found) {
    // Building the screen would cost several times one plain pass.
    if (screen_.anchored() || source().multiplies_itself()) {
      all_below(x, screen_.rounding_at(x) + std::numeric_limits<T>::min(), nullptr, found);
    } else {
      find_rows_in_doubt(problem_, x, workers_, found);
    }
  }

  /// What to divide a row by to make it a unit row; zero for a row of zeros.
  T norm(Index index, const T* row) const {
    const float inverse = screen_.inverse_norm(index);
    return inverse > 0 ? 1 / T(inverse) : scaled_norm(row, column_scale_.data(), scratch_.size());
  }

  void prefetch(Index index) const {
    const T* entries = source().in_place(index, 1).data;
    if (!problem_.h.empty()) __builtin_prefetch(problem_.h.data() + index);
    if (entries == nullptr) return;
    constexpr Index most = 128;  // By then the hardware follows the row itself.
    for (Index j = 0; j < std::min(scratch_.size(), most); j += Index(cache_line / sizeof(T)))
      __builtin_prefetch(entries + j);
  }

  /// Valid until the next call.
  const T* row(Index index) { return source().row(index, scratch_.data()); }

  // The steps of a scan, for callers that want only some of its rows. A suspect is a row whose
  // bound is below the threshold.

  void summarise(const T* x, T threshold, const RowSet* skip) {
    x_ = x;
    threshold_ = threshold;
    cut_ = float_above(threshold);
    skip_ = skip;
    screen_.extend();
    if (screen_.anchored()) screen_.aim(x);
    last_distance_ = screen_.distance();
    if (!screen_.anchored() ||
        !(last_distance_ <= std::min(blurred_beyond_, std::sqrt(huge_float)))) {
      blurred_beyond_ *= forgiveness;
      anchor_here();
      return;
    }
    const auto point = Eigen::Map<const Vector<T>>(x, scratch_.size()).array();
    summarise_chunks(
        last_point_.empty()
            ? infinity<float>
            : Screen<T>::round_away(
                  ((point - last_point_.array()) / column_scale_.array()).matrix().norm()));
    if (!screen_.sketched() && too_many_suspects()) {
      blurred_beyond_ = screen_.distance() / 2;
      anchor_here();
    }
  }

  const Buffer<Summary>& summaries() const { return summaries_; }
  Index suspects() const { return suspects_; }

  /// Makes the bounds exact, if they leave so many suspects that a pass is cheaper than those.
  bool sharpen() {
    if (!too_many_suspects()) return false;
    if (screen_.sketched()) blurred_beyond_ = screen_.distance() / 4;
    anchor_here();
    return true;
  }

  Summary examine(Index chunk, Bounds& bounds) const {
    return vectorised(sizeof bounds, [&](auto width) TALLQP_KERNEL {
      using F = Lanes<float, width.value>;
      screen_.template bounds_with<width.value>(chunk, bounds);
      const auto lowest = [&]() TALLQP_KERNEL {
        typename F::Pack least;
        typename F::Pack next;
        F::load(least, bounds.data());
        for (Index i = F::count; i < chunk_rows; i += F::count) {
          F::load(next, bounds.data() + i);
          least = next < least ? next : least;
        }
        return F::min(least);
      };
      Summary summary{lowest(), 0, 0};
      if (summary.floor >= cut_) return summary;
      summary.least = summary.floor;
      std::uint64_t skipped = skip_ == nullptr ? 0 : skip_->chunk(chunk);
      if (screen_.rows_in(chunk) < chunk_rows) {
        skipped |= ~std::uint64_t{0} << std::uint64_t(screen_.rows_in(chunk));
      }
      if (skipped != 0) {
        for (const Index i : Bits{skipped}) bounds[std::size_t(i)] = infinity<float>;
        summary.least = lowest();
      }
      summary.suspects = mask_below<width.value>(bounds, cut_);
      return summary;
    });
  }

  /// Replaces bounds by exact slacks, and keeps the rows below the threshold. Returns how many of
  /// them had a bound close enough to rank them by.
  Index confirm(Buffer<NearRow<T>>& found) {
    find_exact_slacks(found);
    Index kept = 0;
    Index sharp = 0;
    for (Index k = 0; k < found.size(); ++k) {
      const NearRow<T> guess = found[k];
      const T slack = values_[k];
      if (!(slack < threshold_)) continue;
      sharp += slack - guess.slack < threshold_ - slack;
      found[kept++] = {guess.row, slack};
    }
    found.resize(kept);
    return sharp;
  }

  void evaluate_suspects(Buffer<NearRow<T>>& found) {
    if (too_many_suspects() && threshold_ < infinity<T>) anchor_here();
    found.clear();
    for (Index chunk = 0; chunk < summaries_.size(); ++chunk) {
      for (const Index i : Bits{summaries_[chunk].suspects})
        found.push_back({chunk * chunk_rows + i, threshold_});
    }
    confirm(found);
  }

 private:
  static constexpr Index scatter_cost = 6;  // Of a row read on its own, in rows of a pass.
  static constexpr float forgiveness =
      1.5F;  // Bounds that were of no use get another chance in time.

  const RowSource<T>& source() const { return *problem_.G.detail_source(); }

  void anchor_here() {
    last_point_.clear();
    screen_.anchor(x_);
    summarise_chunks(infinity<float>);
  }

  bool too_many_suspects() const {
    return !screen_.at_anchor() && suspects_ > screen_.rows() / scatter_cost;
  }

  void summarise_chunks(float moved) {
    last_point_.clear();
    summaries_.resize(screen_.chunks());
    Index due = 0;
    for (Summary& summary : summaries_) {
      const float floor = moved < infinity<float>
                              ? summary.floor - (moved + float_slack * std::abs(summary.floor))
                              : -infinity<float>;
      summary = {floor, 0, 0};
      due += floor >= cut_ ? 0 : 1;
    }
    // After a short move few chunks are due, and threads would cost more than they save.
    const double cost_each = 2 + screen_.bounds_cost() * double(due) / double(screen_.chunks() + 1);
    for_each_chunk(workers_, 0, screen_.chunks(), cost_each, [&](Index chunk, int) {
      if (summaries_[chunk].floor >= cut_) return;
      Bounds bounds;
      summaries_[chunk] = examine(chunk, bounds);
    });
    suspects_ = 0;
    for (const Summary& summary : summaries_) suspects_ += count_of(summary.suspects);
    last_point_.assign(x_, scratch_.size());
  }

  /// Leaves them in values_.
  void find_exact_slacks(const Buffer<NearRow<T>>& found) {
    if (found.empty()) return;
    expressed_ = source().express(x_, expression_);
    const Index stride = round_up(scratch_.size(), cache_line / sizeof(float));
    lane_rows_.resize(workers_.threads() * stride);
    values_.resize(found.size());
    const double cost = double(found.size()) * (timing::missed_row + source().entries_per_row());
    workers_.split(found.size(), cost, [&](Index first, Index last, int lane) {
      for (Index k = first; k < last; ++k) {
        if (k + rows_ahead < last) prefetch(found[k + rows_ahead].row);
        values_[k] = exact_slack(found[k].row, lane_rows_.data() + lane * stride);
      }
    });
  }

  T exact_slack(Index index, T* scratch) const {
    const Limits<T> limits = row_limits(problem_, index);
    if (source().multiplies_itself() && screen_.inverse_norm(index) > 0) {
      T product = 0;
      source().multiply(index, 1, expressed_, &product, x_, nullptr);
      return std::isnan(product) ? -infinity<T>
                                 : limits.slack(product) * screen_.inverse_norm(index);
    }
    if (source().is_empty(index)) return zero_row_holds(limits) ? infinity<T> : T(-1);
    const T* entries = source().row(index, scratch);
    const T length = norm(index, entries);
    if (length == 0) return zero_row_holds(limits) ? infinity<T> : T(-1);
    const T slack = limits.slack(dot_row(entries, scratch_.size(), x_)) / length;
    return std::isnan(slack) ? -infinity<T> : slack;
  }

  const Problem<T>& problem_;
  const Buffer<T>& column_scale_;
  Workers& workers_;
  Screen<T> screen_;
  Buffer<T> scratch_;
  Buffer<T> lane_rows_;
  Buffer<T> values_;
  Buffer<Summary> summaries_;
  Buffer<T> last_point_;  // Where the floors hold; empty if they hold nowhere.

  float last_distance_ = 0;
  float blurred_beyond_ = infinity<float>;  // Where the bounds were of no use.

  // The scan in progress.
  const T* x_ = nullptr;
  const T* expressed_ = nullptr;
  Buffer<T> expression_;
  T threshold_ = 0;
  float cut_ = 0;
  const RowSet* skip_ = nullptr;
  Index suspects_ = 0;
};

}  // namespace tallqp::detail
