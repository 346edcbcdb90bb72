"""The relief near a leg, and the heights of a cruise through a tunnel, against independent solvers."""

import numpy as np
import pytest
from scipy.optimize import linprog

from utm.model import Terrain
from utm.routing.relief import relief_in
from utm.routing.tunnel import Tunnel


@pytest.mark.parametrize("seed", range(10))
def test_the_relief_of_a_box_is_that_of_dense_sampling(seed):
    random = np.random.default_rng(seed)
    terrain = Terrain.on_grid(random.uniform(0, 80, (12, 12)), (0.0, 0.0), 10)
    west, south = random.uniform(1, 60, 2)
    east, north = np.add([west, south], random.uniform(0, 45, 2))
    x, y = np.meshgrid(np.linspace(west, east, 700), np.linspace(south, north, 700))
    sampled = terrain.elevation_at(np.column_stack([x.ravel(), y.ravel()]))
    (lowest,), (highest,) = relief_in(terrain, np.array([[west, south, east, north]]))
    assert (
        sampled.min() - 0.5 < lowest <= sampled.min() + 1e-9 and sampled.max() - 1e-9 <= highest < sampled.max() + 0.5
    )


def test_unknown_ground_could_be_anything():
    elevations = np.zeros((12, 12))
    elevations[8, 8] = np.nan
    boxes = np.array([[5, 5, 60, 60], [5, 5, 75, 75], [-1, 5, 20, 20]])
    lowest, highest = relief_in(Terrain.on_grid(elevations, (0.0, 0.0), 10), boxes)
    assert lowest.tolist() == [0, -np.inf, -np.inf] and highest.tolist() == [0, np.inf, np.inf]


def random_tunnel(seed, rows=40):
    random = np.random.default_rng(seed)
    middle = np.cumsum(random.normal(0, 5, rows))
    return Tunnel(middle - random.uniform(8, 25, rows), middle + random.uniform(8, 25, rows), middle)


def gentlest_slope(floor, ceiling):
    """The least greatest change from row to row of any heights between two limits, by linear programming."""
    steps = np.diff(np.eye(len(floor)), axis=0)
    within = np.column_stack([np.vstack([steps, -steps]), -np.ones(2 * len(steps))])
    bounds = [*zip(floor, ceiling, strict=True), (0, None)]
    return linprog([0] * len(floor) + [1], within, np.zeros(len(within)), bounds=bounds).fun


@pytest.mark.parametrize("seed", range(20))
def test_heights_are_found_just_when_some_exist(seed):
    tunnel = random_tunnel(seed)
    needed = gentlest_slope(tunnel.floor, tunnel.ceiling)
    assert needed < 0.01 or tunnel.heights(0.99 * needed) is None
    for rate in 1.01 * needed + 1e-6, needed + 4:
        heights = tunnel.heights(rate)
        assert (tunnel.floor <= heights + 1e-9).all() and (heights <= tunnel.ceiling + 1e-9).all()
        assert np.abs(np.diff(heights)).max() <= rate + 1e-8


@pytest.mark.parametrize("seed", range(10))
def test_the_taut_string_has_the_gentlest_slope(seed):
    tunnel = random_tunnel(seed)
    floor, ceiling = (np.repeat(each, 4) for each in (tunnel.aim - 12, tunnel.aim + 12))
    slopes = Tunnel(floor, ceiling, floor + 12).slopes(np.arange(len(floor), dtype=float))
    floor = np.maximum.reduce([floor, np.append(floor[0], floor[:-1]), np.append(floor[1:], floor[-1])])
    ceiling = np.minimum.reduce([ceiling, np.append(ceiling[0], ceiling[:-1]), np.append(ceiling[1:], ceiling[-1])])
    floor[[0, -1]] = ceiling[[0, -1]] = tunnel.aim[[0, -1]]
    assert slopes.max() == pytest.approx(gentlest_slope(floor, ceiling))
