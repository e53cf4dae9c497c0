// The rows that an oracle has named, each kept once, and where a point stands among them.
#pragma once

#include <algorithm>
#include <optional>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "tallqp/solver.hpp"

namespace tallqp::detail {

template <class T>
class KnownRows {
 public:
  explicit KnownRows(Index n) : n_(n) {}

  Index rows() const { return sides_.size(); }
  T side(Index i) const { return sides_[i]; }
  const std::vector<Index>& origins() const { return origins_; }

  MatrixView<T> matrix(Index first, Index last) const {
    return {row(first), last - first, n_, n_, 1};
  }
  VectorView<T> sides(Index first, Index last) const {
    return {sides_.data() + first, last - first};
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

  const T* row(Index i) const { return entries_.data() + i * n_; }

  /// The most by which the oracle's own arithmetic may differ from exact, as a share of the terms.
  T oracle_rounding() const { return T(n_ + 2) * epsilon<T>; }

  T excess(Index i, const Vector<T>& x) const {
    return exact_dot(row(i), n_, x.data()).minus(sides_[i]);
  }

  bool may_violate(Index i, const Vector<T>& x) const {
    const ExactSum<T> value = exact_dot(row(i), n_, x.data());
    return !(value.minus(sides_[i]) + oracle_rounding() * value.size <= 0);
  }

  /// |x|, where an entry that is all but zero takes the least size at which it would count in a
  /// row.
  Vector<T> sizes_at(const Vector<T>& x) const {
    Vector<T> counting = Vector<T>::Constant(n_, infinity<T>);
    for (Index i = 0; i < rows(); ++i) {
      const T terms = exact_dot(row(i), n_, x.data()).size + std::abs(sides_[i]);
      if (sides_[i] == 0) continue;
      counting = counting.cwiseMin(
          terms * Eigen::Map<const Vector<T>>(row(i), n_).cwiseAbs().cwiseInverse());
    }
    return counting.array().isFinite().select(counting.cwiseMax(x.cwiseAbs()), x.cwiseAbs());
  }

  /// The point nearest to x at which the known rows hold in any arithmetic. It is about as far away
  /// as their rounding, or their violations, and so close that no slack changes to speak of. Empty
  /// if there is none.
  std::optional<Vector<T>> step_inside(const Vector<T>& x, const Watch& watch) const {
    // Rounding in a row with a large level may take more than the first share of another's slack.
    const std::optional<Vector<T>> inside = step_inside(x, by_precision<T>(1e-8, 1e-4), watch);
    return inside ? inside : step_inside(x, by_precision<T>(1e-4, 1e-2), watch);
  }

 private:
  std::optional<Vector<T>> step_inside(const Vector<T>& x, T share_of_slack,
                                       const Watch& watch) const {
    // In margins: how far any row may move, and how far those that x touches may, where they meet
    // at sharp angles.
    constexpr T usual_reach = by_precision<T>(300, 10);
    constexpr T sharp_reach = by_precision<T>(1e4, 100);
    const Vector<T> sizes = sizes_at(x);
    OwnedProblem<T> step;
    step.q.assign(n_, T(0));
    for (Index i = 0; i < rows(); ++i) {
      const T past = excess(i, x);
      const T margin =
          2 * oracle_rounding() * exact_dot(row(i), n_, sizes.data()).size + std::max(past, T(0));
      if (!(margin > 0 && past > -infinity<T>)) continue;
      const T room = -past / margin - 1;
      const bool touches = room < usual_reach;
      const T reach = touches ? sharp_reach : std::max(usual_reach, share_of_slack * room);
      step.push_row({-reach, std::min(room, reach)});
      for (Index j = 0; j < n_; ++j) {
        step.G.push_back(row(i)[j] / margin);
        if (room < 0) step.q[j] -= step.G.back();
      }
    }
    if (step.G.empty()) return x;
    step.problem.q = step.q.view();
    step.problem.G = row_major_view(step.G, n_);
    step.bind_rows();
    Options<T> options;
    options.threads = 1;
    options.interrupted = [&watch] {
      watch.poll();
      return false;
    };
    const Result<T> result = solve(step.problem, options);
    watch.poll();
    if (result.status != Status::optimal) return std::nullopt;
    return x + result.x;
  }

  Index n_;
  Buffer<T> entries_;
  Buffer<T> sides_;
  std::vector<Index> origins_;
  std::unordered_multimap<std::size_t, Index> known_;
};

}  // namespace tallqp::detail
