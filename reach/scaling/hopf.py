"""The generalised Hopf formula for linear systems, which may change with time. It needs no grid.

Let `y` be where the state drifts to, relative to the target's centre. The inputs of the player who wants to be in the
target can add any point of a convex set with support `h`, and the other's of one with support `k`. Then

    value = the greatest, over |p| <= 1, of  p . y - h(p) + k(p),  less the target's radius.

Without `k` that is concave, and exact. With it, the other player is made to move first, so the value can only be too
low.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

from reach.dynamics.game import CONTROL
from reach.dynamics.system import System
from reach.errors import ReachError
from reach.scaling.estimate import EXACT, OVER, UNVERIFIED, Estimate, Question
from reach.scaling.matrices import Linear
from reach.scaling.supports import Support, maximise
from reach.shapes import Shape


def hopf(
    system: System, target: Shape, horizon: float, *, aim: str, kind: str = "tube", nodes: int = 96, ends: int = 32
) -> "Hopf":
    """Solves a linear system by the Hopf formula, for a target that is one `shapes.ball` or `shapes.box`.

    Inside a box's set the value is zero.

    The integrals over time have `nodes` points. A tube is the least over `ends` times of arrival.

    >>> from reach import shapes, systems
    >>> found = hopf(systems.double_integrator(), shapes.ball([0], 0.5, dims=[0]), 1, aim="reach", kind="set")
    >>> round(float(found.value([3, -1])), 3), found.control([3, -1]).tolist(), found.guarantee
    (1.0, [-1.0], 'exact')
    """
    return Hopf(Question(system, target, horizon, aim, kind), nodes, ends)


@dataclass(frozen=True, eq=False)
class _Leg:
    """The problem from one time to another: `y = flow @ x + offset`, and the two players' supports."""

    flow: NDArray
    offset: NDArray
    towards: Support
    away: Support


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
        self._nodes = nodes
        self._ends = ends
        self._legs = lru_cache(maxsize=8)(self._build_legs)
        opposed = any(_keeps_away(player, question.aim) for player, _ in self._linear.at(0).pushes)
        super().__init__(question, None, *_guarantee(question.kind, opposed, ends))

    def _build_legs(self, t: float) -> list[_Leg]:
        """A leg from clock time `t` to each time of arrival that is tried."""
        no_time = self._leg(np.eye(self.system.ndim), [], [], 0.0)
        if t == 0:
            return [no_time]
        if self.kind == "set":
            return [self._leg_between(t, 0.0)]
        return [no_time, *(self._leg_between(t, end) for end in np.linspace(t, 0, self._ends + 1)[1:])]

    def _leg_between(self, start: float, end: float) -> _Leg:
        ndim = self.system.ndim
        constant = None if self.system.game.time_varying else self._linear.at(start)
        count = max(round(self._nodes * (end - start) / -start), min(self._nodes, 12))
        times = end - (end - start) * (np.arange(count) + 0.5) / count

        def flow_rate(t: float, flow: NDArray) -> NDArray:
            return (-flow.reshape(ndim, ndim) @ (constant or self._linear.at(t)).a).ravel()

        # Backward from the end, so that no matrix need be inverted.
        solved = solve_ivp(
            flow_rate, (end, start), np.eye(ndim).ravel(), "DOP853", t_eval=[*times, start], rtol=1e-8, atol=1e-10
        )
        *flows, whole = solved.y.T.reshape(-1, ndim, ndim)
        return self._leg(whole, flows, times.tolist(), (end - start) / count)

    def _leg(self, whole: NDArray, flows: list[NDArray], times: list[float], weight: float) -> _Leg:
        """From the flow over the `whole` leg, and those from each of some `times`, which are `weight` apart."""
        offset = -self._centre
        towards = [row[None] for row in np.diag(self._half) if row.any()]
        away: list[NDArray] = []
        constant = None if self.system.game.time_varying else self._linear.at(0)
        for flow, t in zip(flows, times, strict=True):
            matrices = constant or self._linear.at(t)
            effect = weight * flow[self._axes]
            offset = offset + effect @ matrices.c
            for player, gain in matrices.pushes:
                balls = away if _keeps_away(player, self.aim) else towards
                balls.append((effect @ gain).T)
        size = len(self._axes)
        return _Leg(np.ascontiguousarray(whole[self._axes]), offset, _support(towards, size), _support(away, size))

    def _solve(self, states: NDArray, t: float) -> tuple[NDArray, NDArray]:
        least = np.full(len(states), np.inf)
        gradients = np.zeros(states.shape)
        for leg in self._legs(float(t)):
            values, normals = maximise(states @ leg.flow.T + leg.offset, leg.towards, leg.away)
            gradients = np.where((values < least)[:, None], normals @ leg.flow, gradients)
            least = np.minimum(least, values)
        return least - self._radius, gradients

    def _values(self, states: NDArray, t: float) -> NDArray:
        values, _ = self._solve(states, t)
        return values

    def _gradients(self, states: NDArray, t: float) -> NDArray:
        _, gradients = self._solve(states, t)
        return gradients


def _keeps_away(player: int, aim: str) -> bool:
    """Whether a player wants to stay out of the target."""
    return (player == CONTROL) == (aim == "avoid")


def _guarantee(kind: str, opposed: bool, ends: int) -> tuple[str, str]:
    """Which way the result can err, and why."""
    if opposed and kind == "set":
        return OVER, "the player who keeps out of the target is made to move first"
    if opposed:
        return UNVERIFIED, "fixing the time of arrival errs one way, and making one player move first the other"
    if kind == "tube":
        return EXACT, f"the problem is convex, and arrival is tried at {ends} times"
    return EXACT, "the problem is convex"


def _support(balls: list[NDArray], size: int) -> Support:
    rows = np.vstack([np.empty((0, size)), *balls])
    return Support(np.ascontiguousarray(rows), starts=np.cumsum([0, *map(len, balls)]))
