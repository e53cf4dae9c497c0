// For a method that stays feasible: keeps the rows near its point in the working set, and finds how
// far it may step before any row at all is violated. Points are scaled; `shift` loosens every side.
#pragma once

#include <algorithm>

#include "tallqp/finders/scan.hpp"
#include "tallqp/papers/path.hpp"
#include "tallqp/papers/rules.hpp"
#include "tallqp/rows/sample.hpp"
#include "tallqp/working_set/working_set.hpp"

namespace tallqp::detail {

template <class T>
class NearRows {
 public:
  NearRows(const Model<T>& model, Scanner<T>& scanner, WorkingSet<T>& set, Workers& workers)
      : model_(model),
        scanner_(scanner),
        scan_(scanner),
        set_(set),
        path_(scanner, model.column_scale, workers) {}

  /// Makes the working set the rows that `request` can reach, with the `extra` rows, and rebuilds
  /// it.
  void gather(const Buffer<T>& x, T shift, const Request<T>& request, const Buffer<Index>& extra) {
    const Watch::Phase phase(scanner_.watch(), &Profile::scans);
    const Index m = model_.m();
    if (request.least >= m || (request.threshold == infinity<T> && request.most >= m)) {
      set_.add_every_row();
      return;
    }
    model_.unscale(x, point_);
    if (scanner_.screen().sketched()) path_.move_to(x);  // The first time, this makes the one pass.
    T limit = request.threshold - shift;
    if (request.least > 0) limit = std::max(limit, slack_of_rank(x, request.least));
    if (request.most < m && request.most > request.least) {
      limit = std::min(limit, held_slack_of_rank(x, request.most));
    }
    // The scanner's norms are good to float's precision only.
    limit += T(model_.n() + 2) * float_slack * std::abs(limit) + epsilon<T>;
    if (scanner_.screen().sketched()) {
      path_.arrive(x, limit, found_);
    } else {
      scanner_.all_below(point_.data(), limit, nullptr, found_);
    }
    if (found_.size() > request.most) {
      std::nth_element(found_.begin(), found_.begin() + request.most, found_.end(), is_nearer<T>);
      found_.resize(request.most);
    }
    wanted_.clear(m);
    for (const NearRow<T>& found : found_) wanted_.insert(found.row);
    for (const Index row : extra) wanted_.insert(row);
    set_.retain([&](const auto& slot) {
      return wanted_.contains(slot.index) || slot.kinds[0] == set_.equality;
    });
    for (const NearRow<T>& found : found_) set_.add(found.row);
    for (const Index row : extra) set_.add(row);
    set_.rebuild();
  }

  /// The rule `tuned`. On a finely sampled surface the nearest rows are all neighbours and say
  /// nothing of the rest. So the working set keeps a `sample`, and gains the `blockers` of the last
  /// step and a thinned choice of the near rows. `slacks` are its own.
  void select_thinned(const Buffer<T>& x, const Buffer<T>& slacks, const Buffer<Index>& sample,
                      const Buffer<Index>& blockers) {
    const Index n = model_.n();
    found_.clear();
    slacks_ = slacks.range(set_.equalities(), set_.sides());
    if (!set_.holds_every_row() && !slacks_.empty()) {
      const T near =
          order_statistic(slacks_.data(), slacks_.size(), std::min(n, slacks_.size() - 1));
      found_ =
          scan_.find(model_.unscaled(x), near, RowSample<T>::usual_count(n) / 2, &set_.members());
      const Index kept = 3 * RowSample<T>::usual_count(n);  // The rest weigh little.
      if (set_.rows() > sample.size() + 2 * kept)
        drop_far_rows(
            slacks,
            order_statistic(slacks_.data(), slacks_.size(), std::min(kept, slacks_.size() - 1)),
            sample);
    }
    for (const NearRow<T>& found : found_) set_.add(found.row);
    for (const Index row : blockers) set_.add(row);
    set_.rebuild();
  }

  /// The step along (dx, dshift) at which a row outside the working set is met, or `limit` if none
  /// is. `blockers`, if given, gets a thinned choice of the rows that the step to `limit` would
  /// cross.
  T max_step(const Buffer<T>& x, T shift, const Buffer<T>& dx, T dshift, T limit,
             Buffer<Index>* blockers) {
    const Watch::Phase phase(scanner_.watch(), &Profile::scans);
    if (blockers) blockers->clear();
    if (set_.holds_every_row()) return limit;
    model_.unscale(x, point_);
    model_.unscale(dx, direction_);
    if (!blockers && scanner_.screen().sketched()) {
      return path_.max_step(x, shift, dx, dshift, limit, set_.members(),
                            [&](Index row) { return crossing(row, shift, dshift); });
    }
    // A few of the crossed rows cut the step short, so that few remain for the exact search.
    const Index quota = RowSample<T>::usual_count(model_.n());
    for (const bool exact : {false, true}) {
      trial_ = point_.array() + limit * direction_.array();
      const T threshold = -(shift + limit * dshift);
      if (exact) {
        scanner_.all_below(trial_.data(), threshold, &set_.members(), found_);
      } else {
        found_ = scan_.find(trial_.view(), threshold, quota, &set_.members());
      }
      if (found_.empty()) break;
      for (const NearRow<T>& found : found_) {
        limit = std::min(limit, crossing(found.row, shift, dshift));
        if (blockers && blockers->size() < 2 * quota) blockers->push_back(found.row);
      }
    }
    return limit;
  }

 private:
  /// A row leaves only once, so the working set cannot cycle.
  void drop_far_rows(const Buffer<T>& slacks, T far, const Buffer<Index>& sample) {
    if (!std::exchange(has_dropped_, true)) {
      wanted_.clear(model_.m());
      for (const Index row : sample) wanted_.insert(row);
    }
    set_.retain([&](const auto& slot) {
      const auto is_near = [&](Index side) { return side >= 0 && slacks[side] <= far; };
      if (wanted_.contains(slot.index) || is_near(slot.sides[0]) || is_near(slot.sides[1]))
        return true;
      wanted_.insert(slot.index);
      return false;
    });
  }

  /// An upper bound on the slack of that rank among all rows, from the working set's own rows.
  T held_slack_of_rank(const Buffer<T>& x, Index rank) {
    if (set_.rows() < rank) return infinity<T>;
    set_.multiply(x, values_);
    slacks_.clear();
    for (Index k = set_.first_row_slot(); k < set_.slots().size(); ++k) {
      T slack = infinity<T>;
      for (const Index j : set_.slots()[k].sides) {
        if (j >= 0) slack = std::min(slack, set_.limits()[j] - values_[j]);
      }
      slacks_.push_back(slack);
    }
    return order_statistic(slacks_.data(), slacks_.size(), rank - 1);
  }

  T slack_of_rank(const Buffer<T>& x, Index rank) {
    const T bound = held_slack_of_rank(x, rank);
    if (bound < infinity<T> || 2 * rank > model_.m() / 2) return bound;
    found_ = scan_.find(point_.view(), infinity<T>, 2 * rank, nullptr);
    if (found_.size() < rank) return infinity<T>;
    std::nth_element(found_.begin(), found_.begin() + rank - 1, found_.end(), is_nearer<T>);
    return found_[rank - 1].slack;
  }

  T crossing(Index index, T shift, T dshift) {
    const RowView<T> row = model_.row(index, room_);
    const T length = shift == 0 ? 0 : scaled_norm(row, model_.column_scale.data());
    const T value = dot_row(row, point_.data());
    const T rise = dot_row(row, direction_.data());
    const Limits<T> limits = row_limits(model_.problem, index);
    const auto step = [&](T slack, T fall) {
      fall -= dshift * length;
      return fall > 0 ? std::max(slack + shift * length, T(0)) / fall : infinity<T>;
    };
    return std::min(step(limits.upper - value, rise), step(value - limits.lower, -rise));
  }

  const Model<T>& model_;
  Scanner<T>& scanner_;
  Scan<T> scan_;
  WorkingSet<T>& set_;
  Path<T> path_;
  RowSet wanted_;
  bool has_dropped_ = false;
  Buffer<NearRow<T>> found_;
  Buffer<T> point_;
  Buffer<T> direction_;
  Buffer<T> trial_;
  RowRoom<T> room_;
  Buffer<T> values_;
  Buffer<T> slacks_;
};

}  // namespace tallqp::detail
