"""Systems of 2, 4 and 5 dimensions, with lopsided bounds and time-varying terms, beside hj_reachability.

Each is one Python function that both solvers are given: `python benchmarks/systems.py`.
"""

import argparse
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from measure import best_time, isolated, machine
from scipy import ndimage


@dataclass(frozen=True)
class Case:
    """`dynamics(m, x, u, d, t)` takes its sines from the module `m`. The target is a disc in the first two states."""

    dynamics: Callable[..., list[Any]]
    control: tuple[list[float], list[float]]
    disturbance: tuple[list[float], list[float]]
    lower: list[float]
    upper: list[float]
    shape: tuple[int, ...]
    periodic: tuple[int, ...]
    horizon: float
    aim: str


def pendulum(m: Any, x: Any, u: Any, d: Any, t: Any) -> list[Any]:
    return [x[1], -2 * m.sin(x[0]) - 0.2 * x[1] + (1 + 0.5 * m.sin(3 * t)) * u[0] + d[0]]


def plane(m: Any, x: Any, u: Any, d: Any, t: Any) -> list[Any]:
    return [x[3] * m.cos(x[2]) + 0.5 * m.sin(2 * t) + d[0], x[3] * m.sin(x[2]), u[0], u[1] - 0.2 * x[3]]


def car(m: Any, x: Any, u: Any, d: Any, t: Any) -> list[Any]:
    return [x[3] * m.cos(x[2]) + d[0], x[3] * m.sin(x[2]) + 0.4 * m.cos(2 * t), x[4], u[0], u[1] * (1 - 0.3 * t)]


PI = np.pi
CASES = {
    "2D pendulum": Case(pendulum, ([-0.5], [1.5]), ([-0.1], [0.3]), [-5, -6], [5, 6], (401, 401), (), 1.5, "reach"),
    "4D plane": Case(
        plane,
        ([-0.5, -1], [1, 0.4]),
        ([-0.1], [0.3]),
        [-4, -4, -PI, 0],
        [4, 4, PI, 2],
        (41, 41, 32, 15),
        (2,),
        0.8,
        "avoid",
    ),
    "5D car": Case(
        *(car, ([-1, -0.6], [0.5, 1]), ([-0.2], [0.1]), [-3.5, -3.5, -PI, 0, -1], [3.5, 3.5, PI, 2, 1]),
        *((31, 31, 16, 9, 9), (2,), 0.6, "reach"),
    ),
}


def ours(name: str, accuracy: str, repeats: int) -> tuple[float, np.ndarray]:
    import reach

    case = CASES[name]
    inputs = reach.Box(*case.control), reach.Box(*case.disturbance)
    system = reach.System(lambda *arguments: case.dynamics(reach, *arguments), len(case.shape), *inputs)
    grid = reach.Grid(case.lower, case.upper, case.shape, case.periodic)
    target = reach.shapes.ball([0, 0], 1.2, dims=[0, 1])
    options: dict[str, Any] = {"aim": case.aim, "accuracy": accuracy, "backend": "cpu"}
    return best_time(lambda: reach.solve(system, grid, target, case.horizon, **options).values, repeats)


def peer(name: str, accuracy: str, repeats: int) -> tuple[float, np.ndarray]:
    import hj_reachability as hj
    import jax
    import jax.numpy as jnp

    case = CASES[name]
    no_input = jnp.zeros(len(case.control[0])), jnp.zeros(len(case.disturbance[0]))

    def rates(x: Any, u: Any, d: Any, t: Any) -> Any:
        return jnp.array(case.dynamics(jnp, x, u, d, t))

    class Dynamics(hj.ControlAndDisturbanceAffineDynamics):
        def open_loop_dynamics(self, state: Any, time: Any) -> Any:
            return rates(state, *no_input, time)

        def control_jacobian(self, state: Any, time: Any) -> Any:
            return jax.jacfwd(rates, 1)(state, *no_input, time)

        def disturbance_jacobian(self, state: Any, time: Any) -> Any:
            return jax.jacfwd(rates, 2)(state, *no_input, time)

    def box(lower: list[float], upper: list[float]) -> Any:
        return hj.sets.Box(jnp.array(lower, float), jnp.array(upper, float))

    modes = ("min", "max") if case.aim == "reach" else ("max", "min")
    system = Dynamics(*modes, box(*case.control), box(*case.disturbance))
    grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(
        box(case.lower, case.upper), case.shape, periodic_dims=case.periodic
    )
    target = jnp.linalg.norm(grid.states[..., :2], axis=-1) - 1.2
    settings = hj.SolverSettings.with_accuracy(accuracy, value_postprocessor=lambda t, v: jnp.minimum(v, target))
    return best_time(
        lambda: np.asarray(hj.step(settings, system, grid, 0.0, target, -case.horizon, progress_bar=False)), repeats
    )


def beyond_a_cell(a: np.ndarray, b: np.ndarray, periodic: tuple[int, ...]) -> int:
    """How many nodes are on one side of either set with no node of the other on that side within one cell."""
    modes = ["wrap" if axis in periodic else "nearest" for axis in range(a.ndim)]
    pairs = (a, b), (b, a), (~a, ~b), (~b, ~a)
    return sum(int((one & ~ndimage.maximum_filter(other, 3, mode=modes)).sum()) for one, other in pairs)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--accuracy", default="very_high")
    parser.add_argument("--repeats", type=int, default=2)
    options = parser.parse_args()
    print(machine())
    print("| system | nodes | reach, s | hj_reachability, s | times faster | signs differ | by more than a cell |")
    print("|---|---|---|---|---|---|---|")
    strays = 0
    for name, case in CASES.items():
        (a, a_values), (b, b_values) = (
            isolated(each, name, options.accuracy, options.repeats) for each in (ours, peer)
        )
        inside = a_values <= 0, b_values <= 0
        strays += (count := beyond_a_cell(*inside, case.periodic))
        differ = np.mean(inside[0] != inside[1])
        print(f"| {name} | {a_values.size:,} | {a:.2f} | {b:.1f} | {b / a:.1f} | {differ:.3%} | {count} |", flush=True)
    return int(strays > 0)


if __name__ == "__main__":
    sys.exit(main())
