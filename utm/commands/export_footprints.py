"""Each flight's geography, contingency volume and ground risk buffer, as KML or as a GeoPackage."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import geopandas as gpd
import shapely

from utm.formats.common.frame import Frame
from utm.formats.outputs import run_folder
from utm.formats.outputs.kml_areas import Area, kml_text
from utm.formats.outputs.plan_file import StoredPlan
from utm.impact.footprint import Footprint
from utm.model import FlightPlan, sora
from utm.routing.people import people_cells

NOTE = (
    "An estimate after SORA 2.5, and no authorisation. The ground risk buffer is by the 1:1 rule. The class is the "
    "intrinsic one, from the residents in the population layer, and is empty without one."
)
# Green, yellow and red, as is customary.
_PARTS = {"flight geography": "6600c000", "contingency volume": "5500d7ff", "ground risk buffer": "550000e6"}


def footprints(flights: Sequence[FlightPlan], stored: StoredPlan) -> Iterator[tuple[dict[str, Any], list[Area]]]:
    """For each flight, the facts of its ground risk and its three areas, in the local frame."""
    people = people_cells(stored.airspace)
    squares = people.in_squares() if people else None
    for planned in flights:
        name = planned.flight.vehicle
        vehicle = stored.scenario.vehicles[name]
        footprint = Footprint.of(planned.reference.points, vehicle, stored.margin(name), stored.airspace)
        densest = footprint.densest(squares) if squares else None
        found = None if densest is None else float(sora.intrinsic_class(vehicle, densest))
        facts = {
            "flight": planned.flight.id,
            "vehicle": name,
            "ground_risk_class": None if found is None else "outside SORA" if found == math.inf else str(int(found)),
            "densest_per_km2": None if densest is None else round(densest, 1),
            "critical_area_m2": round(sora.critical_area_m2(vehicle), 2),
            "contingency_m": round(footprint.buffers.contingency_m, 2),
            "buffer_m": round(footprint.buffers.ground_m, 2),
        }
        tops = footprint.geography_top_m, footprint.buffers.contingency_top_m, 0.0
        yield facts, list(map(Area, _PARTS, footprint.outlines(), tops, _PARTS.values()))


def kml_texts(flights: Sequence[FlightPlan], stored: StoredPlan) -> Iterator[str]:
    """A KML document for each flight."""
    frame = Frame(stored.airspace.crs)
    for facts, areas in footprints(flights, stored):
        on_globe = [area._replace(outline=shapely.transform(area.outline, frame.lonlat)) for area in areas]
        yield kml_text(facts["flight"], NOTE, facts, on_globe)


def write_geopackage(path: Path, flights: Sequence[FlightPlan], stored: StoredPlan) -> None:
    """Writes a layer for each of the three areas, with a row for each flight."""
    rows: dict[str, list[dict[str, Any]]] = {part: [] for part in _PARTS}
    for facts, areas in footprints(flights, stored):
        for area in areas:
            rows[area.name].append(facts | {"top_m": round(area.top_m, 2), "note": NOTE, "geometry": area.outline})
    layers = {
        part.replace(" ", "_"): gpd.GeoDataFrame(each, crs=stored.airspace.crs) for part, each in rows.items() if each
    }
    run_folder.write_layers(path, layers)
