"""Redraws the pictures of the worked examples, or the chart of the times that speed.py saved."""

from __future__ import annotations

import argparse
import json
import re
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np

matplotlib.use("agg")
from matplotlib import pyplot

DOCS = Path(__file__).resolve().parent.parent / "docs"
EXAMPLE = re.compile(r"```python\n(.*?)```\n(?:\n!\[[^]]*\]\(([^)]*)\))?", re.DOTALL)


def draw_examples(page: str) -> None:
    names: dict[str, Any] = {}
    for code, picture in EXAMPLE.findall((DOCS / page).read_text(encoding="utf-8")):
        pyplot.figure(figsize=(8, 2.8), layout="constrained")
        exec(code, names)
        if picture:
            pyplot.savefig(DOCS / picture, dpi=90)


def draw_times(times: dict[str, dict[str, float]]) -> None:
    figure, axes = pyplot.subplots(figsize=(8, 0.3 * len(times) + 0.9), layout="constrained")
    places = np.arange(len(times))
    ours, peers = ([row[key] for row in times.values()] for key in ("tallqp", "fastest peer"))
    axes.hlines(places, ours, peers, color="lightgray", zorder=0)
    axes.plot(ours, places, "o", label="tallqp")
    axes.plot(peers, places, "s", label="fastest of DAQP, PIQP, CVXOPT and quadprog")
    for place, own, peer in zip(places, ours, peers, strict=True):
        label, beside = f"{peer / own:.1f}×", (max(own, peer), place)
        axes.annotate(label, beside, (8, 0), textcoords="offset points", va="center")
    axes.set(xscale="log", xlabel="seconds", xlim=(min(ours) / 2, 4 * max(peers)))
    axes.set_yticks(places, list(times))
    axes.invert_yaxis()
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(DOCS / "images" / "speed.png", dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--times", type=Path, help="a file from speed.py --json")
    if times := parser.parse_args().times:
        draw_times(json.loads(times.read_text()))
    else:
        for page in ("examples.md", "inference.md"):
            draw_examples(page)


if __name__ == "__main__":
    main()
