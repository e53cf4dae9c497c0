// The matrices of an array with three axes, one below another, whatever its strides.
#pragma once

#include <array>

#include "tallqp/sources/row_source.hpp"
#include "tallqp/support/simd.hpp"

namespace tallqp::detail {

/// A complex row is two rows: its real parts, and its imaginary ones.
template <class T, class Stored>
class SlicedRows final : public RowSource<T> {
 public:
  /// Strides count real entries. `parts` is 2 if they are complex, and else 1.
  SlicedRows(const Stored* data, std::array<Index, 3> shape, std::array<Index, 3> strides,
             Index parts)
      : RowSource<T>(shape[0] * shape[1] * parts, shape[2]),
        data_(data),
        height_(shape[1] * parts),
        strides_(strides),
        parts_(parts) {}

  RowBlock<T> in_place(Index /*first*/, Index /*count*/) const override { return {}; }

  void copy(Index first, Index count, T* out) const override {
    vectorised(bytes_of<T>(this->cols()),
               [&, n = this->cols(), step = strides_[2]](auto) TALLQP_KERNEL {
                 for (Index i = 0, slice = first / height_, j = first % height_; i < count; ++i) {
                   const Stored* __restrict row =
                       data_ + slice * strides_[0] +
                       (parts_ == 1 ? j * strides_[1] : j / 2 * strides_[1] + j % 2);
                   T* __restrict own = out + i * n;
                   if (step == 2) {  // Known, it vectorises.
                     for (Index k = 0; k < n; ++k) own[k] = T(row[2 * k]);
                   } else {
                     for (Index k = 0; k < n; ++k) own[k] = T(row[k * step]);
                   }
                   if (++j < height_) continue;
                   j = 0;
                   ++slice;
                 }
               });
  }

 private:
  const Stored* data_;
  Index height_;
  std::array<Index, 3> strides_;
  Index parts_;
};

}  // namespace tallqp::detail
