"""Systems of 2, 4 and 5 dimensions, with lopsided bounds and time-varying terms, beside hj_reachability.

Each is one Python function that both solvers are given: `python benchmarks/systems.py`.
"""

import argparse
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from measure import best_time, isolated, machine, print_header, print_row
from scipy import ndimage


@dataclass(frozen=True)
class Case:
    """A problem whose target is a disc in the first two states. `dynamics(m, x, u, d, t)` takes its sines from `m`."""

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
    """A damped pendulum whose motor's strength varies."""
    angle, rate = x
    return [rate, -2 * m.sin(angle) - 0.2 * rate + (1 + 0.5 * m.sin(3 * t)) * u[0] + d[0]]


def plane(m: Any, x: Any, u: Any, d: Any, t: Any) -> list[Any]:
    """An aircraft with drag, in a wind that swings."""
    _, _, heading, speed = x
    turn, thrust = u
    return [speed * m.cos(heading) + 0.5 * m.sin(2 * t) + d[0], speed * m.sin(heading), turn, thrust - 0.2 * speed]


def car(m: Any, x: Any, u: Any, d: Any, t: Any) -> list[Any]:
    """A car that controls its acceleration and the change of its turn rate."""
    _, _, heading, speed, turn = x
    accel, steer = u
    east = speed * m.cos(heading) + d[0]
    north = speed * m.sin(heading) + 0.4 * m.cos(2 * t)
    return [east, north, turn, accel, steer * (1 - 0.3 * t)]


PI = np.pi
CASES = {
    "2D pendulum": Case(
        pendulum,
        control=([-0.5], [1.5]),
        disturbance=([-0.1], [0.3]),
        lower=[-5, -6],
        upper=[5, 6],
        shape=(401, 401),
        periodic=(),
        horizon=1.5,
        aim="reach",
    ),
    "4D plane": Case(
        plane,
        control=([-0.5, -1], [1, 0.4]),
        disturbance=([-0.1], [0.3]),
        lower=[-4, -4, -PI, 0],
        upper=[4, 4, PI, 2],
        shape=(41, 41, 32, 15),
        periodic=(2,),
        horizon=0.8,
        aim="avoid",
    ),
    "5D car": Case(
        car,
        control=([-1, -0.6], [0.5, 1]),
        disturbance=([-0.2], [0.1]),
        lower=[-3.5, -3.5, -PI, 0, -1],
        upper=[3.5, 3.5, PI, 2, 1],
        shape=(31, 31, 16, 9, 9),
        periodic=(2,),
        horizon=0.6,
        aim="reach",
    ),
}


def ours(name: str, accuracy: str, repeats: int) -> tuple[float, np.ndarray]:
    """The seconds that reach takes for a case, and its values."""
    import reach

    case = CASES[name]
    inputs = reach.Box(*case.control), reach.Box(*case.disturbance)
    system = reach.System(lambda *arguments: case.dynamics(reach, *arguments), len(case.shape), *inputs)
    grid = reach.Grid(case.lower, case.upper, case.shape, case.periodic)
    target = reach.shapes.ball([0, 0], 1.2, dims=[0, 1])
    options: dict[str, Any] = {"aim": case.aim, "accuracy": accuracy, "backend": "cpu"}
    return best_time(lambda: reach.solve(system, grid, target, case.horizon, **options).values, repeats)


def peer(name: str, accuracy: str, repeats: int) -> tuple[float, np.ndarray]:
    """The seconds that hj_reachability takes for a case, and its values."""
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
    """Prints the table, and fails if the two sets differ anywhere by more than a cell."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--accuracy", default="very_high")
    parser.add_argument("--repeats", type=int, default=2)
    options = parser.parse_args()
    print(machine())
    print_header(
        "system", "nodes", "reach, s", "hj_reachability, s", "times faster", "signs differ", "by more than a cell"
    )
    all_strays = 0
    for name, case in CASES.items():
        our_seconds, our_values = isolated(ours, name, options.accuracy, options.repeats)
        their_seconds, their_values = isolated(peer, name, options.accuracy, options.repeats)
        our_set = our_values <= 0
        their_set = their_values <= 0
        strays = beyond_a_cell(our_set, their_set, case.periodic)
        all_strays += strays
        times = f"{our_seconds:.2f}", f"{their_seconds:.1f}", f"{their_seconds / our_seconds:.1f}"
        print_row(name, f"{our_set.size:,}", *times, f"{np.mean(our_set != their_set):.3%}", strays)
    return int(all_strays > 0)


if __name__ == "__main__":
    sys.exit(main())
