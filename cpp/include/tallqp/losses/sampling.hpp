// Weighted samples that stand for whole sums of losses, and the metric in which rows are near.
//
// The metric gives each column the same mean square, and a rare one more: few rows speak of its
// coefficient, so that is uncertain and they are worth keeping.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "tallqp/losses/passes.hpp"

namespace tallqp::detail {

template <class T>
class Sampling {
 public:
  /// Takes one pass over each term, and draws about `size` of its rows. `column_scale` stands in
  /// for the metric where no row has an entry.
  Sampling(const std::vector<Term<T>>& terms, const Buffer<T>& column_scale, Index size)
      : n_(column_scale.size()) {
    constexpr auto enough = [](Index n) {
      return 200 + 4 * n;
    };  // To know each common column's size.
    constexpr T unseen =
        by_precision<T>(1e12, 1e6);  // So that every row of a column missed so far is drawn.
    std::vector<Tier<T>> glances;
    Query<T> query;
    for (const Term<T>& term : terms) {
      query.rate = T(enough(n_)) / T(std::max<Index>(term.rows, 1));
      glances.push_back(term.ask(query));
    }
    choose_metric(glances, column_scale, unseen);
    for (std::size_t k = 0; k < terms.size(); ++k) {
      query = weigh(glances[k]);
      query.rate = T(size) / T(std::max<Index>(terms[k].rows, 1));
      query.pass = Pass::survey;
      if (terms[k].rows <= size) query.rate = infinity<T>;
      drawn_.push_back(terms[k].ask(query));
      rows_.push_back(terms[k].rows);
    }
    choose_metric(drawn_, column_scale, 1);
    for (Tier<T>& tier : drawn_) forces_.push_back(weigh(tier));
  }

  const Buffer<T>& metric() const { return metric_; }

  /// About `size` rows of a term, with their prices raised to stand for all.
  Tier<T> thin(std::size_t term, Index size) const {
    const Tier<T>& all = drawn_[term];
    Query<T> query = forces_[term];
    query.rate = rows_[Index(term)] <= size ? infinity<T> : T(size) / T(rows_[Index(term)]);
    Tier<T> tier(n_);
    for_each_price(all, [&](Index i, T linear, T, T quadratic) {
      const T chance = std::min(all.chance[i], chance_of(query, all.reach[i], linear, quadratic));
      if (!(lot_of<T>(all.index[i]) < chance)) return;
      tier.keep(all.sides, i, all.index[i], all.rows[i], true, all.reach[i]);
      tier.chance.push_back(chance);
    });
    for (std::size_t k = first_price; k < tier.of_rows.size(); ++k) {
      if (!tier.of_rows[k].empty()) tier.of_rows[k].array() /= tier.chance.array();
    }
    tier.seal();
    return tier;
  }

  /// q often cancels most of the rows' force, as in a quantile regression, and then a sample's
  /// noise in that force would swamp what is left. This adds the same share of the sample's error
  /// to it.
  void correct(std::size_t term, VectorView<T> q, Tier<T>& sample, Workers& workers) const {
    Buffer<T> whole(n_);
    for (Index j = 0; j < n_; ++j) whole[j] = drawn_[term].force[j].value() * metric_[j];
    const T share = std::clamp(-(q.vector().array() * metric_.array() * whole.array()).sum() /
                                   (dot(whole, whole) + std::numeric_limits<T>::min()),
                               T(-1), T(1));
    if (!(share != 0) || !std::isfinite(share)) return;
    Query<T> query;
    query.metric = metric_;
    sample.force.add(drawn_[term].force, share);
    sample.force.add(draw_rows(sample.range(), 0, query, workers).force, -share);
  }

 private:
  template <class Visitor>
  static void for_each_price(const Tier<T>& tier, const Visitor& visit) {
    Run<T> linear;
    Run<T> signed_linear;
    Run<T> quadratic;
    for (Index first = 0; first < tier.size(); first += run_rows) {
      const Index count = std::min(run_rows, tier.size() - first);
      sum_prices(tier.sides, first, count, linear, signed_linear, quadratic);
      for (std::size_t i = 0; i < std::size_t(count); ++i)
        visit(first + Index(i), linear[i], signed_linear[i], quadratic[i]);
    }
  }

  static T weight_of(const Tier<T>& tier, Index i) {
    return tier.chance.empty() ? 1 : 1 / tier.chance[i];
  }

  void choose_metric(const std::vector<Tier<T>>& tiers, const Buffer<T>& column_scale, T unseen) {
    using Row = Eigen::Map<const Eigen::Array<T, Eigen::Dynamic, 1>>;
    const Index most_rows =
        500 + 10 * n_;  // Of the ordinary ones. More would not change the metric.
    Buffer<T> squares(n_, T(0));
    Buffer<T> filled(n_, T(0));
    T total = 0;
    for (const Tier<T>& tier : tiers) {
      const T share = std::min(T(most_rows) / T(tier.size() + 1), T(1));
      for (Index i = 0; i < tier.size(); ++i) {
        const T chance = tier.chance.empty() || tier.chance[i] >= 1 ? 1 : tier.chance[i] * share;
        if (!(lot_of<T>(tier.index[i]) < chance)) continue;
        const auto entries = Row(tier.rows[i], n_) * column_scale.array();
        squares.array() += entries.square() / chance;
        filled.array() += (entries != 0).template cast<T>() / chance;
        total += 1 / chance;
      }
    }
    // A column that one row in 4n has is as uncertain as the rest together.
    const auto rarity = 1 + total / (4 * T(n_) * filled.array());
    metric_ = column_scale.array() *
              (squares.array() > 0).select((total * rarity / squares.array()).sqrt(), unseen);
  }

  /// Sets the tier's reaches, and finds what makes its rows' forces about 1.
  Query<T> weigh(Tier<T>& tier) const {
    RunReader<T> run(tier.range());
    Run<T> reaches;
    for (Index first = 0; first < tier.size(); first += run_rows) {
      run.read(first, tier.size());
      run.measure(metric_.data(), reaches);
      take_roots(run, n_, reaches);
      std::copy_n(reaches.data(), run.count(), tier.reach.data() + first);
    }
    T total = 0;
    T linears = 0;
    T quadratics = 0;
    for_each_price(tier, [&](Index i, T linear, T, T quadratic) {
      const T weight = weight_of(tier, i);
      total += weight;
      linears += weight * tier.reach[i] * linear;
      quadratics += weight * tier.reach[i] * quadratic;
    });
    if (linears > 0 && quadratics > 0) total /= 2;
    Query<T> query;
    query.metric = metric_;
    query.per_linear = linears > 0 ? total / linears : 0;
    query.per_quadratic = quadratics > 0 ? total / quadratics : 0;
    return query;
  }

  Index n_;
  Buffer<T> metric_;
  // An entry a term.
  Buffer<Index> rows_;
  std::vector<Tier<T>> drawn_;
  std::vector<Query<T>> forces_;
};

}  // namespace tallqp::detail
