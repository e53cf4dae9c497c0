// The sums of losses near a moving point, at ever finer levels: each keeps the rows of the one
// below that lie nearest to their kinks. The coarsest is a sample, or is made by a pass over all
// rows.
#pragma once

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "tallqp/losses/level.hpp"
#include "tallqp/losses/sampling.hpp"

namespace tallqp::detail {

template <class T>
class Ladder {
 public:
  /// Takes one pass, which draws `sample_size` rows of each term.
  Ladder(std::vector<Term<T>> terms, const Buffer<T>& column_scale, Index sample_size,
         Workers& workers)
      : terms_(std::move(terms)),
        n_(column_scale.size()),
        workers_(workers),
        sampling_(terms_, column_scale, sample_size) {}

  const std::vector<Term<T>>& terms() const { return terms_; }
  const Buffer<T>& metric() const { return sampling_.metric(); }
  std::vector<Level<T>>& levels() { return levels_; }
  Level<T>& top() { return levels_.back(); }
  Index passes() const { return passes_; }

  /// The mean of unit·unit' over some rows of unit reach.
  const Symmetric<T>& spread() const { return spread_; }

  /// How far a move takes a typical row, in reaches.
  T length_of(const Buffer<T>& move) const {
    spread_.multiply(move, scratch_);
    return std::sqrt(std::abs(dot(move, scratch_)));
  }

  T distance(const Buffer<T>& x, const Buffer<T>& y) const {
    Buffer<T> move;
    move = x.array() - y.array();
    return length_of(move);
  }

  /// Starts over on about `size` rows of each term. q is the objective's.
  void stand_on_sample(Index size, VectorView<T> q) {
    levels_.assign(1, {{}, Buffer<T>(n_, T(0))});
    for (std::size_t k = 0; k < terms_.size(); ++k) {
      Tier<T> sample = sampling_.thin(k, size);
      if (k == 0 && terms_[k].budget < 0) sampling_.correct(k, q, sample, workers_);
      top().layers.emplace_back(std::move(sample));
    }
    if (spread_.order() == 0) measure_spread();
    is_whole_ = false;
  }

  /// Starts over on all rows, of which a pass keeps about `count`. The last sample finds their
  /// window.
  void stand_on_all_rows(T count) {
    if (!std::exchange(is_whole_, true)) probe_ = std::move(levels_[0]);
    levels_.clear();
    kept_by_a_pass_ = std::min(count, most_kept());
  }

  bool is_whole() const { return is_whole_; }
  T kept_by_a_pass() const { return kept_by_a_pass_; }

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

  /// Adds a level of the rows in a window at x, the point last visited, if that is much smaller.
  void narrow(const Buffer<T>& x, Window<T> window, T count) {
    if (2 * count > T(top().size())) return;
    const auto is_near = [&](const Layer<T>& layer, Index i) {
      return window.holds(layer.distance[i]);
    };
    Level<T> finer = top().split(x, 0, window.radius(), is_near, workers_);
    // It cannot know rows that its parent lacks.
    finer.radius = std::min(finer.radius, top().radius - distance(x, top().origin));
    levels_.push_back(std::move(finer));
  }

 private:
  /// Copied rows take room, and beyond some share of all a level saves too little.
  T most_kept() const {
    constexpr double most_copied_bytes = 1.5e8;
    constexpr double numbers_a_row = 10;
    constexpr T most_share = 0.3;
    T rows = 0;
    bool copied = false;
    for (const Term<T>& term : terms_) {
      rows += T(term.rows);
      copied = copied || term.copies_rows;
    }
    return std::min(
        most_share * rows,
        copied ? T(most_copied_bytes / sizeof(T) / (double(n_) + numbers_a_row)) : rows);
  }

  void pass_at(const Buffer<T>& x, T width) {
    constexpr T least_widths = 2;  // Leaves x some room to move.
    probe_.visit(x, 0, workers_);
    const Window<T> window = probe_.census(kept_by_a_pass_, true)
                                 .window_for(kept_by_a_pass_)
                                 .at_least(least_widths * width);
    Query<T> query;
    query.pass = Pass::narrow;
    query.metric = metric();
    query.point.x = x;
    levels_.push_back({{}, x, window.radius()});
    for (const Term<T>& term : terms_) {
      // A short term is kept whole, as the others' window may not suit it.
      const bool is_short = T(term.rows) * T(terms_.size()) < kept_by_a_pass_;
      query.inside = is_short ? absent_side<T> : window.inside;
      query.outside = is_short ? absent_side<T> : window.outside;
      top().layers.emplace_back(term.ask(query));
    }
    ++passes_;
  }

  void measure_spread() {
    RowGram<T> gram;
    for (const Layer<T>& layer : top().layers) {
      for (Index i = 0; i < layer.tier.size(); ++i) {
        if (layer.tier.reach[i] > 1 / huge_float)
          gram.add(layer.tier.rows[i], n_, 1 / (square(layer.tier.reach[i]) * T(top().size())));
      }
    }
    spread_ = gram.sum();
    if (gram.empty()) spread_.set_zero(n_);
  }

  std::vector<Term<T>> terms_;
  Index n_;
  Workers& workers_;
  Sampling<T> sampling_;
  Symmetric<T> spread_;
  std::vector<Level<T>> levels_;
  Level<T> probe_;
  bool is_whole_ = false;
  T kept_by_a_pass_ = 0;
  Index passes_ = 0;
  mutable Buffer<T> scratch_;
};

}  // namespace tallqp::detail
