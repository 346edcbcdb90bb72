"""The rough routes round zones."""

import math

import numpy as np
import pytest
import shapely

from utm.model import CostMap
from utm.routing.guides import Guides
from utm.routing.level import Level
from utm.routing.lines import leg_lengths


@pytest.mark.parametrize("reach_m", [200, 600, 1500, 3000])
def test_the_way_round_a_wall_is_the_shortest_however_far_it_leads_from_the_straight_one(reach_m):
    wall = shapely.box(3990, 4000 - reach_m, 4010, 4000 + reach_m + 400)
    level = Level(np.array([wall]), np.zeros(1), np.array(["wall"]), (0,), shapely.box(0, 0, 8000, 8000))
    guides = Guides(CostMap(corner=(0.0, 0.0), cell=25.0, values=np.ones((321, 321))), level)
    way = guides((2000.0, 4000.0), (6000.0, 4000.0))
    assert not wall.intersects(shapely.linestrings(way))
    assert leg_lengths(way).sum() == pytest.approx(2 * math.hypot(2000, reach_m), rel=0.02)
