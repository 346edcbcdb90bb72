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

from reach.errors import MissingExtraError, ReachError
from reach.functions import Field
from reach.grid import Grid
from reach.inputs import Box, Product
from reach.regions import Region
from reach.scaling.estimate import UNVERIFIED
from reach.scaling.structure import middle
from reach.solver import solve
from reach.stops import Converged
from reach.system import System

_MOST_POINTS, _RECENT = 300, 8


class SafeLearning:
    """A filter: call it with the state and the wanted control. `solution` is the present set to avoid.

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
        priors, scales = np.broadcast_to(prior, len(rates)), np.broadcast_to(lengths, grid.ndim).clip(max=1e9)
        if not (min(*priors, *scales, noise, deviations) > 0 and margin >= 0 and {*rates} <= {*range(grid.ndim)}):
            raise ReachError("Give axes in rates, a positive prior, lengths, noise and deviations, and a margin.")
        self.model, self.grid, self.unsafe, self.rates, self.noise = model, grid, unsafe, list(rates), noise
        self.margin, self.deviations, self.least_confidence = margin, deviations, least_confidence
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
        """One step as it went. Any disturbance of the model's own is taken to have been zero."""
        state, following = np.asarray(state, float), np.asarray(following, float)
        idle = 0 * self.model.optimal_inputs(state, state, maximise=True)[1]
        expected = self.model.advance(state, np.atleast_1d(control), idle, 0.0, step)
        measured = (state + following) / 2, ((following - expected) / step)[self.rates]
        self._data.append(measured)
        self._recent.append(measured)

    def update(self) -> None:
        """Fits the processes to what was observed, and solves the safety game again."""
        if self._data:
            # The latest in each patch of the grid, so that what has changed replaces what was.
            patches = {tuple(self.grid.cell_of(self.grid.nearest(x)) // 3): k for k, (x, _) in enumerate(self._data)}
            self._data = [self._data[k] for k in sorted(patches.values())[-_MOST_POINTS:]]
            places, terms = map(np.array, zip(*self._data, strict=True))
            for process, column in zip(self.processes, terms.T, strict=True):
                process.fit(self._features(places), column)
        self._recent.clear()
        bounds = [
            [Field(self.grid, side[..., k]) for k in range(len(self.rates))] for side in self.bounds(self.grid.states)
        ]
        unknown = Box(*(lambda x, t, side=side: [each(*x) for each in side] for side in bounds))

        def dynamics(x: Any, u: Any, d: Any, t: Any) -> Any:
            rates = np.ravel(np.array(self.model.dynamics(x, u, d[len(self.rates) :], t), object))
            rates[self.rates] += d[: len(self.rates)]
            return rates

        game = System(
            dynamics, self.grid.ndim, self.model.control, Product(unknown, *filter(None, [self.model.disturbance]))
        )
        settled = Converged(1e-2, 1.0, band=self.margin + 2 * float(self.grid.spacing.max()))
        solution = solve(game, self.grid, self.unsafe, self._max_horizon, aim="avoid", until=settled, warn=False)
        if solution.reason != "converged":
            raise ReachError("The safety game has not converged, so the safe set may still shrink. Raise max_horizon.")
        self.solution = solution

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
            gains = np.linalg.solve(covariance[1:, 1:] + self.noise**2 * np.eye(len(surprises)), covariance[0, 1:])
            spread = np.sqrt(max(covariance[0, 0] - gains @ covariance[0, 1:], 1e-18))
            ends = np.array([-1, 1]) * self.deviations * np.sqrt(covariance[0, 0])
            probability *= float(np.diff(stats.norm.cdf((ends - gains @ surprises) / spread))[0])
        return probability

    def objection(self, state: ArrayLike) -> str:
        """Why the filter would step in here: "boundary", "confidence", or nothing."""
        if self.value(state, fill=-1.0) <= self.margin:
            return "boundary"
        return "confidence" if self.least_confidence and self.confidence(state) < self.least_confidence else ""

    def __call__(self, state: ArrayLike, wanted: ArrayLike) -> NDArray:
        return (
            self._retreat(self.grid.nearest(state))
            if self.objection(state)
            else np.atleast_1d(np.asarray(wanted, float))
        )

    def _retreat(self, state: NDArray) -> NDArray:
        """The game's control. Where that is indifferent, the one that soonest raises the value, so as to back away."""
        gradient = self.solution.gradient(state)
        control, disturbance = self.solution.inputs_for(state, 0.0, 0 * gradient)
        system = self.solution.dynamics()[0]
        moved = system(state, control, disturbance)
        nudges = self.grid.nearest(
            state + 1e-3 * np.diag(self.grid.spacing) * np.sign(middle(self.grid) - state + 1e-12)
        )
        changes = [(system(each, control, disturbance) - moved) / (each - state).sum() for each in nudges]
        return self.solution.inputs_for(state, 0.0, gradient + 1e-2 * np.array(changes) @ gradient)[0]

    def __getattr__(self, name: str) -> Any:
        if name in ("value", "contains", "gradient", "control", "disturbance", "slice", "trajectory"):
            return getattr(self.solution, name)
        raise AttributeError(name)

    def _features(self, states: NDArray) -> NDArray:
        features, wraps = np.array(states, float), list(self.grid.periodic)
        radii = np.array([self.grid.periods[axis] for axis in wraps]) / (2 * np.pi)
        features[:, wraps] = radii * np.cos(states[:, wraps] / radii)
        return np.hstack([features, radii * np.sin(states[:, wraps] / radii)])
