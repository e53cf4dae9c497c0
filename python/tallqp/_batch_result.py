"""What `solve_batch` returns."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import Array, require_memory
from ._result import Certificate, Result, Status

_NUMBERS = (
    "objective", "primal_residual", "dual_residual", "duality_gap", "setup_time", "solve_time",
)  # fmt: skip


@dataclass(eq=False, repr=False)
class BatchResult:
    """The fields of `Result`, each with a leading axis. `batch[k]` is problem k's `Result`.

    Attributes
    ----------
    status, x, z, y, z_box, violations, method, iterations, objective
        As in a `Result`. For many soft rows on one G, `z` and `violations` are formed when they are
        first read, and `batch[k]` forms only its own.
    primal_residual, dual_residual, duality_gap, setup_time, solve_time
        Likewise.
    """

    status: NDArray[np.str_]
    x: Array
    z: Array
    y: Array
    z_box: Array
    violations: Array | None
    method: NDArray[np.str_]
    iterations: NDArray[np.int64]
    objective: Array
    primal_residual: Array
    dual_residual: Array
    duality_gap: Array
    setup_time: Array
    solve_time: Array
    #: The results that hold more than these arrays do, and one optimal one.
    _whole: dict[int, Result] = field(default_factory=dict)

    def _postpone_rows(self, m: int, multipliers: Any) -> None:
        """Until they are read, `z` and `violations` come from these `ListedMultipliers`."""
        del self.z, self.violations
        self._postponed = m, multipliers

    def _rows_of(self, k: int) -> tuple[Array, Array | None]:
        if "_postponed" not in vars(self):
            return self.z[k], None if self.violations is None else self.violations[k]
        m, multipliers = self._postponed
        if k in multipliers.listed:
            return tuple(multipliers.rows_of(k))
        own = self._whole[k]
        return (own.z, own.violations) if len(own.x) else (np.full(m, np.nan), np.full(m, np.nan))

    def _listed_multipliers(self, k: int, rows: range) -> Array:
        """Without a pass over G. NaN stands for the slope of a row's cost."""
        if "_postponed" not in vars(self) or k not in self._postponed[1].listed:
            return self._rows_of(k)[0][rows]
        listed, multipliers = self._postponed[1].listed[k]
        is_wanted = (listed >= rows.start) & (listed < rows.stop)
        z = np.full(len(rows), np.nan)
        z[listed[is_wanted] - rows.start] = multipliers[is_wanted]
        return z

    def _form_rows(self) -> None:
        if "_postponed" not in vars(self):
            return
        shape = len(self), self._postponed[0]
        require_memory("z with the violations", (2, *shape))
        z, violations = np.empty(shape), np.empty(shape)
        for k in range(len(self)):
            z[k], violations[k] = self._rows_of(k)
        vars(self).setdefault("z", z)
        vars(self).setdefault("violations", violations)
        vars(self).pop("_postponed", None)

    if not TYPE_CHECKING:  # It would hide every misspelt attribute from a type checker.

        def __getattr__(self, name: str) -> Any:
            if name not in ("z", "violations") or "_postponed" not in vars(self):
                raise AttributeError(f"'BatchResult' object has no attribute {name!r}")
            self._form_rows()
            return vars(self)[name]

    def __getstate__(self) -> dict[str, Any]:
        self._form_rows()
        return vars(self)

    @property
    def message(self) -> list[str]:
        """Each problem's message."""
        usual = self._usual()
        return [self._whole.get(k, usual).message for k in range(len(self))]

    @property
    def certificate(self) -> list[Certificate | None]:
        """Each problem's certificate, or None."""
        return [self._whole[k].certificate if k in self._whole else None for k in range(len(self))]

    def _usual(self) -> Any:
        return next((one for one in self._whole.values() if one.status == Status.optimal), None)

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, place: int) -> Result:
        k = range(len(self))[place]
        numbers: dict[str, Any] = {name: float(getattr(self, name)[k]) for name in _NUMBERS}
        z, violations = self._rows_of(k)
        return replace(
            self._whole.get(k) or self._usual(),
            x=self.x[k], z=z, y=self.y[k], z_box=self.z_box[k], violations=violations,
            method=str(self.method[k]), iterations=int(self.iterations[k]), _records=b"", **numbers,
        )  # fmt: skip

    def __iter__(self) -> Iterator[Result]:
        return (self[k] for k in range(len(self)))

    def __repr__(self) -> str:
        counts = zip(*np.unique(self.status, return_counts=True), strict=True)
        summary = ", ".join(f"{count} {status}" for status, count in counts)
        return f"<tallqp.BatchResult: {summary or 'empty'}>"
