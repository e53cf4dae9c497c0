"""The `tallqp` command."""

from .command import main

__all__ = ["main"]
