"""What a time was measured on."""

from __future__ import annotations

import os
import platform
from collections.abc import Iterable
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from .. import _core


def _processor() -> str:
    try:
        lines = Path("/proc/cpuinfo").read_text(encoding="utf-8").splitlines()
    except OSError:
        lines = []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor() or platform.machine())


def describe_machine() -> dict[str, Any]:
    compiler, kernels = _core.describe_build()
    return {
        "processor": _processor(),
        "cores": os.cpu_count(),
        "kernels": kernels,
        "system": platform.platform(),
        "compiler": compiler,
        "date": datetime.now(UTC).isoformat(timespec="seconds"),
    }


def describe_versions(peers: Iterable[str]) -> dict[str, str | None]:
    """None for a package that has no metadata."""
    packages = {"highs": "highspy", "proxqp": "proxsuite", "gurobi": "gurobipy"}
    names = [packages.get(peer, peer) for peer in peers]
    versions: dict[str, str | None] = {"python": platform.python_version()}
    for name in ("tallqp", "numpy", "scipy", *(["qpsolvers"] if names else []), *names):
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            versions[name] = None
    return versions
