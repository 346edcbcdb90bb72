"""Atomic writes: a file is replaced whole or not at all, and finished work is never thrown away."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path


class NotReplacedError(OSError):
    """A finished result could not take the place of an older file. It is whole, at the path `kept`."""

    def __init__(self, blocked: Path, cause: OSError, kept: Path) -> None:
        super().__init__(
            f"{blocked} cannot be replaced ({cause.strerror or cause}). Is it open in another program? "
            f"The new result is complete, and is kept in {kept}"
        )
        self.kept = kept


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yields a scratch path that takes the place of `path` only if the block finishes.

    If `path` cannot be replaced, the new file is kept beside it, and `NotReplacedError` says where.
    """
    final = Path(path)
    with scratch_beside(final) as scratch:
        yield scratch
        try:
            scratch.replace(final)
        except OSError as error:
            kept = unused_path(final.with_stem(f"{final.stem}-kept"))
            scratch.rename(kept)
            raise NotReplacedError(final, error, kept) from error


@contextmanager
def scratch_beside(path: Path) -> Iterator[Path]:
    """Yields a hidden path in the same folder and with the same suffix. What is left there is removed afterwards."""
    scratch = path.with_name(f".{path.stem}-{os.urandom(16).hex()}{path.suffix}")
    try:
        yield scratch
    finally:
        scratch.unlink(missing_ok=True)


def unused_path(wanted: Path) -> Path:
    """`wanted` with the first number, from 1, that makes a name which is not taken."""
    numbered = (wanted.with_stem(f"{wanted.stem}-{number}") for number in count(1))
    return next(path for path in numbered if not path.exists())
