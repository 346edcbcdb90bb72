"""Closures for vehicles that are behind their plans, whose reservations no longer keep them out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from utm.model import Airspace, Closure, FlightPlan, Policy
from utm.routing.closures import seconds_in_closure
from utm.simulation.tactical.state import EMPTY, FLYING, READY, STALLED_S, TrafficState, margin_of

# A late vehicle asks for another way this long before it would enter a closure. It looks out once in so many seconds.
_AHEAD_S = 90
_LOOK_EVERY_S = 5
# It takes off only if it would have this long in cruise before it came to one.
_ROOM_TO_TURN_S = 20


class _Meeting(NamedTuple):
    """A closure that a motion would enter, and the second at which it would."""

    closure: Closure
    t: int


class ClosureWatch:
    """Keeps the late ones among some `flights` out of an airspace's closures."""

    def __init__(self, flights: Sequence[FlightPlan], airspace: Airspace, policy: Policy) -> None:
        self._flights = flights
        self._airspace = airspace
        self._policy = policy

    def mind(self, state: TrafficState, second: int) -> dict[str, str]:
        """Has those in the air ask for another way, and holds those on the ground back.

        It returns the ids of those that have just given up waiting, each with the name of its closure.
        """
        if not self._airspace.closures:
            return {}
        aircraft = state.aircraft
        late = ~aircraft["on_time"]
        if second % _LOOK_EVERY_S == 0:
            for slot in np.flatnonzero(late & (aircraft["status"] == FLYING) & ~aircraft["fixed"]).tolist():
                met = self._first_met(state, slot, second)
                if met and met.t < second + _AHEAD_S:
                    aircraft[slot]["stalled"] = STALLED_S
                    aircraft[slot]["off_reference"] = True

        given_up = {}
        for slot in np.flatnonzero(late & (aircraft["status"] == READY)).tolist():
            flight = self._flights[aircraft[slot]["number"]].flight
            closure = self._barring(state, slot, second)
            aircraft[slot]["barred"] = closure is not None
            if closure and second - flight.departure > self._policy.max_delay_s:
                aircraft[slot]["status"] = EMPTY
                given_up[flight.id] = closure.name
        return given_up

    def _barring(self, state: TrafficState, slot: int, second: int) -> Closure | None:
        """The closure that a take-off now would lead into, if the vehicle could not fly round it."""
        craft = state.aircraft[slot]
        met = self._first_met(state, slot, second)
        if met is None:
            return None
        too_soon = met.t < second + craft["cruise_row"] + _ROOM_TO_TURN_S
        pad = shapely.Point(self._flights[craft["number"]].flight.destination)
        return met.closure if too_soon or met.closure.shape.dwithin(pad, craft["least_margin"]) else None

    def _first_met(self, state: TrafficState, slot: int, now: int) -> _Meeting | None:
        """When the rest of a vehicle's reference, flown from `now`, first comes too near a known closure."""
        craft = state.aircraft[slot]
        rest = state.points[slot, craft["row"] : craft["last_row"] + 1]
        meetings = []
        for closure in self._airspace.closures:
            if closure.known > now:
                continue
            seconds = seconds_in_closure(now, rest, closure, margin_of(craft), self._airspace.terrain)
            if len(seconds):
                meetings.append(_Meeting(closure, int(seconds.min())))
        return min(meetings, key=lambda meeting: meeting.t, default=None)
