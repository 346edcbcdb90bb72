"""The worked values of SORA 2.5, of ballistic descent and of acoustics."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from utm.model import Vehicle, sora
from utm.model.falling import fall, lethality
from utm.model.power import power_w


def aircraft(size, mass, speed, **keys):
    return Vehicle(size_m=size, mass_kg=mass, max_speed_m_s=speed, **{"cruise_speed_m_s": 10} | keys)


@pytest.mark.parametrize(
    ("size", "mass", "speed", "area"),
    [(0.9, 4.2, 17, 5.62), (1, 3, 25, 6.12), (1.5, 10, 20, 10.07), (3, 50, 35, 60.99), (8, 400, 75, 1012.3)],
)
def test_critical_areas(size, mass, speed, area):
    assert sora.critical_area_m2(aircraft(size, mass, speed)) == pytest.approx(area, rel=1e-3)


def test_the_table_of_intrinsic_classes():
    densities = [0, 4.9, 5, 49, 499, 4000, 5000, 49_999, 50_000]
    assert sora.intrinsic_class(aircraft(1, 3, 25), densities).tolist() == [2, 2, 3, 3, 4, 5, 6, 6, 7]
    assert sora.intrinsic_class(aircraft(0.5, 3, 26), densities).tolist() == [3, 3, 4, 4, 5, 6, 7, 7, 8]
    assert sora.intrinsic_class(aircraft(3.1, 3, 20), densities).tolist() == [4, 4, 5, 5, 6, 7, 8, 8, math.inf]
    assert sora.intrinsic_class(aircraft(20, 3, 120), [1, 40_000]).tolist() == [5, 9]
    assert sora.intrinsic_class(aircraft(40, 3, 20), [1, 40_000]).tolist() == [6, 10]
    assert sora.intrinsic_class(aircraft(41, 3, 20), 1) == math.inf
    assert sora.intrinsic_class(aircraft(0.3, 0.25, 25), 1e6) == 1
    assert [sora.densest_allowed(aircraft(1, 3, 25), each) for each in (1, 2, 5, 7)] == [0, 5, 5000, math.inf]


def test_the_published_contingency_volume_and_buffer():
    assert sora.buffers(aircraft(1.5, 10, 20), 100) == pytest.approx((22.1, 113.1, 113.85), abs=0.01)


def test_a_ballistic_descent_against_its_worked_value_and_an_integration():
    vehicle = aircraft(1, 3, 25, fall_drag_m2=0.08)
    (throw,), (seconds,), (forward,), (down,) = fall(vehicle, 100, 15)
    assert (throw, seconds) == pytest.approx((43.7, 5.93), abs=0.06)
    assert (math.hypot(forward, down), math.degrees(math.atan2(down, forward))) == pytest.approx((24.0, 84.7), abs=0.06)

    for height, speed in np.random.default_rng(0).uniform([1, 0], [900, 60], (5, 2)):

        def lands(t, state, height=height):
            return state[1] - height

        def rates(t, state):
            velocity = state[2:]
            return [*velocity, *([0, 9.81] - 1.225 * 0.08 / 2 / 3 * np.hypot(*velocity) * velocity)]

        solved = solve_ivp(rates, (0, 200), [0, 0, speed, 0], events=lands, rtol=1e-8)
        (throw,), (seconds,), *_ = fall(vehicle, height, speed)
        assert (throw, seconds) == pytest.approx((solved.y_events[0][0, 0], solved.t_events[0][0]), rel=5e-3, abs=0.05)


def test_lethality_by_energy():
    assert lethality([100, 1000, 10_000], 0.3) == pytest.approx([0.0141, 0.0889, 0.3994], abs=1e-4)
    assert lethality(1e6, 0.5) == pytest.approx(0.5)


def test_the_worked_trip_takes_the_published_energy():
    def leg_wh(payload):
        vehicle = Vehicle(preset="matrice100", payload_kg=payload)
        return float(power_w(vehicle, [0, 12, 0], [2.5, 0, -2]) @ [100 / 2.5, 2000 / 12, 100 / 2]) / 3600

    assert [leg_wh(0.5), leg_wh(0)] == pytest.approx([40.84, 34.06], rel=0.03)
