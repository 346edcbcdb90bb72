"""The heights at which vehicles that are off their references may aim, as their planned ones belong to other places.

Once a second, each that may change its height gets a floor and a ceiling that hold all along the way on which it could
stop. Steering keeps it from outrunning its own climb.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from utm.model import Airspace, Band, Closure, Margin, Policy
from utm.model.geometry import Z
from utm.routing import Obstacles
from utm.simulation.tactical.levels import BLOCKED_TICKS
from utm.simulation.tactical.solids import NOTICE_S
from utm.simulation.tactical.state import FLYING, TRAFFIC, TrafficState, margin_of

# The limits hold for this long a flight on before the braking begins.
_AHEAD_S = 1.5
# Of a plan's spare room. It is less than all, so that a vehicle that is back over its reference may take its height.
_SPARE = 0.7
# Without a band, vehicles may evade up to the usual limit, and below their altitudes only to have so many separations.
_LEAST_SEPARATIONS = 4


def evasion_band(policy: Policy, has_terrain: bool) -> Band:
    """The heights above the ground to which vehicles may evade: the policy's band, if it has one."""
    usual = policy.band(has_terrain=True)
    assert usual
    roomy = usual.highest - _LEAST_SEPARATIONS * policy.vertical_separation_m
    return policy.band(has_terrain) or Band(min(*policy.altitudes_m, max(roomy, usual.lowest)), usual.highest)


class HeightWatch:
    """Sets those limits over an airspace."""

    def __init__(self, airspace: Airspace, policy: Policy) -> None:
        self._airspace = airspace
        self._policy = policy
        self._obstacles = lru_cache(maxsize=16)(self._obstacles_for)

    def mind(self, state: TrafficState, second: int) -> None:
        """Sets them for a second. One that has no call to climb keeps its height."""
        aircraft = state.aircraft
        watched = (aircraft["status"] == FLYING) & (aircraft["kind"] != TRAFFIC) & aircraft["off_reference"]
        aircraft["floor"] = aircraft["ceiling"] = aircraft["height"]
        slots = np.flatnonzero(watched if self._airspace.terrain else watched & self._may_climb(state))
        closures = tuple(
            each for each in self._airspace.closures if max(each.known, each.opens - NOTICE_S) <= second <= each.closes
        )
        for kind in set(aircraft["kind"][slots].tolist()):
            alike = slots[aircraft["kind"][slots] == kind]
            self._set_limits(aircraft, alike, self._obstacles(margin_of(aircraft[alike[0]]), closures))

    def _may_climb(self, state: TrafficState) -> NDArray:
        aircraft = state.aircraft
        rows = np.minimum(aircraft["row"] + 1, aircraft["descent_row"])
        off_its_height = state.points[np.arange(len(aircraft)), rows, Z] != aircraft["height"]
        held_up = (aircraft["blocked"] >= BLOCKED_TICKS) | aircraft["walled"] | aircraft["is_commanded"]
        return off_its_height | held_up | (aircraft["offset"] != 0)

    def _obstacles_for(self, margin: Margin, closures: tuple[Closure, ...]) -> Obstacles:
        has_terrain = self._airspace.terrain is not None
        band = evasion_band(self._policy, has_terrain)
        if self._policy.band(has_terrain) is None:  # then its limits are for the lead point, as the altitudes are
            band = Band(band.lowest - margin.vertical, band.highest + margin.vertical)
        airspace = replace(self._airspace, zones=self._airspace.zones.plus(closures)) if closures else self._airspace
        return Obstacles(airspace, margin.beside, self._policy.clearance_m, None, band, margin.vertical)

    def _set_limits(self, aircraft: NDArray, slots: NDArray, obstacles: Obstacles) -> None:
        """Where no one height suits the whole of a stop, the floor wins, as far as the next moments allow."""
        heights = aircraft["height"][slots]
        places = np.column_stack([aircraft["x"][slots], aircraft["y"][slots]])
        velocities = np.column_stack([aircraft["vx"][slots], aircraft["vy"][slots]])
        braking_s = np.hypot(*velocities.T) / (2 * aircraft["accel"][slots])

        def limits_for(seconds: NDArray | float) -> NDArray:
            ends = places + velocities * np.reshape(seconds, (-1, 1))
            limits = np.array(obstacles.headroom(places, ends, _SPARE).around(heights))
            floor, _ = limits
            return np.where(floor == np.inf, heights, limits)  # over unknown ground it stays level

        far_floor, far_ceiling = limits_for(_AHEAD_S + braking_s)
        near_floor, near_ceiling = limits_for(_AHEAD_S) if self._airspace.terrain else (far_floor, far_ceiling)
        floor = np.maximum(np.minimum(far_floor, near_ceiling), near_floor)
        ceiling = np.maximum(np.minimum(far_ceiling, near_ceiling), floor)
        aircraft["floor"][slots], aircraft["ceiling"][slots] = floor, ceiling
