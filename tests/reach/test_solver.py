"""Mistakes get an error or a warning that says what to do."""

import _thread
import math
import signal
import threading

import numpy as np
import pytest

import reach
from reach import Ball, Box, Finite, Grid, System, shapes, solve, systems

PLANE, GOAL = Grid([-3, -3], [3, 3], 31), shapes.ball([0, 0], 1)


def solve_with(**changes):
    return solve(
        **{"system": systems.integrator(), "grid": PLANE, "target": GOAL, "horizon": 1, "aim": "reach"} | changes
    )


@pytest.mark.parametrize(
    ("dynamics", "remedy"),
    [
        (lambda x, u, d, t: [math.sin(x[0])], "reach.sin"),
        (lambda x, u, d, t: [{0: 1.0}.get(x[0], 2.0)], "reach.where"),
        (lambda x, u, d, t: [[1.0, 3.0][int(x[0])]], "reach.Field"),
        (lambda x, u, d, t: np.array([x[0]], dtype=float), "without dtype=float"),
        (lambda x, u, d, t: [1.0 if isinstance(x[0], float) else 2.0], "values alone"),
        (lambda x, u, d, t: [np.random.default_rng().normal()], "values alone"),
        (lambda x, u, d, t: [x[0] & x[0]], "brackets"),
        (lambda x, u, d, t: [np.ma.masked * x[0]], "cannot be traced"),
        (lambda x, u, d, t: [u[0] ** 2], "reach.Finite"),
        (lambda x, u, d, t: [reach.cos(u[0])], "reach.Finite"),
        (lambda x, u, d, t: [reach.sign(u[0])], "not affine"),
        (lambda x, u, d, t: [u[0] * d[0]], "not affine"),
        (lambda x, u, d, t: [reach.where(u[0] > 0, 1, 2)], "not affine"),
        (lambda x, u, d, t: [u[1]], "sizes of the input sets"),
        (lambda x, u, d, t: [u[0], 0], "ndim=1"),
        (lambda x, u, d, t: None, "Return a list"),
        (lambda x, u, d, t: [math.nan], "NaN"),
    ],
)
def test_dynamics_that_cannot_be_traced(dynamics, remedy):
    with pytest.raises(reach.TracingError, match=remedy):
        System(dynamics, 1, Box(-1, 1), Box(-1, 1))


def test_a_control_cannot_depend_on_the_disturbances_choice():
    with pytest.raises(reach.TracingError, match="know it in advance"):
        System(lambda x, u, d, t: [u[0] * d[0]], 1, Box(-1, 1), Finite([-1, 1]))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"aim": "min"}, "'reach', 'avoid'"),
        ({"accuracy": "veryHigh"}, "'very_high'"),
        ({"horizon": -1}, "not negative"),
        ({"horizon": np.inf}, "Converged"),
        ({"horizon": 1e12}, "Shorten the horizon"),
        ({"cfl": 1.5}, "unstable"),
        ({"keep": [0.5]}, "from -1 to 0"),
        ({"until": "converged"}, "reach.Converged"),
        ({"grid": Grid([0], [1], 5)}, "one axis per state"),
        ({"target": np.zeros((31, 30))}, "the grid's shape"),
        ({"target": GOAL.on(PLANE) < 0}, "negative inside"),
        ({"target": shapes.ball([0], 1)}, "dims="),
        ({"obstacles": [GOAL, GOAL]}, "union"),
        ({"target": np.full((31, 31), np.nan)}, "target has values that are NaN"),
        ({"obstacles": lambda t: np.full((31, 31), np.nan if t < -0.5 else 1)}, "obstacle has values that are NaN"),
        ({"target": lambda t: GOAL, "until": reach.Converged()}, "changes with time"),
        ({"system": System(lambda x, u, d, t: [1 / x[0], 0], 2)}, "singularity"),
        ({"system": System(lambda x, u, d, t: [reach.sqrt(t + 0.5), 0], 2)}, "NaN"),
        ({"system": System(lambda x, u, d, t: [u[0], 0], 2, Box(0, lambda x, t: x[0]))}, "input set is empty"),
        ({"running_cost": lambda x, u, d, t: 1e37 * x[0] * x[1]}, "during the solve"),
        ({"running_cost": lambda x, u, d, t: 1e37 * x[0] * x[1], "obstacles": GOAL.offset(-0.5)}, "during the solve"),
    ],
)
def test_bad_arguments(changes, message):
    with pytest.raises(reach.ReachError, match=message):
        solve_with(**changes)


@pytest.mark.parametrize(
    "build",
    [
        lambda: Grid([0, 0], [1], 5),
        lambda: Grid([1], [0], 5),
        lambda: Grid([0], [1], 2),
        lambda: Grid([0, 0], [1, 1], 5, periodic=[2]),
        lambda: Grid([0, 0], [1, 1], 5, periodic=[False, True]),
        lambda: Box([1], [0]),
        lambda: Ball([0], -1),
        lambda: Finite([]),
        lambda: System(lambda x, u, d, t: u, 1, control=[-1, 1]),
    ],
)
def test_bad_building_blocks(build):
    with pytest.raises(reach.ReachError):
        build()


def test_a_grid_too_big_for_memory_is_refused_with_its_size():
    with pytest.raises(reach.ReachError, match=r"needs [\d,]{5,}\.\d GB"):
        solve(systems.integrator(6), Grid([-1] * 6, [1] * 6, 101), shapes.ball([0] * 6, 0.5), 1, aim="reach")
    with pytest.raises(reach.ReachError, match="keep fewer times"):
        solve_with(grid=Grid([-3, -3], [3, 3], 2001), horizon=1000, keep="all")


def test_a_set_at_the_edge_or_between_nodes_warns():
    with pytest.warns(reach.GridWarning, match="Extend the grid") as caught:
        solve_with(horizon=2.5)
    assert caught[0].filename == __file__
    with pytest.warns(reach.GridWarning, match="target.*Refine the grid"):
        solve_with(target=shapes.ball([0.1, 0.1], 0.05))
    with pytest.warns(reach.GridWarning, match="obstacle.*Refine the grid"):
        solve_with(obstacles=shapes.box([1.45, -2], [1.5, 2]))


def test_ctrl_c_ends_a_long_solve_and_leaves_the_solver_usable(request):
    # A job started in the background inherits an ignored Ctrl-C.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, inherited))
    shares = []

    def interrupt_soon(share):
        if not shares:
            threading.Timer(0.05, _thread.interrupt_main).start()
        shares.append(share)

    with pytest.raises(KeyboardInterrupt):
        solve_with(grid=Grid([-3, -3], [3, 3], 501), horizon=60, progress=interrupt_soon)
    assert 0 < shares[-1] < 0.2
    assert solve_with(grid=Grid([-3, -3], [3, 3], 501), accuracy="low").value([2.5, 0]) == pytest.approx(0.5, abs=0.02)


def test_the_progress_bar_finishes(capsys):
    solve_with(progress=True)
    assert "100%" in capsys.readouterr().err
