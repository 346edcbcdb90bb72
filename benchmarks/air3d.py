"""The two-aircraft tube on 101^3 nodes, beside hj_reachability: `python benchmarks/air3d.py`."""

import argparse
import sys

import numpy as np
from measure import best_time, isolated, machine, peak_megabytes

LOWER, UPPER, HORIZON, RADIUS = [-6.0, -10.0, 0.0], [20.0, 10.0, 2 * np.pi], 0.28, 5.0
Outcome = tuple[float, float, np.ndarray]


def ours(nodes: int, accuracy: str, repeats: int) -> Outcome:
    import reach

    system, grid = reach.systems.air3d(), reach.Grid(LOWER, UPPER, nodes, periodic=[2])
    target = reach.shapes.ball([0, 0], RADIUS, dims=[0, 1])
    seconds, solution = best_time(
        lambda: reach.solve(system, grid, target, HORIZON, aim="avoid", accuracy=accuracy, backend="cpu"), repeats
    )
    return seconds, peak_megabytes(), solution.values


def peer(nodes: int, accuracy: str, repeats: int) -> Outcome:
    import hj_reachability as hj
    import jax.numpy as jnp

    box = hj.sets.Box(np.array(LOWER), np.array(UPPER))
    grid = hj.Grid.from_lattice_parameters_and_boundary_conditions(box, (nodes,) * 3, periodic_dims=2)
    target, system = jnp.linalg.norm(grid.states[..., :2], axis=-1) - RADIUS, hj.systems.Air3d()
    settings = hj.SolverSettings.with_accuracy(accuracy, hamiltonian_postprocessor=hj.solver.backwards_reachable_tube)
    seconds, values = best_time(
        lambda: np.asarray(hj.step(settings, system, grid, 0.0, target, -HORIZON, progress_bar=False)), repeats
    )
    return seconds, peak_megabytes(), values


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=101)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--accuracy", nargs="+", default=["very_high", "medium", "low"])
    options = parser.parse_args()
    print(machine())
    print(
        "| accuracy | reach, s | hj_reachability, s | times faster | reach, MB | hj_reachability, MB | signs differ |"
    )
    print("|---|---|---|---|---|---|---|")
    worst = 0.0
    for accuracy in options.accuracy:
        isolated(ours, 11, accuracy, 1)  # fills the cache of kernels, whose compilation startup.py measures
        (a, a_mb, a_values), (b, b_mb, b_values) = (
            isolated(contender, options.nodes, accuracy, options.repeats) for contender in (ours, peer)
        )
        differ = np.mean((a_values <= 0) != (b_values <= 0))
        worst = max(worst, differ)
        print(f"| {accuracy} | {a:.3f} | {b:.2f} | {b / a:.1f} | {a_mb:.0f} | {b_mb:.0f} | {differ:.4%} |", flush=True)
    return int(worst > 1e-3)


if __name__ == "__main__":
    sys.exit(main())
