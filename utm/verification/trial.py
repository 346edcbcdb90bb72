"""One flight in RotorPy, under our law and in the run's wind."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from utm.control.limits import STEPS_PER_SECOND
from utm.control.physical.autopilot import DT, Vector, command, memory_size
from utm.model import Margin, Tracker
from utm.model.geometry import XY, Z
from utm.simulation.flight import Route, air_at, height_at, lead_at, second_between
from utm.simulation.physical import airspeed_of, disturbance
from utm.simulation.steps import Adversary
from utm.verification.aircraft import Aircraft

# A vehicle that is so many bounds off has nothing more to show.
_LOST_BOUNDS = 10


class Trial(NamedTuple):
    """All that another process needs to fly one flight. `unknown` is the weather's series for it."""

    tracker: Tracker
    route: Route
    unknown: NDArray
    adversary: Adversary


@dataclass(frozen=True, eq=False)
class Errors:
    """For each second flown, the vehicle's largest distance from its reference: `beside` it, and `vertical`."""

    beside: NDArray = field(repr=False)
    vertical: NDArray = field(repr=False)

    def first_outside(self, bounds: Margin) -> int | None:
        """The first second after take-off in which it was outside some bounds, if any."""
        outside = (self.beside > bounds.beside) | (self.vertical > bounds.vertical)
        return int(outside.argmax()) if outside.any() else None


def fly_trial(trial: Trial) -> Errors:
    """Flies a reference to its end, or until the vehicle is lost. There is no ground to rest on, and no waiting."""
    tracker, route = trial.tracker, trial.route
    law = tracker.law
    aircraft = Aircraft(tracker.vehicle, law, route.points[0])
    memory = np.zeros(memory_size(law))
    worst = []
    for row in range(len(route.points) - 1):
        second = second_between(route, row, row + 1, trial.unknown[row])
        errors = np.empty((STEPS_PER_SECOND, 3))
        for step in range(STEPS_PER_SECOND):
            lead, height = lead_at(second, step * DT), height_at(second, step * DT)
            air = air_at(second, step * DT, height.z, trial.adversary)
            errors[step] = aircraft.position - (lead.x, lead.y, height.z)
            error = Vector(*errors[step])
            slip = Vector(*(aircraft.velocity - (lead.vx, lead.vy, height.climb)))
            airspeed = airspeed_of(lead, height, air)
            wind, fix_error = disturbance(law, air, error, slip, airspeed)
            known_wind = air.exposure * np.array([air.known_x, air.known_y, 0.0])
            aircraft.step(command(law, memory, error, slip, fix_error, airspeed), wind, known_wind)

        beside, vertical = float(np.hypot(*errors[:, XY].T).max()), float(np.abs(errors[:, Z]).max())
        worst.append((beside, vertical))
        if not math.hypot(beside, vertical) < _LOST_BOUNDS * tracker.bound_m:
            break
    return Errors(*np.nan_to_num(worst, nan=_LOST_BOUNDS * tracker.bound_m).T)
