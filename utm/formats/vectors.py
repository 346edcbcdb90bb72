"""Opens one vector file, in any CRS, and brings the part near the flights into the local frame."""

import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow
import pyarrow.parquet
import shapely
from numpy.typing import NDArray
from pyproj import Transformer

from utm.errors import InputError, Warn, suggest
from utm.formats import gis, limits
from utm.formats.frame import Frame, checked_crs
from utm.formats.geojson import read_geojson
from utm.formats.kml import read_kml
from utm.formats.shape_tables import read_shape_table
from utm.formats.tables import WORKBOOKS
from utm.formats.text import column_key, read_text
from utm.model.airspace import Bounds

_BATCH = 2000
JSON = (".geojson", ".json")


@dataclass(frozen=True)
class Source:
    """`value` is a column of numbers, and `columns` are all that the scenario names."""

    path: Path
    layer: str | None = None
    crs: str | None = None
    encoding: str | None = None
    role: str = ""
    value: str | None = None
    columns: tuple[str, ...] = ()


def read_vectors(source: Source, warn: Warn, document: Any = None) -> gpd.GeoDataFrame:
    """Every feature, in a known CRS. The index names each one's place in the file. `document` is JSON already read."""
    path, suffix = source.path, source.path.suffix.lower()
    if document is not None or suffix in JSON:
        document = document or limits.parse_json(read_text(path, warn, source.encoding), path)
        features = read_geojson(document, path)
    elif suffix in (".csv", ".tsv", ".txt", ".xls", ".ods", *WORKBOOKS):
        features = read_shape_table(path, source.layer, source.encoding, source.value, warn)
    elif suffix in (".kml", ".kmz"):
        features = read_kml(path, warn, source.encoding)
    elif suffix in (".parquet", ".geoparquet"):
        features = _read_parquet(path)
    elif suffix in (".zip", *gis.SIGNATURES):
        features = gis.read_gis(path, source.layer, source.role, source.encoding, source.columns, warn)
    else:
        limits.require_file(path)
        raise InputError(f"{path}: not a vector file of a kind that is read. Save it as GeoPackage or GeoJSON.")
    return with_crs(features, source)


def with_crs(features: gpd.GeoDataFrame, source: Source) -> gpd.GeoDataFrame:
    shapes = features.geometry.to_numpy()
    points, rows = shapely.get_coordinates(shapes, return_index=True)
    if not (usable := np.isfinite(points).all(axis=1)).all():
        raise InputError(f"{source.path}, {features.index[rows[~usable][0]]}: a coordinate is not a number. Mend it.")
    bounds = np.append(points.min(axis=0), points.max(axis=0)) if len(points) else None
    return features.set_crs(checked_crs(features.crs, source.crs, bounds, source.path), allow_override=True)


def _read_parquet(path: Path) -> gpd.GeoDataFrame:
    limits.require_file(path)
    try:
        facts = pyarrow.parquet.read_metadata(path)
        limits.require_count(path, facts.num_rows, limits.FEATURES, "features")
        size = sum(facts.row_group(k).total_byte_size for k in range(facts.num_row_groups))
        limits.require_count(path, size, limits.UNPACKED_BYTES, "bytes when unpacked")
        return gis.numbered(gpd.read_parquet(path))
    except InputError:
        raise
    except (pyarrow.ArrowException, shapely.errors.ShapelyError, ValueError, OSError, RuntimeError) as error:
        raise InputError(f"{path}: not a GeoParquet file that can be opened ({error}). Export it again.") from error


def optional_column(features: gpd.GeoDataFrame, *keys: str) -> pd.Series | None:
    """The first column that is there, by its `column_key`. Features may each spell it their own way."""
    for key in keys:
        if names := [name for name in features.columns if column_key(name) == key and name != features.geometry.name]:
            cells = features[names[0]]
            for name in names[1:]:
                cells = cells.where(cells.notna().to_numpy(), features[name].to_numpy())
            return cells
    return None


def find_column(features: gpd.GeoDataFrame, name: str, path: Path, key: str) -> pd.Series:
    cells = optional_column(features, column_key(name))
    if cells is None:
        columns = [str(column) for column in features.columns if column != features.geometry.name]
        raise InputError(f"{path}: {key} names the column {name!r}, which is not there. {suggest(name, columns)}")
    return cells.where(features[name].isna().to_numpy(), features[name].to_numpy()) if name in features else cells


def localise(features: gpd.GeoDataFrame, frame: Frame, window: Bounds) -> tuple[NDArray, NDArray, NDArray]:
    """Valid, flat shapes in the local frame, cut to somewhat more than the window.

    Also returns which rows they come from, and the share of each one's area that is left.
    """
    west, south, east, north = Transformer.from_crs(frame.crs, features.crs, always_xy=True).transform_bounds(*window)
    if features.crs.is_geographic:
        east += 360 * (east < west)
        frames = [shapely.box(west + turn, south, east + turn, north) for turn in (-360, 0, 360)]
    else:
        frames = [shapely.box(west, south, east, north)]
    if not np.isfinite([west, south, east, north]).all():
        return np.empty(0, object), np.empty(0, int), np.empty(0)
    # Cutting first matters: far outside its zone a projection folds over.
    cutter, shapes = shapely.multipolygons(frames), shapely.force_2d(features.geometry.to_numpy())
    rows = np.unique(shapely.STRtree(shapes).query(frames)[1])
    shapes, shares = shapes[rows], np.ones(len(rows))
    boxes = shapely.bounds(shapes)
    crossing = ((boxes[:, :2] < (west, south)) | (boxes[:, 2:] > (east, north))).any(axis=1)
    whole = repaired(shapes[crossing])
    shapes[crossing], areas = shapely.intersection(whole, cutter), shapely.area(whole)
    shares[crossing] = np.divide(shapely.area(shapes[crossing]), areas, out=np.ones(len(areas)), where=areas > 0)
    # An edge that is straight in the file's CRS is curved in ours.
    longest = (north - south) * 100 / (window[3] - window[1])
    large = np.hypot(*(boxes[:, 2:] - boxes[:, :2]).T) > longest
    shapes[large] = shapely.segmentize(repaired(shapes[large]), longest)
    kept = ~shapely.is_empty(shapes)
    local = gpd.GeoSeries(shapes[kept], crs=features.crs).to_crs(frame.crs).to_numpy()
    return repaired(np.array(local, object)), rows[kept], shares[kept]


def repaired(shapes: NDArray) -> NDArray:
    """Shapely lets go of the GIL, so a city's worth of footprints is shared out among threads."""
    if len(shapes) < 2 * _BATCH:
        return _repaired(shapes)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return np.concatenate(list(pool.map(_repaired, np.array_split(shapes, len(shapes) // _BATCH))))


def _repaired(shapes: NDArray) -> NDArray:
    shapes = shapes.copy()
    broken = ~shapely.is_valid(shapes)
    # "structure" keeps the area where a ring overlaps itself, which the default would turn into a hole.
    shapes[broken] = shapely.make_valid(shapes[broken], method="structure")
    return shapes
