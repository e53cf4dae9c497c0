// Rough times in nanoseconds, measured on x86-64 servers. Choices that trade one kind of work for
// another use these and never the clock, so a solve is reproducible. Only their ratios matter.
#pragma once

namespace tallqp::detail::timing {

/// For each entry of a row in a product with a vector.
inline constexpr double cached_entry = 0.12;
inline constexpr double scattered_entry = 0.15;
inline constexpr double streamed_entry = 0.4;
inline constexpr double sketched_entry = 0.04;
inline constexpr double sparse_entry = 1.5;

/// For each multiplication of a SYRK or a factorisation, counting the whole square.
inline constexpr double blocked_term = 1.0 / 60;

/// For a sparse factorisation: each multiplication, each entry of an update, and each supernode.
inline constexpr double supernodal_term = 0.06;
inline constexpr double twofold_term = 1.2;  // The first, in twice the precision.
inline constexpr double supernodal_entry = 0.5;
inline constexpr double supernode = 30;
/// For each variable and row of an iteration on a sparse Newton system, and each entry of a row.
inline constexpr double sparse_equation = 150;
inline constexpr double sparse_iteration_entry = 12;
/// For each product of two entries of a row that is summed into a sparse normal matrix, and of a
/// column of rows that are kept beside it. Both count the whole square.
inline constexpr double kept_term = 0.3;
inline constexpr double summed_term = 1;
/// For each entry of a matrix and each of its nodes, to find an order of elimination.
inline constexpr double ordered_entry = 80;
inline constexpr double ordered_node = 200;

/// For each row, whatever its length.
inline constexpr double bounded_row = 0.2;
inline constexpr double streamed_row = 2;
inline constexpr double scattered_row = 3;
inline constexpr double sparse_row = 8;
inline constexpr double missed_row = 30;  // One that no cache holds.

/// For any scan of G, and any iteration.
inline constexpr double scan = 3000;
inline constexpr double iteration = 2500;

/// Work between polls of the clock, for a scan and for anything else.
inline constexpr double task = 2e5;
inline constexpr double long_task = 2e6;

/// What a row of the working set adds to an interior-point iteration in n variables.
constexpr double working_row(double n) { return n * n / 50 + 1.5 * n + 40; }

/// What a row costs an active-set method to copy and price.
constexpr double priced_row(double n) { return n * n / 20 + 3 * n + 100; }

constexpr double cholesky(double n) { return n * n * n / 100; }

}  // namespace tallqp::detail::timing
