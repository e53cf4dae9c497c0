// The public entry points.
#pragma once

#include <memory>
#include <utility>

#include "tallqp/drive/session.hpp"

namespace tallqp {

/// Solves one problem repeatedly. The problem's arrays must outlive it and stay unchanged.
/// Malformed input throws InvalidInput, here or from the first solve.
template <class Scalar = double>
class Solver {
 public:
  explicit Solver(const Problem<Scalar>& problem, Options<Scalar> options = {})
      : session_(std::make_unique<detail::Session<Scalar>>(problem, std::move(options))) {}

  Result<Scalar> solve(VectorView<Scalar> x0 = {}) { return session_->solve(x0); }

  const Problem<Scalar>& problem() const { return session_->problem(); }

 private:
  std::unique_ptr<detail::Session<Scalar>> session_;
};

template <class Scalar>
Result<Scalar> solve(const Problem<Scalar>& problem, Options<Scalar> options = {},
                     std::common_type_t<VectorView<Scalar>> x0 = {}) {
  return Solver<Scalar>(problem, std::move(options)).solve(x0);
}

}  // namespace tallqp
