import numpy as np
import shapely
from crowds import TOWN
from hypothesis import given, settings
from hypothesis import strategies as st

from utm.routing import Obstacles


@given(st.integers(0, 10_000))
@settings(max_examples=25)
def test_the_quick_tests_of_a_level_agree_with_plain_distances(seed):
    random, level = np.random.default_rng(seed), Obstacles(TOWN, 10, 5).at(60)
    steps = random.normal(0, 8, 2) + random.normal(0, 4, (random.integers(2, 90), 2))
    steps[: random.integers(0, 40)] = 0  # it hovers first
    points = random.uniform(-100, 300, 2) + steps.cumsum(axis=0)
    assert level.clears(points) == (shapely.distance(level.shapes, shapely.linestrings(points)) > 15).all()
    x, y = random.uniform(-150, 400, (2, 30, 30))
    assert (level.blocks(x, y) == shapely.intersects_xy(level.blocked, x, y)).all()
