"""Files of pads: the depots of generated demand, and the places that a flight list names."""

from pathlib import Path

import geopandas as gpd
import numpy as np
import shapely
from numpy.typing import NDArray

from utm.errors import InputError, Warn
from utm.formats.common.frame import LONLAT, Frame
from utm.formats.common.text import trimmed
from utm.formats.maps.source import Source
from utm.formats.maps.vectors import find_column, optional_column, read_vectors
from utm.model.geometry import Point
from utm.model.scenario import Flights


def read_depots(keys: Flights, warn: Warn) -> tuple[NDArray, Frame]:
    """The depots of generated demand: their positions, and the local frame that they define."""
    if isinstance(keys.depots, Path):
        source = Source(
            keys.depots, crs=keys.depots_crs, coordinates=keys.depots_columns, coordinates_key="flights.depots_columns"
        )
        features, lonlat = _read_places(source, "flights.depots_crs", warn)
        places = [f"{keys.depots}, {place}" for place in features.index]
    else:
        lonlat = np.array(keys.depots)
        places = [f"flights.depots[{number}]" for number in range(len(lonlat))]
    for place, position in zip(places, lonlat, strict=True):
        if not (np.abs(position) <= [180, 90]).all():
            raise InputError(f"{place}: {position.tolist()} is not on Earth. Give [longitude, latitude].")
    frame = Frame.around(lonlat, places)
    return frame.project(lonlat), frame


def read_named_pads(keys: Flights, warn: Warn) -> dict[str, Point | None]:
    """The longitude and latitude of each pad, by its name in lower case. A shared name gives None."""
    assert keys.pads
    source = Source(
        keys.pads,
        keys.pads_layer,
        keys.pads_crs,
        keys.encoding,
        coordinates=keys.pads_columns,
        coordinates_key="flights.pads_columns",
    )
    features, lonlat = _read_places(source, "flights.pads_crs", warn)
    names = None if keys.pads_name else optional_column(features, "name", "pad", "pad_name", "id", "pad_id", "code")
    if names is None:
        names = find_column(features, keys.pads_name or "name", keys.pads, "flights.pads_name")
    pads: dict[str, Point | None] = {}
    for name, (lon, lat) in zip(names, lonlat.tolist(), strict=True):
        key = trimmed(f"{name:.15g}" if isinstance(name, float) else str(name)).casefold()
        pads[key] = (lon, lat) if pads.get(key, (lon, lat)) == (lon, lat) else None
    return pads


def _read_places(source: Source, crs_key: str, warn: Warn) -> tuple[gpd.GeoDataFrame, NDArray]:
    try:
        features = read_vectors(source, warn).to_crs(LONLAT)
    except InputError as error:
        raise InputError(f"{error} Here that key is {crs_key}." if "crs" in str(error) else error) from error
    lonlat = shapely.get_coordinates(shapely.point_on_surface(features.geometry.to_numpy()))
    if not len(lonlat) or len(lonlat) != len(features):
        raise InputError(f"{source.path}: there are no pads, or one has no position. Give a point for each.")
    return features, lonlat
