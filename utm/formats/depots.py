"""The depots of generated demand."""

from pathlib import Path

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.errors import InputError
from utm.formats.frame import LONLAT, Frame
from utm.formats.vectors import read_vectors


def read_depots(source: Path | tuple[tuple[float, float], ...], crs: str | None) -> tuple[NDArray, Frame]:
    """Their positions in the local frame that they define."""
    if isinstance(source, Path):
        try:
            features = read_vectors(source, crs=crs).to_crs(LONLAT)
        except InputError as error:
            raise InputError(
                f"{error} For depots, that key is flights.depots_crs." if "crs" in str(error) else error
            ) from error
        lonlat = shapely.get_coordinates(shapely.point_on_surface(features.geometry.to_numpy()))
        places = [f"{source}, {place}" for place in features.index]
        if not len(lonlat) or len(lonlat) != len(places):
            raise InputError(f"{source}: there are no depots, or one has no position. Give a point for each.")
    else:
        lonlat, places = np.array(source), [f"flights.depots[{number}]" for number in range(len(source))]
    if len(odd := np.flatnonzero(~(np.abs(lonlat) <= [180, 90]).all(axis=1))):
        raise InputError(f"{places[odd[0]]}: {lonlat[odd[0]].tolist()} is not on Earth. Give [longitude, latitude].")
    frame = Frame.around(lonlat, places)
    return frame.project(lonlat), frame
