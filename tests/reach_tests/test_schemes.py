"""The numerical schemes and the machinery round the kernel."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.io import loadmat

import reach
from reach import shapes, storage
from reach.kernel import cpu
from reach.kernel.schemes import SCHEMES
from reach.kernel.stage import build_stage

DISC = shapes.ball([0, 0], 5, dims=[0, 1])


def air3d_grid(shape):
    return reach.Grid([-6, -10, 0], [20, 10, 2 * np.pi], shape, periodic=[2])


def advection_error(nodes, accuracy, dissipation, cfl):
    system = reach.System(lambda x, u, d, t: [1.0, -0.6], 2)
    grid = reach.Grid([0, 0], [2 * np.pi] * 2, nodes, periodic=[0, 1])
    x, y = grid.coordinates
    options = {"accuracy": accuracy, "dissipation": dissipation, "cfl": cfl}
    solution = reach.solve(system, grid, np.sin(x) + np.cos(y), 1.0, aim="reach", kind="set", **options)
    return np.abs(solution.values - np.sin(x + 1) - np.cos(y - 0.6)).mean()


@pytest.mark.parametrize("dissipation", ["least", "lax_friedrichs"])
@pytest.mark.parametrize(
    ("accuracy", "order", "nodes", "cfl"),
    [("low", 1, 64, 0.5), ("medium", 2, 128, 0.5), ("high", 3, 32, 0.5), ("very_high", 5, 20, 0.1)],
)
def test_order_of_convergence_in_space(accuracy, order, nodes, cfl, dissipation):
    coarse, fine = (advection_error(count, accuracy, dissipation, cfl) for count in (nodes, 2 * nodes))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.25)


@pytest.mark.parametrize(("accuracy", "order"), [("low", 1), ("medium", 2), ("high", 3), ("very_high", 3)])
def test_order_of_convergence_in_time(accuracy, order):
    # The value stays linear in x, so every difference is exact and only the time stepping errs.
    system, grid = reach.System(lambda x, u, d, t: [(1 + t) * x[0]], 1), reach.Grid([-1], [1], 3)
    errors = [
        reach.solve(
            system, grid, grid.axes[0], 1.0, aim="reach", kind="set", accuracy=accuracy, max_step=step, warn=False
        ).values[-1]
        - np.exp(0.5)
        for step in (0.1, 0.05)
    ]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.25)


def test_air3d_matches_toolboxls(shared):
    reference = loadmat(shared / "reference/air3d_toolboxls.mat", squeeze_me=True)
    values = reach.solve(
        reach.systems.air3d(), air3d_grid((51, 40, 50)), DISC, float(reference["t"]), aim="avoid"
    ).values
    assert np.mean((values <= 0) != (reference["data"] <= 0)) < 0.001
    assert np.abs(values - reference["data"])[np.abs(reference["data"]) < 1].max() < 0.001


@pytest.mark.parametrize("scale", [2.0**-30, 2.0**40])
def test_weno_does_not_depend_on_the_unit_of_the_values(scale):
    grid = air3d_grid((31, 25, 16))
    plain, scaled = (
        reach.solve(reach.systems.air3d(), grid, factor * DISC.on(grid), 0.5, aim="avoid").values
        for factor in (1, scale)
    )
    np.testing.assert_allclose(scaled / scale, plain, atol=1e-3)


@pytest.mark.parametrize("accuracy", SCHEMES)
def test_threads_do_not_change_the_result(accuracy, monkeypatch):
    def solve():
        options = {"aim": "avoid", "accuracy": accuracy, "keep": [-0.1]}
        return reach.solve(reach.systems.air3d(), air3d_grid((65, 61, 33)), DISC, 0.2, **options).history

    threaded = solve()
    monkeypatch.setattr(cpu, "_THREADED_FROM", np.inf)
    np.testing.assert_array_equal(threaded, solve())


def test_the_order_of_the_axes_does_not_change_the_result():
    def solve(order):
        def dynamics(x, u, d, t):
            a, b, c = (x[order.index(axis)] for axis in range(3))
            rates = [reach.cos(c) + reach.sin(a * b), reach.sin(c), u[0]]
            return [rates[axis] for axis in order]

        grid = reach.Grid([-4, -4, 0], [4, 4, 2 * np.pi], (48, 21, 7), periodic=[2]).subgrid(order)
        goal = shapes.ball([0, 0], 1, dims=[order.index(0), order.index(1)])
        values = reach.solve(reach.System(dynamics, 3, reach.Box(-1, 1)), grid, goal, 0.5, aim="reach").values
        return values.transpose(np.argsort(order))

    for order in [2, 0, 1], [1, 2, 0]:
        np.testing.assert_allclose(solve(order), solve([0, 1, 2]), atol=1e-4)


def test_one_program_serves_all_parameters():
    systems = reach.systems.air3d(), reach.systems.air3d(3, 7, 0.4, 2.5)
    first, second = (build_stage(system.game, "very_high", True, False, True).program for system in systems)
    assert first == second


def test_a_later_process_loads_the_kernel_from_disk(tmp_path):
    script = (
        "import sys, llvmlite.binding, reach\n"
        "if sys.argv[1] == 'later': del llvmlite.binding.TargetMachine.emit_object\n"
        "grid, goal = reach.Grid([-3], [3], int(sys.argv[2])), reach.shapes.ball([0], 1)\n"
        "print(reach.solve(reach.systems.integrator(1), grid, goal, 1, aim='reach').value([2.5]))"
    )
    for run, nodes in ("first", "31"), ("later", "61"):
        environment = os.environ | {"REACH_CACHE_DIR": str(tmp_path)}
        output = subprocess.check_output([sys.executable, "-c", script, run, nodes], env=environment)
        assert float(output) == pytest.approx(0.5, abs=0.01)
    assert len(list(tmp_path.iterdir())) == 1


def test_a_damaged_or_unwritable_cache_costs_only_time(tmp_path, monkeypatch):
    monkeypatch.setenv("REACH_CACHE_DIR", str(tmp_path))
    assert storage.cached("key", lambda: b"first") == storage.cached("key", lambda: b"second") == b"first"
    (entry,) = tmp_path.iterdir()
    entry.write_bytes(entry.read_bytes()[:-1])
    assert storage.cached("key", lambda: b"third") == b"third"
    monkeypatch.setenv("REACH_CACHE_DIR", str(entry / "not a folder"))
    assert storage.cached("key", lambda: b"fourth") == b"fourth"
