"""The files of a run."""

import json
import re
import tempfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio

from utm.errors import InputError
from utm.formats.frame import Frame
from utm.model import Mode, Tracks

FORMAT_VERSION = 1
FILES: tuple[str, ...] = (
    "flights.csv",
    "tracks.parquet",
    "airspace.gpkg",
    "transitions.csv",
    "plan.npz",
    "map.png",
    "summary.json",
)
FILES += ("report.html", "provenance.json", "interception.png")
_ROWS_AT_ONCE = 250_000
# A spreadsheet would run such text as a formula.
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def prepare_folder(folder: Path, inputs: Collection[Path] = ()) -> None:
    """Finds out before the run, not after it, that its results could not be saved."""
    for name in FILES:
        if (folder / name).resolve() in inputs or (folder / name).is_dir():
            raise InputError(f"--out {folder}: the results would replace {folder / name}. Choose another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"--out {folder}: cannot write there ({error.strerror}). Choose another folder.") from error


@contextmanager
def staged(folder: Path, last: str = "summary.json", stale: Collection[str] = ()) -> Iterator[Path]:
    """Yields a scratch folder whose files move into `folder` once all are complete.

    The file `last` goes first and comes last, so a folder that has it holds the files of one whole run. Files named in
    `stale` are an earlier run's, and go if this one has none.
    """
    with tempfile.TemporaryDirectory(dir=folder, prefix=".writing-") as scratch:
        yield Path(scratch)
        for name in last, *(name for name in stale if not Path(scratch, name).exists()):
            (folder / name).unlink(missing_ok=True)
        for path in sorted(Path(scratch).iterdir(), key=lambda path: path.name == last):
            path.replace(folder / path.name)


def write_summary(path: Path, summary: Mapping[str, Any]) -> None:
    path.write_text(json.dumps(summary, indent=2, allow_nan=False, ensure_ascii=False) + "\n", encoding="utf-8")


def write_table(path: Path, table: pd.DataFrame) -> None:
    def as_text(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell

    table.map(as_text).rename(columns=as_text).to_csv(path, index=False, lineterminator="\n")


def track_table(tracks: Tracks, frame: Frame, rows: slice = slice(None)) -> pa.Table:
    points = tracks.points[rows]
    lon, lat = frame.lonlat(points).T
    flights = tracks.flight_of(np.arange(*rows.indices(len(tracks.times))))
    return pa.table(
        {
            "flight": pa.array(tracks.ids, pa.string()).take(flights),
            "t": tracks.times[rows],
            **dict(zip("xyz", points.T, strict=True)),
            "lon": lon,
            "lat": lat,
            "mode": pa.array([mode.name.lower() for mode in Mode]).take(tracks.modes[rows]),
            "platoon": pa.array(numbers := tracks.platoon_numbers[rows], mask=numbers == 0),
        },
        metadata={"format_version": str(FORMAT_VERSION), "crs": frame.crs},
    )


def write_tracks(path: Path, tracks: Tracks, frame: Frame) -> None:
    schema = track_table(tracks, frame, slice(0)).schema
    with pq.ParquetWriter(path, schema, compression="zstd", use_dictionary=["flight", "mode"]) as writer:
        for first in range(0, len(tracks.times), _ROWS_AT_ONCE):
            writer.write_table(track_table(tracks, frame, slice(first, first + _ROWS_AT_ONCE)))


def write_layers(path: Path, layers: Mapping[str, gpd.GeoDataFrame]) -> None:
    for name, layer in layers.items():
        if len(layer):
            layer.to_file(path, layer=name, driver="GPKG")


def read_summary(folder: Path) -> dict[str, Any]:
    with _reading(folder / "summary.json"):
        summary = json.loads((folder / "summary.json").read_text("utf-8"))
        if summary["format_version"] <= FORMAT_VERSION:
            return summary
    raise InputError(f"{folder}: format version {summary['format_version']} is newer than this release. Upgrade it.")


def read_tracks(folder: Path) -> list[np.ndarray]:
    """Each flight's rows of (t, x, y, z), on the whole seconds."""
    with _reading(folder / "tracks.parquet"):
        parts, owners = [np.empty((0, 4))], [np.empty(0, object)]
        for batch in pq.ParquetFile(folder / "tracks.parquet").iter_batches(columns=["flight", "t", "x", "y", "z"]):
            whole = batch.filter(batch["t"].to_numpy() % 1 == 0)
            parts.append(np.column_stack([whole[name].to_numpy() for name in "txyz"]))
            owners.append(whole["flight"].to_numpy(zero_copy_only=False))
        rows, names = np.concatenate(parts), np.concatenate(owners)
        return np.split(rows, np.flatnonzero(names[1:] != names[:-1]) + 1) if len(rows) else []


def read_other_traffic(folder: Path) -> list[np.ndarray]:
    with _reading(folder / "airspace.gpkg"):
        if "traffic" not in pyogrio.list_layers(folder / "airspace.gpkg")[:, 0]:
            return []
        lines = gpd.read_file(folder / "airspace.gpkg", layer="traffic")
        points = (np.array(line.coords) for line in lines.geometry)
        starts = lines.get("start_s", ())
        return [np.column_stack([t + np.arange(len(each)), each]) for t, each in zip(starts, points, strict=False)]


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        raise InputError(f"{path}: it is missing or damaged ({error}). Run the scenario again.") from error
