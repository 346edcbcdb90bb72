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
from utm.formats.frame import Frame
from utm.formats.run_folder import track_table
from utm.model import Airspace, FlightPlan, Plan, Prisms, Scenario, Tracks, Transition
from utm.simulation.interception import Interception

_ROUTE_TOLERANCE_M = 0.25
_INCIDENT_COLUMNS = ["kind", "flight", "other", "t", "z", "distance_m", "duration_s"]


@dataclass(frozen=True, eq=False)
class Result:
    """`summary` is the content of summary.json, and `flown` the tracks as plain arrays."""

    summary: dict[str, Any]
    scenario: Scenario = field(repr=False)
    airspace: Airspace = field(repr=False)
    plan: Plan = field(repr=False)
    flown: Tracks = field(repr=False)
    audit: Audit = field(repr=False)
    interception: Interception | None = field(default=None, repr=False)

    @cached_property
    def flights(self) -> gpd.GeoDataFrame:
        """The rows of flights.csv. The geometry is the planned route, or a straight line for a denied flight."""
        lines = [
            shapely.linestrings(outcome.reference.cruise[:, :2])
            if isinstance(outcome, FlightPlan)
            else shapely.linestrings([outcome.flight.origin, outcome.flight.destination])
            for outcome in self.plan.outcomes
        ]
        table = pd.DataFrame(flight_rows(self.plan, self.flown, self.audit))
        pads = np.array([(outcome.flight.origin, outcome.flight.destination) for outcome in self.plan.outcomes])
        lonlat = Frame(self.airspace.crs).lonlat(pads.reshape(-1, 2)).reshape(-1, 4)
        table[["origin_lon", "origin_lat", "dest_lon", "dest_lat"]] = lonlat.round(7)
        return self._frame(table, shapely.simplify(lines, _ROUTE_TOLERANCE_M, preserve_topology=False))

    @cached_property
    def tracks(self) -> gpd.GeoDataFrame:
        """The rows of tracks.parquet, as points."""
        table = track_table(self.flown, Frame(self.airspace.crs)).to_pandas()
        return self._frame(table, shapely.points(self.flown.points))

    @cached_property
    def incidents(self) -> gpd.GeoDataFrame:
        """Every loss of separation and every entry that the audit found."""
        found = self.audit
        rows: list[tuple[Any, ...]] = [
            ("loss_of_separation", loss.flight, loss.other, loss.t, loss.position[2], loss.distance_m, loss.duration_s)
            for loss in found.losses
        ]
        places = [loss.position[:2] for loss in found.losses]
        kinds = {
            "zone": found.zone_entries,
            "building": found.building_entries,
            "clearance": found.clearance_breaches,
            "reservation_departure": found.departures,
        }
        for kind, entries in kinds.items():
            rows += [(kind, each.flight, each.obstacle, each.t, each.position[2], np.nan, np.nan) for each in entries]
            places += [each.position[:2] for each in entries]
        return self._frame(pd.DataFrame(rows, columns=_INCIDENT_COLUMNS), shapely.points(np.reshape(places, (-1, 2))))

    @cached_property
    def transitions(self) -> pd.DataFrame:
        """The rows of transitions.csv."""
        return pd.DataFrame(map(asdict, self.plan.transitions), columns=[each.name for each in fields(Transition)])

    @cached_property
    def zones(self) -> gpd.GeoDataFrame:
        return self._prisms(self.airspace.zones)

    @cached_property
    def buildings(self) -> gpd.GeoDataFrame:
        return self._prisms(self.airspace.buildings)

    @cached_property
    def highways(self) -> gpd.GeoDataFrame:
        return highway_frame(self.plan.highways, self.airspace.crs)

    def layers(self) -> dict[str, gpd.GeoDataFrame]:
        """The layers of airspace.gpkg."""
        denied = self.flights.status == "denied"
        pads = np.unique(
            [pad for each in self.plan.outcomes for pad in (each.flight.origin, each.flight.destination)], axis=0
        )
        return {
            "water": self._frame({}, self.airspace.water.shapes),
            "airports": self._frame({}, self.airspace.airports.shapes),
            "buildings": self.buildings,
            "zones": self.zones,
            "closures": self._prisms(Prisms().plus(self.airspace.closures)).assign(
                opens_s=[each.opens for each in self.airspace.closures],
                closes_s=[each.closes if each.closes < np.inf else np.nan for each in self.airspace.closures],
            ),
            "traffic": self._frame(
                {
                    key: [getattr(each, key.removesuffix("_s")) for each in self.airspace.traffic]
                    for key in ("name", "start_s")
                },
                [shapely.linestrings(each.points) for each in self.airspace.traffic],
            ),
            "highways": self.highways,
            "routes": self.flights[~denied],
            "denied": self.flights[denied],
            "pads": self._frame({}, shapely.points(pads)),
            "incidents": self.incidents,
        }

    def _prisms(self, prisms: Prisms) -> gpd.GeoDataFrame:
        upper = np.where(np.isfinite(prisms.upper), prisms.upper, np.nan)
        return self._frame({"name": prisms.names, "lower_m": prisms.lower.clip(0), "upper_m": upper}, prisms.shapes)

    def _frame(self, columns: Any, shapes: Any) -> gpd.GeoDataFrame:
        return gpd.GeoDataFrame(columns, geometry=gpd.GeoSeries(shapes), crs=self.airspace.crs)


def highway_frame(lines: Sequence[np.ndarray], crs: str, roots: Sequence[tuple[float, float]] = ()) -> gpd.GeoDataFrame:
    """A branch is a line with a dead end that is not one of the `roots`. The others are trunks."""
    ends = [list(map(tuple, line[[0, -1]].tolist())) for line in lines]
    meetings = Counter(end for pair in ends for end in pair) + Counter(roots)
    kinds = ["trunk" if min(meetings[end] for end in pair) > 1 else "branch" for pair in ends]
    shapes = gpd.GeoSeries([shapely.linestrings(line) for line in lines], crs=crs)
    return gpd.GeoDataFrame({"kind": kinds, "length_m": shapes.length}, geometry=shapes)
