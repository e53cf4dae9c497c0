"""Reading and writing model files."""

from __future__ import annotations

import gzip
import os
import secrets
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from .._problem import Problem
from . import lp_reader, lp_writer, mat, mps_reader, mps_writer, npz
from .text import decode

MAX_BYTES = 256 * 2**20
_FORMATS = "use .mps, .qps, .lp, one of those with .gz, .npz or .mat"


def _kind(path: Path) -> str:
    name = path.name.lower()
    if name.removesuffix(".gz").endswith((".mps", ".qps")):
        return "mps"
    if name.removesuffix(".gz").endswith(".lp"):
        return "lp"
    if name.endswith((".npz", ".mat")):
        return name[-3:]
    raise ValueError(f"{path}: cannot tell the format from the name; {_FORMATS}")


def _read_text(path: Path, max_bytes: int) -> str:
    with path.open("rb") as file:
        # By content, since browsers and mail clients unpack files without renaming them.
        packed = file.peek(2).startswith(b"\x1f\x8b")
        try:
            content = (gzip.GzipFile(fileobj=file) if packed else file).read(max_bytes + 1)
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise ValueError(f"the gzip data is damaged: {error}") from None
    if len(content) > max_bytes:
        raise ValueError(f"it holds more than {max_bytes} bytes; raise max_bytes to read it")
    return decode(content)


def read(path: str | os.PathLike[str], *, max_bytes: int = MAX_BYTES) -> Problem:
    """Reads a model file.

    Parameters
    ----------
    path
        An MPS, QPS or LP file (gzipped or not), .npz, .mat, or a folder of .npy files, whose G.npy
        is memory-mapped rather than loaded.
    max_bytes
        A file that unpacks to more is refused.

    Raises
    ------
    ValueError
        For a malformed file, with the cause and the line.
    """
    path = Path(path)
    kind = "folder" if path.is_dir() else _kind(path)
    try:
        if kind == "folder":
            return npz.read_folder(path)
        if kind in ("mps", "lp"):
            return (mps_reader.parse if kind == "mps" else lp_reader.parse)(
                _read_text(path, max_bytes)
            )
        with path.open("rb") as file:
            return (npz if kind == "npz" else mat).read(file, max_bytes)  # type: ignore[no-any-return]
    except MemoryError:
        raise
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is whole."""
    target = path.resolve()
    if target.exists() and not target.is_file():
        raise ValueError(f"{path} is not a regular file")
    draft = target.with_name(f".tallqp-{secrets.token_hex(8)}")
    try:
        file = draft.open("xb")
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    try:
        with file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def write(problem: Problem, path: str | os.PathLike[str]) -> None:
    """Writes a model file. If that fails, an old file stays as it was.

    Parameters
    ----------
    problem
        Only .npz holds soft rows, budgets and cones.
    path
        Its ending says the format: .mps, .qps, .lp, one of those with .gz, .npz or .mat.
    """
    path = Path(path)
    kind = _kind(path)
    problem = problem.replace()
    problem._validate()
    with replacing(path) as file:
        if kind in ("npz", "mat"):
            (npz if kind == "npz" else mat).write(problem, file)
            return
        text = (mps_writer if kind == "mps" else lp_writer).format_problem(problem)
        if path.name.lower().endswith(".gz"):
            with gzip.GzipFile("", "wb", fileobj=file, mtime=0) as packed:
                packed.write(text.encode())
        else:
            file.write(text.encode())
