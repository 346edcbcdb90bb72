"""What the pictures and pages need of a run."""

from typing import Any, Protocol

import geopandas as gpd

from utm.impact import Impact
from utm.model import Airspace, Plan, Scenario, Tracks


class FinishedRun(Protocol):
    """The parts of a `utm.Result` that are shown. That class is built on this package, which so cannot import it."""

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""

    @property
    def scenario(self) -> Scenario:
        """The keys that it ran with."""

    @property
    def airspace(self) -> Airspace:
        """The map, with the events."""

    @property
    def plan(self) -> Plan:
        """What was to be flown."""

    @property
    def flown(self) -> Tracks:
        """What was flown."""

    @property
    def impact(self) -> Impact | None:
        """The risk and the noise."""

    @property
    def flights(self) -> gpd.GeoDataFrame:
        """The rows of flights.csv, with their routes."""

    @property
    def incidents(self) -> gpd.GeoDataFrame:
        """Every loss of separation and every entry, with its place."""
