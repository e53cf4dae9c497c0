"""A result as the command line prints and saves it."""

from __future__ import annotations

import csv
import io
import json
import math
import sys
from contextlib import AbstractContextManager, nullcontext, redirect_stdout
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from .._files import replacing
from .._problem import Problem
from .._result import Certificate, Conflict, Result
from .._users_text import escaped, spreadsheet_cell

FORMATS = (".json", ".csv", ".npz")
_SCALARS = (
    "status", "objective", "method", "iterations", "primal_residual", "dual_residual",
    "duality_gap", "setup_time", "solve_time", "message",
)  # fmt: skip
_VECTORS = ("x", "z", "y", "z_box")
_NAMES = ("variable_names", "row_names", "equality_names")
_SIDES = {
    "h": "upper side of row",
    "h_lower": "lower side of row",
    "b": "equality",
    "ub": "upper bound of",
    "lb": "lower bound of",
    "budgets": "budget",
    "cones": "cone",
}


def redirected_if(condition: bool) -> AbstractContextManager[Any]:
    """Keeps the iteration table out of machine-readable output."""
    return redirect_stdout(sys.stderr) if condition else nullcontext()


def show(text: str, stream: TextIO) -> None:
    """Prints, with escapes for what the stream's encoding lacks."""
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream)


def _describe(result: Result, conflict: Conflict) -> str:
    return f"{_SIDES[conflict.side]} {result.name_of(conflict)}"


def summary(problem: Problem, result: Result) -> str:
    size = f"{problem.n} variables, {problem.m} rows, {problem.p} equalities"
    size += f", {sum(map(len, result.cone_z))} cones" if result.cone_z else ""
    seconds = result.setup_time + result.solve_time
    lines = [
        f"{problem.name or 'problem'}: {size}",
        f"status      {result.status}",
        f"message     {result.message}",
        f"method      {result.method}, {result.iterations} iterations, {seconds:.3g} s",
    ]
    if result.certificate is None:
        lines.insert(3, f"objective   {result.objective:.12g} ({problem.sense})")
        lines.append(
            f"residuals   primal {result.primal_residual:.1e}, dual {result.dual_residual:.1e}, "
            f"gap {result.duality_gap:.1e}"
        )
    elif conflicts := result.certificate.conflicts:
        lines.append(f"These {len(conflicts)} constraints cannot all hold:")
        lines += [f"  {_describe(result, conflict)}" for conflict in conflicts]
    else:
        ray = result.certificate.x
        moving = [j for j in np.argsort(-np.abs(ray))[:10] if ray[j]]
        lines.append("The objective improves without limit along a ray, whose largest parts are:")
        lines += [f"  {result.name_of(Conflict('lb', j))} {ray[j]:+.6g}" for j in moving]
    return "\n".join(map(escaped, lines))


def _plain(value: Any) -> Any:
    """JSON has no infinity and no NaN."""
    if isinstance(value, np.ndarray):
        return [_plain(entry) for entry in (value if value.ndim > 1 else value.tolist())]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _of_budgets(answer: Result | Certificate) -> dict[str, Any]:
    """Empty for a problem without any."""
    if not answer.budget_z:
        return {}
    found = {f"budget{k}_z": z for k, z in enumerate(answer.budget_z)}
    values = {"budget_values": answer.budget_values} if isinstance(answer, Result) else {}
    return {"budget_multipliers": answer.budget_multipliers, **values, **found}


def _fields(answer: Result | Certificate, keys: tuple[str, ...]) -> dict[str, Any]:
    of_cones = {f"cones{k}_z": z for k, z in enumerate(answer.cone_z or ())}
    return {key: getattr(answer, key) for key in keys} | _of_budgets(answer) | of_cones


def as_json(result: Result) -> str:
    document = {
        key: _plain(value) for key, value in _fields(result, _SCALARS + _VECTORS + _NAMES).items()
    }
    document["certificate"] = None
    if (proof := result.certificate) is not None:
        document["certificate"] = {
            key: _plain(value) for key, value in _fields(proof, _VECTORS).items()
        }
        document["certificate"]["conflicts"] = [
            {**conflict._asdict(), "name": result.name_of(conflict)} for conflict in proof.conflicts
        ]
    return json.dumps(document)


def _as_csv(result: Result) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["variable", "value", "bound_multiplier"])
    for j, values in enumerate(zip(result.x.tolist(), result.z_box.tolist(), strict=True)):
        writer.writerow([spreadsheet_cell(result.name_of(Conflict("lb", j))), *values])
    return text.getvalue()


def save(result: Result, path: Path) -> None:
    with replacing(path) as file:
        if path.suffix.lower() == ".npz":
            arrays = _fields(result, _SCALARS + _VECTORS + _NAMES)
            arrays["status"] = str(result.status)
            if result.certificate is not None:
                arrays |= {
                    f"certificate_{key}": value
                    for key, value in _fields(result.certificate, _VECTORS).items()
                }
            np.savez(file, **{key: value for key, value in arrays.items() if value is not None})
        else:
            text = (_as_csv if path.suffix.lower() == ".csv" else as_json)(result)
            file.write(text.encode(errors="backslashreplace"))
