"""The part near the flights of a large file of building footprints, one to a line, as Microsoft and Google publish."""

import re
from collections.abc import Iterable, Iterator

from utm.errors import Warn
from utm.formats.common import limits
from utm.formats.common.packing import unpacked
from utm.formats.common.text import decode, read_text
from utm.formats.maps.source import Source
from utm.model.geometry import Bounds

# How each kind of file begins, and where a line of it has its first position.
_KINDS = (
    (
        re.compile(rb'\{\s*"type":\s*"Feature",.*\}\s*\n\{'),
        re.compile(rb'"coordinates":\s*[\[\s]+(?P<lon>-?\d+\.\d+),\s*(?P<lat>-?\d+\.\d+)'),
    ),
    (re.compile(rb"latitude,longitude,area_in_meters,"), re.compile(rb"^(?P<lat>-?\d+\.\d+),(?P<lon>-?\d+\.\d+),")),
)
# No building is this wide.
_MARGIN_DEG = 0.1
_MOST_BYTES = 50 * 10**9


def text_near(source: Source, warn: Warn) -> str:
    """A file's text. If it lists buildings by the line, the lines of those that are far from the flights are blank."""
    near = source.near
    if source.role == "buildings" and near and near.west < near.east and not source.crs:
        start = next(unpacked(source.path, _MOST_BYTES), b"")
        for beginning, position in _KINDS:
            if beginning.match(start):
                kept = bytearray()
                for line in _lines(unpacked(source.path, _MOST_BYTES)):
                    kept += b"\n" if _is_far(position.search(line), near) else line + b"\n"
                    limits.require_count(source.path, len(kept), limits.TEXT_BYTES, "bytes near the flights")
                if kept.strip():
                    return decode(bytes(kept), source.path, warn, source.encoding)
    return read_text(source.path, warn, source.encoding)


def _lines(pieces: Iterable[bytes]) -> Iterator[bytes]:
    unfinished = b""
    for piece in pieces:
        *lines, unfinished = (unfinished + piece).split(b"\n")
        yield from lines
    yield unfinished


def _is_far(position: re.Match[bytes] | None, near: Bounds) -> bool:
    if not position:
        return False
    beside = near.west - _MARGIN_DEG <= float(position["lon"]) <= near.east + _MARGIN_DEG
    return not (beside and near.south - _MARGIN_DEG <= float(position["lat"]) <= near.north + _MARGIN_DEG)
