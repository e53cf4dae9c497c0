// A problem without the variables that only stand for norms. The side that limits one becomes its
// cone's c'x + d. A cone whose norm is only minimised is a QP: it gives way to variables y = Fx − f
// with the cost of their squares, which the other presolve knows.
#pragma once

#include <vector>

#include "tallqp/linalg/cone_algebra.hpp"
#include "tallqp/presolve/norm_variables.hpp"
#include "tallqp/presolve/presolved_problem.hpp"

namespace tallqp::detail {

class WithoutNorms final : public PresolvedProblem {
  using Use = NormVariable::Use;

 public:
  WithoutNorms(const Model<double>& model, const Watch& watch)
      : PresolvedProblem(model),
        watch_(watch),
        norms_(model, watch),
        of_cones_(model.cones(), nullptr) {
    const NormVariable* next = norms_.found.begin();
    for (Index j = 0; j < n_; ++j) {
      if (next == norms_.found.end() || next->variable != j) {
        kept_.push_back(j);
        continue;
      }
      of_cones_[next->cone] = next;
      for (Index k = 1; next->use != Use::limited && k < model.cone(next->cone).size(); ++k) {
        if (k != next->tail) residuals_.push_back({next, k});
      }
      ++next;
    }
    places_ = places();
  }

  bool is_gain() const { return !norms_.found.empty() && !kept_.empty(); }
  Index n() const override { return kept_.size() + residuals_.size(); }
  bool is_final() const override { return false; }

  void build(const Options<double>& /*options*/) override {
    for (Index k = 0; k < n(); ++k) {
      made_.q.push_back(k < kept_.size() ? parent_.problem.q[kept_[k]] : 0);
      made_.push_bounds(k < kept_.size() ? variable_limits(parent_.problem, kept_[k])
                                         : Limits<double>{});
    }
    for (Index i = 0; i < parent_.m(); ++i) {
      if (norms_.is_spent[i]) continue;
      rows_.push_back(i);
      made_.push_row(parent_.limits(i));
    }
    made_.b.assign(parent_.problem.b.data(), parent_.p());
    for (const auto& [norm, k] : residuals_) made_.b.push_back(parent_.cone(norm->cone).side(k));
    made_.bind(n());
    made_.problem.G = copy(rows_.size(), [&](Index i, const auto& visit) {
      add(parent_.row(rows_[i], room_), 1, visit);
    });
    made_.problem.sparse_A = copy(made_.b.size(), [&](Index i, const auto& visit) {
      if (i < parent_.p()) return add(parent_.row(parent_.m() + i, room_), 1, visit);
      const auto [norm, k] = residuals_[i - parent_.p()];
      add(parent_.cone(norm->cone).row(k, room_), 1, visit);
      visit(kept_.size() + i - parent_.p(), -1.0);
    });
    build_hessian();
    for (Index family = 0; family < parent_.cone_ends.size(); ++family) build_cones(family);
  }

  void lift(Candidate<double>& point) const override { lift_point(point, false); }
  void lift_ray(Buffer<double>& ray) const override { lift_values(ray, true); }
  void lift_certificate(Proposal<double>& proof) const override {
    proof.status == Status::infeasible ? lift_point(proof.point, true) : lift_ray(proof.point.x);
  }

  Buffer<double> lift_scales(const Buffer<double>& scales) const override {
    Buffer<double> all = scatter(scales);
    for (const NormVariable& norm : norms_.found) {
      const Cone<double> cone = parent_.cone(norm.cone);
      double length = 0;
      for (Index k = 0; k < cone.size(); ++k)
        length = std::hypot(length, scaled_norm(cone.row(k, room_), all.data()));
      all[norm.variable] = length > 0 ? length / std::abs(norm.in_cone) : 1;
    }
    return all;
  }

 private:
  /// An entry of some cone's y.
  struct Residual {
    const NormVariable* norm;
    Index row;
  };

  /// `for_each_entry(i, visit)` calls `visit(column, value)`.
  template <class ForEach>
  Rows<double> copy(Index count, const ForEach& for_each_entry) const {
    double entries = 0;
    const Buffer<Index> sample = sample_rows(count, chunk_rows);
    for (const Index i : sample)
      for_each_entry(i, [&](Index, double) { entries += double(count) / double(sample.size()); });
    return Rows<double>(copy_rows<double>(count, n(), entries, watch_, for_each_entry));
  }

  template <class Visitor>
  void add(RowView<double> row, double factor, const Visitor& visit) const {
    row.for_each([&](Index j, double entry) {
      if (entry != 0 && places_[j] >= 0) visit(places_[j], factor * entry);
    });
  }

  /// Of each y.
  double curvature_of(const NormVariable& norm) const {
    if (norm.use == Use::parabolic)
      return parent_.problem.q[norm.variable] /
             (norm.in_cone * norm.width(parent_.cone(norm.cone)));
    return norm.use == Use::squared
               ? parent_.hessian.diagonal()[norm.variable] / square(norm.in_cone)
               : 1;
  }

  void build_hessian() {
    const Hessian<double>& P = parent_.hessian;
    if (P.is_zero() && residuals_.empty()) return;
    made_.problem.sparse_P = copy(n(), [&](Index k, const auto& visit) {
      if (k >= kept_.size()) return visit(k, curvature_of(*residuals_[k - kept_.size()].norm));
      P.is_diagonal() ? visit(k, P.diagonal()[kept_[k]]) : add(P.row(kept_[k]), 1, visit);
    });
  }

  /// Those of the cone's first row and of its `tail`, once the variable is on the side that limits
  /// it.
  std::pair<double, double> sides_at_limit(const NormVariable& norm) const {
    const Cone<double> cone = parent_.cone(norm.cone);
    const double limit = norm.side / norm.in_row;
    return {cone.side(0) + norm.in_cone * limit, cone.side(norm.tail) - norm.in_tail * limit};
  }

  /// A rotated cone under a constant limit is a ball, whose radius its own form would lose to
  /// cancellation. Zero for any other cone.
  double radius_of(const NormVariable& norm) const {
    if (norm.tail == 0 || (norm.row >= 0 && parent_.row(norm.row, room_).nonzeros() > 1)) return 0;
    const Cone<double> cone = parent_.cone(norm.cone);
    const double width = norm.width(cone);
    return std::sqrt(
        width *
        std::max(2 * norm.in_cone * norm.side / norm.in_row + (2 * cone.side(0) - width), 0.0));
  }

  void build_cones(Index family) {
    const Index first = cones_.size();
    for (Index number = parent_.first_cone(family); number < parent_.cone_ends[family]; ++number) {
      if (of_cones_[number] == nullptr || of_cones_[number]->use == Use::limited)
        cones_.push_back(number);
    }
    const Index count = cones_.size() - first;
    if (count == 0) return;
    const Index r = parent_.cone(cones_[first]).size() - 1;
    Buffer<double>& sides = sides_.emplace_back(count * (1 + r));
    for (Index i = 0; i < count; ++i) {
      const Cone<double> cone = parent_.cone(cones_[first + i]);
      const NormVariable* norm = of_cones_[cones_[first + i]];
      for (Index k = 0; k < r; ++k) sides[count + i * r + k] = cone.side(1 + k);
      sides[i] = cone.side(0);
      if (norm == nullptr) continue;
      const auto [head, tail] = sides_at_limit(*norm);
      const double radius = radius_of(*norm);
      sides[i] = radius > 0 ? radius : head;
      if (norm->tail > 0) sides[count + i * r + norm->tail - 1] = radius > 0 ? 0 : tail;
    }
    RowSum<double> sum(n_, false);
    const auto add_row = [&](Index i, Index k, const auto& visit) {
      const NormVariable* norm = of_cones_[cones_[first + i]];
      const RowView<double> own = parent_.cone(cones_[first + i]).row(k, room_);
      if (norm == nullptr || norm->row < 0 || (k > 0 && k != norm->tail)) return add(own, 1, visit);
      sum.add(own, [](double entry) { return entry; });
      const double factor = -(k == 0 ? norm->in_cone : norm->in_tail) / norm->in_row;
      sum.add(parent_.row(norm->row, room_), [factor](double entry) { return factor * entry; });
      add(sum.take(), 1, visit);
    };
    const Rows<double> c = copy(count, [&](Index i, const auto& visit) { add_row(i, 0, visit); });
    const Rows<double> F =
        copy(count * r, [&](Index i, const auto& visit) { add_row(i / r, 1 + i % r, visit); });
    made_.problem.cones.push_back(
        {F, {sides.data() + count, count, r, r, 1}, c, {sides.data(), count}});
  }

  Buffer<double> scatter(const Buffer<double>& own) const {
    Buffer<double> all(n_, 0.0);
    for (Index k = 0; k < kept_.size(); ++k) all[kept_[k]] = own[k];
    return all;
  }

  void lift_values(Buffer<double>& x) const override { lift_values(x, false); }

  void lift_values(Buffer<double>& x, bool is_ray) const {
    x = scatter(x);
    for (const NormVariable& norm : norms_.found) {
      if (norm.use == Use::limited) {
        const double rest =
            norm.row < 0 ? 0 : exact_dot(parent_.row(norm.row, room_), x.data()).value();
        x[norm.variable] = ((is_ray ? 0 : norm.side) - rest) / norm.in_row;
      } else if (!is_ray) {
        const Cone<double> cone = parent_.cone(norm.cone);
        const double length = residual_norm(norm, x).value();
        const double head =
            norm.tail == 0 ? length : (square(length) / norm.width(cone) + norm.width(cone)) / 2;
        x[norm.variable] = (head - cone.side(0)) / norm.in_cone;
      }
    }
  }

  /// ‖y‖, with the size of its terms.
  ExactSum<double> residual_norm(const NormVariable& norm, const Buffer<double>& x) const {
    const Cone<double> cone = parent_.cone(norm.cone);
    Buffer<double> values(cone.size());
    Buffer<double> sizes(cone.size());
    for (Index k = 1; k < cone.size(); ++k) {
      if (k == norm.tail) continue;
      const ExactSum<double> value = exact_dot(cone.row(k, room_), x.data());
      values[k] = value.minus(cone.side(k));
      sizes[k] = value.size;
    }
    return {tail_norm(values.data(), cone.size()), 0, tail_norm(sizes.data(), cone.size())};
  }

  void lift_point(Candidate<double>& point, bool is_conflict) const {
    point.spell_out();
    const Candidate<double> own = point;
    point.set_zero(parent_);
    point.x = own.x;
    lift_values(point.x, false);
    const double factor = is_conflict ? 1 : cost_factor(point.x);
    for (Index k = 0; k < kept_.size(); ++k) point.z_box[kept_[k]] = factor * own.z_box[k];
    point.y = factor * own.y.range(0, parent_.p());
    for (Index k = 0; k < own.rows.size(); ++k)
      point.add_row(rows_[own.rows[k]], factor * own.z[k]);
    point.cone_z = factor * own.cone_z.array();
    double* z = point.cone_z.data();
    for (const Index number : own.cones) {
      point.cones.push_back(cones_[number]);
      if (const NormVariable* norm = of_cones_[cones_[number]]) {
        const double multiplier = lift_limited(*norm, z) / norm->in_row;
        norm->row < 0 ? void(point.z_box[norm->variable] = multiplier)
                      : point.add_row(norm->row, multiplier);
      }
      z += parent_.cone(cones_[number]).size();
    }
    const double* y = own.y.data() + parent_.p();
    for (const NormVariable& norm : norms_.found) {
      if (norm.use == Use::limited || is_conflict) continue;
      const Cone<double> cone = parent_.cone(norm.cone);
      const Index j = norm.variable;
      const double t = point.x[j];
      point.cones.push_back(norm.cone);
      point.cone_z.push_back(norm.tail > 0
                                 ? curvature_of(norm) * (norm.in_cone * t + cone.side(0))
                                 : (parent_.problem.q[j] + parent_.hessian.diagonal()[j] * t) /
                                       norm.in_cone);
      for (Index k = 1; k < cone.size(); ++k)
        point.cone_z.push_back(k == norm.tail
                                   ? curvature_of(norm) * (norm.in_tail * t - cone.side(k))
                                   : factor * *y++);
    }
  }

  /// Makes a cone's multipliers those of its parent, and returns their pull on its variable.
  double lift_limited(const NormVariable& norm, double* z) const {
    const double radius = radius_of(norm);
    if (!(radius > 0)) return z[0] * norm.in_cone - z[norm.tail] * norm.in_tail;
    const auto [head, tail] = sides_at_limit(norm);
    const double share = z[0] / radius;
    z[0] = share * head;
    z[norm.tail] = -share * tail;
    return share * norm.in_cone * norm.width(parent_.cone(norm.cone));
  }

  /// The slope of the parent's cost against this problem's. At an exact fit nothing need pull on x.
  double cost_factor(const Buffer<double>& x) const {
    if (residuals_.empty() || residuals_[0].norm->use != Use::whole_cost) return 1;
    const NormVariable& norm = *residuals_[0].norm;
    const ExactSum<double> length = residual_norm(norm, x);
    return length.high > few_roundings<double> * length.size
               ? parent_.problem.q[norm.variable] / norm.in_cone / length.high
               : 0;
  }

  const Watch& watch_;
  NormVariables norms_;
  Buffer<const NormVariable*> of_cones_;  // For each of the parent's.
  Buffer<Residual> residuals_;            // The variables after those that are kept.
  Buffer<Index> places_;
  // The parent's that stay.
  Buffer<Index> rows_;
  Buffer<Index> cones_;
  std::vector<Buffer<double>> sides_;  // d and f.
  mutable RowRoom<double> room_;
};

}  // namespace tallqp::detail
