"""CZML, which Cesium's globes replay: each flight's planned motion, and the closed zones."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from html import escape
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.formats.common.frame import Frame
from utm.formats.common.geoid import geoid_offsets
from utm.model import Airspace, FlightPlan, Prisms, Scenario
from utm.model.geometry import XY, Z

# Where a scenario has no start_time.
ANY_START = datetime(2000, 1, 1, tzinfo=UTC)
_FLIGHT_RGBA = [20, 121, 184, 255]
_ZONE_RGBA = [229, 57, 53, 70]
_TRAIL_S = 30
# A zone without a top is drawn up to this far above the highest flight.
_HEADROOM_M = 150


def czml(flights: Sequence[FlightPlan], airspace: Airspace, scenario: Scenario) -> list[dict[str, Any]]:
    """The packets of a document. Heights are above the WGS 84 ellipsoid."""
    globe = _Globe(airspace, scenario)
    first = min((each.reference.start for each in flights), default=0)
    last = max((each.reference.end for each in flights), default=1)
    clock = {"interval": globe.interval(first, last), "currentTime": globe.moment(first), "multiplier": 10}
    packets = [{"id": "document", "name": scenario.name, "version": "1.0", "clock": clock}]
    packets += [_flight(each, globe) for each in flights]

    ceiling = max((float(each.reference.points[:, Z].max()) for each in flights), default=0.0) + _HEADROOM_M
    zones = airspace.zones.plus(airspace.closures)
    times = [(first, last)] * len(airspace.zones.shapes) + [(each.opens, each.closes) for each in airspace.closures]
    for number, (opens, closes) in enumerate(times):
        if opens < last and closes > first:
            availability = globe.interval(max(opens, first), min(closes, last))
            packets += [each | {"availability": availability} for each in _zone(zones, number, ceiling, globe)]
    return packets


class _Globe:
    """Turns the plan's places, heights and seconds into Cesium's."""

    def __init__(self, airspace: Airspace, scenario: Scenario) -> None:
        self.airspace = airspace
        self._frame = Frame(airspace.crs)
        self._sea_level = airspace.sea_level(scenario.ground_elevation_m)
        self._geoid_m = scenario.geoid_offset_m
        self._start = (scenario.start_time or ANY_START).astimezone(UTC)

    def moment(self, second: float) -> str:
        return f"{self._start + timedelta(seconds=second):%Y-%m-%dT%H:%M:%SZ}"

    def interval(self, first: float, last: float) -> str:
        return f"{self.moment(first)}/{self.moment(last)}"

    def positions(self, places: NDArray, true_heights: Any) -> NDArray:
        """Rows of longitude, latitude and height."""
        lonlat = self._frame.lonlat(places)
        geoid = geoid_offsets(lonlat) if self._geoid_m is None else self._geoid_m
        heights = np.broadcast_to(true_heights - self._sea_level + geoid, len(places))
        return np.column_stack([lonlat.round(7), heights.round(2)])


def _flight(planned: FlightPlan, globe: _Globe) -> dict[str, Any]:
    reference = planned.reference
    samples = np.column_stack(
        [np.arange(len(reference.points)), globe.positions(reference.points[:, XY], reference.points[:, Z])]
    )
    colour = {"color": {"rgba": _FLIGHT_RGBA}}
    return {
        "id": f"flight {planned.flight.id}",
        "name": planned.flight.id,
        "description": escape(f"{planned.flight.vehicle} {planned.flight.operator}".strip()),  # Cesium shows it as HTML
        "availability": globe.interval(reference.start, reference.end),
        "position": {"epoch": globe.moment(reference.start), "cartographicDegrees": samples.ravel().tolist()},
        "point": {"pixelSize": 7, **colour},
        "path": {"leadTime": 0, "trailTime": _TRAIL_S, "width": 2, "material": {"solidColor": colour}},
    }


def _zone(zones: Prisms, number: int, ceiling: float, globe: _Globe) -> Iterator[dict[str, Any]]:
    """A packet for each part of a zone, from its lowest floor to its highest top. Holes are filled."""
    for place, part in enumerate(shapely.get_parts(zones.shapes[number])):
        corners = shapely.get_coordinates(part.exterior.simplify(1))
        grounds = np.nan_to_num(globe.airspace.ground_at(corners))
        floor = max(float(zones.bottoms(grounds.min(), number)), float(grounds.min()))
        top = max(min(float(zones.tops(grounds.max(), number)), ceiling), floor + 1)
        low, high = globe.positions(corners[[0, 0]], np.array([floor, top]))[:, Z].tolist()
        polygon = {
            "positions": {"cartographicDegrees": globe.positions(corners, floor).ravel().tolist()},
            "height": low,
            "extrudedHeight": high,
            "material": {"solidColor": {"color": {"rgba": _ZONE_RGBA}}},
        }
        yield {"id": f"zone {number + 1}.{place + 1}", "name": str(zones.names[number]), "polygon": polygon}
