"""A small town with heavy traffic from three depots."""

import numpy as np
import shapely
from cities import city, trip

TOWN = city([(shapely.box(-60, -60, 60, 60), 75), (shapely.Point(300, 200).buffer(50), 200)])
POLICY = {"altitudes_m": [60, 90], "max_delay_s": 60}


def crowd(count=60):
    random = np.random.default_rng(3)
    depots, angles = [(-600, 0), (500, -400), (0, 650)], random.uniform(0, 2 * np.pi, count)
    return [
        trip(f"f{k}", depots[k % 3], (900 * np.cos(angle), 900 * np.sin(angle)), 3 * k, priority=k % 2)
        for k, angle in enumerate(angles)
    ]
