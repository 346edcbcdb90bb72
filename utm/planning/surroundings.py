"""All that a flight in the air must keep clear of, with the exact check of a motion against each kind."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from utm.model import Closure, Policy, Reference, Tracker
from utm.model.geometry import Z
from utm.planning.hazards import Hazards, Threat
from utm.planning.router import Router
from utm.planning.stopping import Stop
from utm.reservations import Reservations
from utm.routing import Obstacles


@dataclass(frozen=True, eq=False)
class Surroundings:
    """The map, the `reservations` and the `hazards`, as a vehicle with this `tracker` meets them from the second `now`.

    The hazards' aircraft hold reservations too. The flight's own must be hidden. `holds` are the places where other
    flights hover, as closures that a route can be drawn round.
    """

    router: Router
    reservations: Reservations
    hazards: Hazards
    tracker: Tracker
    now: int
    holds: tuple[Closure, ...] = ()

    @property
    def policy(self) -> Policy:
        """The rules of the airspace."""
        return self.hazards.policy

    def obstacles(self, closures: tuple[Closure, ...] = ()) -> Obstacles:
        """The map, with some closures taken as lasting zones."""
        return self.router.obstacles_within(self.tracker.margin, closures)

    def threats(self, reference: Reference) -> list[Threat]:
        """The hazards that the rest of a reference meets."""
        return self.hazards.threats(*rest_of(reference, self.now), self.tracker.margin)

    def severity(self, reference: Reference) -> float:
        """How bad those are together."""
        return sum(threat.severity for threat in self.threats(reference))

    def clears_flights(self, reference: Reference) -> bool:
        """Whether the rest of a reference keeps clear of every other flight."""
        with self.reservations.without_all(each.name for each in self.hazards.traffic):
            return self.reservations.is_free(self.tracker, *rest_of(reference, self.now))

    def is_clear(self, reference: Reference) -> bool:
        """Whether the rest of a reference keeps clear of every flight and every hazard."""
        return self.clears_flights(reference) and not self.threats(reference)

    def clear_delays(self, start: int, points: NDArray, delays: int) -> NDArray:
        """For each delay from 0, whether a motion keeps clear of every flight and every hazard."""
        is_open = self.hazards.open_delays(start, points, self.tracker.margin, delays)
        return (
            is_open & self.reservations.free_delays(self.tracker, points, start, delays) if is_open.any() else is_open
        )

    def clears_map(self, points: NDArray) -> bool:
        """Whether a motion in cruise keeps to the band, and clear of the buildings and the lasting zones."""
        return self.obstacles().clears(points)

    def stop_clears_map(self, stop: Stop) -> bool:
        """The same for the part of a stop that is in cruise, and off its old plan."""
        reference = stop.reference
        first = max(stop.leaves_plan - reference.start, reference.phases.cruise)
        return self.clears_map(reference.points[first : reference.phases.descent + 1])

    def other_heights(self, position: NDArray) -> list[float]:
        """The true heights of the altitudes over a position, but for its own. The nearest comes first."""
        obstacles = self.obstacles()
        same_within = self.reservations.gap(self.tracker).vertical / 2 if obstacles.band else 0
        heights = obstacles.true_heights(position, self.policy.altitudes_m)
        others = [height for height in heights if abs(height - position[Z]) > same_within]
        return sorted(others, key=lambda height: abs(height - position[Z]))


def rest_of(reference: Reference, now: float) -> tuple[int, NDArray]:
    """The start and the points of what is left of a reference at a time."""
    flown = int(np.clip(now - reference.start, 0, reference.duration))
    return reference.start + flown, reference.points[flown:]
