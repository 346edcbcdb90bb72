"""Esri's ASCII grid. It is parsed here, since GDAL takes a word or a missing row for ground at sea level."""

import re
from pathlib import Path

import numpy as np
from affine import Affine
from numpy.typing import NDArray

from utm.errors import InputError, Warn
from utm.formats.common import limits
from utm.formats.common.text import read_text

_HEADER_LINE = re.compile(
    r"\s*(?P<key>ncols|nrows|[xy]llcorner|[xy]llcent(?:er|re)|cellsize|dx|dy|nodata_value)[ \t]+(?P<value>\S+)",
    re.IGNORECASE,
)


def read_ascii_grid(path: Path, place: str, warn: Warn) -> tuple[NDArray, Affine]:
    """A grid's values from north to south, with NaN in its gaps, and the map from its columns and rows."""
    text = read_text(path, warn).replace(",", ".")
    header = {}
    position = 0
    try:
        while line := _HEADER_LINE.match(text, position):
            header[line["key"].lower().replace("centre", "center")] = float(line["value"])
            position = line.end()
        rows, columns = int(header["nrows"]), int(header["ncols"])
        transform = _transform(header, rows)
    except (KeyError, ValueError, OverflowError) as error:
        raise InputError(
            f"{place}: the header must give ncols, nrows, xllcorner, yllcorner and cellsize, each as a number on a "
            "line of its own. Export it again."
        ) from error
    limits.require_count(place, rows * columns, limits.RASTER_CELLS, "cells")

    try:
        values = np.array(text[position:].split(), float)
    except ValueError as error:
        raise InputError(f"{place}: a cell is not a number ({str(error)[-60:]}). Export it again.") from error
    if len(values) != rows * columns or min(rows, columns) < 1:
        raise InputError(
            f"{place}: it has {len(values):,} values for {rows:,} rows of {columns:,}, so it is cut short or damaged. "
            "Export it again."
        )
    values[values == header.get("nodata_value", np.nan)] = np.nan
    return values.clip(-1e30, 1e30).astype(np.float32).reshape(rows, columns), transform


def _transform(header: dict[str, float], rows: int) -> Affine:
    width = header["dx"] if "dx" in header else header["cellsize"]
    height = header["dy"] if "dy" in header else header["cellsize"]
    west = header["xllcorner"] if "xllcorner" in header else header["xllcenter"] - width / 2
    south = header["yllcorner"] if "yllcorner" in header else header["yllcenter"] - height / 2
    if not (np.isfinite([west, south, width, height]).all() and min(width, height) > 0):
        raise ValueError("the cells have no size")
    return Affine(width, 0, west, 0, -height, south + rows * height)
