// What a search among losses knows, and leaves for that of a like problem.
#pragma once

#include <optional>
#include <utility>

#include "tallqp/losses/doubt.hpp"
#include "tallqp/losses/ladder.hpp"
#include "tallqp/verify/charges.hpp"

namespace tallqp::detail {

/// Where a search among losses stands.
template <class T>
struct Estimate {
  Buffer<T> x;
  Buffer<T> charges;  // Each term's weight in the Lagrangian, once a point has told.

  T charge(std::size_t term) const { return charges.empty() ? 1 : charges[Index(term)]; }

  void take_charges(const ArenaVector<Term<T>>& terms, const Charges<T>& found) {
    charges.clear();
    for (const Term<T>& term : terms) charges.push_back(found.of(term.head));
  }
};

template <class T>
struct LossTrace {
  Ladder<T> ladder;
  Estimate<T> estimate{};
  Buffer<T> on_sample{};  // The last sample's solution.
  T sample_width = 0;     // It holds the rows in doubt there.
  T tie_width = 0;        // If its rows seem to tie, the width that it was solved for.
  Doubt<T> doubt{};

  LossTrace(ArenaVector<Term<T>> terms, const Buffer<T>& column_scale, Index sample_size,
            Workers& workers)
      : ladder(std::move(terms), column_scale, sample_size, workers) {}

  /// With a ladder that is based on another trace's, and that one's solution on the sample.
  LossTrace(const LossTrace& base, const BatchEntry<T>& entry, Workers& workers)
      : ladder(base.ladder, entry, workers),
        on_sample(base.on_sample),
        sample_width(base.sample_width),
        doubt(base.doubt) {}

  /// For a problem with the same G. False if the trace is of no more use.
  bool follow(const Problem<T>& old, const Problem<T>& next) {
    std::optional<T> factor;
    bool uniform = true;
    BatchEntry<T> changed;
    for (std::size_t k = 0; k < row_vectors<T>.size(); ++k) {
      const auto before = (old.*row_vectors<T>[k]).vector().array();
      const auto after = (next.*row_vectors<T>[k]).vector().array();
      if (before.size() != after.size()) return false;
      if (before.size() == 0) continue;
      const bool same = before.data() == after.data();
      if (!same) changed.own.*row_vectors<T>[k] = next.*row_vectors<T>[k];
      if (k < first_price) {
        uniform = uniform && (same || (before == after).all());
        continue;
      }
      if (!factor && before[0] > 0) factor = after[0] / before[0];
      const T ratio = factor.value_or(1);
      uniform = uniform &&
                ((same && ratio == 1) || ((after - ratio * before).abs() <= epsilon<T> * after ||
                                          (after == before && before >= absent_side<T>))
                                             .all());
    }
    if (!uniform || !(factor.value_or(1) > 0)) ladder.levels().clear();
    ladder.refresh_sample(changed);
    ladder.reprice(factor.value_or(1));
    return ladder.is_sample_fit();
  }
};

}  // namespace tallqp::detail
