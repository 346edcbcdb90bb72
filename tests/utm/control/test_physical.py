"""The physical vehicle's law and bounds: against closed forms, the exact sums, and the simulator's own step."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from utm.control import design_tracker
from utm.control.physical import games
from utm.control.physical.autopilot import DT, Channel, Lag, Vector, command, lagged, memory_size
from utm.control.physical.design import autopilot_of
from utm.control.physical.worst_case import Swing, _after_pulse, responses, worst
from utm.errors import InputError
from utm.model import Vehicle
from utm.simulation import physical
from utm.simulation.steps import Adversary, Air, Height, Lead, airframe_of


def delivery(**keys):
    return Vehicle(preset="delivery", **keys)


def test_the_exact_sum_gives_the_known_worst_case_of_a_plain_law():
    kept = math.exp(-DT / 0.3)
    plain = Channel(1.0, 1.8, 0.0, Lag(kept, (1 - kept) * 0.3 / DT), 0.0, math.inf)
    loop = responses(plain, 0, 0.0)
    assert Swing(*worst(loop.push)).error == pytest.approx(1.0, abs=0.01)
    assert Swing(*worst(loop.bias)).error == pytest.approx(1.0, abs=0.01)


@pytest.mark.parametrize("latency", [0, 0.2, 1.0])
def test_the_games_bound_is_a_little_above_the_exact_sum_and_the_law_needs_the_games_authority(latency):
    law = autopilot_of(delivery(tilt_lag_s=1, latency_s=latency))
    exact = Swing(*worst(responses(law.horizontal, law.delay, 0.0).push))
    assert exact.error <= games.bound_per_push(latency) <= 1.15 * exact.error
    assert exact.command == pytest.approx(1.4, abs=0.05 + 0.3 * latency)


@pytest.mark.parametrize("latency", [0, 0.25])
@pytest.mark.parametrize("output", range(3))
def test_the_autopilot_itself_reaches_the_exact_sum_under_the_worst_push(latency, output):
    law = autopilot_of(delivery(drag_per_s=0, drag_per_m=0, latency_s=latency))
    pulse = _after_pulse(law.horizontal, law.delay, 0.0, push=1.0)[:, output]
    memory, still = np.zeros(memory_size(law)), Vector(0.0, 0.0, 0.0)
    error = slip = thrust = 0.0
    for push in np.sign(pulse[::-1]):
        commanded = command(law, memory, Vector(error, 0.0, 0.0), Vector(slip, 0.0, 0.0), still, still).x
        reached = error, slip, commanded
        gain = (lagged(thrust, commanded, law.horizontal.lag.on_average) + push) * DT
        thrust = lagged(thrust, commanded, law.horizontal.lag.at_end)
        error, slip = error + (slip + gain / 2) * DT, slip + gain
    assert reached[output] == pytest.approx(np.abs(pulse).sum(), rel=1e-6)


def _flown_at_the_limits(tracker, random, seconds=60):
    """The largest errors when the reference, the gusts and the fixes all jump between their extremes."""

    def direction():
        angle = random.choice([0, np.pi, random.uniform(0, 2 * np.pi)])
        return np.array([np.cos(angle), np.sin(angle)])

    state = np.zeros(physical.state_size(tracker.law))
    place, velocity, z, climb = np.zeros(2), np.zeros(2), 0.0, 0.0
    beside = vertical = 0.0
    for second in range(seconds):
        if second % random.integers(1, 6) == 0:
            gust, fix, up = tracker.wind_m_s * direction(), direction(), random.choice([-1.0, 1.0])
            heading = np.array([1.0, 0]) if second < seconds / 2 else direction()
            plays = bool(random.integers(2))
        following = velocity + tracker.max_accel_m_s2 * heading
        accel = following * min(1, tracker.max_speed_m_s / max(np.hypot(*following), 1e-9)) - velocity
        climb = float(
            np.clip(climb - up * tracker.max_climb_change_m_s, *tracker.vehicle.climb_rate_m_s * np.array([-1, 1]))
        )
        air = Air(0.0, 0.0, *gust, up * tracker.wind_m_s / 4, *fix, -up, Adversary(plays, tracker.wind_m_s), 1.0)
        for _ in range(20):
            lead = Lead(*place, *velocity, *accel)
            physical.step(tracker.law, airframe_of(tracker), state, lead, Height(z, climb, -math.inf), air)
            place, velocity, z = place + (velocity + accel * DT / 2) * DT, velocity + accel * DT, z + climb * DT
            beside, vertical = max(beside, math.dist(state[:2], place)), max(vertical, abs(state[2] - z))
    return beside, vertical


@settings(max_examples=25)
@given(
    preset=st.sampled_from(["delivery", "matrice100", "hummingbird"]),
    gust=st.floats(0, 5),
    navigation=st.floats(0, 8),
    latency=st.floats(0, 0.5),
    lag=st.floats(0.05, 0.5),
    seed=st.integers(0, 1000),
)
def test_no_vehicle_leaves_its_bounds_at_the_limits_of_all_that_they_assume(
    preset, gust, navigation, latency, lag, seed
):
    vehicle = Vehicle(preset=preset, navigation_error_m=navigation, latency_s=latency, tilt_lag_s=lag, drag_error=0)
    tracker = design_tracker(vehicle, gust)
    beside, vertical = _flown_at_the_limits(tracker, np.random.default_rng(seed))
    assert 0.2 * tracker.bound_m < beside <= tracker.bound_m
    assert 0.2 * tracker.vertical_bound_m < vertical <= tracker.vertical_bound_m


def test_the_bound_holds_the_navigation_error_and_grows_with_all_that_is_unknown():
    def bounds(gust=4.0, **keys):
        tracker = design_tracker(delivery(**keys), gust)
        return np.array([tracker.bound_m, tracker.vertical_bound_m])

    assert (bounds() < [8, 3]).all()
    assert (bounds(navigation_error_m=6, height_error_m=2) - bounds() >= [3, 1]).all()
    assert (bounds(latency_s=0.3) > bounds()).all() and (bounds(gust=5.0) > bounds()).all()


def test_a_vehicle_that_is_short_of_tilt_or_thrust_slows_down_and_then_is_refused():
    assert design_tracker(delivery(), 6).cruise_speed_m_s == 18
    eager = design_tracker(delivery(max_accel_m_s2=40), 4)
    assert eager.cruise_speed_m_s == 18 and 1.25 < eager.max_accel_m_s2 < 3
    assert design_tracker(delivery(max_tilt_deg=35), 6).cruise_speed_m_s < 16
    assert design_tracker(delivery(thrust_to_weight=1.4), 6).cruise_speed_m_s < 17
    for weak in delivery(max_tilt_deg=8), delivery(payload_kg=10):
        with pytest.raises(InputError, match=r"vehicles\.heavy cannot hold gusts of 6 m/s.*max_tilt_deg"):
            design_tracker(weak, 6, "heavy")


def test_a_key_overrides_its_preset_and_a_preset_leaves_an_ideal_model_alone():
    assert Vehicle(model="physical") == delivery()
    light = Vehicle(preset="matrice100", mass_kg=3, max_speed_m_s=10)
    assert (light.mass_kg, light.battery_wh, light.cruise_speed_m_s) == (3, 130, 10)
    assert Vehicle(model="dubins", preset="delivery").cruise_speed_m_s == Vehicle().cruise_speed_m_s
