"""Keeps the user's text, such as a name from a file, mere text in whatever we write."""

from __future__ import annotations

import unicodedata


def escaped(text: str) -> str:
    """So that text from a file cannot steer the terminal, or pass for a line of ours."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def spreadsheet_cell(name: str) -> str:
    """A spreadsheet evaluates a cell that opens like a formula, but not after an apostrophe."""
    is_formula = unicodedata.normalize("NFKC", name).lstrip().startswith(("=", "+", "-", "@"))
    return "'" * is_formula + name
