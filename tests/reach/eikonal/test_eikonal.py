from itertools import pairwise

import numpy as np
import pytest
import skfmm
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

import reach

PLANE = reach.Grid([0, 0], [10, 10], 101)


def length(path):
    return np.linalg.norm(np.diff(path, axis=0), axis=1).sum()


@pytest.mark.parametrize("shape", [(101,), (101, 61), (41, 31, 37)])
def test_uniform_cost_gives_the_distance(shape):
    grid, source = reach.Grid([0] * len(shape), [10] * len(shape), shape), np.array([2.03, 3.3, 7])[: len(shape)]
    field = reach.eikonal(grid, 2.0, source)
    np.testing.assert_allclose(field.values, 2 * np.linalg.norm(grid.states - source, axis=-1), rtol=0.03, atol=1e-9)
    assert length(field.path(grid.upper)) == pytest.approx(np.linalg.norm(grid.upper - source), rel=0.01)


def test_a_varying_cost_matches_scikit_fmm():
    x, y = PLANE.coordinates
    cost = 1.5 + np.sin(x) * np.cos(y / 2)
    start = np.hypot(x - 3, y - 6) - 0.15
    theirs = skfmm.travel_time(start, 1 / cost, dx=0.1) + 0.15 * cost[30, 60]
    np.testing.assert_allclose(reach.eikonal(PLANE, cost, [3, 6]).values[start > 2], theirs[start > 2], rtol=0.02)


def test_a_path_refracts_by_snells_law():
    path = reach.eikonal(PLANE, np.where(PLANE.states[..., 1] < 5, 1.0, 2.0), [1, 1]).path([9, 9])
    crossings = np.linspace(1, 9, 801)
    best = crossings[np.argmin(np.hypot(crossings - 1, 4) + 2 * np.hypot(9 - crossings, 4))]
    assert np.interp(5, path[:, 1], path[:, 0]) == pytest.approx(best, abs=0.15)


@given(st.integers(0, 10_000))
def test_paths_keep_out_of_random_walls_and_exist_when_they_can(seed):
    grid = reach.Grid([0, 0], [30, 30], 31)
    blocked = np.random.default_rng(seed).random(grid.shape) < 0.33
    blocked[2:4, 2:4] = blocked[27:29, 27:29] = False
    field = reach.eikonal(grid, np.where(blocked, np.inf, 1), [2, 2], until=[27, 27])
    regions, _ = ndimage.label(~blocked)
    if regions[2, 2] != regions[27, 27]:
        with pytest.raises(reach.ReachError, match="No path"):
            field.path([27, 27])
        return
    path = field.path([27, 27])
    points = np.concatenate([np.linspace(a, b, 23) for a, b in pairwise(path)])
    assert np.abs(points[:, None] - np.argwhere(blocked)).max(axis=2).min() >= 0.5 - 1e-9


def test_the_nearest_of_several_sources_serves():
    field = reach.eikonal(PLANE, 1, [[1, 1], [9, 9]])
    assert field.path([7, 8])[0].tolist() == [9, 9] and field.value([7, 8]) == pytest.approx(np.sqrt(5), rel=0.01)


@pytest.mark.parametrize("cost", [0, np.nan, np.inf, np.ones((3, 3))])
def test_bad_costs_are_refused(cost):
    with pytest.raises(reach.ReachError):
        reach.eikonal(PLANE, cost, [1, 1])


def test_a_masked_wall_blocks_the_way():
    grid = reach.Grid([0, 0], [10, 10], 101)
    x, y = np.moveaxis(grid.states, -1, 0)
    cost = np.ma.array(np.ones(grid.shape), mask=(abs(x - 5) < 0.5) & (y < 9))
    assert reach.eikonal(grid, cost, [1, 1]).value([9, 1]) == pytest.approx(18.45, abs=0.01)


@pytest.mark.parametrize("given", ["shape", "squared", "set"])
def test_a_source_that_is_a_set_is_placed_within_its_cells(given):
    disc = reach.shapes.ball([0.13, -0.21], 1.37)

    def solved(nodes):
        grid = reach.Grid([-4, -4], [4, 4], (nodes, nodes + 6))
        squared = np.square(grid.states - [0.13, -0.21]).sum(axis=-1) - 1.37**2
        field = reach.eikonal(
            grid, 2.0, {"shape": disc, "squared": squared, "set": reach.GridSet(grid, squared)}[given]
        )
        return field, np.abs(field.values - 2 * disc.on(grid).clip(0)).mean()

    (_, coarse), (field, fine) = solved(41), solved(81)
    assert fine < coarse / 3 and fine < 0.005  # a twentieth of what a cell costs
    path = field.path([3.5, 2.0])
    assert disc(path[0]) == pytest.approx(0, abs=0.01)
    assert np.linalg.norm(np.diff(path, axis=0), axis=1).sum() == pytest.approx(disc([3.5, 2.0]), rel=0.02)
    assert field.path([0.2, 0.2]).tolist() == [[0.2, 0.2]] * 2
    with pytest.raises(reach.ReachError, match="No open node"):
        reach.eikonal(field.grid, 1.0, reach.shapes.ball([20, 0], 1))
