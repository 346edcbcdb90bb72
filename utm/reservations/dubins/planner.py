"""Each vehicle solves a backward reach-avoid problem round the footprints of those before it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

import reach
from reach.errors import require_choice
from reach.shapes import Shape
from utm.control.dubins.car import Car
from utm.control.dubins.following import CarTracker
from utm.errors import InputError
from utm.model.geometry import XY, X
from utm.reservations.dubins import footprints
from utm.reservations.dubins.footprints import FAR, Shadows, Tube

METHODS = ("basic", "centralized", "least_restrictive", "tracking")
# The longest flight that is looked for, in crossings of the grid.
_CROSSINGS = 3
# A grid can let a motion cut a corner. If the check of the motion objects, obstacles grow by these many cells.
_MARGINS = (0.0, 0.15, 0.5, 1.0, 2.0)


@dataclass(frozen=True)
class Mission:
    """A flight from the pose `start` to within `radius` of `goal`. Nothing is reserved before departure or after
    arrival.
    """

    start: tuple[float, float, float]
    goal: tuple[float, float]
    radius: float


@dataclass(frozen=True, eq=False)
class Booking:
    """A mission that was granted, with the `footprint` that later ones keep clear of.

    `tube` has its clock's zero at the `scheduled` arrival. `planned` is its optimal motion, on the common clock.
    """

    mission: Mission
    departure: float
    scheduled: float
    planned: reach.Trajectory = field(repr=False)
    tube: reach.Solution = field(repr=False)
    footprint: Tube | Shadows = field(repr=False)


class SequentialPlanner:
    """Plans missions in the order requested, on a grid over (x, y, heading). They keep `separation` from each other.

    "basic" ignores the wind. "centralized" and "least_restrictive" plan against it, and reserve where the vehicle can
    be under the optimal control, or under any control that still arrives. "tracking" plans for the `tracker`'s
    reference and reserves `bound` round it, by default the tracker's own. `room` is kept free round each besides.
    """

    def __init__(
        self,
        method: str,
        car: Car,
        grid: reach.Grid,
        separation: float,
        *,
        walls: Shape | None = None,
        tracker: CarTracker | None = None,
        bound: float | None = None,
        room: float = 0.0,
        accuracy: str = "very_high",
        backend: str = "auto",
    ) -> None:
        require_choice("method", method, METHODS)
        if (method == "tracking") != (tracker is not None):
            raise InputError('Give a tracker, from track_car, with the method "tracking" and with no other.')
        self.bound = 0.0
        if tracker:
            self.bound = tracker.bound if bound is None else bound
            if self.bound < tracker.bound:
                raise InputError(f"bound={bound} is below the {tracker.bound:.3g} that the tracker can hold. Raise it.")
        self.method = method
        self.car = car
        self.grid = grid
        self.separation = separation
        self.tracker = tracker
        self.walls = walls
        self.room = room
        self.accuracy = accuracy
        self.backend = backend
        self.bookings: list[Booking] = []
        self._planning = replace(car, wind=0, drift=0) if method == "basic" else car
        if tracker:
            self._planning = tracker.reference
        self._cell = grid.spacing[X]
        self._plane = grid.subgrid([0, 1])
        self._walls = walls.on(self._plane) if walls else np.full(self._plane.shape, FAR)
        self._longest = _CROSSINGS * math.dist(self._plane.lower, self._plane.upper) / self._planning.fastest

    def latest_departure(self, mission: Mission, arrival: float) -> Booking:
        """Books the latest departure that is sure to arrive by `arrival`."""

        def search(margin: float) -> tuple[float, reach.Solution]:
            tube = self._tube(mission, arrival, self._longest, False, margin)
            if tube is None:
                raise InputError(
                    f"No departure takes {mission} to its goal by {arrival:g}. Enlarge the goal or the grid."
                )
            return arrival, tube

        return self._book(mission, search)

    def earliest_arrival(self, mission: Mission, departure: float, *, airborne: bool = False) -> Booking:
        """Books the earliest sure arrival that leaves at `departure` or, unless already `airborne`, later."""
        return self._book(mission, partial(self._soonest, mission, departure, airborne))

    def _soonest(
        self, mission: Mission, departure: float, airborne: bool, margin: float
    ) -> tuple[float, reach.Solution]:
        tolerance = self._cell / self._planning.fastest / 2
        x, y, _ = mission.start
        early = max(math.dist((x, y), mission.goal) - mission.radius, 0) / self._planning.fastest
        late = early + 8 * tolerance
        stride = 8 * tolerance
        # Arriving by one time is arriving by every later one, so the times that work can be bisected.
        while (tube := self._tube(mission, departure + late, late, airborne, margin)) is None:
            if late > self._longest + max((each.scheduled - departure for each in self.bookings), default=0):
                raise InputError(
                    f"{mission} cannot reach its goal from {departure:g} on. Enlarge the goal or the grid."
                )
            early = late
            late = late + stride
            stride = 2 * stride
        while late - early > tolerance:
            middle = (early + late) / 2
            sooner = self._tube(mission, departure + middle, middle, airborne, margin)
            if sooner is None:
                early = middle
            else:
                late, tube = middle, sooner
        return departure + late, tube

    def fly(self, booking: Booking) -> tuple[NDArray, NDArray]:
        """Times and poses of the vehicle itself, in the worst wind that its method allows for."""
        times = booking.planned.times
        poses = booking.planned.states
        if self.tracker is None:
            return times, poses
        steps = np.arange(times[0], times[-1], self.tracker.step)
        return steps, self.tracker.follow(np.column_stack([np.interp(steps, times, axis) for axis in poses.T]))

    def _goal(self, mission: Mission) -> Shape:
        if mission.radius <= self.bound:
            raise InputError(f"The goal of {mission} is smaller than the tracking bound, {self.bound:.3g}. Enlarge it.")
        return reach.shapes.ball(mission.goal, mission.radius - self.bound, dims=[0, 1])

    def _tube(
        self, mission: Mission, arrival: float, horizon: float, airborne: bool, margin: float
    ) -> reach.Solution | None:
        """The states that can be in the goal by `arrival`, or None if the start is not among them within `horizon`.

        Obstacles are grown by `margin`. Unless the vehicle is `airborne`, the solve ends once it holds the start.
        """
        others = [booking.footprint for booking in self.bookings]

        def obstacles(t: float) -> NDArray:
            free = self._walls
            for footprint in others:
                free = np.minimum(free, footprint.distance(self._plane, t + arrival) - self.separation - self.room)
            return np.broadcast_to((free - self.bound - self.room - margin)[..., None], self.grid.shape)

        interval = self._cell / self._planning.fastest
        tube = reach.solve(
            self._planning.system,
            self.grid,
            self._goal(mission),
            horizon,
            aim="reach",
            obstacles=obstacles,
            until=() if airborne else reach.Contains(mission.start),
            keep=-np.arange(0, horizon, max(interval, horizon / 400)),
            max_step=interval / 2,
            accuracy=self.accuracy,
            backend=self.backend,
            warn=False,
        )
        return tube if tube.contains(mission.start) else None

    def _is_clear(self, motion: reach.Trajectory) -> bool:
        gaps = [
            each.footprint.gap(self._plane, motion.times, motion.states) - self.separation - self.room
            for each in self.bookings
        ]
        if self.walls:
            gaps.append(self.walls(motion.states[:, XY]).min())
        return min(gaps, default=FAR) >= self.bound + self.room

    def _book(self, mission: Mission, search: Callable[[float], tuple[float, reach.Solution]]) -> Booking:
        """Books what `search` finds at the least margin at which its motion passes the check."""
        for cells in _MARGINS:
            arrival, tube = search(cells * self._cell)
            motion = tube.trajectory(mission.start)
            motion = replace(motion, times=motion.times + arrival)
            if self._is_clear(motion):
                break
        else:
            raise InputError(f"The grid is too coarse to keep {mission} clear of the others. Refine it.")
        footprint: Tube | Shadows = Tube(motion.times, motion.states, self.bound)
        if self.method in ("centralized", "least_restrictive"):
            spread = footprints.under_feedback if self.method == "centralized" else footprints.under_any_safe_control
            footprint = spread(self.car, np.array(mission.start), tube, arrival, self._goal(mission).on(self.grid))
        self.bookings.append(Booking(mission, arrival - tube.horizon, arrival, motion, tube, footprint))
        return self.bookings[-1]
