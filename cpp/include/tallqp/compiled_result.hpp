// What the calls of `compiled.hpp` give. The names mean what those of `tallqp::Result` and
// `tallqp::Gradients` do. A vector or a text is valid until its owner is next written to.
#pragma once

#include <cstdint>
#include <limits>

#include "tallqp/compiled_error.hpp"
#include "tallqp/status.hpp"
#include "tallqp/views.hpp"

namespace tallqp::compiled {

using VectorMap = Eigen::Map<const Eigen::VectorXd>;

namespace detail {

/// Calls a function of tallqp.h that ends in a pointer and a length. Empty if it fails.
template <class Read, class... Arguments>
VectorMap read_vector(Read read, const Arguments&... arguments) {
  const double* values = nullptr;
  std::int64_t length = 0;
  read(arguments..., &values, &length);
  return {values, Index(length)};
}

}  // namespace detail

/// One that no solve has written to has `numerical_error`, empty vectors, and NaN for its numbers.
class Result {
 public:
  /// A side of a constraint that a proof of infeasibility blames.
  struct Conflict {
    const char* side = "";  // h, h_lower, b, ub, lb, budgets or cones
    std::int64_t index = -1;
  };

  Status status() const {
    tallqp_status status = TALLQP_NUMERICAL_ERROR;
    if (handle_.get()) tallqp_result_status(handle_.get(), &status);
    return static_cast<Status>(status);
  }

  const char* message() const { return text("message"); }
  const char* method() const { return text("method"); }

  VectorMap x() const { return vector("x"); }
  VectorMap z() const { return vector("z"); }
  VectorMap y() const { return vector("y"); }
  VectorMap z_box() const { return vector("z_box"); }
  VectorMap violations() const { return vector("violations"); }
  double objective() const { return number("objective"); }
  Index iterations() const { return handle_.get() ? Index(number("iterations")) : 0; }

  /// Any by its name in tallqp.h, such as "solve_time". NaN for an unknown one.
  double number(const char* name) const {
    double value = std::numeric_limits<double>::quiet_NaN();
    if (handle_.get()) tallqp_result_number(handle_.get(), name, &value);
    return value;
  }

  /// Any by its name in tallqp.h, such as "certificate.z". Empty for an unknown one.
  VectorMap vector(const char* name) const {
    return handle_.get() ? detail::read_vector(tallqp_result_vector, handle_.get(), name)
                         : VectorMap(nullptr, 0);
  }

  /// "budget_z" or "certificate.budget_z".
  VectorMap budget_vector(const char* name, Index budget) const {
    return detail::read_vector(tallqp_result_budget_vector, handle_.get(), name, budget);
  }

  /// "cone_z" or "certificate.cone_z": (λ, u) for each cone of one `Cones` in turn.
  VectorMap cone_vector(const char* name, Index cones) const {
    return detail::read_vector(tallqp_result_cone_vector, handle_.get(), name, cones);
  }

  Index conflict_count() const {
    std::int64_t count = 0;
    if (handle_.get()) tallqp_result_conflict_count(handle_.get(), &count);
    return Index(count);
  }

  Conflict conflict(Index which) const {
    Conflict found;
    tallqp_result_conflict(handle_.get(), which, &found.side, &found.index);
    return found;
  }

  /// For the library's own use.
  tallqp_result** detail_place() { return handle_.place(); }

 private:
  const char* text(const char* name) const {
    const char* found = "";
    if (handle_.get()) tallqp_result_text(handle_.get(), name, &found);
    return found;
  }

  detail::Handle<tallqp_result, tallqp_result_free> handle_;
};

class Gradients {
 public:
  /// For any vector of the problem, by its name. Empty for one that it lacks.
  VectorMap vector(const char* name) const {
    return detail::read_vector(tallqp_gradients_vector, handle_.get(), name);
  }

  /// For a budget's "h", "penalty" or "limit".
  VectorMap budget_vector(const char* name, Index budget) const {
    return detail::read_vector(tallqp_gradients_budget_vector, handle_.get(), name, budget);
  }

  bool degenerate() const {
    int flag = 0;
    tallqp_gradients_degenerate(handle_.get(), &flag);
    return flag != 0;
  }

  /// For the library's own use.
  tallqp_gradients** detail_place() { return handle_.place(); }

 private:
  detail::Handle<tallqp_gradients, tallqp_gradients_free> handle_;
};

}  // namespace tallqp::compiled
