// The entries of a working set's rows, and the products with them. Rows are pointed to, not copied,
// wherever the source allows. Those of a sparse model are lists of their entries and nothing else.
#pragma once

#include <algorithm>
#include <optional>

#include "tallqp/linalg/compressed_rows.hpp"
#include "tallqp/linalg/weighted_gram.hpp"
#include "tallqp/rows/row_set.hpp"
#include "tallqp/sources/row_source.hpp"

namespace tallqp::detail {

template <class T>
class HeldRows {
 public:
  HeldRows(Index n, bool is_dense, Workers& workers)
      : n_(n), is_dense_(is_dense), workers_(workers) {
    if (!is_dense) compressed_.emplace(n);
  }

  Index size() const { return rows_.size(); }
  RowView<T> operator[](Index place) const {
    return is_dense_ ? RowView<T>{rows_[place], n_} : listed()[place];
  }

  /// Of a sparse model.
  const CompressedRows<T>& listed() const {
    return *compressed_;  // NOLINT(bugprone-unchecked-optional-access)
  }

  /// A dense model's row outlives this.
  RowView<T> push_back(RowView<T> row) {
    if (is_dense_) return append(row.values, nullptr);
    rows_.push_back(nullptr);
    copies_.push_back(nullptr);
    if (compressed_) compressed_->push_back(row);
    return (*this)[size() - 1];
  }

  RowView<T> push_back(const RowSource<T>& source, Index row) {
    if (!is_dense_) return push_back(source.entries(row, room_));
    if (const T* entries = source.in_place(row, 1).data) return append(entries, nullptr);
    T* copy = spare_row();
    return append(source.row(row, copy), copy);
  }

  void push_back_copy(RowView<T> row) {
    if (!is_dense_) return void(push_back(row));
    T* copy = spare_row();
    row.copy_to(copy, n_);
    append(copy, copy);
  }

  /// Turns a cone's rows to its axes, until `restore`. Listed rows have room for that.
  void turn(Index first, Index size, const Reflection<T>* axes) {
    if (compressed_) {
      if (unturned_.empty()) unturned_ = compressed_->values();
      return for_each_reflection(
          size, [&](Index a, Index b) { compressed_->reflect(first + a, first + b, axes[b]); });
    }
    for (Index j = 0; j < size; ++j) substitute(first + j, rows_[first + j]);
    const Substitute* turned = substitutes_.end() - size;
    vectorised(bytes_of<T>(n_), [&, n = n_](auto) TALLQP_KERNEL {
      for_each_reflection(size, [&](Index a, Index b) TALLQP_KERNEL {
        T* __restrict one = turned[a].copy;
        T* __restrict other = turned[b].copy;
        const Reflection<T> reflection = axes[b];
        for (Index k = 0; k < n; ++k) reflection.apply(one[k], other[k]);
      });
    });
  }

  /// Puts a copy of another row in a place, until `restore`. A listed row keeps its columns.
  void substitute(Index place, const T* row) {
    T* copy = spare_row();
    substitutes_.push_back({place, rows_[place], copy});
    if (compressed_) {
      (*compressed_)[place].for_each([&](Index j, T entry) { copy[j] = entry; });
      return compressed_->overwrite(place, row);
    }
    std::copy_n(row, n_, copy);
    rows_[place] = copy;
  }

  void restore() {
    if (compressed_ && !unturned_.empty()) compressed_->values().swap(unturned_);
    unturned_.clear();
    for (; !substitutes_.empty(); substitutes_.pop_back()) {
      const auto [place, original, copy] = substitutes_.back();
      compressed_ ? compressed_->overwrite(place, copy) : void(rows_[place] = original);
      spare_.push_back(copy);
    }
  }

  /// `kept` lists places in ascending order.
  void retain(const Buffer<Index>& kept) {
    Index count = 0;
    for (Index place = 0; place < size(); ++place) {
      if (count < kept.size() && kept[count] == place) {
        rows_[count] = rows_[place];
        copies_[count++] = copies_[place];
      } else if (copies_[place] != nullptr) {
        spare_.push_back(copies_[place]);
      }
    }
    rows_.resize(count);
    copies_.resize(count);
    if (compressed_) compressed_->retain(kept);
  }

  /// From now on works with copies of the nonzero entries, for as long as those are few.
  void compress() {
    if (!is_dense_ || n_ < 3 * sparse_gain) return;  // No row but a bound would count as sparse.
    compressed_.emplace(n_);
    for (const T* row : rows_) compress(row);
  }

  void multiply(const T* x, T* out) const {
    if (compressed_) return compressed_->multiply(x, out);
    workers_.split(size(), product_cost(size()), [&](Index first, Index last, int) {
      const SubnormalsAsZero mode;
      dot_rows(rows_.data() + first, last - first, n_, x, out + first);
    });
  }

  /// out += Σ weights[i]·rows[i].
  void add_weighted(const T* weights, Buffer<T>& out) const {
    if (compressed_) {
      sums_.resize(2 * n_);
      return compressed_->add_rows(weights, out.data(), sums_.data());
    }
    select_nonzero(weights, selected_);
    const Index count = selected_.rows.size();
    const int lanes = workers_.lanes_for(product_cost(count));
    constexpr Index entries_between_polls = 20'000'000;  // Some milliseconds.
    const Index parts = lanes * (1 + count * n_ / entries_between_polls);
    const Index stride = round_up(3 * n_, cache_line / 2);  // Threads must not share a line.
    sums_.assign(parts * stride, T(0));
    workers_.run(parts, lanes, [&](Index part, int) {
      const Index first = count * part / parts;
      const SubnormalsAsZero mode;
      T* sum = sums_.data() + part * stride;
      add_many_rows(selected_.rows.data() + first, count * (part + 1) / parts - first, n_,
                    selected_.factors.data() + first, sum, sum + n_);
    });
    for (Index part = 0; part < parts; ++part) {
      out.array() += sums_.range(part * stride, part * stride + n_);
    }
  }

  /// matrix += Σ (factors[i]·rows[i]∘column_scale)(the same)'.
  template <class Stored>
  void add_gram(const T* factors, const T* column_scale, WeightedGram<Stored>& gram,
                Symmetric<Stored>& matrix) const {
    if (compressed_) return compressed_->add_gram(factors, column_scale, matrix, workers_.watch());
    select_nonzero(factors, selected_);
    gram.add(selected_, column_scale, matrix, workers_);
  }

  void select_nonzero(const T* factors, WeightedRows<T>& selected) const {
    selected.rows.resize(size());
    selected.factors.resize(size());
    Index count = 0;
    for (Index r = 0; r < size(); ++r) {
      selected.rows[count] = rows_[r];
      selected.factors[count] = factors[r];
      count += factors[r] != 0;
    }
    selected.rows.resize(count);
    selected.factors.resize(count);
  }

 private:
  struct Substitute {
    Index place;
    const T* original;
    T* copy;
  };

  /// A listed entry costs about as much as this many of a full row.
  static constexpr Index sparse_gain = 8;

  RowView<T> append(const T* row, T* copy) {
    rows_.push_back(row);
    copies_.push_back(copy);
    compress(row);
    return {row, n_};
  }

  void compress(const T* row) {
    constexpr Index forgiven_rows = 2;  // Full ones, such as an equality that comes first.
    if (!compressed_) return;
    compressed_->push_back(row);
    if (compressed_->entries() > n_ * (forgiven_rows + compressed_->size() / sparse_gain + 1))
      compressed_.reset();
  }

  double product_cost(Index count) const { return timing::cached_entry * double(count * n_); }

  T* spare_row() {
    if (spare_.empty()) {
      constexpr Index most_rows = 4096;  // Blocks double up to this, so little room is wasted.
      const Index count = is_dense_ ? std::clamp(size(), chunk_rows, most_rows) : 1;
      Buffer<T>& block = storage_.emplace_back();
      block.resize(count * n_);
      for (Index r = count - 1; r >= 0; --r) spare_.push_back(block.data() + r * n_);
    }
    T* row = spare_.back();
    spare_.pop_back();
    return row;
  }

  Index n_;
  bool is_dense_;
  Workers& workers_;
  RowRoom<T> room_;
  Buffer<const T*> rows_;
  Buffer<T*> copies_;  // Null for a row that is read in place.
  ArenaVector<Buffer<T>> storage_;
  Buffer<T*> spare_;
  Buffer<Substitute> substitutes_;
  std::optional<CompressedRows<T>> compressed_;
  Buffer<T> unturned_;  // The listed values, while cones are turned.
  mutable Buffer<T> sums_;
  mutable WeightedRows<T> selected_;
};

}  // namespace tallqp::detail
