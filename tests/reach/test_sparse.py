"""The sparse mode finds the dense mode's set, on both back ends."""

import numpy as np
import pytest
from scipy import ndimage

import reach
from reach import shapes
from reach.kernel import cpu
from reach.stepping.sparse import SparseStepper

PLANE = reach.Grid([-6, -6], [6, 6], (121, 97))
CARS = reach.Grid([-6, -6, -np.pi], [6, 6, np.pi], (61, 57, 24), periodic=[2])
DISC = shapes.ball([-1, 0.5], 1.2, dims=[0, 1])
WALKER = reach.systems.integrator(2)


def strays(sparse, dense):
    """How many nodes, at any stored time, are on the wrong side and over a cell from the dense boundary."""
    inside = dense.history <= 0
    edges = ["nearest", *("wrap" if axis in dense.grid.periodic else "nearest" for axis in range(dense.grid.ndim))]
    window = [1, *[3] * dense.grid.ndim]
    far = ndimage.maximum_filter(inside, window, mode=edges) == ndimage.minimum_filter(inside, window, mode=edges)
    return int((far & (inside != (sparse.history <= 0))).sum())


@pytest.fixture
def active_shares(monkeypatch):
    shares, work_on = [], SparseStepper._work_on

    def noting(stepper, is_active):
        shares.append(is_active.mean())
        work_on(stepper, is_active)

    monkeypatch.setattr(SparseStepper, "_work_on", noting)
    return shares


@pytest.mark.parametrize("ndim", [1, 2, 3, 4])
def test_a_ball_grows_at_its_speed_and_most_rows_rest(ndim, active_shares):
    grid = reach.Grid([-8] * ndim, [8] * ndim, [401, 161, 65, 33][ndim - 1])
    solution = reach.solve(
        reach.systems.integrator(ndim), grid, shapes.ball([0] * ndim, 1.5), 1.5, aim="reach", sparse=True
    )
    exact = np.linalg.norm(grid.states, axis=-1) - 3
    near = np.abs(exact) < grid.spacing[0]
    assert np.abs(solution.values - exact)[near].max() < 0.2 * grid.spacing[0]
    assert ((solution.values <= 0) == (exact <= 0))[~near].all()
    assert ndim == 1 or np.mean(active_shares[2:]) < 0.55


def starts_late(x, u, d, t):
    return [reach.maximum(t - 1, 0) * (2 + u[0]), reach.maximum(t - 1, 0) * u[1]]


CASES = {
    "a tube": (reach.systems.dubins(wind=0.2), CARS, {}),
    "a set, first order": (reach.systems.dubins(), CARS, {"kind": "set", "accuracy": "low"}),
    "kept times": (WALKER, PLANE, {"keep": [-1e-9, -0.7, -0.7 - 1e-9, -1.5], "accuracy": "medium"}),
    "a wall": (WALKER, PLANE, {"obstacles": shapes.box([0.6, -1], [1.4, 2]), "accuracy": "high"}),
    "tiny steps": (WALKER, PLANE, {"max_step": 0.004, "time_to_reach": True}),
    "a set that vanishes": (WALKER, PLANE, {"kind": "set", "aim": "avoid"}),
    "dynamics that start late": (
        reach.System(starts_late, 2, reach.Ball([0, 0], 1)),
        PLANE,
        {"direction": "forward", "kind": "set"},
    ),
    "a target that appears far away": (
        WALKER,
        PLANE,
        {"target": lambda t: np.minimum(DISC.on(PLANE), shapes.ball([4, -4], 0.7).on(PLANE) + max(5 * (1 + t), 0))},
    ),
    "an obstacle that appears deep inside": (
        WALKER,
        PLANE,
        {
            "target": shapes.ball([0, 0], 4),
            "obstacles": lambda t: shapes.ball([0, 0], 1).on(PLANE) + max(5 * (1.5 - t), 0),
            "direction": "forward",
            "kind": "set",
            "horizon": 1.6,
        },
    ),
    "double precision": (reach.systems.double_integrator(disturbance=0.2), PLANE, {"dtype": "float64"}),
}


def solve_case(name, **more):
    system, grid, options = CASES[name]
    return reach.solve(system, grid, **{"target": DISC, "horizon": 2.0, "aim": "reach", "warn": False} | options | more)


@pytest.mark.parametrize("name", CASES)
def test_no_node_further_than_a_cell_from_the_boundary_changes_side(name):
    dense, sparse = solve_case(name), solve_case(name, sparse=True)
    assert strays(sparse, dense) == 0 and np.array_equal(sparse.times, dense.times)
    assert np.abs(sparse.values).max() < 1.1 * sparse.problem.cut_off < np.abs(dense.values).max()


@pytest.mark.parametrize("name", ["a set, first order", "kept times", "a wall", "an obstacle that appears deep inside"])
def test_cuda_gives_the_same_values(stand_in_gpu, name):
    on_gpu, on_cpu = (solve_case(name, sparse=True, backend=backend) for backend in ("cuda", "cpu"))
    np.testing.assert_allclose(on_gpu.history, on_cpu.history, rtol=0, atol=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_the_values_do_not_depend_on_the_threads_or_the_units(seed, monkeypatch):
    random = np.random.default_rng(seed)
    grid = reach.Grid([-5, -5, -np.pi, 0.5], [5, 5, np.pi, 2], random.integers(9, 30, 4).tolist(), periodic=[2])
    target = shapes.ball(random.uniform(-4, 4, 2), 1.5, dims=[0, 1]).on(grid)
    plane = reach.systems.plane4d()
    one = reach.solve(plane, grid, target, 1.0, aim="reach", sparse=4, warn=False)
    monkeypatch.setattr(cpu, "threads_for", lambda nodes: 3)
    several = reach.solve(plane, grid, 1024 * target, 1.0, aim="reach", sparse=4, warn=False)
    np.testing.assert_allclose(several.values / 1024, one.values, rtol=0, atol=1e-5)


def test_it_steers_near_its_boundary_only_and_a_stored_one_remembers_that(tmp_path):
    solution = reach.solve(WALKER, PLANE, DISC, 2.0, aim="reach", sparse=True)
    solution.save(tmp_path / "sparse.npz")
    for each in solution, reach.load(tmp_path / "sparse.npz", system=WALKER):
        np.testing.assert_allclose(each.control([2.2, 0.5]), [-1, 0], atol=0.02)
        with pytest.raises(reach.ReachError, match="flat away from its boundary"):
            each.control([5, 5])
    assert solution.trajectory([1, 0.5]).reached


@pytest.mark.parametrize(
    "options", [{"discount": 0.1}, {"running_cost": lambda x, u, d, t: 1}, {"sparse": 2}, {"sparse": -5}]
)
def test_what_it_cannot_do_is_refused(options):
    with pytest.raises(reach.ReachError, match="sparse"):
        reach.solve(WALKER, PLANE, DISC, 1.0, aim="reach", **{"sparse": True} | options)
