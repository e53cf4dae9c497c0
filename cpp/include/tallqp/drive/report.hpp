// Writes what the judge holds to the caller's result. Vectors of the right size keep their memory.
#pragma once

#include <vector>

#include "tallqp/result.hpp"
#include "tallqp/verify/judge.hpp"

namespace tallqp::detail {

template <class T>
void write_row_multipliers(const Candidate<T>& point, Index m, Vector<T>& z) {
  z.resize(m);
  prefer_huge_pages(z.data(), bytes_of<T>(m));
  z.setZero();
  for (Index k = 0; k < point.rows.size(); ++k) z[point.rows[k]] = point.z[k];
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
void clear_certificate(const Model<T>& model, Certificate<T>& certificate) {
  certificate.x.setZero(model.n());
  certificate.z.setZero(model.m());
  certificate.y.setZero(model.p());
  certificate.z_box.setZero(model.n());
  certificate.conflicts.clear();
  certificate.budget_multipliers.resize(0);
  certificate.budget_z.clear();
}

template <class T>
void write_certificate(const Model<T>& model, const Judge<T>& judge, Certificate<T>& certificate) {
  const Candidate<T>& proof = judge.certificate();
  clear_certificate(model, certificate);
  for (const Conflict& side : crossed_sides(model.problem)) certificate.conflicts.push_back(side);
  const bool has_multipliers =
      certificate.conflicts.empty() && judge.verdict() == Status::infeasible;
  certificate.cone_z = dense_cone_multipliers(model, has_multipliers ? proof : Candidate<T>());
  if (!certificate.conflicts.empty()) return;
  if (judge.verdict() == Status::unbounded) return void(certificate.x = proof.x.array());
  write_row_multipliers(proof, model.m(), certificate.z);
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
}

/// Moves out the rows' values, if the verifier has left them.
template <class T>
void take_point(const Candidate<T>& point, Index m, Result<T>& result) {
  result.x = point.x.array();
  if (point.every_row) {
    point.every_row->hand_over(result);
  } else {
    write_row_multipliers(point, m, result.z);
  }
  result.y = point.y.array();
  result.z_box = point.z_box.array();
}

/// `spare` has the memory of a certificate while the result needs none.
template <class T>
void write_result(Scanner<T>& scanner, const Judge<T>& judge, Status status, Result<T>& result,
                  Certificate<T>& spare) {
  const Model<T>& model = judge.model();
  const Candidate<T>& answer = judge.answer();
  const Quality<T>& quality = judge.quality();
  result.status = status;
  take_point(answer, model.m(), result);
  result.cone_z = dense_cone_multipliers(model, answer);
  result.budget_multipliers.resize(0);
  result.budget_values.resize(0);
  result.budget_z.clear();
  if (!has_soft_rows(model.problem)) {
    result.violations.resize(0);
  } else if (!answer.every_row) {
    // As its objective, those of a point that there was no time to measure are not known.
    std::isnan(quality.objective)
        ? void(result.violations.setConstant(model.m(), quality.objective))
        : find_violations(model, scanner, answer.x, result.violations);
  }
  result.objective = status == Status::infeasible  ? infinity<T>
                     : status == Status::unbounded ? -infinity<T>
                                                   : quality.objective;
  result.primal_residual = quality.primal;
  result.dual_residual = quality.dual;
  result.duality_gap = quality.gap;
  if (result.certificate) spare = std::move(*result.certificate);
  result.certificate.reset();
  if (status == Status::infeasible || status == Status::unbounded)
    write_certificate(model, judge, result.certificate.emplace(std::move(spare)));
}

}  // namespace tallqp::detail
