"""The command's arguments, and what each subcommand does with them."""

from __future__ import annotations

import argparse
import os
import sys
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import __version__, report
from .._files import MAX_BYTES, read, replacing
from .._options import OPTIONS
from .._result import Iteration, Result
from .._users_text import escaped
from . import comparison, output
from .demo import run_demo

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BAD_INPUT, _INTERRUPTED = 2, 130
_CLEAR_LINE = "\r\x1b[K"
_EXIT_CODES = {
    "optimal": 0,
    "local_optimum": 0,
    "infeasible": 3,
    "unbounded": 4,
    **dict.fromkeys(("iteration_limit", "time_limit", "stopped"), 5),
    **dict.fromkeys(("inaccurate", "numerical_error"), 6),
}
_EXIT_HELP = (
    "exit codes: 0 solved, 2 bad input, 3 infeasible, 4 unbounded, 5 stopped at a limit, "
    "6 not solved to the tolerance, 130 interrupted"
)


def _add_solver_options(
    parser: argparse.ArgumentParser, names: Iterable[str], **defaults: float
) -> None:
    group = parser.add_argument_group("solver options")
    for option in map(OPTIONS.__getitem__, names):
        kind: dict[str, Any] = {"type": type(option.default), "metavar": "VALUE"}
        if isinstance(option.default, bool):
            kind = {"action": argparse.BooleanOptionalAction}
        elif option.choices:
            kind = {"choices": option.choices}
        flag = f"--{option.name.replace('_', '-')}"
        meaning = f"{option.meaning} Default: {defaults.get(option.name, option.default)}."
        group.add_argument(flag, help=meaning, default=defaults.get(option.name), **kind)


def _given(arguments: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}


def _words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


def _integers(text: str) -> list[int]:
    try:
        return list(map(int, _words(text)))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is no integer, or list of them") from None


def _add_compare(compare: argparse.ArgumentParser) -> None:
    generators = ", ".join(comparison.GENERATORS)
    compare.add_argument("model", nargs="+", help=f"model files, or the generators {generators}")
    for flag, meaning in (
        ("-m", "number of rows"),
        ("-n", "number of variables"),
        ("--seed", "seed"),
    ):
        compare.add_argument(
            flag, type=_integers, help=f"a generator's {meaning}, or several with commas"
        )
    compare.add_argument("--repeats", type=int, default=5, help="the rounds of runs. Default: 5.")
    compare.add_argument("--methods", type=_words, help="only these, such as auto,cr-mpc")
    compare.add_argument(
        "--against", type=_words, default=(), help="peers from qpsolvers, such as piqp,clarabel"
    )
    compare.add_argument("--json", action="store_true", help="print every run as JSON")
    compare.add_argument("--csv", type=Path, metavar="FILE", help="save every run")
    compare.add_argument(
        "--feasible-start", action="store_true", help="start at the generator's interior point"
    )
    compare.add_argument(
        "--plot",
        type=Path,
        help="save time, iterations and the working set; for several models, a performance "
        "profile and the gain against m/n",
    )
    compare.add_argument("-q", "--quiet", action="store_true", help="show no progress")
    compare.add_argument(
        "--max-bytes", type=int, default=MAX_BYTES, help="the largest file to read"
    )
    _add_solver_options(
        compare, ("tol", "max_iter", "time_limit", "threads"), time_limit=10.0, threads=1
    )


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="tallqp", description="Solves tall LPs and QPs.")
    parser.add_argument("--version", action="version", version=f"tallqp {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("demo", help="time a minimax fit with and without constraint reduction")
    # Without abbreviations, a later option cannot break a command that works today.
    solve = commands.add_parser(
        "solve", help="solve a model file", epilog=_EXIT_HELP, allow_abbrev=False
    )
    solve.add_argument(
        "file", type=Path, help=".mps, .qps, .lp (.gz too), .npz, .mat, or a folder of .npy files"
    )
    solve.add_argument("--json", action="store_true", help="print the result as JSON")
    solve.add_argument("-o", "--output", type=Path, help="save the solution as .json, .csv or .npz")
    solve.add_argument("--plot", type=Path, help="save a picture of the convergence")
    solve.add_argument("-q", "--quiet", action="store_true", help="show no progress")
    solve.add_argument("--max-bytes", type=int, default=MAX_BYTES, help="the largest file to read")
    _add_solver_options(solve, OPTIONS)
    _add_compare(
        commands.add_parser(
            "compare",
            help="time every method and rule beside its unreduced form",
            allow_abbrev=False,
        )
    )
    return parser


def _show_progress(record: Iteration) -> None:
    error = max(record.primal_residual, record.dual_residual, record.duality_gap)
    line = (
        f"iteration {record.iteration}: error {error:.1e}, {record.working_set_size} rows, "
        f"{record.seconds:.1f} s"
    )
    sys.stderr.write(f"{_CLEAR_LINE}{line}" if sys.stderr.isatty() else f"{line}\n")
    sys.stderr.flush()


def _complain(message: str) -> None:
    output.show(f"tallqp: {escaped(message)}", sys.stderr)


def _show_warning(message: object, *details: object, **more: object) -> None:
    _complain(f"warning: {message}")


def _check_destinations(
    model: Path, plot: Path | None, answer: Path | None, endings: Sequence[str] | None
) -> None:
    """Before the solve, which may be long. The answer needs one of any `endings`."""
    for path, allowed in ((answer, endings), (plot, (".png", ".svg", ".pdf"))):
        if path is None:
            continue
        if allowed and path.suffix.lower() not in allowed:
            raise ValueError(f"{path} must end in one of {', '.join(allowed)}")
        if path.is_dir():
            raise ValueError(f"{path} is a folder")
        if not path.resolve().parent.is_dir():
            raise ValueError(f"the folder of {path} does not exist")
        if path.exists() and model.exists() and path.samefile(model):
            raise ValueError(f"{path} is the model itself, which would be lost")
    if plot:
        os.environ.setdefault("MPLBACKEND", "agg")
        report._pyplot()


def _save_figure(figure: Figure, path: Path) -> None:
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower())


def _save_plot(result: Result, path: Path) -> None:
    convergence, sizes = report._new_axes(2)
    report.plot_convergence(result, convergence)
    _save_figure(report.plot_working_set(result, sizes), path)


def _solve(arguments: argparse.Namespace) -> int:
    _check_destinations(arguments.file, arguments.plot, arguments.output, output.FORMATS)
    problem = read(arguments.file, max_bytes=arguments.max_bytes)
    options = _given(arguments, OPTIONS)
    progress = not (arguments.quiet or arguments.verbose)
    with output.redirected_if(arguments.json):
        result = problem.solve(callback=_show_progress if progress else None, **options)
    if progress and sys.stderr.isatty():
        print(_CLEAR_LINE, end="", file=sys.stderr, flush=True)
    text = output.as_json(result) if arguments.json else output.summary(problem, result)
    output.show(text, sys.stdout)
    if arguments.output:
        output.save(result, arguments.output)
    if arguments.plot:
        _save_plot(result, arguments.plot)
    return _EXIT_CODES[result.status]


def _compare(arguments: argparse.Namespace) -> int:
    for model in arguments.model:
        _check_destinations(Path(model), arguments.plot, arguments.csv, endings=None)
    if arguments.csv and arguments.plot and arguments.csv.resolve() == arguments.plot.resolve():
        raise ValueError(f"{arguments.csv} cannot hold both the runs and the plot")
    sizes = _given(arguments, ("m", "n", "seed"))
    problems = comparison.load(arguments.model, sizes, arguments.max_bytes)
    starts: dict[str, Any] = {}
    for name, problem in problems.items() if arguments.feasible_start else ():
        if starts.setdefault(name, getattr(problem, "start", None)) is None:
            raise ValueError(f"{name} comes with no feasible start")
    with output.redirected_if(arguments.json):
        found = report.benchmark(
            problems, arguments.methods, starts, repeats=arguments.repeats,
            against=arguments.against, progress=not arguments.quiet, **_given(arguments, OPTIONS),
        )  # fmt: skip
    if arguments.csv:
        with replacing(arguments.csv) as file:
            file.write(found.to_csv().encode(errors="backslashreplace"))
    output.show(found.to_json() if arguments.json else report.table(found), sys.stdout)
    if arguments.plot:
        _save_figure(comparison.draw(found), arguments.plot)
    return 0


def main(arguments: Sequence[str] | None = None) -> int:
    parsed = _parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            if parsed.command == "demo":
                return int(not run_demo())
            return _solve(parsed) if parsed.command == "solve" else _compare(parsed)
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough. Python would complain again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, OSError, MemoryError, ImportError) as error:
        _complain(str(error) or "out of memory")
        return _BAD_INPUT
    except KeyboardInterrupt:
        print("\ntallqp: interrupted", file=sys.stderr)
        return _INTERRUPTED
