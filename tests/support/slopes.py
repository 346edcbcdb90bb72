"""A made-up hillside near the starter scenario's Helsinki, as files of each terrain format."""

import numpy as np
import rasterio
from samples import HEADER

import utm
from utm.formats.common.frame import Frame

FRAME = Frame("EPSG:32635")
TRIP = "24.93,60.17,24.95,60.172"
PLACES = np.array([[24.93, 60.17], [24.9413, 60.1689], [24.95, 60.172]])


def hillside(lon, lat):
    """Metres above the sea. It is a plane in degrees, so every grid of them can give it exactly."""
    return 500 + 4000 * (lon - 24.94) + 2000 * (lat - 60.17)


def grid(west=24.88, north=60.2, columns=120, rows=60, cell=0.001):
    """The hillside's values, and their transform."""
    lon, lat = np.meshgrid(west + cell * (np.arange(columns) + 0.5), north - cell * (np.arange(rows) + 0.5))
    return hillside(lon, lat), rasterio.Affine(cell, 0, west, 0, -cell, north)


def write_tif(path, values, transform, crs="EPSG:4326", unit=None, **options):
    rows, columns = values.shape
    with rasterio.open(path, "w", "GTiff", columns, rows, 1, crs, transform, "float32", **options) as file:
        file.write(values.astype("float32"), 1)
        if unit:
            file.units = (unit,)
    return path.name


def ascii_grid(values, transform):
    rows, columns = values.shape
    header = {"ncols": columns, "nrows": rows, "xllcorner": transform.c, "yllcorner": transform.f + rows * transform.e}
    header |= {"cellsize": transform.a, "NODATA_value": -1}
    return "\n".join(
        [*(f"{key} {value}" for key, value in header.items()), *(" ".join(map(str, row)) for row in values)]
    )


def scenario_in(folder, trips=(TRIP,)):
    rows = (f"f{number},{trip},{20 * number}" for number, trip in enumerate(trips))
    (folder / "flights.csv").write_text("\n".join([HEADER, *rows]))
    (folder / "scenario.toml").write_text('[flights]\npath = "flights.csv"\n[area]\nmargin_m = 400')
    return folder / "scenario.toml"


def run_over(folder, *layers, trips=(TRIP,), out=None, **overrides):
    """Flies some trips over some layers, which are terrain unless they say otherwise."""
    layers = [{"role": "terrain"} | layer for layer in layers]
    return utm.run(scenario_in(folder, trips), out, overrides={"layers": layers, **overrides})


def elevations(result, lonlat=PLACES):
    return result.airspace.ground_at(Frame(result.airspace.crs).project(np.array(lonlat)))
