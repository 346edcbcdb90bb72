"""The files of a run: writing its tracks and layers, and reading back what a film needs."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
from affine import Affine

from utm.errors import InputError
from utm.formats.common.frame import Frame
from utm.model import Airspace, Mode, Tracks
from utm.model.geometry import Bounds, X, Y, Z

FORMAT_VERSION = 1
SUMMARY = "summary.json"
NOISE = "noise-levels.tif"
GROUND_RISK = "ground-risk.tif"
ORDERS = "fleet-orders.csv"
DEPOTS = "fleet-depots.csv"
FILES = (
    SUMMARY,
    "flights.csv",
    "tracks.parquet",
    "airspace.gpkg",
    "transitions.csv",
    "plan.npz",
    "provenance.json",
    "map.png",
    "report.html",
    "interception.png",
    NOISE,
    GROUND_RISK,
    ORDERS,
    DEPOTS,
)
# What `utm verify` may add. It goes when another run takes the folder, as it says nothing of that.
VERIFY_JSON = "verify.json"
VERIFY_PNG = "verify.png"
_ROWS_AT_ONCE = 250_000
# A pad is level though the terrain slopes, so a vehicle that has landed a little off its centre would show as off it.
_ON_THE_GROUND_M = 0.01


def track_table(tracks: Tracks, airspace: Airspace, sea_level: float, rows: slice = slice(None)) -> pa.Table:
    """Some rows of tracks.parquet: by default, all. `sea_level` is the true height of the sea."""
    frame = Frame(airspace.crs)
    points = tracks.points[rows]
    heights = points[:, Z] - airspace.ground_at(points)
    lon, lat = frame.lonlat(points).T
    flights = tracks.flight_of(np.arange(*rows.indices(len(tracks.times))))
    platoons = tracks.platoon_numbers[rows]
    columns = {
        "flight": pa.array(tracks.ids, pa.string()).take(flights),
        "t": tracks.times[rows],
        "x": points[:, X],
        "y": points[:, Y],
        "z": np.where(np.abs(heights) < _ON_THE_GROUND_M, 0.0, heights),
        "lon": lon,
        "lat": lat,
        "mode": pa.array([mode.name.lower() for mode in Mode]).take(tracks.modes[rows]),
        "platoon": pa.array(platoons, mask=platoons == 0),
        "z_amsl": points[:, Z] - sea_level,
    }
    return pa.table(columns, metadata={"format_version": str(FORMAT_VERSION), "crs": frame.crs})


def write_tracks(path: Path, tracks: Tracks, airspace: Airspace, sea_level: float) -> None:
    """Writes tracks.parquet, a part at a time."""
    schema = track_table(tracks, airspace, sea_level, slice(0)).schema
    with pq.ParquetWriter(path, schema, compression="zstd", use_dictionary=["flight", "mode"]) as writer:
        for first in range(0, len(tracks.times), _ROWS_AT_ONCE):
            writer.write_table(track_table(tracks, airspace, sea_level, slice(first, first + _ROWS_AT_ONCE)))


def write_layers(path: Path, layers: Mapping[str, gpd.GeoDataFrame]) -> None:
    """Writes a GeoPackage of those layers that are not empty."""
    for name, layer in layers.items():
        if len(layer):
            layer.to_file(path, layer=name, driver="GPKG")


def write_raster(path: Path, bands: Mapping[str, np.ndarray], bounds: Bounds, crs: str) -> None:
    """Writes a GeoTIFF of arrays whose first axis points east, by their descriptions. Infinities have no data."""
    import rasterio

    stack = np.array([np.flipud(each.T) for each in bands.values()], np.float32)
    count, height, width = stack.shape
    place = Affine(bounds.width / width, 0, bounds.west, 0, -bounds.height / height, bounds.north)
    options = {"dtype": "float32", "nodata": np.nan, "compress": "deflate", "zlevel": 1}
    with rasterio.open(path, "w", "GTiff", width, height, count, crs, place, **options) as file:
        file.write(np.where(np.isfinite(stack), stack, np.nan))
        file.descriptions = tuple(bands)


def read_summary(folder: Path) -> dict[str, Any]:
    """The content of a run's summary.json."""
    with _reading(folder / "summary.json"):
        summary = json.loads((folder / "summary.json").read_text("utf-8"))
        if summary["format_version"] <= FORMAT_VERSION:
            return summary
    raise InputError(f"{folder}: format version {summary['format_version']} is newer than this release. Upgrade it.")


def read_tracks(folder: Path) -> list[np.ndarray]:
    """Each flight's rows of (t, x, y, z), on the whole seconds."""
    with _reading(folder / "tracks.parquet"):
        parts = [np.empty((0, 4))]
        owners = [np.empty(0, object)]
        for batch in pq.ParquetFile(folder / "tracks.parquet").iter_batches(columns=["flight", "t", "x", "y", "z"]):
            whole = batch.filter(batch["t"].to_numpy() % 1 == 0)
            parts.append(np.column_stack([whole[name].to_numpy() for name in "txyz"]))
            owners.append(whole["flight"].to_numpy(zero_copy_only=False))
        rows, names = np.concatenate(parts), np.concatenate(owners)
        return np.split(rows, np.flatnonzero(names[1:] != names[:-1]) + 1) if len(rows) else []


def read_other_traffic(folder: Path) -> list[np.ndarray]:
    """Each other aircraft's rows of (t, x, y, z)."""
    path = folder / "airspace.gpkg"
    with _reading(path):
        if "traffic" not in (name for name, _ in pyogrio.list_layers(path)):
            return []
        lines = gpd.read_file(path, layer="traffic")
        points = (np.array(line.coords) for line in lines.geometry)
        starts = lines.get("start_s", ())
        return [np.column_stack([t + np.arange(len(each)), each]) for t, each in zip(starts, points, strict=False)]


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        raise InputError(f"{path}: it is missing or damaged ({error}). Run the scenario again.") from error
