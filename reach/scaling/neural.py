"""A small network trained on the equation itself: `V(x, s) = target(x) + s N(x, s)`, with `s` the time to go.

A small residual neither singles out the right solution nor proves anything, so the result is always unverified.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from reach.dynamics.system import System
from reach.errors import MissingExtraError, ReachError
from reach.grid import Grid
from reach.scaling.estimate import UNVERIFIED, Estimate, Question
from reach.shapes import Shape
from reach.solutions.solution import Solution

_FREQUENCY = 3.0
# Training starts near zero time to go, and reaches the whole horizon after this share of the steps.
_WIDENING_SHARE = 0.4


def train(
    system: System,
    grid: Grid,
    target: Shape,
    horizon: float,
    *,
    aim: str,
    kind: str = "tube",
    steps: int = 5000,
    width: int = 64,
    depth: int = 3,
    batch: int = 2048,
    seed: int = 0,
    reference: Solution | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> "Network":
    """Trains a network on the problem. Only the bounds and periods of `grid` are used.

    Args:
        steps, batch: How many steps of training, each on so many random states.
        width, depth: The size and the number of the hidden layers.
        reference: A solution that the network's `report` measures its error against.
        progress: Gets the share done.
    """
    question = Question(system, target, horizon, aim, kind)
    question.check(grid)
    if kind == "tube" and system.game.time_varying:
        raise ReachError('The equation of a tube holds only for dynamics that do not change with time. Use kind="set".')
    network = Network(question, grid, width, depth, seed)
    network.fit(steps, batch, progress)
    network.report = network.measure(reference)
    return network


@dataclass(frozen=True)
class Report:
    """How a network does on states that training did not see.

    `residual` is the equation's mean absolute error, per unit time. Of the `claimed` rollouts from where the network
    says that the control wins, `contradicted` lost against the network's own worst disturbance, which is not the worst
    there is. The last two are against the reference, if there is one.
    """

    residual: float
    claimed: int
    contradicted: int
    signs_agree: float | None
    mean_error: float | None


class Network(Estimate):
    """An estimate by a network with sine activations. `weights` has each layer's matrix and bias."""

    report: Report

    def __init__(self, question: Question, grid: Grid, width: int, depth: int, seed: int) -> None:
        super().__init__(question, grid, UNVERIFIED, "it is a trained network; see its report")
        try:
            import jax
            import optax  # noqa: F401
        except ImportError as error:
            raise MissingExtraError('Neural approximation needs JAX: pip install "reach-utm[neural]".') from error
        self._box = grid
        self._random = np.random.default_rng(seed)
        sizes = grid.ndim + len(grid.periodic) + 1, *[width] * depth, 1
        self.weights = [
            (self._random.uniform(-1, 1, (m, n)) * np.sqrt(6 / m) * (1 if n > 1 else 0.01), np.zeros(n))
            for m, n in pairwise(sizes)
        ]
        self._scale = float(np.std(question.target(self._sample(1000)))) / question.horizon
        self._learned = jax.jit(jax.vmap(jax.value_and_grad(self._correction, (1, 2)), (None, 0, 0)))

    def _sample(self, count: int) -> NDArray:
        return self._random.uniform(self._box.lower, self._box.upper, (count, self._box.ndim))

    def _correction(self, weights: Any, x: Any, s: Any) -> Any:
        """What the network adds to the target's function at state `x`, with the time `s` to go."""
        import jax.numpy as jnp

        grid = self._box
        wraps = np.isin(np.arange(self._box.ndim), self._box.periodic)
        unit = 2 * (x - np.array(grid.lower)) / np.subtract(grid.upper, grid.lower) - 1
        angles = jnp.pi * unit[wraps]
        layer = jnp.concatenate(
            [_FREQUENCY * unit[~wraps], jnp.cos(angles), jnp.sin(angles), 2 * s[None] / self.horizon - 1]
        )
        *hidden, (last_matrix, last_bias) = weights
        for matrix, bias in hidden:
            layer = jnp.sin(layer @ matrix + bias)
        return s * self._scale * (layer @ last_matrix + last_bias).squeeze()

    def _target(self, states: NDArray) -> tuple[NDArray, NDArray]:
        """The target's function, and by differences its gradient."""
        steps = 1e-5 * np.subtract(self._box.upper, self._box.lower)
        nudged = states[:, None] + np.vstack([np.zeros(len(steps)), np.diag(steps)])
        levels = self.question.target.level(list(np.moveaxis(nudged, -1, 0)), self._box.periods)
        return levels[:, 0], (levels[:, 1:] - levels[:, :1]) / steps

    def _evaluate(self, states: NDArray, to_go: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """The value, its gradient, and its rate with the time to go."""
        level, slope = self._target(states)
        extra, (extra_slope, rate) = self._learned(self.weights, states, to_go)
        return level + np.asarray(extra), slope + np.asarray(extra_slope), np.asarray(rate)

    def _hamiltonian(self, states: NDArray, to_go: NDArray, gradient: NDArray) -> NDArray:
        value = self.game.play(states, -to_go, gradient, self.aim == "avoid").hamiltonian
        return np.minimum(value, 0) if self.kind == "tube" else value

    def fit(self, steps: int, batch: int, progress: Callable[[float], None]) -> None:
        """Trains for so many steps.

        The Hamiltonian stays in NumPy, so that any traced system will do: JAX sees only its tangent.
        """
        import jax
        import optax

        optimiser = optax.adam(optax.warmup_cosine_decay_schedule(1e-4, 3e-3, steps // 20, steps, 3e-5))

        @jax.jit
        def improve(weights: Any, memory: Any, x: Any, s: Any, flow: Any, residual: Any) -> Any:
            def cost(weights: Any) -> Any:
                def change(x: Any, s: Any, flow: Any) -> Any:
                    return jax.jvp(lambda *at: self._correction(weights, *at), (x, s), (-flow, s * 0 + 1))[1]

                return (jax.vmap(change)(x, s, flow) * (residual / self._scale * 20).clip(-1, 1)).mean() / self._scale

            updates, memory = optimiser.update(jax.grad(cost)(weights), memory)
            return optax.apply_updates(weights, updates), memory

        memory = optimiser.init(self.weights)
        ndim = self._box.ndim
        for step in range(steps):
            states = self._sample(batch)
            to_go = self._random.uniform(0, self.horizon * min(0.05 + step / steps / _WIDENING_SHARE, 1), batch)
            _, gradient, rate = self._evaluate(states, to_go)
            values = self._hamiltonian(states, to_go, gradient + 1e-5 * np.eye(ndim + 1, ndim, -1)[:, None])
            flow = (values[1:] - values[0]).T / 1e-5
            self.weights, memory = improve(self.weights, memory, states, to_go, flow, rate - values[0])
            progress((step + 1) / steps)

    def measure(self, reference: Solution | None = None, count: int = 2000) -> Report:
        """Tries the network on `count` fresh states, and against a `reference` solution if one is given."""
        states = self._sample(count)
        to_go = self._random.uniform(0, self.horizon, count)
        _, gradient, rate = self._evaluate(states, to_go)
        residual = float(np.abs(rate - self._hamiltonian(states, to_go, gradient)).mean())
        _, paths, _, _ = self.rollouts(states)
        levels = self.question.target.level(list(np.moveaxis(paths, -1, 0)), self._box.periods)
        entered = (levels.min(axis=0) if self.kind == "tube" else levels[-1]) <= 0
        claimed, won = (each == (self.aim == "reach") for each in (self.contains(states), entered))
        agree = error = None
        if reference is not None:
            ours = self.value(reference.grid.states)
            agree = float(np.mean((ours <= 0) == (reference.values <= 0)))
            error = float(np.abs(ours - reference.values).mean())
        return Report(residual, int(claimed.sum()), int((claimed & ~won).sum()), agree, error)

    def _values(self, states: NDArray, t: float) -> NDArray:
        values, _, _ = self._evaluate(states, np.full(len(states), -t, float))
        return values

    def _gradients(self, states: NDArray, t: float) -> NDArray:
        _, gradients, _ = self._evaluate(states, np.full(len(states), -t, float))
        return gradients
