"""Heights for vehicles that are off their references, whose planned heights belong to other places.

Once a second, each gets a floor and a ceiling that hold all along the way on which it could stop. It flies its planned
height as far as they allow. Steering keeps it from outrunning its own climb.
"""

import numpy as np
from numpy.typing import NDArray

from utm.model import Airspace, Margin, Policy
from utm.model.geometry import Z
from utm.routing import Obstacles
from utm.simulation.tactical.state import FLYING, TRAFFIC, TrafficState, margin_of

# The limits hold for this long a flight on before the braking begins.
_AHEAD_S = 1.5
# Of a plan's spare room. It is less than all, so that a vehicle that is back over its reference may take its height.
_SPARE = 0.7


class HeightWatch:
    """Sets the floors and the ceilings over an airspace."""

    def __init__(self, airspace: Airspace, policy: Policy) -> None:
        self._airspace = airspace
        self._policy = policy
        self._obstacles: dict[Margin, Obstacles] = {}

    def mind(self, state: TrafficState) -> None:
        """Sets them for the next second. Those on their references have none."""
        aircraft = state.aircraft
        aircraft["floor"] = -np.inf
        aircraft["ceiling"] = np.inf
        off_reference = (aircraft["status"] == FLYING) & (aircraft["kind"] != TRAFFIC) & aircraft["off_reference"]
        for kind in np.unique(aircraft["kind"][off_reference]).tolist():
            slots = np.flatnonzero(off_reference & (aircraft["kind"] == kind))
            limits = self._limits(aircraft[slots], state.states[slots, Z], margin_of(aircraft[slots[0]]))
            aircraft["floor"][slots], aircraft["ceiling"][slots] = limits

    def _limits(self, aircraft: NDArray, heights: NDArray, margin: Margin) -> tuple[NDArray, NDArray]:
        """Where no one height suits the whole of a stop, the floor wins, as far as the next moments allow."""
        if margin not in self._obstacles:
            self._obstacles[margin] = Obstacles.of(self._airspace, margin, self._policy)
        obstacles = self._obstacles[margin]
        places = np.column_stack([aircraft["x"], aircraft["y"]])
        velocities = np.column_stack([aircraft["vx"], aircraft["vy"]])
        braking_s = np.hypot(*velocities.T) / (2 * aircraft["accel"])

        def limits_for(seconds: NDArray | float) -> NDArray:
            ends = places + velocities * np.reshape(seconds, (-1, 1))
            limits = np.array(obstacles.headroom(places, ends, _SPARE).around(heights))
            floor, _ = limits
            return np.where(floor == np.inf, heights, limits)  # over unknown ground it stays level

        near_floor, near_ceiling = limits_for(_AHEAD_S)
        far_floor, far_ceiling = limits_for(_AHEAD_S + braking_s)
        floor = np.maximum(np.minimum(far_floor, near_ceiling), near_floor)
        return floor, np.maximum(np.minimum(far_ceiling, near_ceiling), floor)
