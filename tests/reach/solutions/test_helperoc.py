"""The files that helperOC's users have, and each row of the manual's table for them, by a computation."""

import sys

import hdf5storage
import numpy as np
import pytest
from scipy.io import savemat

import reach
from reach import Box, Grid, System, shapes

LINE = Grid([-6], [6], 241)
(X,) = LINE.axes
DATA0 = np.abs(X) - 1
TAU = np.linspace(0, 2, 201)
DT = TAU[1]
CELL = LINE.spacing[0]


def test_a_grid_inside_scheme_data_is_found(shared):
    loaded = reach.load_mat(shared / "reference/dubins_scheme_data.mat")
    assert loaded.grid.ndim == 3 and loaded.grid.periodic == (2,) and loaded.horizon == 15
    assert loaded.grid.axes[2][[0, -1]] == pytest.approx([-np.pi, 3.04025096]) and loaded.values.shape == (51, 51, 31)
    assert 0 < np.mean(loaded.values <= 0) < 1


def cells(*entries):
    array = np.empty(len(entries), object)
    array[:] = entries
    return array


@pytest.mark.parametrize("version", ["5", "7.3"])
@pytest.mark.parametrize("layout", ["last", "first", "cells"])
def test_versions_and_layouts_give_the_same_solution(tmp_path, version, layout):
    history = np.random.default_rng(0).normal(size=(3, 5, 4)).astype(np.float32)
    data = {"last": np.moveaxis(history, 0, -1), "first": history, "cells": cells(*history)}[layout]
    grid = {"dim": 2.0, "min": np.array([[0.0], [0.0]]), "max": np.array([[4.0], [3.0]]), "N": np.array([[5.0], [4.0]])}
    grid["bdry"] = cells("addGhostExtrapolate", "addGhostPeriodic")
    contents = {"BRT": data, "data0": history[0], "tau": np.arange(9.0), "tau2": np.array([0, 1.0, 2.0])}
    contents["schemeData"] = {"grid": grid, "tMode": "forward"}
    path = tmp_path / "saved.mat"
    if version == "5":
        savemat(path, contents)
    else:
        hdf5storage.savemat(str(path), contents, store_python_metadata=False)
    loaded = reach.load_mat(path)
    assert loaded.grid == Grid([0, 0], [4, 4], (5, 4), periodic=[1]) and loaded.times.tolist() == [0, 1, 2]
    np.testing.assert_array_equal(loaded.history, history)


def test_without_h5py_only_version_7_3_is_refused(tmp_path, monkeypatch):
    grid = Grid([-2, -2], [2, 2], 21)
    solution = reach.solve(reach.systems.double_integrator(), grid, shapes.ball([0, 0], 1), 0.1, aim="reach")
    reach.save_mat(solution, tmp_path / "old.mat")
    hdf5storage.savemat(str(tmp_path / "new.mat"), {"data": np.zeros(3)}, store_python_metadata=False)
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert reach.load_mat(tmp_path / "old.mat").contains([0, 0])
    with pytest.raises(reach.ReachError, match="pip install h5py"):
        reach.load_mat(tmp_path / "new.mat")


def test_a_file_that_leaves_a_doubt_is_refused(tmp_path):
    g = {"min": [0.0, 0.0], "max": [1.0, 1.0], "N": [3.0, 4.0]}
    savemat(tmp_path / "two.mat", {"g": g, "a": np.ones((3, 4)), "b": np.zeros((3, 4))})
    with pytest.raises(reach.ReachError, match=r"\['a', 'b'\].*values="):
        reach.load_mat(tmp_path / "two.mat")
    assert reach.load_mat(tmp_path / "two.mat", values="a").values.all()
    savemat(tmp_path / "untimed.mat", {"g": g, "data": np.ones((3, 4, 5)), "tau": [0, 1]})
    with pytest.raises(reach.ReachError, match="5 slices.*`tau`"):
        reach.load_mat(tmp_path / "untimed.mat")


def helperoc(after, u_mode=np.min, forward=False, drift=0.5):
    """`HJIPDE_solve` for `x' = drift + u` with `|u| <= 1`, by dynamic programming. `after` ends each step of `tau`."""
    history = [DATA0]
    for k in range(1, len(TAU)):
        moves = (-DT if forward else DT) * (drift + np.linspace(-1, 1, 9))
        data = u_mode([np.interp(X + move, X, history[-1]) for move in moves], axis=0)
        history.append(after(data, history[-1], k))
    return np.array(history)


def ours(target=DATA0, drift=0.5, **options):
    system = System(lambda x, u, d, t: [drift + u[0]], 1, Box(-1, 1))
    return reach.solve(system, LINE, target, TAU[-1], **{"aim": "reach", "warn": False} | options)


GAMMA = 0.99
RATE = -np.log(GAMMA) / DT
WALL = np.abs(X + 2.5) - 0.5
MOVING = np.array([np.abs(X - 2 * each) - 1 for each in TAU])
ROWS = {
    "none": (lambda: helperoc(lambda data, last, k: data), lambda: ours(kind="set").values),
    "uMode max": (lambda: helperoc(lambda data, last, k: data, np.max), lambda: ours(kind="set", aim="avoid").values),
    "minVOverTime": (
        lambda: helperoc(lambda data, last, k: np.minimum(data, last), drift=1.5),
        lambda: ours(drift=1.5).values,
    ),
    "minVWithL": (
        lambda: helperoc(lambda data, last, k: np.minimum(data, DATA0), drift=1.5),
        lambda: ours(drift=1.5).values,
    ),
    "maxVWithL": (
        lambda: helperoc(lambda data, last, k: np.maximum(data, DATA0), drift=1.5),
        lambda: -ours(-DATA0, drift=1.5, aim="avoid").values,
    ),
    "forward": (
        lambda: helperoc(lambda data, last, k: data, forward=True),
        lambda: ours(kind="set", direction="forward").values,
    ),
    "obstacles": (
        lambda: helperoc(lambda data, last, k: np.maximum(np.minimum(data, DATA0), -WALL)),
        lambda: ours(obstacles=WALL).values,
    ),
    "moving target": (
        lambda: helperoc(lambda data, last, k: np.minimum(data, MOVING[k])),
        lambda: ours(reach.Sampled(-TAU, MOVING)).values,
    ),
    "discountFactor": (
        lambda: helperoc(lambda data, last, k: GAMMA * np.minimum(data, DATA0) + (1 - GAMMA) * DATA0),
        lambda: ours(discount=RATE, running_cost=lambda x, u, d, t: RATE * (abs(x[0]) - 1)).values,
    ),
}


@pytest.mark.parametrize("row", ROWS)
def test_an_option_of_the_solver_maps_as_the_table_says(row):
    theirs, here = (compute() for compute in ROWS[row])
    errors = np.abs(theirs[-1] - here)[np.abs(X) < 0.9 if row == "maxVWithL" else (X > -3.5) & (X < 2.5)]
    assert errors.mean() < CELL and errors.max() < 6 * CELL  # both schemes round off the kinks


def test_a_discount_alone_is_not_a_discount_factor():
    theirs, _ = ROWS["discountFactor"]
    assert np.abs(theirs()[-1] - ours(discount=RATE).values)[np.abs(X) < 3].max() > 0.5


def test_stops_times_and_lookups_map_as_the_table_says():
    theirs = helperoc(lambda data, last, k: np.minimum(data, last))
    first_inside = TAU[(theirs <= 0).argmax(axis=0)]
    solution = ours(keep=-TAU, time_to_reach=True)
    assert solution.times == pytest.approx(-TAU) and len(ours().times) == 1
    assert solution.time_to_reach[[60, 80, 150]] == pytest.approx(first_inside[[60, 80, 150]], abs=0.03)
    assert ours(until=reach.Contains([-3])).horizon == pytest.approx(first_inside[60], abs=0.04)
    assert ours(until=reach.Meets(shapes.box([-5], [-3]))).horizon == pytest.approx(first_inside[60], abs=0.04)
    assert solution.value([3.01]) == pytest.approx(np.interp(3.01, X, theirs[-1]), abs=0.01)
    assert solution.gradient([3.0]) == pytest.approx([np.gradient(theirs[-1], CELL)[180]], abs=0.01)
    assert solution.trajectory([-2.5]).times[-1] + TAU[-1] == pytest.approx(first_inside[70], abs=0.03)
    # The values fall by 1.5 in a unit of time, which is 0.015 in a step of tau.
    assert [ours(until=reach.Converged(threshold / DT, DT)).reason for threshold in (0.016, 0.01)] == [
        "converged",
        "horizon",
    ]


def test_grids_and_shapes_map_as_the_table_says():
    grid = Grid([-2, -2, -np.pi], [2, 2, np.pi], (9, 11, 8), periodic=[2])
    x, y, angle = np.moveaxis(grid.states, -1, 0)
    assert angle.max() == pytest.approx(np.pi - 2 * np.pi / 8)
    cylinder, plane = shapes.ball([0.3, 0], 1, dims=[0, 1]), shapes.half_space([0.6, 0.8, 0], 0.3)
    a, b = np.hypot(x - 0.3, y) - 1, 0.6 * (x - 0.5) + 0.8 * y
    pairs = [(cylinder, a), (plane, b), (~cylinder, -a), (cylinder | plane, np.minimum(a, b))]
    for shape, expected in [*pairs, (cylinder & plane, np.maximum(a, b)), (cylinder - plane, np.maximum(a, -b))]:
        np.testing.assert_allclose(shape.on(grid), expected, atol=1e-6)
    # A box has the same set as shapeRectangleByCorners, but off its corners it has the true distance.
    rectangle = np.maximum(np.abs(x) - 1.1, np.abs(y) - 0.5)
    np.testing.assert_array_equal(shapes.box([-1.1, -0.5], [1.1, 0.5], dims=[0, 1]).on(grid) <= 0, rectangle <= 0)
    np.testing.assert_allclose(reach.GridSet(grid, b).project([0]).values, b.min(axis=(1, 2)))
    np.testing.assert_allclose(reach.GridSet(grid, b).slice({0: 0.5}).values, b[5], atol=1e-12)
