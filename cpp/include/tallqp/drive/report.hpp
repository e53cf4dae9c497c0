// Builds the caller's result from what the judge holds.
#pragma once

#include <vector>

#include "tallqp/result.hpp"
#include "tallqp/verify/judge.hpp"

namespace tallqp::detail {

template <class T>
Vector<T> to_vector(const Buffer<T>& values) {
  return values.array().matrix();
}

template <class T>
Vector<T> dense_row_multipliers(const Candidate<T>& point, Index m) {
  Vector<T> z(m);
  prefer_huge_pages(z.data(), bytes_of<T>(m));
  z.setZero();
  for (Index k = 0; k < point.rows.size(); ++k) z[point.rows[k]] = point.z[k];
  return z;
}

template <class T>
void list_conflicts(const Vector<T>& multipliers, Side upper, Side lower,
                    std::vector<Conflict>& conflicts) {
  for (Index i = 0; i < multipliers.size(); ++i) {
    if (multipliers[i] != 0) conflicts.push_back({multipliers[i] > 0 ? upper : lower, i});
  }
}

template <class T>
Certificate<T> zero_certificate(const Model<T>& model) {
  return {Vector<T>::Zero(model.n()),
          Vector<T>::Zero(model.m()),
          Vector<T>::Zero(model.p()),
          Vector<T>::Zero(model.n()),
          {}};
}

template <class T>
Certificate<T> make_certificate(const Model<T>& model, const Judge<T>& judge) {
  const Candidate<T>& proof = judge.certificate();
  Certificate<T> certificate = zero_certificate(model);
  if (judge.verdict() == Status::unbounded) {
    certificate.x = to_vector(proof.x);
    return certificate;
  }
  certificate.z = dense_row_multipliers(proof, model.m());
  certificate.y = to_vector(proof.y);
  certificate.z_box = to_vector(proof.z_box);
  list_conflicts(certificate.z, Side::h, Side::h_lower, certificate.conflicts);
  list_conflicts(certificate.y, Side::b, Side::b, certificate.conflicts);
  list_conflicts(certificate.z_box, Side::ub, Side::lb, certificate.conflicts);
  return certificate;
}

template <class T>
Result<T> make_result(const Model<T>& model, Scanner<T>& scanner, const Judge<T>& judge,
                      Status status) {
  const Candidate<T>& answer = judge.answer();
  const Quality<T>& quality = judge.quality();
  Result<T> result;
  result.status = status;
  result.x = to_vector(answer.x);
  result.z = dense_row_multipliers(answer, model.m());
  result.y = to_vector(answer.y);
  result.z_box = to_vector(answer.z_box);
  if (has_soft_rows(model.problem)) result.violations = row_violations(model, scanner, answer.x);
  result.objective = status == Status::infeasible  ? infinity<T>
                     : status == Status::unbounded ? -infinity<T>
                                                   : quality.objective;
  result.primal_residual = quality.primal;
  result.dual_residual = quality.dual;
  result.duality_gap = quality.gap;
  if (judge.verdict() == Status::infeasible || judge.verdict() == Status::unbounded) {
    result.certificate = make_certificate(model, judge);
  }
  return result;
}

}  // namespace tallqp::detail
