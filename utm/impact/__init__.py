"""What the traffic means for others: the risk on the ground, the noise, and near misses. All of it is an estimate."""

from dataclasses import dataclass, field
from typing import Any

from utm.impact.ground_risk import GroundRisk, ground_risk
from utm.impact.near_misses import NearMisses, near_misses
from utm.impact.noise import NoiseMap, noise_map
from utm.impact.samples import sample_tracks
from utm.model import Airspace, Plan, Scenario, Tracks
from utm.routing.people import Cells, people_cells

NO_AUTHORISATION = "Ground risk and noise are estimates from the population layer. They are no authorisation."
_NEED_PEOPLE = ["ground risk class", "expected fatalities", "people exposed to noise"]


@dataclass(frozen=True, eq=False)
class Impact:
    """A run's `risk` on the ground, which is None without a population layer, its `noise`, and its `near_misses`."""

    risk: GroundRisk | None = field(repr=False)
    noise: NoiseMap = field(repr=False)
    near_misses: NearMisses = field(repr=False)

    @property
    def figures(self) -> dict[str, Any]:
        """Its part of summary.json. `not_measured` names what needed a population layer, if there was none."""
        risk = self.risk.figures if self.risk else GroundRisk.NO_FIGURES
        return (
            risk | self.noise.figures | self.near_misses.figures | {"not_measured": [] if self.risk else _NEED_PEOPLE}
        )

    def columns(self, ids: list[str]) -> dict[str, list[Any]]:
        """Its columns of flights.csv, for the flights with these ids."""
        by_flight = self.risk.by_flight if self.risk else {}
        rows = [by_flight.get(name, GroundRisk.NO_FLIGHT)._asdict() for name in ids]
        columns: dict[str, list[Any]] = {key: [row[key] for row in rows] for key in GroundRisk.NO_FLIGHT._fields}
        return columns | {"near_misses": [self.near_misses.by_flight[name] for name in ids]}


def measure_impact(tracks: Tracks, plan: Plan, scenario: Scenario, airspace: Airspace) -> Impact:
    """The impact of what was flown."""
    samples = sample_tracks(tracks, plan, airspace)
    people = people_cells(airspace)
    cells = people or Cells.over(airspace.bounds)
    return Impact(
        risk=ground_risk(samples, plan, tracks, scenario, airspace, people) if people else None,
        noise=noise_map(samples, scenario, airspace, cells, people),
        near_misses=near_misses(tracks, airspace.traffic),
    )
