// One QR factorisation of (ED)', for a diagonal D, and what it gives: multipliers, the null space
// of ED, and shortest corrections. Dependent rows of E are left out.
#pragma once

#include "tallqp/linalg/updated_qr.hpp"

namespace tallqp::detail {

template <class T>
class ScaledNullSpace {
 public:
  /// `row(i)` is an array expression for a row of E.
  template <class Row>
  void factor(Index count, const Row& row, const Buffer<T>& scale, Workers& workers) {
    scale_ = scale;
    count_ = count;
    kept_.clear();
    qr_.reset(scale.size());
    for (Index i = 0; i < count; ++i) {
      workers.watch().poll();
      scratch_ = row(i) * scale.array();
      if (qr_.project(scratch_.data()) == 0) continue;
      qr_.append();
      kept_.push_back(i);
    }
  }

  /// The w that minimises ‖D(g + E'w)‖.
  void multipliers(const Buffer<T>& g, Buffer<T>& w) {
    scratch_ = g.array() * scale_.array();
    qr_.project(scratch_.data());
    qr_.weights(scratch_);
    w.assign(count_, T(0));
    for (Index k = 0; k < kept_.size(); ++k) w[kept_[k]] = -scratch_[k];
  }

  /// The p with Ep = r that minimises ‖D⁻¹p‖.
  void correction(const Buffer<T>& r, Buffer<T>& p) {
    scratch_.resize(kept_.size());
    for (Index k = 0; k < kept_.size(); ++k) scratch_[k] = r[kept_[k]];
    qr_.shortest_with_products(scratch_, p);
    p.array() *= scale_.array();
  }

  /// Z'Dg, for an orthonormal basis Z of the null space.
  void reduce(const Buffer<T>& g, Buffer<T>& reduced) {
    scratch_ = g.array() * scale_.array();
    qr_.project(scratch_.data());
    reduced = qr_.free_coordinates();
  }

  /// DZp̄.
  void expand(const Buffer<T>& reduced, Buffer<T>& p) {
    qr_.free_coordinates() = reduced.array();
    qr_.free_part(p);
    p.array() *= scale_.array();
  }

  UpdatedQr<T>& qr() { return qr_; }

 private:
  UpdatedQr<T> qr_;
  Index count_ = 0;
  Buffer<T> scale_;
  Buffer<Index> kept_;
  Buffer<T> scratch_;
};

}  // namespace tallqp::detail
