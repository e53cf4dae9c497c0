// The finder for sparse rows. Each holds only a few variables, so every column gets its own worst
// rows.
#pragma once

#include "tallqp/finders/row_finder.hpp"
#include "tallqp/model/model.hpp"
#include "tallqp/model/sampled_rows.hpp"
#include "tallqp/rows/scanner.hpp"
#include "tallqp/support/random.hpp"

namespace tallqp::detail {

/// It finds none only if there is none.
template <class T>
class ColumnScan final : public RowFinder<T> {
 public:
  ColumnScan(const Model<T>& model, Scanner<T>& scanner, const Watch& watch)
      : model_(model), scanner_(scanner), watch_(watch) {}

  const Buffer<NearRow<T>>& find(VectorView<T> x, T threshold, Index quota,
                                 const RowSet* skip) override {
    const Watch::Phase phase(watch_, &Profile::scans);
    Buffer<NearRow<T>>& found = this->found_;
    scanner_.summarise(x.data(), threshold, skip);
    const bool fills_quota = threshold == infinity<T>;
    if (scanner_.screen().at_anchor()) {
      list_suspects();
      thin_out(quota, fills_quota);
      scanner_.confirm(found);
      if (!found.empty()) return found;
    }
    scanner_.evaluate_suspects(found);
    thin_out(quota, fills_quota);
    return found;
  }

 private:
  struct Held {
    T key;
    Index place;
  };

  /// With their bounds, which at the anchor are their slacks to float's precision.
  void list_suspects() {
    Buffer<NearRow<T>>& found = this->found_;
    found.resize(scanner_.suspects());
    typename Scanner<T>::Bounds bounds;
    for (Index chunk = 0, count = 0; chunk < scanner_.summaries().size(); ++chunk) {
      const std::uint64_t suspects = scanner_.summaries()[chunk].suspects;
      if (suspects != 0) scanner_.examine(chunk, bounds);
      for (const Index i : Bits{suspects})
        found[count++] = {chunk * chunk_rows + i, bounds[std::size_t(i)]};
    }
  }

  /// Keeps the rows that are among the worst of some column. One row may be so for all of its
  /// columns, and then says what its neighbours do. If it `fills_quota`, it counts for one column
  /// only.
  void thin_out(Index quota, bool fills_quota) {
    // Longer rows are the worst of so many columns that too few would join.
    constexpr Index short_row = 12;
    Buffer<NearRow<T>>& found = this->found_;
    if (found.empty()) return;
    each_ =
        divide_up(quota, model_.n()) *
        (fills_quota ? 1 : 1 + std::min(typical_length() / short_row, found.size() / model_.n()));
    held_.assign(model_.n() * each_, {infinity<T>, -1});
    for (Index k = 0; k < found.size(); ++k) {
      watch_.poll_at(k, model_.row_length());
      const Held row{key_of(found[k].slack), k};
      Index mildest = -1;
      model_.row(found[k].row, room_).for_each([&](Index j, T entry) {
        if (entry == 0) return;
        if (mildest < 0 || held_[j * each_].key > held_[mildest * each_].key) mildest = j;
        if (!fills_quota) offer(j, row);
      });
      if (fills_quota || mildest < 0) offer(std::max<Index>(mildest, 0), row);
    }
    is_kept_.assign(found.size(), false);
    for (const Held& held : held_) {
      if (held.place >= 0) is_kept_[held.place] = true;
    }
    Index count = 0;
    for (Index k = 0; k < found.size(); ++k) {
      if (is_kept_[k]) found[count++] = found[k];
    }
    found.resize(count);
  }

  /// Of the rows found. It is the median of a few, which one long row cannot sway.
  Index typical_length() {
    constexpr Index enough = 9;
    Buffer<Index> lengths = sample_rows(this->found_.size(), enough);
    for (Index& k : lengths) k = model_.row(this->found_[k].row, room_).nonzeros();
    return order_statistic(lengths.data(), lengths.size(), lengths.size() / 2);
  }

  /// Ties are broken at random, or each column would take the rows that come first.
  T key_of(T slack) {
    constexpr T tiny = 1e-10;  // Beside the typical slack, which is 1.
    const T key = slack + T(random_.uniform()) * (T(float_slack) * std::abs(slack) + tiny);
    return std::isfinite(key) ? key : -std::numeric_limits<T>::max();
  }

  /// A column's rows are in order, the least bad first.
  void offer(Index column, Held row) {
    Held* own = held_.data() + column * each_;
    if (!(row.key < own[0].key)) return;
    Index k = 0;
    for (; k + 1 < each_ && row.key < own[k + 1].key; ++k) own[k] = own[k + 1];
    own[k] = row;
  }

  const Model<T>& model_;
  Scanner<T>& scanner_;
  const Watch& watch_;
  Index each_ = 1;
  Buffer<Held> held_;
  Buffer<bool> is_kept_;
  RowRoom<T> room_;
  Random random_;
};

}  // namespace tallqp::detail
