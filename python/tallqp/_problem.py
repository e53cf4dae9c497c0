"""The problem's data."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from operator import attrgetter
from typing import Any, ClassVar, Unpack

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arrays import (
    core_rows,
    is_lazy,
    is_sparse,
    matrix,
    require_known_chunks,
    row_matrix,
    sparse_rows,
    vector,
)
from ._budget import Budget, checked_budgets, core_budgets
from ._cones import Cones, checked_cones, core_cones
from ._keywords import Options
from ._memory import raises_too_large
from ._oracle import RowOracle
from ._result import Result

#: The kind of each array, in the order that the core takes them. Budgets and cones follow them.
FIELDS = _core.describe_fields()
PRICES = tuple(name for name, kind in FIELDS.items() if kind == "price")
MATRICES = tuple(name for name, kind in FIELDS.items() if kind == "matrix")
VECTORS = tuple(name for name in FIELDS if name not in MATRICES)

#: What a model file says besides, with the values that say nothing.
ANNOTATIONS: dict[str, Any] = {
    "constant": 0.0,
    "sense": "minimize",
    **dict.fromkeys(("name", "variable_names", "row_names", "equality_names")),
}


_SLOTS = {name: name for name in (*FIELDS, "budgets", "cones", *ANNOTATIONS)} | {
    "P": "_P",
    "A": "_A",
}

held_fields = attrgetter(*(_SLOTS[name] for name in FIELDS))
#: A sparse P or A of more entries is shown as it is.
_MOST_SHOWN_DENSE = 2**27


class _Deferred:
    """Our own copy of a sparse P or A, which the solver may never need dense."""

    def __init__(self, name: str, given: Any) -> None:
        tidy = sparse_rows(given, given.shape[1], name)
        self.sparse = tidy.copy() if tidy is given else tidy
        self.shape: tuple[int, int] = self.sparse.shape


def _deferred(name: str, value: Any, n: int) -> Any:
    if is_sparse(value) and value.ndim == 2 and value.shape[1] == n:
        return _Deferred(name, value)
    if isinstance(value, _Deferred):
        return value if value.shape[1] == n else matrix(name, value.sparse, n)
    return matrix(name, value, n)


def square_matrix(P: Any, n: int) -> Any:
    if P.shape[0] != n:
        raise ValueError(f"P must be {n} by {n}, to match q, but its shape is {P.shape}")
    return P


def _names(label: str, names: Sequence[str], count: int) -> list[str]:
    if isinstance(names, str) or len(names) != count:
        raise ValueError(f"{label} must be a sequence of {count} names")
    return [str(name) for name in names]


class Problem:
    """Minimise ½ x'Px + q'x subject to h_lower ≤ Gx ≤ h, Ax = b and lb ≤ x ≤ ub.

    Only q is required. A scalar side or price stands for all its entries, and a side of magnitude
    1e20 or more is absent. Arrays are never modified. Shapes are checked here, and values when the
    problem is solved. Each argument is an attribute too.

    Parameters
    ----------
    P
        The symmetric n × n Hessian, dense or sparse; None for an LP.
    q
        The linear cost.
    G
        The m × n rows: dense, sparse, memory-mapped, a Dask array or a `RowOracle`. A float64 or
        float32 array is never copied.
    h
        The rows' upper sides.
    A
        The equalities' rows, dense or sparse.
    b
        The equalities' sides.
    lb
        The lower bounds.
    ub
        The upper bounds.
    h_lower
        The rows' lower sides.
    penalty
        Makes rows soft: violating row i by t costs `penalty[i]`·t. An infinite entry keeps its row
        hard, and a row without any price is dropped.
    quadratic_penalty
        Adds ½·`quadratic_penalty[i]`·t² to that cost.
    penalty_lower, quadratic_penalty_lower
        The same for `h_lower`; as on the upper side unless given.
    max_slope
        A soft side's cost grows no faster than this, as Huber's loss does.
    budgets
        Limits on sums of such costs.
    cones
        Second-order cones.
    constant
        Is added to the objective that a result reports.
    sense
        With "maximize", P and q are those of the negated objective, and a result reports `constant`
        less the minimum.
    name
        The model's name.
    variable_names, row_names, equality_names
        For results and model files.
    """

    __slots__ = tuple(_SLOTS.values())

    #: Set by the module that solves, so that this one need not import it.
    _solve: ClassVar[Callable[[Problem, ArrayLike | None, Options], Result]]

    @raises_too_large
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
        penalty_lower: ArrayLike | None = None,
        quadratic_penalty_lower: ArrayLike | None = None,
        max_slope: ArrayLike | None = None,
        budgets: Iterable[Budget] = (),
        cones: Iterable[Cones] = (),
        constant: float = 0.0,
        sense: str = "minimize",
        name: str | None = None,
        variable_names: Sequence[str] | None = None,
        row_names: Sequence[str] | None = None,
        equality_names: Sequence[str] | None = None,
    ) -> None:
        if q is None:
            raise ValueError("q is required; pass zeros for a problem without a linear cost")
        self.q = vector("q", q, None)
        n = len(self.q)
        if n == 0:
            raise ValueError("q is empty: a problem needs at least one variable")
        self._P: Any = None if P is None else square_matrix(_deferred("P", P, n), n)
        self.lb = None if lb is None else vector("lb", lb, n, "variables")
        self.ub = None if ub is None else vector("ub", ub, n, "variables")
        self.penalty: Any = penalty
        self.quadratic_penalty: Any = quadratic_penalty
        self.penalty_lower: Any = penalty_lower
        self.quadratic_penalty_lower: Any = quadratic_penalty_lower
        self.max_slope: Any = max_slope
        self._set_rows(G, h, h_lower)
        self.budgets = checked_budgets(budgets, n)
        self.cones = checked_cones(cones, n)
        if (self.budgets or self.cones) and self._is_remote():
            kind = "budgets" if self.budgets else "cones"
            raise ValueError(f"{kind} need G itself, not a RowOracle or a Dask array")

        self._A: Any = None if A is None else _deferred("A", A, n)
        if A is None and b is not None and len(vector("b", b, None)):
            raise ValueError("b is given without A")
        if b is None and A is not None and self.p:
            raise ValueError("A is given without b")
        self.b = None if b is None else vector("b", b, self.p, "rows in A")

        if sense not in ("minimize", "maximize"):
            raise ValueError(f"sense must be 'minimize' or 'maximize', not {sense!r}")
        self.constant, self.sense, self.name = float(constant), sense, name
        if not math.isfinite(self.constant):
            raise ValueError(f"constant is {constant}")
        self.variable_names = (
            None if variable_names is None else _names("variable_names", variable_names, n)
        )
        self.row_names = None if row_names is None else _names("row_names", row_names, self.m)
        self.equality_names = (
            None if equality_names is None else _names("equality_names", equality_names, self.p)
        )

    def _set_rows(self, G: Any, h: Any, h_lower: Any) -> None:
        self.G: Any = G
        self.h: Any = h
        self.h_lower: Any = h_lower
        if self._is_remote():
            if isinstance(G, RowOracle) and self._prices():
                raise ValueError("the rows of a RowOracle cannot be soft")
            if isinstance(G, RowOracle) and not (h is None and h_lower is None):
                raise ValueError("a RowOracle gives its own sides, so h and h_lower must be None")
            return
        if G is None:
            for name, side in (("h", h), ("h_lower", h_lower)):
                if side is not None and len(vector(name, side, None)):
                    raise ValueError(f"{name} is given without G")
            m = 0
        else:
            self.G = row_matrix("G", G, len(self.q))
            m = self.G.shape[0]
        if m and h is None and h_lower is None:
            raise ValueError("G is given without h or h_lower")
        if h is not None:
            self.h = vector("h", h, m, "rows in G")
        if h_lower is not None:
            self.h_lower = vector("h_lower", h_lower, m, "rows in G")
        for name, value in self._prices().items():
            setattr(self, name, vector(name, value, m, "rows in G"))

    @property
    def P(self) -> Any:
        """Dense, unless it was given sparse and would take over a gigabyte."""
        return self._shown("_P")

    @P.setter
    def P(self, value: Any) -> None:
        self._P = value

    @property
    def A(self) -> Any:
        """As `P` is."""
        return self._shown("_A")

    @A.setter
    def A(self, value: Any) -> None:
        self._A = value

    def _shown(self, slot: str) -> Any:
        if isinstance(part := getattr(self, slot), _Deferred):
            # It takes the other's place, so that a change to its entries counts.
            is_small = part.shape[0] * part.shape[1] <= _MOST_SHOWN_DENSE
            setattr(self, slot, part.sparse.toarray(order="C") if is_small else part.sparse)
        return getattr(self, slot)

    @property
    def n(self) -> int:
        """The number of variables."""
        return len(self.q)

    @property
    def m(self) -> int:
        """The number of rows of G; 0 for an oracle."""
        if self.G is None or isinstance(self.G, RowOracle):
            return 0
        if is_lazy(self.G):
            require_known_chunks("G", self.G)
        return int(self.G.shape[0])

    @property
    def p(self) -> int:
        """The number of equalities."""
        return 0 if self._A is None else int(np.shape(self._A)[0])

    def replace(self, **changes: Any) -> Problem:
        """A problem with the given parts replaced, sharing the others.

        Parameters
        ----------
        **changes
            Any of the constructor's arguments.
        """
        return Problem(**{name: getattr(self, slot) for name, slot in _SLOTS.items()} | changes)

    def solve(self, x0: ArrayLike | None = None, **options: Unpack[Options]) -> Result:
        """`tallqp.solve` on this problem.

        Parameters
        ----------
        x0
            A starting point, feasible or not.
        **options
            Any of `Options`, such as method, tol, max_iter, time_limit, threads and verbose.
        """
        return Problem._solve(self, x0, options)

    def _is_remote(self) -> bool:
        """Whether the rows have to be asked for."""
        return isinstance(self.G, RowOracle) or is_lazy(self.G)

    def _prices(self) -> dict[str, Any]:
        return {name: value for name in PRICES if (value := getattr(self, name)) is not None}

    def _annotations(self) -> dict[str, Any]:
        return {
            key: value
            for key, usual in ANNOTATIONS.items()
            if (value := getattr(self, key)) not in (usual, [])
        }

    def _matrices(self) -> tuple[Any, Any, Any]:
        """P, G and A, dense or sparse as they are."""
        P, A = (part.sparse if isinstance(part, _Deferred) else part for part in (self._P, self._A))
        return P, self.G, A

    def _arrays(self) -> tuple[Any, ...]:
        matrices = dict(zip(MATRICES, map(core_rows, self._matrices()), strict=True))
        parts = (matrices[name] if name in matrices else getattr(self, name) for name in FIELDS)
        return (*parts, core_budgets(self.budgets), core_cones(self.cones))

    def _validate(self, rows: bool = True) -> None:
        """Checks the values without solving. With `rows`, that takes a pass over G."""
        if self._is_remote():
            raise ValueError("this needs G itself, not a RowOracle or a Dask array")
        _core.validate(self._arrays(), rows)

    def __repr__(self) -> str:
        kind = "SOCP" if self.cones else "LP" if self._P is None else "QP"
        is_counted = not isinstance(self.G, RowOracle) and not np.isnan(np.shape(self.G)).any()
        rows = f"{self.m} rows" if is_counted else "rows on demand"
        return f"<tallqp.Problem: {kind}, {self.n} variables, {rows}, {self.p} equalities>"
