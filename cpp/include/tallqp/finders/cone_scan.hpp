// Finds the cones that a point violates or comes near to. Their slacks are those of unit cones.
#pragma once

#include "tallqp/finders/row_finder.hpp"
#include "tallqp/model/sampled_rows.hpp"
#include "tallqp/rows/cone_pass.hpp"
#include "tallqp/rows/scanner.hpp"

namespace tallqp::detail {

template <class T>
class ConeScan {
 public:
  ConeScan(const Model<T>& model, Workers& workers) : model_(model), workers_(workers) {}

  /// Estimated nanoseconds for a pass over all.
  double cost() const {
    double total = 0;
    for (const Cones<T>& cones : model_.problem.cones)
      total += cones.F.empty() ? 0 : double(count_of(cones)) * ConeSlacks<T>::cost_of(cones);
    return total;
  }

  bool has_passed() const { return !anchor_.empty(); }

  /// Measures every cone at x, which becomes the *anchor*.
  void pass(VectorView<T> x) {
    const Watch::Phase phase(workers_.watch(), &Profile::scans);
    learn_lengths();
    slacks_.resize(model_.cones());
    for (Index family = 0; family < model_.cone_ends.size(); ++family) {
      const Index before = model_.first_cone(family);
      pass_over_cones(model_.problem.cones[std::size_t(family)], x.data(), false, workers_,
                      [&](Index first, Index count, const T* slacks, int) {
                        RowRoom<T> room;
                        for (Index i = 0; i < count; ++i)
                          slacks_[before + first + i] =
                              unit_slack(family, before + first + i, slacks[i], room);
                      });
    }
    anchor_.assign(x.data(), x.size());
  }

  /// Lists, in order, the cones that are `known` and those whose slacks at the anchor are below
  /// `level`.
  void list_below(T level, const Buffer<Index>& known, Buffer<Index>& numbers) const {
    const float cut = Scanner<T>::float_above(level);
    numbers.clear();
    for (Index i = 0; i < slacks_.size(); ++i) {
      if (slacks_[i] < cut) numbers.push_back(i);
    }
    if (known.empty()) return;
    Buffer<Index> both(numbers.size() + known.size());
    both.resize(
        std::set_union(numbers.begin(), numbers.end(), known.begin(), known.end(), both.begin()) -
        both.begin());
    numbers.swap(both);
  }

  /// Roughly the slack at the anchor that so many cones are below.
  T level_of(Index count) const {
    constexpr Index enough = 32;  // Of them in the sample.
    Buffer<float> sample;
    for (const Index i : sample_rows(slacks_.size(), enough * divide_up(slacks_.size(), count)))
      sample.push_back(slacks_[i]);
    return order_statistic(sample.data(), sample.size(),
                           std::min(count * sample.size() / slacks_.size(), sample.size() - 1));
  }

  /// About the most by which a slack at x differs from that at the anchor.
  T drift(VectorView<T> x) const {
    return 2 *
           ((x.vector().array() - anchor_.array()) / model_.column_scale.array()).matrix().norm();
  }

  /// The cones among some, which are in order, whose slacks at x are below `threshold`.
  void search(const Buffer<Index>& numbers, VectorView<T> x, T threshold,
              Buffer<NearRow<T>>& found) {
    learn_lengths();
    found.clear();
    RowRoom<T> room;
    T slacks[chunk_rows];
    for (Index k = 0; k < numbers.size();) {
      const Cone<T> cone = model_.cone(numbers[k]);
      const Index before = model_.first_cone(cone.family);
      const Index end = model_.cone_ends[cone.family];
      ConeSlacks<T> values(*cone.given, x.data(), false);
      for (Index count = 0; k < numbers.size() && numbers[k] < end; k += count) {
        workers_.watch().poll_at(k);
        count = 1;
        while (count < chunk_rows && k + count < numbers.size() &&
               numbers[k + count] == numbers[k] + count && numbers[k] + count < end)
          ++count;
        values.measure(numbers[k] - before, count, slacks);
        for (Index i = 0; i < count; ++i) {
          const float slack = unit_slack(cone.family, numbers[k + i], slacks[i], room);
          if (slack < threshold) found.push_back({numbers[k + i], slack});
        }
      }
    }
  }

  /// The same among all, at the anchor.
  void search_anchor(T threshold, Buffer<NearRow<T>>& found) const {
    found.clear();
    for (Index i = 0; i < slacks_.size(); ++i) {
      if (slacks_[i] < threshold) found.push_back({i, slacks_[i]});
    }
  }

 private:
  /// Where a sample of a `Cones` has much the same length, that stands for all.
  void learn_lengths() {
    constexpr Index enough = 32;
    constexpr T even = 4;  // Lengths within this factor rank cones well enough.
    RowRoom<T> room;
    for (Index family = common_inverses_.size(); family < model_.cone_ends.size(); ++family) {
      T least = infinity<T>;
      T most = 0;
      const Index before = model_.first_cone(family);
      for (const Index place : sample_rows(model_.cone_ends[family] - before, enough)) {
        const T length = length_of(model_.cone(before + place), model_.column_scale, room);
        least = std::min(least, length);
        most = std::max(most, length);
      }
      common_inverses_.push_back(most > 0 && most < even * least ? 1 / most : 0);
      if (common_inverses_.back() == 0 && inverses_.empty()) inverses_.assign(model_.cones(), T(0));
    }
  }

  float unit_slack(Index family, Index number, T slack, RowRoom<T>& room) {
    T inverse = common_inverses_[family];
    if (inverse == 0) {
      if (inverses_[number] == 0) {
        const T length = length_of(model_.cone(number), model_.column_scale, room);
        inverses_[number] = length > 0 ? 1 / length : 1;
      }
      inverse = inverses_[number];
    }
    slack *= inverse;
    // One that is not finite is to join, and be refused then.
    return slack > -huge_float ? float(std::min(slack, T(huge_float))) : -huge_float;
  }

  const Model<T>& model_;
  Workers& workers_;
  Buffer<T> common_inverses_;  // Of the lengths, for each `Cones`; zero if they are uneven.
  Buffer<T> inverses_;         // For each cone of those; zero until it is known.
  Buffer<T> anchor_;
  Buffer<float> slacks_;
};

}  // namespace tallqp::detail
