// M = LDL' for a sparse quasi-definite matrix: left-looking, by supernodes, and without pivoting.
#pragma once

#include <cmath>

#include "tallqp/sparse/block_kernels.hpp"
#include "tallqp/sparse/supernodes.hpp"
#include "tallqp/support/subnormals.hpp"

namespace tallqp::detail {

/// Its entries are `Stored`: plain numbers, or twofold ones.
template <class Stored>
class SparseLdl {
  using T = typename Precision<Stored>::Plain;
  using Block = Supernodes::Block;
  static constexpr bool is_plain = std::is_same_v<T, Stored>;

 public:
  /// The structure outlives this.
  explicit SparseLdl(const Supernodes& structure) : structure_(structure) {}

  /// Each pivot grows by what rounding may have taken from it, so a singular matrix has a factor
  /// too, and refinement takes that change out again. False if a pivot is not finite.
  bool factor(const SparseSymmetric<T>& matrix, const Watch& watch) {
    const Watch::Phase phase(watch, &Profile::factorisation);
    const Index n = matrix.diagonal.size();
    const Buffer<Block>& blocks = structure_.blocks;
    if (!is_plain && values_.empty()) FactorRoom().require(n, 2 * double(structure_.values));
    values_.clear();
    values_.resize(structure_.values + overrun);
    std::fill_n(values_.end() - overrun, overrun, T(0));
    for (Buffer<Stored>* vector : {&pivots_, &inverses_, &x_, &gathered_}) vector->resize(n);
    for (Buffer<Node>* vector : {&local_, &places_}) vector->resize(n);
    left_.resize(square(Index{Supernodes::widest}));
    failed_ = -1;
    for (Index k = 0; k < blocks.size(); watch.poll()) {
      const SubnormalsAsZero mode;
      vectorised(is_plain ? widest_run : 0, [&](auto bytes) TALLQP_KERNEL {
        for (double time = 0; k < blocks.size() && time < timing::long_task; ++k) {
          load(matrix, blocks[k]);
          time += eliminate<bytes.value>(matrix, k);
        }
      });
    }
    return std::all_of(pivots_.begin(), pivots_.end(),
                       [](Stored pivot) { return std::isfinite(T(pivot)); });
  }

  /// The first node whose pivot had the wrong sign, or -1.
  Index failed_node() const { return failed_; }
  T least_pivot() const {
    T least = infinity<T>;
    for (const Stored& pivot : pivots_) least = T(pivot) > 0 ? std::min(least, T(pivot)) : least;
    return least;
  }

  /// Overwrites b with M⁻¹b.
  template <class Scalar>
  void solve(Scalar* b) {
    for (Index k = 0; k < x_.size(); ++k) x_[k] = T(b[structure_.order[k]]);
    forward();
    backward();
    for (Index k = 0; k < x_.size(); ++k) b[structure_.order[k]] = T(x_[k]);
  }

  /// For random signs b, the result has covariance M⁻¹ if M is definite, and else a larger one.
  template <class Scalar>
  void solve_upper(Scalar* b) {
    for (Index k = 0; k < x_.size(); ++k)
      x_[k] = T(b[structure_.order[k]]) * std::sqrt(std::max(T(inverses_[k]), T(0)));
    backward();
    for (Index k = 0; k < x_.size(); ++k) b[structure_.order[k]] = T(x_[k]);
  }

 private:
  static constexpr Index overrun = 16;  // The longest pack.
  static constexpr std::size_t widest_run = 128;

  /// Smaller blocks are quicker without packs.
  static bool is_small(const Block& block) {
    constexpr Node least_height = 12;
    return !is_plain || block.width < 3 || block.height < least_height;
  }

  TALLQP_KERNEL void load(const SparseSymmetric<T>& matrix, const Block& block) {
    const Node* rows = structure_.rows.items.data() + block.rows;
    for (Node i = 0; i < block.height; ++i) local_[rows[i]] = i;
    Stored* column = values_.data() + block.values;
    std::fill_n(column, Index{block.width} * block.height, T(0));
    for (Node c = 0; c < block.width; ++c, column += block.height) {
      const T diagonal = matrix.diagonal[structure_.order[block.first + c]];
      column[c] = diagonal;
      terms_[std::size_t(c)] = std::abs(diagonal);
      for (const auto [row, item] : structure_.entries[block.first + c])
        column[local_[row]] = matrix.values[item];
    }
  }

  /// Returns an estimate of the time taken.
  template <int Bytes>
  TALLQP_KERNEL double eliminate(const SparseSymmetric<T>& matrix, Index k) {
    const Block& block = structure_.blocks[k];
    const Lists<Supernodes::Update>::List updates = structure_.updates[k];
    Index terms = 0;
    // The block's own columns follow the earlier blocks as sources, a few at a time.
    const Supernodes::Update* next = updates.begin();
    for (Node done = 0; done < block.width;) {
      const bool is_own = next == updates.end();
      const Supernodes::Update update =
          is_own ? Supernodes::Update{Node(k), done, std::min(done + Node(tile_rows), block.width)}
                 : *next++;
      const Block& source = structure_.blocks[update.source];
      const Index depth = is_own ? done : source.width;
      terms += depth * (source.height - update.first) * (update.last - update.first);
      if (depth > 0) subtract<Bytes>(source, depth, update, block);
      if (!is_own) continue;
      for (; done < update.last; ++done) finish_column(matrix, block, update.first, done);
    }
    return timing::supernode +
           double(terms) * (is_plain ? timing::supernodal_term : timing::twofold_term);
  }

  template <int Bytes>
  TALLQP_KERNEL void subtract(const Block& source, Index depth, Supernodes::Update update,
                              const Block& target) {
    const Node* rows = structure_.rows.items.data() + source.rows + update.first;
    const Stored* from = values_.data() + source.values + update.first;
    const Stored* pivots = pivots_.data() + source.first;
    Stored* to = values_.data() + target.values;
    const Index count = source.height - update.first;
    const Index columns = update.last - update.first;
    Node* places = places_.data();
    for (Index i = 0; i < count; ++i) places[i] = local_[rows[i]];
    if (depth == 1 || count < tile_rows) {
      for (Index k = 0; k < depth; ++k, from += source.height) {
        for (Index c = 0; c < columns; ++c) {
          const Stored left = from[c] * pivots[k];
          terms_[std::size_t(places[c])] += std::abs(T(left) * T(from[c]));
          Stored* column = to + Index{places[c]} * target.height;
          for (Index i = c; i < count; ++i) column[places[i]] -= left * from[i];
        }
      }
      return;
    }
    for (Index c = 0; c < columns; c += tile_rows) {
      Stored* left = left_.data() + c * depth;
      T terms[tile_rows] = {};
      for (Index k = 0; k < depth; ++k) {
        Stored entries[tile_rows];
        std::copy_n(from + k * source.height + c, tile_rows, entries);
        const Stored pivot = pivots[k];
        for (int r = 0; r < tile_rows; ++r) {
          left[k * tile_rows + r] = entries[r] * pivot;
          terms[r] += std::abs(T(entries[r]) * T(pivot) * T(entries[r]));
        }
      }
      for (Index r = 0; r < std::min(tile_rows, columns - c); ++r)
        terms_[std::size_t(places[c + r])] += terms[r];
    }
    update_block<Bytes>(BlockUpdate<Stored>{from, source.height, depth, count, columns,
                                            left_.data(), places, to, target.height,
                                            gathered_.data()});
  }

  /// Column c has all updates but those from the columns [first, c) of its block.
  TALLQP_KERNEL void finish_column(const SparseSymmetric<T>& matrix, const Block& block,
                                   Index first, Index c) {
    Stored* __restrict column = values_.data() + block.values + c * block.height;
    T terms = terms_[std::size_t(c)];
    for (Index k = first; k < c; ++k) {
      const Stored* __restrict from = values_.data() + block.values + k * block.height;
      const Stored left = from[c] * pivots_[block.first + k];
      terms += std::abs(T(left) * T(from[c]));
      for (Index i = c; i < block.height; ++i) column[i] -= left * from[i];
    }
    const Node node = structure_.order[block.first + c];
    const T sign = node < matrix.positives ? 1 : -1;
    constexpr T roundings = 4;  // Of a pivot's terms; a sum seldom loses more.
    const T noise = roundings * Precision<Stored>::unit * terms + std::numeric_limits<T>::min();
    Stored pivot = column[c];
    if (sign * T(pivot) <= 0) {
      if (failed_ < 0) failed_ = node;
      pivot = -pivot;
    }
    pivot += sign * noise;
    const Stored inverse = Precision<Stored>::inverse(pivot);
    pivots_[block.first + c] = pivot;
    inverses_[block.first + c] = inverse;
    for (Index i = c + 1; i < block.height; ++i) column[i] = column[i] * inverse;
  }

  /// x = D⁻¹L⁻¹x.
  void forward() {
    const SubnormalsAsZero mode;
    vectorised(
        0, [&, x = x_.data(), own = gathered_.data()]([[maybe_unused]] auto bytes) TALLQP_KERNEL {
          for (const Block& block : structure_.blocks) {
            const Node* rows = structure_.rows.items.data() + block.rows;
            const Stored* column = values_.data() + block.values;
            if (is_small(block)) {
              for (Index c = 0; c < block.width; ++c, column += block.height) {
                const Stored solved = x[block.first + c];
                for (Index i = c + 1; i < block.height; ++i) x[rows[i]] -= column[i] * solved;
              }
            } else if constexpr (is_plain) {
              for (Index i = 0; i < block.height; ++i) own[i] = x[rows[i]];
              forward_block<bytes.value>(column, block.width, block.height, own);
              for (Index i = 0; i < block.height; ++i) x[rows[i]] = own[i];
            }
          }
          for (Index k = 0; k < x_.size(); ++k) x[k] = x[k] * inverses_[k];
        });
  }

  /// x = L'⁻¹x.
  void backward() {
    const SubnormalsAsZero mode;
    vectorised(
        0, [&, x = x_.data(), own = gathered_.data()]([[maybe_unused]] auto bytes) TALLQP_KERNEL {
          for (Index k = structure_.blocks.size() - 1; k >= 0; --k) {
            const Block& block = structure_.blocks[k];
            const Node* rows = structure_.rows.items.data() + block.rows;
            const Stored* values = values_.data() + block.values;
            if (is_small(block)) {
              for (Index c = block.width - 1; c >= 0; --c) {
                Stored entry = x[block.first + c];
                for (Index i = block.height - 1; i > c; --i)
                  entry -= values[c * block.height + i] * x[rows[i]];
                x[block.first + c] = entry;
              }
            } else if constexpr (is_plain) {
              for (Index i = 0; i < block.height; ++i) own[i] = x[rows[i]];
              backward_block<bytes.value>(values, block.width, block.height, own);
              std::copy_n(own, block.width, x + block.first);
            }
          }
        });
  }

  const Supernodes& structure_;
  Buffer<Stored> values_;  // L, below its unit diagonal.
  Buffer<Stored> pivots_;
  Buffer<Stored> inverses_;
  Index failed_ = -1;

  // For the block in hand.
  Buffer<Node> local_;   // Each row's place in it.
  Buffer<Node> places_;  // The same for the rows of an update.
  Buffer<Stored> left_;
  std::array<T, Supernodes::widest> terms_{};  // The magnitudes that went into each pivot.

  Buffer<Stored> x_;
  Buffer<Stored> gathered_;
};

}  // namespace tallqp::detail
