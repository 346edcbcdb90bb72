"""Each flight's intrinsic ground risk class, and the fatalities to be expected from vehicles that fall."""

import math
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from utm.impact.footprint import Footprint
from utm.impact.samples import Steps
from utm.model import Airspace, Plan, Scenario, Tracks, sora
from utm.model.falling import fall, lethality
from utm.model.geometry import XY
from utm.routing.people import Cells

# The gust during a fall is not known, so each is shared among these gusts, in units of the strongest.
_GUSTS = np.array([[0, 0], [0.7, 0], [-0.7, 0], [0, 0.7], [0, -0.7]])


class FlightRisk(NamedTuple):
    """One flight's class, which is infinite outside SORA, the density that gives it, and its expected fatalities."""

    ground_risk_class: float
    densest_per_km2: float
    expected_fatalities: float


@dataclass(frozen=True, eq=False)
class GroundRisk:
    """The risk `by_flight`, and the expected fatalities per km² as `cells`, from so many `hours` of flight."""

    by_flight: dict[str, FlightRisk] = field(repr=False)
    cells: Cells = field(repr=False)
    hours: float

    NO_FLIGHT: ClassVar[FlightRisk] = FlightRisk(math.nan, math.nan, math.nan)
    NO_FIGURES: ClassVar[dict[str, Any]] = dict.fromkeys(
        (
            "ground_risk_class",
            "mean_ground_risk_class",
            "flights_outside_sora",
            "expected_fatalities",
            "fatalities_per_flight_hour",
        )
    )

    @property
    def figures(self) -> dict[str, Any]:
        """Its part of summary.json."""
        classes = [each.ground_risk_class for each in self.by_flight.values()]
        within = [each for each in classes if each < math.inf]
        total = sum(each.expected_fatalities for each in self.by_flight.values())
        return {
            "ground_risk_class": int(max(within)) if within and len(within) == len(classes) else None,
            "mean_ground_risk_class": round(float(np.mean(within)), 3) if within else None,
            "flights_outside_sora": len(classes) - len(within),
            "expected_fatalities": _rounded(total),
            "fatalities_per_flight_hour": _rounded(total / self.hours) if self.hours else None,
        }


def _rounded(number: float) -> float:
    return float(f"{number:.5g}")


def ground_risk(
    steps: Steps, plan: Plan, tracks: Tracks, scenario: Scenario, airspace: Airspace, people: Cells
) -> GroundRisk:
    """The risk of what was flown over some `people` per km²."""
    by_step = np.zeros(len(steps.flights))
    by_cell = np.zeros(people.values.size)
    gust = scenario.wind.gusts(airspace.known_wind_m_s).flown
    gusts = gust * _GUSTS if gust else _GUSTS[:1]
    for name, own in steps.by_vehicle.items():
        landings, seconds_falling, deadly_km2 = _crashes(steps, own, name, scenario, airspace)
        for each in gusts:
            cells = people.index(landings + seconds_falling[:, None] * each)
            fatalities = deadly_km2 * people.values.ravel()[cells] / len(gusts)
            by_step[own] += fatalities
            by_cell += np.bincount(cells, fatalities, len(by_cell))

    totals = np.bincount(steps.flights, by_step, len(tracks.ids))
    squares = people.in_squares()
    plans = {each.flight.id: each for each in plan.accepted}
    by_flight = {}
    for number, name in enumerate(tracks.ids):
        tracker = plan.trackers[plans[name].flight.vehicle]
        left_its_plan = name in tracks.released or plans[name].has_strayed
        points = tracks.points[tracks.rows(number)] if left_its_plan else plans[name].reference.points
        densest = Footprint.of(points, tracker.vehicle, tracker.margin, airspace).densest(squares)
        by_flight[name] = FlightRisk(
            float(sora.intrinsic_class(tracker.vehicle, densest)), round(densest, 1), _rounded(totals[number])
        )
    per_km2 = by_cell.reshape(people.values.shape) / (people.cell / 1000) ** 2
    return GroundRisk(by_flight, people.filled(per_km2), float(steps.seconds.sum()) / 3600)


class _Crashes(NamedTuple):
    """For each step: where a fall would end without gusts, and how long it takes.

    `deadly_km2` is the area in which it kills, times the chance that it happens.
    """

    landings: NDArray
    seconds: NDArray
    deadly_km2: NDArray


def _crashes(steps: Steps, own: NDArray | slice, name: str, scenario: Scenario, airspace: Airspace) -> _Crashes:
    vehicle, keys = scenario.vehicles[name], scenario.risk
    winds = airspace.wind_at(steps.times[own], steps.middles[own])
    through_air = steps.moves[own, XY] / np.maximum(steps.seconds[own, None], 1e-9) - winds
    airspeeds = np.hypot(*through_air.T)
    headings = through_air / np.maximum(airspeeds, 1e-9)[:, None]
    falls = fall(vehicle, steps.heights[own], airspeeds)
    landings = steps.middles[own, XY] + falls.throw_m[:, None] * headings + falls.seconds[:, None] * winds

    crashes = keys.crashes_per_hour * steps.seconds[own] / 3600
    deadly_km2 = crashes * keys.exposed_share * sora.critical_area_m2(vehicle) / 1e6
    if keys.shelter:
        squared_speeds = np.square(falls.forward_m_s[:, None] * headings + winds).sum(axis=1) + falls.down_m_s**2
        deadly_km2 = deadly_km2 * lethality((vehicle.mass_kg + vehicle.payload_kg) * squared_speeds / 2, keys.shelter)
    return _Crashes(landings, falls.seconds, deadly_km2)
