// One pass over G for the queries of many problems that share it. Their values and their gradients
// are then products of matrices.
#pragma once

#include <algorithm>
#include <utility>

#include "tallqp/losses/passes.hpp"
#include "tallqp/losses/row_metric.hpp"

namespace tallqp::detail {

/// A query to narrow or to audit. An audit's point lists its rows in order.
template <class T>
struct SharedQuery {
  const Problem<T>* problem;
  const BatchEntry<T>* entry;
  const Query<T>* query;
  RowValues<T>* out = nullptr;  // For an audit to write the multipliers of the rows that it sums.
};

/// Gives each request the parts of its tier, which `join_tiers` takes. They all measure rows by
/// `norms`, or if that is null in the `metric`.
template <class T>
ArenaVector<ArenaVector<Tier<T>>> share_pass(const RowRange<T>& range, const Buffer<T>& metric,
                                             RowSquares<T>* norms,
                                             const ArenaVector<SharedQuery<T>>& requests,
                                             Workers& workers) {
  struct Answer {
    Tier<T> tier;
    LaneSums<T> gradient;
    T largest;  // No term of a row's value is more than this times the row's norm.
  };
  ArenaVector<Answer> blank;
  for (const SharedQuery<T>& request : requests) {
    const Buffer<T>& x = request.query->point.x;
    blank.push_back({Tier<T>(range.n), LaneSums<T>(range.n), max_abs(x.array() / metric.array())});
    blank.back().tier.origin = x;
  }
  const auto answer_all = [&](SharedRunReader<T>& run, ArenaVector<Answer>& answers) {
    Run<T> squares;
    run.measure(metric.data(), squares);
    Run<T> safe_squares = squares;
    check_squares(run, range.n, safe_squares);
    if (norms != nullptr) {
      T* kept = &norms->values[run.first()];
      if (norms->is_known) {
        std::copy_n(kept, run_rows, safe_squares.data());
      } else {
        norms->metric.measure(run, safe_squares);
        std::copy_n(safe_squares.data(), run_rows, kept);
      }
    }
    for (std::size_t k = 0; k < requests.size(); ++k) {
      const Query<T>& query = *requests[k].query;
      Answer& answer = answers[k];
      Run<T> values;
      Assessment<T> at;
      run.prefetch(Index(k), Index(requests.size()));
      run.turn_to(*requests[k].problem, *requests[k].entry);
      run.multiply(query.point.x.data(), values);
      if (query.pass == Pass::narrow) {
        narrow_run(run, 0, query, values, safe_squares, at, answer.tier);
      } else {
        Run<T> terms;
        vectorised(0, [&, factor = square(answer.largest)](auto) TALLQP_KERNEL {
          for (std::size_t i = 0; i < terms.size(); ++i)
            terms[i] = factor * (squares[i] + std::numeric_limits<T>::min());
        });
        answer.tier.keep_of_run(assess_bulk(run, query.point, query.point.rows, values, terms, at),
                                run, 0, safe_squares);
        answer.tier.cost.add(at.total_cost);
        if (requests[k].out != nullptr) write_bulk(run, at, T(1), *requests[k].out);
      }
      run.add_to(answer.gradient, at.slope, query.pass == Pass::audit);
    }
  };
  ArenaVector<ArenaVector<Answer>> stretches =
      sum_over_runs<SharedRunReader>(range, workers, blank, answer_all);
  if (norms != nullptr) norms->is_known = true;
  ArenaVector<ArenaVector<Tier<T>>> parts(requests.size());
  for (ArenaVector<Answer>& stretch : stretches) {
    for (std::size_t k = 0; k < requests.size(); ++k) {
      stretch[k].gradient.add_to(stretch[k].tier.gradient);
      parts[k].push_back(std::move(stretch[k].tier));
    }
  }
  return parts;
}

}  // namespace tallqp::detail
