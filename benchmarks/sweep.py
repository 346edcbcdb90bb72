"""A sweep of 64 speeds on a small grid, beside hj_reachability under `vmap`: `python benchmarks/sweep.py`."""

import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from measure import isolated, machine, print_header, print_row

LOWER = [-5.0, -5.0, -np.pi]
UPPER = [5.0, 5.0, np.pi]
SHAPE = 21, 21, 16
HORIZON = 1.0
SPEEDS = np.linspace(1, 2, 64)


class Outcome(NamedTuple):
    """What a first sweep took, what a second of other values took, and the first one's values."""

    first: float
    again: float
    values: np.ndarray


def timed(sweep: Callable[[np.ndarray], Any]) -> Outcome:
    """Times two sweeps. The second has other values, so that nothing remembered of the first can answer it."""
    start = time.perf_counter()
    values = np.asarray(sweep(SPEEDS))
    between = time.perf_counter()
    np.asarray(sweep(SPEEDS + 1e-3))
    return Outcome(between - start, time.perf_counter() - between, values)


def ours(as_batch: bool) -> Outcome:
    """Solves them with reach: in one batch, or as a new system for each speed."""
    import reach

    grid = reach.Grid(LOWER, UPPER, SHAPE, periodic=[2])
    question = grid, reach.shapes.ball([0, 0], 1, dims=[0, 1]), HORIZON

    def car(x: Any, u: Any, speed: Any) -> list[Any]:
        return [speed * np.cos(x[2]), speed * np.sin(x[2]), u[0]]

    def batch(speeds: np.ndarray) -> list[np.ndarray]:
        system = reach.System(lambda x, u, d, t, p: car(x, u, p.speed), 3, reach.Box(-1, 1), parameters={"speed": 1})
        return [each.values for each in reach.solve_batch(system, *question, aim="reach", parameters={"speed": speeds})]

    def one(speed: float) -> np.ndarray:
        system = reach.System(lambda x, u, d, t: car(x, u, speed), 3, reach.Box(-1, 1))
        return reach.solve(system, *question, aim="reach").values

    return timed(batch if as_batch else lambda speeds: [one(speed) for speed in speeds])


def peer() -> Outcome:
    """Solves them with hj_reachability, mapped over the speeds."""
    import hj_reachability as hj
    import jax
    import jax.numpy as jnp

    class Car(hj.ControlAndDisturbanceAffineDynamics):
        def __init__(self, speed: Any) -> None:
            self.speed = speed
            super().__init__(
                "min", "max", hj.sets.Box(-jnp.ones(1), jnp.ones(1)), hj.sets.Box(jnp.zeros(1), jnp.zeros(1))
            )

        def open_loop_dynamics(self, state: Any, time: Any) -> Any:
            return jnp.array([self.speed * jnp.cos(state[2]), self.speed * jnp.sin(state[2]), 0.0])

        def control_jacobian(self, state: Any, time: Any) -> Any:
            return jnp.array([[0.0], [0.0], [1.0]])

        def disturbance_jacobian(self, state: Any, time: Any) -> Any:
            return jnp.zeros((3, 1))

    box = hj.sets.Box(np.array(LOWER), np.array(UPPER))
    grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(box, SHAPE, periodic_dims=2)
    target = jnp.linalg.norm(grid.states[..., :2], axis=-1) - 1
    settings = hj.SolverSettings.with_accuracy(
        "very_high", hamiltonian_postprocessor=hj.solver.backwards_reachable_tube
    )
    return timed(jax.jit(jax.vmap(lambda speed: hj.step(settings, Car(speed), grid, 0.0, target, -HORIZON, False))))


def main() -> int:
    """Prints the table, and fails if the sets differ at over a hundredth of the nodes."""
    print(machine())
    isolated(ours, True), isolated(ours, False)  # fills the cache of kernels, whose compilation startup.py measures
    outcomes = {
        "`solve_batch`": isolated(ours, True),
        "64 new systems": isolated(ours, False),
        "hj_reachability under `vmap`": isolated(peer),
    }
    batch = outcomes["`solve_batch`"]
    print_header("", "first sweep, s", "a further one, s", "times the batch's", "signs differ")
    differences = [np.mean((each.values <= 0) != (batch.values <= 0)) for each in outcomes.values()]
    for (name, outcome), differ in zip(outcomes.items(), differences, strict=True):
        print_row(
            name, f"{outcome.first:.2f}", f"{outcome.again:.3f}", f"{outcome.again / batch.again:.1f}", f"{differ:.3%}"
        )
    return int(max(differences) > 1e-2)


if __name__ == "__main__":
    sys.exit(main())
