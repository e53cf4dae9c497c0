// The slacks c'x + d − ‖Fx − f‖ of many cones at one point, in plain arithmetic.
#pragma once

#include <array>
#include <cmath>
#include <numeric>

#include "tallqp/linalg/cone_algebra.hpp"
#include "tallqp/model/model.hpp"
#include "tallqp/rows/plain_pass.hpp"

namespace tallqp::detail {

/// For one thread, and one `Cones`.
template <class T>
class ConeSlacks {
 public:
  /// With `bounds_errors`, each slack is lowered by the most that rounding can have added to it.
  ConeSlacks(const Cones<T>& cones, const T* x, bool bounds_errors)
      : cones_(cones),
        r_(cones.f.cols()),
        tails_(cones.F, r_, x, bounds_errors),
        heads_(cones.c, 1, x, bounds_errors),
        error_share_(bounds_errors ? T(cones.F.cols() + r_ + 4) * epsilon<T> : 0) {}

  /// So many cones at a time keep their rows in the first-level cache.
  static Index chunk_of(const Cones<T>& cones) { return divide_up(2 * chunk_rows, cones.f.cols()); }

  /// Estimated nanoseconds for one cone in a pass.
  static double cost_of(const Cones<T>& cones) {
    const auto r = double(cones.f.cols());
    const auto reading = [](const Rows<T>& rows, double each) {
      if (double(rows.rows()) <= each) return 0.0;
      const RowSource<T>& source = *rows.detail_source();
      return each *
             (timing::streamed_row +
              source.entries_per_row() *
                  (source.multiplies_itself() ? timing::sparse_entry : timing::streamed_entry));
    };
    return timing::scattered_row + timing::streamed_entry * r + reading(cones.F, r) +
           reading(cones.c, 1);
  }

  void measure(Index first, Index count, T* slacks) {
    tails_.multiply(first, count);
    heads_.multiply(first, count);
    const MatrixView<T> f = cones_.f;
    const Index step = f.rows() == 1 ? 0 : f.row_stride();
    const T underflow = std::sqrt(T(r_) * std::numeric_limits<T>::min());
    for (Index i = 0; i < count; ++i) {
      const T* products = tails_.products.data() + i * tails_.step;
      const T* sides = f.data() + (first + i) * step;
      std::array<T, 2> squares{};  // Apart, so that they need not wait for each other.
      const auto term = [&](Index j) { return square(products[j] - sides[j * f.col_stride()]); };
      for (Index j = 0; j + 1 < r_; j += 2)
        squares = {squares[0] + term(j), squares[1] + term(j + 1)};
      slacks[i] = squares[0] + squares[1] + (r_ % 2 == 1 ? term(r_ - 1) : 0);
    }
    Eigen::Map<Vector<T>>(slacks, count).array() =
        Eigen::Map<Vector<T>>(slacks, count).array().sqrt();
    for (Index i = 0; i < count; ++i) {
      const T d = cones_.d.empty() ? 0 : cones_.d[cones_.d.size() == 1 ? 0 : first + i];
      const T error = error_share_ == 0
                          ? 0
                          : underflow + error_share_ * (slacks[i] + std::abs(d) +
                                                        tails_.size_of(i) + heads_.size_of(i));
      slacks[i] = heads_.products[i * heads_.step] + d - slacks[i] - error;
    }
  }

 private:
  /// The products of F or of c with x, and the magnitudes of their terms if those are wanted.
  class Products {
   public:
    Products(const Rows<T>& rows, Index each, const T* x, bool with_sizes)
        : step(rows.rows() > each ? each : 0),
          source_(*rows.detail_source()),
          each_(each),
          x_(x),
          with_sizes_(with_sizes),
          expressed_(source_.express(x, expression_)) {
      products.assign(each, T(0));
      sizes_.assign(each, T(0));
      if (rows.rows() == each) read_cones(0, 1);
    }

    void multiply(Index first, Index count) {
      if (step > 0) read_cones(first, count);
    }
    T size_of(Index i) const { return sizes_[step > 0 ? i : 0]; }

    Index step;  // From one cone's to the next's; zero if they are shared.
    Buffer<T> products;

   private:
    /// Leaves one size for each cone.
    void read_cones(Index first, Index count) {
      read(first * each_, count * each_);
      for (Index i = 0; i < count && with_sizes_; ++i)
        sizes_[i] = std::accumulate(&sizes_[i * each_], &sizes_[i * each_] + each_, T(0));
    }

    void read(Index first, Index count) {
      products.resize(count);
      sizes_.resize(count);
      if (source_.multiplies_itself()) return read_entries(first, count);
      for (Index top = 0; top < count; top += 4 * chunk_rows) {
        const Index rows = std::min(4 * chunk_rows, count - top);
        const RowBlock<T> block = source_.read(first + top, rows, room_.values);
        with_sizes_ ? sum_terms(block, rows, source_.cols(), x_, &products[top], &sizes_[top])
                    : dot_block(block.data, block.stride, rows, source_.cols(), x_, &products[top]);
      }
    }

    void read_entries(Index first, Index count) {
      if (!with_sizes_)
        return source_.multiply(first, count, expressed_, products.data(), x_, nullptr);
      for (Index i = 0; i < count; ++i) {
        const ExactSum<T> sum = plain_dot(source_.entries(first + i, room_), x_);
        products[i] = sum.high;
        sizes_[i] = sum.size;
      }
    }

    const RowSource<T>& source_;
    Index each_;
    const T* x_;
    bool with_sizes_;
    Buffer<T> expression_;
    const T* expressed_;
    Buffer<T> sizes_;

    RowRoom<T> room_;
  };

  const Cones<T>& cones_;
  Index r_;
  Products tails_;
  Products heads_;
  T error_share_;
};

/// Calls `visit(first cone's place, count, slacks, lane)` for chunks of one `Cones`, on several
/// threads.
template <class T, class Visitor>
void pass_over_cones(const Cones<T>& cones, const T* x, bool bounds_errors, Workers& workers,
                     const Visitor& visit) {
  const Index count = count_of(cones);
  if (count == 0) return;
  const Index each = ConeSlacks<T>::chunk_of(cones);
  workers.split(divide_up(count, each), double(count) * ConeSlacks<T>::cost_of(cones),
                [&](Index begin, Index end, int lane) {
                  ConeSlacks<T> values(cones, x, bounds_errors);
                  Buffer<T> slacks(each);
                  for (Index first = begin * each; first < std::min(end * each, count);
                       first += each) {
                    values.measure(first, std::min(each, count - first), slacks.data());
                    visit(first, std::min(each, count - first), slacks.data(), lane);
                  }
                });
}

/// The numbers, in order, of the cones that x violates in exact arithmetic, and of some that it
/// nearly does or that are not finite. Every other is proved to hold.
template <class T>
Buffer<Index> cones_in_doubt(const std::vector<Cones<T>>& families, const T* x, Workers& workers) {
  Buffer<Index> found;
  std::vector<Buffer<Index>> of_lanes(families.empty() ? 0 : std::size_t(workers.threads()));
  Index before = 0;
  for (const Cones<T>& cones : families) {
    pass_over_cones(cones, x, true, workers,
                    [&](Index first, Index count, const T* slacks, int lane) {
                      for (Index i = 0; i < count; ++i) {
                        if (!(slacks[i] > 0))
                          of_lanes[std::size_t(lane)].push_back(before + first + i);
                      }
                    });
    before += count_of(cones);
  }
  for (const Buffer<Index>& own : of_lanes) found.append(own.data(), own.size());
  std::sort(found.begin(), found.end());
  return found;
}

/// That of a cone's longest scaled row.
template <class T>
T length_of(const Cone<T>& cone, const Buffer<T>& column_scale, RowRoom<T>& room) {
  T length = 0;
  for (Index j = 0; j < cone.size(); ++j)
    length = std::max(length, scaled_norm(cone.row(j, room), column_scale.data()));
  return length;
}

}  // namespace tallqp::detail
