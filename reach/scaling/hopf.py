"""The generalised Hopf formula for linear systems, which may change with time. It needs no grid.

Let `y` be where the state drifts to, relative to the target's centre. The inputs of the player who wants to be in the
target can add any point of a convex set with support `h`, and the other's of one with support `k`. Then

    value = the greatest, over |p| <= 1, of  p . y - h(p) + k(p),  less the target's radius.

Without `k` that is concave, and exact. With it, the other player is made to move first, so the value can only be too
low.
"""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from reach.dynamics.game import CONTROL
from reach.dynamics.system import System
from reach.errors import ReachError
from reach.scaling.arrivals import Supports, best_arrival
from reach.scaling.courses import Course, course_of
from reach.scaling.estimate import EXACT, OVER, UNVERIFIED, Estimate, Question
from reach.scaling.matrices import Linear
from reach.scaling.supports import Support, maximise
from reach.shapes import Shape


def hopf(
    system: System, target: Shape, horizon: float, *, aim: str, kind: str = "tube", nodes: int = 96, ends: int = 32
) -> "Hopf":
    """Solves a linear system by the Hopf formula, for a target that is one `shapes.ball` or `shapes.box`.

    Inside a box's set the value is zero.

    The horizon is cut into as many steps as the system's own time scales need, and at least `nodes` and `ends`. A tube
    is the least over all times of arrival. Values are right to about a thousandth of the distance that the inputs can
    move the state, or else the result is labelled unverified.

    >>> from reach import shapes, systems
    >>> found = hopf(systems.double_integrator(), shapes.ball([0], 0.5, dims=[0]), 1, aim="reach", kind="set")
    >>> round(float(found.value([3, -1])), 3), found.control([3, -1]).tolist(), found.guarantee
    (1.0, [-1.0], 'exact')
    """
    return Hopf(Question(system, target, horizon, aim, kind), nodes, ends)


class _Outlook(NamedTuple):
    """The problem from one clock time on: the `course` of the target's axes, and what the two players can add to it."""

    course: Course
    towards: Supports
    away: Supports


class Hopf(Estimate):
    """An estimate that solves a small problem for each state that it is asked about."""

    def __init__(self, question: Question, nodes: int, ends: int) -> None:
        if question.target.rounded is None or min(nodes, ends) < 1:
            raise ReachError("Give one reach.shapes.ball or box as the target, and at least one node and one end.")
        low, high, self._radius, axes = question.target.rounded.padded(question.system.ndim)
        self._axes = [axis for axis in axes if np.isfinite([low[axis], high[axis]]).any()]
        if not self._axes or not np.isfinite(high - low)[self._axes].all():
            raise ReachError("Bound the box on both sides of each axis, or on neither. A distant bound will do.")
        self._centre = low[self._axes] / 2 + high[self._axes] / 2
        self._half = (high - low)[self._axes] / 2
        self._linear = Linear(question.system)
        self._fewest_cells = max(nodes, ends)
        self._outlook = lru_cache(maxsize=8)(self._build_outlook)
        opposed = any(_keeps_away(player, question.aim) for player, _ in self._linear.at(0).pushes)
        super().__init__(question, None, *_guarantee(question.kind, opposed))
        if doubt := self._outlook(-float(self.horizon)).course.doubt:
            self.guarantee, self.why = UNVERIFIED, doubt

    def _build_outlook(self, t: float) -> _Outlook:
        course = course_of(self._linear, self._axes, t, self._fewest_cells, throughout=self.kind == "tube")
        pushes = self._linear.at(0).pushes
        away = np.array([_keeps_away(player, self.aim) for player, _ in pushes], bool)
        widths = np.array([gain.shape[1] for _, gain in pushes], int)
        # A box is all that its centre can be moved to along its sides.
        sides = np.diag(self._half)[self._half > 0]
        return _Outlook(course, _supports(course, widths, ~away, sides), _supports(course, widths, away, sides[:0]))

    def _solve(self, states: NDArray, t: float) -> tuple[NDArray, NDArray]:
        course, towards, away = self._outlook(float(t))
        starts = np.column_stack([states, np.ones(len(states))])
        if self.kind == "set":
            (flow,) = course.places
            values, normals = maximise(starts @ flow.T - self._centre, towards.whole, away.whole)
            return values - self._radius, normals @ flow[:, :-1]

        # The cubic through each cell that has the right places and velocities at its ends.
        thirds = np.diff(course.times)[:, None, None] / 3
        before, after = course.places[:-1], course.places[1:]
        inner = before + thirds * course.velocities[:-1], after - thirds * course.velocities[1:]
        bezier = np.stack([before, *inner, after], axis=2)
        values = np.empty(len(states))
        gradients = np.empty(states.shape)
        for row, start in enumerate(starts):
            arrival = best_arrival(bezier @ start - self._centre[:, None], towards, away, float(self._radius))
            done, left = arrival.share, 1 - arrival.share
            weights = np.array([left**3, 3 * left**2 * done, 3 * left * done**2, done**3])
            values[row] = arrival.value - self._radius
            gradients[row] = arrival.normal @ (weights @ bezier[arrival.cell])[:, :-1]
        return values, gradients

    def _values(self, states: NDArray, t: float) -> NDArray:
        values, _ = self._solve(states, t)
        return values

    def _gradients(self, states: NDArray, t: float) -> NDArray:
        _, gradients = self._solve(states, t)
        return gradients


def _keeps_away(player: int, aim: str) -> bool:
    """Whether a player wants to stay out of the target."""
    return (player == CONTROL) == (aim == "avoid")


def _guarantee(kind: str, opposed: bool) -> tuple[str, str]:
    """Which way the result can err, and why."""
    if opposed and kind == "set":
        return OVER, "the player who keeps out of the target is made to move first"
    if opposed:
        return UNVERIFIED, "fixing the time of arrival errs one way, and making one player move first the other"
    if kind == "tube":
        return EXACT, "the problem is convex at each time of arrival, and all of those are searched"
    return EXACT, "the problem is convex"


def _supports(course: Course, widths: NDArray, chosen: NDArray, sides: NDArray) -> Supports:
    """The supports of the `chosen` balls of inputs, which have so many columns each, and of a box's `sides`."""
    effects = course.effects[:, np.repeat(chosen, widths)]
    own_widths = widths[chosen]
    rows, sizes = [], []
    # Arrivals whose cells begin alike share them. Each other run of cells has the sides in front of it.
    beginnings, run_of_arrival = np.unique(course.first, return_inverse=True)
    for first, last in pairwise([*beginnings, len(effects)]):
        rows += [sides, effects[first:last].reshape(-1, effects.shape[2])]
        sizes += [np.ones(len(sides), int), np.tile(own_widths, last - first)]
    whole = Support(np.ascontiguousarray(np.vstack(rows)), np.append(0, np.concatenate(sizes).cumsum()))
    first_balls = course.first * len(own_widths) + run_of_arrival * len(sides)
    return Supports(whole, first_balls, first_balls + len(sides) + (course.last - course.first) * len(own_widths))
