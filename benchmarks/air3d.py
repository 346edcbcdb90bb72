"""The two-aircraft tube on 101^3 nodes, beside hj_reachability: `python benchmarks/air3d.py`."""

import argparse
import sys
from typing import NamedTuple

import numpy as np
from measure import best_time, isolated, machine, peak_megabytes, print_header, print_row

LOWER = [-6.0, -10.0, 0.0]
UPPER = [20.0, 10.0, 2 * np.pi]
HORIZON = 0.28
RADIUS = 5.0


class Outcome(NamedTuple):
    """What one solver took, and what it found."""

    seconds: float
    megabytes: float
    values: np.ndarray


def ours(nodes: int, accuracy: str, repeats: int) -> Outcome:
    """Solves it with reach."""
    import reach

    system = reach.systems.air3d()
    grid = reach.Grid(LOWER, UPPER, nodes, periodic=[2])
    target = reach.shapes.ball([0, 0], RADIUS, dims=[0, 1])
    seconds, solution = best_time(
        lambda: reach.solve(system, grid, target, HORIZON, aim="avoid", accuracy=accuracy, backend="cpu"), repeats
    )
    return Outcome(seconds, peak_megabytes(), solution.values)


def peer(nodes: int, accuracy: str, repeats: int) -> Outcome:
    """Solves it with hj_reachability."""
    import hj_reachability as hj
    import jax.numpy as jnp

    box = hj.sets.Box(np.array(LOWER), np.array(UPPER))
    grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(box, (nodes,) * 3, periodic_dims=2)
    target = jnp.linalg.norm(grid.states[..., :2], axis=-1) - RADIUS
    system = hj.systems.Air3d()
    settings = hj.SolverSettings.with_accuracy(accuracy, hamiltonian_postprocessor=hj.solver.backwards_reachable_tube)
    seconds, values = best_time(
        lambda: np.asarray(hj.step(settings, system, grid, 0.0, target, -HORIZON, progress_bar=False)), repeats
    )
    return Outcome(seconds, peak_megabytes(), values)


def main() -> int:
    """Prints the table, and fails if the two sets differ at over a thousandth of the nodes."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=101)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--accuracy", nargs="+", default=["very_high", "medium", "low"])
    options = parser.parse_args()
    print(machine())
    print_header(
        "accuracy", "reach, s", "hj_reachability, s", "times faster", "reach, MB", "hj_reachability, MB", "signs differ"
    )
    worst = 0.0
    for accuracy in options.accuracy:
        isolated(ours, 11, accuracy, 1)  # fills the cache of kernels, whose compilation startup.py measures
        our = isolated(ours, options.nodes, accuracy, options.repeats)
        their = isolated(peer, options.nodes, accuracy, options.repeats)
        differ = np.mean((our.values <= 0) != (their.values <= 0))
        worst = max(worst, differ)
        times = f"{our.seconds:.3f}", f"{their.seconds:.2f}", f"{their.seconds / our.seconds:.1f}"
        print_row(accuracy, *times, f"{our.megabytes:.0f}", f"{their.megabytes:.0f}", f"{differ:.4%}")
    return int(worst > 1e-3)


if __name__ == "__main__":
    sys.exit(main())
