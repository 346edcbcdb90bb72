"""Folders of results, which are replaced whole or not at all, and the plain files that go into them."""

import json
import re
import shutil
import tempfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from reach.runtime.storage import NotReplacedError, unused_path
from utm.errors import InputError

# A spreadsheet would run such text as a formula.
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def prepare_folder(folder: Path, names: Collection[str] = (), inputs: Collection[Path] = ()) -> None:
    """Makes a folder, and finds out before the work, not after it, if files of these names could not be saved there.

    None of them may be one of the `inputs`.
    """
    for name in names:
        if (folder / name).resolve() in inputs or (folder / name).is_dir():
            raise InputError(f"--out {folder}: the results would replace {folder / name}. Choose another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"--out {folder}: cannot write there ({error.strerror}). Choose another folder.") from error


@contextmanager
def staged(folder: Path, last: str, stale: Collection[str] = ()) -> Iterator[Path]:
    """Yields a scratch folder whose files move into `folder` once all are complete.

    The file `last` goes first and comes last, so a folder that has it holds the files of one whole result. Files named
    in `stale` are an earlier result's, and go even if this one has none.

    If a file cannot be replaced, the earlier result stays as it was, and the new one is kept in a folder of its own.
    `NotReplacedError` says where.
    """
    scratch = Path(tempfile.mkdtemp(dir=folder, prefix=".writing-"))
    new, old = scratch / "new", scratch / "old"
    try:
        new.mkdir()
        old.mkdir()
        yield new
    except BaseException:
        shutil.rmtree(scratch, ignore_errors=True)
        raise

    names = sorted((path.name for path in new.iterdir()), key=lambda name: name == last)
    in_the_way = [name for name in dict.fromkeys([last, *names, *stale]) if (folder / name).is_file()]
    moves = [(folder / name, old / name) for name in in_the_way] + [(new / name, folder / name) for name in names]
    blocked = _move_all_or_none(moves)
    kept = new.rename(unused_path(folder / "kept")) if blocked else None
    shutil.rmtree(scratch, ignore_errors=True)
    if blocked and kept:
        name, error = blocked
        raise NotReplacedError(folder / name, error, kept) from error


def _move_all_or_none(moves: list[tuple[Path, Path]]) -> tuple[str, OSError] | None:
    """Moves each file from one path to another. If one will not go, it moves all back, and says which and why."""
    for count, (source, target) in enumerate(moves):
        try:
            source.replace(target)
        except OSError as error:
            for origin, moved in reversed(moves[:count]):
                moved.rename(origin)
            return source.name, error
    return None


def write_json(path: Path, content: Mapping[str, Any]) -> None:
    """Writes strict, indented JSON."""
    path.write_text(json.dumps(content, indent=2, allow_nan=False, ensure_ascii=False) + "\n", encoding="utf-8")


def write_table(path: Path, table: pd.DataFrame) -> None:
    """Writes a CSV file in which text stays text: what a spreadsheet would run gets a leading apostrophe."""

    def as_text(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

    table.map(as_text).rename(columns=as_text).to_csv(path, index=False, lineterminator="\n")
