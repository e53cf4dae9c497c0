// The parts of the solver that a program may do without, and so need not compile: the papers'
// methods, the reduction of losses, the presolve and vertices. `AllExtensions` has them.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>

#include "tallqp/drive/memory.hpp"
#include "tallqp/drive/proofs.hpp"
#include "tallqp/steps/iterative_method.hpp"

namespace tallqp::detail {

enum class Presolving : std::uint8_t {
  never,
  where_promising,
  /// For a modelling layer, whose bounds come as rows: with any method, and for those rows at
  /// least.
  always,
};

/// The first attempt at a sparse problem.
template <class T>
class Presolver : Immovable {
 public:
  virtual ~Presolver() = default;

  /// True if no other attempt should follow. The instance is the stage's. If `is_warm`, the problem
  /// is a changed form of the last.
  virtual bool run(Stage<T>& stage, Instance<T>& instance, VectorView<T> x0, bool is_warm) = 0;

  /// Whether the last run solved any tall problem.
  virtual bool has_solved() const = 0;
  /// This needs that.
  virtual bool found_vertex() const = 0;
  virtual std::optional<Result<T>> tall_result() = 0;
};

/// Its one object is never destroyed.
template <class T>
class Extensions {  // NOLINT(cppcoreguidelines-virtual-class-destructor)
 public:
  /// The one that the stage's options ask for.
  virtual std::unique_ptr<IterativeMethod<T>> published_method(Stage<T>& stage,
                                                               WorkingSet<T>& set) const = 0;

  virtual bool has_many_losses(const Model<T>& model) const = 0;
  virtual bool has_many_duplicates(const Model<T>& model) const = 0;
  virtual bool is_smooth_fit(const Model<T>& model) const = 0;
  virtual void merge_duplicates(Stage<T>& stage, Proofs<T>& proofs) const = 0;
  virtual void search_losses(Stage<T>& stage, Memory<T>& memory, Proofs<T>& proofs,
                             bool may_prove) const = 0;
  virtual void run_newton(Stage<T>& stage, const Buffer<T>& x0) const = 0;
  /// For a problem with the same G. False if the trace is of no more use.
  virtual bool follow(LossTrace<T>& trace, const Problem<T>& old, const Problem<T>& next) const = 0;

  /// Whether a problem may have variables for each sample, judged at next to no cost.
  virtual bool may_presolve(const Problem<T>& problem, const Options<T>& options,
                            Presolving mode) const = 0;
  virtual std::unique_ptr<Presolver<T>> presolver(Presolving mode) const = 0;

  /// Throws unless the cost is linear, or piecewise so.
  virtual void require_linear(const Problem<T>& problem, const Hessian<T>& hessian) const = 0;
  /// False if the optimum may be no vertex.
  virtual bool move_to_vertex(Judge<T>& judge, Scanner<T>& scanner, const Options<T>& options,
                              Workers& workers) const = 0;
};

/// Whether the main method is one of the papers'.
template <class T>
bool asks_for_published_method(const Options<T>& options) {
  return options.method != Method::active_set && !is_general(options);
}

}  // namespace tallqp::detail
