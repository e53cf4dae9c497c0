// Safe screening: a lower bound on every row's slack at a point, mostly without reading G.
//
// Slacks are those of unit rows in the scaled variables. One exact pass fixes them at an anchor.
// At another point a slack has fallen by at most the distance from the anchor; the sketch narrows
// that to the rounding of its bytes, about a hundredth of the distance.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdint>

#include "tallqp/linalg/row_kernels.hpp"
#include "tallqp/model/sides.hpp"
#include "tallqp/rows/row_set.hpp"
#include "tallqp/rows/sketch_kernels.hpp"
#include "tallqp/support/buffer.hpp"
#include "tallqp/support/finite.hpp"
#include "tallqp/support/workers.hpp"

namespace tallqp::detail {

/// Covers a few roundings in float, so that a bound stays one.
inline constexpr float float_slack = 1e-6F;

/// Calls `body(chunk, lane)` for each chunk in [first, last), shared among the workers.
template <class Body>
void for_each_chunk(Workers& workers, Index first, Index last, double nanoseconds_each,
                    const Body& body) {
  constexpr int tasks_a_lane = 8;  // So that a slow lane can be helped out.
  const double total = double(last - first) * nanoseconds_each;
  const int lanes = workers.lanes_for(total);
  const double task_length =
      std::min(timing::task, total / (lanes == 1 ? 1 : tasks_a_lane * lanes));
  const Index batch = static_cast<Index>(task_length / nanoseconds_each) + 1;
  workers.run(divide_up(last - first, batch), lanes, [&](Index task, int lane) {
    const Index start = first + task * batch;
    for (Index chunk = start; chunk < std::min(start + batch, last); ++chunk) body(chunk, lane);
  });
}

/// A bit for each of a chunk's values that is below the cut.
template <int Bytes>
TALLQP_KERNEL inline std::uint64_t mask_below(const std::array<float, chunk_rows>& bounds,
                                              float cut) {
  using F = Lanes<float, Bytes>;
  using U = Lanes<std::uint32_t, Bytes>;
  std::uint64_t mask = 0;
  for (Index half = 0; half < 2; ++half) {
    typename U::Pack bits{};
    typename U::Pack weights{};
    for (Index i = 0; i < F::count; ++i) weights[i] = 1U << std::uint32_t(i);
    for (Index i = 0; i < 32; i += F::count, weights <<= F::count) {
      typename F::Pack values;
      F::load(values, bounds.data() + 32 * half + i);
      bits |= __builtin_convertvector(values < cut, typename U::Pack) & weights;
    }
    mask |= std::uint64_t{U::sum(bits)} << std::uint64_t(32 * half);
  }
  return mask;
}

template <class T>
class Screen {
 public:
  using Bounds = std::array<float, chunk_rows>;

  /// A vector rounded for products with the sketch.
  struct Move {
    Buffer<std::int16_t> steps;
    float distance = 0;
    float unit = 0;
    float margin = 0;
  };

  Screen(const Problem<T>& problem, const Buffer<T>& column_scale, Workers& workers)
      : problem_(problem), column_scale_(column_scale), workers_(workers) {}

  /// Forgets everything, for a new G or new column scales.
  void reset(bool sketched) {
    n_ = column_scale_.size();
    surveyed_ = 0;
    anchored_ = false;
    sketched_ = sketched;
    float_scale_.assign(round_up(n_, sketch_step), 0.0F);
    for (Index j = 0; j < n_; ++j) {
      // Beyond this range float would lose entries that matter. NaN makes every row a suspect.
      const bool fits = column_scale_[j] * absent_side<T> > 1 && column_scale_[j] < absent_side<T>;
      float_scale_[j] = fits ? static_cast<float>(column_scale_[j]) : std::nanf("");
    }
  }

  /// From the anchor to the point aimed at.
  float distance() const { return move_.distance; }

  Index rows() const { return problem_.G.rows(); }
  Index chunks() const { return divide_up(rows(), chunk_rows); }
  Index rows_in(Index chunk) const { return std::min(chunk_rows, rows() - chunk * chunk_rows); }
  bool sketched() const { return sketched_; }
  bool anchored() const { return anchored_; }
  bool at_anchor() const { return move_.distance == 0; }

  bool is_anchored_at(const T* x) const {
    return anchored_ && surveyed_ == rows() && std::equal(x, x + n_, anchor_.data());
  }

  /// Zero if unknown: before the first pass, or for a row that float cannot describe.
  float inverse_norm(Index row) const {
    return row < surveyed_ && inverse_norm_[row] < zero_row_factor ? inverse_norm_[row] : 0;
  }

  /// Estimated nanoseconds for a chunk.
  double exact_cost() const {
    const double entries = source().entries_per_row();
    return chunk_rows * (source().multiplies_itself()
                             ? timing::sparse_entry * entries + timing::sparse_row
                             : timing::streamed_entry * entries + timing::streamed_row);
  }
  double bounds_cost() const {
    return chunk_rows * (sketched_ ? timing::sketched_entry * double(n_) + 1 : timing::bounded_row);
  }

  /// Makes the bounds exact at x, in one pass. The first pass also checks G and sketches it.
  void anchor(const T* x) {
    anchored_ = false;
    anchor_.assign(round_up(n_, sketch_step), T(0));
    std::copy_n(x, n_, anchor_.data());
    measure_from(0);
    move_.distance = 0;
  }

  /// The most that rounding can add to a unit row's computed slack at x, or at the anchor.
  T rounding_at(const T* x) const {
    const auto length = [&](const T* point) {
      return (Eigen::Map<const Vector<T>>(point, n_).array() / column_scale_.array()).abs().sum();
    };
    return T(n_ + 2) * epsilon<T> * (length(x) + (anchored_ ? length(anchor_.data()) : 0));
  }

  /// Takes in rows that were appended to G since the last pass.
  void extend() {
    if (anchored_ && surveyed_ < rows()) measure_from(surveyed_ / chunk_rows);
  }

  /// Gives up the anchor if the problem has a kind of side that `old` lacked.
  void match_sides(const Problem<T>& old) {
    anchored_ = anchored_ && problem_.h.empty() == old.h.empty() &&
                problem_.h_lower.empty() == old.h_lower.empty();
  }

  /// Moves the anchor's slacks from the sides in `old` to the problem's, without reading G.
  void move_sides(const Problem<T>& old) {
    match_sides(old);
    if (!anchored_) return;
    if (old.h.data() != problem_.h.data()) move_side(old.h, problem_.h, 1, upper_);
    if (old.h_lower.data() != problem_.h_lower.data()) {
      move_side(old.h_lower, problem_.h_lower, -1, lower_);
    }
  }

  /// Sets the point that `bounds` speaks of.
  void aim(const T* x) {
    from_anchor_ =
        (Eigen::Map<const Vector<T>>(x, n_).array() - anchor_.range(0, n_)) / column_scale_.array();
    round_move(from_anchor_, move_);
  }

  /// From a scaled vector.
  void round_move(const Buffer<T>& vector, Move& move) const {
    const T largest = max_abs(vector);
    move.distance = largest == 0 ? 0 : round_away(std::sqrt(double(dot(vector, vector))));
    if (!sketched_ || largest == 0) return;
    const double levels =
        std::floor(std::min<double>(INT16_MAX, INT32_MAX / double(sketch_range + 1) / double(n_)));
    const double unit = std::max(double(largest) / levels, 1.0 / huge_float);
    move.steps.assign(round_up(n_, sketch_step), 0);
    for (Index j = 0; j < n_; ++j) {
      move.steps[j] = static_cast<std::int16_t>(vector[j] / unit + (vector[j] < 0 ? -0.5 : 0.5));
    }
    move.unit = static_cast<float>(unit);
    // Half a level of error in each byte and in each step; round_away covers float's rounding.
    move.margin = round_away(0.5 * (vector.array().abs().sum() + sketch_range * double(n_) * unit));
  }

  /// Calls `take(first row, rise, error)` with packs: a move raises each unit row by `rise`, give
  /// or take `error`.
  template <int Bytes, class Take>
  TALLQP_KERNEL void for_rises(Index chunk, const Move& move, const Take& take) const {
    using F = Lanes<float, Bytes>;
    const Index first = chunk * chunk_rows;
    const bool sketch = sketched_ && move.distance > 0;
    std::int32_t products[chunk_rows];
    if (sketch) {
      sketch_products(sketch_.data() + chunk * chunk_bytes(), chunk_rows, n_, move.steps.data(),
                      products);
    }
    for (Index i = 0; i < chunk_rows; i += F::count) {
      typename F::Pack rise{};
      typename F::Pack error = rise + move.distance;
      if (sketch) {
        typename Lanes<std::int32_t, Bytes>::Pack product;
        Lanes<std::int32_t, Bytes>::load(product, products + i);
        F::load(error, byte_value_.data() + first + i);
        rise = __builtin_convertvector(product, typename F::Pack) * move.unit * error;
        error *= move.margin;
      }
      take(first + i, rise, error);
    }
  }

  /// Lower bounds for a chunk's rows; places past the last row get a huge one.
  template <int Bytes>
  TALLQP_KERNEL void bounds_with(Index chunk, Bounds& out) const {
    using F = Lanes<float, Bytes>;
    const bool two_sided = !problem_.h_lower.empty();
    for_rises<Bytes>(chunk, move_,
                     [&](Index row, const auto& rise, const auto& error) TALLQP_KERNEL {
                       typename F::Pack bound;
                       F::load(bound, upper_.data() + row);
                       bound -= rise;
                       if (two_sided) {
                         typename F::Pack other;
                         F::load(other, lower_.data() + row);
                         other += rise;
                         bound = other < bound ? other : bound;
                       }
                       F::store(out.data() + (row - chunk * chunk_rows), bound - error);
                     });
  }

  float slack_at_anchor(Index row, bool upper) const { return (upper ? upper_ : lower_)[row]; }

  /// Adds a multiple of a scaled unit row, as the sketch has it.
  void add_unit_row(Index row, float weight, float* __restrict sum) const {
    const std::int8_t* bytes =
        sketch_.data() + row / chunk_rows * chunk_bytes() + row % chunk_rows * n_;
    vectorised(0, [=, n = n_, unit = weight * byte_value_[row]](auto) TALLQP_KERNEL {
      float* __restrict out = sum;
      for (Index j = 0; j < n; ++j) out[j] += unit * float(bytes[j]);
    });
  }

  /// The bounds at the anchor. `lower` is empty if no row has such a side.
  void copy_slacks(Buffer<float>& upper, Buffer<float>& lower) const {
    upper = upper_;
    lower.assign(lower_.data(), problem_.h_lower.empty() ? 0 : lower_.size());
  }

  /// A float above a positive value, by more than the rounding of any sum here.
  static float round_away(double value) {
    return static_cast<float>(value * 1.004 + 1 / huge_float);
  }

 private:
  static constexpr float far = huge_float;
  static constexpr float underflow = 1e-25F;       // Above what a product can lose to it.
  static constexpr float zero_row_factor = 1e16F;  // Above any inverse of a plausible norm.

  struct Scratch {
    Buffer<T> rows;
    Buffer<float> scaled;
    RowRoom<T> room;
  };

  const RowSource<T>& source() const { return *problem_.G.detail_source(); }
  Index chunk_bytes() const { return chunk_rows * n_ + sketch_step; }

  void measure_from(Index first_chunk) {
    const Index padded = chunks() * chunk_rows;
    anchored_ = false;
    upper_.resize(padded);
    inverse_norm_.resize(padded);
    if (!problem_.h_lower.empty()) lower_.resize(padded);
    if (sketched_) {
      byte_value_.resize(padded);
      sketch_.resize(chunks() * chunk_bytes());
    }
    scratch_.resize(static_cast<std::size_t>(workers_.threads()));
    expressed_ = source().express(anchor_.data(), expression_);
    for_each_chunk(workers_, first_chunk, chunks(), exact_cost(), [&](Index chunk, int lane) {
      measure(chunk, scratch_[static_cast<std::size_t>(lane)]);
    });
    surveyed_ = rows();
    anchored_ = true;
  }

  void measure(Index chunk, Scratch& scratch) {
    const Index first = chunk * chunk_rows;
    const Index count = rows_in(chunk);
    const bool is_new = first + count > surveyed_;
    T products[chunk_rows] = {};
    float squares[chunk_rows];
    float largest[chunk_rows] = {};
    std::fill(squares + count, squares + chunk_rows, 1.0F);
    if (source().multiplies_itself()) {
      source().multiply(first, count, expressed_, products, column_scale_.data(),
                        is_new ? squares : nullptr);
    } else {
      const RowBlock<T> block = source().read(first, count, scratch.rows);
      // This drops far less than rounding does, in any row of plausible norm.
      const SubnormalsAsZero mode;
      if (is_new) {
        if (scratch.scaled.empty()) scratch.scaled.assign(float_scale_.size(), 0);
        survey_rows<T>({block, count, n_, anchor_.data(), float_scale_.data(),
                        scratch.scaled.data(), products, squares, largest,
                        sketched_ ? sketch_.data() + chunk * chunk_bytes() : nullptr});
      } else {
        dot_block(block.data, block.stride, count, n_, anchor_.data(), products);
      }
    }
    if (is_new) store_norms(chunk, squares, largest, scratch);
    store_slacks(problem_.h, 1, chunk, products, upper_);
    if (!problem_.h_lower.empty()) store_slacks(problem_.h_lower, -1, chunk, products, lower_);
  }

  void store_norms(Index chunk, float* squares, float* largest, Scratch& scratch) {
    using Chunk = Eigen::Map<Eigen::Array<float, chunk_rows, 1>>;
    const Index first = chunk * chunk_rows;
    Chunk inverse(inverse_norm_.data() + first);
    inverse = Chunk(squares).sqrt().inverse();
    const auto plausible = [](float sum) { return sum > 1 / huge_float && sum < huge_float; };
    const bool all_plausible =
        plausible(Chunk(squares).sum()) && plausible(Chunk(squares).minCoeff());
    for (Index i = 0; i < rows_in(chunk) && !all_plausible; ++i) {
      if (plausible(squares[i])) continue;
      inverse[i] = is_zero_row(first + i, scratch) ? zero_row_factor : 0;
      largest[i] = 0;
    }
    if (sketched_) {
      Chunk(byte_value_.data() + first) = Chunk(largest) * inverse * (1 / sketch_range);
    }
  }

  /// Throws if the row is not finite.
  bool is_zero_row(Index index, Scratch& scratch) const {
    if (source().is_empty(index)) return true;
    const RowView<T> row = source().entries(index, scratch.room);
    row.require_finite("G", index);
    return row.largest() == 0;
  }

  void store_slacks(VectorView<T> side, T sign, Index chunk, const T* products,
                    Buffer<float>& slacks) const {
    const Index first = chunk * chunk_rows;
    const Index count = side.empty() ? 0 : rows_in(chunk);
    T gaps[chunk_rows];
    for (Index i = 0; i < count; ++i) gaps[i] = sign * (side[first + i] - products[i]);
    std::fill(gaps + count, gaps + chunk_rows, T(far));
    vectorised(bytes_of<T>(chunk_rows), [&](auto width) TALLQP_KERNEL {
      using F = Lanes<float, width.value / 2>;
      using Wide = Lanes<T, int(F::count * sizeof(T))>;
      for (Index i = 0; i < chunk_rows; i += F::count) {
        typename Wide::Pack gap;
        typename F::Pack inverse;
        Wide::load(gap, gaps + i);
        F::load(inverse, inverse_norm_.data() + first + i);
        typename F::Pack slack = __builtin_convertvector(gap, typename F::Pack) * inverse;
        slack = (slack < 0 ? slack * (1 + float_slack) : slack * (1 - float_slack)) - underflow;
        slack = slack > far ? far : slack;
        // NaN, from an overflowing product, fails the comparison too.
        slack = ((inverse > 0) & (slack > -far)) ? slack : -infinity<float>;
        F::store(slacks.data() + first + i, slack);
      }
    });
  }

  void move_side(VectorView<T> from, VectorView<T> to, T sign, Buffer<float>& slacks) {
    if (from.empty()) return;
    using Floats = Eigen::Array<float, Eigen::Dynamic, 1, 0, chunk_rows>;
    for (Index first = 0; first < surveyed_; first += chunk_rows) {
      const Index count = std::min(chunk_rows, surveyed_ - first);
      const auto before = from.vector().segment(first, count).array();
      const auto after = to.vector().segment(first, count).array();
      auto slack = slacks.range(first, first + count);
      const Floats change = (sign * (after - before)).template cast<float>() *
                            inverse_norm_.range(first, first + count);
      const Floats moved = slack + change - float_slack * (slack.abs() + change.abs());
      if (moved.abs().sum() < far / 2) {
        slack = moved;
      } else {
        slack = (before == after)
                    .select(slack, (moved.abs() < far / 2).select(moved, -infinity<float>));
      }
    }
  }

  const Problem<T>& problem_;
  const Buffer<T>& column_scale_;
  Workers& workers_;
  Index n_ = 0;
  Index surveyed_ = 0;
  bool sketched_ = false;
  bool anchored_ = false;

  Buffer<float> float_scale_;
  Buffer<T> anchor_;
  Buffer<T> expression_;
  const T* expressed_ = nullptr;  // The anchor, as the source takes it.
  Buffer<float> upper_;
  Buffer<float> lower_;
  Buffer<float> inverse_norm_;
  Buffer<float> byte_value_;
  Buffer<std::int8_t> sketch_;
  ArenaVector<Scratch> scratch_;

  Buffer<T> from_anchor_;
  Move move_;
};

}  // namespace tallqp::detail
