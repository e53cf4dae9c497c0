// One QR factorisation of (ED)', for a diagonal D, and what it gives: multipliers, and an
// orthonormal basis Z of the null space of ED. Dependent rows of E are left out. Without rows it
// costs nothing.
#pragma once

#include <utility>

#include "tallqp/linalg/updated_qr.hpp"

namespace tallqp::detail {

template <class T>
class ScaledNullSpace {
 public:
  /// `row(i, out)` writes a row of E.
  template <class Row>
  void factor(Index count, const Row& row, const Buffer<T>& scale, Workers& workers) {
    scale_ = scale;
    count_ = count;
    kept_.clear();
    if (count > 0) qr_.reset(scale.size());
    scratch_.resize(scale.size());
    for (Index i = 0; i < count; ++i) {
      workers.watch().poll();
      row(i, scratch_.data());
      scratch_.array() *= scale.array();
      if (qr_.try_append(scratch_.data())) kept_.push_back(i);
    }
  }

  /// The w that minimises ‖D(g + E'w)‖.
  void multipliers(const Buffer<T>& g, Buffer<T>& w) {
    w.assign(count_, T(0));
    if (count_ == 0) return;
    reduce(g, scratch_);
    qr_.weights(scratch_);
    for (Index k = 0; k < kept_.size(); ++k) w[kept_[k]] = -scratch_[k];
  }

  /// The p with Ep = gaps for which ‖D⁻¹p‖ is least.
  void shortest_move(const Buffer<T>& gaps, Buffer<T>& p) {
    scratch_.resize(kept_.size());
    for (Index k = 0; k < kept_.size(); ++k) scratch_[k] = gaps[kept_[k]];
    qr_.shortest_with_products(scratch_, p);
    p.array() *= scale_.array();
  }

  /// Z'Dg.
  void reduce(const Buffer<T>& g, Buffer<T>& reduced) {
    reduced = g.array() * scale_.array();
    if (count_ == 0) return;
    qr_.project(reduced.data());
    reduced = qr_.free_coordinates();
  }

  /// Makes M into Z'(DMD + diag(extra))Z.
  void reduce(Symmetric<T>& matrix, const Buffer<T>& extra, Workers& workers) {
    matrix.scale_by(scale_);
    for (Index j = 0; j < extra.size(); ++j) matrix(j, j) += extra[j];
    if (count_ == 0) return;
    std::swap(matrix, whole_);
    qr_.restrict_to_free([&](const Buffer<T>& v, Buffer<T>& out) { whole_.multiply(v, out); },
                         matrix, workers);
  }

  /// DZp̄.
  void expand(const Buffer<T>& reduced, Buffer<T>& p) {
    if (count_ == 0) {
      p = reduced;
    } else {
      qr_.free_coordinates() = reduced.array();
      qr_.free_part(p);
    }
    p.array() *= scale_.array();
  }

 private:
  UpdatedQr<T> qr_;
  Index count_ = 0;
  Buffer<T> scale_;
  Buffer<Index> kept_;
  Buffer<T> scratch_;
  Symmetric<T> whole_;
};

}  // namespace tallqp::detail
