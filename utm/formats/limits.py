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

FILE_BYTES, TEXT_BYTES, UNPACKED_BYTES = 4 * 10**9, 500 * 10**6, 4 * 10**9
# Real data packs to a twentieth at best. Small archives are let through whatever their ratio.
PACKING_RATIO, SMALL_BYTES = 200, 20 * 10**6
MEMBERS, NESTING, RASTER_CELLS, FEATURES = 10_000, 64, 100_000_000, 5_000_000
FLIGHTS, DURATION_S, AREA_SIDE_M = MOST_FLIGHTS, 31 * 86_400, 400_000
_CUT = "Cut out the part that you need, and save that."
_JSON_TEXT = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[^\[\]{}"]++', re.DOTALL)


def require_file(path: Path, most: int | None = None) -> None:
    most = FILE_BYTES if most is None else most
    if not path.is_file():
        raise InputError(f"{path}: there is no such file. Check the path.")
    if (size := path.stat().st_size) > most:
        raise InputError(f"{path}: {size / 1e6:,.0f} MB is over the limit of {most / 1e6:,.0f} MB. {_CUT}")


def require_count(place: object, count: float, most: float, what: str) -> None:
    if count > most:
        raise InputError(f"{place}: {count:,.0f} {what} are over the limit of {most:,}. {_CUT}")


@contextmanager
def opened_archive(path: Path, most: int | None = None) -> Iterator[zipfile.ZipFile]:
    """`zipfile` never unpacks more than a member declares, so the declared sizes can be trusted."""
    require_file(path)
    try:
        with zipfile.ZipFile(path) as archive:
            require_count(path, len(archive.infolist()), MEMBERS, "files in the archive")
            allowed = min(most or UNPACKED_BYTES, max(PACKING_RATIO * path.stat().st_size, SMALL_BYTES))
            if (size := sum(each.file_size for each in archive.infolist())) > allowed:
                raise InputError(
                    f"{path}: it would unpack to {size / 1e6:,.0f} MB, over the limit of {allowed / 1e6:,.0f} MB for "
                    f"this archive. {_CUT}"
                )
            yield archive
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError) as error:
        raise InputError(f"{path}: the archive cannot be opened ({error}). Save it again, with no password.") from error


def parse_json(text: str, path: Path) -> Any:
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
    if len(members) < len(pairs) and (twice := [key for key, value in pairs if members[key] != value]):
        raise InputError(f"{path}: the key {twice[0]!r} appears twice in one object, so one would be lost. Remove one.")
    return members
