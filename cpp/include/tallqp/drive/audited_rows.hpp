// A judge for a point whose rows a pass has audited. It sees the few that the pass kept one by one,
// and the verifier's sums over the rest.
#pragma once

#include <algorithm>
#include <utility>

#include "tallqp/losses/tier.hpp"
#include "tallqp/model/owned_problem.hpp"
#include "tallqp/prepare/instance.hpp"
#include "tallqp/verify/judge.hpp"

namespace tallqp::detail {

template <class T>
class AuditedRows : Immovable {
  OwnedProblem<T> made_;
  Bulk<T> others_;

 public:
  /// The tier's rows take the place of the problem's. They give the verifier its scales, so some
  /// should be typical ones.
  AuditedRows(const Problem<T>& problem, const Hessian<T>& hessian, const Tier<T>& tier,
              const Options<T>& options, Workers& workers)
      : made_(with_rows(problem, tier)),
        others_(tier.n),
        index(tier.index),
        instance(Model<T>(made_.problem, hessian), options, workers),
        judge(instance.model, instance.scanner, workers, T(options.tol)) {
    instance.rescale();
    others_.gradient = tier.gradient;
    others_.cost = tier.cost;
    judge.count_in(others_);
  }

  Buffer<Index> index;  // In G, of each row here.
  Instance<T> instance;
  Judge<T> judge;

  /// Numbers a point's rows, which are all here, as this problem does.
  void renumber(Candidate<T>& point) const {
    for (Index& row : point.rows)
      row = std::lower_bound(index.begin(), index.end(), row) - index.begin();
  }

  /// The sums hold only at the very point that they were taken at, and the judge may have moved it.
  bool is_at(const Buffer<T>& x) const { return (judge.answer().x.array() == x.array()).all(); }

 private:
  static OwnedProblem<T> with_rows(const Problem<T>& problem, const Tier<T>& tier) {
    OwnedProblem<T> made;
    made.problem = problem;
    made.of_rows = tier.of_rows;
    made.G.reserve(tier.size() * tier.n);
    for (const T* row : tier.rows) made.G.append(row, tier.n);
    made.bind(tier.n);
    return made;
  }
};

}  // namespace tallqp::detail
