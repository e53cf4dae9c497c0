// A point and its multipliers in the caller's units, as they go to the verifier.
#pragma once

#include <memory>
#include <utility>

#include "tallqp/model/model.hpp"

namespace tallqp::detail {

/// An entry for each row of G. The vectors are a result's to take, which saves a copy of each,
/// unless the solve must keep off the heap.
template <class T>
class RowValues : Immovable {
  Vector<T> own_z_;
  Vector<T> own_violations_;
  Buffer<T> reserved_;

 public:
  /// The entries are not set.
  explicit RowValues(Index m)
      : z(place(own_z_, m, 0), m), violations(place(own_violations_, m, m), m) {}

  Eigen::Map<Vector<T>> z;
  Eigen::Map<Vector<T>> violations;

  void hand_over(Result<T>& result) {
    own_z_.size() == 0 ? result.z = z : result.z = std::move(own_z_);
    own_violations_.size() == 0 ? result.violations = violations
                                : result.violations = std::move(own_violations_);
  }

 private:
  T* place(Vector<T>& own, Index m, Index offset) {
    if (Arena::has_reserve()) {
      reserved_.resize(2 * m);
      return reserved_.data() + offset;
    }
    own.resize(m);
    prefer_huge_pages(own.data(), bytes_of<T>(m));
    return own.data();
  }
};

template <class T>
struct Candidate {
  Buffer<T> x;
  Buffer<T> y;
  Buffer<T> z_box;

  // The multipliers of G's rows. Those not listed are zero or, if `implies_slopes`, the slopes of
  // the rows' costs at x.
  Buffer<Index> rows;
  Buffer<T> z;
  bool implies_slopes = false;
  /// If not empty, a point that decides on which side of its kink such a row is taken to be. Many
  /// rows may lie on their kinks at x.
  Buffer<T> guide;
  /// With implied slopes, the verifier leaves all the multipliers here.
  std::shared_ptr<RowValues<T>> every_row;

  /// The cones that have multipliers, and those multipliers, one cone's after another.
  Buffer<Index> cones;
  Buffer<T> cone_z;

  void set_zero(const Model<T>& model) {
    cones.clear();
    cone_z.clear();
    x.assign(model.n(), T(0));
    y.assign(model.p(), T(0));
    z_box.assign(model.n(), T(0));
    imply_slopes(false);
  }

  /// Lists no row.
  void imply_slopes(bool implied = true) {
    rows.clear();
    z.clear();
    implies_slopes = implied;
    guide.clear();
    every_row.reset();
  }

  /// Lists every multiplier that is not zero. The point has been measured.
  void spell_out() {
    if (!std::exchange(implies_slopes, false) || !every_row) return;
    rows.clear();
    z.clear();
    for (Index i = 0; i < every_row->z.size(); ++i) add_row(i, every_row->z[i]);
    every_row.reset();
  }

  /// Calls `visit(row, multiplier)` for the rows of A, numbered below G's, and the listed ones.
  template <class Visitor>
  void for_each_row(const Model<T>& model, const Visitor& visit) const {
    for (Index i = 0; i < y.size(); ++i) visit(model.m() + i, y[i]);
    for (Index k = 0; k < rows.size(); ++k) visit(rows[k], z[k]);
  }

  /// Calls `visit(cone, the place of its multipliers in cone_z)` for the listed cones.
  template <class Visitor>
  void for_each_cone(const Model<T>& model, const Visitor& visit) const {
    Index first = 0;
    for (const Index number : cones) {
      const Cone<T> cone = model.cone(number);
      visit(cone, first);
      first += cone.size();
    }
  }

  /// For a row of G or, below those, of A.
  void add_multiplier(const Model<T>& model, Index row, T multiplier) {
    row < model.m() ? add_row(row, multiplier) : void(y[row - model.m()] = multiplier);
  }

  void add_row(Index row, T multiplier) {
    if (multiplier == 0 && !implies_slopes) return;
    rows.push_back(row);
    z.push_back(multiplier);
  }
};

/// What a search has to say of a problem. Only a judge can tell if it is so.
template <class T>
struct Proposal {
  Status status = Status::numerical_error;
  Candidate<T> point{};      // The solution, the conflict or the ray.
  bool is_unproved = false;  // Of infeasibility, without a conflict. The search can go on.
};

}  // namespace tallqp::detail
