// Asks an oracle for rows, keeps the new ones, and finds out whether it has any against a claim.
//
// An oracle owes only one violated row. That may be a known one, violated by rounding, with others
// behind it. So its word for a point counts only once it names no row that the point might violate.
#pragma once

#include <algorithm>
#include <cstdint>
#include <functional>
#include <string_view>
#include <unordered_map>
#include <utility>

#include "tallqp/row_batch.hpp"
#include "tallqp/solver.hpp"

namespace tallqp::detail {

enum class Testimony : std::uint8_t {
  clears,      // No row is violated, but for those that the last solve has judged.
  objects,     // A row that no solve has seen is violated.
  is_evasive,  // It only ever repeats known rows.
};

template <class T>
class Interview {
 public:
  /// `after_round(new rows)` follows each call of the oracle, and may throw Halt.
  Interview(const RowOracle<T>& oracle, Index n, const Watch& watch,
            std::function<void(Index)> after_round)
      : oracle_(oracle), n_(n), watch_(watch), after_round_(std::move(after_round)) {}

  Index rows() const { return sides_.size(); }
  Index rounds() const { return rounds_; }
  const std::vector<Index>& origins() const { return origins_; }

  /// The rows kept, from `first` to `last`.
  MatrixView<T> G(Index first, Index last) const { return {row(first), last - first, n_, n_, 1}; }
  VectorView<T> h(Index first, Index last) const { return {sides_.data() + first, last - first}; }

  /// Says that a solve has seen all the rows so far.
  void mark_judged() { judged_ = rows(); }

  bool named_the_worst() const { return batch_.includes_worst; }

  /// One call. True if it names a row that no solve has seen, and that x violates beyond rounding.
  bool ask(const Vector<T>& x) {
    watch_.poll();
    batch_ = {};
    oracle_(x, batch_);
    ++rounds_;
    const auto count = static_cast<Index>(batch_.h.size());
    if (static_cast<Index>(batch_.G.size()) != count * n_) {
      refuse("the oracle gave ", batch_.G.size(), " entries for ", count, " rows of ", n_);
    }
    require_finite("the oracle's G", MatrixView<T>(batch_.G.data(), count, n_, n_, 1));
    require_side("the oracle's h", VectorView<T>(batch_.h), T(1));
    const Index before = rows();
    named_.clear();
    for (Index i = 0; i < count; ++i) {
      const Index place = keep(batch_.G.data() + i * n_, batch_.h[std::size_t(i)], returned_ + i);
      if (may_violate(place, x)) named_.push_back(place);
    }
    returned_ += count;
    after_round_(rows() - before);
    if (batch_.incomplete) throw Halt{Status::time_limit};
    return names_new_row_against(x);
  }

  /// Whether x satisfies every row, or lies as close to a point that does as it is to satisfying
  /// the rows judged.
  Testimony examine(const Vector<T>& x) {
    if (ask(x)) return Testimony::objects;
    if (named_.empty() || batch_.includes_worst) return Testimony::clears;
    // Each new row that is named may only touch x, and then has to be stepped inside of as well.
    for (Index known = -1; known < rows();) {
      known = rows();
      Vector<T> inside;
      const bool has_interior = step_inside(x, inside);
      if (ask(inside) || names_new_row_against(x)) return Testimony::objects;
      if (named_.empty()) return Testimony::clears;
      if (!has_interior) return examine_without_interior(inside);
    }
    return Testimony::is_evasive;
  }

 private:
  const T* row(Index i) const { return entries_.data() + i * n_; }

  /// The most by which the oracle's own arithmetic may differ from exact, as a share of the terms.
  T oracle_rounding() const { return T(n_ + 2) * epsilon<T>; }

  T excess(Index i, const Vector<T>& x) const { return exact_dot(row(i), n_, x.data()).minus(sides_[i]); }

  bool may_violate(Index i, const Vector<T>& x) const {
    const ExactSum<T> value = exact_dot(row(i), n_, x.data());
    return !(value.minus(sides_[i]) + oracle_rounding() * value.size <= 0);
  }

  /// Moves x by about its rounding, or its violations, to where the known rows hold in any
  /// arithmetic. Rows that leave no room for that are left as they are, and then it returns false.
  bool step_inside(const Vector<T>& x, Vector<T>& inside) const {
    // The step may have to be this many margins long, where rows meet at sharp angles.
    constexpr T sharpest = by_precision<T>(1e4, 10);
    Buffer<T> normals;
    Buffer<T> room;
    for (Index i = 0; i < rows(); ++i) {
      const ExactSum<T> value = exact_dot(row(i), n_, x.data());
      const T past = value.minus(sides_[i]);
      const T margin = 4 * oracle_rounding() * value.size + std::max(past, T(0));
      if (!(past > -sharpest * sharpest * margin)) continue;
      for (Index j = 0; j < n_; ++j) normals.push_back(row(i)[j] / margin);
      room.push_back(-past / margin - 1);
    }
    inside = x;
    if (room.empty()) return true;
    // The shortest step, with each variable in the unit that uses up some row's margin.
    const MatrixView<T> G = row_major_view(normals, n_);
    Buffer<T> units(n_, T(0));
    for (Index i = 0; i < room.size(); ++i) {
      units = units.array().max(normals.range(i * n_, (i + 1) * n_).abs());
    }
    units = (units.array() > 0).select(units.array().inverse(), T(0));
    for (Index i = 0; i < room.size(); ++i) normals.range(i * n_, (i + 1) * n_) *= units.array();
    Buffer<T> P(n_ * n_, T(0));
    for (Index j = 0; j < n_; ++j) P[j * n_ + j] = 1;
    const Buffer<T> q(n_, T(0));
    const Buffer<T> price(room.size(), square(sharpest));
    Problem<T> problem;
    problem.P = row_major_view(P, n_);
    problem.q = q.view();
    problem.G = G;
    problem.h = room.view();
    problem.quadratic_penalty = price.view();
    Options<T> options;
    options.tol = 1e-3;
    options.threads = 1;
    options.interrupted = [&] { return watch_.poll(), false; };
    const Result<T> step = solve(problem, options);
    watch_.poll();
    if (!step.x.allFinite()) return false;
    inside += (step.x.array() * units.array()).matrix();
    return step.violations.maxCoeff() < T(0.5);
  }

  /// An equality given as two rows holds only by luck. The oracle is believed if it shows that it
  /// puts the worst rows first; otherwise points a last bit away are tried, in hope of that luck.
  Testimony examine_without_interior(const Vector<T>& x) {
    constexpr int tests = 12;  // An oracle that goes by any other order fails each by even odds.
    constexpr int tries = 200;
    int passed = 0;
    for (int test = 0; test < 2 * tests && passed >= 0 && passed < tests && !ranks_; ++test) {
      const Vector<T> probe = shaken(x, std::sqrt(epsilon<T>));
      ask(probe);
      if (names_new_row_against(x)) return Testimony::objects;
      passed = std::max(-1, passed + score_ranking(probe, 2 * tests));
    }
    ranks_ = ranks_ || passed == tests;
    if (ranks_) return Testimony::clears;
    for (int attempt = 0; attempt < tries; ++attempt) {
      if (ask(shaken(x, 2 * epsilon<T>))) return Testimony::objects;
      if (named_.empty()) return Testimony::clears;
    }
    return Testimony::is_evasive;
  }

  bool names_new_row_against(const Vector<T>& x) const {
    return std::any_of(named_.begin(), named_.end(), [&](Index i) {
      const ExactSum<T> value = exact_dot(row(i), n_, x.data());
      return i >= judged_ && !(value.minus(sides_[i]) <= rounding<T> * value.size);
    });
  }

  /// Minus `forfeit` unless the last batch names the most violated known row, as it stands or as a
  /// unit row. Else 1, or 0 if the oracle had no choice.
  int score_ranking(const Vector<T>& probe, int forfeit) const {
    Index violated = 0;
    bool names_worst = false;
    for (const bool as_unit_row : {false, true}) {
      T worst = 0;
      T worst_named = 0;
      violated = 0;
      for (Index i = 0; i < rows(); ++i) {
        const T length = as_unit_row ? Eigen::Map<const Vector<T>>(row(i), n_).norm() : T(1);
        const T amount = excess(i, probe) / length;
        if (!(amount > 0)) continue;
        ++violated;
        worst = std::max(worst, amount);
        if (std::find(named_.begin(), named_.end(), i) != named_.end()) {
          worst_named = std::max(worst_named, amount);
        }
      }
      names_worst = names_worst || worst_named >= T(0.999) * worst;
    }
    const bool had_choice = violated > 1 || batch_.h.size() > 1;
    return !names_worst ? -forfeit : int{had_choice};
  }

  Vector<T> shaken(const Vector<T>& x, T share) {
    Vector<T> moved = x;
    for (T& entry : moved) entry += entry * share * T(random_.below(2001) - 1000) / 1000;
    return moved;
  }

  /// Returns the place of this row, or of the same one with a side as tight.
  Index keep(const T* entries, T side, Index origin) {
    const std::size_t key =
        std::hash<std::string_view>()({reinterpret_cast<const char*>(entries), bytes_of<T>(n_)});
    const auto [first, last] = known_.equal_range(key);
    const auto known = std::find_if(first, last, [&](const auto& entry) {
      return sides_[entry.second] <= side && std::equal(entries, entries + n_, row(entry.second));
    });
    if (known != last) return known->second;
    known_.emplace(key, rows());
    for (Index j = 0; j < n_; ++j) entries_.push_back(entries[j]);
    sides_.push_back(side);
    origins_.push_back(origin);
    return rows() - 1;
  }

  const RowOracle<T>& oracle_;
  Index n_;
  const Watch& watch_;
  std::function<void(Index)> after_round_;

  Buffer<T> entries_;
  Buffer<T> sides_;
  std::vector<Index> origins_;
  std::unordered_multimap<std::size_t, Index> known_;
  Index judged_ = 0;

  RowBatch<T> batch_;
  Buffer<Index> named_;  // The rows of the last batch that its point may violate.
  Index returned_ = 0;
  Index rounds_ = 0;
  bool ranks_ = false;
  Random random_;
};

}  // namespace tallqp::detail
