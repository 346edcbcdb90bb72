"""Opens one vector file, in any CRS, and brings the part near the flights into the local frame."""

import json
import warnings
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import shapely
from numpy.typing import NDArray
from pyogrio.errors import DataLayerError, DataSourceError
from pyproj import CRS, Transformer
from pyproj.exceptions import CRSError

from utm.errors import InputError, suggest
from utm.formats.frame import LONLAT, Frame
from utm.formats.text import column_key, read_table, read_text
from utm.model.airspace import Bounds

_POINT_COLUMNS = (("lon", "lat"), ("long", "lat"), ("lng", "lat"), ("longitude", "latitude"))
_POINT_COLUMNS += (("longitude_deg", "latitude_deg"), ("x", "y"))  # type: ignore[assignment]


def read_vectors(
    path: Path, layer: str | None = None, crs: str | None = None, value: str | None = None
) -> gpd.GeoDataFrame:
    """Every feature, in a known CRS. The index names each one's place in the file. `value` is a column of numbers."""
    try:
        features = (
            _read_points(path, value) if path.suffix.lower() in (".csv", ".tsv", ".txt") else _read_file(path, layer)
        )
    except InputError:
        raise
    except (DataSourceError, DataLayerError, ValueError, OSError) as error:
        raise InputError(
            f"{path}: not a vector file that can be opened ({error}). Save it as GeoPackage or GeoJSON."
        ) from error
    if crs:
        try:
            features = features.set_crs(CRS.from_user_input(crs), allow_override=True)
        except CRSError as error:
            raise InputError(f'{path}: crs = {crs!r} is not known. Give a code such as "EPSG:4326".') from error
    known = features.crs is not None and "undefined" not in features.crs.name.lower()
    if not known or not (features.crs.is_geographic or features.crs.is_projected):
        raise InputError(
            f"{path}: the file does not say what its coordinates mean. Add a crs key to the layer, such as crs = "
            '"EPSG:4326" for longitude and latitude.'
        )
    if features.crs.is_geographic and (np.abs(features.total_bounds) > [360, 90.001, 360, 90.001]).any():
        raise InputError(
            f"{path}: the coordinates reach {features.total_bounds.round(3).tolist()}, which cannot be longitude and "
            "latitude. Check their order, or give the layer's real system in its crs key."
        )
    return features


def find_column(features: gpd.GeoDataFrame, name: str, path: Path, key: str) -> pd.Series:
    columns = [str(column) for column in features.columns if column != features.geometry.name]
    matches = [name] if name in columns else [column for column in columns if column_key(column) == column_key(name)]
    if len(matches) != 1:
        raise InputError(f"{path}: {key} names the column {name!r}, which is not there. {suggest(name, columns)}")
    return features[matches[0]]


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
    shapes = _valid(shapes[rows])
    whole = shapely.area(shapes)
    shapely.prepare(cutter)
    crossing = ~shapely.contains(cutter, shapes)
    shapes[crossing] = shapely.intersection(shapes[crossing], cutter)
    shares = np.divide(shapely.area(shapes), whole, out=np.ones(len(shapes)), where=whole > 0)
    kept = ~shapely.is_empty(shapes)
    # An edge that is straight in the file's CRS is curved in ours.
    shapes = shapely.segmentize(shapes[kept], (north - south) * 100 / (window[3] - window[1]))
    local = gpd.GeoSeries(shapes, crs=features.crs).to_crs(frame.crs).to_numpy()
    return _valid(np.array(local, object)), rows[kept], shares[kept]


def _valid(shapes: NDArray) -> NDArray:
    broken = ~shapely.is_valid(shapes)
    # "structure" keeps the area where a ring overlaps itself, which the default would turn into a hole.
    shapes[broken] = shapely.make_valid(shapes[broken], method="structure")
    return shapes


def _read_file(path: Path, layer: str | None) -> gpd.GeoDataFrame:
    source: Path | bytes = path
    if path.suffix.lower() in (".geojson", ".json"):
        source = read_text(path).encode()
        document = json.loads(source)
        listed = document.get("features") if isinstance(document, dict) else None
        for number, feature in enumerate(listed if isinstance(listed, list) else [], 1):
            if not isinstance(feature, dict) or feature.get("type") != "Feature":  # GDAL would skip it in silence
                raise InputError(
                    f'{path}, feature {number}: this is not GeoJSON. Each feature needs "type": "Feature".'
                )
    if path.suffix.lower() in (".parquet", ".geoparquet"):
        features = gpd.read_parquet(path)
    else:
        names = [name for name, geometry in pyogrio.list_layers(source) if geometry]
        if not names:
            raise InputError(f"{path}: the file has no geometry. Give a file of shapes, such as GeoPackage or GeoJSON.")
        if (layer is None and len(names) > 1) or (layer is not None and layer not in names):
            raise InputError(
                f"{path}: the file has the layers {', '.join(map(repr, names))}. Name one in the layer key, "
                "and repeat the [[layers]] table for each other one that you need."
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # what cannot be mended comes back without geometry, and is reported
            features = gpd.read_file(source, layer=layer, on_invalid="fix")
    return features.set_axis([f"feature {number}" for number in range(1, len(features) + 1)])


def _read_points(path: Path, value: str | None) -> gpd.GeoDataFrame:
    table = read_table(path)
    pair = next((pair for pair in _POINT_COLUMNS if set(pair) <= set(table.columns)), None)
    if pair is None:
        raise InputError(f"{path}: a table of points needs the columns lon and lat, or x and y with a crs key.")
    x, y = ([table.number(line, column, "a coordinate") for line in table.rows] for column in pair)
    cells = pd.DataFrame(list(table.rows.values()), [f"line {line}" for line in table.rows], table.columns)
    cells = cells[[name for name in table.columns if name not in ("", "geometry")]]
    if value and (column := column_key(value)) in table.columns:
        cells[column] = [table.number(line, column, "its value", may_group=True) for line in table.rows]
    return gpd.GeoDataFrame(cells, geometry=gpd.points_from_xy(x, y), crs=None if pair == ("x", "y") else LONLAT)
