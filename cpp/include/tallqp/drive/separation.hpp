// The separation problem: asks an oracle for rows, and finds out whether a point violates any.
//
// An oracle owes only one violated row. That may be a known one, violated by rounding, with others
// behind it. So its word for a point counts only once it names no row that the point might violate.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <optional>
#include <set>
#include <utility>

#include "tallqp/drive/interior_check.hpp"
#include "tallqp/finders/oracle_finder.hpp"

namespace tallqp::detail {

enum class OracleReply : std::uint8_t {
  satisfied,     // No row is violated, but for those that the last solve has judged.
  violated,      // A row that no solve has seen is violated.
  inconclusive,  // It only ever repeats known rows.
};

template <class T>
class Separation {
 public:
  Separation(OracleRows<T>& rows, Workers& workers, const Monitor<T>& monitor)
      : rows_(rows),
        n_(rows.cols()),
        watch_(workers.watch()),
        finder_(rows, monitor),
        interior_(rows, workers) {}

  bool named_the_worst() const { return finder_.named_the_worst(); }

  /// One call. True if it names a row that no solve has seen, and that x violates beyond rounding.
  bool ask(const Vector<T>& x) {
    watch_.poll();
    finder_.find(x, 0, 0, nullptr);
    largest_batch_ = std::max(largest_batch_, finder_.batch_size());
    return names_new_row_against(x);
  }

  /// Of the unit rows in the last batch.
  T worst_violation(const Vector<T>& x, const Buffer<T>& column_scale) const {
    T worst = 0;
    for (const auto& [i, slack] : named_) {
      const T length = scaled_norm(rows_.named(i), column_scale.data(), n_);
      worst = std::max(worst, interior_.excess(i, x) / length);
    }
    return worst;
  }

  /// Whether x satisfies every row, or lies as close to a point that does as it is to satisfying
  /// the rows judged. `ordinary` is a point of the solution's size.
  OracleReply examine(const Vector<T>& x, const Vector<T>& ordinary) {
    if (ask(x)) return OracleReply::violated;
    if (named_.empty() || finder_.named_the_worst()) return OracleReply::satisfied;
    // Each new row that is named may only touch x, and then has to be stepped inside of as well.
    for (Index count = -1; count < rows_.count_named();) {
      count = rows_.count_named();
      const std::optional<Vector<T>> inside = interior_.step_inside(x);
      if (!inside) break;
      if (ask(*inside) || names_new_row_against(x)) return OracleReply::violated;
      if (named_.empty()) return OracleReply::satisfied;
    }
    return examine_without_interior(x, ordinary);
  }

 private:
  /// An equality given as two rows holds only by luck. The oracle is believed if it shows that it
  /// puts the worst rows first; otherwise points a last bit away are tried, in hope of that luck.
  OracleReply examine_without_interior(const Vector<T>& x, const Vector<T>& ordinary) {
    constexpr int tries = 200;  // Each is a call of the oracle.
    const bool ranks = ranks_ ? *ranks_ : ranks_.emplace(shows_ranking(ordinary));
    if (ranks && ask(x)) return OracleReply::violated;
    if (ranks && !may_outrank_violations(x)) return OracleReply::satisfied;
    for (int attempt = 0; attempt < tries; ++attempt) {
      if (ask(attempt == 0 ? with_short_entries(x) : shaken(x, 2 * epsilon<T>))) {
        return OracleReply::violated;
      }
      if (named_.empty()) return OracleReply::satisfied;
    }
    return OracleReply::inconclusive;
  }

  /// Whether the last batch is full of rows whose rounding, in their large units, would be a real
  /// violation of the smallest known row.
  bool may_outrank_violations(const Vector<T>& x) const {
    if (named_.size() < largest_batch_) return false;
    const Vector<T> sizes = interior_.sizes_at(x);
    T least_size = infinity<T>;
    for (Index i = 0; i < rows_.count_named(); ++i) {
      const T size = exact_dot(rows_.named(i), n_, sizes.data()).size;
      if (size > 0) least_size = std::min(least_size, size);
    }
    return std::all_of(named_.begin(), named_.end(), [&](const NearRow<T>& near) {
      const Index i = near.row;
      return rows_.own_rounding() * exact_dot(rows_.named(i), n_, x.data()).size >
             cancellation<T> * least_size;
    });
  }

  /// Asks at points that violate several known rows. Each answer has to name the worst of them. An
  /// oracle that names one row must also prefer each of some two rows to the other, as no fixed
  /// order does.
  bool shows_ranking(const Vector<T>& x) {
    constexpr int least_tests = 12;  // Any other order fails each by about even odds.
    constexpr int most_tests = 60;   // Not every probe finds rows to compare.
    constexpr std::array<T, 4> shares = {4, 0.25, 0x1p-6, 0x1p-10};  // Of x: far probes, and near.
    std::set<std::pair<Index, Index>> preferences;
    bool has_no_order = false;
    for (int test = 0; test < most_tests; ++test) {
      const Vector<T> probe = shaken(x, shares[std::size_t(test) % shares.size()]);
      ask(probe);
      if (!names_worst(probe, false) && !names_worst(probe, true)) return false;
      has_no_order = has_no_order || finder_.batch_size() > 1;
      for (Index i = 0; i < rows_.count_named() && !has_no_order && !named_.empty(); ++i) {
        if (i == named_[0].row || !(interior_.excess(i, probe) > 0)) continue;
        preferences.emplace(named_[0].row, i);
        has_no_order = preferences.count({i, named_[0].row}) > 0;
      }
      if (has_no_order && test >= least_tests) return true;
    }
    return false;
  }

  bool names_new_row_against(const Vector<T>& x) const {
    return std::any_of(named_.begin(), named_.end(), [&](const NearRow<T>& near) {
      const Index i = near.row;
      const ExactSum<T> value = exact_dot(rows_.named(i), n_, x.data());
      return i >= rows_.rows() && !(value.minus(rows_.side(i)) <= rounding<T> * value.size);
    });
  }

  bool names_worst(const Vector<T>& probe, bool as_unit_rows) const {
    const auto amount = [&](Index i) {
      const T length = as_unit_rows ? Eigen::Map<const Vector<T>>(rows_.named(i), n_).norm() : T(1);
      return interior_.excess(i, probe) / length;
    };
    T worst_named = 0;
    for (const auto& [i, slack] : named_) worst_named = std::max(worst_named, amount(i));
    for (Index i = 0; i < rows_.count_named(); ++i) {
      if (amount(i) > (1 + std::sqrt(epsilon<T>)) * worst_named) return false;
    }
    return true;
  }

  /// x without its last few bits. With data of few digits, that is often the exact solution.
  Vector<T> with_short_entries(const Vector<T>& x) const {
    Vector<T> steps = interior_.sizes_at(x);
    for (T& step : steps) step = step > 0 ? nearest_power_of_two(step) * few_roundings<T> : 1;
    return (x.array() / steps.array()).round() * steps.array();
  }

  Vector<T> shaken(const Vector<T>& x, T share) {
    Vector<T> change = interior_.sizes_at(x);
    for (T& entry : change) entry *= share * T(random_.uniform());
    return x + change;
  }

  OracleRows<T>& rows_;
  Index n_;
  const Watch& watch_;
  OracleFinder<T> finder_;
  InteriorCheck<T> interior_;
  const Buffer<NearRow<T>>& named_ = finder_.found();  // Those that the last point may violate.
  Index largest_batch_ = 0;
  std::optional<bool> ranks_;
  Random random_;
};

}  // namespace tallqp::detail
