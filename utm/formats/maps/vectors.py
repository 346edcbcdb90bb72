"""Opens one vector file, in any CRS, and brings the part near the flights into the local frame."""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow
import pyarrow.parquet
import shapely
from numpy.typing import NDArray
from pyproj import Transformer

from reach.runtime.cores import THREADS
from utm.errors import InputError, Warn, suggest
from utm.formats.common import limits
from utm.formats.common.frame import Frame, checked_crs
from utm.formats.common.lengths import is_blank
from utm.formats.common.packing import JSON, TABLES, content_suffix
from utm.formats.common.tables import WORKBOOKS
from utm.formats.common.text import column_key, trimmed
from utm.formats.maps import gis
from utm.formats.maps.broken import BROKEN, Broken, with_broken
from utm.formats.maps.footprints import text_near
from utm.formats.maps.geojson import read_geojson
from utm.formats.maps.json_records import looks_like_json, read_records
from utm.formats.maps.kml import SOLID, read_kml
from utm.formats.maps.shape_tables import read_shape_table
from utm.formats.maps.source import Source
from utm.model.geometry import Bounds

_BATCH = 2000
_LONGEST_EDGE_M = 100


def read_vectors(source: Source, warn: Warn, text: str | None = None) -> gpd.GeoDataFrame:
    """Reads every feature of a file, in a known CRS.

    The index names each one's place in the file. `text` is the file's, if that has been read already.
    """
    path = source.path
    suffix = content_suffix(path)
    if suffix in (*JSON, *TABLES):
        text = text_near(source, warn) if text is None else text
        if suffix in JSON or looks_like_json(text):  # Microsoft's lines of GeoJSON are called .csv.gz
            features = read_geojson(read_records(text, path, warn))
        else:
            features = read_shape_table(source, warn, text)
    elif suffix in (".xls", ".ods", *WORKBOOKS):
        features = read_shape_table(source, warn)
    elif suffix in (".kml", ".kmz"):
        features = read_kml(path, warn, source.encoding)
    elif suffix in (".parquet", ".geoparquet"):
        features = _read_parquet(path)
    elif suffix in (".zip", *gis.SIGNATURES):
        features = gis.read_gis(source, warn)
    else:
        limits.require_file(path)
        raise InputError(f"{path}: not a vector file of a kind that is read. Save it as GeoPackage or GeoJSON.")
    return with_crs(features, source)


def with_crs(features: gpd.GeoDataFrame, source: Source) -> gpd.GeoDataFrame:
    """Features with the CRS that the user or the file gives, once their coordinates are seen to fit it."""
    points, rows = shapely.get_coordinates(features.geometry.to_numpy(), return_index=True)
    possible = np.isfinite(points).all(axis=1)
    if not possible.all() and not source.is_hazard:
        raise InputError(f"{source.path}, {features.index[rows[~possible][0]]}: a coordinate is not a number. Mend it.")
    on_earth = (np.abs(points) <= (360, 90.001)).all(axis=1)
    in_degrees = not source.crs and features.crs is not None and features.crs.is_geographic
    # If most are beyond the poles it is the CRS that is wrong, and not a few records.
    if source.is_hazard and in_degrees and 2 * len(np.unique(rows[~on_earth])) <= len(features):
        possible = on_earth
    if not possible.all():
        features = _without_impossible(features, points, rows, possible)
        points = points[possible]
    bounds = np.append(points.min(axis=0), points.max(axis=0)) if len(points) else None
    return features.set_crs(checked_crs(features.crs, source.crs, bounds, source.path), allow_override=True)


def _without_impossible(
    features: gpd.GeoDataFrame, points: NDArray, rows: NDArray, possible: NDArray
) -> gpd.GeoDataFrame:
    """The features, of which those with a point that is not `possible` are now broken. `rows` has each point's."""
    shapes = features.geometry.to_numpy().copy()
    broken = list(features.get(BROKEN, [None] * len(features)))
    for row in np.unique(rows[~possible]):
        shapes[row] = None
        broken[row] = Broken("a coordinate cannot be right", shapely.MultiPoint(points[possible & (rows == row)]))
    return with_broken(features.set_geometry(gpd.GeoSeries(shapes, features.index, features.crs).array), broken)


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


def column_names(features: gpd.GeoDataFrame) -> list[str]:
    """The names of the file's own columns."""
    return [str(name) for name in features.columns if name not in (features.geometry.name, BROKEN, SOLID)]


def optional_column(features: gpd.GeoDataFrame, *keys: str) -> pd.Series | None:
    """The cells of the first of some `column_key`s that is there. Features may each spell it their own way."""
    for key in keys:
        names = [name for name in features.columns if column_key(name) == key and name != features.geometry.name]
        if names:
            first, *others = names
            cells = features[first]
            for name in others:
                cells = cells.where(cells.notna().to_numpy(), features[name].to_numpy())
            return cells
    return None


def find_column(features: gpd.GeoDataFrame, name: str, path: Path, key: str) -> pd.Series:
    """The cells of the column that the scenario's `key` names. Its exact spelling goes before others."""
    cells = optional_column(features, column_key(name))
    if cells is None:
        hint = suggest(name, column_names(features))
        raise InputError(f"{path}: {key} names the column {name!r}, which is not there. {hint}")
    return cells.where(features[name].isna().to_numpy(), features[name].to_numpy()) if name in features else cells


def selected(features: gpd.GeoDataFrame, where: Mapping[str, str | list[str]], path: Path) -> gpd.GeoDataFrame:
    """The features that match a layer's `where` key."""
    for name, wanted in where.items():
        features = features[_matching(find_column(features, name, path, "where"), wanted)]
    return features


def _matching(cells: pd.Series, wanted: str | list[str]) -> NDArray:
    """Which cells have a wanted value, as text or as a number. "*" stands for any that is not blank."""
    if wanted == "*":
        return np.array([not is_blank(cell) for cell in cells], bool)
    allowed = [each.casefold() for each in ([wanted] if isinstance(wanted, str) else wanted)]
    texts = pd.Series([trimmed(str(cell)).casefold() for cell in cells], dtype=object)
    numbers = pd.to_numeric(pd.Series(allowed), errors="coerce").dropna()
    return (texts.isin(allowed) | pd.to_numeric(texts, errors="coerce").isin(numbers)).to_numpy()


class LocalShapes(NamedTuple):
    """Shapes in the local frame, the rows that they come from, and the share of each one's area that is left."""

    shapes: NDArray
    rows: NDArray
    shares: NDArray


def localise(features: gpd.GeoDataFrame, frame: Frame, window: Bounds) -> LocalShapes:
    """The features as valid, flat shapes in the local frame, cut to somewhat more than the window."""
    to_file = Transformer.from_crs(frame.crs, features.crs, always_xy=True)
    west, south, east, north = to_file.transform_bounds(*window)
    if not np.isfinite([west, south, east, north]).all():
        return LocalShapes(np.empty(0, object), np.empty(0, int), np.empty(0))
    turns = (-360, 0, 360) if features.crs.is_geographic else (0,)
    if features.crs.is_geographic and east < west:
        east += 360
    windows = [shapely.box(west + turn, south, east + turn, north) for turn in turns]

    shapes = shapely.force_2d(features.geometry.to_numpy())
    _, touching = shapely.STRtree(shapes).query(windows)
    rows = np.unique(touching)
    shapes = shapes[rows]
    south_west, north_east = np.hsplit(shapely.bounds(shapes), 2)

    # Cutting first matters: far outside its zone a projection folds over.
    crossing = ((south_west < (west, south)) | (north_east > (east, north))).any(axis=1)
    whole = repaired(shapes[crossing])
    shapes[crossing] = shapely.intersection(whole, shapely.multipolygons(windows))
    areas = shapely.area(whole)
    shares = np.ones(len(rows))
    shares[crossing] = np.divide(shapely.area(shapes[crossing]), areas, out=np.ones(len(areas)), where=areas > 0)

    # An edge that is straight in the file's CRS is curved in ours.
    longest = (north - south) * _LONGEST_EDGE_M / Bounds(*window).height
    large = np.hypot(*(north_east - south_west).T) > longest
    shapes[large] = shapely.segmentize(repaired(shapes[large]), longest)

    kept = ~shapely.is_empty(shapes)
    local = gpd.GeoSeries(shapes[kept], crs=features.crs).to_crs(frame.crs).to_numpy()
    return LocalShapes(repaired(np.array(local, object)), rows[kept], shares[kept])


def repaired(shapes: NDArray) -> NDArray:
    """The shapes, all made valid. Shapely lets go of the GIL, so a city's footprints are shared among threads."""
    if len(shapes) < 2 * _BATCH:
        return _repaired(shapes)
    with ThreadPoolExecutor(THREADS) as pool:
        return np.concatenate(list(pool.map(_repaired, np.array_split(shapes, len(shapes) // _BATCH))))


def _repaired(shapes: NDArray) -> NDArray:
    shapes = shapes.copy()
    broken = ~shapely.is_valid(shapes)
    # "structure" keeps the area where a ring overlaps itself, which the default would turn into a hole.
    shapes[broken] = shapely.make_valid(shapes[broken], method="structure")
    return shapes
