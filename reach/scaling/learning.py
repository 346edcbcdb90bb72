"""Safe learning, after Fisac, Akametalu, Zeilinger, Kaynama, Gillula and Tomlin.

The true dynamics are the model plus an unknown `d(x)`. A Gaussian process bounds `d`, the safety game is solved for
those bounds, and a filter lets any learner act only while the state is safe and fresh measurements bear the bounds out.
"""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from reach.dynamics.functions import Field
from reach.dynamics.inputs import Box, Product
from reach.dynamics.system import System
from reach.errors import MissingExtraError, ReachError
from reach.grid import Grid
from reach.problems.regions import Region, cell_change, sample
from reach.problems.stops import Converged
from reach.scaling.estimate import UNVERIFIED
from reach.scaling.structure import middle
from reach.solver import solve

_MOST_POINTS = 300
_RECENT = 8


class SafeLearning:
    """A safety filter that learns: call it with the state and the wanted control.

    `solution` is the present set from which the `model` cannot keep out of `unsafe`.

    Args:
        rates: The axes whose rates hold an unknown term.
        prior: A bound on each such term, believed before any data.
        lengths: For each state, over what distance the terms change. Infinity if they do not depend on it.
        noise: The standard deviation of a measured rate.
        margin: The value at which the filter steps in. It must cover the grid's error and one control step.
        deviations: The bounds are the mean, give or take this many standard deviations.
        least_confidence: It also steps in when the bounds hold here with less than this probability.
    """

    guarantee = UNVERIFIED
    why = "it holds only as far as the unknown terms keep within the Gaussian process's bounds"

    def __init__(
        self,
        model: System,
        grid: Grid,
        unsafe: Region,
        *,
        rates: Sequence[int],
        prior: ArrayLike,
        lengths: ArrayLike,
        noise: float,
        margin: float,
        deviations: float = 3.0,
        least_confidence: float = 0.9,
        max_horizon: float = 20.0,
    ) -> None:
        try:
            from sklearn.gaussian_process import GaussianProcessRegressor, kernels
        except ImportError as error:
            raise MissingExtraError('Safe learning needs scikit-learn: pip install "reach-utm[learning]".') from error
        priors = np.broadcast_to(prior, len(rates))
        scales = np.broadcast_to(lengths, grid.ndim).clip(max=1e9 * np.subtract(grid.upper, grid.lower))
        if not (min(*priors, *scales, noise, deviations) > 0 and margin >= 0 and {*rates} <= {*range(grid.ndim)}):
            raise ReachError("Give axes in rates, a positive prior, lengths, noise and deviations, and a margin.")
        self.model = model
        self.grid = grid
        self.unsafe = unsafe
        self.rates = list(rates)
        self.noise = noise
        self.margin = margin
        self.deviations = deviations
        self.least_confidence = least_confidence
        self._max_horizon = max_horizon
        # On a circle of the same circumference, distances along a periodic axis are kept.
        shape = kernels.RBF(np.append(scales, scales[list(grid.periodic)]), "fixed")
        self.processes = [
            GaussianProcessRegressor(kernels.ConstantKernel((each / deviations) ** 2, "fixed") * shape, alpha=noise**2)
            for each in priors
        ]
        self._data: list[tuple[NDArray, NDArray]] = []
        self._recent: deque[tuple[NDArray, NDArray]] = deque(maxlen=_RECENT)
        self.update()

    def observe(self, state: ArrayLike, control: ArrayLike, following: ArrayLike, step: float) -> None:
        """Takes in one step as it went, from `state` to `following`.

        Any disturbance of the model's own is taken to have been zero.
        """
        state = np.asarray(state, float)
        following = np.asarray(following, float)
        any_disturbance = self.model.game.play(state, 0.0, state, maximise=True).disturbance
        expected = self.model.advance(state, np.atleast_1d(control), 0 * any_disturbance, 0.0, step)
        measured = (state + following) / 2, ((following - expected) / step)[self.rates]
        self._data.append(measured)
        self._recent.append(measured)

    def update(self) -> None:
        """Fits the processes to what was observed, and solves the safety game again."""
        if self._data:
            self._fit()
        self._recent.clear()
        cell = cell_change(sample(self.unsafe, self.grid, [0.0], "unsafe set")[0])
        # At this rate the set would move two cells in the whole of the longest horizon.
        settled = Converged(2 * cell / self._max_horizon, self._max_horizon / 20, band=self.margin + 2 * cell)
        system = self._bounded_system()
        solution = solve(system, self.grid, self.unsafe, self._max_horizon, aim="avoid", until=settled, warn=False)
        if solution.reason != "converged":
            raise ReachError("The safety game has not converged, so the safe set may still shrink. Raise max_horizon.")
        self.solution = solution

    def _fit(self) -> None:
        """Uses the latest observation in each patch of the grid, so that what has changed replaces what was."""
        latest = {tuple(self.grid.cell_of(self.grid.nearest(x)) // 3): k for k, (x, _) in enumerate(self._data)}
        self._data = [self._data[k] for k in sorted(latest.values())[-_MOST_POINTS:]]
        places, terms = map(np.array, zip(*self._data, strict=True))
        for process, column in zip(self.processes, terms.T, strict=True):
            process.fit(self._features(places), column)

    def _bounded_system(self) -> System:
        """The model, with the unknown terms as further disturbances between their present bounds."""
        count = len(self.rates)
        lows, highs = ([Field(self.grid, side[..., k]) for k in range(count)] for side in self.bounds(self.grid.states))
        unknown = Box(lambda x, t: [low(*x) for low in lows], lambda x, t: [high(*x) for high in highs])

        def dynamics(x: Any, u: Any, d: Any, t: Any) -> Any:
            rates = np.ravel(np.array(self.model.dynamics(x, u, d[count:], t), object))
            rates[self.rates] += d[:count]
            return rates

        own = [self.model.disturbance] if self.model.disturbance else []
        return System(dynamics, self.grid.ndim, self.model.control, Product(unknown, *own))

    def bounds(self, states: ArrayLike) -> tuple[NDArray, NDArray]:
        """The least and greatest of each unknown term."""
        points = np.asarray(states, float)
        features = self._features(points.reshape(-1, self.grid.ndim))
        mean, deviation = np.transpose([each.predict(features, return_std=True) for each in self.processes], (1, 2, 0))
        low, high = ((mean + side * self.deviations * deviation).reshape(*points.shape[:-1], -1) for side in (-1, 1))
        return low, high

    def confidence(self, state: ArrayLike) -> float:
        """The probability that the bounds hold here, given also the last few observations."""
        places = self._features(np.array([state, *(x for x, _ in self._recent)], float))
        probability = 1.0
        for k, process in enumerate(self.processes):
            mean, covariance = process.predict(places, return_cov=True)
            surprises = np.array([terms[k] for _, terms in self._recent]) - np.ravel(mean)[1:]
            here = covariance[0, 0]
            with_recent = covariance[0, 1:]
            among_recent = covariance[1:, 1:]
            gains = np.linalg.solve(among_recent + self.noise**2 * np.eye(len(surprises)), with_recent)
            spread = np.sqrt(max(here - gains @ with_recent, 1e-12 * self.noise**2))
            ends = np.array([-1, 1]) * self.deviations * np.sqrt(here)
            below_low, below_high = stats.norm.cdf((ends - gains @ surprises) / spread)
            probability *= float(below_high - below_low)
        return probability

    def objection(self, state: ArrayLike) -> str:
        """Why the filter would step in here: "boundary", "confidence", or nothing."""
        if self.solution.value(state, fill=-1.0) <= self.margin:
            return "boundary"
        return "confidence" if self.least_confidence and self.confidence(state) < self.least_confidence else ""

    def __call__(self, state: ArrayLike, wanted: ArrayLike) -> NDArray:
        """The control to apply: the `wanted` one, unless there is an objection."""
        if self.objection(state):
            return self._retreat(self.grid.nearest(state))
        return np.atleast_1d(np.asarray(wanted, float))

    def _retreat(self, state: NDArray) -> NDArray:
        """The game's control. Where that is indifferent, the one that soonest raises the value, so as to back away."""
        gradient = self.solution.gradient(state)
        control, disturbance = self.solution.inputs_for(state, 0.0, 0 * gradient)
        system, _ = self.solution.dynamics()
        moved = system(state, control, disturbance)
        inward = np.where(state <= middle(self.grid), 1, -1)
        nudges = self.grid.nearest(state + 1e-3 * np.diag(self.grid.spacing) * inward)
        changes = [(system(each, control, disturbance) - moved) / (each - state).sum() for each in nudges]
        control, _ = self.solution.inputs_for(state, 0.0, gradient + 1e-2 * np.array(changes) @ gradient)
        return control

    def __getattr__(self, name: str) -> Any:
        """Offers the present solution's lookups as its own."""
        if name in ("value", "contains", "gradient", "control", "disturbance", "slice", "trajectory"):
            return getattr(self.solution, name)
        raise AttributeError(name)

    def _features(self, states: NDArray) -> NDArray:
        """States as the processes see them, with each periodic axis as a point on a circle."""
        features = np.array(states, float)
        wraps = list(self.grid.periodic)
        radii = np.array([self.grid.periods[axis] for axis in wraps]) / (2 * np.pi)
        features[:, wraps] = radii * np.cos(states[:, wraps] / radii)
        return np.hstack([features, radii * np.sin(states[:, wraps] / radii)])
