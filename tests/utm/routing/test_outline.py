"""The quick tests of routes against a region agree with GEOS."""

import numpy as np
import pytest
import shapely

from utm.routing.outline import Outline, legs_meeting, points_inside

CORNER = np.array([600_000, 5_300_000])


@pytest.mark.parametrize("seed", range(4))
def test_points_and_legs_agree_with_shapely(seed):
    random = np.random.default_rng(seed)
    centres = random.integers(0, 2000, (150, 2)) + CORNER
    discs = shapely.buffer(shapely.points(centres[:100]), random.uniform(2, 150, 100))
    boxes = shapely.box(*centres[100:].T, *(centres[100:] + random.integers(1, 200, (50, 2))).T)
    region = shapely.union_all([*discs, *boxes]) - shapely.union_all(shapely.buffer(shapely.points(centres[:20]), 15))
    outline = Outline.of(region)

    points = random.uniform(-500, 2500, (20_000, 2)) + CORNER
    points[1::2] = (
        points[::2] + random.normal(0, 20, (10_000, 2)) * random.integers(0, 2, (10_000, 2)) + 1e-3 * (seed > 1)
    )
    assert (points_inside(outline, points) == shapely.intersects_xy(region, *points.T)).all()
    legs = np.stack([points[:-1], points[1:]], axis=1)
    shapes = np.where((legs[:, 0] == legs[:, 1]).all(axis=1), shapely.points(legs[:, 0]), shapely.linestrings(legs))
    shapely.prepare(region)
    expected = shapely.intersects(region, shapes)
    assert (legs_meeting(outline, points) == expected).all() and 0.2 < expected.mean() < 0.8


def test_an_empty_region_meets_nothing():
    outline = Outline.of(shapely.union_all([]))
    assert not legs_meeting(outline, np.array([[0.0, 0], [1, 1]])).any()
