"""The command's arguments, and what each subcommand does with them."""

from __future__ import annotations

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .. import __version__, report
from .._files import MAX_BYTES, read, replacing
from .._options import OPTIONS
from .._result import Iteration, Result
from . import output
from .demo import run_demo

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


def _add_solver_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("solver options")
    for option in OPTIONS.values():
        kind: dict[str, Any] = {"type": type(option.default), "metavar": "VALUE"}
        if isinstance(option.default, bool):
            kind = {"action": argparse.BooleanOptionalAction}
        elif option.choices:
            kind = {"choices": option.choices}
        flag = f"--{option.name.replace('_', '-')}"
        group.add_argument(flag, help=f"{option.meaning} Default: {option.default}.", **kind)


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
        "file", type=Path, help=".mps, .qps (.gz too), .npz, .mat, or a folder of .npy files"
    )
    solve.add_argument("--json", action="store_true", help="print the result as JSON")
    solve.add_argument("-o", "--output", type=Path, help="save the solution as .json, .csv or .npz")
    solve.add_argument("--plot", type=Path, help="save a picture of the convergence")
    solve.add_argument("-q", "--quiet", action="store_true", help="show no progress")
    solve.add_argument("--max-bytes", type=int, default=MAX_BYTES, help="the largest file to read")
    _add_solver_options(solve)
    return parser


def _show_progress(record: Iteration) -> None:
    error = max(record.primal_residual, record.dual_residual, record.duality_gap)
    line = (
        f"iteration {record.iteration}: error {error:.1e}, {record.working_set_size} rows, "
        f"{record.seconds:.1f} s"
    )
    sys.stderr.write(f"{_CLEAR_LINE}{line}" if sys.stderr.isatty() else f"{line}\n")
    sys.stderr.flush()


def _show_warning(message: object, *details: object, **more: object) -> None:
    print(f"tallqp: warning: {message}", file=sys.stderr)


def _check_destinations(arguments: argparse.Namespace) -> None:
    """Before the solve, which may be long."""
    for path, endings in (
        (arguments.output, output.FORMATS),
        (arguments.plot, (".png", ".svg", ".pdf")),
    ):
        if path is None:
            continue
        if path.suffix.lower() not in endings:
            raise ValueError(f"{path} must end in one of {', '.join(endings)}")
        if not path.resolve().parent.is_dir():
            raise ValueError(f"the folder of {path} does not exist")
        if path.exists() and path.samefile(arguments.file):
            raise ValueError(f"{path} is the model itself, which would be lost")
    if arguments.plot:
        os.environ.setdefault("MPLBACKEND", "agg")
        report._pyplot()


def _save_plot(result: Result, path: Path) -> None:
    convergence, sizes = report._new_axes(2)
    report.plot_convergence(result, convergence)
    with replacing(path) as file:
        report.plot_working_set(result, sizes).savefig(file, format=path.suffix[1:].lower())


def _solve(arguments: argparse.Namespace) -> int:
    _check_destinations(arguments)
    problem = read(arguments.file, max_bytes=arguments.max_bytes)
    options = {name: value for name in OPTIONS if (value := getattr(arguments, name)) is not None}
    progress = not (arguments.quiet or arguments.verbose)
    with output.redirected_if(arguments.json):
        result = problem.solve(callback=_show_progress if progress else None, **options)
    if progress and sys.stderr.isatty():
        print(_CLEAR_LINE, end="", file=sys.stderr, flush=True)
    print(output.as_json(result) if arguments.json else output.summary(problem, result))
    if arguments.output:
        output.save(result, arguments.output)
    if arguments.plot:
        _save_plot(result, arguments.plot)
    return _EXIT_CODES[result.status]


def main(arguments: Sequence[str] | None = None) -> int:
    parsed = _parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return _solve(parsed) if parsed.command == "solve" else int(not run_demo())
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough. Python would complain again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, OSError, MemoryError, ImportError) as error:
        print(f"tallqp: {str(error) or 'out of memory'}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        print("\ntallqp: interrupted", file=sys.stderr)
        return _INTERRUPTED
