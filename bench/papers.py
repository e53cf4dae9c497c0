"""Regenerates the main tables and figures of the five papers, on one thread.

Tables go to standard output and to tables.md, figures to PNG files beside it.
"""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import measure

import matplotlib
import numpy as np
from scipy.linalg import null_space

matplotlib.use("agg")
from matplotlib import pyplot

import tallqp
from tallqp import Problem, problems, report

Item = TypeVar("Item")
SIZES = (10, 20, 50, 100, 200, 500)
RULES = ("r", "jot", "ffk-cwh", "all")


def progress(label: str, items: Sequence[Item]) -> Iterator[Item]:
    for done, item in enumerate(items):
        bar = "#" * (20 * done // len(items))
        print(f"\r{label:40} [{bar:20}] {done}/{len(items)} ", end="", file=sys.stderr, flush=True)
        yield item
    print(f"\r{label:40} [{'#' * 20}] done    ", file=sys.stderr)


def panels(rows: int, columns: int) -> Any:
    size = (4 * columns, 2.7 * rows)
    return pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)


def rule_statistics(make: Callable[..., problems.Generated], n: int, seeds: int) -> np.ndarray:
    """For each rule: mean iterations, working set and seconds, and the share of failures."""
    cases = {rule: {"rule": rule} for rule in RULES}
    samples = []
    for seed in range(seeds):
        problem = make(10_000, n, seed=seed)
        runs = report.compare(
            problem, cases, problem.start, method="cr-mpc", threads=1, max_iter=200
        )
        samples.append(
            [
                (r.result.iterations, r.mean_working_set, r.seconds, r.result.status != "optimal")
                for r in runs
            ]
        )
    return np.asarray(np.mean(samples, axis=0))


FAMILIES: dict[str, tuple[Callable[..., problems.Generated], float]] = {
    "random QP": (problems.random_qp, 13.2),
    "random LP": (problems.random_lp, 14.3),
    "fit, signal 1": (partial(problems.data_fit, signal=1), 38.7),
    "fit, signal 2": (partial(problems.data_fit, signal=2), 43.8),
}


def rule_r_beside_published(seeds: int) -> None:
    measure.print_row("mean iterations", "published", "ours", "solved", header=True)
    for name, (make, published) in FAMILIES.items():
        counts, solved = [], 0
        for n in progress(f"rule r, {name}", SIZES):
            for seed in range(seeds):
                problem = make(10_000, n, seed=seed)
                result = problem.solve(
                    problem.start, method="cr-mpc", rule="r", threads=1, max_iter=200
                )
                counts.append(result.iterations)
                solved += result.status == "optimal"
        measure.print_row(name, published, f"{np.mean(counts):.1f}", f"{solved} of {len(counts)}")
    print()


def gain_and_ceiling(problem: problems.Generated) -> np.ndarray:
    """For all rows and for rule r: the median time, and the rows that entered a normal matrix."""
    found = []
    for rule in ("all", "r"):
        solve = partial(problem.solve, problem.start, method="cr-mpc", rule=rule, threads=1)
        seconds, result = measure.timed(solve, budget=0.3)
        found.append((seconds, sum(record.working_set_size for record in result.history)))
    return np.array(found)


def rule_r_gains(seeds: int) -> None:
    shapes = [(10_000, 100), (10_000, 200), (10_000, 500), (100_000, 100), (100_000, 200)]
    measure.print_row("gain (ceiling)", *(f"{m:,} × {n}" for m, n in shapes), header=True)
    for name, (make, _) in FAMILIES.items():
        cells = []
        for m, n in progress(f"gain of rule r, {name}", shapes):
            count = seeds if m * n <= 2_000_000 else 1
            every, reduced = np.sum([gain_and_ceiling(make(m, n, seed=k)) for k in range(count)], 0)
            cells.append("{:.0f} ({:.0f})".format(*every / reduced))
        measure.print_row(name, *cells)


def laiu_tits(arguments: argparse.Namespace) -> None:
    # The counts on a large fit vary threefold with the seed, so their mean needs many.
    rule_r_beside_published(4 * arguments.seeds)
    figure, axes = panels(len(FAMILIES), 3)
    measure.print_row("mean iterations", *RULES, "failures", header=True)
    for (name, (make, _)), row in zip(FAMILIES.items(), axes, strict=True):
        # Large problems take far longer.
        seeds = {n: max(1, arguments.seeds * 100 // max(n, 100)) for n in SIZES}
        found = np.array(
            [rule_statistics(make, n, seeds[n]) for n in progress(f"CR-MPC, {name}", SIZES)]
        )
        means = [f"{value:.1f}" for value in found[:, :, 0].mean(axis=0)]
        measure.print_row(name, *means, f"{found[:, :, 3].mean():.0%}")
        for k, label in enumerate(("iterations", "mean working set", "seconds")):
            row[k].loglog(SIZES, found[:, :, k], marker="o", label=RULES)
            row[k].set(xlabel="n", ylabel=label, title=name)
    axes[0, 0].legend()
    figure.savefig(arguments.output / "cr-mpc.png", dpi=70)
    print()
    rule_r_gains(arguments.seeds)


def set_sizes(problem: Problem, count: int = 7) -> list[int]:
    return [round(size) for size in np.geomspace(2 * problem.n, problem.m, count)]


def sweeps(title: str, cases: dict[str, Any], variants: dict[str, Any], path: Path) -> None:
    """A row of figures and a row of a table for each problem and its start."""
    figure, axes = panels(len(cases), 2)
    measure.print_row(
        "problem",
        "variant",
        "iterations, smallest set to all rows",
        "best gain in time",
        header=True,
    )
    for (name, (problem, start)), row in zip(cases.items(), axes, strict=True):
        found = {}
        for label in progress(f"{title}, {name}", list(variants)):
            options = {"x0": start, "threads": 1} | variants[label]
            found[label] = report.sweep_set_size(problem, set_sizes(problem), **options)
        for label, sweep in found.items():
            runs = list(sweep.values())
            solved = [run for run in runs if run.result.status == "optimal"]
            counts = " ".join(str(run.result.iterations) if run in solved else "–" for run in runs)
            fastest = min((run.seconds for run in solved), default=np.inf)
            measure.print_row(name, label, counts, f"{runs[-1].seconds / fastest:.1f}")
        report.plot_set_size_sweep(found, row)
        row[0].set_title(name)
    figure.savefig(path, dpi=70)


def jung_oleary_tits(arguments: argparse.Namespace) -> None:
    made = {
        "random QP": problems.random_qp(50_000, 100),
        "data fit": problems.data_fit(40_000, 200),
        "array pattern": problems.array_pattern(),
    }
    common = {"method": "affine-scaling", "rule": "jot", "max_iter": 200}
    variants = {"adaptive": common, "fixed size": common | {"jot_beta": 0}}
    cases = {name: (problem, problem.start) for name, problem in made.items()}
    sweeps("affine scaling", cases, variants, arguments.output / "affine-scaling.png")


def dual_of_standard_form(path: Path) -> Problem:
    """Maximise b'y subject to A'y ≤ c, from a file with Ax = b and x ≥ 0."""
    lp = tallqp.read(path)
    if lp.A is None or lp.b is None or lp.m:
        raise SystemExit(f"{path} is not an LP in standard form")
    return Problem(None, -lp.b, np.ascontiguousarray(lp.A.T), lp.q)


def tits_absil_woessner(arguments: argparse.Namespace) -> None:
    made = {
        "sphere": problems.tangent_sphere(20_000, 50),
        "random LP": problems.random_lp(20_000, 50),
    }
    cases: dict[str, Any] = {name: (problem, problem.start) for name, problem in made.items()}
    for path in arguments.scsd:
        problem = dual_of_standard_form(path)
        cases[path.name.split(".")[0].upper()] = (problem, np.zeros(problem.n))
    rmpc = {"method": "mehrotra", "max_iter": 100}
    variants = {
        "rPDAS": {
            "method": "affine-scaling",
            "eta": 0.99,
            "z_floor": 1e-4,
            "z_max": 1e15,
            "max_iter": 100,
        },
        "rMPC, feasible": rmpc,
        "rMPC, infeasible": rmpc | {"x0": None},
    }
    sweeps("rPDAS and rMPC", cases, variants, arguments.output / "lp-reduction.png")


def coleman_liu(arguments: argparse.Namespace) -> None:
    shapes = [(100, 10), (100, 50), (100, 90), (200, 20), (200, 100), (200, 180)]
    grid = [(*shape, condition) for shape in shapes for condition in (1e3, 1e6, 1e9)]
    tables = {
        "1: convex": (2, 0, 0, "16.1 / 23"),
        "2: convex, open bounds": (2, 0, 0.1, "15.8 / 24"),
        "3: indefinite": (2, 0.1, 0, "18.9 / 32"),
        "4: indefinite, open bounds": (2, 0.1, 0.1, "19.9 / 39"),
        "1': Interior-Newton1": (1, 0, 0, "31.0 / 89"),
    }
    columns = ("ours", "‖P‖ = 1000", "from near the boundary")
    measure.print_row(
        "table",
        "published mean / most",
        *columns,
        f"solved, of {len(grid) * min(arguments.seeds, 3)}",
        header=True,
    )
    for name, (variant, negative, open_share, published) in tables.items():
        counts: list[list[int]] = [[] for _ in columns]
        solved = [0 for _ in columns]
        for n, p, condition in progress(f"interior-Newton, table {name}", grid):
            for seed in range(min(arguments.seeds, 3)):
                problem = problems.more_toraldo(n, p, condition, negative, open_share, seed)
                runs = (
                    (problem, None),
                    (stiffened(problem, 1e3), None),
                    (problem, wander(problem, seed)),
                )
                for k, (posed, x0) in enumerate(runs):
                    result = posed.solve(x0, method="interior-newton", newton_variant=variant)
                    solved[k] += result.status in ("optimal", "local_optimum", "unbounded")
                    counts[k].append(result.iterations)
        cells = [f"{np.mean(found):.1f} / {max(found)}" for found in counts]
        measure.print_row(name, published, *cells, ", ".join(map(str, solved)))


def wander(problem: problems.Generated, seed: int, steps: int = 3) -> np.ndarray:
    """A start such as a phase one leaves: from the centre, steps 0.99 of the way to a bound."""
    centre = problem.replace(P=None, q=0 * problem.q)
    x = centre.solve(method="interior-newton", max_iter=0).x
    rng, free = np.random.default_rng(seed), null_space(problem.A)
    for _ in range(steps):
        direction = free @ rng.normal(size=free.shape[1])
        x = x + 0.99 * direction * np.min(
            np.where(direction > 0, 1 - x, x).clip(0) / abs(direction),
            where=(direction < 0) | (problem.ub == 1),
            initial=np.inf,
        )
    return np.asarray(x)


def stiffened(problem: problems.Generated, factor: float) -> Problem:
    """The same planted point and multipliers under a larger P."""
    assert problem.P is not None
    assert problem.solution is not None
    return problem.replace(
        P=factor * problem.P, q=problem.q - (factor - 1) * problem.P @ problem.solution
    )


def murty(arguments: argparse.Namespace) -> None:
    measure.print_row(
        "m × n", "solved", "mean iterations", "most", "bound 2m", "time / auto", header=True
    )
    for m, n in progress("sphere", [(30, 3), (300, 8), (1000, 20), (3000, 40)]):
        cases = {"sphere": {"method": "sphere"}, "auto": {}}
        made = [problems.random_qp(m, n, seed) for seed in range(4 * arguments.seeds)]
        pairs = [report.compare(problem, cases, problem.start, threads=1) for problem in made]
        counts = [ours.result.iterations for ours, _ in pairs]
        solved = sum(ours.result.status == "optimal" for ours, _ in pairs)
        ratio = np.median([ours.seconds / auto.seconds for ours, auto in pairs])
        measure.print_row(
            f"{m} × {n}",
            f"{solved} of {len(made)}",
            f"{np.mean(counts):.1f}",
            max(counts),
            2 * m,
            f"{ratio:.0f}",
        )


PAPERS = {
    function.__name__.replace("_", "-"): function
    for function in (laiu_tits, jung_oleary_tits, tits_absil_woessner, coleman_liu, murty)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(PAPERS), default=list(PAPERS))
    parser.add_argument("--output", type=Path, default=Path("build/papers"))
    parser.add_argument("--seeds", type=int, default=5, help="problems of each size")
    parser.add_argument("--scsd", nargs="+", type=Path, default=[], help="Netlib's SCSD files")
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    tables = arguments.output / "tables.md"
    with tables.open("w", encoding="utf-8") as file, redirect_stdout(file):
        for name in arguments.only:
            print(f"\n## {name}\n")
            PAPERS[name](arguments)
    print(tables.read_text(encoding="utf-8"))


if __name__ == "__main__":
    main()
