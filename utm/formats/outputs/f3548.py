"""Flights as operational intents of ASTM F3548."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from utm.formats.common.frame import Frame
from utm.formats.common.geoid import geoid_offsets
from utm.formats.outputs.plan_file import StoredPlan
from utm.formats.outputs.volumes import Tube, Volume, cut_apart
from utm.model import FlightPlan, Scenario

# The standard's limits on how far ahead an intent may end, and on the corners of all its volumes together.
_HORIZON = timedelta(days=30)
_MOST_VERTICES = 10_000
_NAMED = 5


class Intents(NamedTuple):
    """An `OperationalIntentDetails` for each flight, the ids of the pairs whose intents meet, and what to know."""

    details: list[dict[str, Any]]
    meeting: list[tuple[str, str]]
    notes: list[str]


def operational_intents(flights: Sequence[FlightPlan], stored: StoredPlan, scenario: Scenario) -> Intents:
    """The intents of a plan's flights. Their volumes hold each vehicle wherever it can be, and meet only if they must.

    The `scenario` has a `start_time`, and without terrain a `ground_elevation_m`.
    """
    assert scenario.start_time
    frame = Frame(stored.airspace.crs)
    sea_level = stored.airspace.sea_level(scenario.ground_elevation_m)

    def above_ellipsoid(points: NDArray) -> NDArray:
        if scenario.geoid_offset_m is None:
            return geoid_offsets(frame.lonlat(points)) - sea_level
        return np.full(len(points), scenario.geoid_offset_m - sea_level)

    tubes = [Tube(each.reference, stored.margin(each.flight.vehicle)) for each in flights]
    cut = cut_apart(tubes, scenario.policy, above_ellipsoid)
    details = [
        {
            "volumes": [_volume_4d(volume, frame, scenario.start_time) for volume in volumes],
            "off_nominal_volumes": [],
            "priority": priority,
        }
        for volumes, priority in zip(cut.volumes, _priorities(flights, scenario), strict=True)
    ]
    meeting = [(flights[a].flight.id, flights[b].flight.id) for a, b in cut.meeting]
    return Intents(details, meeting, _notes(flights, cut.volumes, meeting, scenario.start_time))


def _priorities(flights: Sequence[FlightPlan], scenario: Scenario) -> list[int]:
    """Whole numbers from zero in the order of the flights' priorities, which stay as they are if they are such."""
    given = np.array([each.flight.priority for each in flights], float)
    if not ((given >= 0) & (given < 2**31 - 1) & (given % 1 == 0)).all():
        _, given = np.unique(given, return_inverse=True)
    # A plan of an earlier format tells of urgency only in its events and in a history, which a diversion replaces.
    announced = {event.id for event in scenario.events if event.type == "urgent"}
    urgent = [each.flight.urgent or each.history == "urgent" or each.flight.id in announced for each in flights]
    return np.where(urgent, given.max(initial=0) + 1, given).astype(int).tolist()


def _volume_4d(volume: Volume, frame: Frame, start: datetime) -> dict[str, Any]:
    def altitude(metres: float) -> dict[str, Any]:
        return {"value": round(metres, 3), "reference": "W84", "units": "M"}

    def time(seconds: float) -> dict[str, str]:
        moment = (start + timedelta(seconds=seconds)).astimezone(UTC)
        return {"value": moment.isoformat().replace("+00:00", "Z"), "format": "RFC3339"}

    corners = frame.lonlat(shapely.get_coordinates(volume.outline)[:-1]).round(8)
    in_space = {
        "outline_polygon": {"vertices": [{"lat": lat, "lng": lon} for lon, lat in corners.tolist()]},
        "altitude_lower": altitude(volume.bottom),
        "altitude_upper": altitude(volume.top),
    }
    return {"volume": in_space, "time_start": time(volume.start), "time_end": time(volume.end)}


def _notes(
    flights: Sequence[FlightPlan], volumes: list[list[Volume]], meeting: list[tuple[str, str]], start: datetime
) -> list[str]:
    notes = []
    if meeting:
        named = "; ".join(f"{a} and {b}" for a, b in meeting[:_NAMED])
        notes.append(
            f"The intents of {len(meeting):,} pairs of flights intersect however finely they are cut, as in a close "
            f"platoon ({named}). A provider refuses the later of two that have the same priority. The index lists all."
        )
    too_far = sum(start + timedelta(seconds=each.reference.end) > datetime.now(UTC) + _HORIZON for each in flights)
    if too_far:
        notes.append(
            f"{too_far:,} intents end beyond the planning horizon of {_HORIZON.days} days from now. "
            "A provider refuses them until they are within it."
        )
    vertices = [sum(len(each.outline.exterior.coords) - 1 for each in own) for own in volumes]
    if too_fine := [each.flight.id for each, count in zip(flights, vertices, strict=True) if count > _MOST_VERTICES]:
        notes.append(
            f"{len(too_fine):,} intents ({', '.join(too_fine[:_NAMED])}) need over the {_MOST_VERTICES:,} vertices "
            "that a provider must accept. A larger separation makes them coarser."
        )
    return notes
