// The sums of losses near a moving point, at ever finer levels: each keeps the rows of the one
// below that lie nearest to their kinks. The coarsest is a sample, or is made by a pass over all
// rows.
#pragma once

#include <algorithm>
#include <cmath>
#include <exception>
#include <memory>
#include <optional>
#include <utility>

#include "tallqp/losses/level.hpp"
#include "tallqp/losses/row_metric.hpp"
#include "tallqp/losses/sampling.hpp"
#include "tallqp/losses/shared_pass.hpp"

namespace tallqp::detail {

/// Thrown by a ladder that leaves its passes to others, once x has left the rows that it has.
struct NeedsPass : std::exception {};

template <class T>
class Ladder : Immovable {
 public:
  /// Draws `sample_size` rows of each term.
  Ladder(ArenaVector<Term<T>> terms, const Buffer<T>& column_scale, Index sample_size,
         Workers& workers)
      : terms_(std::move(terms)),
        n_(column_scale.size()),
        sample_size_(sample_size),
        workers_(workers),
        sampling_(share_in_arena<Sampling<T>>(terms_, column_scale, sample_size, workers)),
        standing_{{}, n_} {
    for (const Term<T>& term : terms_) standing_.rows.push_back(term.rows);
  }

  /// For another problem with the same G, on any thread. It makes no pass of its own. If it needs
  /// the sample it takes a copy, with the sides and prices of that problem's `entry`.
  Ladder(const Ladder& base, const BatchEntry<T>& entry, Workers& workers)
      : terms_(base.terms_),
        n_(base.n_),
        sample_size_(base.sample_size_),
        workers_(workers),
        base_(&base),
        entry_(&entry),
        standing_(base.standing_),
        is_whole_(true),
        is_remeasured_(true) {}

  const ArenaVector<Term<T>>& terms() const { return terms_; }
  Index sample_size() const { return sample_size_; }
  const Buffer<T>& metric() const { return base().sampling_->metric(); }
  const Standing<T>& standing() const { return standing_; }
  ArenaVector<Level<T>>& levels() { return levels_; }
  Level<T>& top() { return levels_.back(); }

  /// Whether the coarsest level has no more than half the rows of some term.
  bool lacks_most_rows() const {
    return std::any_of(terms().begin(), terms().end(),
                       [&](const Term<T>& term) { return term.rows >= 2 * levels_[0].size(); });
  }

  /// Null unless rows are measured in a metric of their own.
  RowSquares<T>* norms() { return norms_ ? &*norms_ : nullptr; }

  /// Whether `remeasure` is left to try, and needs no shared pass.
  bool can_remeasure() const {
    return !is_remeasured_ && terms_.size() == 1 && terms_[0].head < 0 && !terms_[0].ask_elsewhere;
  }

  /// From now on measures rows by how uncertain their values are near x, if it has not tried that.
  /// Then stands on the last sample. There is one term. If its rows are not at hand, the next pass
  /// must be a shared one.
  void remeasure(const Buffer<T>& x) {
    if (std::exchange(is_remeasured_, true)) return;
    forget_all_rows();
    stand_on_sample(sample_size_, {});
    top().visit(x, 0, workers_);
    RowMetric<T> found;
    if (!found.fit(top().layers[0], metric(), workers_)) return;
    sampling_->remeasure([&](const Tier<T>& tier) { return found.norms_of(tier); });
    norms_ = {std::move(found), Buffer<T>(), false};
    norms_->values.resize(round_up(terms_[0].rows, run_rows));
    row_gram_ = {};
    stand_on_sample(sample_size_, {});
    if (!terms_[0].ask_elsewhere) share_pass<T>(terms_[0].range, metric(), norms(), {}, workers_);
  }

  /// About unit·unit' for a row of unit norm, in whichever direction that may point.
  const Symmetric<T>& any_row() const { return base().any_row_; }

  /// The mean over typical rows of the product of what two moves do to each, in row norms.
  T product(const Buffer<T>& move, const Buffer<T>& other) const {
    base().row_gram_.multiply(move, scratch_);
    return dot(other, scratch_);
  }

  /// How far a move takes a typical row.
  T length_of(const Buffer<T>& move) const { return std::sqrt(std::abs(product(move, move))); }

  T distance(const Buffer<T>& x, const Buffer<T>& y) const {
    Buffer<T> move;
    move = x.array() - y.array();
    return length_of(move);
  }

  /// Call `stand_on_sample` next.
  void forget_all_rows() {
    levels_.clear();
    resting_.reset();
  }

  /// Starts over on about `size` rows of each term. q is the objective's.
  void stand_on_sample(Index size, VectorView<T> q) {
    if (is_whole_ && !levels_.empty()) resting_ = std::move(levels_[0]);
    levels_.clear();
    levels_.push_back(sample_level(size, q));
    if (base().row_gram_.order() == 0) measure_row_gram();
    is_whole_ = false;
  }

  /// Starts over on all rows, with about so many `in_doubt`. A pass keeps a few times as many, or
  /// what is affordable, times `growth`. The last sample finds their window. Returns how many of
  /// those in doubt that has room for.
  T stand_on_all_rows(T in_doubt, T growth) {
    if (!std::exchange(is_whole_, true)) probe_ = std::move(levels_[0]);
    levels_.clear();
    kept_by_a_pass_ = growth * std::min(rows_kept_for(in_doubt, n_), most_kept());
    // One that had to grow would now cost more to visit than a pass does.
    if (resting_ && T(resting_->size()) < 2 * kept_by_a_pass_)
      levels_.push_back(std::move(*resting_));
    resting_.reset();
    passes_ = 0;
    return std::min(in_doubt, kept_by_a_pass_ / T(windows));
  }

  /// Calls `steps` on the last sample in the place of all rows, which were just visited at x with
  /// this width. A linear term gives the sample their gradient there, as in Johnson and Zhang's
  /// variance reduction.
  template <class Work>
  bool on_corrected_sample(const Buffer<T>& x, T width, const Work& steps) {
    ArenaVector<Level<T>> whole = std::exchange(levels_, {});
    stand_on_sample(sample_size_, {});
    top().visit(x, width, workers_);
    for (std::size_t k = 0; k < terms_.size(); ++k)
      top().layers[k].match(whole.back().layers[k], x);
    const bool outcome = steps();
    levels_ = std::move(whole);
    is_whole_ = true;
    return outcome;
  }

  /// The last sample, visited at x.
  const Level<T>& sample_at(const Buffer<T>& x) {
    if (is_whole_ && probe_.layers.empty()) probe_ = sample_level(sample_size_, {});
    Level<T>& sample = is_whole_ ? probe_ : levels_[0];
    sample.visit(x, 0, workers_);
    return sample;
  }

  /// The distance from its kink within which `count` of all rows seem to lie at x.
  T width_for(const Buffer<T>& x, T count) { return probe_at(x, count).width_for(count); }

  void refresh_sample(const BatchEntry<T>& entry) { sampling_->refresh(entry); }
  bool is_sample_fit() const { return sampling_->is_fit(); }

  /// For a problem whose prices are all this factor times the last one's.
  void reprice(T factor) {
    levels_.resize(std::min<std::size_t>(levels_.size(), 1));
    for (Level<T>& level : levels_) {
      level.visited.clear();
      for (Layer<T>& layer : level.layers) {
        if (factor != 1) layer.reprice(factor);
      }
    }
  }

  T kept_by_a_pass() const { return kept_by_a_pass_; }

  /// For the next pass over the first term. It keeps every row within `width` of its kink at x.
  Query<T> query_at(const Buffer<T>& x, T width) {
    constexpr T least_widths = 2;  // Leaves x some room to move.
    constexpr T growth = 2;        // For each pass that x has outrun.
    const T count = std::min(kept_by_a_pass_ * std::pow(growth, T(passes_++)),
                             std::max(kept_by_a_pass_, affordable()));
    const Census<T> census = probe_at(x, count);
    Window<T> window = census.window_for(count).at_least(least_widths * width);
    // As with ties. Keeping the rest too costs less than another pass would.
    if (2 * census.within(window.radius()) > all_rows() && all_rows() < affordable())
      window = window.at_least(absent_side<T>);
    Query<T> query;
    query.pass = Pass::narrow;
    query.metric = metric();
    if (norms_) query.squares = norms_->values.view();
    query.point.x = x;
    query.inside = window.inside;
    query.outside = window.outside;
    query.long_norm = standing_.long_row_norm(0);
    constexpr T spare = 1.25;  // For the sample's error.
    query.share = std::min(spare * census.within(window) / all_rows(), T(1));
    return query;
  }

  /// Takes the answer to such a query as the first term's layer of the coarsest level.
  void stand_on(const Query<T>& query, Tier<T> tier) {
    levels_.clear();
    levels_.push_back({{}, query.point.x, query.radius()});
    top().layers.emplace_back(std::move(tier));
  }

  /// Visits x on the finest level that surely has every row within `width` of its kink.
  void visit(const Buffer<T>& x, T width) {
    constexpr T deviations = 2;  // The few rows that move further do no harm until the end.
    while (!levels_.empty() && !(width + deviations * distance(x, top().origin) <= top().radius) &&
           (is_whole_ || levels_.size() > 1)) {
      levels_.pop_back();
    }
    if (levels_.empty()) pass_at(x, width);
    top().visit(x, width, workers_);
  }

  /// Adds a level of the rows in a window at x, which was last visited with this width, if that is
  /// much smaller.
  void narrow(const Buffer<T>& x, T width, Window<T> window, T count) {
    if (2 * count > T(top().size())) return;
    window = window.at_least(width);
    const auto is_near = [&](const Layer<T>& layer, Index i) {
      return window.holds(layer.distance[i]);
    };
    Level<T> finer = top().split(x, width, window.radius(), is_near, standing_, workers_);
    // It cannot know rows that its parent lacks.
    finer.radius = std::min(finer.radius, top().radius - distance(x, top().origin));
    levels_.push_back(std::move(finer));
  }

  /// For a step that may have been too long for the finer levels, which are then gone.
  void narrow_again(const Buffer<T>& x, T width) {
    constexpr T widths = 8;      // Room for another long step.
    constexpr T least_gain = 4;  // More than a level that is there for this width would give.
    if (!is_whole_) return;
    const T radius = widths * width;
    const T count = top().census(T(top().size()) / square(least_gain)).within(radius);
    if (least_gain * count < T(top().size())) narrow(x, width, {radius, radius}, count);
  }

 private:
  const Ladder& base() const { return base_ != nullptr ? *base_ : *this; }

  Level<T> sample_level(Index size, VectorView<T> q) {
    if (!sampling_) {
      sampling_ = share_in_arena<Sampling<T>>(*base_->sampling_);
      sampling_->refresh(*entry_);
    }
    Level<T> level{{}, Buffer<T>(n_, T(0))};
    for (std::size_t k = 0; k < terms_.size(); ++k) {
      Tier<T> sample = sampling_->thin(k, size);
      if (k == 0 && terms_[k].head < 0) sampling_->correct(q, sample);
      level.layers.emplace_back(std::move(sample));
    }
    return level;
  }

  T all_rows() const { return T(standing_.rows.array().sum()); }

  /// Copied rows take room.
  T affordable() const {
    constexpr double most_copied_bytes = 1.5e8;  // Small beside any G that is not in memory.
    constexpr double numbers_a_row = 10;         // Its sides, prices and distances.
    const bool copied = std::any_of(terms_.begin(), terms_.end(),
                                    [](const Term<T>& term) { return term.copies_rows; });
    return copied ? T(most_copied_bytes / sizeof(T) / (double(n_) + numbers_a_row)) : infinity<T>;
  }

  /// Beyond some share of many rows, a level saves too little.
  T most_kept() const {
    constexpr T most_share = 0.3;  // The pass that makes it has to be repaid.
    constexpr T few_rows = 5000;   // They stay in the cache.
    return std::min(std::max(most_share * all_rows(), few_rows), affordable());
  }

  Census<T> probe_at(const Buffer<T>& x, T count) { return sample_at(x).census(count, true); }

  void pass_at(const Buffer<T>& x, T width) {
    if (base_ != nullptr) throw NeedsPass();
    Query<T> query = query_at(x, width);
    stand_on(query, terms_[0].ask(query));
    for (std::size_t k = 1; k < terms_.size(); ++k) {
      query.long_norm = standing_.long_row_norm(k);
      top().layers.emplace_back(terms_[k].ask(query));
    }
  }

  void measure_row_gram() {
    RowGram<T> gram;
    for (const Layer<T>& layer : top().layers) {
      const T total = layer.tier.chance.array().inverse().sum() * T(terms_.size());
      for (Index i = 0; i < layer.tier.size(); ++i) {
        // A void row would tie directions that nothing holds to those that move.
        if (layer.tier.row_norm[i] > 1 / huge_float && !row_limits(layer.tier.sides, i).is_void())
          gram.add(layer.tier.rows[i], n_,
                   1 / (square(layer.tier.row_norm[i]) * layer.tier.chance[i] * total));
      }
    }
    row_gram_ = gram.sum();
    if (gram.empty()) row_gram_.set_zero(n_);
    any_row_ = norms_ ? norms_->metric.inverse() : sampling_->gram();
    // So would its part in this, which has all rows.
    for (Index i = 0; i < n_; ++i) {
      for (Index j = i + 1; j < n_; ++j) {
        if (row_gram_(i, i) == 0 || row_gram_(j, j) == 0) any_row_(i, j) = 0;
      }
    }
  }

  ArenaVector<Term<T>> terms_;
  Index n_;
  Index sample_size_;
  Workers& workers_;
  const Ladder* base_ = nullptr;
  const BatchEntry<T>* entry_ = nullptr;
  std::shared_ptr<Sampling<T>> sampling_;
  Standing<T> standing_;
  std::optional<RowSquares<T>> norms_;
  Symmetric<T> row_gram_;  // The mean of unit·unit' over some rows of unit norm.
  Symmetric<T> any_row_;
  ArenaVector<Level<T>> levels_;
  std::optional<Level<T>> resting_;  // Of all rows, while a sample is in use.
  Level<T> probe_;
  bool is_whole_ = false;
  bool is_remeasured_ = false;
  T kept_by_a_pass_ = 0;
  int passes_ = 0;  // For this problem and this count.
  mutable Buffer<T> scratch_;
};

}  // namespace tallqp::detail
