"""Checks what a caller hands to a quantile regression."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array, real_array
from .covariance import Columns


def checked_levels(q: Any) -> Array:
    levels = real_array("q", q)
    if levels.ndim > 1 or not levels.size or not np.all((levels > 0) & (levels < 1)):
        raise ValueError(f"q must be strictly between 0 and 1, or a list of such, not {q!r}")
    if len(np.unique(levels)) < levels.size:
        raise ValueError("q has the same quantile twice")
    return np.atleast_1d(levels)


def require_one_of(name: str, given: Any, choices: Collection[str]) -> None:
    if not isinstance(given, str) or given not in choices:
        raise ValueError(f"{name} must be one of {', '.join(choices)}, not {given!r}")


def as_table(exog: Any) -> Any:
    """New samples for a formula. A Series, or a dict of scalars, is one sample."""
    if isinstance(exog, pd.Series):
        return exog.to_frame().T.infer_objects()
    if not isinstance(exog, pd.DataFrame | Mapping):
        raise ValueError("a formula's model predicts from a table, or from rows if transform=False")
    is_one = isinstance(exog, Mapping) and not any(map(np.ndim, exog.values()))
    return pd.DataFrame(exog, [0] if is_one else None)


def column_of(table: Any, name: str, given: Any) -> Any:
    """A text names a column of a formula's table."""
    if not isinstance(given, str):
        return given
    if table is None or given not in table:
        raise ValueError(f"{name} names the column {given!r}, but no formula's data have that")
    return table[given]


def of_samples(data: Any, name: str, given: Any) -> Any:
    """An entry for each sample of statsmodels' `data`, which may have dropped incomplete ones."""
    given, labels = column_of(getattr(data, "frame", None), name, given), data.row_labels
    is_labelled = isinstance(given, pd.Series) and labels is not None
    if is_labelled and given.index.is_unique:
        places = given.index.get_indexer(labels)
        if (places < 0).any():
            raise ValueError(f"{name} has no entry for the sample {labels[places.argmin()]!r}")
        return given.to_numpy()[places]
    values, dropped = np.asarray(given), getattr(data, "missing_row_idx", [])
    count = len(data.endog)
    if values.shape not in ((count,), (count + len(dropped),)):
        raise ValueError(f"{name} has shape {values.shape}, but there are {count} samples")
    kept = np.arange(count) if len(values) == count else np.delete(np.arange(len(values)), dropped)
    if is_labelled and not given.index[kept].equals(labels):
        raise ValueError(f"the index of {name} has repeated labels, and is not that of the samples")
    return values[kept]


def numbered_groups(groups: Any) -> Columns:
    numbers, names = pd.factorize(groups)
    if (numbers < 0).any():
        raise ValueError("groups has a missing value")
    if len(names) < 2:
        raise ValueError("clustered errors need at least two groups")
    return np.asarray(numbers)
