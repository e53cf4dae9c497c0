// Solves  Hu + C'v = d,  Cu = e  by the null-space method, where the rows of C may be dependent and
// H may be singular.
#pragma once

#include <cmath>
#include <utility>

#include "tallqp/linalg/updated_qr.hpp"
#include "tallqp/prepare/balance.hpp"

namespace tallqp::detail {

template <class T>
class Adjoint {
  using Array = Eigen::Array<T, Eigen::Dynamic, 1>;

 public:
  /// `rows` holds those of C one after another.
  Adjoint(Symmetric<T> hessian, Buffer<T> rows, const Buffer<T>& d, const Buffer<T>& e)
      : n_(d.size()), hessian_(std::move(hessian)), rows_(std::move(rows)) {
    balance();
    hessian_.scale_by(units_);
    qr_.reset(n_);
    Buffer<Index> taken;
    for (Index k = 0; k < count() && qr_.count() < n_; ++k) {
      if (qr_.try_append(rows_.data() + k * n_, square(least_share))) taken.push_back(k);
    }
    is_degenerate = taken.size() < count();
    Buffer<T> targets;
    for (const Index k : taken) targets.push_back(e[k] * row_units_[k]);
    qr_.shortest_with_products(targets, u);
    Buffer<T> product(n_);
    Buffer<T> residual;
    const auto update_residual = [&] {
      hessian_.multiply(u, product);
      residual = d.array() * units_.array() - product.array();
    };
    update_residual();
    move_freely(residual);
    update_residual();
    qr_.project(residual.data());
    qr_.weights(product);
    v.assign(count(), T(0));
    for (Index k = 0; k < taken.size(); ++k) v[taken[k]] = product[k] * row_units_[taken[k]];
    u.array() *= units_.array();
  }

  Buffer<T> u;
  Buffer<T> v;
  bool is_degenerate = false;

 private:
  /// Of a unit row beside the others, or of a pivot beside its terms. Less may be rounding.
  static constexpr T least_share = by_precision<T>(1e-12, 1e-5);

  Index count() const { return rows_.size() / n_; }
  auto row(Index k) { return rows_.range(k * n_, (k + 1) * n_); }

  /// Leaves unit rows.
  void balance() {
    const Watch watch;
    ColumnBalance<T> columns(n_, true, watch);
    for (Index k = 0; k < count(); ++k) columns.add({row(k).data(), n_}, 1);
    columns.solve(units_);
    for (Index k = 0; k < count(); ++k) {
      const T length = scaled_norm(row(k).data(), units_.data(), n_);
      row_units_.push_back(length > 0 ? 1 / length : 1);
      row(k) *= row_units_.back() * units_.array();
    }
  }

  /// Adds to u, by conjugating the null space's basis, the most curved direction first.
  void move_freely(const Buffer<T>& residual) {
    const Index first = qr_.count();
    const auto basis = [&](Index k) { return Eigen::Map<Array>(qr_.basis(first + k), n_); };
    const Index free = n_ - first;
    Buffer<T> directions(free * n_);
    Buffer<T> products(free * n_);
    const auto direction = [&](Index k) { return directions.range(k * n_, (k + 1) * n_); };
    const auto product = [&](Index k) { return products.range(k * n_, (k + 1) * n_); };
    Buffer<T> roots(n_);
    for (Index j = 0; j < n_; ++j) roots[j] = std::sqrt(std::abs(hessian_(j, j)));
    Buffer<T> curvatures(free);
    Buffer<T> in(n_);
    Buffer<T> out(n_);
    for (Index k = 0; k < free; ++k) {
      // Entries of rounding size would lend a flat direction the curvature of others.
      in = (basis(k).abs() > rounding<T>).select(basis(k), T(0));
      const T size = (in.array().abs() * roots.array()).sum();
      in.array() *= size > 0 ? 1 / size : 0;
      hessian_.multiply(in, out);
      direction(k) = in.array();
      product(k) = out.array();
      curvatures[k] = dot(in, out);
    }
    for (Index left = free; left > 0; --left) {
      Index best = 0;
      const T curvature = curvatures.array().maxCoeff(&best);
      if (!(curvature > least_share)) return void(is_degenerate = true);
      u.array() += (direction(best) * residual.array()).sum() / curvature * direction(best);
      curvatures[best] = -infinity<T>;
      for (Index k = 0; k < free; ++k) {
        if (curvatures[k] == -infinity<T>) continue;
        const T share = (direction(k) * product(best)).sum() / curvature;
        direction(k) -= share * direction(best);
        product(k) -= share * product(best);
        curvatures[k] -= square(share) * curvature;
      }
    }
  }

  Index n_;
  Symmetric<T> hessian_;
  Buffer<T> rows_;
  Buffer<T> units_;
  Buffer<T> row_units_;
  UpdatedQr<T> qr_;
};

}  // namespace tallqp::detail
