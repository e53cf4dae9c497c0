// Weighted samples that stand for whole sums of losses, and the metric in which rows are near.
//
// The metric gives each column the same mean square, and a rare one more: few rows speak of its
// coefficient, so that is uncertain and they are worth keeping.
#pragma once

#include <algorithm>
#include <cmath>
#include <memory>

#include "tallqp/losses/passes.hpp"
#include "tallqp/losses/sizes.hpp"
#include "tallqp/model/batch.hpp"

namespace tallqp::detail {

template <class T>
class Sampling {
 public:
  /// Enough to know each common column's size.
  static Index pilot_rows(Index n) { return 200 + 4 * n; }

  /// Draws about `size` rows of each term. That takes a pass only if some rows weigh far more than
  /// others. `column_scale` stands in for the metric where no row has an entry.
  Sampling(const ArenaVector<Term<T>>& terms, const Buffer<T>& column_scale, Index size,
           Workers& workers)
      : n_(column_scale.size()) {
    constexpr T unseen =
        by_precision<T>(1e12, 1e6);  // So that every row of a column missed so far is drawn.
    constexpr T long_norm = 3;       // Times a typical row's norm.
    ArenaVector<Tier<T>> pilots;
    Query<T> query;
    for (const Term<T>& term : terms) {
      query.rate = T(pilot_rows(n_)) / T(std::max<Index>(term.rows, 1));
      pilots.push_back(draw(term, query));
    }
    const bool has_rare_column =
        choose_metric(pilots, column_scale, unseen, true) || max_abs(rare_norms_) > long_norm;
    for (std::size_t k = 0; k < terms.size(); ++k) {
      T unevenness = 0;
      measure_norms(pilots[k]);
      query = weigh(pilots[k], unevenness);
      query.rate = terms[k].rows <= size ? infinity<T> : T(size) / T(terms[k].rows);
      query.pass = (has_rare_column || unevenness > square(long_norm)) && terms[k].rows > size
                       ? Pass::importance
                       : Pass::uniform;
      drawn_.push_back(draw(terms[k], query));
      rows_.push_back(terms[k].rows);
    }
    choose_metric(drawn_, column_scale, 1, has_rare_column);
    inflate_metric(pilots, workers);
    T unevenness = 0;
    for (Tier<T>& tier : drawn_) {
      measure_norms(tier);
      queries_.push_back(weigh(tier, unevenness));
      copies_->emplace_back().swap(tier.copies);
    }
    drawn_worth_ = worth();
  }

  /// The Gram matrix of all rows, with a trace of n in the metric.
  Symmetric<T> gram() const {
    RowGram<T> sum;
    T trace = 0;
    for (std::size_t k = 0; k < drawn_.size(); ++k) {
      const Tier<T> tier = thin(k, 2 * first_sample(n_));
      for (Index i = 0; i < tier.size(); ++i) sum.add(tier.rows[i], n_, 1 / tier.chance[i]);
      trace += (tier.row_norm.array().square() / tier.chance.array()).sum();
    }
    Symmetric<T> scaled;
    scaled.set_zero(n_);
    if (!sum.empty()) scaled.add(sum.sum(), T(n_) / trace);
    return scaled;
  }

  /// For a problem with the same G, whose first term has these sides and prices of its own.
  void refresh(const BatchEntry<T>& entry) {
    Tier<T>& tier = drawn_[0];
    tier.seal();  // A copy's views are still those of its original.
    for (std::size_t k = 0; k < tier.of_rows.size(); ++k) {
      const VectorView<T> all = entry.own.*row_vectors<T>[k];
      for (Index i = 0; i < tier.size() && !all.empty(); ++i) {
        __builtin_prefetch(all.data() + tier.index[std::min(i + fetch_ahead, tier.size() - 1)]);
        tier.of_rows[k][i] = entry.factor(k, tier.index[i]) * all[tier.index[i]];
      }
    }
    T unevenness = 0;
    queries_[0] = weigh(tier, unevenness);
    net_.clear();
  }

  /// Whether the first term's sample serves its prices nearly as well as those that it was drawn
  /// for.
  bool is_fit() const {
    constexpr T most_loss = 3;  // A bootstrap's weights halve it, as they do a new sample's.
    return most_loss * worth() >= drawn_worth_;
  }

  /// Gives the first term's rows the norms that `norms_of(tier)` finds.
  template <class Norms>
  void remeasure(const Norms& norms_of) {
    drawn_[0].row_norm = norms_of(drawn_[0]);
    T unevenness = 0;
    queries_[0] = weigh(drawn_[0], unevenness);
    drawn_worth_ = worth();
  }

  const Buffer<T>& metric() const { return metric_; }

  /// About `size` rows of a term, with their prices raised to stand for all.
  Tier<T> thin(std::size_t term, Index size) const {
    const Tier<T>& all = drawn_[term];
    // Rows that were drawn evenly stay so, if about all of them are wanted.
    Tier<T> tier = 2 * size > all.size() ? all : draw_again(term, size);
    for (std::size_t k = first_price; k < tier.of_rows.size(); ++k) {
      if (!tier.of_rows[k].empty()) tier.of_rows[k].array() /= tier.chance.array();
    }
    tier.seal();
    return tier;
  }

  /// q often cancels a share of all rows' gradient, as in a quantile regression, and a sample's
  /// noise in that would swamp what is left. If q seems to be just that, the sample is made to see
  /// it so.
  void correct(VectorView<T> q, Tier<T>& sample) {
    constexpr T deviations = 3;  // Of the sample's noise, which chance seldom exceeds.
    if (max_abs(q.vector()) == 0) return;
    if (net_.empty()) net_ = net_gradient(drawn_[0], true, variance_);
    const Buffer<T>& all = net_;
    T noise = variance_;
    // Sparse columns have too few rows to judge by, unless there is no other.
    Buffer<T> weights = metric_;
    if ((rare_norms_.array() == 0).any())
      weights = (rare_norms_.array() == 0).select(metric_.array(), T(0));
    const auto whole = all.array() * weights.array();
    const auto cost = q.vector().array() * weights.array();
    const T share = -(cost * whole).sum() / whole.square().sum();
    if (!(std::abs(share) < 1 + deviations * std::sqrt(noise / whole.square().sum()))) return;
    const bool is_just_that =
        (cost + share * whole).square().sum() < square(deviations * share) * noise;
    sample.gradient.add(net_gradient(sample, false, noise).data(), -share);
    is_just_that ? sample.gradient.add(q.data(), -1) : sample.gradient.add(all.data(), share);
  }

 private:
  /// People put a penalty on the coefficients above or below the samples, where chance would miss
  /// its few rows.
  Tier<T> draw(const Term<T>& term, Query<T>& query) const {
    const Index edge = 2 * n_;  // Two rows for each coefficient.
    query.first_by_chance = term.range.first + edge;
    query.last_by_chance = term.range.first + term.rows - edge;
    return term.ask(query);
  }

  Tier<T> draw_again(std::size_t term, Index size) const {
    const Tier<T>& all = drawn_[term];
    Query<T> query = queries_[term];
    query.rate = rows_[Index(term)] <= size ? infinity<T> : T(size) / T(rows_[Index(term)]);
    Tier<T> tier(n_);
    for_each_price(all, [&](Index i, T linear, T, T quadratic) {
      const T chance =
          std::min(all.chance[i], chance_of(query, all.row_norm[i], linear, quadratic));
      if (!(lot_of<T>(std::uint32_t(i)) * all.chance[i] < chance)) return;
      tier.keep(all.sides, i, all.index[i], all.rows[i], true, all.row_norm[i]);
      tier.chance.push_back(chance);
    });
    return tier;
  }

  /// Kish's effective number of the first term's rows that were left to chance.
  T worth() const {
    const Tier<T>& tier = drawn_[0];
    T sum = 0;
    T squares = 0;
    for_each_price(tier, [&](Index i, T linear, T, T quadratic) {
      const T weight =
          tier.chance[i] < 1
              ? tier.row_norm[i] / tier.chance[i] *
                    (linear * queries_[0].per_linear + quadratic * queries_[0].per_quadratic)
              : 0;
      sum += weight;
      squares += square(weight);
    });
    return squares > 0 ? square(sum) / squares : 0;
  }

  /// The sum of the rows, each times its net price, and the variance of that in the metric.
  Buffer<T> net_gradient(const Tier<T>& tier, bool weighs, T& variance) const {
    Buffer<T> gradient(n_, T(0));
    Buffer<T> weights;
    variance = 0;
    for_each_price(tier, [&](Index i, T, T net, T) {
      weights.push_back(weighs ? net / tier.chance[i] : net);
      variance += square(weights.back() * std::min(tier.row_norm[i], std::sqrt(T(2 * n_)))) *
                  (1 - tier.chance[i]);
    });
    add_rows(tier.rows.data(), tier.size(), n_, weights.data(), gradient.data());
    return gradient;
  }

  template <class Visitor>
  static void for_each_price(const Tier<T>& tier, const Visitor& visit) {
    for (Index first = 0; first < tier.size(); first += run_rows) {
      const Index count = std::min(run_rows, tier.size() - first);
      const PriceSums<T> prices(tier.sides, first, count);
      for (std::size_t i = 0; i < std::size_t(count); ++i)
        visit(first + Index(i), prices.linear[i], prices.net[i], prices.quadratic[i]);
    }
  }

  /// True if some column has no entry. Without `every_row` it reads a sample of the tiers.
  bool choose_metric(const ArenaVector<Tier<T>>& tiers, const Buffer<T>& column_scale, T unseen,
                     bool every_row) {
    using Row = Eigen::Map<const Eigen::Array<T, Eigen::Dynamic, 1>>;
    constexpr T sparse_share = 0.2;  // Of the rows. A typical one then lacks the column.
    const Index most_rows =
        500 + 10 * n_;  // Of the ordinary ones. More would not change the metric.
    Buffer<T> squares(n_, T(0));
    Buffer<T> filled(n_, T(0));
    T total = 0;
    for (const Tier<T>& tier : tiers) {
      if (tier.size() == 0) continue;
      const T usual = tier.chance.array().minCoeff() * T(tier.size()) / T(most_rows);
      for (Index i = 0; i < tier.size(); ++i) {
        const T share = every_row ? 1 : std::min(tier.chance[i] / usual, T(1));
        if (!(lot_of<T>(std::uint32_t(i)) < share)) continue;
        const T weight = 1 / (share * tier.chance[i]);
        const auto entries = Row(tier.rows[i], n_) * column_scale.array();
        squares.array() += entries.square() * weight;
        filled.array() += (entries != 0).template cast<T>() * weight;
        total += weight;
      }
    }
    // A column that one row in 4n has is as uncertain as the rest together.
    const auto uncertainty = 1 + total / (4 * T(n_) * filled.array());
    const auto seen = squares.array() > 0;
    metric_ =
        column_scale.array() * seen.select((total * uncertainty / squares.array()).sqrt(), unseen);
    rare_norms_ = (seen && filled.array() < sparse_share * total)
                      .select((1 + total * uncertainty / (T(n_) * filled.array())).sqrt(), T(0));
    rare_norms_ = seen.select(rare_norms_.array(), T(1));
    return !seen.all();
  }

  /// A dense column that others nearly make up, such as the ones beside dummies, has an uncertain
  /// coefficient too. Rows that have little else would seem to stay put.
  void inflate_metric(const ArenaVector<Tier<T>>& pilots, Workers& workers) {
    RowGram<T> gram;
    for (const Tier<T>& tier : pilots) {
      for (const T* row : tier.rows) gram.add(row, n_, 1);
    }
    if (gram.empty()) return;
    Symmetric<T> unit = gram.sum();
    Buffer<T> values(n_);
    for (Index j = 0; j < n_; ++j) values[j] = unit(j, j) > 0 ? 1 / std::sqrt(unit(j, j)) : 0;
    unit.scale_by(values);
    Cholesky<T> cholesky;
    if (!cholesky.factor(unit, negligible_share<T>, 0, workers)) return;
    Buffer<T> excess(n_, T(0));
    for (Index j = 0; j < n_; ++j) {
      if (rare_norms_[j] > 0 || unit(j, j) == 0) continue;
      values.assign(n_, T(0));
      values[j] = 1;
      cholesky.solve(values.data());
      excess[j] = std::max(values[j] - 1, T(0));
    }
    // Together they get no more than all columns had, so that rare ones still stand out.
    metric_.array() *=
        (1 + excess.array() * std::min(T(1), T(n_) / (excess.array().sum() + epsilon<T>))).sqrt();
  }

  void measure_norms(Tier<T>& tier) const {
    RunReader<T> run(tier.range());
    Run<T> squares;
    for (Index first = 0; first < tier.size(); first += run_rows) {
      run.read(first, tier.size());
      run.measure(metric_.data(), squares);
      check_squares(run, n_, squares);
      tier.row_norm.range(first, first + run.count()) =
          Eigen::Map<Vector<T>>(squares.data(), run.count()).array().sqrt();
    }
  }

  /// Finds what makes a tier's influences about 1. `largest` gets the largest.
  Query<T> weigh(const Tier<T>& tier, T& largest) const {
    T total = 0;
    std::array<T, 2> sums = {0, 0};
    std::array<T, 2> peaks = {0, 0};
    for_each_price(tier, [&](Index i, T linear, T, T quadratic) {
      const T weight = 1 / tier.chance[i];
      total += weight;
      for (std::size_t k = 0; k < 2; ++k) {
        const T influence = tier.row_norm[i] * (k == 0 ? linear : quadratic);
        sums[k] += weight * influence;
        peaks[k] = std::max(peaks[k], influence);
      }
    });
    if (sums[0] > 0 && sums[1] > 0) total /= 2;
    Query<T> query;
    query.metric = metric_;
    query.per_linear = sums[0] > 0 ? total / sums[0] : 0;
    query.per_quadratic = sums[1] > 0 ? total / sums[1] : 0;
    largest = peaks[0] * query.per_linear + peaks[1] * query.per_quadratic;
    return query;
  }

  Index n_;
  Buffer<T> metric_;
  /// For each sparse column, the norm of a row that has it, in typical norms. Zero for the others.
  Buffer<T> rare_norms_;
  Buffer<T> net_;  // The first term's net gradient, as its largest sample has it.
  T variance_ = 0;
  T drawn_worth_ = 0;
  // An entry a term.
  Buffer<Index> rows_;
  ArenaVector<Tier<T>> drawn_;
  ArenaVector<Query<T>> queries_;
  /// The entries of their rows, which copies of this share.
  std::shared_ptr<ArenaVector<Buffer<T>>> copies_ = share_in_arena<ArenaVector<Buffer<T>>>();
};

}  // namespace tallqp::detail
