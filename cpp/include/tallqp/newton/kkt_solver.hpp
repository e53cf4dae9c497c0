// The interface of a factorisation of the KKT matrix, over a working set's sides C:
//
//     [ P + ρI   C'   ]
//     [ C       −W⁻¹  ]
//
// A light side is eliminated, into the normal matrix P + ρI + C'WC. A heavy side keeps its own
// equation, since its weight would swamp the rest of that matrix.
#pragma once

#include "tallqp/working_set/working_set.hpp"

namespace tallqp::detail {

template <class T>
struct KktMatrix {
  KktMatrix(const WorkingSet<T>& sides, Workers& threads) : set(sides), workers(threads) {}

  const WorkingSet<T>& set;
  Workers& workers;
  Buffer<T> weights;     // W
  T regularization = 0;  // ρ
  T unit = 1;  // An ordinary weight: that of a multiplier of the usual size over a unit length.
  bool with_hessian = true;

  // The solver's choice. A heavy side may keep a part of its weight in the normal matrix.
  Buffer<Index> heavy;
  Buffer<T> light;  // Set only if a side is heavy.

  const Buffer<T>& light_weights() const { return heavy.empty() ? weights : light; }
};

template <class T>
class KktSolver : Immovable {
 public:
  virtual ~KktSolver() = default;

  /// Chooses the heavy sides, and factors. `chosen`, if not empty, is 0 for the sides to leave out
  /// of the normal matrix, and 1 for the rest.
  virtual bool factor(KktMatrix<T>& kkt, const Buffer<T>& chosen) = 0;

  /// In place. There is an entry for each variable, and then one for each heavy side.
  virtual void solve(const KktMatrix<T>& kkt, T* values) = 0;

  /// False if a pivot owed its sign to a shift or to the regularisation.
  virtual bool had_full_rank(const KktMatrix<T>& /*kkt*/) const { return true; }

  /// Turns random signs into a direction whose covariance is the normal matrix's inverse, if it
  /// can.
  virtual bool shape_probe(T* /*signs*/) { return false; }
};

}  // namespace tallqp::detail
