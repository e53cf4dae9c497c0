"""Public test sets, from the folder TALLQP_DATA or else ../shared/data. Tests skip without them."""

import os
from pathlib import Path

import pytest

from native import ROOT

DATA = Path(os.environ.get("TALLQP_DATA", ROOT.parent / "shared" / "data"))


def files(*folders):
    found = [path for folder in folders for path in sorted((DATA / folder).glob("*"))]
    missing = [pytest.param(None, marks=pytest.mark.skip(reason=f"no data in {DATA}"))]
    return [pytest.param(path, id=path.name) for path in found] or missing
