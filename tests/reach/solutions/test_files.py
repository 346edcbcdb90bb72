"""Saving, loading and drawing."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image
from scipy.io import loadmat, savemat

import reach
from reach import plots

CAR = reach.systems.dubins()


@pytest.fixture(scope="module")
def solution():
    grid = reach.Grid([-4, -4, -np.pi], [4, 4, np.pi], (31, 33, 16), periodic=[2])
    goal = reach.shapes.ball([0, 0], 1, dims=[0, 1])
    return reach.solve(CAR, grid, goal, 2, aim="reach", keep=np.linspace(0, -2, 21), time_to_reach=True)


def test_a_saved_solution_comes_back_whole(solution, tmp_path):
    solution.save(tmp_path / "car")
    loaded = reach.load(tmp_path / "car", system=CAR)
    for name in "grid", "aim", "kind", "direction", "accuracy", "reason", "steps", "horizon", "traits":
        assert getattr(loaded, name) == getattr(solution, name)
    for name in "history", "times", "time_to_reach":
        np.testing.assert_array_equal(getattr(loaded, name), getattr(solution, name))
    np.testing.assert_array_equal(loaded.trajectory([-2, 1, 0]).states, solution.trajectory([-2, 1, 0]).states)
    with pytest.raises(reach.ReachError, match="system=system"):
        reach.load(tmp_path / "car").control([0, 0, 0])


def test_files_that_cannot_be_trusted_are_refused(solution, tmp_path):
    path = tmp_path / "car.npz"
    with pytest.raises(reach.ReachError, match="Check the path"):
        reach.load(path)
    solution.save(path)
    with pytest.raises(reach.ReachError, match="3 axes"):
        reach.load(path, reach.systems.pendulum())
    with pytest.raises(reach.ReachError, match="running_cost"):
        reach.load(path, CAR, running_cost=lambda x, u, d, t: 1)
    for damaged in path.read_bytes()[:5000], b"", b"text":
        path.write_bytes(damaged)
        with pytest.raises(reach.ReachError, match="damaged"):
            reach.load(path)
    np.savez(path, header=json.dumps({"format_version": 2}))
    with pytest.raises(reach.ReachError, match="Upgrade"):
        reach.load(path)


def test_a_failed_save_leaves_the_old_file(solution, tmp_path, monkeypatch):
    def disk_full(file, **arrays):
        file.write(b"half")
        raise OSError("disk full")

    path = tmp_path / "car.npz"
    path.write_bytes(b"old")
    monkeypatch.setattr(np, "savez", disk_full)
    with pytest.raises(OSError, match="disk full"):
        solution.save(path)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == b"old"


def test_mat_files_follow_toolboxls(solution, tmp_path):
    reach.save_mat(solution, tmp_path / "car.mat")
    raw = loadmat(tmp_path / "car.mat", simplify_cells=True)
    assert raw["data"].shape == (31, 33, 16, 21) and raw["pdDims"] == 3 and raw["tau"][-1] == 2
    assert raw["g"]["max"][2] == pytest.approx(np.pi - 2 * np.pi / 16)
    loaded, states = reach.load_mat(tmp_path / "car.mat", system=CAR), [[-2, 1, 3.1], [1, 2, -1]]
    np.testing.assert_allclose(loaded.value(states, -0.75), solution.value(states, -0.75), atol=1e-6)
    np.testing.assert_array_equal(loaded.control(states), solution.control(states))
    savemat(tmp_path / "other.mat", {"values": [1]})
    with pytest.raises(reach.ReachError, match="`data`"):
        reach.load_mat(tmp_path / "other.mat")


def test_a_file_from_toolboxls_opens(shared):
    path = shared / "reference/air3d_toolboxls.mat"
    loaded = reach.load_mat(path, periodic=[2], system=reach.systems.air3d(), aim="avoid")
    assert loaded.grid.upper == pytest.approx((20, 10, 2 * np.pi)) and loaded.horizon == pytest.approx(2.7996, abs=1e-4)
    assert np.mean(loaded.values <= 0) == pytest.approx(0.2594, abs=1e-4)
    assert loaded.control([[12, 1, np.pi], [12, -1, np.pi]]).tolist() == [[-1], [1]]  # turn away from the pursuer
    with pytest.raises(reach.ReachError, match="aim="):
        reach.load_mat(path, system=reach.systems.air3d())


def test_plots_draw_the_boundary_where_it_is(solution):
    flat = plots.plot(solution.at(0).slice({2: 0}), Figure().add_subplot())
    np.testing.assert_allclose(np.hypot(*flat.collections[1].get_paths()[0].vertices.T), 1, atol=0.02)
    solid = plots.plot(solution, Figure().add_subplot(projection="3d"))
    assert solid.xy_dataLim.intervalx == pytest.approx([-3, 3], abs=0.05)
    line = plots.plot(solution.slice({1: 0, 2: 0}), Figure().add_subplot()).lines[0]
    assert np.interp(-3, *line.get_data()) == pytest.approx(0, abs=0.02)


def test_an_animation_shows_the_set_growing(solution, tmp_path):
    plots.animate(solution, tmp_path / "car.gif", lambda region: region.project([0, 1]), frames=3)
    painted = []
    with Image.open(tmp_path / "car.gif") as movie:
        for frame in range(3):
            movie.seek(frame)
            painted.append((np.ptp(np.array(movie.convert("RGB")), axis=2) > 30).sum())
    assert np.divide(painted, painted[0]) == pytest.approx([1, 4, 9], rel=0.15)
