"""FaSTrack, after Herbert, Chen, Han, Bansal, Fisac and Tomlin: plan simply, and track within a bound."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reach.errors import ReachError
from reach.game import CONTROL
from reach.grid import Grid
from reach.scaling import structure
from reach.scaling.estimate import EXACT
from reach.scaling.rrt import is_clear
from reach.shapes import ball
from reach.system import System
from reach.tracking import Tracking, tracking_game

# From a start, a goal and boxes to keep out of: waypoints that begin at the start, or None.
Planner = Callable[[NDArray, NDArray, NDArray], NDArray | None]


class FaSTrack:
    """The tracking game of a `relative` system, whose disturbance is the planner's motion and the wind.

    `errors` are the axes that hold the error along each of the planner's axes. Each is solved with only the states that
    it needs. `least` are the lowest bounds. `bounds` hold from a relative state of zero. They have `margin` cells added
    for the grid, and what an error can gain while the control is held for a `step`. A grid can understate a bound, so
    they are tried against hostile disturbances, and refused if the largest errors, `tried`, pass them. Other options go
    to `reach.tracking_game`.
    """

    guarantee, why = EXACT, "each error's game is self-contained, and solved to convergence"

    def __init__(
        self,
        relative: System,
        grid: Grid,
        errors: Sequence[int],
        margin: float = 1.0,
        step: float = 0.02,
        **options: Any,
    ) -> None:
        self.relative, self.grid, self.errors, self.step = relative, grid, list(errors), step
        self.parts = [structure.closure(relative, [axis]) for axis in errors]
        if structure.shares(relative, CONTROL, self.parts):
            raise ReachError("Two errors share a control, so they have no separate bounds. Use reach.tracking_game.")
        solved: dict[Any, Tracking] = {}
        self.games = []
        for axis, dims in zip(errors, self.parts, strict=True):
            alone, local = structure.restricted(relative, dims, grid), grid.subgrid(dims)
            effects = frozenset(
                (each.drift, frozenset((p.player, p.columns) for p in each.pushes)) for each in alone.game.every_branch
            )
            if (key := (effects, local, dims.index(axis))) not in solved:  # x and y are often alike
                solved[key] = tracking_game(alone, local, ball([0], 0, dims=[dims.index(axis)]), **options)
            self.games.append(solved[key])
        self.least = np.array([each.bound for each in self.games])
        self.bounds = self.value(np.zeros(grid.ndim)) + margin * grid.spacing[self.errors]
        self.bounds += step * np.array([self._fastest(k) for k in range(len(self.errors))])
        self.tried = self._try(2 * max(each.solution.horizon for each in self.games))
        if (self.tried > self.bounds).any():
            raise ReachError(
                f"In simulation the errors reach {self.tried.round(4)}, beyond the bounds {self.bounds.round(4)}. "
                "Refine the grid, shorten the step, or raise the margin."
            )

    def _fastest(self, k: int) -> float:
        """The greatest rate of an error inside its bound."""
        game, outward = self.games[k].solution, np.equal(self.parts[k], self.errors[k]).astype(float)
        inside = game.grid.states[-game.values <= self.bounds[k]]
        rates = [game.dynamics()[0].hamiltonian(inside, side * outward, maximise=False) for side in (-1, 1)]
        return float(np.max(rates, initial=0))

    def _try(self, seconds: float) -> NDArray:
        """Against the game's own disturbance, and ones that push the errors to and fro at many rates."""
        states, outward = np.zeros((32, self.grid.ndim)), np.isin(np.arange(self.grid.ndim), self.errors)
        periods, most = np.geomspace(seconds / 30, seconds, len(states))[:, None], np.zeros(len(self.errors))
        for t in np.arange(0, seconds, self.step):
            gradient = self.gradient(states)
            control = self.relative.optimal_inputs(states, gradient, maximise=False)[0]
            steady = np.where(t % periods < periods / 2, 1.0, -1.0) * outward
            steady[::4] = gradient[::4] + 1e-3 * steady[::4]
            disturbance = self.relative.optimal_inputs(states, steady, maximise=False)[1]
            states = self.relative.advance(states, control, disturbance, t, self.step)
            most = np.maximum(most, np.abs(states[:, self.errors]).max(axis=0))
        return most

    def value(self, states: ArrayLike) -> NDArray:
        """The largest future error along each axis."""
        points = np.asarray(states, float)
        return np.stack([game.value(points[..., dims]) for game, dims in zip(self.games, self.parts, strict=True)], -1)

    def contains(self, states: ArrayLike) -> NDArray:
        return (self.value(states) <= self.bounds).all(axis=-1)

    def gradient(self, states: ArrayLike) -> NDArray:
        """Of the sum of the values. Beyond the grid, as at its edge."""
        points = self.grid.nearest(states)
        total = np.zeros(points.shape)
        for game, dims in zip(self.games, self.parts, strict=True):
            total[..., dims] -= game.solution.gradient(points[..., dims])
        return total

    def inputs(self, states: ArrayLike) -> tuple[NDArray, NDArray]:
        """The tracking control, and the worst disturbance."""
        return self.relative.optimal_inputs(states, self.gradient(states), maximise=False)

    def control(self, states: ArrayLike) -> NDArray:
        return self.inputs(states)[0]

    def disturbance(self, states: ArrayLike) -> NDArray:
        return self.inputs(states)[1]


@dataclass(frozen=True, eq=False)
class Journey:
    """At each of `times`, the vehicle's state, the planner's place and the errors. `seen` is each box's time."""

    times: NDArray = field(repr=False)
    states: NDArray = field(repr=False)
    planned: NDArray = field(repr=False)
    errors: NDArray = field(repr=False)
    seen: NDArray = field(repr=False)
    plans: int
    arrived: bool
    within_bounds: bool


def navigate(
    tracker: FaSTrack,
    vehicle: System,
    relative: Callable[[NDArray, NDArray], NDArray],
    state: ArrayLike,
    start: ArrayLike,
    goal: ArrayLike,
    boxes: ArrayLike,
    planner: Planner,
    *,
    speed: ArrayLike,
    sensing: float,
    wind: Callable[[NDArray], NDArray],
    max_time: float = 300.0,
) -> Journey:
    """Flies a vehicle that begins in `state`, after a planner that goes from `start` to `goal`.

    A box becomes known within `sensing` of the vehicle along every axis, and the planner gets it grown by the bounds.
    The journey ends early if it finds no way that is clear. `relative` gives the game's state from the vehicle's and
    the planner's place. `speed` is the planner's greatest along each axis, as in the game. `wind` gives the vehicle's
    disturbance from the game's worst.
    """
    step = tracker.step
    state, place, goal = (np.asarray(each, float) for each in (state, start, goal))
    boxes = np.asarray(boxes, float).reshape(-1, 2, len(place))
    if (sensing < 2 * tracker.bounds + step * np.asarray(speed)).any():
        raise ReachError(
            f"sensing={sensing:g} could show a box too late. It must pass twice the bounds {tracker.bounds}."
        )
    if not tracker.contains(relative(state, place)):
        raise ReachError(
            "The vehicle starts outside the set in which the bounds hold. Start it at rest on the planner."
        )
    grown, seen = boxes + np.outer([-1, 1], tracker.bounds), np.full(len(boxes), np.inf)
    way, plans, rows, asks = np.empty((0, len(place))), 0, [], True
    for t in np.arange(0, max_time, step):
        between = relative(state, place)
        rows.append((t, state, place, between[tracker.errors]))
        if (place == goal).all():
            break
        position = place + between[tracker.errors]
        news = np.isinf(seen) & (np.maximum(boxes[:, 0] - position, position - boxes[:, 1]).max(axis=1) <= sensing)
        seen[news] = t
        known = grown[np.isfinite(seen)]
        if asks or (news.any() and not (len(way) and _is_open(place, way, known))):
            found, plans, asks = planner(place, goal, known), plans + 1, False
            # Any planner may be plugged in, so its answer is checked.
            way = np.asarray(found, float)[1:] if found is not None and _is_open(place, found[1:], known) else way[:0]
        if not len(way):
            break
        control, worst = tracker.inputs(between)
        state = vehicle.advance(state, control, wind(worst), t, step)
        needed = (np.abs(way[0] - place) / speed).max()
        place, way = (way[0], way[1:]) if needed <= step else (place + (way[0] - place) * step / needed, way)
    times, states, planned, errors = map(np.array, zip(*rows, strict=True))
    within = bool((np.abs(errors) <= tracker.bounds).all())
    return Journey(times, states, planned, errors, seen, plans, bool((place == goal).all()), within)


def _is_open(place: NDArray, way: NDArray, boxes: NDArray) -> bool:
    return all(is_clear(a, np.asarray(b, float), boxes) for a, b in zip([place, *way], way, strict=False))
