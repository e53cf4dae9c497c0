"""The problem's data."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from . import _core
from ._arrays import Array, matrix, vector
from ._result import Result

#: In the order that the core takes them.
FIELDS = ("P", "q", "G", "h", "A", "b", "lb", "ub", "h_lower", "penalty", "quadratic_penalty")


def hessian(P: Any, n: int) -> Array:
    if n > 1000 and getattr(P, "shape", None) == (n, n):
        _core.require_memory_for_order(n)
    dense = matrix("P", P, n)
    if len(dense) != n:
        raise ValueError(f"P must be {n} by {n}, to match q, but its shape is {dense.shape}")
    return dense


def row_matrix(G: Any, n: int) -> Any:
    return matrix("G", G, n, keep_float32=True)


def equality_matrix(A: Any, n: int) -> Array:
    return matrix("A", A, n)


class Problem:
    """Minimise ½ x'Px + q'x subject to h_lower ≤ Gx ≤ h, Ax = b and lb ≤ x ≤ ub.

    Only q is required; P=None is an LP. A scalar side stands for all its entries, and a side of
    magnitude 1e20 or more is absent. Arrays are never modified, and a float64 or float32 G is
    never copied. Shapes are checked here, values when the problem is solved.

    `penalty` and `quadratic_penalty` make rows of G soft: violating row i by t costs
    penalty[i]·t + ½·quadratic_penalty[i]·t². An infinite entry keeps its row hard.
    """

    __slots__ = FIELDS

    def __init__(
        self,
        P: Any,
        q: ArrayLike,
        G: Any = None,
        h: ArrayLike | None = None,
        A: Any = None,
        b: ArrayLike | None = None,
        lb: ArrayLike | None = None,
        ub: ArrayLike | None = None,
        *,
        h_lower: ArrayLike | None = None,
        penalty: ArrayLike | None = None,
        quadratic_penalty: ArrayLike | None = None,
    ) -> None:
        if q is None:
            raise ValueError("q is required; pass zeros for a problem without a linear cost")
        self.q = vector("q", q, None)
        n = len(self.q)
        if n == 0:
            raise ValueError("q is empty: a problem needs at least one variable")
        self.P = None if P is None else hessian(P, n)
        self.G: Any = None if G is None else row_matrix(G, n)
        self.A: Array | None = None if A is None else equality_matrix(A, n)
        m = 0 if self.G is None else self.G.shape[0]
        p = 0 if self.A is None else len(self.A)
        if G is None and (h is not None or h_lower is not None):
            given = vector("h", h_lower if h is None else h, None)
            if len(given):
                raise ValueError(f"{'h_lower' if h is None else 'h'} is given without G")
        if A is None and b is not None and len(vector("b", b, None)):
            raise ValueError("b is given without A")
        if m and h is None and h_lower is None:
            raise ValueError("G is given without h or h_lower")
        if p and b is None:
            raise ValueError("A is given without b")
        self.h = None if h is None else vector("h", h, m, "rows in G")
        self.h_lower = None if h_lower is None else vector("h_lower", h_lower, m, "rows in G")
        self.b = None if b is None else vector("b", b, p, "rows in A")
        self.lb = None if lb is None else vector("lb", lb, n, "variables")
        self.ub = None if ub is None else vector("ub", ub, n, "variables")
        self.penalty = None if penalty is None else vector("penalty", penalty, m, "rows in G")
        self.quadratic_penalty = (
            None
            if quadratic_penalty is None
            else vector("quadratic_penalty", quadratic_penalty, m, "rows in G")
        )

    @property
    def n(self) -> int:
        """The number of variables."""
        return len(self.q)

    @property
    def m(self) -> int:
        """The number of rows of G."""
        return 0 if self.G is None else int(self.G.shape[0])

    @property
    def p(self) -> int:
        """The number of equalities."""
        return 0 if self.A is None else len(self.A)

    def replace(self, **changes: Any) -> Problem:
        """A problem with the given arrays replaced, sharing the others."""
        return Problem(**{name: getattr(self, name) for name in Problem.__slots__} | changes)

    def solve(self, x0: ArrayLike | None = None, **options: Any) -> Result:
        """`tallqp.solve` on this problem."""
        from ._solver import solve_problem

        return solve_problem(self.replace(), x0, options.pop("callback", None), options)

    def _arrays(self) -> tuple[Any, ...]:
        return (
            self.P, self.q, self.G, self.h, self.A, self.b, self.lb, self.ub,
            self.h_lower, self.penalty, self.quadratic_penalty,
        )  # fmt: skip

    def __repr__(self) -> str:
        kind = "LP" if self.P is None else "QP"
        return f"<tallqp.Problem: {kind}, {self.n} variables, {self.m} rows, {self.p} equalities>"
