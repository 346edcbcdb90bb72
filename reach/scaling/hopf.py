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

from reach.errors import ReachError
from reach.game import CONTROL
from reach.scaling.estimate import EXACT, OVER, UNVERIFIED, Estimate, Question
from reach.scaling.matrices import Linear
from reach.scaling.supports import Support, maximise
from reach.shapes import Shape
from reach.system import System


def hopf(
    system: System, target: Shape, horizon: float, *, aim: str, kind: str = "tube", nodes: int = 96, ends: int = 32
) -> "Hopf":
    """For a target that is one `shapes.ball` or `shapes.box`. Inside a box's set the value is zero.

    The integrals over time have `nodes` points. A tube is the least over `ends` times of arrival.

    >>> from reach import shapes, systems
    >>> found = hopf(systems.double_integrator(), shapes.ball([0], 0.5, dims=[0]), 1, aim="reach", kind="set")
    >>> round(float(found.value([3, -1])), 3), found.control([3, -1]).tolist(), found.guarantee
    (1.0, [-1.0], 'exact')
    """
    return Hopf(Question(system, target, horizon, aim, kind), nodes, ends)


@dataclass(frozen=True, eq=False)
class _Leg:
    """From one time to another: `y = flow @ x + offset`, and the two players' supports."""

    flow: NDArray
    offset: NDArray
    towards: Support
    away: Support


class Hopf(Estimate):
    def __init__(self, question: Question, nodes: int, ends: int) -> None:
        if question.target.rounded is None or min(nodes, ends) < 1:
            raise ReachError("Give one reach.shapes.ball or box as the target, and at least one node and one end.")
        low, high, self._radius, axes = question.target.rounded.padded(question.system.ndim)
        self._axes = [axis for axis in axes if np.isfinite([low[axis], high[axis]]).any()]
        if not self._axes or not np.isfinite(high - low)[self._axes].all():
            raise ReachError("Bound the box on both sides of each axis, or on neither. A distant bound will do.")
        self._centre, self._half = low[self._axes] / 2 + high[self._axes] / 2, (high - low)[self._axes] / 2
        self._linear, self._nodes, self._ends = Linear(question.system), nodes, ends
        self._legs = lru_cache(maxsize=8)(self._build_legs)
        opposed = any((player == CONTROL) == (question.aim == "avoid") for player, _ in self._linear.at(0).pushes)
        if not opposed:
            verdict = (
                EXACT,
                "the problem is convex" + f", and arrival is tried at {ends} times" * (question.kind == "tube"),
            )
        elif question.kind == "set":
            verdict = OVER, "the player who keeps out of the target is made to move first"
        else:
            verdict = UNVERIFIED, "fixing the time of arrival errs one way, and making one player move first the other"
        super().__init__(question, None, *verdict)

    def _build_legs(self, t: float) -> list[_Leg]:
        ndim, linear = self.system.ndim, self._linear
        if t == 0:
            return [self._leg(np.eye(ndim), [], [], 0.0)]
        a = linear.at(t).a
        rate = (lambda s: linear.at(s).a) if self.system.game.time_varying else (lambda s: a)
        legs = [self._leg(np.eye(ndim), [], [], 0.0)] * (self.kind == "tube")
        for end in np.linspace(t, 0, self._ends + 1)[1:] if self.kind == "tube" else [0.0]:
            count = max(round(self._nodes * (end - t) / -t), min(self._nodes, 12))
            times = end - (end - t) * (np.arange(count) + 0.5) / count
            # Backward from the end, so that no matrix need be inverted.
            flows = solve_ivp(
                lambda s, flow: (-flow.reshape(ndim, ndim) @ rate(s)).ravel(),
                *((end, t), np.eye(ndim).ravel(), "DOP853", [*times, t]),
                rtol=1e-8,
                atol=1e-10,
            ).y.T.reshape(-1, ndim, ndim)
            legs.append(self._leg(flows[-1], list(flows[:-1]), times.tolist(), (end - t) / count))
        return legs

    def _leg(self, whole: NDArray, flows: list[NDArray], times: list[float], weight: float) -> _Leg:
        offset, size = -self._centre, len(self._axes)
        groups: list[list[NDArray]] = [[row[None] for row in np.diag(self._half) if row.any()], []]
        constant = None if self.system.game.time_varying else self._linear.at(0)
        for flow, t in zip(flows, times, strict=True):
            now, seen = constant or self._linear.at(t), weight * flow[self._axes]
            offset = offset + seen @ now.c
            for player, g in now.pushes:
                groups[(player == CONTROL) == (self.aim == "avoid")].append((seen @ g).T)
        towards, away = (
            (np.ascontiguousarray(np.vstack([np.empty((0, size)), *each])), np.cumsum([0, *map(len, each)]))
            for each in groups
        )
        return _Leg(np.ascontiguousarray(whole[self._axes]), offset, towards, away)

    def _solve(self, states: NDArray, t: float) -> tuple[NDArray, NDArray]:
        least, gradients = np.full(len(states), np.inf), np.zeros(states.shape)
        for leg in self._legs(float(t)):
            values, normals = maximise(states @ leg.flow.T + leg.offset, leg.towards, leg.away)
            gradients = np.where((values < least)[:, None], normals @ leg.flow, gradients)
            least = np.minimum(least, values)
        return least - self._radius, gradients

    def _values(self, states: NDArray, t: float) -> NDArray:
        return self._solve(states, t)[0]

    def _gradients(self, states: NDArray, t: float) -> NDArray:
        return self._solve(states, t)[1]
