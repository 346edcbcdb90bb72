"""Intruders in the plan: their tracks, and the new plans of the flights that evade them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from utm.model import FlightPlan, Intruder, Mode, Traffic
from utm.model.geometry import XY
from utm.planning.diversion import Diverter
from utm.planning.stopping import Stop, in_mid_air, route_from
from utm.planning.strategic import StrategicPlanner
from utm.reservations import evasion
from utm.routing.aim import fitted


class Encounter(NamedTuple):
    """The `tracks` of some intruders, the ids of the flights that evade them, and the second at which all are gone."""

    tracks: tuple[Traffic, ...]
    evaders: list[str]
    ends: int


class Intrusion:
    """The intruders that a planner has met. One that is still there hunts afresh whenever the plans change."""

    def __init__(self, planner: StrategicPlanner) -> None:
        self._planner = planner
        self._state = planner.state
        self._met: list[Intruder] = []

    def play(self, new: Sequence[Intruder], plans_changed: bool) -> Encounter | None:
        """Plays out the `new` intruders, together with any that are still there. None if there is nothing to play."""
        present = [self._as_it_is_now(each) for each in self._met if each.known + each.duration > self._state.now]
        self._met += new
        if not new and not (present and plans_changed):
            return None
        chase = self._chase(new if not plans_changed else [*present, *new])
        if present and chase.evasions and not plans_changed:
            chase = self._chase([*present, *new])

        tracks = tuple(self._record(each, chase.tracks[each.name]) for each in self._met if each.name in chase.tracks)
        for name in chase.evasions:
            self._state.reservations.release(name)
        for name, evaded in sorted(chase.evasions.items()):
            self._state.commit(self._after_evasion(self._state.plan_of(name), evaded))
        return Encounter(tracks, sorted(chase.evasions), max(each.end for each in tracks))

    def _as_it_is_now(self, intruder: Intruder) -> Intruder:
        """An intruder that has been played, as one that appears now where its track has it."""
        (track,) = (each for each in self._state.airspace.traffic if each.name == intruder.name)
        flown = max(int(self._state.now) - intruder.known, 0)
        x, y = track.points[flown, XY].tolist()
        return replace(intruder, known=intruder.known + flown, duration=intruder.duration - flown, position=(x, y))

    def _chase(self, intruders: Sequence[Intruder]) -> evasion.Chase:
        state = self._state
        flights = [
            (each, state.bare_trackers[each.flight.vehicle]) for each in state.accepted() if not each.is_out_of_hand
        ]
        return evasion.play(intruders, flights, state.scenario.policy, int(state.now), self._fit)

    def _fit(self, planned: FlightPlan, level: evasion.Motion) -> NDArray | None:
        """A motion that ends at rest, at heights that clear the map and the closures that its plan clears. Or None."""
        around = self._planner.surroundings(replace(planned, keeps_room=False))
        motion = fitted(level.points, level.velocities, level.climb, around.obstacles(), around.tracker)
        if motion is None:
            return None
        met_anyway = [threat.hazard for threat in around.threats(planned.reference)]
        threats = replace(around.hazards, traffic=()).threats(level.start, motion, around.tracker.margin)
        return motion if all(threat.hazard in met_anyway for threat in threats) else None

    def _record(self, intruder: Intruder, rest: NDArray) -> Traffic:
        """Enters an intruder's track in the airspace. `rest` takes the place of what an earlier play had foreseen."""
        state = self._state
        others = tuple(each for each in state.airspace.traffic if each.name != intruder.name)
        earlier = [each.points[: -len(rest)] for each in state.airspace.traffic if each.name == intruder.name]
        track = Traffic(
            name=intruder.name,
            known=intruder.known,
            start=intruder.known,
            points=np.vstack([*earlier, rest]),
            radius=intruder.radius,
            vertical_radius=intruder.vertical_radius,
        )
        state.airspace = replace(state.airspace, traffic=(*others, track))
        state.reservations.keep_clear_of(track)
        return track

    def _after_evasion(self, planned: FlightPlan, evaded: evasion.Evasion) -> FlightPlan:
        """A flight's plan with its evasion and a way on. If others bar every way, they must make way."""
        planned = replace(planned, keeps_room=False)
        old = planned.reference
        reference = in_mid_air(old, evaded.points, evaded.velocities)
        stop = Stop(reference, Mode.CRUISE, route_from(old, evaded.began - old.start), evaded.began)
        among_others = Diverter(planned, self._planner.surroundings(planned))
        alone = Diverter(planned, self._planner.surroundings(planned, alone=True))
        way = (
            among_others.from_stop(stop, [among_others.goal])
            or alone.from_stop(stop, alone.goals(self._state.pads()))
            or alone.straight_down(stop)
        )
        return replace(way, history="evaded") if way.history == "diverted" else way
