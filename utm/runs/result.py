"""What a run returns: its figures, and its parts as GeoDataFrames in the local frame."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from utm.audit import Audit
from utm.audit.metrics import flight_rows
from utm.formats.common.frame import Frame
from utm.formats.outputs.run_folder import track_table
from utm.impact import Impact
from utm.impact.service import Service
from utm.model import Airspace, Denial, FlightPlan, Plan, Prisms, Scenario, Tracks, Transition
from utm.model.geometry import XY
from utm.model.terrain import references
from utm.simulation.interception import Interception

_ROUTE_TOLERANCE_M = 0.25
_INCIDENT_COLUMNS = ["kind", "flight", "other", "t", "z", "distance_m", "duration_s"]


@dataclass(frozen=True, eq=False)
class Result:
    """A finished run.

    Attributes:
        summary: The content of summary.json.
        scenario, airspace, plan: What was flown, where, and as what.
        flown: The tracks as plain arrays. `tracks` has them as a table.
        audit: What the tracks show.
        interception: The raid, if the scenario has one.
        impact: The risk on the ground and the noise, as maps, and the near misses.
        service: With a fleet, tables of its `orders` and its `depots`.
    """

    summary: dict[str, Any]
    scenario: Scenario = field(repr=False)
    airspace: Airspace = field(repr=False)
    plan: Plan = field(repr=False)
    flown: Tracks = field(repr=False)
    audit: Audit = field(repr=False)
    interception: Interception | None = field(default=None, repr=False)
    impact: Impact | None = field(default=None, repr=False)
    service: Service | None = field(default=None, repr=False)

    @cached_property
    def flights(self) -> gpd.GeoDataFrame:
        """The rows of flights.csv. The geometry is the planned route, or a straight line for a denied flight."""
        lines = [_route_of(outcome) for outcome in self.plan.outcomes]
        table = pd.DataFrame(flight_rows(self.plan, self.flown, self.audit))
        pads = np.array([(outcome.flight.origin, outcome.flight.destination) for outcome in self.plan.outcomes])
        lonlat = Frame(self.airspace.crs).lonlat(pads.reshape(-1, 2)).reshape(-1, 4)
        table[["origin_lon", "origin_lat", "dest_lon", "dest_lat"]] = lonlat.round(7)
        if self.impact:
            table = table.assign(**self.impact.columns(list(table.id)))
        return self._frame(table, shapely.simplify(lines, _ROUTE_TOLERANCE_M, preserve_topology=False))

    @cached_property
    def tracks(self) -> gpd.GeoDataFrame:
        """The rows of tracks.parquet, as points."""
        sea_level = self.airspace.sea_level(self.scenario.ground_elevation_m)
        table = track_table(self.flown, self.airspace, sea_level).to_pandas()
        return self._frame(table, shapely.points(table.x, table.y, table.z))

    @cached_property
    def incidents(self) -> gpd.GeoDataFrame:
        """Every loss of separation and every entry that the audit found."""
        found = self.audit
        rows: list[tuple[Any, ...]] = []
        places = []
        losses = [("loss_of_separation", each) for each in found.losses]
        for kind, loss in losses + [("loss_by_failure", each) for each in found.losses_by_failures]:
            *place, height = loss.position
            rows.append((kind, loss.flight, loss.other, loss.t, height, loss.distance_m, loss.duration_s))
            places.append(place)
        kinds = {
            "zone": found.zone_entries,
            "building": found.building_entries,
            "terrain": found.terrain_entries,
            "height": found.band_breaches,
            "clearance": found.clearance_breaches,
            "reservation_departure": found.departures,
            "entry_by_failure": found.entries_by_failures,
        }
        for kind, entries in kinds.items():
            for entry in entries:
                *place, height = entry.position
                rows.append((kind, entry.flight, entry.obstacle, entry.t, height, np.nan, np.nan))
                places.append(place)
        table = pd.DataFrame(rows, columns=_INCIDENT_COLUMNS)
        points = np.reshape(places, (-1, 2))
        table["z_amsl"] = table.z - self.airspace.sea_level(self.scenario.ground_elevation_m)
        table["z"] -= self.airspace.ground_at(points)
        return self._frame(table, shapely.points(points))

    @cached_property
    def transitions(self) -> pd.DataFrame:
        """The rows of transitions.csv."""
        return pd.DataFrame(map(asdict, self.plan.transitions), columns=[each.name for each in fields(Transition)])

    @cached_property
    def zones(self) -> gpd.GeoDataFrame:
        """The zones that were closed throughout, with their limits in metres above the ground or the sea."""
        return self._zones(self.airspace.zones)

    @cached_property
    def buildings(self) -> gpd.GeoDataFrame:
        """The buildings' footprints and heights."""
        return self._prisms(self.airspace.buildings)

    @cached_property
    def highways(self) -> gpd.GeoDataFrame:
        """The highways, each a trunk or a branch."""
        return highway_frame(self.plan.highways, self.airspace.crs)

    def layers(self) -> dict[str, gpd.GeoDataFrame]:
        """The layers of airspace.gpkg."""
        denied = self.flights.status == "denied"
        pads = [pad for each in self.plan.outcomes for pad in (each.flight.origin, each.flight.destination)]
        return {
            "water": self._frame({}, self.airspace.water.shapes),
            "airports": self._frame({}, self.airspace.airports.shapes),
            "quiet": self._frame({}, self.airspace.quiet.shapes),
            "buildings": self.buildings,
            "zones": self.zones,
            "closures": self._closures(),
            "traffic": self._traffic(),
            "highways": self.highways,
            "routes": self.flights[~denied],
            "denied": self.flights[denied],
            "pads": self._frame({}, shapely.points(np.unique(pads, axis=0))),
            "incidents": self.incidents,
        }

    def _closures(self) -> gpd.GeoDataFrame:
        closures = self.airspace.closures
        return self._zones(Prisms().plus(closures)).assign(
            opens_s=[each.opens for each in closures],
            closes_s=[each.closes if each.closes < np.inf else np.nan for each in closures],
        )

    def _traffic(self) -> gpd.GeoDataFrame:
        traffic = self.airspace.traffic
        columns = {"name": [each.name for each in traffic], "start_s": [each.start for each in traffic]}
        return self._frame(columns, [shapely.linestrings(each.points) for each in traffic])

    def _zones(self, zones: Prisms) -> gpd.GeoDataFrame:
        return self._prisms(zones).assign(
            lower_ref=references(zones.lower_datum), upper_ref=references(zones.upper_datum)
        )

    def _prisms(self, prisms: Prisms) -> gpd.GeoDataFrame:
        upper = np.where(np.isfinite(prisms.upper), prisms.upper, np.nan)
        return self._frame({"name": prisms.names, "lower_m": prisms.lower.clip(0), "upper_m": upper}, prisms.shapes)

    def _frame(self, columns: Any, shapes: Any) -> gpd.GeoDataFrame:
        return gpd.GeoDataFrame(columns, geometry=gpd.GeoSeries(shapes), crs=self.airspace.crs)


def _route_of(outcome: FlightPlan | Denial) -> shapely.LineString:
    if isinstance(outcome, Denial):
        return shapely.linestrings([outcome.flight.origin, outcome.flight.destination])
    return shapely.linestrings(outcome.reference.cruise[:, XY])


def highway_frame(lines: Sequence[np.ndarray], crs: str, roots: Sequence[tuple[float, float]] = ()) -> gpd.GeoDataFrame:
    """Highways as a table. A branch is a line with a dead end that is not one of the `roots`. The others are trunks."""
    ends = [list(map(tuple, line[[0, -1]].tolist())) for line in lines]
    meetings = Counter(end for pair in ends for end in pair) + Counter(roots)
    kinds = ["trunk" if min(meetings[end] for end in pair) > 1 else "branch" for pair in ends]
    shapes = gpd.GeoSeries([shapely.linestrings(line) for line in lines], crs=crs)
    return gpd.GeoDataFrame({"kind": kinds, "length_m": shapes.length}, geometry=shapes)
