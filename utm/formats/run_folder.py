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
FILES += ("interception.png",)
_ROWS_AT_ONCE = 1_000_000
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

    table.map(as_text).to_csv(path, index=False, lineterminator="\n")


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
