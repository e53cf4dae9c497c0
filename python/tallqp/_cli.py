"""The `tallqp` command."""

from __future__ import annotations

import argparse
from collections.abc import Sequence

from . import __version__
from ._demo import run_demo


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="tallqp", description="Solves tall LPs and QPs.")
    parser.add_argument("--version", action="version", version=f"tallqp {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("demo", help="time a minimax fit with and without constraint reduction")
    parser.parse_args(arguments)
    return 0 if run_demo() else 1
