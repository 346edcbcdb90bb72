"""The numerical schemes and the machinery round the kernel."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import loadmat

import reach
from reach import shapes
from reach.kernel import cpu, tiles
from reach.kernel.stage import build_stage
from reach.stepping import stepper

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


@pytest.mark.parametrize("accuracy", ["very_high", "medium"])
@pytest.mark.parametrize(
    ("shape", "periodic"), [((37, 41), [0]), ((19, 23, 17), [1, 2]), ((4, 7, 13, 9), [0]), ((3, 5, 4, 14, 6), [])]
)
def test_threads_tiles_and_passes_do_not_change_the_result(accuracy, shape, periodic, monkeypatch):
    def solve():
        tiles.plan_sweep.cache_clear()
        return reach.solve(system, grid, start, 0.3, aim="avoid", accuracy=accuracy, keep=[-0.1], warn=False).history

    grid = reach.Grid([-2] * len(shape), [2] * len(shape), shape, periodic)
    system = reach.System(lambda x, u, d, t: np.roll(x, 1) + u[0], len(shape), reach.Box(-1, 1))
    start = np.random.default_rng(0).normal(size=shape)
    with monkeypatch.context() as patch:
        patch.setattr(
            stepper, "build_stage", lambda *given, **how: replace(build_stage(*given, **how), after_cells=None)
        )
        plain = solve()
    monkeypatch.setattr(tiles, "_TILE_FLOATS", 1)
    monkeypatch.setattr(cpu, "_NODES_PER_THREAD", 1)
    for threads in 1, 2, 5:
        monkeypatch.setattr(cpu, "THREADS", threads)
        np.testing.assert_array_equal(solve(), plain)


def test_the_long_stride_is_of_third_order_and_jumps_no_thin_obstacle():
    system, grid = reach.System(lambda x, u, d, t: [-x[0]], 1), reach.Grid([-3], [3], 7)
    solutions = [
        reach.solve(system, grid, grid.axes[0], 1.0, aim="reach", cfl=cfl, warn=False) for cfl in (0.15, 0.075)
    ]
    coarse, fine = (each.values[-1] - 3 / np.e for each in solutions)
    assert solutions[0].steps == 10 and np.log2(coarse / fine) == pytest.approx(3, abs=0.25)
    line, wall = reach.Grid([0], [10], 101), shapes.box([4.96], [5.04])
    beyond = reach.solve(
        reach.systems.integrator(1), line, shapes.ball([2], 1), 6, aim="reach", obstacles=wall, warn=False
    )
    assert beyond.steps == 40 and beyond.contains([4.8]) and beyond.values[50:].min() > 0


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
    first, second = (build_stage(system.game.template, "very_high", True, False, True).program for system in systems)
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
    assert len(list(tmp_path.iterdir())) == 2  # the scheme's loop, and the system's stage


def test_double_precision_shows_fifth_order_where_single_runs_out_of_digits():
    def error(nodes, dtype):
        grid = reach.Grid([0], [2 * np.pi], nodes, periodic=[0])
        (x,) = grid.axes
        drift = reach.System(lambda x, u, d, t: [1.0], 1)
        # The steps in time are of third order, so they must shrink faster than the cells.
        options = {"kind": "set", "dtype": dtype, "max_step": 0.2 * grid.spacing[0] ** (5 / 3), "warn": False}
        solution = reach.solve(drift, grid, np.sin(x), 0.5, aim="reach", **options)
        assert solution.values.dtype == dtype
        return np.abs(solution.values - np.sin(x + 0.5)).mean()

    errors = np.array([error(nodes, np.float64) for nodes in (40, 80, 160, 320, 640)])
    assert (np.log2(errors[:-1] / errors[1:]) > 4.8).all() and errors[-1] < 1e-10
    assert error(640, np.float32) > 1e-7
