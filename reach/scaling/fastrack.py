"""FaSTrack, after Herbert, Chen, Han, Bansal, Fisac and Tomlin: plan simply, and track within a bound."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from reach.dynamics.game import CONTROL
from reach.dynamics.system import System
from reach.errors import ReachError
from reach.grid import Grid
from reach.scaling import structure
from reach.scaling.estimate import EXACT
from reach.scaling.rrt import is_clear
from reach.shapes import ball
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

    guarantee = EXACT
    why = "each error's game is self-contained, and solved to convergence"

    def __init__(
        self,
        relative: System,
        grid: Grid,
        errors: Sequence[int],
        margin: float = 1.0,
        step: float = 0.02,
        **options: Any,
    ) -> None:
        self.relative = relative
        self._game = relative.game_with(None)
        self.grid = grid
        self.errors = list(errors)
        self.step = step
        self.parts = [structure.closure(relative, [axis]) for axis in errors]
        if structure.shares(relative, CONTROL, self.parts):
            raise ReachError("Two errors share a control, so they have no separate bounds. Use reach.tracking_game.")
        self.games = self._solve_games(options)
        self.least = np.array([each.bound for each in self.games])
        self.bounds = self.value(np.zeros(grid.ndim)) + margin * grid.spacing[self.errors]
        self.bounds += step * np.array([self._fastest(k) for k in range(len(self.errors))])
        self.tried = self._try(2 * max(each.solution.horizon for each in self.games))
        if (self.tried > self.bounds).any():
            raise ReachError(
                f"In simulation the errors reach {self.tried.round(4)}, beyond the bounds {self.bounds.round(4)}. "
                "Refine the grid, shorten the step, or raise the margin."
            )

    def _solve_games(self, options: dict[str, Any]) -> list[Tracking]:
        """A game for each error. Those that are alike, as x and y often are, share one solve."""
        solved: dict[Any, Tracking] = {}
        games = []
        for axis, dims in zip(self.errors, self.parts, strict=True):
            alone = structure.restricted(self.relative, dims, self.grid)
            local = self.grid.subgrid(dims)
            effects = frozenset(
                (branch.drift, frozenset((push.player, push.columns) for push in branch.pushes))
                for branch in alone.game.every_branch
            )
            key = effects, local, dims.index(axis)
            if key not in solved:
                solved[key] = tracking_game(alone, local, ball([0], 0, dims=[dims.index(axis)]), **options)
            games.append(solved[key])
        return games

    def _fastest(self, error: int) -> float:
        """The greatest rate of an error, given by its place in `errors`, inside its bound."""
        solution = self.games[error].solution
        _, game = solution.dynamics()
        outward = np.equal(self.parts[error], self.errors[error]).astype(float)
        inside = solution.grid.states[-solution.values <= self.bounds[error]]
        rates = [game.play(inside, 0.0, side * outward, maximise=False).hamiltonian for side in (-1, 1)]
        return float(np.max(rates, initial=0))

    def _try(self, seconds: float) -> NDArray:
        """The largest errors under the game's own disturbance, and ones that push them to and fro at many rates."""
        states = np.zeros((32, self.grid.ndim))
        outward = np.isin(np.arange(self.grid.ndim), self.errors)
        periods = np.geomspace(seconds / 30, seconds, len(states))[:, None]
        most = np.zeros(len(self.errors))
        for t in np.arange(0, seconds, self.step):
            gradient = self.gradient(states)
            control = self._game.play(states, 0.0, gradient, maximise=False).control
            pushed_along = np.where(t % periods < periods / 2, 1.0, -1.0) * outward
            pushed_along[::4] = gradient[::4] + 1e-3 * pushed_along[::4]
            disturbance = self._game.play(states, 0.0, pushed_along, maximise=False).disturbance
            states = self.relative.advance(states, control, disturbance, t, self.step)
            most = np.maximum(most, np.abs(states[:, self.errors]).max(axis=0))
        return most

    def value(self, states: ArrayLike) -> NDArray:
        """The largest future error along each axis."""
        points = np.asarray(states, float)
        return np.stack([game.value(points[..., dims]) for game, dims in zip(self.games, self.parts, strict=True)], -1)

    def contains(self, states: ArrayLike) -> NDArray:
        """Whether the bounds hold from each relative state."""
        return (self.value(states) <= self.bounds).all(axis=-1)

    def gradient(self, states: ArrayLike) -> NDArray:
        """The gradient of the sum of the values. Beyond the grid, it is as at the edge."""
        points = self.grid.nearest(states)
        total = np.zeros(points.shape)
        for game, dims in zip(self.games, self.parts, strict=True):
            total[..., dims] -= game.solution.gradient(points[..., dims])
        return total

    def inputs(self, states: ArrayLike) -> tuple[NDArray, NDArray]:
        """The tracking control, and the worst disturbance."""
        play = self._game.play(states, 0.0, self.gradient(states), maximise=False)
        return play.control, play.disturbance

    def control(self, states: ArrayLike) -> NDArray:
        """The tracking control at each relative state."""
        control, _ = self.inputs(states)
        return control

    def disturbance(self, states: ArrayLike) -> NDArray:
        """The worst disturbance at each relative state."""
        _, disturbance = self.inputs(states)
        return disturbance


@dataclass(frozen=True, eq=False)
class Journey:
    """What `navigate` flew: at each of `times`, the vehicle's state, the planner's place and the errors.

    `seen` is when each box was first sensed, and `plans` how often the planner was asked.
    """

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
    _require_safe_start(tracker, relative(state, place), speed, sensing)
    lower, upper = boxes.swapaxes(0, 1)
    grown = boxes + np.outer([-1, 1], tracker.bounds)
    seen = np.full(len(boxes), np.inf)
    way = no_way = np.empty((0, len(place)))
    plans = 0
    rows = []
    for t in np.arange(0, max_time, step):
        between = relative(state, place)
        rows.append((t, state, place, between[tracker.errors]))
        if (place == goal).all():
            break
        position = place + between[tracker.errors]
        newly_seen = np.isinf(seen) & (np.maximum(lower - position, position - upper).max(axis=1) <= sensing)
        seen[newly_seen] = t
        known = grown[np.isfinite(seen)]
        if not plans or (newly_seen.any() and not (len(way) and _is_open(place, way, known))):
            found = planner(place, goal, known)
            plans += 1
            # Any planner may be plugged in, so its answer is checked.
            is_usable = found is not None and _is_open(place, found[1:], known)
            way = np.asarray(found, float)[1:] if is_usable else no_way
        if not len(way):
            break
        control, worst = tracker.inputs(between)
        state = vehicle.advance(state, control, wind(worst), t, step)
        place, way = _moved_along(place, way, speed, step)
    times, states, planned, errors = map(np.array, zip(*rows, strict=True))
    within = bool((np.abs(errors) <= tracker.bounds).all())
    return Journey(times, states, planned, errors, seen, plans, bool((place == goal).all()), within)


def _require_safe_start(tracker: FaSTrack, relative_state: NDArray, speed: ArrayLike, sensing: float) -> None:
    if (sensing < 2 * tracker.bounds + tracker.step * np.asarray(speed)).any():
        raise ReachError(
            f"sensing={sensing:g} could show a box too late. It must pass twice the bounds {tracker.bounds}."
        )
    if not tracker.contains(relative_state):
        raise ReachError(
            "The vehicle starts outside the set in which the bounds hold. Start it at rest on the planner."
        )


def _moved_along(place: NDArray, way: NDArray, speed: ArrayLike, step: float) -> tuple[NDArray, NDArray]:
    """The planner's place one step nearer to the next waypoint, and the waypoints that are left."""
    waypoint = way[0]
    seconds_to_go = (np.abs(waypoint - place) / speed).max()
    if seconds_to_go <= step:
        return waypoint, way[1:]
    return place + (waypoint - place) * step / seconds_to_go, way


def _is_open(place: NDArray, way: NDArray, boxes: NDArray) -> bool:
    return all(is_clear(a, np.asarray(b, float), boxes) for a, b in zip([place, *way], way, strict=False))
