"""How much input is too much. Each limit is far above real use, and is checked before the work that it guards."""

import json
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from utm.errors import InputError
from utm.model.scenario import MOST_FLIGHTS

FILE_BYTES = 4 * 10**9
TEXT_BYTES = 500 * 10**6
UNPACKED_BYTES = 4 * 10**9
# Real data packs to a twentieth at best. Small archives are let through whatever their ratio.
PACKING_RATIO = 200
SMALL_BYTES = 20 * 10**6
MEMBERS = 10_000
NESTING = 64
RASTER_CELLS = 100_000_000
FEATURES = 5_000_000
FLIGHTS = MOST_FLIGHTS
DURATION_S = 31 * 86_400
AREA_SIDE_M = 400_000
_CUT = "Cut out the part that you need, and save that."
_JSON_TEXT = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[^\[\]{}"]++', re.DOTALL)


def require_file(path: Path, most: int | None = None) -> None:
    """Refuses a file that is missing, or has more than `most` bytes."""
    most = FILE_BYTES if most is None else most
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Check the path.")
    size = path.stat().st_size
    if size > most:
        raise InputError(f"{path}: {size / 1e6:,.0f} MB is over the limit of {most / 1e6:,.0f} MB. {_CUT}")


def require_count(place: object, count: float, most: float, what: str) -> None:
    """Refuses a count of things, called `what`, that is over its limit."""
    if count > most:
        raise InputError(f"{place}: {count:,.0f} {what} are over the limit of {most:,}. {_CUT}")


@contextmanager
def opened_archive(path: Path, most: int | None = None) -> Iterator[zipfile.ZipFile]:
    """Opens a zip archive that unpacks to no more than `most` bytes.

    `zipfile` never unpacks more than a member declares, so the declared sizes can be trusted.
    """
    require_file(path)
    try:
        with zipfile.ZipFile(path) as archive:
            require_count(path, len(archive.infolist()), MEMBERS, "files in the archive")
            allowed = min(most or UNPACKED_BYTES, max(PACKING_RATIO * path.stat().st_size, SMALL_BYTES))
            size = sum(each.file_size for each in archive.infolist())
            if size > allowed:
                raise InputError(
                    f"{path}: it would unpack to {size / 1e6:,.0f} MB, over the limit of {allowed / 1e6:,.0f} MB for "
                    f"this archive. {_CUT}"
                )
            yield archive
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError) as error:
        raise InputError(f"{path}: the archive cannot be opened ({error}). Save it again, with no password.") from error


def parse_json(text: str, path: Path) -> Any:
    """Parses JSON. It is refused if it is nested too deeply, or gives one key two values."""
    if not text.strip():
        raise InputError(f"{path}: the file is empty. Export it again.")
    brackets = _JSON_TEXT.sub("", text)
    for _ in range(NESTING):  # each round strips the innermost level
        brackets, stripped = re.subn(r"[\[{][\]}]", "", brackets)
        if not stripped:
            break
    if re.search(r"[\[{][\]}]", brackets) or len(brackets) > NESTING:
        raise InputError(f"{path}: it is nested over the limit of {NESTING} levels, or cut short. Export it again.")
    try:
        return json.loads(text, object_pairs_hook=lambda pairs: _unique(pairs, path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: this is not JSON ({error.msg}). Export it again.") from error
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{path}: this is not JSON ({error}). Export it again.") from error


def _unique(pairs: list[tuple[str, Any]], path: Path) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) == len(pairs):
        return members
    for key, value in pairs:
        if members[key] != value:
            raise InputError(f"{path}: the key {key!r} appears twice in one object, so one would be lost. Remove one.")
    return members
