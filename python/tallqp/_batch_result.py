"""What `solve_batch` returns."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._arrays import Array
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
        As in a `Result`.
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
        return replace(
            self._whole.get(k) or self._usual(),
            x=self.x[k], z=self.z[k], y=self.y[k], z_box=self.z_box[k],
            violations=None if self.violations is None else self.violations[k],
            method=str(self.method[k]), iterations=int(self.iterations[k]), _records=b"", **numbers,
        )  # fmt: skip

    def __iter__(self) -> Iterator[Result]:
        return (self[k] for k in range(len(self)))

    def __repr__(self) -> str:
        counts = zip(*np.unique(self.status, return_counts=True), strict=True)
        summary = ", ".join(f"{count} {status}" for status, count in counts)
        return f"<tallqp.BatchResult: {summary or 'empty'}>"
