// All constraints of a small QP, in the variables w = L'x in which P = LL' is the identity. Each is
// a row with two limits. First come the variables themselves, then the rows of G, then those of A.
#pragma once

#include <algorithm>
#include <cstdint>

#include "tallqp/linalg/tiled_matrix.hpp"
#include "tallqp/model/model.hpp"

namespace tallqp::detail {

template <class T>
class WhitenedConstraints {
 public:
  /// A row's number has to fit in the last digits of its violation.
  static constexpr Index most_rows = 8192;

  static Index rows_of(const Model<T>& model) {
    return round_up(model.n(), strip_length) + round_up(model.m() + model.p(), strip_length);
  }

  /// False if P is not clearly positive definite.
  bool factor(const Model<T>& model) {
    model_ = &model;
    n_ = model.n();
    first_row_ = round_up(n_, strip_length);
    rows_ = rows_of(model);
    storage_.resize((rows_ + first_row_) * (n_ + 4));
    whitened_ = {storage_.data(), n_};
    factor_ = {whitened_.tile(rows_), n_};
    lower_ = factor_.tile(first_row_);
    upper_ = lower_ + rows_;
    weights_ = upper_ + rows_;
    open_weights_ = weights_ + rows_;
    inverse_pivots_ = open_weights_ + rows_;
    G_ = model.source().read(0, model.m(), copy_of_g_);
    return vectorised(bytes_of<T>(strip_length), [&](auto width) TALLQP_KERNEL {
      if (!factor_hessian<width.value>()) return false;
      whiten_rows<width.value>();
      return true;
    });
  }

  /// Reads the limits anew, and opens every row.
  void follow() {
    const Problem<T>& problem = model_->problem;
    const auto load = [](VectorView<T> sides, T absent, T* first, T* last) {
      std::fill(std::copy_n(sides.data(), sides.size(), first), last, absent);
    };
    const Index first_equality = first_row_ + model_->m();
    first_priced_ = problem.lb.empty() && problem.ub.empty() ? first_row_ : 0;
    if (first_priced_ == 0) {
      load(problem.lb, -infinity<T>, lower_, lower_ + first_row_);
      load(problem.ub, infinity<T>, upper_, upper_ + first_row_);
    }
    load(problem.h_lower, -infinity<T>, lower_ + first_row_, lower_ + rows_);
    load(problem.h, infinity<T>, upper_ + first_row_, upper_ + rows_);
    for (T* limits : {lower_, upper_})
      std::copy_n(problem.b.data(), problem.b.size(), limits + first_equality);
    std::copy_n(weights_, rows_, open_weights_);
  }

  T limit(Index row, T sign) const { return sign > 0 ? upper_[row] : lower_[row]; }
  bool is_fixed(Index row) const { return lower_[row] == upper_[row]; }
  T square_length(Index row) const { return 1 / weights_[row]; }

  /// Pricing passes over a closed row.
  void close(Index row) { open_weights_[row] = 0; }
  void open(Index row) { open_weights_[row] = weights_[row]; }

  /// The row's place among those of G and then A; negative for a variable.
  Index place_of(Index row) const { return row - first_row_; }

  /// Of the row at such a place, as the caller gave them.
  const T* given_entries(Index place) const {
    return place < model_->m() ? G_.row(place) : model_->equality_row(place - model_->m());
  }

  TALLQP_KERNEL void copy(Index row, T* out) const {
    const T* entries = &whitened_(row, 0);
    for (Index j = 0; j < n_; ++j) out[j] = entries[j * strip_length];
  }

  /// From a gradient by x to that by w.
  template <int Bytes>
  TALLQP_KERNEL void whiten(const T* gradient, T* out) const {
    whitened_.template multiply_transposed<Bytes>(n_, gradient, out);
  }

  /// From w to x.
  template <int Bytes>
  TALLQP_KERNEL void unwhiten(const T* w, T* x) const {
    whitened_.template multiply<Bytes>(n_, n_, w, x);
  }

  /// The open row that w is furthest outside, and about the square of that distance.
  template <int Bytes>
  TALLQP_KERNEL std::pair<Index, T> most_violated(const T* w) const {
    using S = Strip<T, Bytes>;
    using Pack = typename S::Pack;
    using Integer = typename S::L::Integer;
    using Numbers = typename Lanes<Integer, Bytes>::Pack;
    Numbers numbers;
    for (int k = 0; k < S::L::count; ++k) numbers[k] = Integer(first_priced_ + k);
    Pack worst{};
    for (Index first = first_priced_; first < rows_; first += strip_length) {
      S values;
      values.add_all(whitened_.tile(first), n_, w);
      values.for_each([&](const Pack& value, Index at) TALLQP_KERNEL {
        Pack above;
        Pack below;
        Pack weight;
        S::L::load(above, upper_ + first + at);
        S::L::load(below, lower_ + first + at);
        S::L::load(weight, open_weights_ + first + at);
        above = value - above;
        below -= value;
        Pack excess = above > below ? above : below;
        excess = excess > 0 ? excess : Pack{};
        const auto marked =
            Pack((Numbers(excess * weight * excess) & Integer(-most_rows)) | numbers);
        worst = marked > worst ? marked : worst;
        numbers += Integer(S::L::count);
      });
    }
    const T largest =
        S::L::reduce(worst, [](auto& a, const auto& b) TALLQP_KERNEL { a = b > a ? b : a; });
    Integer bits = 0;
    std::memcpy(&bits, &largest, sizeof bits);
    return {Index(bits % most_rows), largest};
  }

 private:
  /// Column j of a tile of rows times L⁻ᵀ, but for the pivot. The columns before `first` are zero,
  /// and those from there to j are done.
  template <int Bytes>
  TALLQP_KERNEL void eliminate(const T* tile, Index first, Index j, Strip<T, Bytes>& column) const {
    column.load(tile + j * strip_length);
    if (model_->hessian.is_dense())
      column.add_all(tile + first * strip_length, j - first, &factor_(j, first), strip_length);
  }

  /// Leaves −L below the diagonal of `factor_`.
  template <int Bytes>
  TALLQP_KERNEL bool factor_hessian() {
    // One step of refinement restores the digits that such a pivot costs.
    constexpr T least_pivot = by_precision<T>(1e-8, 1e-3);
    const Hessian<T>& P = model_->hessian;
    for (Index j = 0; j < n_; ++j) {
      if (!(P.diagonal()[j] > 0)) return false;
      if (!P.is_dense()) inverse_pivots_[j] = 1 / std::sqrt(P.diagonal()[j]);
    }
    for (Index top = 0; top < n_ && P.is_dense(); top += strip_length) {
      const Index bottom = std::min(top + strip_length, n_);
      T* tile = factor_.tile(top);
      for (Index j = 0; j < bottom; ++j) {
        const T* entries = P.row(j).values + top;
        for (Index i = 0; i < strip_length; ++i)
          tile[j * strip_length + i] = top + i < bottom ? -entries[i] : 0;
      }
      for (Index j = 0; j < bottom; ++j) {
        Strip<T, Bytes> column;
        eliminate(tile, 0, j, column);
        if (j >= top) {
          column.store(tile + j * strip_length);
          const T pivot = -tile[j * strip_length + j - top];
          if (!(pivot > least_pivot * P.diagonal()[j])) return false;
          inverse_pivots_[j] = 1 / std::sqrt(pivot);
        }
        column.for_each([&](auto& pack, Index) TALLQP_KERNEL { pack *= inverse_pivots_[j]; });
        column.store(tile + j * strip_length);
      }
    }
    return true;
  }

  template <int Bytes>
  TALLQP_KERNEL void whiten_rows() {
    using S = Strip<T, Bytes>;
    const Index n = n_;
    const Index end = first_row_ + model_->m() + model_->p();
    for (Index top = 0; top < rows_; top += strip_length) {
      T* tile = whitened_.tile(top);
      const bool is_identity = top < first_row_;
      const Index count = std::min(strip_length, (is_identity ? n : end) - top);
      if (is_identity || count < strip_length) std::fill_n(tile, n * strip_length, T(0));
      for (Index i = 0; i < count && is_identity; ++i) tile[(top + i) * strip_length + i] = 1;
      for (Index i = 0; i < count && !is_identity; ++i) {
        const T* entries = given_entries(place_of(top + i));
        for (Index j = 0; j < n; ++j) tile[j * strip_length + i] = entries[j];
      }
      S squares;
      for (Index first = is_identity ? top : 0, j = first; j < n; ++j) {
        S column;
        eliminate(tile, first, j, column);
        column.for_each([&, inverse = inverse_pivots_[j]](auto& pack, Index at) TALLQP_KERNEL {
          pack *= inverse;
          squares.packs[at / S::L::count] += pack * pack;
        });
        column.store(tile + j * strip_length);
      }
      // A row without a direction, or one that is not finite, is left to the verifier.
      squares.for_each([](auto& pack, Index) TALLQP_KERNEL {
        pack = pack > std::numeric_limits<T>::min() ? 1 / pack : typename S::Pack{};
      });
      squares.store(weights_ + top);
    }
  }

  const Model<T>* model_ = nullptr;
  Index n_ = 0;
  Index first_row_ = 0;  // Of G.
  Index first_priced_ = 0;
  Index rows_ = 0;
  RowBlock<T> G_;
  Buffer<T> copy_of_g_;  // Unless its rows can be read where they lie.
  Buffer<T> storage_;
  TiledMatrix<T> whitened_;
  TiledMatrix<T> factor_;
  T* inverse_pivots_ = nullptr;

  // For each row.
  T* lower_ = nullptr;
  T* upper_ = nullptr;
  T* weights_ = nullptr;       // The inverse of its squared length,
  T* open_weights_ = nullptr;  // or zero if it is closed.
};

}  // namespace tallqp::detail
