"""Text files as they are downloaded: plain, gzipped, or alone in a zip archive."""

import gzip
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

from utm.errors import InputError
from utm.formats.common import limits

JSON = (".geojson", ".json", ".geojsonl", ".geojsons", ".geojsonseq", ".jsonl", ".ndjson", ".ndgeojson", ".esrijson")
TABLES = (".csv", ".tsv", ".txt")
OPENAIR = (".air", ".openair", ".oa", ".sua")
EUROCAE = (".ed269", ".ed318")
_NOT_TEXT = (".shp", ".gpkg", ".fgb", ".pbf", ".osm")
_PIECE_BYTES = 1 << 20


def content_suffix(path: Path) -> str:
    """The suffix of what a file holds: ".csv" for a.csv, for a.csv.gz, and for a zip archive of one table."""
    suffix = path.suffix.lower()
    if suffix == ".gz":
        return path.with_suffix("").suffix.lower() or ".txt"
    member = _only_text(path) if suffix == ".zip" else None
    return PurePosixPath(member).suffix.lower() if member else suffix


def _only_text(path: Path) -> str | None:
    """The name of the one data file in an archive, if that is text. A read-me beside it does not count."""
    with limits.opened_archive(path) as archive:
        suffixes = {name: PurePosixPath(name).suffix.lower() for name in archive.namelist() if "__MACOSX" not in name}
    texts = [name for name, suffix in suffixes.items() if suffix in (*JSON, *TABLES, *OPENAIR, *EUROCAE, ".kml")]
    data = [name for name in texts if suffixes[name] != ".txt"] or texts
    return data[0] if len(data) == 1 and not set(_NOT_TEXT) & set(suffixes.values()) else None


def unpacked(path: Path, most_bytes: int) -> Iterator[bytes]:
    """A file's content in pieces. It is refused as soon as there is too much of it."""
    limits.require_file(path, most_bytes)
    allowed = min(most_bytes, max(limits.PACKING_RATIO * path.stat().st_size, limits.SMALL_BYTES))
    size = 0
    try:
        with _opened(path) as file:
            while piece := file.read(_PIECE_BYTES):
                size += len(piece)
                limits.require_count(path, size, allowed, "bytes when unpacked")
                yield piece
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: it is damaged or cut short ({error}). Download it again.") from error
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from error


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    if member := _only_text(path) if path.suffix.lower() == ".zip" else None:
        with limits.opened_archive(path) as archive, archive.open(member) as packed:
            yield packed
        return
    with path.open("rb") as file:
        # A browser may unpack a download and leave its name, so the first bytes decide.
        yield gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
