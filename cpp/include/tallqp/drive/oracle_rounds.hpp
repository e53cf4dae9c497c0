// Solves with rows on demand. There is one more round of attempts each time that the oracle names a
// violated row.
#pragma once

#include <optional>
#include <utility>

#include "tallqp/drive/constraint_generation.hpp"
#include "tallqp/drive/session.hpp"

namespace tallqp::detail {

template <class T>
void release_rows(OracleRows<T>& oracle, Workspace<T>& workspace) {
  const Index known = oracle.rows();
  Problem<T> grown = workspace.problem();
  grown.h = oracle.release();
  workspace.require_acceptable(grown);
  if (oracle.rows() > known) workspace.grow(grown);
}

/// `oracle` is the source of the session's G.
template <class T>
void solve_in_rounds(Session<T>& session, OracleRows<T>& oracle, VectorView<T> x0,
                     Result<T>& result) {
  if (session.options().vertex) refuse("option vertex needs G itself, not rows on demand");
  Workspace<T>& workspace = session.workspace();
  bool is_inconclusive = false;
  session.run(x0, result, 0, [&](Monitor<T>& monitor, std::optional<Judge<T>>& judge) {
    ConstraintGeneration<T> generation(oracle, session.workers(), monitor,
                                       session.options().method == Method::automatic);
    Candidate<T> start = workspace.start_at(x0);
    Status status = Status::numerical_error;
    try {
      generation.open(start.x);
      for (bool again = true; again;) {
        release_rows(oracle, workspace);
        Judge<T>& of_round = workspace.start_judge(judge);
        status = workspace.settle(std::exchange(x0, {}), of_round, monitor);
        again = generation.needs_round(status, of_round);
      }
    } catch (const Halt& halt) {
      status = halt.status;
    }
    if (is_limit(status) && generation.best_point()) {
      release_rows(oracle, workspace);
      judge.reset();
      start = *generation.best_point();
    }
    status = workspace.conclude(
        status, [&] { return start; }, judge ? *judge : workspace.start_judge(judge));
    is_inconclusive = generation.is_inconclusive();
    // A proof of infeasibility needs no word from the oracle. Every other claim does.
    return status == Status::inaccurate ? Status::numerical_error : status;
  });
  if (!is_inconclusive) return;
  result.status = Status::numerical_error;
  result.certificate.reset();
  result.message =
      "The oracle only repeats rows that hold but for rounding, and others may hide behind them; "
      "let it return the most violated rows, or give equalities as A and b.";
}

}  // namespace tallqp::detail
