// Builds the caller's result from what the judge holds.
#pragma once

#include <vector>

#include "tallqp/result.hpp"
#include "tallqp/verify/judge.hpp"

namespace tallqp::detail {

template <class T>
Vector<T> dense_row_multipliers(const Candidate<T>& point, Index m) {
  Vector<T> z(m);
  prefer_huge_pages(z.data(), bytes_of<T>(m));
  z.setZero();
  for (Index k = 0; k < point.rows.size(); ++k) z[point.rows[k]] = point.z[k];
  return z;
}

template <class T>
std::vector<Matrix<T>> dense_cone_multipliers(const Model<T>& model, const Candidate<T>& point) {
  std::vector<Matrix<T>> all;
  all.reserve(model.problem.cones.size());
  for (const Cones<T>& cones : model.problem.cones) {
    Matrix<T>& z = all.emplace_back(count_of(cones), 1 + cones.f.cols());
    prefer_huge_pages(z.data(), bytes_of<T>(z.size()));
    z.setZero();
  }
  point.for_each_cone(model, [&](const Cone<T>& cone, Index first) {
    std::copy_n(&point.cone_z[first], cone.size(), &all[std::size_t(cone.family)](cone.place, 0));
  });
  return all;
}

template <class T>
void list_conflicts(const Vector<T>& multipliers, Side upper, Side lower,
                    std::vector<Conflict>& conflicts) {
  for (Index i = 0; i < multipliers.size(); ++i) {
    if (multipliers[i] != 0) conflicts.push_back({multipliers[i] > 0 ? upper : lower, i});
  }
}

template <class T>
Certificate<T> make_certificate(const Model<T>& model, const Judge<T>& judge) {
  const Candidate<T>& proof = judge.certificate();
  Certificate<T> certificate{Vector<T>::Zero(model.n()), Vector<T>::Zero(model.m()),
                             Vector<T>::Zero(model.p()), Vector<T>::Zero(model.n()),
                             crossed_sides(model.problem)};
  const bool has_multipliers =
      certificate.conflicts.empty() && judge.verdict() == Status::infeasible;
  certificate.cone_z = dense_cone_multipliers(model, has_multipliers ? proof : Candidate<T>());
  if (!certificate.conflicts.empty()) return certificate;
  if (judge.verdict() == Status::unbounded) {
    certificate.x = proof.x.array();
    return certificate;
  }
  certificate.z = dense_row_multipliers(proof, model.m());
  certificate.y = proof.y.array();
  certificate.z_box = proof.z_box.array();
  list_conflicts(certificate.z, Side::h, Side::h_lower, certificate.conflicts);
  list_conflicts(certificate.y, Side::b, Side::b, certificate.conflicts);
  list_conflicts(certificate.z_box, Side::ub, Side::lb, certificate.conflicts);
  Index number = 0;
  for (const Matrix<T>& z : certificate.cone_z) {
    for (Index i = 0; i < z.rows(); ++i, ++number) {
      if (z(i, 0) != 0) certificate.conflicts.push_back({Side::cone, number});
    }
  }
  return certificate;
}

/// Moves out the rows' values, if the verifier has left them.
template <class T>
void take_point(const Candidate<T>& point, Index m, Result<T>& result) {
  result.x = point.x.array();
  result.z = point.every_row ? std::move(point.every_row->z) : dense_row_multipliers(point, m);
  if (point.every_row) result.violations = std::move(point.every_row->violations);
  result.y = point.y.array();
  result.z_box = point.z_box.array();
}

template <class T>
Result<T> make_result(Scanner<T>& scanner, const Judge<T>& judge, Status status) {
  const Model<T>& model = judge.model();
  const Candidate<T>& answer = judge.answer();
  const Quality<T>& quality = judge.quality();
  Result<T> result;
  result.status = status;
  take_point(answer, model.m(), result);
  result.cone_z = dense_cone_multipliers(model, answer);
  if (has_soft_rows(model.problem) && !answer.every_row) {
    // As its objective, those of a point that there was no time to measure are not known.
    result.violations = std::isnan(quality.objective)
                            ? Vector<T>::Constant(model.m(), quality.objective)
                            : row_violations(model, scanner, answer.x);
  }
  result.objective = status == Status::infeasible  ? infinity<T>
                     : status == Status::unbounded ? -infinity<T>
                                                   : quality.objective;
  result.primal_residual = quality.primal;
  result.dual_residual = quality.dual;
  result.duality_gap = quality.gap;
  if (status == Status::infeasible || status == Status::unbounded)
    result.certificate = make_certificate(model, judge);
  return result;
}

}  // namespace tallqp::detail
