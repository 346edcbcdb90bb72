"""Finds the winds in a file of any kind, or in a folder of files, and sorts them by time and height."""

from collections import defaultdict
from pathlib import Path

from utm.errors import InputError, Warn
from utm.formats.common import limits
from utm.formats.wind.grids import read_grib, read_netcdf
from utm.formats.wind.readings import Part, Reading
from utm.formats.wind.series import read_series

# The readings of one time: by height, the parts that make up a wind there.
Levels = dict[float, dict[Part, Reading]]
_NETCDF_MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
# What downloads and desktops leave in a folder.
_NOT_DATA = (".idx", ".xml", ".md", ".ini", ".db")


class Forecast:
    """A file's or a folder's wind: the `levels` and any `gusts` at each time, in seconds since 1970."""

    def __init__(self, path: Path, height_m: float, warn: Warn) -> None:
        self.path = path
        self.gusts: dict[float, Reading] = {}
        found: dict[float, Levels] = defaultdict(lambda: defaultdict(dict))
        repeated = False
        for reading in (each for file in _files(path) for each in _readings(file, height_m, warn)):
            if reading.part == "gust":
                self.gusts[reading.time] = reading
            else:
                repeated |= reading.part in found[reading.time][reading.height]
                found[reading.time][reading.height][reading.part] = reading
        if repeated:
            warn(f"{path}: it gives the wind more than once for some time and height. The last is used.")

        whole = {
            time: {height: parts for height, parts in levels.items() if _is_whole(parts)}
            for time, levels in found.items()
        }
        self.levels: dict[float, Levels] = {time: whole[time] for time in sorted(whole) if whole[time]}
        halves = {height for levels in found.values() for height in levels}.difference(*self.levels.values())
        if self.levels and halves:
            warn(f"{path}: at {min(halves):g} m it has only one part of the wind, so that height is left out.")
        if not self.levels:
            given = sorted({part for levels in found.values() for parts in levels.values() for part in parts})
            has = f"only the part {' and '.join(map(repr, given))} of the wind" if given else "no wind near the ground"
            raise InputError(
                f"{path}: it has {has}. Give both components, u and v, or the speed and the direction, at a height "
                "above the ground. Files that have one each can share a folder."
            )


def _is_whole(parts: dict[Part, Reading]) -> bool:
    return {"u", "v"} <= parts.keys() or {"speed", "from"} <= parts.keys()


def _files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    files = (each for each in path.iterdir() if each.is_file() and not each.name.startswith((".", "~")))
    return sorted(each for each in files if each.suffix.lower() not in _NOT_DATA)


def _readings(path: Path, height_m: float, warn: Warn) -> list[Reading]:
    """A file's kind is told by its content, as forecasts often have no suffix."""
    limits.require_file(path)
    with path.open("rb") as file:
        head = file.read(256)
    if head.startswith(_NETCDF_MARKS):
        return read_netcdf(path)
    if b"GRIB" in head and b"\0" in head:
        return read_grib(path)
    if head.startswith((b"\x1f\x8b", b"BZh")) or path.suffix.lower() == ".zip":
        raise InputError(f"{path}: it is packed. Unpack it, and give the file or the folder.")
    return read_series(path, height_m, warn)
